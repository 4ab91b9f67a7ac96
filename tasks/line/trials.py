"""Trying other settings for one zone on the chain of zones, in the line's own changeovers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.record import Floats
from ..models.controller import Pid
from .chain import ZonePaths, ramp, simulate_chain, simulation_times
from .changeovers import Changeover
from .loops import Levels, ZoneLoop
from .next_job import USUAL_RAMP_S
from .throughput_effect import usable_changeovers, with_throughput_effect

# A trim is the move of the output that takes this share of the actuator's span. On the simulated
# plants that is about 2 °C, as an operator's is.
_TRIM = 0.05
# The number of past jobs that are tried.
_JOBS = 5
# The number of them, the nearest in throughput, whose set points are tried for a coming job.
_NEAREST = 3


@dataclass(frozen=True)
class TrialRun:
    """From rest at `start`, the set points step to `end`, and other tags ramp there in `ramp_s`."""

    start: Levels
    end: Levels
    ramp_s: float = 0.0


def changeover_trials(
    changeovers: Sequence[Changeover], tag: str, throughput: float | None, ramp_s: float
) -> list[TrialRun]:
    """Return a changeover from each of the latest jobs to each other one.

    With a `throughput`, they all end at that, with the set points of the jobs nearest to it.
    """
    past = [*(item.before for item in changeovers[:1]), *(item.after for item in changeovers)]
    jobs = [job for job in past if np.isfinite([*job.values()]).all()][-_JOBS:]
    ends = (
        sorted(jobs, key=lambda job: abs(job[tag] - throughput))[:_NEAREST] if throughput else jobs
    )
    return [
        TrialRun(start, {**end, tag: throughput or end[tag]}, ramp_s)
        for end in ends
        for start in jobs
        if start is not end
    ]


def trim_trials(loops: Sequence[ZoneLoop], zone: ZoneLoop, job: Levels) -> Iterator[TrialRun]:
    """Yield a small step of the zone's set point, and one of each temperature that feeds it.

    In the last trial all temperatures rise together, as they may in a changeover. The glass then
    does the burner's work for it, which shows up a controller that overshoots.
    """
    paths, spans = zone.model.paths(), zone.model.actuator_spans
    size = _TRIM * max(abs(paths[tag].gain) * span for tag, span in spans.items())
    setpoints = {loop.output: loop.setpoint for loop in loops}
    for tag, outputs in zone.interior.items():
        if simulated := [output for output in outputs if output in setpoints]:
            setpoints[tag] = setpoints[simulated[0]]
    upstream = (item.name for item in zone.model.inputs if item.role == "upstream")
    for tag in (zone.setpoint, *(setpoints.get(name, name) for name in upstream)):
        yield TrialRun(job, {**job, tag: job[tag] + size})
    fed = {item.name for loop in loops for item in loop.model.inputs if item.role == "upstream"}
    raised = {tag: job[tag] + size for tag in (*setpoints.values(), *fed)}
    yield TrialRun(job, {**job, **raised}, USUAL_RAMP_S / 3)


def error_ratios(
    loops: Sequence[ZoneLoop],
    zone: ZoneLoop,
    pid: Pid,
    trials: Sequence[TrialRun],
    changeovers: Sequence[Changeover],
    throughput: float | None,
) -> tuple[float, Floats]:
    """Return two ratios of the integrated error with `pid` to that with the zone's own settings.

    The first is of the zone, over all trials. The second is of the whole chain, in each trial.
    """
    times_s, paths = simulation_times(loops), {}
    usual_ramp_s = max(trial.ramp_s for trial in trials)
    for loop in loops:
        inputs, usable = loop.model.paths(throughput), usable_changeovers(loop, changeovers)
        paths[loop.name] = with_throughput_effect(loop, inputs, usable, usual_ramp_s)
    retuned = [replace(loop, pid=pid) if loop is zone else loop for loop in loops]
    present, proposed = (
        np.array([_integrated_errors(chain, paths, trial, times_s) for trial in trials])
        for chain in (loops, retuned)
    )
    own = loops.index(zone)
    return proposed[:, own].sum() / present[:, own].sum(), proposed.sum(1) / present.sum(1)


def _integrated_errors(
    loops: Sequence[ZoneLoop], paths: dict[str, ZonePaths], trial: TrialRun, times_s: Floats
) -> Floats:
    start = {**trial.start} | {loop.output: trial.start[loop.setpoint] for loop in loops}
    drives = {tag: ramp(times_s, start[tag], end, trial.ramp_s) for tag, end in trial.end.items()}
    drives |= {loop.setpoint: np.full(len(times_s), trial.end[loop.setpoint]) for loop in loops}
    outputs, _ = simulate_chain(loops, paths, start, drives, float(times_s[1]))
    return np.abs(outputs[:, 0] - [drives[loop.setpoint] for loop in loops]).sum(axis=1)
