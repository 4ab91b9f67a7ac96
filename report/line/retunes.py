"""A line's retunes: those found in the history, and those that the plant file has as events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...catalog.lines import PlantLine
from ...catalog.plant import Plant
from ..clock import DAY_S, PlantClock
from ..morning.judgement import Judgement

# A retune that is dated to within this time is given one time, and not two.
_ABOUT_S = 2 * 3600.0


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
    """Return a line's retunes between two grid indices, the oldest first.

    One that is both found and an event has the event's time.
    """
    step_s, retunes = plant.sample_time_s, []
    for zone in line.zones:
        events = (x for x in plant.events if x.kind == "retuned" and x.zone == zone)
        stated = {event.time_s(plant.timezone): event.text for event in events}
        for item in judgements[zone].retunes:
            before, after = map(plant.controller_units(zone).describe, (item.before, item.after))
            what, span = f"now {after}; before, {before}", (item.earliest_s, item.latest_s)
            near = (x for x in stated if span[0] - DAY_S < x < span[1] + DAY_S)
            if (time_s := min(near, key=lambda x: abs(x - item.time_s), default=None)) is not None:
                what, span = "; ".join(filter(None, [stated.pop(time_s), what])), (time_s, time_s)
            retunes.append(ZoneRetune(zone, *span, _when(clock, *span), what))
        retunes += (ZoneRetune(zone, x, x, _when(clock, x, x), text) for x, text in stated.items())
    shown = (item for item in retunes if start * step_s <= item.latest_s <= stop * step_s)
    return sorted(shown, key=lambda item: item.latest_s)


def _when(clock: PlantClock, earliest_s: float, latest_s: float) -> str:
    times_s = earliest_s, (earliest_s + latest_s) / 2, latest_s
    first, middle, last = (clock.label(round(x / clock.grid.sample_time_s)) for x in times_s)
    if latest_s - earliest_s > _ABOUT_S:
        return f"between {first} and {last}"
    return middle if first == last else f"about {middle}"


def campaigns(retunes: Sequence[ZoneRetune]) -> list[list[ZoneRetune]]:
    """Return retunes in groups, each of those that followed one another within a day."""
    groups: list[list[ZoneRetune]] = []
    for item in retunes:
        if groups and item.earliest_s - groups[-1][-1].latest_s < DAY_S:
            groups[-1].append(item)
        else:
            groups.append([item])
    return groups
