"""The default estimator inside the window loop: when it looks, learns and changes its model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from ....data.compression import deadband_of
from ....data.record import (
    Floats,
    Input,
    OperatingPoint,
    Record,
    declared_part,
    default_max_delay_s,
)
from ....errors import InputError
from ....models.change import Finding
from ....models.model import Model, Reason
from ....windows.protocols import Review
from ..problem import Frame
from .across_jobs import ModelAcrossJobs
from .diagnosing import ChangeTest
from .judging import judged_model, worth_adopting
from .memory import TrackerMemory
from .reading import Reading
from .revising import RUN_IN, Reviser, settled
from .situation import AVERAGED, LATEST_ENTRY, READING, Situation, present_throughput

# The share by which wear is taken to move each gain, lag and delay in `half_life_windows`.
WEAR = 0.01
# These were chosen on simulated plants.
# In windows: the least data for a first model, and how much of it must follow the moves.
FEWEST_WINDOWS, ANSWER_WINDOWS = 6, 3
# In windows: a look for moves reaches this far into the last, and a stretch begins there.
OVERLAP = 4
# The model is judged again once the operating point has moved by this share of a job's step.
SHIFTED = 0.4


@dataclass(frozen=True, kw_only=True)
class OutputErrorEstimator:
    """Settings of the default estimator. Lengths count windows, so they follow the sample time.

    New data is looked over for moves every `review_windows`. A move opens a stretch, which lasts a
    third of `memory_windows` and is then learnt from. Evidence that is good to 1 % counts half
    after `half_life_windows`, and rougher evidence fades more slowly. The first model waits until
    every input has moved, but no longer than `patience_windows`. `max_delay_s` serves inputs that
    state none. `order` and `zeros` fix every path's shape, which the data otherwise decides. A
    window is averaged down to at least `blocks_per_window` values.
    """

    follows_throughput: ClassVar[bool] = True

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
        """Return the span of a first fit or a stretch, with its run-in and the longest delay."""
        frame = self._frame(inputs, sample_time_s, window)
        stretch = max(self.memory_windows // 3, 3 * self.review_windows + OVERLAP)
        windows = max(self.patience_windows, stretch + self.review_windows) + RUN_IN
        return windows * window + (frame.longest_delay + 1) * frame.block

    def ready(self, past: Record, point: OperatingPoint, window: int) -> bool:
        """Return whether each input has clearly moved, with time to respond, or patience is out."""
        waited = (past.stop - point.index) // window
        if waited < FEWEST_WINDOWS or past.stop // window % 2:
            return False
        start = self._first_start(past, point, window)
        early = declared_part(past.cut(start, past.stop - ANSWER_WINDOWS * window))
        frame = self._frame(early.inputs, past.sample_time_s, window)
        reading = Reading.of(early, frame, deadband_of(early.output))
        return bool(reading and (waited >= self.patience_windows or reading.moved.all()))

    def first_fit(
        self, past: Record, point: OperatingPoint, window: int
    ) -> tuple[Model, TrackerMemory]:
        """Search for the paths in all that has come so far, and learn from that."""
        knowledge = self._reviser(past, window).begin(self._first_start(past, point, window))
        levels = knowledge.posterior.recent[0].levels
        knowledge = replace(knowledge, posterior=settled(knowledge.posterior, levels, math.inf))
        unknown = np.zeros(len(past.inputs), dtype=np.bool_)
        memory = TrackerMemory(knowledge, Situation(levels), past.stop, unknown)
        return self._judge(None, memory, past, window)

    def update(
        self, model: Model, memory: TrackerMemory, review: Review
    ) -> tuple[Model, TrackerMemory]:
        """Follow the operating point, look for moves, and learn from a stretch that is complete."""
        past, window, knowledge = review.past, review.window, memory.knowledge
        number, posterior, settling = past.stop // window, knowledge.posterior, False
        if review.triggered and not memory.alarmed:
            memory = replace(memory, alarmed=True)
        if number % READING == 0:
            memory = _situated(memory, memory.situation.after(past, window, posterior))
            settling = memory.situation.age in (2, AVERAGED // 2)
        if number % self.review_windows == 0:
            memory = self._review(model, memory, past, window)
        shifted = abs(posterior.place(_levels(memory, past, window)) - memory.judged_at) > SHIFTED
        doubts_differ = self._doubts(memory, past, window) != memory.doubts
        if memory.knowledge is knowledge and not (settling or shifted or doubts_differ):
            return model, memory
        try:
            return self._judge(model, memory, past, window)
        except (InputError, np.linalg.LinAlgError):  # The estimate has no finite form.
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
    ) -> ModelAcrossJobs:
        """Return the model for any throughput that a zone's memory holds."""
        frame = replace(self._frame(inputs, sample_time_s, 1), block=memory.knowledge.block)
        return ModelAcrossJobs(output, frame, memory)

    def _review(
        self, model: Model, memory: TrackerMemory, past: Record, window: int
    ) -> TrackerMemory:
        """Open or close a stretch. While the model is in doubt, it hurries to do both."""
        commanded = (path for path in model.paths if path.hold == "zoh" and not path.minor)
        suspected = memory.diagnosis is not None and memory.diagnosis.finding is Finding.SUSPECTED
        hurried = memory.alarmed or suspected or any(path.reasons for path in commanded)
        waited = (past.stop - memory.read_to) // window
        if memory.moved_at is not None:
            due = (hurried and not memory.knowledge.deadband) or waited >= self.memory_windows // 3
            return self._learn(model, memory, past, window) if due else memory
        if not hurried and waited < 2 * self.review_windows:
            return memory
        reviser, start = self._reviser(past, window), memory.read_to - OVERLAP * window
        reading = reviser.read(start, reviser.frame.block)
        if reading and reading.moved.any():
            start = max(start, memory.diagnosis.stop if memory.diagnosis else memory.read_to)
            return replace(memory, read_to=start, moved_at=past.stop)
        memory = replace(memory, read_to=past.stop, alarmed=False)
        idle = past.stop - memory.knowledge.learnt_to > self.half_life_windows * window
        return self._worn(memory, past, window) if idle else memory

    def _worn(self, memory: TrackerMemory, past: Record, window: int) -> TrackerMemory:
        """Let the evidence fade for the time that has passed."""
        knowledge = memory.knowledge
        half_lives = (past.stop - knowledge.learnt_to) / window / self.half_life_windows
        posterior = knowledge.posterior.older(WEAR**2 * half_lives)
        return replace(
            memory, knowledge=replace(knowledge, posterior=posterior, learnt_to=past.stop)
        )

    def _learn(
        self, model: Model, memory: TrackerMemory, past: Record, window: int
    ) -> TrackerMemory:
        """Learn from the open stretch, and give the change detector's finding on it."""
        start, sound = memory.read_to, memory.known.copy()
        sound[: len(model.paths)] &= [Reason.POOR_VALIDATION not in x.reasons for x in model.paths]
        closed = replace(memory, read_to=past.stop, moved_at=None, alarmed=False)
        try:
            knowledge = self._reviser(past, window).revise(memory.knowledge, start, sound)
            if knowledge.posterior is memory.knowledge.posterior:
                return replace(closed, knowledge=knowledge)
            levels = _levels(memory, past, window)
            shift = memory.situation.shift
            earlier = shift.before if shift and shift.suspicion else levels
            test = ChangeTest(
                knowledge, past.input_names, memory.known, levels, earlier, memory.last_job
            )
            diagnosis = test.diagnosis(start, past.stop)
            posterior = settled(test.posterior, levels, memory.situation.load_step)
        except (InputError, np.linalg.LinAlgError):  # Only scraps are left; what is known stays.
            return closed
        learnt = replace(
            closed,
            knowledge=replace(knowledge, posterior=posterior),
            situation=replace(memory.situation, shift=None if test.confirmed else shift),
            diagnosis=diagnosis,
            known=memory.known & (not test.confirmed),
            last_job=levels if test.is_sure else memory.last_job,
        )
        return self._worn(learnt, past, window)

    def _doubts(self, memory: TrackerMemory, past: Record, window: int) -> tuple[str, ...]:
        """Return the reasons that hold against the whole model for a while."""
        last, doubts = memory.diagnosis, ()
        departed = last and last.changes and (last.chi_squared or 0) > (last.threshold or 0)
        if last and departed and past.stop < last.stop + self.review_windows * window:
            doubts += (Reason.DYNAMICS_CHANGED.value,)
        shift = memory.situation.shift
        if shift and shift.readings <= LATEST_ENTRY and not memory.shows_effect:
            doubts += (Reason.WIDE_INTERVAL.value,)
        return doubts

    def _judge(
        self, model: Model | None, memory: TrackerMemory, past: Record, window: int
    ) -> tuple[Model, TrackerMemory]:
        """Return the model for the present operating point, or the old one if that is as good."""
        knowledge, levels = memory.knowledge, _levels(memory, past, window)
        frame = replace(self._frame(past.inputs, past.sample_time_s, window), block=knowledge.block)
        new = judged_model(knowledge, frame, past.output_name, levels)
        known = memory.known.copy()
        known[: len(new.paths)] |= [not path.reasons for path in new.paths]
        memory = replace(memory, shows_effect=len(new.paths) == len(past.inputs))
        doubts = self._doubts(memory, past, window)
        for doubt in doubts:
            new = new.doubted(Reason(doubt))
        place = float(knowledge.posterior.place(levels))
        memory = replace(memory, known=known, judged_at=place, doubts=doubts)
        return new if model is None or worth_adopting(new, model) else model, memory

    def _first_start(self, past: Record, point: OperatingPoint, window: int) -> int:
        return max(point.index, past.stop - self.patience_windows * window)

    def _reviser(self, past: Record, window: int) -> Reviser:
        frame = self._frame(past.inputs, past.sample_time_s, window)
        shape = None if self.order is None else (self.order, self.zeros)
        return Reviser(past, frame, window, self.patience_windows * window, shape)

    def _frame(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> Frame:
        most = default_max_delay_s(sample_time_s) if self.max_delay_s is None else self.max_delay_s
        return Frame(inputs, sample_time_s, max(1, window // self.blocks_per_window), most)


def _situated(memory: TrackerMemory, situation: Situation) -> TrackerMemory:
    """Return the memory in a new situation, of whose shift the change detector is told."""
    knowledge, suspicion = memory.knowledge, situation.shift and situation.shift.suspicion
    if suspicion != knowledge.posterior.suspicion:
        knowledge = replace(knowledge, posterior=replace(knowledge.posterior, suspicion=suspicion))
    return replace(memory, knowledge=knowledge, situation=situation)


def _levels(memory: TrackerMemory, past: Record, window: int) -> Floats:
    """Return the operating point: the mean levels, with the throughput as it is now."""
    levels, k = memory.situation.levels, memory.knowledge.posterior.throughput
    if k is not None and past.active is not None and past.active[-window // 5 :].all():
        levels = levels.copy()
        levels[1 + k] = present_throughput(past, k, window)
    return levels
