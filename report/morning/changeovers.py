"""What the report says of a line's changeovers: the latest ones, and what they cost."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

from ...storage.archive.chunks import damage_noted
from ...storage.line.changeovers import RECENT_COUNT, RECENT_S, has_jobs
from ...storage.line.history import LineHistory
from ...tasks.assessment.state import REPORTED_DAYS, State
from ...tasks.line.changeovers import Changeover
from ...tasks.line.past.costs import Cost, compare_like, total_cost
from ..clock import PlantClock, duration
from ..line.changeovers import costed_changeovers, scheduled_pull
from ..line.retunes import ZoneRetune, campaigns, line_retunes
from ..throughput import recent_stop
from .diagnosis import departure
from .history import Period
from .judgement import Judgement
from .wording import listed, number, unit_of

# The table of changeovers has at most this many rows.
_MOST_ROWS = 60
# An event gives the size of the departure from the model for this many zones, and names the rest.
_MOST_DEPARTURES = 3
# A pull that is off the schedule's by this share is named. A slower machine seldom explains more.
_OFF_SCHEDULE_SHARE = 0.2

Costed = Sequence[tuple[Changeover, Cost | None]]


@dataclass(frozen=True)
class ChangeoverRow:
    """A changeover as the table shows it. It began at grid index `index`."""

    index: int
    start: str
    articles: str
    to_article: str | None
    before: str
    after: str
    settling: str
    spout: str
    tonnes: str
    error: str
    held_up_by: str


@dataclass(frozen=True)
class MonthRow:
    """A month's changeovers. The sums leave out the `unmeasured` ones."""

    month: str
    count: int
    unmeasured: int
    minutes: str
    tonnes: str


@dataclass(frozen=True)
class RetuneRow:
    """Zones that were retuned together, and the mean cost of like changeovers before and after.

    `counts` is empty if there are no like ones.
    """

    retunes: Sequence[ZoneRetune]
    counts: str = ""
    minutes: str = ""
    tonnes: str = ""


@dataclass(frozen=True)
class ChangeoverSection:
    """A line's tables, each with the newest row first, and sentences on a recent change or stop."""

    throughput: str | None
    unit: str
    has_spout: bool
    rows: list[ChangeoverRow]
    months: list[MonthRow]
    retunes: list[RetuneRow]
    events: list[str]


def line_changeovers(
    history: LineHistory,
    period: Period,
    judgements: Mapping[str, Judgement],
    damaged: list[str] | None,
) -> ChangeoverSection | None:
    """Return a line's changeovers of the last 60 days, or of the period if that is longer.

    It is None for a group of loops that has no jobs. Given a list `damaged`, a damaged chunk is
    named there, and what needs it is left out.
    """
    plant, archive, line, clock = history.plant, history.archive, history.line, period.clock
    if not has_jobs(archive, line):
        return None
    step_s, found = plant.sample_time_s, []
    start = max(
        min(period.start, period.stop - round(RECENT_S / step_s)), (archive.span or (0,))[0]
    )
    with damage_noted(damaged):
        found = costed_changeovers(plant, archive, line, start, period.stop)
    shown = max(RECENT_COUNT, sum(item.start_s >= period.start * step_s for item, _ in found))
    pull_unit = unit_of(plant, line.throughput or "")
    rows = [_row(*item, clock, pull_unit) for item in found[::-1][: min(shown, _MOST_ROWS)]]
    unit, events = unit_of(plant, history.tags.outputs[line.zones[0]]), []
    if rows and rows[0].index >= period.stop - REPORTED_DAYS * period.day:
        zones = {zone: judgements[zone] for zone in line.zones}
        band = f"{plant.settling_band:g} {unit}".strip()
        events.append(_event(found[-1][0], rows[0], line.throughput, band, zones))
    stated = scheduled_pull(archive, line, found[-1][0]) if found else None
    if stated and abs(found[-1][0].throughput.after / stated - 1) > _OFF_SCHEDULE_SHARE:
        events.append(
            f"{line.throughput} reads {rows[0].after} in this job, where the schedule has "
            f"{number(stated, pull_unit)}. Check both, and their units."
        )
    if line.throughput:
        events += recent_stop(plant, archive, line.throughput, period.stop)
    retunes = line_retunes(plant, line, judgements, clock, start, period.stop)
    return ChangeoverSection(
        line.throughput,
        unit,
        bool(line.spout),
        rows,
        [] if clock.elapsed else [*_months(found, start * step_s, plant.timezone)][::-1],
        [*_retune_rows(campaigns(retunes), found)][::-1],
        events,
    )


def _row(item: Changeover, cost: Cost | None, clock: PlantClock, unit: str) -> ChangeoverRow:
    went, index = item.settling, round(item.start_s / clock.grid.sample_time_s)

    def minutes(time_s: float | None) -> str:
        if time_s is not None:
            return duration(60 * round(time_s / 60)) if time_s >= 30 else "at once"
        if not item.throughput.recorded:
            return "–"
        return "not yet" if not went.finished else "not settled" if went.held_up_by else "–"

    articles = dict.fromkeys(x or "?" for x in (item.from_article, item.to_article))
    return ChangeoverRow(
        index,
        ("" if item.throughput.recorded else "By ") + clock.label(index),
        " to ".join(articles) if item.to_article else "",
        item.to_article,
        number(item.throughput.before, unit),
        number(item.throughput.after, unit),
        minutes(went.time_s),
        minutes(went.spout_s),
        _tonnes(cost),
        number(went.integrated_error and went.integrated_error / 3600),
        went.held_up_by or "–",
    )


def _tonnes(cost: Cost | None) -> str:
    return "–" if cost is None or cost.tonnes is None else f"{cost.tonnes:.1f}"


def _months(found: Costed, start_s: float, timezone: str) -> Iterator[MonthRow]:
    """Yield each month that had a changeover. The one in which `start_s` lies says from when."""

    def local(time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, ZoneInfo(timezone))

    first = local(start_s)
    for month, members in groupby(found, lambda item: f"{local(item[0].start_s):%B %Y}"):
        costs = [cost for _, cost in members]
        known = [*filter(None, costs)]
        total = total_cost(known) if known else None
        part = month == f"{first:%B %Y}" and first.day > 1
        yield MonthRow(
            month + f", from {first.day} {first:%b}" * part,
            len(costs),
            len(costs) - len(known),
            f"{total.time_s / 60:.0f}" if total else "–",
            _tonnes(total),
        )


def _retune_rows(groups: Sequence[Sequence[ZoneRetune]], found: Costed) -> Iterator[RetuneRow]:
    """Compare the changeovers since the group before each group with those up to the next."""
    periods: list[list[tuple[Changeover, Cost]]] = [[] for _ in range(len(groups) + 1)]
    for item, cost in found:
        begun = sum(min(x.earliest_s for x in group) < item.start_s for group in groups)
        ended = sum(max(x.latest_s for x in group) <= item.start_s for group in groups)
        if cost and begun == ended:
            periods[ended].append((item, cost))
    for group, before, after in zip(groups, periods, periods[1:], strict=False):
        if not (like := compare_like(before, after)):
            yield RetuneRow(group)
            continue
        costs = like.before, like.after
        yield RetuneRow(
            group,
            " and ".join(map(str, like.counts)),
            " to ".join(f"{cost.time_s / 60:.0f}" for cost in costs),
            "–" if like.after.tonnes is None else " to ".join(map(_tonnes, costs)),
        )


def _event(
    item: Changeover, row: ChangeoverRow, tag: str | None, band: str, zones: Mapping[str, Judgement]
) -> str:
    went, moved = item.settling, tag and row.before != row.after
    what = f" from {row.articles}" if item.from_article != item.to_article else ""
    if went.time_s is None and went.held_up_by and not went.finished:
        what = what or f" from {row.before}" * bool(moved)
        return f"A job change{what} began on {row.start}, and has not yet settled."
    when = f"on {row.start}" if item.throughput.recorded else row.start.replace("By", "by", 1)
    pull = f": {tag} went from {row.before} to {row.after}" if moved else ""
    sentences = [f"Job change{what} {when}{pull}."]
    if went.time_s and went.held_up_by:
        sentences.append(
            f"All zones were within {band} after {row.settling}, {went.held_up_by} last."
        )
    elif went.held_up_by:
        sentences.append(f"{went.held_up_by} has not settled within {band}.")
    if went.spout_s:
        sentences.append(f"The spout settled after {row.spout}.")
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
