"""The papers' estimator in the window loop, with its settings chosen from each zone's own past."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from ...data.record import Input, OperatingPoint, Record, default_max_delay_s
from ...errors import InputError
from ...mfm.modulating import Kernel
from ...models.model import ChosenSettings, Model
from ...windows.protocols import Review
from ..delays import require_delay_fits
from ..output_error.problem import Frame
from .candidates import Identified, best_identified, identify
from .interval import LEAD_BLOCKS, IdentificationInterval
from .moves import Moves, keeps_moving
from .observation import TRIAL_WINDOWS, choose_observation

# These values are empirical.
# A window is averaged down to about this many blocks.
BLOCKS_PER_WINDOW = 25
# The least data for an identification without a commanded move.
FEWEST_WINDOWS = 16
# A move counts once this much of its response has been recorded.
RESPONSE_WINDOWS = 7
# A model from fewer moves replaces the present one if it leaves at most this share of its error E.
REQUIRED_ERROR_SHARE = 0.7


@dataclass(frozen=True)
class TuningMemory:
    """Which data counts, and how many moves have been learnt from, as in `Moves.counts`.

    Attributes:
        since: The grid index from which the zone is taken to have stayed the same.
        seen: The moves since then, at the last look.
        behind_model: The moves on which the present model's settings were chosen.
        fired: Whether the trigger has fired since the last look.
    """

    since: int
    seen: tuple[int, ...]
    behind_model: tuple[int, ...]
    fired: bool = False

    @property
    def has_each_move(self) -> bool:
        """Whether each kind of move that the model rests on has been seen again."""
        return all(new or not old for new, old in zip(self.seen, self.behind_model, strict=True))

    @property
    def is_established(self) -> bool:
        """Whether the model rests on several moves, and was fitted to this data or tried on it."""
        return self.behind_model[0] > 1 and self.has_each_move

    def to_dict(self) -> dict[str, Any]:
        """Return the memory as JSON values."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class SelfTuningMfmEstimator:
    """The estimator of Byrski and Drapała (2022), with settings that are chosen from the data.

    Each model carries its `ChosenSettings`. A setting that is stated here is not chosen.

    Attributes:
        moves: The identification interval reaches back over this many moves of each input.
        span_windows: It is no longer than this.
        patience_windows: The first model waits until every input has moved, but no longer.
        review_windows: The model is identified again at most once in this many windows.
        max_delay_s: The longest delay to search, for inputs that state none.
        kernel: The modulating function.
        order: The order of each path.
        delays_s: A delay for each of the zone's inputs. One in the plant file goes before it.
        rest_threshold: The operating-point search's threshold, tr1.
    """

    chooses_settings: ClassVar[bool] = True

    method: Literal["self-tuning-mfm"] = "self-tuning-mfm"
    moves: int = 5
    span_windows: int = 350
    patience_windows: int = 72
    review_windows: int = 12
    max_delay_s: float | None = None
    kernel: Kernel | None = None
    order: int | None = None
    delays_s: tuple[float, ...] | None = None
    rest_threshold: float | None = None

    def __post_init__(self) -> None:
        if min(self.span_windows, self.patience_windows) < FEWEST_WINDOWS:
            raise InputError(f"span_windows and patience_windows must be {FEWEST_WINDOWS} or more.")
        if min(self.moves, self.review_windows) < 1 or self.order not in (None, 1, 2, 3, 4):
            raise InputError("moves and review_windows must be 1 or more, and order from 1 to 4.")
        if not all(0 <= x < math.inf for x in (self.max_delay_s or 0, *(self.delays_s or ()))):
            raise InputError("delays_s and max_delay_s must be 0 or more.")
        if self.rest_threshold is not None and not self.rest_threshold > 0:
            raise InputError("rest_threshold must be above 0.")

    def check(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> None:
        """Refuse delays and a kernel that do not suit the zone."""
        if self.delays_s is not None and len(self.delays_s) != len(inputs):
            names = ", ".join(repr(item.name) for item in inputs)
            raise InputError(f"delays_s needs one delay for each of {names}, in that order.")
        frame = self._frame(inputs, sample_time_s, window)
        delay = frame.longest_delay * frame.block
        require_delay_fits(delay, window, sample_time_s, self.patience_windows, "patience_windows")
        if self.kernel:
            self.kernel.require(self.order or 1, frame.block_s)

    def lookback(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> int:
        """Return the span, or the windows on which T_OB is chosen, and the longest delay."""
        frame = self._frame(inputs, sample_time_s, window)
        windows = max(self.span_windows, TRIAL_WINDOWS)
        return windows * window + (frame.longest_delay + 1) * frame.block

    def ready(self, past: Record, point: OperatingPoint, window: int) -> bool:
        """Return whether every input has moved, the output never rests, or the wait is over."""
        waited = (past.stop - point.index) // window
        if not RESPONSE_WINDOWS < waited < self.patience_windows:
            return waited >= self.patience_windows
        moves = self._moves(past, point.index, window)
        if moves.counts[0] or waited < FEWEST_WINDOWS:
            return all(moves.counts) and moves.are_apart(RESPONSE_WINDOWS * window)
        block = self._frame(past.inputs, past.sample_time_s, window).block
        return keeps_moving(self._span(past, point.index, window).output, window, block)

    def first_fit(
        self, past: Record, point: OperatingPoint, window: int
    ) -> tuple[Model, TuningMemory]:
        """Choose the settings on all that has come so far, and identify under them."""
        moves = self._moves(past, point.index, window)
        interval = self._interval(past, point.index, window, moves)
        model = self._chosen(interval, None, past, window)
        return model, TuningMemory(point.index, moves.counts, moves.counts)

    def update(
        self, model: Model, memory: TuningMemory, review: Review
    ) -> tuple[Model, TuningMemory]:
        """Re-identify when the trigger fires, and at each new move until there are enough.

        A fit across a change or an upset is worse than none. So when an established model fails,
        the interval begins anew, and the model stays until the inputs have moved again.
        """
        past, window, fired = review.past, review.window, review.triggered or memory.fired
        due = past.stop // window % self.review_windows == 0
        if memory.fired != (fired and not due):
            memory = replace(memory, fired=fired and not due)
        if not (due and (fired or memory.seen[0] < self.moves)):
            return model, memory
        if fired and memory.is_established:
            return model, replace(memory, since=past.stop, seen=(0,) * len(memory.seen))
        moves = self._moves(past, memory.since, window)
        counts, behind = moves.counts, memory.behind_model
        has_new_moves = counts[0] > memory.seen[0] or counts.count(0) < memory.seen.count(0)
        memory = replace(memory, seen=counts)
        # Stop waiting for the measured inputs, since one of them may never move again.
        if past.stop - memory.since > self.span_windows * window:
            memory = replace(memory, behind_model=(behind[0], *counts[1:]))
        due = (has_new_moves or fired) and memory.has_each_move
        if not (due and moves.are_apart(RESPONSE_WINDOWS * window)):
            return model, memory
        assert model.settings is not None
        try:
            interval = self._interval(past, memory.since, window, moves)
            refit = _reidentified(model, interval)
            if counts[0] < behind[0] and not refit.error < REQUIRED_ERROR_SHARE * refit.start_error:
                return model, memory
            if has_new_moves or interval.length_s >= 2 * model.settings.identification_s:
                new = self._chosen(interval, refit, past, window)
                return new, replace(memory, behind_model=counts)
        except (InputError, np.linalg.LinAlgError):  # The interval holds nothing to learn from.
            return model, memory
        if not refit.error < refit.start_error:
            return model, memory
        return replace(interval.on_samples(refit.model), settings=model.settings), memory

    def load_memory(self, stored: Mapping[str, Any]) -> TuningMemory:
        """Read what `TuningMemory.to_dict` wrote."""
        counts = (tuple(stored[key]) for key in ("seen", "behind_model"))
        return TuningMemory(stored["since"], *counts, fired=stored["fired"])

    def _chosen(
        self, interval: IdentificationInterval, refit: Identified | None, past: Record, window: int
    ) -> Model:
        """Choose every setting that is not stated, and return the model that they give."""
        best = best_identified(interval, self.kernel, self.order, refit)
        model = interval.on_samples(best.model)
        brief = replace(self, span_windows=FEWEST_WINDOWS)  # A replay reads back as far as this.
        observation_s, error_threshold = choose_observation(model, past, window, brief)
        settings = ChosenSettings(
            **asdict(best.kernel),
            order=best.order,
            identification_s=interval.length_s,
            observation_s=observation_s,
            rest_threshold=interval.rest_threshold,
            error_threshold=error_threshold,
        )
        return replace(model, settings=settings)

    def _span(self, past: Record, since: int, window: int) -> Record:
        return past.cut(max(since, past.start, past.stop - self.span_windows * window), past.stop)

    def _moves(self, past: Record, since: int, window: int) -> Moves:
        block = self._frame(past.inputs, past.sample_time_s, window).block
        span = self._span(past, past.start, window)  # Earlier data too shows what a move is.
        start = max(since, span.start) + LEAD_BLOCKS * block
        stop = span.stop - RESPONSE_WINDOWS * window
        return Moves.of(span, window, block).latest(self.moves, start, stop)

    def _interval(
        self, past: Record, since: int, window: int, moves: Moves
    ) -> IdentificationInterval:
        frame = self._frame(past.inputs, past.sample_time_s, window)
        span = self._span(past, since, window)
        return IdentificationInterval.of(span, frame, moves, self.rest_threshold)

    def _frame(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> Frame:
        if self.delays_s is not None:
            pairs = zip(inputs, self.delays_s, strict=True)
            inputs = tuple(x if x.delay_s is not None else replace(x, delay_s=s) for x, s in pairs)
        most = default_max_delay_s(sample_time_s) if self.max_delay_s is None else self.max_delay_s
        return Frame(inputs, sample_time_s, max(1, window // BLOCKS_PER_WINDOW), most)


def _reidentified(model: Model, interval: IdentificationInterval) -> Identified:
    """Re-identify a model under the settings that it has."""
    chosen = model.settings
    assert chosen is not None
    kernel = Kernel(chosen.support_s, chosen.rise, chosen.fall)
    refit = identify(interval, kernel, chosen.order, interval.on_blocks(model))
    # In closed loop the paths' effects cancel. If all have changed, no one alone lowers the error.
    with suppress(InputError, np.linalg.LinAlgError):
        anew = identify(interval, kernel, chosen.order)
        if anew.error < REQUIRED_ERROR_SHARE * refit.error:
            return replace(anew, start_error=refit.start_error)
    return refit
