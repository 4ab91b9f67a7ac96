"""The estimator's diagnoses of a zone, as the report's sentences and its table of changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from ...catalog.plant import Plant
from ...tasks.models.change import Aspect, Change, Diagnosis, Finding
from ...tasks.windows.outcome import ModelChange
from ..clock import PlantClock
from .wording import gain_unit, listed, number, percent

MOST_SHOWN = 4


@dataclass(frozen=True)
class DynamicsChange:
    """A confirmed change, which first showed at grid index `index`.

    `figures` are those that moved. `input` is the one to name first: an actuator, if its path
    changed. `before` is the model in force at `index`, and `after` that at the confirmation.
    """

    index: int
    input: str | None
    before: ModelChange | None
    after: ModelChange | None
    figures: tuple[Change, ...]


@dataclass(frozen=True)
class ParameterRow:
    """One changed parameter. `move` is its change in words."""

    input: str
    aspect: str
    before: str
    after: str
    move: str


@dataclass(frozen=True)
class ChangeRow:
    """A change, when it first showed, and when it was confirmed."""

    since: str
    confirmed: str
    parameters: list[ParameterRow]


def latest_change(
    diagnoses: Sequence[Diagnosis], models: Sequence[ModelChange]
) -> DynamicsChange | None:
    """Return the last change that the diagnoses confirm, if any."""
    found = next((item for item in reversed(diagnoses) if item.finding is Finding.CHANGED), None)
    if found is None:
        return None
    before, after = (
        next((item for item in reversed(models) if item.model and item.index <= index), None)
        for index in (_since(found), found.stop)
    )
    figures, paths = _ordered(found.changes), after.model.paths if after and after.model else ()
    # What a controller moves comes first, since its settings depend on that.
    held = {path.input for path in paths if path.hold == "zoh"}
    name = min((item.input for item in figures), key=lambda name: name not in held, default=None)
    return DynamicsChange(_since(found), name, before, after, figures)


def change_sentence(change: DynamicsChange, clock: PlantClock) -> str:
    """Return what changed and when, with the figures of one input."""
    opening = f"Since {clock.label(change.index)}, the response"
    if change.input is None:
        return f"{opening} is different, though no single figure stands out."
    parts = [_clause(item) for item in change.figures if item.input == change.input]
    sentence = f"{opening} to {change.input} {listed(parts)}."
    others = list(dict.fromkeys(c.input for c in change.figures if c.input != change.input))
    return f"{sentence} That to {listed(others)} changed too." if others else sentence


def suspected_since(diagnoses: Sequence[Diagnosis]) -> int | None:
    """Return the grid index from which a change is suspected, if that suspicion is still open."""
    still_open = takewhile(lambda item: item.finding is Finding.SUSPECTED, reversed(diagnoses))
    return min(map(_since, still_open), default=None)


def change_rows(
    plant: Plant, output: str, diagnoses: Sequence[Diagnosis], clock: PlantClock
) -> list[ChangeRow]:
    """Return the last confirmed changes, the newest first."""
    confirmed = [item for item in diagnoses if item.finding is Finding.CHANGED]
    return [
        ChangeRow(
            clock.label(_since(item)),
            clock.label(item.stop),
            [_parameter(plant, output, change) for change in _ordered(item.changes)],
        )
        for item in reversed(confirmed[-MOST_SHOWN:])
    ]


def _since(diagnosis: Diagnosis) -> int:
    return diagnosis.start if diagnosis.since is None else diagnosis.since


def _ordered(changes: Sequence[Change]) -> tuple[Change, ...]:
    return tuple(sorted(changes, key=lambda item: (item.input, list(Aspect).index(item.aspect))))


def _clause(change: Change) -> str:
    if change.aspect is Aspect.GAIN:
        return f"{'is' if change.before * change.after > 0 else 'has'} {_move(change)}"
    after, before = number(change.after, "s"), number(change.before, "s")
    return f"has a {change.aspect.label} of {after} instead of {before}"


def _move(change: Change) -> str:
    before, after = change.before, change.after
    more = abs(after) > abs(before)
    if change.aspect is not Aspect.GAIN:
        return f"{number(abs(after - before), 's')} {'longer' if more else 'shorter'}"
    if before * after > 0:
        return f"{percent(abs(after / before - 1))} {'stronger' if more else 'weaker'}"
    if before and after:
        return "changed its sign"
    return "appeared" if after else "vanished"


def _parameter(plant: Plant, output: str, change: Change) -> ParameterRow:
    unit = gain_unit(plant, output, change.input) if change.aspect is Aspect.GAIN else "s"
    ends = number(change.before, unit), number(change.after, unit)
    return ParameterRow(change.input, change.aspect.label.capitalize(), *ends, _move(change))
