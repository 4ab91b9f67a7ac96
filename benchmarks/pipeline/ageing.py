"""Gives a workspace a long past, made of copies of its own days.

Every list grows as it would have grown: the inbox, the manifest and its index, the timelines, the
stored replays and estimates of the PID settings, and MLflow's points and logged models. The copies
name the real days' samples and results, so their checksums are wrong, and a run that read them
would fail. The old exports are sparse files of full size.
"""

import json
import sqlite3
import time
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from unittest import mock

from forehearth.catalog import load_configuration
from forehearth.catalog.tracking.location import TrackingLocation
from forehearth.catalog.tracking.runs import Experiment
from forehearth.catalog.zones import ZoneSignals, zone_signals
from forehearth.flows.cluster.planning import plan_zone
from forehearth.flows.tracking import runs
from forehearth.storage import Workspace, files
from forehearth.storage.archive.chunks import digest_of
from forehearth.storage.archive.manifest import Manifest
from forehearth.storage.archive.records import read_record
from forehearth.storage.assessment.retunes import RetuneSearch
from forehearth.storage.grid import DAY_NS
from forehearth.storage.ingestion.digests import KnownDigests
from forehearth.storage.readers import Export
from forehearth.storage.results.replays import LATEST_WINDOWS, replay_jobs
from forehearth.tasks import Record
from forehearth.tasks.comparison.replay import common_horizon

DAY = 86_400


def add_past(workspace: Workspace, inbox: Path, copies: int) -> None:
    """Put so many copies of all the workspace's days, at 1 s, before its first."""
    days = len(workspace.archive.chunks)
    shifts = [days * copy for copy in range(copies, 0, -1)]
    real = workspace.timelines()
    replays = {zone: _replay_urls(workspace, zone) for zone in real}
    _age_archive(workspace, inbox, shifts)
    archive = workspace.archive
    for zone, timeline in real.items():
        place = (zone_signals(workspace.plant, zone), archive, workspace.results, archive.span)
        plan = plan_zone(load_configuration("default"), zone, *place)
        plan.chunks = []
        for number, slot in enumerate(plan.slots):
            chunk = timeline.chunks[number % days]
            first, position = (
                min(slot.stop, index + slot.start - chunk.start)
                for index in (chunk.learnt.first, chunk.learnt.position)
            )
            learnt = replace(chunk.learnt, first=first, position=position)
            plan.chunks.append(replace(chunk, learnt=learnt, **asdict(slot)))
        plan.publish()
        for back, url in enumerate(reversed(_replay_urls(workspace, zone))):
            files.publish(url, files.read(replays[zone][-1 - back % days]))
    _age_retunes(workspace, days)
    _age_mlflow(workspace, shifts)


def _age_retunes(workspace: Workspace, days: int) -> None:
    """Store each day's estimates of the PID settings, from the real day that it is a copy of."""
    archive = workspace.archive
    first = archive.span[1] - days * DAY

    def record(_: RetuneSearch, zone: ZoneSignals, span: tuple[int, int]) -> Record:
        start = first + (span[0] - first) % (days * DAY)
        real = start, start + span[1] - span[0]
        return replace(read_record(archive.view(*real), zone, *real), start=span[0])

    search = RetuneSearch(workspace, archive.span[1])
    with mock.patch.object(RetuneSearch, "_record", record):
        search.stored.write({zone: search.search(zone)[1] for zone in workspace.plant.zones})


def _replay_urls(workspace: Workspace, zone: str) -> list[str]:
    timeline, horizon = workspace.timeline(zone), common_horizon(1)
    place = (zone_signals(workspace.plant, zone), workspace.archive, timeline.objects, horizon)
    span = timeline.stop - LATEST_WINDOWS * horizon, timeline.stop
    return [job.url for job in replay_jobs(timeline.chunks, *place, span)]


def _age_archive(workspace: Workspace, inbox: Path, shifts: list[int]) -> None:
    manifest = Manifest.load(workspace.archive_url)
    entries, exports = {}, {}
    size = max(path.stat().st_size for path in inbox.iterdir())
    for shift in shifts:
        for number in manifest.chunks:
            entry = manifest.entry(number)
            start, stop = entry.chunk.start - shift * DAY, entry.chunk.stop - shift * DAY
            chunk = replace(entry.chunk, start=start, stop=stop, held=(start, stop))
            entries[number - shift] = entry.model_copy(update={"chunk": chunk})
        for export in manifest.exports.values():
            name, back = f"before-{shift:04}-{export.name}", shift * DAY_NS
            with (inbox / name).open("wb") as file:
                file.truncate(size)
            segments = [
                item.model_copy(update={"first": item.first - back, "last": item.last - back})
                for item in export.segments
            ]
            changes = {"name": name, "modified_ns": export.modified_ns - back, "segments": segments}
            exports[digest_of(name)] = export.model_copy(update=changes)
    manifest.replace_chunks(entries)
    manifest.exports = exports | manifest.exports
    manifest.publish()
    time.sleep(4)  # The digest of a file that has only just changed is not kept.
    digests = KnownDigests(workspace.root / "digests.json")
    with mock.patch.object(Export, "digest", lambda export: digest_of(export.path.name)):
        for export in exports.values():
            digests.of(Export(inbox / export.name, named=False))
    digests.save()


def _age_mlflow(workspace: Workspace, shifts: list[int]) -> None:
    location = TrackingLocation.of(workspace.root)
    experiment = Experiment(location, workspace.plant, workspace.results.identity())
    timelines = workspace.timelines()
    for zone, run in experiment.family(load_configuration("default"))[1].items():
        for tag in (runs._LOGGED, runs._BEGUN):
            mark = json.dumps(asdict(runs._Logged.of(timelines[zone])))
            experiment.client.set_tag(run.info.run_id, tag, mark)
    with closing(sqlite3.connect(location.folder / "mlflow.db")) as database, database:
        database.executescript(
            "PRAGMA synchronous = OFF; PRAGMA cache_size = -4000000;"
            "CREATE TEMP TABLE shifts (seconds INTEGER)"
        )
        database.executemany("INSERT INTO shifts VALUES (?)", [(shift * DAY,) for shift in shifts])
        for table in ("metrics", "latest_metrics"):  # Steps count from the timeline's start.
            database.execute(f"UPDATE {table} SET step = step + ?", [max(shifts) * DAY])
        database.execute("CREATE TEMP TABLE points AS SELECT * FROM metrics")
        database.execute(
            "INSERT INTO metrics (key, value, timestamp, run_uuid, step, is_nan) "
            "SELECT key, value, timestamp - 1000 * seconds, run_uuid, step - seconds, is_nan "
            "FROM shifts CROSS JOIN points"
        )
        # A night logs one model of each zone.
        database.execute("CREATE TEMP TABLE models AS SELECT * FROM logged_models")
        for _ in range(max(shifts)):
            database.execute(
                "UPDATE models SET model_id = 'm-' || lower(hex(randomblob(16))), "
                "creation_timestamp_ms = creation_timestamp_ms - 86400000"
            )
            database.execute("INSERT INTO logged_models SELECT * FROM models")
