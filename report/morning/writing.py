"""The morning report: one HTML file that says which zones need attention, and shows why."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from importlib.metadata import distribution, version
from itertools import pairwise
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ...catalog.lines import PlantLine, lines_of, stages, upstream_zones
from ...catalog.plant import Plant
from ...catalog.zones import zone_signals
from ...storage import files
from ...storage.archive.chunks import damage_noted
from ...storage.assessment.zones import Assessor
from ...storage.line.history import LineHistory, plant_lines
from ...storage.results.timeline import ZoneTimeline
from ...storage.workspace import Workspace, as_workspace
from ...tasks.assessment.state import State
from ...tasks.errors import InputError
from ..clock import PlantClock, duration
from ..comparison import Comparison, compare
from ..notices import Notices, aborted_run, read_notices
from . import wording
from .changeovers import ChangeoverSection, line_changeovers
from .charts import lead_input, then_and_now, zone_charts
from .diagnosis import ChangeRow, change_rows
from .glass import Glass, glass_signal_count, other_thermocouples, read_glass
from .history import Period, ZoneHistory, read_histories
from .judgement import NOT_ASSESSED, Judgement, judgements
from .marks import ChartMarks, chart_marks, job_starts
from .tables import ModelRow, latest_models, model_row

FILE_NAME = "report.html"
# Every run's report charts this many chunks' length, so that its cost does not grow with history.
NIGHTLY_CHUNKS = 3

# With Plotly's 4.8 MB, the next three keep a page below 10 MB for any length of time.
# The chart points that all zones share.
_POINTS = 960_000
# The cells of the data-quality strips that they share.
_CELLS = 24_000
# The rows of the tables of models that they share.
_TABLE_ROWS = 800
_PAGE = Path(__file__).with_name("page")
_SCRIPTS = ("time.js", "series.js", "figures.js", "readings.js", "views.js", "page.js")
_STYLES = ("report", "screen", "paper")


@dataclass(frozen=True)
class Report:
    """A written report: its file, each zone's state, and what it says of the whole workspace.

    `events` are sentences on the latest job changes and stops, which need no attention.
    """

    path: Path
    zones: Mapping[str, Judgement]
    notices: Notices = field(default_factory=Notices)
    events: tuple[str, ...] = ()

    @property
    def headline(self) -> str:
        """What needs attention, in a few words."""
        return headline(self.zones)


@dataclass(frozen=True)
class _ZoneSection:
    """What the page says of a zone. `charts` is JSON that is safe inside a script element."""

    number: int
    name: str
    unit: str
    judgement: Judgement
    figures: dict[str, float]
    last_day: dict[str, float]
    model_count: int
    models: list[ModelRow]
    diagnosed: list[ChangeRow]
    then: ModelRow | None
    now: ModelRow | None
    current: bool
    thinned_s: float | None
    marks: ChartMarks
    charts: Markup


@dataclass(frozen=True)
class _LinePage:
    """What the page says of a line. `zones` and their `stages` are in the order of the glass.

    `flowing` is whether the glass is known to pass through them, which an inferred line of
    unrelated zones is not. `charts` is JSON, as a zone's is.
    """

    number: int
    layout: PlantLine
    headline: str
    zones: list[_ZoneSection]
    stages: list[list[_ZoneSection]]
    flowing: bool
    glass: Glass
    marks: ChartMarks
    changeovers: ChangeoverSection | None
    charts: Markup


def write_report(
    workspace: Workspace | str | Path,
    output: str | Path | None = None,
    *,
    config: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Report:
    """Write the report on a configuration's results, by default to the workspace's report.html.

    Without `config` it is on the plant's. If the plant names none, it is on `default`, or else on
    the first that has results. The charts cover `start` to `end`, and the zones are judged as at
    `end`. A time without a zone is taken as UTC.

    Example:
        >>> from forehearth.report import write_report
        >>> report = write_report("forehearth-workspace", "morning.html")
        >>> print(report.zones["Z1"].state)
        fine
    """
    opened = as_workspace(workspace)
    path, names = Path(output or opened.root / FILE_NAME).absolute(), opened.results.names()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so give -o a name that ends in .html: {path}")
    told = config or opened.plant.config
    config = opened.config_name(config or None) if told else lead_configuration(opened, names)
    timelines = opened.timelines(config)
    span = _span(opened, timelines, start, end)
    comparison = None
    if sum(bool(opened.timelines(name)) for name in names) > 1:
        comparison = compare(opened, start=start, end=end)
    notices = replace(read_notices(opened, span), aborted=aborted_run(opened))
    judged = judgements(opened, Assessor(opened, config, timelines, span[1]).all_zones())
    page, events = _render(opened, config, timelines, span, judged, comparison, notices)
    with files.output(path) as file:
        file.write(page)
    return Report(path, judged, notices, events)


def write_nightly_report(
    workspace: Workspace,
    config: str,
    timelines: Mapping[str, ZoneTimeline],
    judged: Mapping[str, Judgement],
    comparison: Comparison | None,
    damaged: list[str] | None = None,
    notices: Notices | None = None,
) -> Report:
    """Write a run's report into the workspace. Its charts cover only the latest days.

    A zone that is not among the `judged` is shown as not assessed. Given a list `damaged`, a
    damaged file is named there, and shows as missing data.
    """
    first, stop = _span(workspace, timelines, None, None)
    notices, archive = notices or read_notices(workspace), workspace.archive
    end = (archive.span or (first, stop))[1]
    (chunk,) = archive.view(end - 1, end).chunks
    span = max(first, stop - NIGHTLY_CHUNKS * (chunk.stop - chunk.start)), stop
    judged = {zone: judged.get(zone, NOT_ASSESSED) for zone in workspace.plant.zones}
    page, events = _render(workspace, config, timelines, span, judged, comparison, notices, damaged)
    files.publish(str(workspace.root / FILE_NAME), page)
    return Report(workspace.root / FILE_NAME, judged, notices, events)


def lead_configuration(workspace: Workspace, names: list[str]) -> str:
    """Return which of these configurations a report is on: the plant's, if it is among them."""
    with suppress(InputError):
        if (own := workspace.config_name()) in names:
            return own
    return "default" if "default" in names or not names else names[0]


def _span(
    workspace: Workspace,
    timelines: Mapping[str, ZoneTimeline],
    start: datetime | None,
    end: datetime | None,
) -> tuple[int, int]:
    held = [item for zone, item in timelines.items() if zone in workspace.plant.zones]
    if not held:
        raise InputError("No zone of the plant has results to report. Run `forehearth run` first.")
    first, last = min(item.start for item in held), max(item.stop for item in held)
    grid = held[0].grid
    low = max(first, grid.index(start)) if start else first
    high = min(last, grid.index(end)) if end else last
    if low >= high:
        clock = PlantClock(grid, workspace.plant.timezone)
        raise InputError(
            f"The results are of {clock.label(first, year=True)} to {clock.label(last, year=True)}"
            ", and there are none between --from and --to. Change them."
        )
    return low, high


def _render(
    workspace: Workspace,
    config: str,
    timelines: Mapping[str, ZoneTimeline],
    span: tuple[int, int],
    judged: Mapping[str, Judgement],
    comparison: Comparison | None,
    notices: Notices,
    damaged: list[str] | None = None,
) -> tuple[bytes, tuple[str, ...]]:
    plant, archive = workspace.plant, workspace.archive
    clock = PlantClock.of(archive.grid, plant.timezone, (archive.span or span)[0])
    signals = sum(3 + len(zone.inputs) + bool(zone.throughput) for zone in plant.zones.values())
    signals += sum(glass_signal_count(plant, layout) for layout in lines_of(plant))
    points, cells = min(48_000, max(400, _POINTS // signals)), min(900, max(100, _CELLS // signals))
    window = next(iter(timelines.values())).window
    period = Period(*span, window, points, cells, clock)
    lines = plant_lines(workspace, config, timelines, period.stop)
    sources = [(zone_signals(plant, name), timelines.get(name)) for name in plant.zones]
    read = read_histories(archive, sources, period, damaged)
    histories = dict(zip(plant.zones, read, strict=True))
    pages = [
        _line(number, lines[layout.zones[0]], histories, judged, period, damaged)
        for number, layout in enumerate(lines_of(plant))
    ]
    events = tuple(x for page in pages if page.changeovers for x in page.changeovers.events)
    latest = min(period.day, period.stop - period.start) / 4
    shared = {
        "clock": clock.for_charts(*span),
        "end": period.seconds(period.stop),
        "step": plant.sample_time_s,
        "band": plant.settling_band,
        "latest": latest * plant.sample_time_s,
    }
    scripts = [_plotly(), "\n".join(_asset(name) for name in _SCRIPTS)]
    page = _templates().get_template("report.html.j2")
    text = page.render(
        plant=plant,
        config=config,
        period=period,
        clock=clock,
        first=min(item.start for item in timelines.values()),
        latest=latest,
        later=max(0, (archive.span or span)[1] - period.stop),
        headline=headline(judged),
        notices=notices,
        lines=pages,
        zones=[zone for page in pages for zone in page.zones],
        states=list(State),
        comparison=comparison,
        shared=_json(shared),
        styles={name: Markup(_asset(f"{name}.css")) for name in _STYLES},
        scripts=list(map(Markup, scripts)),
    )
    return text.encode(), events


def _line(
    number: int,
    line: LineHistory,
    histories: Mapping[str, ZoneHistory],
    judged: Mapping[str, Judgement],
    period: Period,
    damaged: list[str] | None,
) -> _LinePage:
    plant, layout, zones = line.plant, line.line, {}
    changeovers = line_changeovers(line, period, judged, damaged)
    glass = read_glass(plant, line.archive, layout, period, damaged)
    for name in layout.zones:
        marks = chart_marks(plant, layout, judged, period, name)
        zones[name] = _zone(
            name, histories[name], judged[name], glass, marks, period, line, damaged
        )
    return _LinePage(
        number,
        layout,
        headline({name: judged[name] for name in layout.zones}),
        list(zones.values()),
        [[zones[name] for name in stage] for stage in stages(plant, layout)],
        _is_flowing(plant, layout),
        glass,
        chart_marks(plant, layout, judged, period),
        changeovers,
        _json(glass.charts | {"jobs": job_starts(changeovers, period)}),
    )


def _is_flowing(plant: Plant, line: PlantLine) -> bool:
    """Return whether a line is declared, or else each of its stages reads the one before."""
    upstream = upstream_zones(plant, line)
    return line.declared or all(
        any({*before} & {*upstream[name]} for name in stage)
        for before, stage in pairwise(stages(plant, line))
    )


def _zone(
    name: str,
    history: ZoneHistory,
    judgement: Judgement,
    glass: Glass,
    marks: ChartMarks,
    period: Period,
    line: LineHistory,
    damaged: list[str] | None,
) -> _ZoneSection:
    plant, described, clock = line.plant, line.plant.zones[name], period.clock
    unit = wording.unit_of(plant, described.output)
    across_jobs = []
    with damage_noted(damaged):
        across_jobs = [*model.schedule.values()] if (model := line.model(name)) else []
    most = min(40, max(3, _TABLE_ROWS // len(plant.zones) // len(described.inputs)))
    then, now = then_and_now(history.changes, judgement.change)
    width = history.predicted.width
    across = glass.across.get(name, {})
    return _ZoneSection(
        list(plant.zones).index(name),
        name,
        unit,
        judgement,
        history.tally.figures(),
        history.last_day.figures(),
        sum(change.model is not None for change in history.changes),
        latest_models(plant, name, history.changes, clock, most),
        change_rows(plant, plant.zones[name].output, history.diagnoses, period.clock),
        then and model_row(plant, name, then, clock),
        now and model_row(plant, name, now, clock),
        bool(history.changes and history.changes[-1].model),
        width * plant.sample_time_s if width > 1 else None,
        marks,
        _json(zone_charts(plant, name, history, judgement.change, period, across_jobs, across)),
    )


def headline(zones: Mapping[str, Judgement]) -> str:
    """Return what needs attention, in a few words."""
    count = sum(judgement.state is not State.FINE for judgement in zones.values())
    if len(zones) == 1:
        return "The zone needs attention" if count else "The zone is fine"
    if count in (0, len(zones)):
        whole = "Both zones" if len(zones) == 2 else f"All {len(zones)} zones"
        return f"{whole} {'need attention' if count else 'are fine'}"
    return f"{count} of {len(zones)} zones {'needs' if count == 1 else 'need'} attention"


def _most_pressing_first(zones: Sequence[_ZoneSection]) -> list[_ZoneSection]:
    return sorted(zones, key=lambda zone: list(State).index(zone.judgement.state))


def _breakable(name: str) -> Markup:
    """Return a name that a narrow column breaks between its words."""
    return Markup("<wbr>").join(re.split(r"(?<=[_./:])", name))


def _json(value: Any) -> Markup:
    """Return JSON in which no user's text can end the script element or open a comment."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026"))


def _asset(name: str) -> str:
    return (_PAGE / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """Return plotly.js from the installed package, which need not be imported for that."""
    path = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(path)).read_text(encoding="utf-8")


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_PAGE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "percent": wording.percent,
        "unbroken": wording.unbroken,
        "duration": duration,
        "reading": wording.reading,
        "difference": wording.difference,
        "listed": wording.listed,
        "breakable": _breakable,
        "most_pressing_first": _most_pressing_first,
    }
    environment.globals |= {
        "lead_input": lead_input,
        "other_thermocouples": other_thermocouples,
        "unit_of": wording.unit_of,
        "times_unit": wording.times_unit,
        "plain_unit": wording.plain_unit,
        "version": version("forehearth"),
    }
    return environment
