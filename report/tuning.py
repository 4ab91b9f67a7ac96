"""Advice on a zone's controller, from its model and all that the plant file says."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ..catalog.plant import Plant
from ..catalog.zones import zone_inputs, zone_signals
from ..storage.grid import iso_time
from ..storage.results.timeline import ModelSpan
from ..storage.workspace import Workspace, as_workspace
from ..tasks.data.record import Role
from ..tasks.errors import ArgumentError, InputError
from ..tasks.models.controller import Pid
from ..tasks.models.model import Model, Reason
from ..tasks.tuning.actuator import find_actuator
from ..tasks.tuning.advice import Advice, advise, reasons_against
from ..tasks.tuning.recorded_loop import LoopCheck
from ..tasks.tuning.refusal import Refusal, refuse
from .loop_check import check_on_archive
from .notices import OUTDATED

_UNCHECKED = "The model could not be checked against the recorded loop"


@dataclass(frozen=True)
class Tuning:
    """Advice or a refusal, and where the model came from. `units` are those of the tags.

    `last_trusted` is, after a refusal, the time from which the zone last had a model to tune from.
    `loop` is the check of the model against the recorded loop, if one was made.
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

    def to_dict(self) -> dict[str, Any]:
        """Return the outcome as `tune --json` prints it."""
        if isinstance(self.outcome, Refusal):
            outcome = self.outcome.to_dict(self.units.get(self.output))
            outcome["last_trusted"] = self.last_trusted and iso_time(self.last_trusted)
        else:
            outcome = self.outcome.to_dict()
        return outcome | {
            "zone": self.zone,
            "config": self.config,
            "model_id": self.span and self.span.model_id,
            "valid_from": self.span and iso_time(self.span.valid_from),
            "simulated": self.simulated,
            "units": dict(self.units),
            "loop": self.loop and self.loop.to_dict(),
        }


def tune(
    workspace: Workspace | str | Path,
    zone: str,
    *,
    config: str = "default",
    at: datetime | None = None,
    actuator: str | None = None,
    sample_time_s: float | None = None,
    **choices: Any,
) -> Tuning:
    """Propose controller settings from a zone's model, or decline and say what test would give one.

    It also declines if the model, with the controller seen in the archive, does not reproduce the
    loop's newest set-point moves at the model's throughput.

    Args:
        workspace: A workspace with results, or its folder.
        zone: The zone's name.
        config: The configuration whose model to use.
        at: Use the model that was in force at this time, in UTC if it names no zone; by default
            the current one.
        actuator: The input that the controller moves, if the plant file does not say.
        sample_time_s: The controller's sample time in seconds; by default the plant's.
        **choices: `rule`, `robustness`, `derivative` and `closed_loop_s`, as in `advise`.

    Returns:
        A `Tuning`, whose `outcome` is an `Advice` or a `Refusal`.

    Example:
        >>> from forehearth.report import tune
        >>> advice = tune("forehearth-workspace", "Z1", robustness="smooth").outcome
        >>> advice.actuator, advice.proposed.margins.peak_sensitivity <= 1.4
        ('Z1_GAS', True)
    """
    opened = as_workspace(workspace)
    plant, timeline = opened.plant, opened.timeline(zone, config)
    span = timeline.model_at(at) if at else timeline.current
    if span:
        found = tune_model(span.model, sample_time_s, plant, zone, actuator=actuator, **choices)
    else:
        output, units = plant.zones[zone].output, _units(plant, zone)
        found = Tuning(refuse(None, actuator, ()), output, zone, plant.simulated, units)
    if isinstance(found.outcome, Refusal) and (name := found.outcome.actuator):
        earlier = (item for item in reversed(timeline.models()) if item.model.paths_from(name))
        trusted = (item.valid_from for item in earlier if not reasons_against(item.model, name))
        found = replace(found, last_trusted=next(trusted, None))
    elif span and isinstance(found.outcome, Advice):
        loop = check_on_archive(opened, zone, span.model, found.outcome.actuator, at)
        needs = "that takes recent, clear set-point moves under PID control, uncompressed"
        found = _with_check(found, span.model, loop, needs)
    advice = found.outcome
    if isinstance(advice, Advice) and not timeline.is_of(zone_signals(plant, zone)):
        found = replace(found, outcome=replace(advice, notes=(OUTDATED, *advice.notes)))
    return replace(found, config=config, span=span)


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
    if plant and not zone:
        zone = next((name for name, z in plant.zones.items() if z.output == model.output), None)
        if zone is None:
            raise InputError(f"No zone of the plant file has the model's output, {model.output!r}.")
    roles: Mapping[str, Role | None] = {}
    outputs, units, present, spans, note, throughput = [], {}, None, None, None, None
    if plant and zone:
        described = plant.zones[plant.select_zones([zone])[0]]
        if described.output != model.output:
            raise InputError(
                f"The model is of {model.output!r}, but zone {zone!r} has the output "
                f"{described.output!r}. Name the right zone, or run `forehearth run` again."
            )
        roles = {item.name: item.role for item in zone_inputs(plant, zone)}
        units, throughput = _units(plant, zone), described.throughput
        outputs = [other.output for other in plant.zones.values()]
        present = described.controller and Pid(**described.controller.model_dump())
        sample_time_s = plant.sample_time_s if sample_time_s is None else sample_time_s
    if sample_time_s is None:
        raise InputError("The model does not give its sample time. Add --dt SECONDS.")
    if actuator is None:
        actuator, note = find_actuator(model, roles, outputs)
    elif roles.get(actuator) == "throughput":
        problem = f"{actuator!r} is the zone's throughput. Name the input that its controller moves"
        raise ArgumentError(problem, "actuator")
    if plant and zone:
        tags = (plant.tags.get(tag) for tag in (model.output, actuator))
        widths = [tag.range[1] - tag.range[0] for tag in tags if tag and tag.range]
        spans = (widths[0], widths[1]) if len(widths) == 2 else None
    # A throughput may be typed in hours late, so nothing is fed forward from it.
    unfit = ("actuator", "throughput")
    measured = [name for name in model.input_names if roles.get(name) not in unfit]
    known = {"present": present, "measured": measured, "spans": spans}
    outcome = advise(model, actuator, sample_time_s, **known | choices)
    if isinstance(outcome, Advice):
        notes = filter(None, (note, _throughput_note(model, units.get(throughput or ""))))
        outcome = replace(outcome, notes=(*notes, *outcome.notes))
    return Tuning(outcome, model.output, zone, bool(plant and plant.simulated), units)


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
    return _with_check(found, model, loop, "its file holds no such check for this actuator")


def _with_check(found: Tuning, model: Model, loop: LoopCheck | None, why_none: str) -> Tuning:
    """Return advice with a note on the check, or a refusal if the check failed."""
    outcome = found.outcome
    if isinstance(outcome, Advice):
        if loop and not loop.reproduced:
            outcome = refuse(model, outcome.actuator, (Reason.LOOP_NOT_REPRODUCED,))
        else:
            note = loop.describe() if loop else f"{_UNCHECKED}: {why_none}."
            outcome = replace(outcome, notes=(note, *outcome.notes))
    return replace(found, outcome=outcome, loop=loop)


def _throughput_note(model: Model, unit: str | None) -> str | None:
    if model.throughput is None:
        return None
    throughput = f"{model.throughput:.4g} {unit or ''}".strip()
    return f"The model holds at a throughput of {throughput}, and the settings are made for that."


def _units(plant: Plant, zone: str) -> dict[str, str]:
    tags = (tag for tag in plant.zones[zone].used_tags if tag in plant.tags)
    return {tag: unit for tag in tags if (unit := plant.tags[tag].unit)}
