"""Advice on a zone's controller, from its model and all that the plant file says."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ..catalog.description.config import PLANT_CONFIG
from ..catalog.plant import Plant
from ..catalog.zones import zone_signals
from ..storage.assessment.zones import Assessor
from ..storage.grid import iso_time
from ..storage.line.history import LineHistory
from ..storage.line.loop_records import recent_record
from ..storage.results.timeline import ModelSpan, ZoneTimeline
from ..storage.workspace import Workspace, as_workspace
from ..tasks.assessment.controllers import PresentController
from ..tasks.assessment.loop_check import check_newest_moves
from ..tasks.assessment.recommendation import Recommendation
from ..tasks.assessment.settings import TuningCase, refusal_after, zone_settings
from ..tasks.assessment.trust import extrapolation_note
from ..tasks.errors import ArgumentError, InputError
from ..tasks.models.controller import IDEAL_UNITS, ControllerUnits
from ..tasks.models.model import Model
from ..tasks.tuning.advice import Advice, advice_on, advise, reasons_against
from ..tasks.tuning.gain_schedule import GainSchedule, open_valve
from ..tasks.tuning.recorded_loop import LoopCheck
from ..tasks.tuning.refusal import Refusal, refuse
from ..tasks.tuning.rules import Rule, TuningChoices
from .loop_facts import LoopFacts, loop_facts, zone_units
from .morning.judgement import bad_data_warning
from .notices import OUTDATED

_UNCHECKED = "The model could not be checked against the recorded loop"
_NO_MOVES = "that takes recent, clear set-point moves under PID control, uncompressed"


@dataclass(frozen=True)
class Tuning:
    """Advice or a refusal, and where the model came from. `units` are those of the tags.

    `last_trusted` is, after a refusal, the time from which the zone last had a model to tune from.
    `loop` is the check of the model against the recorded loop, if one was made. `throughput` is the
    one that was asked for. `schedule` needs a history of several jobs, and `recommendation` needs
    the present settings, which `present` has as stated and as seen. `warnings` are what to check
    before acting on the outcome: bad data, and stated settings that the history contradicts.
    `controller_units` are the form and units in which the plant file states the settings.
    """

    outcome: Advice | Refusal
    output: str
    zone: str | None = None
    simulated: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    config: str | None = None
    span: ModelSpan | None = None
    last_trusted: datetime | None = None
    loop: LoopCheck | None = None
    throughput: float | None = None
    schedule: GainSchedule | None = None
    recommendation: Recommendation | None = None
    present: PresentController | None = None
    warnings: tuple[str, ...] = ()
    controller_units: ControllerUnits = IDEAL_UNITS

    def to_dict(self) -> dict[str, Any]:
        """Return the outcome as `tune --json` prints it."""
        table = self.controller_units.table
        if isinstance(self.outcome, Refusal):
            outcome = self.outcome.to_dict(self.units.get(self.output)) | {"settings": None}
            outcome["last_trusted"] = self.last_trusted and iso_time(self.last_trusted)
        else:
            outcome = self.outcome.to_dict() | {"settings": table(self.outcome.proposed.pid)}
            for key in ("present", "set_aside"):
                if loop := getattr(self.outcome, key):
                    outcome[key]["settings"] = table(loop.pid)
        judged, schedule = self.recommendation, self.schedule
        rows = schedule and [
            row.to_dict() | {"settings": row.pid and table(row.pid)} for row in schedule.rows
        ]
        return outcome | {
            "zone": self.zone,
            "config": self.config,
            "model_id": self.span and self.span.model_id,
            "valid_from": self.span and iso_time(self.span.valid_from),
            "simulated": self.simulated,
            "units": dict(self.units),
            "loop": self.loop and self.loop.to_dict(),
            "throughput": self.throughput,
            "keep": judged and judged.keep,
            "why": judged and judged.reason,
            "error_ratio": judged and judged.error_ratio,
            "gain_schedule": rows,
            "robust": schedule
            and schedule.robust_to_dict() | {"settings": table(schedule.one_setting)},
            "controller": self.present and self.present.to_dict(),
            "warnings": list(self.warnings),
        }


def tune(
    workspace: Workspace | str | Path,
    zone: str,
    *,
    config: str = PLANT_CONFIG,
    at: datetime | None = None,
    actuator: str | None = None,
    sample_time_s: float | None = None,
    throughput: float | None = None,
    **choices: Any,
) -> Tuning:
    """Propose controller settings from a zone's model, or decline and say what test would give one.

    The settings hold over all the throughputs in the history, or are made for the one given. They
    are tried on the chain of zones, and unless they are clearly better than the present settings,
    the advice is to keep those. It also declines if the model, with the controller seen in the
    archive, does not reproduce the loop's newest set-point moves at the model's throughput.

    Args:
        workspace: A workspace with results, or its folder.
        zone: The zone's name.
        config: The configuration whose model to use; by default the plant's.
        at: Use the model that was in force at this time, in UTC if it names no zone; by default
            the current one.
        actuator: The input that the controller moves, if the plant file does not say.
        sample_time_s: The controller's sample time in seconds; by default the plant's.
        throughput: The throughput of a job to advise for, in the unit of its tag.
        **choices: `rule`, `robustness`, `derivative` and `closed_loop_s`, as in `advise`.

    Returns:
        A `Tuning`, whose `outcome` is an `Advice` or a `Refusal`.

    Example:
        >>> from forehearth.report import tune
        >>> advice = tune("forehearth-workspace", "Z1", robustness="smooth").outcome
        >>> by_rule = advice.set_aside or advice.proposed  # The present settings may be kept.
        >>> advice.actuator, by_rule.margins.peak_sensitivity <= 1.4
        ('Z1_GAS', True)
    """
    opened = as_workspace(workspace)
    plant = opened.plant
    plant.select_zones([zone])
    config = opened.config_name(config)
    timelines = opened.timelines(config)
    timeline = timelines.get(zone) or opened.timeline(zone, config)  # The latter raises the error.
    span = timeline.model_at(at) if at else timeline.current
    line = LineHistory(opened, config, timelines, zone)
    if throughput is not None:
        _check_throughput(line, zone, throughput, at, config)
    if span and not at and (case := line.tuning_case(zone)):
        found = _tune_on_line(plant, case, throughput, actuator, sample_time_s, choices)
    elif span and throughput is None:
        found = tune_model(span.model, sample_time_s, plant, zone, actuator=actuator, **choices)
        if isinstance(found.outcome, Advice):
            stop = at and line.archive.grid.index(at)
            recent = recent_record(line.archive, zone_signals(plant, zone), stop)
            check = check_newest_moves(recent, span.model, found.outcome.actuator)
            found = _with_check(found, check, refusal_after(check, span.model), _NO_MOVES)
    elif span:
        raise InputError(f"Zone {zone!r} has no model across jobs. {OUTDATED}")
    else:
        output, units = plant.zones[zone].output, zone_units(plant, zone)
        found = Tuning(refuse(None, actuator, ()), output, zone, plant.simulated, units)
    untrusted = isinstance(found.outcome, Refusal) and not (found.loop or throughput)
    if untrusted and (name := found.outcome.actuator):
        earlier = (item for item in reversed(timeline.models()) if item.model.paths_from(name))
        trusted = (item.valid_from for item in earlier if not reasons_against(item.model, name))
        found = replace(found, last_trusted=next(trusted, None))
    advice = found.outcome
    if isinstance(advice, Advice) and not timeline.is_of(zone_signals(plant, zone)):
        found = replace(found, outcome=replace(advice, notes=(OUTDATED, *advice.notes)))
    warnings = () if at else tuple(_warnings(opened, config, timelines, zone, found.present))
    return replace(found, config=config, span=span, throughput=throughput, warnings=warnings)


def _warnings(
    workspace: Workspace,
    config: str,
    timelines: Mapping[str, ZoneTimeline],
    zone: str,
    present: PresentController | None,
) -> Iterator[str]:
    """Yield what the report asks to check before it advises any settings."""
    assessor = Assessor(workspace, config, timelines)
    if (data := assessor.recent_data(zone)).is_bad(assessor.day):
        yield bad_data_warning(workspace, data, assessor.day)
    if present and present.differs and (remark := present.remark(zone)):
        yield remark


def _check_throughput(
    line: LineHistory, zone: str, throughput: float, at: datetime | None, config: str
) -> None:
    if not 0 < throughput < math.inf:
        raise ArgumentError(f"Give a number above 0, not {throughput:g}", "throughput")
    if at:
        raise ArgumentError("Name a past time or a coming job, not both", "at", "throughput")
    line.check_follows_throughput(zone, config)


def _tune_on_line(
    plant: Plant,
    case: TuningCase,
    throughput: float | None,
    actuator: str | None,
    sample_time_s: float | None,
    choices: dict[str, Any],
) -> Tuning:
    """Advise from a zone's model across jobs, beside the present controller and the other zones."""
    zone, control, job = case.zone, case.control, case.job(throughput)
    if control.valves and sum(item.role == "actuator" for item in control.model.inputs) > 1:
        actuator = actuator or open_valve(job, control.valves).tag
    facts = loop_facts(job, sample_time_s, plant, zone, actuator)
    if facts.actuator in (valve.tag for valve in control.valves):
        facts = replace(facts, present=control.present.pid)
    spans = choices.pop("spans", facts.spans)
    facts = replace(facts, **{key: choices.pop(key) for key in vars(facts).keys() & choices})
    chosen = TuningChoices(**choices)
    found = zone_settings(case, facts.actuator, facts.sample_time_s, chosen, throughput)
    if isinstance(found, Refusal):
        return replace(_tuning(found, job, facts, plant), present=control.present)
    # Whoever names lambda tuning or a closed-loop time asks for those very settings.
    free = chosen.rule is Rule.SIMC and not chosen.closed_loop_s
    keep = free and bool(found.recommendation and found.recommendation.keep)
    known = facts.present, facts.measured, spans
    advice = advice_on(job, found.process, found.design, chosen, *known, keep=keep)
    notes = [extrapolation_note([control.model], throughput) if throughput else None]
    notes += [control.present.remark(zone), _validity(job, facts, found.made_for)]
    tuning = replace(
        _tuning(advice, job, facts, plant, *notes),
        schedule=found.schedule,
        recommendation=found.recommendation,
        present=control.present,
    )
    return _with_check(tuning, found.check, found.refusal, _NO_MOVES)


def tune_model(
    model: Model,
    sample_time_s: float | None,
    plant: Plant | None = None,
    zone: str | None = None,
    *,
    actuator: str | None = None,
    **choices: Any,
) -> Tuning:
    """Advise from any model. A plant's zone adds roles, units, ranges and the present settings.

    Without `zone`, it is the plant's zone that has the model's output.
    """
    facts = loop_facts(model, sample_time_s, plant, zone, actuator)
    known = {"present": facts.present, "measured": facts.measured, "spans": facts.spans}
    outcome = advise(model, facts.actuator, facts.sample_time_s, **known | choices)
    return _tuning(outcome, model, facts, plant, _validity(model, facts, None))


def _tuning(
    outcome: Advice | Refusal,
    model: Model,
    facts: LoopFacts,
    plant: Plant | None,
    *notes: str | None,
) -> Tuning:
    if isinstance(outcome, Advice):
        first = filter(None, (facts.actuator_note, *notes))
        outcome = replace(outcome, notes=(*first, *outcome.notes))
    known = model.output, facts.zone, bool(plant and plant.simulated), facts.units
    return Tuning(outcome, *known, controller_units=facts.controller_units)


def with_stored_check(
    found: Tuning, model: Model, stored: LoopCheck | None, sample_time_s: float | None
) -> Tuning:
    """Add the loop check from a model's file, whose data had the step `sample_time_s`.

    The model may have been edited since, so the controller that was seen must still hold it.
    """
    outcome = found.outcome
    loop = stored if stored and stored.actuator == outcome.actuator else None
    if loop and isinstance(outcome, Advice):
        loop = loop.for_model(model, sample_time_s or outcome.sample_time_s)
    why_none = "its file holds no such check for this actuator"
    return _with_check(found, loop, refusal_after(loop, model), why_none)


def _with_check(
    found: Tuning, loop: LoopCheck | None, refusal: Refusal | None, why_none: str
) -> Tuning:
    """Return advice with a note on the check, or the `refusal` if the check failed."""
    outcome = found.outcome
    if isinstance(outcome, Advice):
        note = loop.describe(found.controller_units) if loop else f"{_UNCHECKED}: {why_none}."
        outcome = refusal or replace(outcome, notes=(note, *outcome.notes))
    return replace(found, outcome=outcome, loop=loop)


def _validity(model: Model, facts: LoopFacts, span: tuple[float, float] | None) -> str | None:
    """Return a sentence on the model's throughput, and the `span` that the settings hold in."""
    if model.throughput is None:
        return None
    holds = f"The model holds at a throughput of {model.throughput:.4g} {facts.throughput_unit}"
    made_for = f"{span[0]:g} to {span[1]:g}, as in the history" if span else "that"
    return f"{holds.strip()}, and the settings are made for {made_for}."
