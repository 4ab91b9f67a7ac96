"""The Dask tasks. Each reads its own samples, and returns no arrays.

Four kinds identify a zone, a chunk at a time:

    search_operating_points   the operating-point search      tasks/operating_point.py
    identify_first_model      MFM identification              tasks/mfm/, tasks/estimators/
    run_algorithm_1           the Algorithm 1 windows         tasks/windows/
    simulate_baseline         observer-chained simulation     tasks/observers/

Three more then look at each zone's latest days:

    search_retunes            changes of the PID settings     tasks/assessment/retunes/
    assess_zone               faults, state and settings      tasks/assessment/
    find_missing_tags         ARX search for a missing input  tasks/comparison/missing_input.py

Workers import this module, so it needs neither Prefect nor MLflow.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache

from threadpoolctl import ThreadpoolController

from ...catalog.zones import ZoneSignals
from ...storage.archive.records import read_record
from ...storage.archive.view import ArchiveView
from ...storage.assessment.missing_tags import MissingTags, TagSearch
from ...storage.assessment.retunes import RetuneSearch, ZoneRetunes
from ...storage.assessment.zones import Assessor
from ...storage.results.chunk import (
    ChunkResult,
    Learnt,
    change_from_dict,
    load_windows,
    store_timeline,
)
from ...storage.results.store import Results
from ...storage.workspace import Workspace
from ...tasks.assessment.state import Assessment
from ...tasks.data.record import Record
from ...tasks.windows.carry import Carry
from ...tasks.windows.episodes import FirstFit, Survey, identify_episode, survey_record
from ...tasks.windows.loop import replay, run_windows
from ...tasks.windows.settings import LoopSettings
from ...tasks.windows.tally import Tally


@dataclass(frozen=True)
class ChunkJob:
    """One chunk of one zone under one configuration: samples `start` up to `stop`.

    Samples outside the timeline's `extent` count as missing. `view` reaches `history` samples past
    the chunk, and twice that before its first window.
    """

    key: str
    start: int
    stop: int
    fingerprint: str
    extent: tuple[int, int]
    view: ArchiveView
    zone: ZoneSignals
    settings: LoopSettings
    results: Results

    @property
    def window(self) -> int:
        """A window's length in samples."""
        return self.settings.windows.samples(self.view.grid.sample_time_s)

    @property
    def position(self) -> int:
        """Where the chunk's first window starts, which may be in the chunk before."""
        return self.start - self.start % self.window

    @property
    def history(self) -> int:
        """How many samples before a window can bear on it."""
        return self.settings.history(self.zone.inputs, self.view.grid.sample_time_s)

    def read(self, start: int, stop: int) -> Record:
        """Return the zone's samples within the timeline's extent."""
        first, last = self.extent
        record = read_record(self.view, self.zone, max(start, first), min(stop, last), keep=True)
        return self.settings.visible(record)


def search_operating_points(job: ChunkJob) -> Survey:
    """Find where episodes can begin."""
    record = job.read(job.position - job.history, job.stop)
    with _one_thread():
        return survey_record(record, job.settings, job.position)


def identify_first_model(job: ChunkJob, opening: int) -> FirstFit | None:
    """Identify the first model of the episode that opens at a grid index."""
    record = job.read(opening - job.history, opening + job.history)
    with _one_thread():
        return identify_episode(record, job.settings, opening)


def run_algorithm_1(
    job: ChunkJob, previous: Learnt | None, survey: Survey, fits: list[FirstFit]
) -> Learnt:
    """Run the window loop over a chunk from the last one's carry, and store what it finds."""
    objects = job.results.objects
    stored = objects.get_json(previous.carry) if previous else {}
    carry = Carry.from_dict(stored["carry"], job.settings) if stored else Carry(job.position)
    record = job.read(job.position - job.history, job.stop)
    began = time.thread_time()
    with _one_thread():
        timeline = run_windows(record, job.settings, carry, searched=survey, first_fits=fits)
    compute_s = time.thread_time() - began
    return store_timeline(objects, job.view.grid, timeline, stored, compute_s)


def simulate_baseline(job: ChunkJob, learnt: Learnt, previous: ChunkResult | None) -> ChunkResult:
    """Replay the timeline's first model over a chunk, never updated, and finish the chunk."""
    objects, errors = job.results.objects, {}
    stored = objects.get_json(previous.baseline)["carry"] if previous else None
    carry = Carry.from_dict(stored, job.settings) if stored else None
    if carry is None and learnt.model_count:
        first = change_from_dict(objects.get_json(learnt.carry)["first"])
        # A window early, so that its state is found by the time the model is due.
        carry = Carry(first.index - job.window, model=first.model, model_id=first.model_id)
    if carry:
        record = job.read(carry.position - 2 * job.history, job.stop)
        with _one_thread():
            timeline = replay(record, job.settings, carry)
        carry, errors = timeline.carry, {window.start: window.rmse for window in timeline.windows}
    windows = load_windows(objects, learnt)
    rmse = [None if window.rmse is None else errors.get(window.start) for window in windows]
    tallies = list(map(Tally.of, windows, rmse))
    final = (learnt.position - learnt.first) // job.window
    chunk = ChunkResult(
        job.key,
        job.start,
        job.stop,
        job.fingerprint,
        learnt,
        objects.put_json({"rmse": rmse, "carry": carry and carry.to_dict()}),
        Tally.total(tallies[:final]),
        Tally.total(tallies[final:]),
    )
    job.results.finish(chunk)
    return chunk


@dataclass(frozen=True)
class AssessmentJob:
    """A configuration's results up to grid index `stop`, in the zones that are `identified`.

    A worker keeps what it has read of a line for the job's other zones. `token` tells the job from
    any other, so that nothing is kept from one run to the next.
    """

    workspace: Workspace = field(compare=False)
    config: str
    identified: tuple[str, ...]
    stop: int
    retune: bool
    token: uuid.UUID = field(default_factory=uuid.uuid4)


@dataclass(frozen=True)
class TagSearchJob:
    """The archive up to grid index `stop`. `token` is as in `AssessmentJob`."""

    workspace: Workspace = field(compare=False)
    stop: int
    token: uuid.UUID = field(default_factory=uuid.uuid4)


def search_retunes(job: AssessmentJob, zone: str) -> ZoneRetunes:
    """Read a zone's new days for retunes. Damage is passed over, and `assess_zone` reports it."""
    with _one_thread():
        return _retune_search(job).search(zone, [])[1]


def assess_zone(job: AssessmentJob, zone: str) -> tuple[Assessment, list[str]]:
    """Return a zone's assessment, and a message for each damaged chunk that it had to leave out."""
    damaged: list[str] = []
    return _assessor(job).assess(zone, damaged), damaged


def find_missing_tags(job: TagSearchJob, zone: str) -> MissingTags:
    """Search the archive for a throughput and an input that a zone's description lacks."""
    with _one_thread():
        return _tag_search(job).missing_tags(zone)


@lru_cache(maxsize=1)
def _assessor(job: AssessmentJob) -> Assessor:
    results = job.workspace.results
    configuration = results.configuration(job.config)
    timelines = {zone: x for zone in job.identified if (x := results.timeline(configuration, zone))}
    return Assessor(job.workspace, job.config, timelines, job.stop, retune=job.retune)


@lru_cache(maxsize=1)
def _retune_search(job: AssessmentJob) -> RetuneSearch:
    return RetuneSearch(job.workspace, job.stop)


@lru_cache(maxsize=1)
def _tag_search(job: TagSearchJob) -> TagSearch:
    return TagSearch(job.workspace, job.stop)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep BLAS to one thread: more are slower on these small matrices, and round differently."""
    with _libraries().limit(limits=1):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
