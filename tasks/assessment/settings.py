"""The tuning sequence for a zone on a line, which `tune` and the zone's assessment share.

1. Refuse if the actuator's path is not trusted.
2. Design a PI or PID controller, for one throughput or for all in the history.
3. Compare it with the present settings on the chain of zones.
4. Check the model against the recorded loop, and refuse if it does not reproduce that.
"""

from dataclasses import dataclass, replace

from ..data.record import Record
from ..models.model import Model, Reason
from ..models.scheduled.path import Valve
from ..tuning.advice import refusal_of
from ..tuning.design import Design, design_feedback
from ..tuning.gain_schedule import (
    GainSchedule,
    gain_schedule,
    heating,
    job_process,
    open_valve,
    other_valves,
)
from ..tuning.process import Process
from ..tuning.recorded_loop import LoopCheck
from ..tuning.refusal import Refusal, refuse
from ..tuning.rules import TuningChoices
from .controllers import ZoneControl
from .loop_check import check_newest_moves
from .recommendation import Neighbourhood, Recommendation, recommend


@dataclass(frozen=True, eq=False)
class TuningCase:
    """All that a zone is tuned from.

    Attributes:
        zone: The zone's name.
        control: Its model at any throughput, its valves and its present controller.
        current: The model that is in force, at the present throughput.
        line: The loops around it, and the past changeovers.
        recent: Its last days, for the check against the recorded loop.
    """

    zone: str
    control: ZoneControl
    current: Model
    line: Neighbourhood
    recent: Record | None

    def job(self, throughput: float | None) -> Model:
        """Return the model at a throughput, or else the one in force."""
        return self.control.model.at(throughput) if throughput else self.current


@dataclass(frozen=True, eq=False)
class ZoneSettings:
    """The outcome of the sequence, where it got as far as a design.

    Attributes:
        process: The actuator's path in the job that was asked for.
        design: The tuning rule's settings.
        made_for: The span of throughputs in which they hold, if that is more than the one job.
        schedule: The settings for each throughput in the history.
        recommendation: Whether to change to the design, if the present settings are known.
        check: The check against the recorded loop, if one could be made.
        refusal: Set if that check failed. The design must then not be advised.
    """

    process: Process
    design: Design
    made_for: tuple[float, float] | None
    schedule: GainSchedule | None
    recommendation: Recommendation | None
    check: LoopCheck | None
    refusal: Refusal | None


def zone_settings(
    case: TuningCase,
    actuator: str,
    sample_time_s: float,
    choices: TuningChoices,
    throughput: float | None = None,
) -> ZoneSettings | Refusal:
    """Run the sequence for the job at `throughput`, or else for all jobs in the history.

    `sample_time_s` is the controller's.
    """
    control, model, job = case.control, case.control.model, case.job(throughput)
    if refusal := refusal_of(job, actuator, sample_time_s):
        return refusal
    controlled = any(valve.tag == actuator for valve in control.valves)
    process = Process(job.paths_from(actuator), sample_time_s / 2)
    valves = control.valves if controlled else (Valve(actuator, 1 if process.gain > 0 else -1),)
    schedule = None
    if not choices.closed_loop_s:
        present = control.present.pid if controlled else None
        schedule = gain_schedule(model, valves, sample_time_s, choices, present)
    all_jobs = None if throughput else schedule
    if all_jobs or throughput:
        process = job_process(model, job, actuator, sample_time_s)
    others = other_valves(model, actuator, valves, job, sample_time_s) if throughput else None
    jobs = all_jobs.processes if all_jobs else [heating(process), *(others or ())]
    design = all_jobs.robust if all_jobs else design_feedback(jobs[0], choices, others)
    if design is None:
        return refuse(job, actuator, (Reason.WIDE_INTERVAL,))
    recommendation = None
    if controlled and case.zone in case.line.loops:
        pid, units = replace(design.pid, kp=abs(design.pid.kp)), control.present.units
        recommendation = recommend(
            case.line, case.zone, actuator, pid, jobs, choices.robustness, throughput, units
        )
    check = check_newest_moves(case.recent, case.current, actuator)
    refusal = refusal_after(check, case.current)
    made_for = all_jobs and all_jobs.span
    return ZoneSettings(process, design, made_for, schedule, recommendation, check, refusal)


def refusal_after(check: LoopCheck | None, model: Model) -> Refusal | None:
    """Return a refusal if a model failed the check against the recorded loop."""
    if check and not check.reproduced:
        return refuse(model, check.actuator, (Reason.LOOP_NOT_REPRODUCED,))
    return None


def routine_recommendation(case: TuningCase, sample_time_s: float) -> Recommendation | None:
    """Return what the sequence recommends with the default choices.

    It is None if the sequence refuses, or if the stated settings are not those seen in the data.
    """
    if case.control.present.differs:
        return None
    actuator = open_valve(case.current, case.control.valves).tag
    found = zone_settings(case, actuator, sample_time_s, TuningChoices())
    return None if isinstance(found, Refusal) or found.refusal else found.recommendation
