"""A line's glass: its spout, its thermocouple grid, and the temperatures across its zones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...catalog.lines import PlantLine
from ...catalog.plant import Plant, Zone
from ...storage.archive.view import Archive
from ...storage.assessment.recent import Values, read_past_damage
from ...storage.quality import usable
from ...tasks.line.spread import grid_spread
from .history import Period
from .thinning import Envelope
from .wording import unit_of

# A present value is the median over this time, which is short against a zone's response.
PRESENT_S = 300.0
# A grid's cell has its full colour this many settling bands from the mean, or else at the extreme.
_FULL_COLOUR_BANDS = 3
# The most points of a signal: a few to a pixel, with room to zoom in.
_MOST_POINTS = 12_000


@dataclass(frozen=True)
class GridCell:
    """A thermocouple's present value. `warmth` places it about the grid's mean, from -1 to 1."""

    tag: str
    value: float | None
    warmth: float


@dataclass(frozen=True)
class Glass:
    """A line's temperatures.

    Attributes:
        present: The present value of each of the line's tags, or None if it has no usable one.
        cells: The grid, in rows from the top.
        spread: The present spread, `vertical` and `lateral`, as far as the grid's shape has them.
        charts: What the page draws of the spout and the spread, as JSON values.
        across: For each zone, what it draws of each other thermocouple less the zone's output.
    """

    present: Mapping[str, float | None]
    cells: list[list[GridCell]]
    spread: Mapping[str, float | None]
    charts: dict[str, Any]
    across: Mapping[str, dict[str, Any]]


def other_thermocouples(zone: Zone) -> dict[str, str]:
    """Return the tags across a zone that are not its output, by their places."""
    places = zone.thermocouples.model_dump()
    return {place: tag for place, tag in places.items() if tag and tag != zone.output}


def glass_signal_count(plant: Plant, line: PlantLine) -> int:
    """Return how many signals `read_glass` adds to the page."""
    across = sum(len(other_thermocouples(plant.zones[name])) for name in line.zones)
    return bool(line.spout) + len(_directions(line)) + across


def read_glass(
    plant: Plant, archive: Archive, line: PlantLine, period: Period, damaged: list[str] | None
) -> Glass:
    """Read a line's glass over a period, a chunk at a time. Unusable samples count as missing.

    Given a list `damaged`, a damaged file is named there, and what it holds is missing too.
    """

    def envelope() -> Envelope:
        return Envelope(period.start, period.stop, min(period.points, _MOST_POINTS))

    def packed(envelopes: Mapping[str, Envelope]) -> dict[str, Any]:
        return {key: item.packed(plant.sample_time_s) for key, item in envelopes.items()}

    zones = {name: plant.zones[name] for name in line.zones}
    spout = line.spout and zones[line.spout].output
    grid = line.grid_tags
    others = {name: found for name, zone in zones.items() if (found := other_thermocouples(zone))}
    charted = {key: envelope() for key in [*["spout"] * bool(spout), *_directions(line)]}
    across = {name: {place: envelope() for place in places} for name, places in others.items()}
    tags = [spout, *grid, *(x for z in others for x in (zones[z].output, *others[z].values()))]
    for first, rows in _chunks(archive, tags, period.start, period.stop, damaged):
        signals = _spreads(line, rows) | ({"spout": rows[spout]} if spout else {})
        for key, values in signals.items():
            charted[key].add(first, values)
        for name, places in others.items():
            for place, tag in places.items():
                across[name][place].add(first, rows[tag] - rows[zones[name].output])
    tags += [line.throughput, *(x for z in zones.values() for x in (z.output, z.setpoint))]
    since = max(period.start, period.stop - max(1, round(PRESENT_S / plant.sample_time_s)))
    last = [rows for _, rows in _chunks(archive, tags, since, period.stop, damaged)]
    present = {tag: _median(np.hstack([rows[tag] for rows in last])) for tag in last[0]}
    spread = _spreads(line, {tag: np.array([present[tag]], np.float32) for tag in grid})
    units = {"spoutUnit": unit_of(plant, spout or ""), "gridUnit": grid_unit(plant, line)}
    return Glass(
        present,
        _cells(line, present, _FULL_COLOUR_BANDS * plant.settling_band),
        {key: _median(values) for key, values in spread.items()},
        {"signals": packed(charted), **units},
        {name: packed(envelopes) for name, envelopes in across.items()},
    )


def grid_unit(plant: Plant, line: PlantLine) -> str:
    """Return the unit that the plant file states for a line's grid, or else for its last zone."""
    tags = [*line.grid_tags, plant.zones[line.zones[-1]].output]
    return next(filter(None, (unit_of(plant, tag) for tag in tags)), "")


def _chunks(
    archive: Archive, tags: list[str | None], start: int, stop: int, damaged: list[str] | None
) -> Iterator[tuple[int, dict[str, Values]]]:
    named = list(dict.fromkeys(filter(None, tags)))
    for low, high in pairwise(archive.borders(start, stop) if named else ()):
        values, quality = read_past_damage(archive, named, low, high, damaged)
        values[~usable(quality)] = np.nan
        yield low, dict(zip(named, values, strict=True))


def _directions(line: PlantLine) -> list[str]:
    sizes = {"vertical": len(line.grid), "lateral": len(line.grid[0]) if line.grid else 0}
    return [direction for direction, size in sizes.items() if size > 1]


def _spreads(line: PlantLine, rows: Mapping[str, Values]) -> dict[str, Any]:
    if not line.grid:
        return {}
    vertical, lateral = grid_spread(np.array([[rows[tag] for tag in row] for row in line.grid]))
    return {key: {"vertical": vertical, "lateral": lateral}[key] for key in _directions(line)}


def _median(values: np.ndarray) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def _cells(
    line: PlantLine, present: Mapping[str, float | None], least_reach: float
) -> list[list[GridCell]]:
    known = {tag: x for tag in line.grid_tags if (x := present[tag]) is not None}
    mean = sum(known.values()) / max(1, len(known))
    reach = max([least_reach, *(abs(value - mean) for value in known.values())])
    return [
        [GridCell(tag, present[tag], (known.get(tag, mean) - mean) / reach) for tag in row]
        for row in line.grid
    ]
