"""What the report says of each line as a whole: its changeovers, and its latest events."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ...storage.archive.chunks import damage_noted
from ...storage.line.changeovers import RECENT_COUNT, RECENT_S, read_changeovers
from ...storage.line.history import LineHistory
from ...tasks.assessment.state import REPORTED_DAYS, State
from ...tasks.line.changeovers import Changeover
from ..clock import PlantClock, duration
from ..throughput import recent_stop
from .diagnosis import departure
from .history import Period
from .judgement import Judgement
from .wording import listed, number, unit_of

# The table of changeovers has at most this many rows.
_MOST_ROWS = 60
# An event gives the size of the departure from the model for this many zones, and names the rest.
_MOST_DEPARTURES = 3


@dataclass(frozen=True)
class ChangeoverRow:
    """A changeover as the table shows it."""

    start: str
    before: str
    after: str
    settling: str
    error: str
    held_up_by: str


@dataclass(frozen=True)
class LineSection:
    """A line's changeovers, the newest first, and sentences on a recent one or a stop."""

    throughput: str
    zones: list[str]
    unit: str
    rows: list[ChangeoverRow]
    events: list[str]


def line_sections(
    lines: Mapping[str, LineHistory],
    period: Period,
    judgements: Mapping[str, Judgement],
    damaged: list[str] | None,
) -> Iterator[LineSection]:
    """Yield each line that names a throughput, with its recent changeovers or those of the period.

    Given a list `damaged`, a damaged chunk is named there, and what needs it is left out.
    """
    clock, step_s = period.clock, period.clock.grid.sample_time_s
    for line in dict.fromkeys(lines.values()):
        if not (tags := line.tags):
            continue
        plant, found = line.plant, []
        with damage_noted(damaged):
            found = line.changeovers
            if len(found) == RECENT_COUNT or (period.stop - period.start) * step_s > RECENT_S:
                span = period.start, period.stop
                shown = read_changeovers(plant, line.archive, tags, *span, _MOST_ROWS)
                found = max(found, shown, key=len)
        unit = unit_of(plant, tags.outputs[line.zones[0]])
        rows = [_row(item, clock, unit_of(plant, tags.throughput)) for item in reversed(found)]
        events = []
        if found and found[-1].start_s >= (period.stop - REPORTED_DAYS * period.day) * step_s:
            zones = {zone: judgements[zone] for zone in line.zones}
            band = f"{plant.settling_band:g} {unit}".strip()
            events.append(_event(found[-1], rows[0], tags.throughput, band, zones))
        events += recent_stop(plant, line.archive, tags.throughput, period.stop)
        yield LineSection(tags.throughput, line.zones, unit, rows, events)


def _row(item: Changeover, clock: PlantClock, unit: str) -> ChangeoverRow:
    went, settling = item.settling, "–"
    if went.time_s is not None:
        settling = duration(60 * round(went.time_s / 60))
    elif went.held_up_by:
        settling = "not settled" if went.finished else "not yet"
    return ChangeoverRow(
        ("" if item.throughput.recorded else "By ")
        + clock.label(round(item.start_s / clock.grid.sample_time_s)),
        number(item.throughput.before, unit),
        number(item.throughput.after, unit),
        settling,
        number(went.integrated_error and went.integrated_error / 3600),
        went.held_up_by or "–",
    )


def _event(
    item: Changeover, row: ChangeoverRow, tag: str, band: str, zones: Mapping[str, Judgement]
) -> str:
    went = item.settling
    if went.time_s is None and went.held_up_by and not went.finished:
        return f"A job change from {row.before} began on {row.start}, and has not yet settled."
    when = f"on {row.start}" if item.throughput.recorded else row.start.replace("By", "by", 1)
    sentences = [f"Job change {when}: {tag} went from {row.before} to {row.after}."]
    if went.time_s and went.held_up_by:
        sentences.append(
            f"All zones were within {band} after {row.settling}, {went.held_up_by} last."
        )
    elif went.held_up_by:
        sentences.append(f"{went.held_up_by} has not settled within {band}.")
    if changed := [(zone, judged.change) for zone, judged in zones.items() if judged.change]:
        sentences += (
            f"Compared with its model, the response of {zone} {departure(change)}."
            for zone, change in changed[:_MOST_DEPARTURES]
        )
        if others := [zone for zone, _ in changed[_MOST_DEPARTURES:]]:
            sentences.append(f"The dynamics of {listed(others)} changed too.")
    elif all(judged.state is State.FINE for judged in zones.values()):
        sentences.append("The models followed it.")
    return " ".join(sentences)
