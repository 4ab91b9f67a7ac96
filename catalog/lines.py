"""A plant's lines: those that its file declares, and those that follow from its other zones."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from .plant import Plant


@dataclass(frozen=True)
class PlantLine:
    """Zones through which the same glass flows.

    Attributes:
        name: Its name in `[lines]`, or else one that follows from its zones.
        zones: All of its sections in the order of the glass, the spout included.
        throughput: The tag of its pull.
        spout: The section whose output is the spout's temperature.
        grid: The tags of its thermocouple grid: the rows from the top, each from the left.
        declared: Whether it is in `[lines]`.
    """

    name: str
    zones: tuple[str, ...]
    throughput: str | None
    spout: str | None = None
    grid: tuple[tuple[str, ...], ...] = ()
    declared: bool = False

    @property
    def grid_tags(self) -> list[str]:
        """The grid's tags, row by row."""
        return [tag for row in self.grid for tag in row]


def lines_of(plant: Plant) -> list[PlantLine]:
    """Return the declared lines, and then one for each throughput of the remaining zones."""
    lines = []
    for name, table in plant.lines.items():
        spout = plant.spout_zone(name)
        zones = tuple(dict.fromkeys([*table.zones, *filter(None, [spout])]))
        grid = tuple(map(tuple, table.grid))
        lines.append(PlantLine(name, zones, plant.zones[zones[0]].throughput, spout, grid, True))
    remaining: dict[str | None, list[str]] = {}
    for name, zone in plant.zones.items():
        if not any(name in line.zones for line in lines):
            remaining.setdefault(zone.throughput, []).append(name)
    inferred = [
        PlantLine(_shared_prefix(zones), _upstream_first(plant, zones), throughput)
        for throughput, zones in remaining.items()
    ]
    if len(inferred) == 1 and not lines:
        return [replace(inferred[0], name=plant.name)]
    prefixes = [line.name for line in (*lines, *inferred)]
    for line in inferred:
        name = line.name if line.name and prefixes.count(line.name) == 1 else line.throughput
        name = name or "Other zones"
        while any(name == other.name for other in lines):
            name += f" ({line.zones[0]})"
        lines.append(replace(line, name=name))
    return lines


def line_of(plant: Plant, zone: str) -> PlantLine:
    """Return the line that a zone belongs to."""
    return next(line for line in lines_of(plant) if zone in line.zones)


def zone_lines(plant: Plant) -> dict[str, str]:
    """Return the name of each zone's line, line by line and in the order of the glass."""
    return {zone: line.name for line in lines_of(plant) for zone in line.zones}


def stages(plant: Plant, line: PlantLine) -> list[tuple[str, ...]]:
    """Return a line's sections along the glass. Zones that share a set point lie side by side."""
    found: dict[tuple[bool, str], list[str]] = {}
    for name in line.zones:
        setpoint = plant.zones[name].setpoint
        found.setdefault((setpoint is None, setpoint or name), []).append(name)
    return [tuple(zones) for zones in found.values()]


def interior_temperatures(plant: Plant, line: PlantLine) -> dict[str, tuple[str, ...]]:
    """Return the upstream inputs that are measured within a line, and are no zone's output.

    Each comes with the zones whose mean it follows, as a centre thermocouple follows the left and
    the right loop. It is one of their `thermocouples`, or else the only link to them of the zone
    that comes next. Every other upstream input that is no output is an inlet.
    """
    along, found = stages(plant, line), {}
    outputs = {plant.zones[name].output: name for name in line.zones}
    read = {tag for name in line.zones for tag in _upstream_tags(plant, name)}
    at_entry = {tag for name in along[0] for tag in _upstream_tags(plant, name)}
    for stage in along:
        across = (tag for name in stage for tag in plant.zones[name].thermocouples.tags)
        found |= {tag: stage for tag in across if tag in read and tag not in outputs}
    for before, stage in pairwise(along):
        # In an inferred line, a zone that nothing reads may end one of two parallel channels.
        unread = not any(plant.zones[name].output in read for name in before)
        if line.declared or (len(before) > 1 and unread):
            for name in stage:
                tags = _upstream_tags(plant, name)
                if len(tags) == 1 and tags[0] not in {*outputs, *found, *at_entry}:
                    found[tags[0]] = before
    return found


def upstream_zones(plant: Plant, line: PlantLine) -> dict[str, list[str]]:
    """Return, for each section of a line, those whose temperatures it reads."""
    owners = {plant.zones[name].output: (name,) for name in line.zones}
    return _links(plant, line.zones, {**interior_temperatures(plant, line), **owners})


def _links(
    plant: Plant, zones: Sequence[str], owners: Mapping[str, Sequence[str]]
) -> dict[str, list[str]]:
    return {
        name: [x for item in plant.zones[name].inputs for x in owners.get(item.tag, ())]
        for name in zones
    }


def _upstream_tags(plant: Plant, zone: str) -> list[str]:
    return [item.tag for item in plant.zones[zone].inputs if item.role == "upstream"]


def _upstream_first(plant: Plant, zones: Sequence[str]) -> tuple[str, ...]:
    """Return zones as they are listed, but each after those that it reads."""
    owners = {tag: (name,) for name in zones for tag in plant.zones[name].thermocouples.tags}
    links = _links(plant, zones, owners | {plant.zones[name].output: (name,) for name in zones})
    ordered: list[str] = []
    while left := [name for name in zones if name not in ordered]:
        ready = (name for name in left if {*links[name]} <= {*ordered, name})
        ordered.append(next(ready, left[0]))  # None is ready where the inputs form a circle.
    return tuple(ordered)


def _shared_prefix(zones: Sequence[str]) -> str:
    """Return the whole words with which all these names begin, as FH1 for FH1_REAR and FH1_MID."""
    prefixes = (zones[0][: word.end()] for word in re.finditer(r"[^\W_]+", zones[0]))
    shared = [x for x in prefixes if all(re.match(rf"{re.escape(x)}[\W_]", z) for z in zones)]
    return max(shared, key=len, default="")
