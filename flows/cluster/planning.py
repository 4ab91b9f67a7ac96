"""Choosing the work: which chunks of a zone's timeline are stored, and which must be computed."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import pairwise, takewhile

from ...catalog.configuration import Configuration
from ...catalog.zones import ZoneSignals
from ...storage.archive.chunks import digest_of
from ...storage.archive.view import Archive
from ...storage.results.chain import PAGE_CHUNKS, ChunkChain, Page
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
    """One zone under one configuration.

    The stored pages in `past` stay as they are. The `slots` follow them, and `chunks` has a result,
    or None as yet, for each slot.
    """

    configuration: Configuration
    zone: str
    signals: ZoneSignals
    archive: Archive
    results: Results
    past: tuple[Page, ...] = ()
    slots: list[Slot] = field(default_factory=list)
    chunks: list[ChunkResult | None] = field(default_factory=list)
    due: list[int] = field(default_factory=list)
    computed: int = 0
    shared: int = 0
    damaged: list[str] = field(default_factory=list)
    published: ChunkChain | None = None

    @cached_property
    def origin(self) -> str:
        """The key from which the first chunk's is made: a digest of all that is not dated."""
        return digest_of([ALGORITHM_VERSION, self.configuration.digest, self.signals.to_dict()])

    @property
    def reused(self) -> int:
        """How many chunks need not be computed."""
        return PAGE_CHUNKS * len(self.past) + len(self.slots) - len(self.due)

    def stamp(self, start: int, stop: int) -> str:
        """Return a digest of all that the keys of the chunks from `start` to `stop` depend on."""
        replacements = self.signals.replacements_in(start, stop)
        return digest_of([self.origin, self.archive.stamp(start, stop), *replacements])

    def job(self, number: int) -> ChunkJob:
        """Return what a worker needs for one slot."""
        slot, settings = self.slots[number], self.configuration.settings
        history = settings.history(self.signals.inputs, self.archive.grid.sample_time_s)
        return ChunkJob(
            **asdict(slot),
            extent=((self.past or self.slots)[0].start, self.slots[-1].stop),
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
        tail = list(filter(None, takewhile(bool, self.chunks)))
        if not tail:
            return
        objects, pages = self.results.objects, list(self.past)
        while len(tail) > PAGE_CHUNKS:  # The last chunk may yet grow, so it is in no page.
            full, tail = tail[:PAGE_CHUNKS], tail[PAGE_CHUNKS:]
            pages.append(Page.store(objects, full, self.stamp(full[0].start, full[-1].stop)))
        self.published = ChunkChain(objects, pages, tail)
        self.results.publish(
            self.configuration, self.zone, self.archive.grid, self.published, self.signals
        )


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
    plan = ZonePlan(configuration, zone, signals, archive, results)
    stored, (start, stop) = ChunkChain(results.objects), wanted
    try:
        if (timeline := results.timeline(configuration, zone)) and archive.span:
            stored = timeline.chunks
            start = max(min(start, timeline.start), archive.span[0])
            stop = min(max(stop, timeline.stop), archive.span[1])
    except DamagedResultError as error:
        plan.damaged.append(error.location)
    forced = wanted if force else (stop, stop)

    def unchanged(page: Page) -> bool:
        within = stored.start == start and page.stop < stop and page.stop <= forced[0]
        return within and page.stamp == plan.stamp(page.start, page.stop)

    # The last such page is planned too, for the work to go on from.
    plan.past = tuple(takewhile(unchanged, stored.pages))[:-1]
    _fill_slots(plan, stored, (start, stop), forced)
    if plan.past and plan.due[:1] == [0]:  # That page is damaged, so go further back.
        plan.past = ()
        _fill_slots(plan, stored, (start, stop), forced)
    plan.damaged = list(dict.fromkeys(plan.damaged))
    return plan


def _fill_slots(
    plan: ZonePlan, stored: ChunkChain, span: tuple[int, int], forced: tuple[int, int]
) -> None:
    """Give the plan a slot for each chunk of a span after its past, with the result if stored."""
    known, unbroken = {chunk.key: chunk for chunk in stored.tail}, True
    for page in stored.pages[len(plan.past) :]:
        try:
            known |= {chunk.key: chunk for chunk in stored.chunks_of(page)}
        except DamagedResultError as error:
            plan.damaged.append(error.location)
    plan.slots, plan.chunks, plan.due = [], [], []
    key, start = (plan.past[-1].key, plan.past[-1].stop) if plan.past else (plan.origin, span[0])
    for first, last in pairwise(plan.archive.borders(start, span[1])):
        fingerprint = plan.archive.view(first, last).fingerprint(plan.signals.tags)
        key = digest_of([key, first, last, fingerprint, *plan.signals.replacements_in(first, last)])
        chunk = known.get(key) or (plan.results.finished(key) if unbroken else None)
        unbroken = chunk is not None
        if chunk is None or (first < forced[1] and forced[0] < last):
            plan.due.append(len(plan.slots))
        plan.slots.append(Slot(key, first, last, fingerprint))
        plan.chunks.append(chunk)
    _step_back_over_damage(plan)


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
