"""The moments that are marked in the charts, each with its text."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...catalog.lines import PlantLine
from ...catalog.plant import Plant
from ..line.retunes import line_retunes
from .changeovers import ChangeoverSection
from .history import Period
from .judgement import Judgement

# A chart has at most this many marks, which keeps it legible and the page small.
_MOST_MARKS = 40


@dataclass(frozen=True, order=True)
class Mark:
    """Something that happened at grid index `index`."""

    index: int
    label: str


@dataclass(frozen=True)
class ChartMarks:
    """A period's latest marks, the oldest first, and how many earlier ones are left out."""

    shown: list[Mark]
    left_out: int


def chart_marks(
    plant: Plant,
    line: PlantLine,
    judged: Mapping[str, Judgement],
    period: Period,
    zone: str | None = None,
) -> ChartMarks:
    """Return what concerns a zone of a line, or without a `zone`, any part of the line.

    That is its retunes and events, and the events of its tags, of its line and of the plant.
    """
    happened = list(_events(plant, line, zone))
    for item in line_retunes(plant, line, judged, period.clock, period.start, period.stop):
        if zone in (None, item.zone):
            kind = "retuned" if item.earliest_s == item.latest_s else f"retuned ({item.when})"
            label = _label(None if zone else item.zone, kind, item.what)
            happened.append(((item.earliest_s + item.latest_s) / 2, label))
    marks = {Mark(round(time_s / plant.sample_time_s), label) for time_s, label in happened}
    inside = sorted(mark for mark in marks if period.start <= mark.index <= period.stop)
    return ChartMarks(inside[-_MOST_MARKS:], max(0, len(inside) - _MOST_MARKS))


def job_starts(changeovers: ChangeoverSection | None, period: Period) -> list[dict[str, Any]]:
    """Return where each listed job begins in the charts, with its article or else its pull."""
    return [
        {"x": period.seconds(row.index), "label": row.to_article or row.after.strip("–")}
        for row in reversed(changeovers.rows if changeovers else [])
    ]


def _events(plant: Plant, line: PlantLine, zone: str | None) -> Iterator[tuple[float, str]]:
    zones = [zone] if zone else line.zones
    described = [plant.zones[name] for name in zones]
    tags = {tag for item in described for tag in (*item.used_tags, *item.thermocouples.tags)}
    tags |= set() if zone else set(line.grid_tags)
    for event in plant.events:
        if event.zone or event.tag:
            concerned = event.zone in zones or event.tag in tags
        else:
            concerned = event.line is None
        if (concerned or event.line == line.name) and event.kind != "retuned":
            subject = event.tag or (None if zone else event.zone)
            kind = "" if event.kind == "note" and event.text else event.kind
            yield event.time_s(plant.timezone), _label(subject, kind, event.text)


def _label(subject: str | None, kind: str, text: str) -> str:
    opening = f"{subject} {kind}".strip() if subject else kind[:1].upper() + kind[1:]
    return ": ".join(filter(None, [opening, text]))
