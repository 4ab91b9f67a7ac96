"""Each finished changeover, once, on a configuration's run in MLflow.

A tag for each line holds the grid index before which all of its changeovers have been logged.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import takewhile

from ...catalog.configuration import Configuration
from ...catalog.lines import lines_of
from ...catalog.tracking.metrics import Point, new_points
from ...catalog.tracking.names import safe_name
from ...catalog.tracking.runs import Experiment
from ...report.line.changeovers import costed_changeovers
from ...storage.grid import iso_time
from ...storage.line.changeovers import has_jobs
from ...storage.line.signals import line_tags
from ...storage.results.timeline import ZoneTimeline
from ...storage.workspace import Workspace
from ...tasks.line.changeovers import LEVEL_S, LONGEST_S, Changeover, LineTags
from ...tasks.line.past.costs import Cost
from ...tasks.line.past.starts import DAY_S

_LOGGED = "forehearth.changeovers"


def record_changeovers(
    experiment: Experiment,
    configuration: Configuration,
    workspace: Workspace,
    timelines: Mapping[str, ZoneTimeline],
    until: int | None,
) -> None:
    """Log the changeovers that have finished since the last time, up to grid index `until`."""
    plant, archive, (run, _) = workspace.plant, workspace.archive, experiment.family(configuration)
    assert run
    grid, step_s = archive.grid, plant.sample_time_s
    lines = [line for line in lines_of(plant) if has_jobs(archive, line)]
    first = min(timeline.start for timeline in timelines.values())
    stop = max(timeline.stop for timeline in timelines.values())
    stop = stop if until is None else min(stop, until)
    for line in lines:
        label = line.name if line.declared else line.throughput or line.name
        suffix, tags = f".{safe_name(label)}" if len(lines) > 1 else "", line_tags(plant, line)
        since = int(run.data.tags.get(_LOGGED + suffix, first))
        found = costed_changeovers(plant, archive, line, since, stop)
        finished = list(takewhile(lambda item: item[0].settling.finished, found))
        starts = [round(item.start_s / step_s) for item, _ in finished]
        # No two moves lie within `LEVEL_S`, and one that is not finished is recent.
        ends = (round((item.throughput.start_s + LEVEL_S) / step_s) for item, _ in finished)
        reached = max(since, stop - round((DAY_S + LONGEST_S) / step_s), *ends)
        if reached == since:
            continue
        documents, points = {}, []
        for (item, cost), start in zip(finished, starts, strict=True):
            path = f"changeovers/{grid.time(start):%Y-%m-%dT%H%M%S}{suffix}.json"
            known = {"line": line.name, "start": iso_time(grid.time(start))}
            documents[path] = known | _document(item, tags) | {"band": plant.settling_band}
            points += _points(item, cost, suffix, start * grid.step_ns // 10**6, start - first)
        experiment.log_documents(run, documents)
        experiment.log(run, new_points(run, points), {_LOGGED + suffix: str(reached)})


def _document(item: Changeover, tags: LineTags) -> dict[str, object]:
    def levels(
        of: Mapping[str, float], throughput: float, article: str | None
    ) -> dict[str, object]:
        known = (zone for zone, tag in tags.setpoints.items() if math.isfinite(of[tag]))
        setpoints = {zone: float(f"{of[tags.setpoints[zone]]:.7g}") for zone in known}
        pull = throughput if math.isfinite(throughput) else None
        return {"article": article, "throughput": pull, "setpoints": setpoints}

    return {
        "from": levels(item.before, item.throughput.before, item.from_article),
        "to": levels(item.after, item.throughput.after, item.to_article),
        "ramp_s": item.throughput.ramp_s or None,
        "settling_s": item.settling.time_s,
        "spout_settled_s": item.settling.spout_s,
        "integrated_error": item.settling.integrated_error,
        "held_up_by": item.settling.held_up_by,
    }


def _points(
    item: Changeover, cost: Cost | None, suffix: str, time_ms: int, step: int
) -> Iterator[Point]:
    figures = {
        "from": item.throughput.before,
        "to": item.throughput.after,
        "settling_s": item.settling.time_s,
        "integrated_error": item.settling.integrated_error,
        "spout_settled_s": item.settling.spout_s,
        "tonnes": cost and cost.tonnes,
    }
    for key, value in figures.items():
        yield f"job_change.{key}{suffix}", value, time_ms, step
