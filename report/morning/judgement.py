"""A zone's assessment in words: what was found and when, and what to do about it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ...storage.quality import Quality
from ...storage.workspace import Workspace
from ...tasks.assessment.data_faults import RecentData
from ...tasks.assessment.dynamics import DynamicsChange
from ...tasks.assessment.loop_faults import LoopFault, LoopFaultKind
from ...tasks.assessment.model_faults import ModelFault, ModelFaultKind
from ...tasks.assessment.retunes.retune import Retune
from ...tasks.assessment.state import REPORTED_DAYS, Action, Assessment, State
from ...tasks.display.numbers import significant
from ...tasks.models.model import Reason
from ...tasks.windows.outcome import Status
from ..clock import PlantClock, duration
from ..notices import OUTDATED
from .diagnosis import change_sentence
from .wording import kp_legend, listed, unit_of

_CAUSES = {
    Quality.NO_DATA: "without data",
    Quality.STATUS_WORD: "recorded as a status word instead of a number",
    Quality.BAD_QUALITY: "marked bad by the historian",
    Quality.OUT_OF_RANGE: "out of range",
    Quality.FROZEN: "stuck at one value",
    Quality.SPIKE: "spiking",
    Quality.AMBIGUOUS_TIME: "of uncertain time as the clocks went back",
    Quality.IMPLAUSIBLE: "implausible",
}
_WAITING = {
    Status.FIRST_FIT: "the first fit waits for the inputs to move",
    Status.SEEKING_OPERATING_POINT: "no steady stretch to start from has been found",
    Status.FIT_FAILED: "the last fit failed",
    Status.DIVERGED: "the last model's prediction diverged",
    Status.INACTIVE: "the zone has been stopped",
    Status.NO_DATA: "data is missing",
    Status.FROZEN_SENSOR: "a sensor is stuck",
}
_CHECKS = {
    Reason.NOT_ASSESSED: "The default configuration judges its models.",
    Reason.DISPUTED: "Use the default configuration's model.",
    Reason.DELAY_AT_BOUND: "Check the input's max_delay_s in the plant file.",
    Reason.WRONG_SIGN: "Check the input's sign in the plant file.",
    Reason.FROZEN_SENSOR: "Check the sensor.",
    Reason.ACTUATOR_AT_LIMIT: "Check the actuator's range.",
    Reason.POOR_VALIDATION: "Check whether an input is missing from the plant file.",
    Reason.UNMEASURED_LOAD: (
        "In the plant file, name a measured pull as the zone's throughput, and any damper or "
        "cooling air as an input. Without tags for them, trim the set point by a degree or two in "
        "each shift."
    ),
    Reason.COMPRESSED: (
        "Narrow the historian's deadband on the output and the actuator to about their noise, or "
        "export the raw values."
    ),
}


@dataclass(frozen=True)
class Judgement:
    """A zone's state, the sentence that gives what and when, and what to do about it.

    `notes` are further findings. `change` is set whenever the dynamics changed lately, even where
    bad data decides the state. `action` is the kind of the advice, which a fine zone may have too.
    `retunes` are the changes of its settings that the last 60 days show, the oldest first.
    """

    state: State
    sentence: str
    advice: str = ""
    notes: tuple[str, ...] = ()
    change: DynamicsChange | None = None
    action: Action = Action.NOTHING
    retunes: tuple[Retune, ...] = ()


# What the report shows for a zone whose assessment failed, so that it is not taken to be fine.
NOT_ASSESSED = Judgement(
    State.NO_MODEL,
    "The zone could not be assessed, so its model should not be relied on.",
    "See the run's failures, which forehearth status lists.",
    action=Action.CHECK,
)


def judgements(workspace: Workspace, assessments: Mapping[str, Assessment]) -> dict[str, Judgement]:
    """Return each zone's assessment in words, with the plant's time and units."""
    plant, clock, found = workspace.plant, _clock(workspace), {}
    for name, zone in plant.zones.items():
        if name in assessments:
            units = {tag: unit_of(plant, tag) for tag in zone.used_tags}
            found[name] = judgement(assessments[name], name, clock, units[zone.output], units)
    return found


def bad_data_warning(workspace: Workspace, data: RecentData, day: int) -> str:
    """Return the sentence and the advice of a zone whose data is bad. `day` is in samples."""
    return f"{_data_fault(data, day, _clock(workspace))} {_data_advice(data, day)}"


def _clock(workspace: Workspace) -> PlantClock:
    archive = workspace.archive
    return PlantClock.of(archive.grid, workspace.plant.timezone, (archive.span or (0, 0))[0])


def judgement(
    found: Assessment, zone: str, clock: PlantClock, unit: str, units: Mapping[str, str]
) -> Judgement:
    """Return the most pressing finding as the sentence, and the others as notes.

    `unit` is the output's, and `units` are those of the inputs.
    """
    said: list[tuple[str, str]] = []
    if found.state is State.BAD_DATA:
        said.append(
            (_data_fault(found.data, found.day, clock), _data_advice(found.data, found.day))
        )
    if found.loop_fault:
        said.append(_loop_fault(found.loop_fault, clock, unit))
    if found.change:
        said.append((change_sentence(found.change, clock), _improvement(found, zone, units)))
    if fault := found.model_fault:
        said.append((_model_fault(found, fault, clock), _model_advice(found, fault, unit)))
    (sentence, advice), *others = said or [(_fine(found, clock), _improvement(found, zone, units))]
    notes = (*(text for text, _ in others), *_remarks(found, clock, unit))
    return Judgement(
        found.state, sentence, advice, notes, found.change, found.action, found.retunes
    )


def _data_fault(data: RecentData, day: int, clock: PlantClock) -> str:
    faults = data.faults_to_report(day)
    worst = faults[0]
    near = (worst.stop - worst.start) / 10
    tags = [
        fault.tag
        for fault in faults
        if fault.cause == worst.cause
        and abs(fault.start - worst.start) + abs(fault.stop - worst.stop) <= near
    ]
    who, cause, many = listed(tags), _CAUSES[Quality(worst.cause)], len(tags) > 1
    began, length = clock.label(worst.start), clock.length(worst.stop - worst.start)
    if worst.stop == data.stop and 2 * (worst.stop - worst.start) >= worst.samples:
        when = f"for at least {length}" if worst.start == data.start else f"since {began}"
        return f"{who} {'have' if many else 'has'} been {cause} {when}."
    said = f"{who} {'were' if many else 'was'} {cause} for"
    if worst.stretches == 1:
        return f"{said} {length} from {began}."
    return (
        f"{said} {clock.length(worst.samples)} of the last {clock.length(data.stop - data.start)}, "
        f"in {worst.stretches} stretches, such as {length} from {began}."
    )


def _data_advice(data: RecentData, day: int) -> str:
    worst = data.faults_to_report(day)[0]
    if worst.cause == Quality.IMPLAUSIBLE:
        return f"Check the entry, the meter and the unit of {worst.tag}."
    return "Check the sensor and the historian's export."


def _loop_fault(fault: LoopFault, clock: PlantClock, unit: str) -> tuple[str, str]:
    """Return the sentence and the advice."""
    length, size = clock.length(fault.samples), significant(fault.size, unit=unit)
    error = f"with a mean control error of {size}"
    match fault.kind:
        case LoopFaultKind.MANUAL:
            advice = "Find out why, and put it back in automatic."
            return f"The loop has been in manual for the last {length}.", advice
        case LoopFaultKind.ACTUATOR_STILL:
            advice = "The loop seems to be in manual. Put it back in automatic."
            return f"{fault.tag} has not moved for the last {length}, {error}.", advice
        case LoopFaultKind.SATURATED:
            advice = "Check the valve and its supply, or choose a set point that it can hold."
            return f"{fault.tag} was at a limit for {length} in a day, {error}.", advice
        case LoopFaultKind.OSCILLATING:
            advice = (
                "Put it in manual for two periods. If the oscillation stops, retune the controller "
                "or repair the valve."
            )
            if fault.tag:
                advice = f"The oscillation arrives with {fault.tag}. Look there first."
            return f"The loop oscillates by ±{size}, with a period of {length}.", advice


def _model_fault(found: Assessment, fault: ModelFault, clock: PlantClock) -> str:
    since = "" if fault.since is None else clock.label(fault.since)
    match fault.kind:
        case ModelFaultKind.NOT_RUN:
            return "This configuration has not been run on the zone in this period."
        case ModelFaultKind.OUTDATED:
            return OUTDATED
        case ModelFaultKind.ABSENT:
            opening = f"There has been no model since {since}" if since else "There is no model yet"
            return f"{opening}: {_WAITING[fault.status]}." if fault.status else f"{opening}."
        case ModelFaultKind.NOT_PREDICTING:
            return (
                f"Since {since} or earlier, the model's error has been {fault.error_growth:.0f} "
                "times its usual size, and worse than holding the last value."
            )
        case ModelFaultKind.UNTRUSTED:
            assert found.model and fault.reason
            why = fault.reason.explanation
            if fault.reason is Reason.TOO_LITTLE_EXCITATION:
                why = f"{listed(fault.inputs)} moved too little for the effect to be identified"
            elif len(fault.inputs) < len(found.model.input_names):
                why = f"for {listed(fault.inputs)}, {why}"
            if fault.was_trusted:
                return f"No model has been trusted since {since}: {why}."
            return f"The latest model, from {since}, is not trusted: {why}."


def _model_advice(found: Assessment, fault: ModelFault, unit: str) -> str:
    if fault.kind is ModelFaultKind.NOT_RUN:
        return "Run it with forehearth run."
    if fault.kind is ModelFaultKind.NOT_PREDICTING:
        return "Look for a disturbance or a sensor fault."
    if not (move := fault.move):
        return _CHECKS.get(fault.reason, "") if fault.reason else ""
    if found.model and found.model.paths_from(tag := fault.inputs[0])[0].hold != "zoh":
        size = f"{move.size:g} {unit}".strip()
        return (
            f"It takes a move of {tag} that shifts this zone by about {size}, held for "
            f"{duration(move.hold_s or 0.0)}. If that is another zone's signal, move that zone's "
            "set point."
        )
    return move.describe(unit)


def _fine(found: Assessment, clock: PlantClock) -> str:
    paths, reported = found.model.paths if found.model else (), round(REPORTED_DAYS * found.day)
    if steady := [path.input for path in paths if path.reasons and not path.minor]:
        has, its = ("have", "their") if len(steady) > 1 else ("has", "its")
        return f"{listed(steady)} {has} varied too little to identify {its} effect."
    if not found.found_unchanged or found.trusted_since is None:
        return "The model is trusted."
    if found.trusted_since > found.data.stop - reported:
        return f"Trusted since {clock.label(found.trusted_since)}, with no change found."
    return f"The model is trusted, with no change in the last {clock.length(reported)}."


def _improvement(found: Assessment, zone: str, units: Mapping[str, str]) -> str:
    """Return the advice for a zone whose loop works, and whose dynamics may have changed."""
    if found.action is Action.VALVE and (path := found.backlash):
        size = significant(path.backlash or 0.0, unit=units.get(path.input, ""))
        lost = f"{path.input} has a backlash of about {size}, in which small moves are lost."
        return f"{lost} Check the valve and its linkage."
    if found.action is Action.RETUNE and (advised := found.recommendation):
        said = f"Set {advised.settings}. {advised.finding}"
        if advised.units.in_percent or not found.model:
            return said
        return f"{said} {kp_legend(advised.directions[0][0], found.model.output, units)}"
    if found.controller and found.controller.differs:
        return found.controller.remark(zone) or ""
    if found.change and found.recommendation:
        return "The present settings still suit it. Look for the cause, such as a burner."
    if found.change:
        return "Check whether the controller's settings still suit it: see forehearth tune."
    return ""


def _remarks(found: Assessment, clock: PlantClock, unit: str) -> Iterator[str]:
    data, model = found.data, found.model
    if data.stopped_since == data.start:
        yield f"The zone has been stopped for at least {clock.length(data.stop - data.start)}."
    elif data.stopped_since is not None:
        yield f"The zone has been stopped since {clock.label(data.stopped_since)}."
    if found.state is not State.BAD_DATA and data.faults_to_report(found.day):
        yield _data_fault(found.data, found.day, clock)
    if found.results_stop is not None and found.results_stop < data.stop:
        yield f"Its results end early, at {clock.label(found.results_stop)}."
    if found.suspected_since is not None:
        since = clock.label(found.suspected_since)
        yield f"A change is suspected since {since}, but it may be a disturbance."
    if model and model.compression is not None:
        deadband = f"a deadband of about {significant(model.compression, unit=unit)}"
        yield f"The historian seems to compress {model.output}, with {deadband}."
    if model and model.reasons:
        paths = {name: model.paths_from(name) for name in model.input_names}
        if trusted := [name for name in paths if not any(path.reasons for path in paths[name])]:
            yield f"Its response to {listed(trusted)} is trusted."
    elif model and (idle := [p.input for p in model.paths if p.minor and p.hold == "zoh"]):
        # A trusted model would otherwise promise that `tune` advises on each actuator.
        yield f"Its response to {listed(idle)} is not trusted, but is minor at present."
