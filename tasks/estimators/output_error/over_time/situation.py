"""Where a zone is running: its mean levels since the job began."""

import math
from dataclasses import dataclass

import numpy as np

from ....data.record import Floats, Record
from .inference.posterior import Posterior
from .paths.scheduled import Column

# These were chosen on simulated plants.
# In windows: levels are read this often, as means over the time since. About 17 minutes.
READING = 4
# The levels are the mean of up to so many readings, which is about three hours.
AVERAGED = 12
# In median steps of the load from one reading to the next: a jump, and another job's load.
JUMP, OTHER_JOB = 8.0, 20.0
# That median follows over about this many readings.
STEPS_REMEMBERED = 40
# The share by which the throughput changes between readings when a job changes.
NEW_THROUGHPUT = 0.03
# In readings: how late an operator may enter the throughput. Byrski and Drapała (2022), section 5,
# say that it is entered by hand; this allows two and a half hours.
LATEST_ENTRY = 9


@dataclass(frozen=True, eq=False)
class Situation:
    """The mean output and inputs of the last `age` readings, which is since the last jump or less.

    Attributes:
        levels: Those means.
        age: How many readings they hold.
        readings: How many there have been in all.
        usual_step: The running median of how far a reading's load lies from that of the levels.
        throughput: The throughput at the last reading.
        steady_for: For how many readings it has not changed.
        unexplained_for: For how many more readings a jump in the load may be a job change whose
            throughput has not been entered yet.
        load_before: The levels before that jump.
    """

    levels: Floats
    age: int = 1
    readings: int = 0
    usual_step: float = 0.0
    throughput: float = 0.0
    steady_for: int = 0
    unexplained_for: int = 0
    load_before: Floats | None = None

    @property
    def load_step(self) -> float:
        """The step in the load that makes another job."""
        return OTHER_JOB * self.usual_step or math.inf

    def after(self, past: Record, window: int, posterior: Posterior) -> "Situation":
        """Return the situation after one more reading, at the end of `past`."""
        now = _reading(past, READING * window, posterior.table)
        if now is None:
            return self
        step, usual = abs(float(posterior.load(now - self.levels))), self.usual_step
        jumped, throughput, steady_for = step > JUMP * usual, 0.0, self.steady_for + 1
        unexplained_for, before = max(self.unexplained_for - 1, 0), self.load_before
        # A throughput that is a declared input, such as a controlled flow, marks no jobs.
        if posterior.throughput == posterior.declared:
            throughput = present_throughput(past, posterior.declared, window)
            if abs(throughput - self.throughput) > NEW_THROUGHPUT * abs(throughput):
                jumped, steady_for, unexplained_for = True, 0, 0
            elif jumped and steady_for > LATEST_ENTRY and not unexplained_for:
                unexplained_for, before = LATEST_ENTRY, self.levels
            elif before is not None and abs(posterior.load(now - before)) < JUMP / 2 * usual:
                unexplained_for = 0
        rate = 1 / min(self.readings + 1, STEPS_REMEMBERED)
        usual = usual * min(max(step / usual, 0.25), 4.0) ** rate if usual else step
        age = 1 if jumped else min(self.age + 1, AVERAGED)
        levels = self.levels + (now - self.levels) / age
        counts = steady_for, unexplained_for
        return Situation(levels, age, self.readings + 1, usual, throughput, *counts, before)


def present_throughput(past: Record, k: int, window: int) -> float:
    """Return input k's mean over the last fifth of a window."""
    newest = past.input_values[k, -(window // 5) :]
    return float(newest.sum()) / len(newest)


def _reading(past: Record, span: int, table: Floats) -> Floats | None:
    """Return the mean output, and the mean inputs that led to it, if the zone was running."""
    slow = table[:, Column.SHARE :: 2].clip(0, 1) * np.exp(table[:, Column.LOG_SLOW_LAG :: 2])
    late_s = table[:, Column.DELAY] + np.exp(table[:, Column.LOG_LAG]) + slow.sum(axis=1)
    ends = past.input_values.shape[1] - (late_s / past.sample_time_s).clip(0, 2 * span).astype(int)
    output = past.output[-span:]
    output = output[np.isfinite(output)]
    if 2 * len(output) < span or (past.active is not None and not past.active[-3 * span :].all()):
        return None
    sums = (row[end - span : end].sum() for row, end in zip(past.input_values, ends, strict=True))
    return np.array([output.sum() * span / len(output), *sums]) / span
