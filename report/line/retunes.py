"""A line's retunes: those found in the history, and those that the plant file has as events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...catalog.lines import PlantLine
from ...catalog.plant import Plant
from ..clock import DAY_S, PlantClock
from ..morning.judgement import Judgement


@dataclass(frozen=True)
class ZoneRetune:
    """A retune at some time from `earliest_s` to `latest_s`, with its time and content in words."""

    zone: str
    earliest_s: float
    latest_s: float
    when: str
    what: str


def line_retunes(
    plant: Plant,
    line: PlantLine,
    judgements: Mapping[str, Judgement],
    clock: PlantClock,
    start: int,
    stop: int,
) -> list[ZoneRetune]:
    """Return a line's retunes between two grid indices, the oldest first."""
    found = []
    for event in plant.events:
        time_s = event.time_s(plant.timezone)
        index = round(time_s / plant.sample_time_s)
        if event.kind == "retuned" and event.zone in line.zones and start <= index < stop:
            found.append(ZoneRetune(event.zone, time_s, time_s, clock.label(index), event.text))
    return sorted(found, key=lambda item: item.latest_s)


def campaigns(retunes: Sequence[ZoneRetune]) -> list[list[ZoneRetune]]:
    """Return retunes in groups, each of those that followed one another within a day."""
    groups: list[list[ZoneRetune]] = []
    for item in retunes:
        if groups and item.earliest_s - groups[-1][-1].latest_s < DAY_S:
            groups[-1].append(item)
        else:
            groups.append([item])
    return groups
