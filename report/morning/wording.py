"""Numbers, units and lists as they stand in the report's sentences and tables."""

import math
import re
from collections.abc import Mapping, Sequence

from ...catalog.plant import Plant

_UNITS = {"degc": "°C", "deg c": "°C", "degf": "°F", "deg f": "°F"}


def unit_of(plant: Plant, tag: str) -> str:
    """Return a tag's unit, or nothing if the plant file states none."""
    return plain_unit(plant.tags[tag].unit if tag in plant.tags else None)


def plain_unit(unit: str | None) -> str:
    """Return a unit as it is printed."""
    return _UNITS.get(unit.lower(), unit) if unit else ""


def gain_unit(plant: Plant, output: str, tag: str) -> str:
    """Return the unit of the gain from a tag to an output, or nothing if neither has one."""
    above, below = unit_of(plant, output), unit_of(plant, tag)
    if not (above and below):
        return f"{above or 'units'} per {below or 'unit'}" if above or below else ""
    return f"{above} per {below}" if "/" in above + below else f"{above}/{below}"


def kp_legend(actuator: str, output: str, units: Mapping[str, str]) -> str:
    """Return a sentence on the unit of a controller's `kp`, which is easily taken for % per %."""
    moved, held = (units.get(tag) or f"unit of {tag}" for tag in (actuator, output))
    return f"kp is in {moved} per {held}."


def times_unit(unit: str | None, time_unit: str) -> str:
    """Return the unit of an output's integral over time."""
    return f"{unit}·{time_unit}" if unit else f"output's unit × {time_unit}"


def number(value: float | None, unit: str = "") -> str:
    """Return three significant digits with a true minus sign, or a dash for no value."""
    if value is None or not math.isfinite(value):
        return "–"
    if not value:
        text = "0"
    elif 99.95 <= abs(value) < 1e6:
        text = f"{value:.0f}"
    else:
        text = f"{value:#.3g}"
    return text.replace("-", "−") + f" {unit}" * bool(unit)


def percent(share: float | None) -> str:
    """Return a share in whole per cent, never rounded to none or to all."""
    if share is None:
        return "–"
    text = "<1" if 0 < share < 0.01 else ">99" if 0.99 < share < 1 else str(round(share * 100))
    return f"{text.replace('-', '−')} %"


def unbroken(sentence: str) -> str:
    """Keep each number on one line with its unit."""
    return re.sub(r"(?<=\d) (?=%|(?:s|min|h|days)\b)", "\N{NO-BREAK SPACE}", sentence)


def listed(names: Sequence[str], most: int = 4) -> str:
    """Return "A", "A and B" or "A, B and C", counting those past `most`."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def reading(value: float | None, unit: str = "") -> str:
    """Return a temperature as a panel shows it: to a tenth, unless it is small or huge."""
    if value is None or not 10 <= abs(value) < 1e5:
        return number(value, unit)
    return f"{value:.1f}".replace("-", "−") + f" {unit}" * bool(unit)


def difference(value: float | None, unit: str = "") -> str:
    """Return a difference of temperatures to a tenth, with its sign."""
    if value is None:
        return "–"
    text = f"{value:+.1f}".replace("-", "−") if round(value, 1) else "0.0"
    return f"{text} {unit}".strip()
