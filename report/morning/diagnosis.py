"""What the local approach found changed in a zone, as the text of a table."""

from dataclasses import dataclass

from ...catalog.plant import Plant
from ...tasks.models.change import Aspect, Change, Diagnosis, Finding
from ..clock import PlantClock
from .wording import gain_unit, number

MOST_SHOWN = 4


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
    """A change, and when it first showed. One that is only suspected has no parameters yet."""

    when: str
    parameters: list[ParameterRow]


def change_rows(
    plant: Plant, output: str, diagnoses: list[Diagnosis], clock: PlantClock
) -> list[ChangeRow]:
    """Return the last confirmed changes, the newest first, led by an open suspicion."""
    # For some hours after a change the refractory is still settling, which raises suspicions too.
    settled = all(item.finding is not Finding.CHANGED for item in diagnoses[-3:])
    rows = []
    for item in diagnoses:
        confirmed = item.finding is Finding.CHANGED
        if item.since is not None and (confirmed or (settled and item is diagnoses[-1])):
            ends = (item.since, item.since + item.stop - item.start)
            changes = sorted(item.changes, key=lambda c: (c.input, list(Aspect).index(c.aspect)))
            parameters = [_parameter(plant, output, change) for change in changes if confirmed]
            rows.append(ChangeRow(" to ".join(map(clock.label, ends)), parameters))
    return rows[::-1][:MOST_SHOWN]


def _parameter(plant: Plant, output: str, change: Change) -> ParameterRow:
    before, after, is_gain = change.before, change.after, change.aspect is Aspect.GAIN
    unit = gain_unit(plant, output, change.input) if is_gain else "s"
    more = abs(after) > abs(before)
    if not is_gain:
        move = f"{number(abs(after - before), 's')} {'longer' if more else 'shorter'}"
    elif before * after > 0:
        move = f"{100 * abs(after / before - 1):.0f}\N{NO-BREAK SPACE}% "
        move += "stronger" if more else "weaker"
    else:
        move = "changed its sign"
    ends = number(before, unit), number(after, unit)
    return ParameterRow(change.input, change.aspect.label.capitalize(), *ends, move)
