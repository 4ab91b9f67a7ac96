"""Settings for each throughput in a zone's history, and one setting for all of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.record import THROUGHPUT_MOVE, Flags, Floats
from ..data.split_range import side_of
from ..models.controller import Complexes, Pid
from ..models.model import Model, TransferPath
from ..models.scheduled.path import Valve
from ..models.zone import ZoneModel
from .advice import reasons_against
from .design import Design, design_feedback
from .margins import loop_margins
from .process import Process
from .rules import TuningChoices

# The number of antithetic pairs that are drawn from the posterior.
_PAIRS = 20
# The worst case is the second worst of these forty draws, which is the 95 % quantile.
_RANK = 2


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
    """A zone's jobs from the lowest throughput seen to the highest, and a design for them all.

    Attributes:
        valves: The valve that is open at each throughput.
        jobs: Its path there, with a positive gain, wherever that is trusted; then that of another
            valve which may be open instead.
        hardest: The throughput at which a loop is the nearest to instability.
        robust: The rule's settings for that job, slowed until they hold in all.
        choices: What the user has chosen.
        present: The present settings, if they are known.
    """

    valves: Mapping[float, Valve]
    jobs: Mapping[float, Sequence[Process]]
    hardest: float
    robust: Design
    choices: TuningChoices
    present: Pid | None

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest throughput at which the robust design holds."""
        return min(self.jobs), max(self.jobs)

    @cached_property
    def rows(self) -> tuple[ScheduleRow, ...]:
        """The settings for each throughput by itself."""
        return tuple(map(self._row, self.valves))

    @property
    def processes(self) -> list[Process]:
        """Every path that the robust design holds for."""
        return [process for job in self.jobs.values() for process in job]

    @property
    def one_setting(self) -> Pid:
        """The robust design's settings. Their kp has the hardest row's sign."""
        return replace(self.robust.pid, kp=self.valves[self.hardest].direction * self.robust.pid.kp)

    def robust_to_dict(self) -> dict[str, Any]:
        """Return the one setting for all rows as JSON values."""
        return self.one_setting.ideal() | {
            "peak_sensitivity": max(row.robust_peak_sensitivity or 0.0 for row in self.rows),
            "throughputs": list(self.span),
        }

    def _row(self, throughput: float) -> ScheduleRow:
        valve, (process, *others) = self.valves[throughput], self.jobs.get(throughput, [None])
        if not (
            process and (design := design_feedback(process, self.choices, [*filter(None, others)]))
        ):
            return ScheduleRow(throughput, valve.tag)
        settings = design.pid, self.robust.pid, self.present
        peaks = (pid and loop_margins(process, pid).peak_sensitivity for pid in settings)
        signed = replace(design.pid, kp=valve.direction * design.pid.kp)
        return ScheduleRow(throughput, valve.tag, signed, *peaks)


def open_valve(model: Model, valves: Sequence[Valve]) -> Valve:
    """Return the valve that is the farthest open at a model's operating point."""
    return max(valves, key=lambda x: model.paths_from(x.tag)[0].input_offset - x.rest)


def with_valve_open(
    model: ZoneModel, valve: Valve, valves: Sequence[Valve], throughput: float | None
) -> Model:
    """Return the model at a throughput, with a valve as in the nearest job that had it open."""
    if len(valves) == 1:
        return model.at(throughput)
    distances = np.where(_was_open(model, valve, valves), np.abs(_apart(model, throughput)), np.inf)
    return model.at(
        throughput, {valve.tag: float(model.levels_seen(valve.tag)[distances.argmin()])}
    )


def other_valves(
    model: ZoneModel, actuator: str, valves: Sequence[Valve], job: Model, sample_time_s: float
) -> list[Process]:
    """Return the path of the other valve in split range, if that may be the open one in a job.

    The set points decide which is open, and they are not known beforehand. So a valve counts if it
    was open in the past job next above or next below in throughput.
    """
    apart = _apart(model, job.throughput)
    below, above = apart[apart <= 0].max(initial=-np.inf), apart[apart >= 0].min(initial=np.inf)
    near = (apart >= below - THROUGHPUT_MOVE) & (apart <= above + THROUGHPUT_MOVE)
    likely = (x for x in valves if x.tag != actuator and _was_open(model, x, valves)[near].any())
    opened = {x.tag: with_valve_open(model, x, valves, job.throughput) for x in likely}
    if across := across_split(model, actuator, job, near):
        opened[actuator] = across
    return [heating(job_process(model, at, tag, sample_time_s)) for tag, at in opened.items()]


def across_split(
    model: ZoneModel, actuator: str, job: Model, among: Flags | bool = True
) -> Model | None:
    """Return a job's model with an actuator on the other side of its `split_at`.

    Its level is that of the newest past job, `among` those marked, which was clearly on that side.
    """
    item, seen = model.inputs[model.input_names.index(actuator)], model.levels_seen(actuator)
    side = side_of(item, job.paths_from(actuator)[0].input_offset)
    others = seen[np.array([side * side_of(item, level) < 0 for level in seen]) & among]
    return model.at(job.throughput, {actuator: float(others[0])}) if len(others) else None


def _was_open(model: ZoneModel, valve: Valve, valves: Sequence[Valve]) -> Flags:
    """Return in which past jobs a valve was the farthest open."""
    openings = {x: model.levels_seen(x.tag) - x.rest for x in valves}
    return openings[valve] >= np.max([*openings.values()], axis=0)


def _apart(model: ZoneModel, throughput: float | None) -> Floats:
    """Return the logarithm of each past job's throughput over this one, or 0 if none is named."""
    if model.throughput_tag is None:
        return np.zeros(1)
    return np.log(model.levels_seen(model.throughput_tag) / (throughput or model.throughput or 1.0))


def job_process(model: ZoneModel, job: Model, actuator: str, sample_time_s: float) -> Process:
    """Return an actuator's path in one job, with its worst case from the posterior.

    The ends of the intervals would overstate that case: the data fixes the sum of delay and lags
    far better than each of them.
    """
    (path,) = job.paths_from(actuator)
    draws = model.draw_paths(job.throughput, pairs=_PAIRS)
    drawn = [paths[actuator].at(job.throughput, path.input_offset) for paths in draws]
    s = _s(model)
    responses = np.array([Process((item,)).transfer(s) for item in drawn])
    reaches = _reach(model, math.copysign(1.0, path.gain or 1.0) * responses)
    worst = drawn[np.argsort(reaches)[-_RANK]]
    return Process((path,), sample_time_s / 2, (worst,))


def gain_schedule(
    model: ZoneModel,
    valves: Sequence[Valve],
    sample_time_s: float,
    choices: TuningChoices,
    present: Pid | None,
) -> GainSchedule | None:
    """Return the schedule, or None if the history holds one job only, or no trusted one."""
    opened, jobs = {}, dict[float, list[Process]]()
    for throughput, job in model.schedule.items():
        opened[throughput] = valve = open_valve(job, valves)
        if not reasons_against(job, valve.tag):
            own = heating(job_process(model, job, valve.tag, sample_time_s))
            jobs[throughput] = [own, *other_valves(model, valve.tag, valves, job, sample_time_s)]
    if not jobs:
        return None
    hardest = max(jobs, key=lambda key: float(_reach(model, jobs[key][0].transfer(_s(model)))))
    others = [x for job in jobs.values() for x in job if x is not jobs[hardest][0]]
    robust = design_feedback(jobs[hardest][0], choices, others)
    return robust and GainSchedule(opened, jobs, hardest, robust, choices, present)


def _s(model: ZoneModel) -> Complexes:
    """Return the frequencies at which a loop around the zone can lose its margin."""
    return 1j * np.geomspace(1, 100, 130) / model.response_s


def _reach(model: ZoneModel, responses: Complexes) -> Floats:
    """Return how far each response's Nyquist curve reaches to the left, under the same PI."""
    return (-responses * (1 + 1 / (model.response_s * _s(model)))).real.max(axis=-1)


def heating(process: Process) -> Process:
    """Return a process with a positive gain, so that one controller serves heating and cooling."""
    if process.gain > 0:
        return process
    paths, worst = (tuple(map(_negated, part)) for part in (process.paths, process.worst))
    return Process(paths, process.hold_s, worst)


def _negated(path: TransferPath) -> TransferPath:
    """Return a path of the opposite sign, with the intervals that give its worst case."""
    gain, rate = (ends and (-ends[1], -ends[0]) for ends in (path.gain_ci95, path.rate_ci95))
    num = tuple(-value for value in path.num)
    return replace(path, num=num, gain_ci95=gain, rate_ci95=rate, step_band=None)
