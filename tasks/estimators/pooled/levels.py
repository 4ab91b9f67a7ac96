"""The zone's present operating point: running means of its output and inputs, and jumps in them.

The means are updated at fixed intervals, and start afresh at a job change. The *load* is the
output's level less the inputs' levels times their static gains (`DeviationModel.load`). A set-point
move leaves it constant, so a jump in it shows a job change, a disturbance or a weakened burner.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...data.record import Floats, Record, same_job
from ...models.scheduled.table import Column
from .change_detector import CHANGE_ODDS, LEAST_CHANGE
from .gaussian_process import GaussianProcess

# These were chosen on simulated plants.
# The interval between updates, in windows. At windows of 250 s it is about 17 minutes.
INTERVAL_WINDOWS = 4
# The running means' memory, in intervals: about three hours.
AVERAGED_INTERVALS = 12
# The load has jumped if it moves by this multiple of its median step in one interval.
JUMP_STEPS = 8.0
# Without a throughput, loads that differ by this multiple of that step belong to different jobs.
JOB_STEPS = 20.0
# The memory of that running median, in intervals.
MEDIAN_INTERVALS = 40
# In intervals: how late an operator may enter the throughput. Byrski and Drapała (2022), section 5,
# say that it is entered by hand; this allows two and a half hours.
LATEST_ENTRY_INTERVALS = 9
# A disturbance passes, so while a shift lasts, the odds of a change double in this many intervals.
DOUBLING_INTERVALS = 3
# The most that those odds reach, which they do after about half a day.
HIGHEST_CHANGE_ODDS = 200.0


@dataclass(frozen=True, eq=False)
class LoadShift:
    """A jump in the load at an unchanged throughput, for as long as half of it remains.

    It may be a disturbance, a job whose throughput has not been entered yet, or a weakened burner.

    Attributes:
        since: The grid index of the jump.
        before: The levels before it.
        intervals: The number of intervals since.
        farthest: The greatest distance of the load from its earlier value.
        is_large: Whether it is as large as a reportable change in the actuators' gains would be.
    """

    since: int
    before: Floats
    intervals: int = 0
    farthest: float = 0.0
    is_large: bool = False

    def after(self, now: Floats, process: GaussianProcess) -> "LoadShift | None":
        """Return it after one more interval, or None if it has gone or no longer matters."""
        distance = abs(float(process.load(now - self.before)))
        large = distance > LEAST_CHANGE * process.actuator_effect(self.before)
        if distance < self.farthest / 2 or (self.intervals >= LATEST_ENTRY_INTERVALS and not large):
            return None
        farthest = max(distance, self.farthest)
        return LoadShift(self.since, self.before, self.intervals + 1, farthest, large)

    @property
    def suspicion(self) -> tuple[int, float] | None:
        """For the change detector: when a change may have begun, and its prior odds."""
        most = math.log2(HIGHEST_CHANGE_ODDS / CHANGE_ODDS)
        doublings = min(self.intervals // DOUBLING_INTERVALS, most)
        return (self.since, CHANGE_ODDS * 2**doublings) if self.is_large else None


@dataclass(frozen=True, eq=False)
class RunningLevels:
    """The mean output and inputs since the last jump, or over the last few hours.

    Attributes:
        levels: Those means.
        age: The number of intervals that they average.
        intervals: The number of intervals so far.
        median_step: The running median of the distance of an interval's load from the means' load.
        throughput: The throughput at the last update.
        steady_intervals: The number of intervals since the throughput last moved.
        shift: A jump in the load that the throughput does not explain.
    """

    levels: Floats
    age: int = 1
    intervals: int = 0
    median_step: float = 0.0
    throughput: float = 0.0
    steady_intervals: int = 0
    shift: LoadShift | None = None

    @property
    def load_scale(self) -> float:
        """The difference in the load that makes another job."""
        return JOB_STEPS * self.median_step or math.inf

    def after(self, past: Record, window: int, process: GaussianProcess) -> "RunningLevels":
        """Return them after the interval with which `past` ends."""
        span = INTERVAL_WINDOWS * window
        now = _interval_means(past, span, process.table)
        if now is None:
            return self
        step, median = abs(float(process.load(now - self.levels))), self.median_step
        jumped, throughput, steady = step > JUMP_STEPS * median, 0.0, self.steady_intervals + 1
        shift = self.shift and self.shift.after(now, process)
        if process.has_jobs:
            throughput = present_throughput(past, process.declared_count, window)
            if not same_job(self.throughput, throughput):
                jumped, steady, shift = True, 0, None
            elif jumped and steady > LATEST_ENTRY_INTERVALS and not self.shift:
                shift = LoadShift(past.stop - span, self.levels).after(now, process)
        # A running geometric mean of clipped steps stands in for the median.
        rate = 1 / min(self.intervals + 1, MEDIAN_INTERVALS)
        median = median * min(max(step / median, 0.25), 4.0) ** rate if median else step
        age = 1 if jumped else min(self.age + 1, AVERAGED_INTERVALS)
        levels = self.levels + (now - self.levels) / age
        return RunningLevels(levels, age, self.intervals + 1, median, throughput, steady, shift)


def present_throughput(past: Record, k: int, window: int) -> float:
    """Return input k's mean over the last fifth of a window."""
    newest = past.input_values[k, -(window // 5) :]
    return float(newest.sum()) / len(newest)


def _interval_means(past: Record, span: int, table: Floats) -> Floats | None:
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
