"""The pooled estimator inside the window loop: when it trains, and when it adopts a new model.

After each window, `update` does whichever of these is due:

1. It updates the running levels, which are the zone's present operating point, and the steady
   states.
2. It checks the new data for excitation. Data without any is passed over, since under feedback
   alone a fit is only as right as its noise model. Excitation opens a training segment.
3. It closes an open segment, trains on it, and tests for a change.
4. It linearises the zone model at the operating point. The window loop gets that linear model if
   it differs enough from the one in force.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np

from ...data.record import (
    LATEST_ENTRY_S,
    Floats,
    Input,
    OperatingPoint,
    Record,
    declared_part,
    default_max_delay_s,
)
from ...data.split_range import by_side, input_levels, present_level, side_levels, sides, sides_at
from ...errors import InputError
from ...models.change import Finding
from ...models.model import Model, Reason, TransferPath
from ...models.zone import ZoneModel, linear_model
from ...windows.protocols import Review
from ..delays import require_delay_fits
from ..output_error.problem import Frame
from .balance.levels import (
    AVERAGED_INTERVALS,
    RunningLevels,
    entered_late,
    interval_means,
    interval_windows,
    present_throughput,
)
from .balance.steady_states import SteadyStates
from .diagnosis import ChangeTest
from .gaussian_process import GaussianProcess
from .lengths import Lengths, unit_of
from .preprocessing import AveragedRecord, Storage
from .state import TrackerMemory
from .training import Trainer, reasons_from_training
from .update import WEAR, consolidated

# These were chosen on simulated plants.
# The linear model is worked out again once the position z of the operating point has moved so far.
POSITION_STEP = 0.4
# A new model is adopted if its response has moved by this share of its 95 % band's half-width.
ADOPTION_SHARE = 0.3
# The heat balance is fitted with each segment, and again this long after a job change.
SETTLED_S = 6 * 3600.0
# A relative error ρ of the heat balance beyond this shows a load that no input measures.
MOST_BALANCE_ERROR = 0.05


@dataclass(frozen=True, kw_only=True)
class OutputErrorEstimator:
    """The default estimator in `run`, which pools a zone's history into one `ZoneModel`.

    Lengths count windows. Where slow sampling has stretched those, each counts as 250 s, or as four
    samples if that is more.

    Attributes:
        memory_windows: A training segment lasts a third of this. It has no part in forgetting.
        half_life_windows: The time in which wear is taken to move each gain, lag and delay by 1 %.
            This is how old data is forgotten. Evidence that is good to 1 % then counts half; that
            of one segment, which is good to 3 % at best, after nine or more of these times.
        review_windows: How often new data is checked for excitation.
        patience_windows: The first fit waits until every input has been excited, but no longer than
            this.
        blocks_per_window: A window is averaged down to at least this many values.
        max_delay_s: The bound on the delay of an input that states none.
        order: The number of poles of every path. By default, the data decides.
        zeros: The number of zeros, with `order`.
    """

    follows_throughput: ClassVar[bool] = True
    combines_with_holding: ClassVar[bool] = True

    method: Literal["output-error"] = "output-error"
    memory_windows: int = 160
    half_life_windows: float = 350.0
    review_windows: int = 8
    patience_windows: int = 72
    blocks_per_window: int = 25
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
        """Refuse delays that are too long for the data that a first fit reads."""
        frame = self._lengths(inputs, sample_time_s, window).frame
        delay, windows = frame.longest_delay * frame.block, self.patience_windows
        require_delay_fits(delay, window, sample_time_s, windows, "patience_windows")

    def lookback(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> int:
        """Return the span of a first fit or a segment, with its run-in and the longest delay."""
        return self._lengths(inputs, sample_time_s, window).lookback

    def ready(self, past: Record, point: OperatingPoint, window: int) -> bool:
        """Return whether each input has been excited, with time to respond, or patience is out."""
        lengths = self._lengths(past.inputs, past.sample_time_s, window)
        start, stop = max(point.index, past.stop - lengths.patience), past.stop - lengths.response
        # To save time, only every second window is checked.
        if stop < start + lengths.response or past.stop // window % 2:
            return False
        early = declared_part(past.cut(start, stop))
        frame = replace(lengths.frame, inputs=early.inputs)
        averaged = AveragedRecord.of(early, frame, Storage.of(early.output, frame.block))
        waited = past.stop - point.index
        return bool(averaged and (waited >= lengths.patience or averaged.excited.all()))

    def first_fit(
        self, past: Record, point: OperatingPoint, window: int
    ) -> tuple[Model, TrackerMemory]:
        """Make the initial fit to the data so far, and train on that as the first segment."""
        trainer = self._trainer(past, window)
        state = trainer.begin(max(point.index, past.stop - trainer.lengths.patience))
        levels = state.process.recent[0].levels
        state = replace(state, process=consolidated(state.process, levels, math.inf))
        none_trusted = np.zeros(len(trainer.past.inputs), dtype=np.bool_)
        running, steady = RunningLevels(levels), SteadyStates.starting_at(levels)
        memory = TrackerMemory(state, running, past.stop, none_trusted, steady=steady)
        return self._linearise(None, memory, past, trainer.lengths)

    def update(
        self, model: Model, memory: TrackerMemory, review: Review
    ) -> tuple[Model, TrackerMemory]:
        """Follow the operating point, check for excitation, and train on a complete segment."""
        past, window, state = review.past, review.window, memory.state
        lengths, levels_improved = self._lengths(past.inputs, past.sample_time_s, window), False
        if review.triggered and not memory.triggered:
            memory = replace(memory, triggered=True)
        if past.stop // window % interval_windows(window * past.sample_time_s) == 0:
            memory = _after_interval(memory, self._trainer(past, window))
            # After a jump, the running means are those of a single interval, which may hold the
            # transient. So the model is linearised again after two, and after half their memory.
            levels_improved = memory.running.age in (2, AVERAGED_INTERVALS // 2)
        if past.stop % lengths.review == 0:
            memory = _review(model, memory, self._trainer(past, window))
        levels = _present_levels(memory, past, lengths)
        moved = abs(state.process.position(levels) - memory.linearised_at) > POSITION_STEP
        crossed = len(levels) > 1 + len(past.inputs) and _crossed_split(model, past.inputs, levels)
        reasons_differ = _temporary_reasons(memory, past.stop, lengths) != memory.reasons
        if memory.state is state and not (levels_improved or moved or crossed or reasons_differ):
            return model, memory
        try:
            return self._linearise(None if crossed else model, memory, past, lengths)
        except (InputError, np.linalg.LinAlgError):  # The estimate is not finite.
            failed = Reason.POOR_VALIDATION
            return model if failed in model.reasons else model.doubted(failed), memory

    def load_memory(self, stored: Mapping[str, Any]) -> TrackerMemory:
        """Read what `TrackerMemory.to_dict` wrote."""
        return TrackerMemory.from_dict(stored)

    def across_jobs(
        self,
        memory: TrackerMemory,
        output: str,
        inputs: tuple[Input, ...],
        sample_time_s: float,
    ) -> ZoneModel:
        """Return the `ZoneModel` that a zone's memory holds, given the zone's signals."""
        state = memory.state
        newest_first = (item.levels for item in reversed(state.process.evidence))
        points = [input_levels(inputs, levels) for levels in (memory.running.levels, *newest_first)]
        parts = tuple(side.item for side in sides(inputs))
        reasons = (tuple(reasons_from_training(state, parts, k)) for k in range(len(parts)))
        return ZoneModel(
            output=output,
            inputs=inputs,
            sample_time_s=sample_time_s,
            block_s=state.block * sample_time_s,
            max_delay_s=self._max_delay_s(sample_time_s),
            operating_points=np.array(points),
            input_sigmas=tuple(state.input_sigmas.tolist()),
            input_reasons=tuple(reasons),
            reasons=tuple(map(Reason, memory.reasons)),
            noise=state.noise,
            compression=state.deadband,
            _posterior=state.process.posterior,
            _balance=state.process.heat_balance,
        )

    def _linearise(
        self, model: Model | None, memory: TrackerMemory, past: Record, lengths: Lengths
    ) -> tuple[Model, TrackerMemory]:
        """Return the linear model for the present operating point, or `model` if it is as good."""
        levels = _present_levels(memory, past, lengths)
        zone = self.across_jobs(memory, past.output_name, past.inputs, past.sample_time_s)
        new, trusted = linear_model(zone, levels)
        memory = replace(memory, has_throughput_path=len(new.paths) == len(past.inputs))
        reasons = _temporary_reasons(memory, past.stop, lengths)
        for reason in reasons:
            new = new.doubted(Reason(reason))
        trusted = (trusted | memory.once_trusted) & (Reason.UNMEASURED_LOAD not in reasons)
        position = float(memory.state.process.position(levels))
        memory = replace(memory, once_trusted=trusted, linearised_at=position, reasons=reasons)
        return new if model is None or _worth_adopting(new, model) else model, memory

    def _trainer(self, past: Record, window: int) -> Trainer:
        past, shape = by_side(past), None if self.order is None else (self.order, self.zeros)
        return Trainer(past, self._lengths(past.inputs, past.sample_time_s, window), shape)

    def _lengths(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> Lengths:
        return _lengths(self, inputs, sample_time_s, window)

    def _max_delay_s(self, sample_time_s: float) -> float:
        return default_max_delay_s(sample_time_s) if self.max_delay_s is None else self.max_delay_s


@lru_cache(maxsize=64)
def _lengths(
    settings: OutputErrorEstimator, inputs: tuple[Input, ...], sample_time_s: float, window: int
) -> Lengths:
    block = max(1, window // settings.blocks_per_window)
    frame = Frame(inputs, sample_time_s, block, settings._max_delay_s(sample_time_s))
    unit = unit_of(frame, window)
    return Lengths(
        frame=frame,
        window=window,
        unit=unit,
        review=max(round(settings.review_windows * unit / window), 1) * window,
        segment=settings.memory_windows // 3 * unit,
        patience=settings.patience_windows * unit,
        half_life=settings.half_life_windows * unit,
    )


def _after_interval(memory: TrackerMemory, trainer: Trainer) -> TrackerMemory:
    """Update the running levels and steady states, and tell the change detector of a shift."""
    past, lengths, window = trainer.past, trainer.lengths, trainer.lengths.window
    span, step_s = interval_windows(window * past.sample_time_s) * window, past.sample_time_s
    state, process, before = memory.state, memory.state.process, memory.running
    now, steady = interval_means(past, span, process.table), memory.steady
    if past.replaced is not None and past.replaced[-span:].any():
        before, steady = before.with_new_offset(), steady.with_new_offset()
    if now is not None and _load_has_new_offset(before, process):
        process, memory = process.after_new_offset(), replace(memory, last_job=None)
    offset_was_known = steady.last is not None
    steady = steady.after(now, past.stop * step_s, span * step_s, process)
    if process.heat_balance and steady.last is not None and not offset_was_known:
        process = replace(process, heat_balance=process.heat_balance.through(steady.last[0]))
    running = before if now is None else before.after(now, past, window, process)
    if (suspicion := running.shift and running.shift.suspicion) != process.suspicion:
        process = replace(process, suspicion=suspicion)
    if process.has_jobs and running.steady_s < before.steady_s:
        reach = min(past.samples(LATEST_ENTRY_S), lengths.patience)
        if (began := entered_late(past, process.declared_count, window, reach)) is not None:
            # No later segment may reach back to the entry, even with its run-in.
            process = process.without_data_since(began)
            resume = past.stop + lengths.run_in + 2 * lengths.overlap
            memory = replace(memory, read_to=resume, excited_at=None)
    if process.has_jobs and before.steady_s < SETTLED_S <= running.steady_s:
        with suppress(np.linalg.LinAlgError):
            process = trainer.refined(process, steady, running.levels)
    state = state if process is state.process else replace(state, process=process)
    return replace(memory, state=state, running=running, steady=steady)


def _load_has_new_offset(running: RunningLevels, process: GaussianProcess) -> bool:
    """Return whether a sensor has just been replaced, in a zone whose load tells its jobs apart."""
    return not running.age and process.throughput_index is None


def _review(model: Model, memory: TrackerMemory, trainer: Trainer) -> TrackerMemory:
    """Open or close a segment. While the model is in question, both are done sooner."""
    past, lengths = trainer.past, trainer.lengths
    # Only an actuator's signal has a zero-order hold.
    actuators = (path for path in model.paths if path.hold == "zoh" and not path.minor)
    suspected = memory.diagnosis is not None and memory.diagnosis.finding is Finding.SUSPECTED
    urgent = memory.triggered or suspected or any(path.reasons for path in actuators)
    waited = past.stop - memory.read_to
    if memory.excited_at is not None:
        # A short segment has too few good samples of a coarse output. Nor can it tell apart
        # the paths of the signals that move together at a job change.
        since_s = waited * past.sample_time_s
        new_job = memory.state.process.has_jobs and memory.running.steady_s <= since_s
        short = urgent and not (memory.state.deadband or memory.state.rounded or new_job)
        # A segment has one position, so it must end before the load's offset does.
        short = short or _load_has_new_offset(memory.running, memory.state.process)
        return _train(model, memory, trainer) if short or waited >= lengths.segment else memory
    if waited < (lengths.window if urgent else 2 * lengths.review):
        return memory
    start = memory.read_to - lengths.overlap
    averaged = trainer.averaged(start, lengths.frame.block)
    if averaged and averaged.excited.any():
        # The new segment must not overlap the last one.
        start = max(start, memory.diagnosis.stop if memory.diagnosis else memory.read_to)
        return replace(memory, read_to=start, excited_at=past.stop)
    memory = replace(memory, read_to=past.stop, triggered=False)
    idle = past.stop - memory.state.aged_to > lengths.half_life
    return _with_wear(memory, past.stop, lengths) if idle else memory


def _with_wear(memory: TrackerMemory, now: int, lengths: Lengths) -> TrackerMemory:
    """Add the wear since `aged_to` to the drift v of (9), of the newest segment too."""
    state = memory.state
    process = state.process.after_wear(WEAR**2 * (now - state.aged_to) / lengths.half_life)
    return replace(memory, state=replace(state, process=process, aged_to=now))


def _train(model: Model, memory: TrackerMemory, trainer: Trainer) -> TrackerMemory:
    """Close the open segment, train on it, and give the change detector's finding on it."""
    past, start, steady = trainer.past, memory.read_to, memory.steady
    reliable = memory.once_trusted & (Reason.POOR_VALIDATION not in model.reasons)
    closed = replace(memory, read_to=past.stop, excited_at=None, triggered=False)
    try:
        state = trainer.train(memory.state, start, reliable, steady)
        if state.process is memory.state.process:
            return replace(closed, state=state)
        levels, shift = _present_levels(memory, past, trainer.lengths), memory.running.shift
        earlier = shift.before if shift and shift.suspicion else levels
        test = ChangeTest(
            state, past.input_names, memory.once_trusted, levels, earlier, memory.last_job
        )
        diagnosis, process = test.diagnosis(start, past.stop), test.process
        if test.confirmed:
            steady = steady.since(process.recent[0].start * past.sample_time_s)
            process = trainer.refined(process, steady, levels)
        process = consolidated(process, levels, memory.running.load_scale)
    except (InputError, np.linalg.LinAlgError):  # The data is too broken up to fit.
        return closed
    trained = replace(
        closed,
        state=replace(state, process=process),
        running=replace(memory.running, shift=None if test.confirmed else shift),
        diagnosis=diagnosis,
        steady=steady,
        once_trusted=memory.once_trusted & (not test.confirmed),
        # Without a throughput, the next job is compared with the last well-known one.
        last_job=levels if test.identifies_job else memory.last_job,
    )
    return _with_wear(trained, past.stop, trainer.lengths)


def _temporary_reasons(memory: TrackerMemory, now: int, lengths: Lengths) -> tuple[str, ...]:
    """Return the reasons that hold against all paths for a while."""
    last, reasons = memory.diagnosis, ()
    confirmed = last and last.changes and (last.chi_squared or 0) > (last.threshold or 0)
    if last and confirmed and now < last.stop + lengths.review:
        reasons += (Reason.DYNAMICS_CHANGED.value,)
    # Where the throughput is entered late, a jump in the load may be a job change.
    shift = memory.running.shift
    if shift and shift.age_s <= LATEST_ENTRY_S and not memory.has_throughput_path:
        reasons += (Reason.WIDE_INTERVAL.value,)
    if memory.running.setpoint_moves.may_all_be_job_changes and _has_unmeasured_load(memory):
        reasons += (Reason.UNMEASURED_LOAD.value,)
    return reasons


def _has_unmeasured_load(memory: TrackerMemory) -> bool:
    """Return whether job changes move a load that no input measures: the pull, or a damper.

    Its effect passes for that of the valve which answers it.
    """
    process = memory.state.process
    if not process.has_jobs:
        return process.throughput_index is None
    return bool(process.heat_balance and process.heat_balance.relative_error > MOST_BALANCE_ERROR)


def _present_levels(memory: TrackerMemory, past: Record, lengths: Lengths) -> Floats:
    """Return the running levels, with the throughput and the side of a split as they are now."""
    levels, k, window = memory.running.levels, memory.state.process.throughput_index, lengths.window
    if any(item.split_at is not None for item in past.inputs):
        point = input_levels(past.inputs, levels)
        for j, (item, row) in enumerate(zip(past.inputs, past.input_values, strict=True)):
            point[1 + j] = present_level(item, point[1 + j], row[-lengths.cycle :])
        levels, past = side_levels(past.inputs, point), by_side(past)
    if k is not None and past.active is not None and past.active[-window // 5 :].all():
        levels = levels.copy()
        levels[1 + k] = present_throughput(past, k, window)
    return levels


def _crossed_split(model: Model, inputs: tuple[Input, ...], levels: Floats) -> bool:
    """Return whether an actuator has reached or left its split since the model was made."""
    then = sides_at(inputs, [path.input_offset for path in model.paths])
    return then != sides_at(inputs, input_levels(inputs, levels)[1:].tolist())


def _worth_adopting(new: Model, old: Model) -> bool:
    """Return whether a model differs from the one in force in a verdict, or in a response."""
    if new.input_names != old.input_names or (new.compression is None) != (old.compression is None):
        return True
    return any(map(_differs, new.paths, old.paths))


def _differs(new: TransferPath, old: TransferPath) -> bool:
    assert new.step_band and old.step_band
    if (new.verdict, new.minor) != (old.verdict, old.minor):
        return True
    if new.reasons != old.reasons and not new.minor:
        return True
    # Moves are doubled here, since they are compared with the band's full width.
    band, before = new.step_band, old.step_band
    old_centre = np.interp(band.times_s, before.times_s, np.add(before.low, before.high))
    centre_move = np.abs(np.add(band.low, band.high) - old_centre).max()
    gain_move = 2 * abs((new.gain or 0.0) - (old.gain or 0.0))
    widths = np.subtract(band.high, band.low).max(), np.subtract(before.high, before.low).max()
    return bool(max(centre_move, gain_move, np.ptp(widths)) > ADOPTION_SHARE * min(widths))
