"""Each chunk's scores at a common horizon, computed once and kept.

    replays/<chunk key>-<digest of horizon and data>.json

Nothing names these files, and any that is missing or damaged is made again. Dask workers import
this module.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

from ...catalog.zones import ZoneSignals
from ...tasks.comparison.replay import REPLAY_VERSION, Scores, past_needed, replay_timeline
from ...tasks.data.record import Record
from ...tasks.windows.outcome import ModelChange
from .. import files
from ..archive.chunks import digest_of
from ..archive.records import read_record
from ..archive.view import Archive, ArchiveView
from .chain import ChunkChain
from .chunk import Learnt, change_from_dict
from .objects import DamagedResultError, Objects, read_sealed, write_sealed

_FOLDER = "replays"
# Unless told otherwise, a comparison looks this far back: a month at 1 s. A night's work then
# stays the same however long the history grows.
LATEST_WINDOWS = 11_000
# Inputs are read this many windows further back, for the models' delays.
_DELAY_WINDOWS = 48


@dataclass(frozen=True)
class ReplayJob:
    """The windows that end in one chunk: samples `start` up to `stop`.

    `learnt` are the chunks whose models can predict them, and `before` is the one before those.
    """

    url: str
    start: int
    stop: int
    horizon: int
    view: ArchiveView
    zone: ZoneSignals
    objects: Objects
    before: Learnt | None
    learnt: tuple[Learnt, ...]


def replay_jobs(
    chunks: ChunkChain,
    zone: ZoneSignals,
    archive: Archive,
    objects: Objects,
    horizon: int,
    span: tuple[int, int],
) -> Iterator[ReplayJob]:
    """Yield a job for each of a timeline's chunks that touches a span of samples."""
    for number in range(chunks.first_reaching(span[0] + 1), len(chunks)):
        if span[1] <= (chunk := chunks[number]).start:
            return
        start, earliest = chunk.start - chunk.start % horizon, number
        while earliest and chunks[earliest - 1].learnt.position > start:
            earliest -= 1
        read = start - replay_past(horizon), chunk.stop
        view, described = archive.view(*read), zone.to_dict(read)
        data = view.fingerprint(zone.tags)
        terms = digest_of([REPLAY_VERSION, horizon, described, data, chunk.learnt.models])
        yield ReplayJob(
            files.join(objects.url, _FOLDER, f"{chunk.key}-{terms[:16]}.json"),
            start,
            chunk.stop,
            horizon,
            view,
            zone,
            objects,
            chunks[earliest - 1].learnt if earliest else None,
            tuple(item.learnt for item in chunks[earliest : number + 1]),
        )


def replay_chunk(job: ReplayJob) -> None:
    """Score a chunk and keep the scores, unless that has been done."""
    if not files.exists(job.url):
        _keep(job, _replay(job))


def chunk_scores(job: ReplayJob) -> Scores:
    """Return a chunk's scores, replaying it if they are not stored."""
    with suppress(DamagedResultError):
        if stored := read_sealed(job.url):
            return Scores.from_columns(job.start // job.horizon, stored)
    scores = _replay(job)
    with suppress(OSError):  # Comparing also works where the results can only be read.
        _keep(job, scores)
    return scores


def orphaned_replays(results_url: str, keys: Collection[str]) -> list[str]:
    """Return the URLs of the scores of all chunks but those with these keys."""
    folder = files.join(results_url, _FOLDER)
    names = (name for name in files.names(folder) if name.partition("-")[0] not in keys)
    return [files.join(folder, name) for name in names]


def replay_past(horizon: int) -> int:
    """Return how many samples before its first window a replay reads."""
    return past_needed(horizon, _DELAY_WINDOWS * horizon)


def read_for_replay(
    view: ArchiveView, zone: ZoneSignals, horizon: int, start: int, stop: int
) -> Record:
    """Return the samples that it takes to score the windows from `start` up to `stop`."""
    return read_record(view, zone, start - replay_past(horizon), stop)


def _replay(job: ReplayJob) -> Scores:
    stored = [job.objects.get_json(job.before.carry)["latest"]] if job.before else []
    stored += [item for learnt in job.learnt for item in job.objects.get_json(learnt.models)]
    changes: list[ModelChange] = [change_from_dict(item) for item in stored if item]
    first = job.objects.get_json(job.learnt[-1].carry)["first"]
    record = read_record(
        job.view, job.zone, job.start - replay_past(job.horizon), job.stop, keep=True
    )
    return replay_timeline(
        record, changes, job.horizon, job.start, first and change_from_dict(first)
    )


def _keep(job: ReplayJob, scores: Scores) -> None:
    write_sealed(job.url, {name: column.tolist() for name, column in scores.columns().items()})
