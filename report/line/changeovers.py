"""A line's past changeovers with their costs, and the table that `export changeovers` writes."""

import math
from collections.abc import Collection, Sequence

import polars as pl

from ...catalog.lines import PlantLine, lines_of
from ...catalog.plant import Plant
from ...storage.archive.view import Archive, manifest_of
from ...storage.line.changeovers import line_jobs, read_changeovers
from ...storage.readers.schedule.words import pull_factor
from ...tasks.data.record import same_job
from ...tasks.line.changeovers import Changeover
from ...tasks.line.past.costs import Cost, cost_of
from ..morning.wording import unit_of

_COLUMNS = {
    "line": pl.String,
    "start": pl.Datetime("ns", "UTC"),
    "from_article": pl.String,
    "to_article": pl.String,
    "from_throughput": pl.Float64,
    "to_throughput": pl.Float64,
    "settling_s": pl.Float64,
    "spout_settled_s": pl.Float64,
    "integrated_error": pl.Float64,
    "held_up_by": pl.String,
    "line_settled_s": pl.Float64,
    "tonnes": pl.Float64,
    "start_known": pl.Boolean,
    "finished": pl.Boolean,
}


def costed_changeovers(
    plant: Plant, archive: Archive, line: PlantLine, start: int, stop: int
) -> list[tuple[Changeover, Cost | None]]:
    """Return a line's changeovers between two grid indices, each with its cost if it is known."""
    found = list(read_changeovers(plant, archive, line, start, stop))
    unit = unit_of(plant, line.throughput or "") or _scheduled_unit(archive, line, found)
    tonnes_per_s = pull_factor(unit, "t/s") if unit else None
    return [(item, cost_of(item, tonnes_per_s, bool(line.spout))) for item in found]


def scheduled_pull(archive: Archive, line: PlantLine, item: Changeover) -> float | None:
    """Return the pull that the schedule states for the job that a changeover began."""
    jobs = (job for job in line_jobs(archive, line) if job.article == item.to_article)
    nearest = min(jobs, key=lambda job: abs(job.start_s - item.start_s), default=None)
    return nearest and nearest.throughput


def _scheduled_unit(archive: Archive, line: PlantLine, found: Sequence[Changeover]) -> str | None:
    """Return the unit of the schedule's pulls, if the recorded ones agree with them."""
    pulls = ((item.throughput.after, scheduled_pull(archive, line, item)) for item in found)
    agree = any(scheduled and same_job(recorded, scheduled) for recorded, scheduled in pulls)
    return manifest_of(archive).schedule.units.get(line.name) if agree else None


def changeover_frame(plant: Plant, archive: Archive, zones: Collection[str]) -> pl.DataFrame:
    """Return a row for each changeover in the archive, of the lines that have any of `zones`."""
    rows = [
        (
            line.name,
            archive.grid.time(round(item.start_s / plant.sample_time_s)),
            item.from_article,
            item.to_article,
            *map(_figure, (item.throughput.before, item.throughput.after)),
            item.settling.time_s,
            item.settling.spout_s,
            _figure(item.settling.integrated_error),
            item.settling.held_up_by,
            cost and cost.time_s,
            _figure(cost and cost.tonnes),
            item.throughput.recorded,
            item.settling.finished,
        )
        for line in lines_of(plant)
        if archive.span and {*line.zones} & {*zones}
        for item, cost in costed_changeovers(plant, archive, line, *archive.span)
    ]
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def _figure(value: float | None) -> float | None:
    return float(f"{value:.5g}") if value is not None and math.isfinite(value) else None
