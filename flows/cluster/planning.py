"""Choosing the work: which chunks of a zone's timeline are stored, and which must be computed."""

from dataclasses import asdict, dataclass, field
from itertools import pairwise

from ...catalog.configuration import Configuration
from ...catalog.zones import ZoneSignals
from ...storage.archive.chunks import digest_of
from ...storage.archive.view import Archive
from ...storage.results.chunk import ChunkResult
from ...storage.results.objects import DamagedResultError
from ...storage.results.store import Results
from ...tasks.windows.loop import ALGORITHM_VERSION
from .dask_tasks import ChunkJob


@dataclass(frozen=True)
class Slot:
    """A chunk's place in a timeline, and the key of the result that belongs there."""

    key: str
    start: int
    stop: int
    fingerprint: str


@dataclass(eq=False)
class ZonePlan:
    """One zone under one configuration. `chunks` has a result, or None as yet, for each slot."""

    configuration: Configuration
    zone: str
    signals: ZoneSignals
    archive: Archive
    results: Results
    slots: list[Slot]
    chunks: list[ChunkResult | None]
    due: list[int] = field(default_factory=list)
    computed: int = 0
    shared: int = 0
    damaged: list[str] = field(default_factory=list)
    published: list[ChunkResult] = field(default_factory=list)

    def job(self, number: int) -> ChunkJob:
        """Return what a worker needs for one slot."""
        slot, settings = self.slots[number], self.configuration.settings
        history = settings.history(self.signals.inputs, self.archive.grid.sample_time_s)
        return ChunkJob(
            **asdict(slot),
            extent=(self.slots[0].start, self.slots[-1].stop),
            view=self.archive.view(slot.start - 3 * history, slot.stop + history),
            zone=self.signals,
            settings=settings,
            results=self.results,
        )

    def before(self, number: int) -> ChunkResult | None:
        """Return the result that a slot goes on from."""
        return self.chunks[number - 1] if number else None

    def publish(self) -> None:
        """Make the zone's timeline all chunks up to the first that is missing."""
        count = self.chunks.index(None) if None in self.chunks else len(self.chunks)
        whole = list(filter(None, self.chunks[:count]))
        if whole and whole != self.published:
            self.results.publish(self.configuration, self.zone, self.archive.grid, whole)
            self.published = whole


def plan_zone(
    configuration: Configuration,
    zone: str,
    signals: ZoneSignals,
    archive: Archive,
    results: Results,
    wanted: tuple[int, int],
    *,
    force: bool = False,
) -> ZonePlan:
    """Plan a timeline that covers the `wanted` samples and all that the stored one covered.

    With `force`, the chunks that touch the wanted samples are computed even if they are stored.
    """
    plan = ZonePlan(configuration, zone, signals, archive, results, [], [])
    try:
        stored = results.timeline(configuration, zone)
    except DamagedResultError as error:
        stored = None
        plan.damaged.append(error.location)
    start, stop = wanted
    if stored and archive.span:
        plan.published = list(stored.chunks)
        start = max(min(start, stored.start), archive.span[0])
        stop = min(max(stop, stored.stop), archive.span[1])
    key = digest_of([ALGORITHM_VERSION, configuration.digest, asdict(signals)])
    known, unbroken = {chunk.key: chunk for chunk in plan.published}, True
    for first, last in pairwise(archive.borders(start, stop)):
        fingerprint = archive.view(first, last).fingerprint(signals.tags)
        key = digest_of([key, first, last, fingerprint])
        chunk = known.get(key) or (results.finished(key) if unbroken else None)
        unbroken = chunk is not None
        if chunk is None or (force and first < wanted[1] and wanted[0] < last):
            plan.due.append(len(plan.slots))
        plan.slots.append(Slot(key, first, last, fingerprint))
        plan.chunks.append(chunk)
    _step_back_over_damage(plan)
    return plan


def _step_back_over_damage(plan: ZonePlan) -> None:
    """Compute again the chunks before the first due one, as long as they are not whole."""
    while plan.due and (chunk := plan.before(plan.due[0])):
        try:
            for name in chunk.objects:
                plan.results.objects.check(name)
        except DamagedResultError as error:
            plan.damaged.append(error.location)
            plan.due.insert(0, plan.due[0] - 1)
        else:
            return
