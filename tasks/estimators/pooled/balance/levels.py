"""The zone's present operating point: running means of its output and inputs, and jumps in them.

The means are updated at fixed intervals, and start afresh at a job change. The *load* is the
output's level less the inputs' levels times their static gains (`DeviationModel.load`). A set-point
move leaves it constant, so a jump in it shows a job change, a disturbance or a weakened burner.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....data.record import LATEST_ENTRY_S, Floats, Record, same_job
from ....models.scheduled.table import Column
from ...change_evidence import CHANGE_ODDS
from ..change_detector import LEAST_CHANGE
from ..gaussian_process import GaussianProcess

# These were chosen on simulated plants.
# The interval between updates: about 17 minutes, in whole windows.
INTERVAL_S = 1000.0
# It is no more windows than this, for a plant that is sampled fast.
MOST_INTERVAL_WINDOWS = 4
# The running means' memory, in intervals: about three hours.
AVERAGED_INTERVALS = 12
# The load has jumped if it moves by this multiple of its median step in one interval.
JUMP_STEPS = 8.0
# Without a throughput, loads that differ by this multiple of that step belong to different jobs.
JOB_STEPS = 20.0
# The memory of that running median, in intervals.
MEDIAN_INTERVALS = 40
# A disturbance passes, so while a shift lasts, the odds of a change double in this time.
DOUBLING_S = 3000.0
# A throughput has been typed in if one sample holds this share of its movement.
ONE_STEP_SHARE = 0.9
# The most that those odds reach, which they do after about half a day.
HIGHEST_CHANGE_ODDS = 200.0
# A job lasts at least this long, so of two set-point moves that are closer, one is a trim.
SHORTEST_JOB_S = 16 * 3600.0
# Daily trims and weekly jobs give up to this many lone moves for each close one.
LONE_MOVES_PER_CLOSE = 10


@dataclass(frozen=True, eq=False)
class LoadShift:
    """A jump in the load at an unchanged throughput, for as long as half of it remains.

    It may be a disturbance, a job whose throughput has not been entered yet, or a weakened burner.

    Attributes:
        since: The grid index of the jump.
        before: The levels before it.
        age_s: The time since.
        farthest: The greatest distance of the load from its earlier value.
        is_large: Whether it is as large as a reportable change in the actuators' gains would be.
    """

    since: int
    before: Floats
    age_s: float = 0.0
    farthest: float = 0.0
    is_large: bool = False

    def after(self, now: Floats, interval_s: float, process: GaussianProcess) -> "LoadShift | None":
        """Return it after one more interval, or None if it has gone or no longer matters."""
        distance = abs(float(process.load(now - self.before)))
        large = distance > LEAST_CHANGE * process.actuator_effect(self.before)
        if distance < self.farthest / 2 or (self.age_s >= LATEST_ENTRY_S and not large):
            return None
        farthest = max(distance, self.farthest)
        return LoadShift(self.since, self.before, self.age_s + interval_s, farthest, large)

    @property
    def suspicion(self) -> tuple[int, float] | None:
        """For the change detector: when a change may have begun, and its prior odds."""
        most = math.log2(HIGHEST_CHANGE_ODDS / CHANGE_ODDS)
        doublings = min(self.age_s // DOUBLING_S, most)
        return (self.since, CHANGE_ODDS * 2**doublings) if self.is_large else None


@dataclass(frozen=True)
class SetpointMoves:
    """How the set point's moves follow each other. Steps within `LATEST_ENTRY_S` are one move.

    Attributes:
        level: The set point at the last update.
        rested_s: The time since it moved.
        count: The number of its moves.
        lone: Of those, the ones after a rest as long as a job.
        close: The ones that followed another move sooner.
    """

    level: float | None = None
    rested_s: float = 0.0
    count: int = 0
    lone: int = 0
    close: int = 0

    def after(self, level: float, interval_s: float) -> "SetpointMoves":
        """Return them after an interval at whose end the set point is at `level`, or is NaN."""
        if not math.isfinite(level):
            return self
        if self.level in (None, level):
            return replace(self, level=level, rested_s=self.rested_s + interval_s)
        is_new = self.rested_s >= LATEST_ENTRY_S or not self.count
        lone = self.rested_s >= SHORTEST_JOB_S
        close = is_new and not lone and self.count > 0
        return SetpointMoves(level, 0.0, self.count + is_new, self.lone + lone, self.close + close)

    @property
    def may_all_be_job_changes(self) -> bool:
        """Whether nothing shows that the set point is ever trimmed within a job."""
        return self.lone > LONE_MOVES_PER_CLOSE * self.close


@dataclass(frozen=True, eq=False)
class RunningLevels:
    """The mean output and inputs since the last jump, or over the last few hours.

    Attributes:
        levels: Those means.
        age: The number of intervals that they average, or 0 if a sensor has been replaced since.
        intervals: The number of intervals so far.
        median_step: The running median of the distance of an interval's load from the means' load.
        throughput: The throughput at the last update.
        steady_s: The time since the throughput last moved.
        shift: A jump in the load that the throughput does not explain.
        setpoint_moves: The set point's moves, in a zone through which glass flows.
    """

    levels: Floats
    age: int = 1
    intervals: int = 0
    median_step: float = 0.0
    throughput: float = 0.0
    steady_s: float = 0.0
    shift: LoadShift | None = None
    setpoint_moves: SetpointMoves = SetpointMoves()

    @property
    def load_scale(self) -> float:
        """The difference in the load that makes another job."""
        return JOB_STEPS * self.median_step or math.inf

    def after(
        self, now: Floats, past: Record, window: int, process: GaussianProcess
    ) -> "RunningLevels":
        """Return them after the interval with which `past` ends, whose means are `now`."""
        span = interval_windows(window * past.sample_time_s) * window
        step, interval_s = abs(float(process.load(now - self.levels))), span * past.sample_time_s
        jumped, throughput = step > JUMP_STEPS * self.median_step, 0.0
        steady_s, shift = self.steady_s + interval_s, self.shift
        shift = shift and shift.after(now, interval_s, process)
        if process.has_jobs:
            throughput = present_throughput(past, process.declared_count, window)
            if not same_job(self.throughput, throughput):
                jumped, steady_s, shift = True, 0.0, None
            elif jumped and self.age and steady_s > LATEST_ENTRY_S and not self.shift:
                shift = LoadShift(past.stop - span, self.levels).after(now, interval_s, process)
        median = running_median(self.median_step, step, self.intervals)
        age = 1 if jumped else min(self.age + 1, AVERAGED_INTERVALS)
        levels = self.levels + (now - self.levels) / age
        moves, flows = self.setpoint_moves, any(item.role == "upstream" for item in past.inputs)
        if flows and past.setpoint is not None:
            moves = moves.after(float(past.setpoint[-1]), interval_s)
        count = self.intervals + 1
        return RunningLevels(levels, age, count, median, throughput, steady_s, shift, moves)

    def with_new_offset(self) -> "RunningLevels":
        """Return them after a sensor was replaced, so that the load's next jump is no shift.

        A large shift from before stays, since it may be a weakened burner. If it was the old
        sensor's fault, the load now goes back and ends it. A small one would grow by the offset.
        """
        return replace(
            self, age=0, shift=self.shift if self.shift and self.shift.is_large else None
        )


def interval_windows(window_s: float) -> int:
    """Return the number of windows in an interval."""
    return min(max(round(INTERVAL_S / window_s), 1), MOST_INTERVAL_WINDOWS)


def running_median(median: float, value: float, count: int) -> float:
    """Update a stand-in for the median of `count` values: a geometric mean of clipped ones."""
    rate = 1 / min(count + 1, MEDIAN_INTERVALS)
    return median * min(max(value / median, 0.25), 4.0) ** rate if median else value


def entered_late(past: Record, k: int, window: int, reach: int) -> int | None:
    """Return the grid index of the job change, if input k was typed in late in the last interval.

    A typed throughput changes in one step. It is late if the set point had moved before, within
    `reach` samples. Whatever the zone did in between was due to a throughput that is not known.
    """
    span = (interval_windows(window * past.sample_time_s) + 1) * window
    steps = np.abs(np.diff(past.input_values[k, -span:]))
    if past.setpoint is None or not steps.max() > ONE_STEP_SHARE * steps.sum():
        return None
    entry = past.stop - len(steps) + int(steps.argmax())
    start = max(entry - reach, past.start)
    moves = np.abs(np.diff(past.setpoint[start - past.start : entry - window - past.start])) > 0
    return start + int(moves.argmax()) if moves.any() else None


def present_throughput(past: Record, k: int, window: int) -> float:
    """Return input k's mean over the last fifth of a window."""
    newest = past.input_values[k, -(window // 5) :]
    return float(newest.sum()) / len(newest)


def interval_means(past: Record, span: int, table: Floats) -> Floats | None:
    """Return the mean output and inputs over the last `span` samples, if the zone was running.

    Each input's mean is taken earlier by its path's delay and lags, so that it belongs to the
    output's.
    """
    slow = table[:, Column.SHARE :: 2].clip(0, 1) * np.exp(table[:, Column.LOG_SLOW_LAG :: 2])
    lead_s = table[:, Column.DELAY] + np.exp(table[:, Column.LOG_LAG]) + slow.sum(axis=1)
    ends = past.input_values.shape[1] - (lead_s / past.sample_time_s).clip(0, 2 * span).astype(int)
    output = past.output[-span:]
    output = output[np.isfinite(output)]
    if 2 * len(output) < span or (past.active is not None and not past.active[-3 * span :].all()):
        return None
    sums = (row[end - span : end].sum() for row, end in zip(past.input_values, ends, strict=True))
    return np.array([output.sum() * span / len(output), *sums]) / span
