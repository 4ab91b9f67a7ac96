"""Settings for each throughput in a zone's history, and one setting for all of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimators.output_error.over_time.across_jobs import ModelAcrossJobs
from ..line.loops import Valve
from ..models.controller import Pid
from ..models.model import Model
from ..models.responses import stretched
from .advice import reasons_against
from .design import Design, design_feedback
from .margins import loop_margins
from .process import Process
from .rules import TuningChoices

# A schedule has at most so many rows, and their throughputs differ by at least this factor.
_MOST_ROWS, _LEAST_STEP = 5, 1.05
# The worst case is the second worst of forty draws from the posterior, which is its 95 % quantile.
_PAIRS, _RANK = 20, 2


@dataclass(frozen=True)
class ScheduleRow:
    """The settings for one throughput, or None where the actuator's path is not trusted there.

    The peak sensitivities are those of the row's settings, of the one setting for all rows, and of
    the present settings. They are None for a loop that is unstable, or has no settings.
    """

    throughput: float
    actuator: str
    pid: Pid | None = None
    peak_sensitivity: float | None = None
    robust_peak_sensitivity: float | None = None
    present_peak_sensitivity: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the row as JSON values."""
        settings = self.pid.ideal() if self.pid else dict.fromkeys(("kp", "ti_s", "td_s"))
        return {key: value for key, value in vars(self).items() if key != "pid"} | settings


@dataclass(frozen=True, eq=False)
class GainSchedule:
    """Rows from the lowest throughput seen to the highest, and the `robust` design for them all.

    That is the rule's at the throughput `hardest`, slowed until it holds in the `jobs` of all rows.
    """

    rows: tuple[ScheduleRow, ...]
    robust: Design
    hardest: float
    jobs: tuple[Process, ...]

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest throughput that has settings."""
        throughputs = [row.throughput for row in self.rows if row.pid]
        return min(throughputs), max(throughputs)

    def robust_to_dict(self) -> dict[str, Any]:
        """Return the one setting for all rows as JSON values. Its kp has the hardest row's sign."""
        hardest = next(row.pid for row in self.rows if row.throughput == self.hardest)
        assert hardest
        return self.robust.pid.ideal() | {
            "kp": math.copysign(self.robust.pid.kp, hardest.kp),
            "peak_sensitivity": max(row.robust_peak_sensitivity or 0.0 for row in self.rows),
            "throughputs": list(self.span),
        }


def open_valve(model: Model, valves: Sequence[Valve]) -> str:
    """Return the valve that is the farthest open at a model's operating point."""
    return max(valves, key=lambda x: model.paths_from(x.tag)[0].input_offset - x.rest).tag


def job_process(model: ModelAcrossJobs, job: Model, actuator: str, sample_time_s: float) -> Process:
    """Return an actuator's path in one job, with its worst case from the posterior.

    The ends of the intervals would overstate that case: the data fixes the sum of delay and lags
    far better than each of them. Draws are ranked by how near they bring a PI loop to instability.
    """
    (path,) = job.paths_from(actuator)
    s = 1j * np.geomspace(0.1, 100, 200) / model.response_s
    controller = math.copysign(1.0, path.gain or 1.0) * (1 + 1 / (model.response_s * s))
    drawn = model.draw_paths(path, job.throughput or 1.0, _PAIRS)
    drawn.sort(key=lambda item: (Process((item,)).transfer(s) * controller)[65:].real.min())
    return Process((path,), sample_time_s / 2, (drawn[_RANK - 1],))


def gain_schedule(
    model: ModelAcrossJobs,
    valves: Sequence[Valve],
    sample_time_s: float,
    choices: TuningChoices,
    present: Pid | None,
) -> GainSchedule | None:
    """Return the schedule, or None if the history holds one job only, or no trusted one."""
    low, high = model.seen or (1.0, 1.0)
    count = min(1 + int(math.log(high / low, _LEAST_STEP)), _MOST_ROWS) if low > 0 else 1
    if count == 1:
        return None
    actuators, jobs, designs = {}, {}, {}
    for throughput in (float(f"{value:.3g}") for value in np.geomspace(low, high, count)):
        job = model.at(throughput)
        actuators[throughput] = actuator = open_valve(job, valves)
        if not reasons_against(job, actuator):
            process = heating(job_process(model, job, actuator, sample_time_s))
            if design := design_feedback(process, choices, ()):
                jobs[throughput], designs[throughput] = process, design
    if not designs:
        return None
    hardest = min(designs, key=lambda key: designs[key].pid.parallel()["ki_per_s"])
    others = [process for key, process in jobs.items() if key != hardest]
    if not (robust := design_feedback(jobs[hardest], choices, others)):
        return None

    def row(throughput: float, actuator: str) -> ScheduleRow:
        if throughput not in designs:
            return ScheduleRow(throughput, actuator)
        pid, process = designs[throughput].pid, jobs[throughput]
        peaks = (
            x and loop_margins(process, x).peak_sensitivity for x in (pid, robust.pid, present)
        )
        direction = next(valve.direction for valve in valves if valve.tag == actuator)
        return ScheduleRow(
            throughput, actuator, Pid(direction * pid.kp, pid.ti_s, pid.td_s), *peaks
        )

    rows = tuple(row(*item) for item in actuators.items())
    return GainSchedule(rows, robust, hardest, tuple(jobs.values()))


def heating(process: Process) -> Process:
    """Return a process with a positive gain, so that one controller serves heating and cooling."""
    sign = math.copysign(1.0, process.gain)
    paths, worst = (
        tuple(stretched(path, sign, 1.0, path.delay_s) for path in part)
        for part in (process.paths, process.worst)
    )
    return Process(paths, process.hold_s, worst)
