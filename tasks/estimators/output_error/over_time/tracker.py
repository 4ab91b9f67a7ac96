"""The default estimator inside the window loop: memory, change, champion and challenger."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ....data.blocks import Blocks, average_down
from ....data.record import Floats, Input, OperatingPoint, Record, default_max_delay_s
from ....errors import InputError
from ....models.model import Model, Reason, TransferPath, Verdict
from ....windows.protocols import Review
from ..checks.assessment import assess
from ..estimate import much_is_frozen
from ..problem import Frame, Problem, pose
from ..refinement import Prior
from ..shapes import Shape
from ..signals.movement import movements
from ..structure import Fit, search
from .learning import Lesson, Standpoint, learn
from .memory import TILE, keep_best, weigh
from .readiness import every_input_moved
from .tracker_memory import TrackerMemory

BLOCKS_PER_WINDOW = 25
RECENT = 12 * TILE
# With fewer blocks than this, an untrusted model is looked at sooner and more widely.
YOUNG = 20 * TILE
# The newest blocks are kept from a challenger, so that its trial can begin at once.
HELD_BACK = 6
TRIAL_BLOCKS, RUN_IN_BLOCKS = 8 * TILE, 8 * TILE
# A path with only these against it is still a fair guess for the next job.
MILD = {Reason.WIDE_INTERVAL, Reason.DYNAMICS_CHANGED}
# These say that the model is wrong, where the other reasons say that the data is poor.
MISFIT = {Reason.POOR_VALIDATION, Reason.WRONG_SIGN, Reason.DELAY_AT_BOUND}


@dataclass(frozen=True, kw_only=True)
class OutputErrorEstimator:
    """Settings of the default estimator. Lengths count windows, so they follow the sample time.

    `memory_windows` of informative data are kept; their worth halves every `half_life_windows`.
    New data is looked over every `review_windows`, and when the trigger fires. The first model
    waits until every input has moved, but no longer than `patience_windows`. `max_delay_s` serves
    inputs that state none. `order` and `zeros` fix every path's shape, which the data otherwise
    decides. A window is averaged down to about `blocks_per_window` values.
    """

    method: Literal["output-error"] = "output-error"
    memory_windows: int = 160
    half_life_windows: float = 350.0
    review_windows: int = 8
    patience_windows: int = 72
    blocks_per_window: int = BLOCKS_PER_WINDOW
    max_delay_s: float | None = None
    order: int | None = None
    zeros: int = 0

    def __post_init__(self) -> None:
        if min(self.memory_windows, self.patience_windows) < 16:
            raise InputError("memory_windows and patience_windows must be 16 or more.")
        if not 1 <= self.review_windows <= self.patience_windows:
            raise InputError("review_windows must be from 1 to patience_windows.")
        if not self.half_life_windows > 0 or self.blocks_per_window < 10:
            raise InputError("half_life_windows must be above 0, and blocks_per_window 10 or more.")
        if not 0 <= (self.max_delay_s or 0) < math.inf:
            raise InputError("max_delay_s must be 0 or more.")
        if not 0 <= self.zeros <= (self.order or 0) or self.order not in (None, 1, 2, 3, 4, 5, 6):
            raise InputError("order must be from 1 to 6, and zeros from 0 to the order.")

    def check(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> None:
        """Refuse delays that are too long for the stretches that it remembers."""
        frame = self._frame(inputs, sample_time_s, window)
        if frame.longest_delay * frame.block > self.patience_windows * window / 2:
            needed = math.ceil(2 * frame.longest_delay * frame.block / window)
            raise InputError(
                f"A delay of {frame.longest_delay * frame.block_s:g} s is too long for windows of "
                f"{window * sample_time_s:g} s. Lower delay_s or max_delay_s, lengthen the "
                f"windows, or raise patience_windows to {needed}."
            )

    def lookback(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> int:
        """Return the span of the first fit, a review period and the longest delay."""
        frame = self._frame(inputs, sample_time_s, window)
        windows = self.patience_windows + self.review_windows
        return windows * window + frame.longest_delay * frame.block

    def ready(self, past: Record, point: OperatingPoint, window: int) -> bool:
        """Return whether each input has clearly moved, with time to respond, or patience is out."""
        waited = (past.stop - point.index) // window
        if waited < 6 or past.stop // window % 2:
            return False
        frame = self._frame(past.inputs, past.sample_time_s, window)
        blocks = self._first_blocks(past, point, window, frame).without_scraps()
        if len(blocks) * frame.block < 5 * window:
            return False
        answered = blocks.select(slice(len(blocks) - 3 * window // frame.block))
        return waited >= self.patience_windows or every_input_moved(Problem(answered, frame))

    def first_fit(
        self, past: Record, point: OperatingPoint, window: int
    ) -> tuple[Model, TrackerMemory]:
        """Search the structure on all that has come so far."""
        frame = self._frame(past.inputs, past.sample_time_s, window)
        blocks = self._first_blocks(past, point, window, frame)
        problem = pose(blocks, frame)
        fit = search(problem, self._shape)
        memory = TrackerMemory(
            blocks=blocks.select(slice(0)),  # The first review reads them again.
            read_to=int(blocks.index[0]) * frame.block,
            fitted_at=past.stop,
            champion=fit.candidate,
            latest=fit.candidate,
            prior=(None,) * len(past.inputs),
            lessons=np.zeros(len(past.inputs) + 1),
            revised=weigh(problem.blocks, problem.movements, fit.candidate).values.sum(axis=1),
        )
        return self._assess(problem, fit, past, window), memory

    def update(
        self, model: Model, memory: TrackerMemory, review: Review
    ) -> tuple[Model, TrackerMemory]:
        """Take in new data, let the challenger stand trial, and fit anew if there is news."""
        past, window = review.past, review.window
        since_fit = (past.stop - memory.fitted_at) // window
        alarmed = review.triggered and since_fit >= memory.pause
        hurried = bool(model.reasons) and len(memory.blocks) < YOUNG
        period = min(2, self.review_windows) if hurried else self.review_windows
        due = alarmed or since_fit % period == 0
        if not (due or (memory.challenger and since_fit in (1, 2, 4))):
            return model, memory
        frame = self._frame(past.inputs, past.sample_time_s, window)
        fresh = average_down(past.cut(memory.read_to, past.stop), frame.block)
        read_to = past.stop - past.stop % frame.block
        memory = replace(memory, blocks=memory.blocks.followed_by(fresh), read_to=read_to)
        if not np.isfinite(fresh.output).any():
            return model, memory
        model, memory = _hold_trial(model, memory, frame)
        if not due:
            return model, memory
        worth = weigh(memory.blocks, movements(memory.blocks, frame.inputs), memory.latest)
        per_window = window / frame.block
        capacity, half_life = self.memory_windows * per_window, self.half_life_windows * per_window
        kept = keep_best(memory.blocks, worth, round(capacity), RECENT, half_life)
        news, held = worth.total_since(memory.fitted_at // frame.block), worth.values.sum(axis=1)
        # An alarm that keeps sounding is heard less and less often.
        alarms = memory.alarms + 1 if alarmed else 0
        memory = replace(memory, blocks=kept, alarms=alarms)
        enough = 0.3 if model.verdict is Verdict.TRUSTED else 0.15
        if not (alarmed or (news > enough * held).any()):
            return model, memory
        memory = replace(memory, fitted_at=past.stop, lessons=memory.lessons + news)
        try:
            model, memory = self._challenge(model, memory, review, frame, held)
        except (InputError, np.linalg.LinAlgError):  # Only scraps are left; the model stays.
            return model, replace(memory, challenger=None)
        return _hold_trial(model, memory, frame)

    def load_memory(self, stored: Mapping[str, Any]) -> TrackerMemory:
        """Read what `TrackerMemory.to_dict` wrote."""
        return TrackerMemory.from_dict(stored)

    def _challenge(
        self, model: Model, memory: TrackerMemory, review: Review, frame: Frame, held: Floats
    ) -> tuple[Model, TrackerMemory]:
        """Fit a challenger. The model itself changes only by being doubted after a job change."""
        newest = memory.challenger or model
        sound = memory.changeover or any(memory.prior) or set(newest.reasons) <= MILD
        growth = 0.3 if newest.reasons and len(memory.blocks) < YOUNG else 1.5
        start = Standpoint(
            memory.latest,
            memory.prior,
            _known_paths(model, memory),
            changeover=memory.changeover,
            sound=sound,
            revision_due=bool((memory.lessons > growth * memory.revised).any()),
            shape=self._shape,
        )
        seen = memory.blocks.index < memory.fitted_at // frame.block - HELD_BACK
        lesson = learn(memory.blocks.select(seen), frame, start)
        revised = start.revision_due and not lesson.changeover
        memory = _after(lesson, memory, held if revised else None)
        if lesson.new_job and Reason.DYNAMICS_CHANGED not in model.reasons:
            model = model.doubted(Reason.DYNAMICS_CHANGED)
        rival = self._assess(lesson.problem, lesson.fit, review.past, review.window)
        paths = (
            path.doubted(Reason.DYNAMICS_CHANGED) if earlier or lesson.changeover else path
            for path, earlier in zip(rival.paths, lesson.prior, strict=True)
        )
        rival = replace(rival, paths=tuple(paths))
        learnt_nothing = rival.reasons and not model.reasons and not set(rival.reasons) <= MISFIT
        return model, replace(memory, challenger=None if learnt_nothing else rival)

    def _assess(self, problem: Problem, fit: Fit, past: Record, window: int) -> Model:
        model = assess(problem, fit, past.output_name)
        lately = past.cut(past.stop - self.patience_windows * window, past.stop)
        if much_is_frozen(lately, problem.blocks, problem.frame.block):
            return model.doubted(Reason.FROZEN_SENSOR)
        return model

    def _first_blocks(
        self, past: Record, point: OperatingPoint, window: int, frame: Frame
    ) -> Blocks:
        start = max(point.index, past.stop - self.patience_windows * window)
        return average_down(past.cut(start, past.stop), frame.block)

    def _frame(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> Frame:
        most = default_max_delay_s(sample_time_s) if self.max_delay_s is None else self.max_delay_s
        return Frame(inputs, sample_time_s, max(1, window // self.blocks_per_window), most)

    @property
    def _shape(self) -> Shape | None:
        return None if self.order is None else (self.order, self.zeros)


def _known_paths(model: Model, memory: TrackerMemory) -> Prior:
    """Return the paths that a new job may lean on until its own data speaks."""

    def fair(path: TransferPath) -> bool:
        low, high = path.gain_ci95 or (-math.inf, math.inf)
        return set(path.reasons) <= MILD and high - low < abs(high + low) / 2

    triples = zip(model.paths, memory.champion.paths, memory.prior, strict=True)
    return tuple(earlier or (fitted if fair(path) else None) for path, fitted, earlier in triples)


def _after(lesson: Lesson, memory: TrackerMemory, revised: Floats | None) -> TrackerMemory:
    """Return the memory less what the lesson forgot; `revised` is the worth at a revision."""
    nothing = np.zeros(len(memory.lessons))
    if lesson.new_job:
        memory, revised = replace(memory, alarms=0), nothing
    if revised is not None:
        memory = replace(memory, lessons=nothing, revised=revised)
    return replace(
        memory,
        blocks=memory.blocks.select(~np.isin(memory.blocks.index, lesson.forgotten)),
        latest=lesson.fit.candidate,
        prior=lesson.prior,
        changeover=lesson.changeover,
    )


def _hold_trial(model: Model, memory: TrackerMemory, frame: Frame) -> tuple[Model, TrackerMemory]:
    """Promote the challenger if its innovations are the smaller on blocks that it has not seen.

    Errors over a whole window would not do: in a quiet closed loop they favour too low a gain.
    """
    if memory.challenger is None:
        return model, memory
    blocks = memory.blocks.select(slice(-TRIAL_BLOCKS - RUN_IN_BLOCKS, None)).without_scraps()
    first = int(np.searchsorted(blocks.index, memory.fitted_at // frame.block - HELD_BACK))
    unseen = slice(max(first, len(blocks) - TRIAL_BLOCKS), None)
    if np.isfinite(blocks.output[unseen]).sum() < HELD_BACK:
        return model, memory
    problem = Problem(blocks, frame)
    old, new = problem.evaluate(memory.champion), problem.evaluate(memory.latest)
    if not new.cost(new.scale, unseen) < old.cost(new.scale, unseen):
        return model, memory
    return memory.challenger, replace(memory, champion=memory.latest, challenger=None)
