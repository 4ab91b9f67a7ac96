"""A timeline's chunks in pages, so that a night reads and writes only the latest of them."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

from ...tasks.windows.tally import Tally
from ..archive.chunks import digest_of
from .chunk import ChunkResult
from .objects import DamagedResultError, Objects

# Part of the stored format.
PAGE_CHUNKS = 32


@dataclass(frozen=True)
class Totals:
    """Sums over some chunks. `tally` counts their final windows."""

    tally: Tally
    model_count: int
    compute_s: float

    @classmethod
    def of(cls, chunk: ChunkResult) -> "Totals":
        """Return one chunk's share."""
        return cls(chunk.final, chunk.learnt.model_count, chunk.learnt.compute_s)

    @classmethod
    def total(cls, parts: Sequence["Totals"]) -> "Totals":
        """Return the sums of several."""
        return cls(
            Tally.total([part.tally for part in parts]),
            sum(part.model_count for part in parts),
            sum(part.compute_s for part in parts),
        )


@dataclass(frozen=True)
class Page:
    """`PAGE_CHUNKS` chunks in the stored object `name`, and what is known without reading it.

    `key` is that of its last chunk. `stamp` is a digest of all that the planning of these chunks
    rested on: while that is unchanged, so is their plan.
    """

    name: str
    start: int
    stop: int
    key: str
    fingerprint: str
    totals: Totals
    stamp: str

    @classmethod
    def store(cls, objects: Objects, chunks: Sequence[ChunkResult], stamp: str) -> "Page":
        """Store chunks as a page."""
        return cls(
            objects.put_json([chunk.to_dict() for chunk in chunks]),
            chunks[0].start,
            chunks[-1].stop,
            chunks[-1].key,
            digest_of([chunk.fingerprint for chunk in chunks]),
            Totals.total(list(map(Totals.of, chunks))),
            stamp,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the page's entry as JSON values."""
        return vars(self) | {"totals": vars(self.totals) | {"tally": vars(self.totals.tally)}}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Page":
        """Read what `to_dict` wrote."""
        sums = stored["totals"]
        totals = Totals(Tally(**sums["tally"]), sums["model_count"], sums["compute_s"])
        return cls(**{**stored, "totals": totals})


class ChunkChain(Sequence[ChunkResult]):
    """The chunks of `pages`, which are read when they are needed, and then those of `tail`."""

    def __init__(
        self, objects: Objects, pages: Iterable[Page] = (), tail: Iterable[ChunkResult] = ()
    ) -> None:
        self.objects, self.pages, self.tail = objects, tuple(pages), tuple(tail)
        self._read: dict[str, tuple[ChunkResult, ...]] = {}

    def __len__(self) -> int:
        return PAGE_CHUNKS * len(self.pages) + len(self.tail)

    @overload
    def __getitem__(self, index: int) -> ChunkResult: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[ChunkResult]: ...
    def __getitem__(self, index: int | slice) -> ChunkResult | Sequence[ChunkResult]:
        found = range(len(self))[index]
        if isinstance(found, int):
            page, place = divmod(found, PAGE_CHUNKS)
            if page < len(self.pages):
                return self.chunks_of(self.pages[page])[place]
            return self.tail[found - PAGE_CHUNKS * len(self.pages)]
        if found.start or found.step != 1:
            return tuple(self[number] for number in found)
        pages = self.pages[: len(found) // PAGE_CHUNKS]
        return ChunkChain(self.objects, pages, (self[n] for n in found[PAGE_CHUNKS * len(pages) :]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def chunks_of(self, page: Page) -> tuple[ChunkResult, ...]:
        """Return a page's chunks."""
        if page.name not in self._read:
            stored = self.objects.get_json(page.name)
            self._read[page.name] = tuple(map(ChunkResult.from_dict, stored))
        return self._read[page.name]

    def first_reaching(self, index: int) -> int:
        """Return the number of the first chunk that stops at or after a grid index."""
        page = bisect_left(self.pages, index, key=lambda page: page.stop)
        chunks = self.chunks_of(self.pages[page]) if page < len(self.pages) else self.tail
        return PAGE_CHUNKS * page + bisect_left(chunks, index, key=lambda chunk: chunk.stop)

    def reaching(self, index: int) -> Iterator[ChunkResult]:
        """Yield the chunks that stop at or after a grid index."""
        return (self[number] for number in range(self.first_reaching(index), len(self)))

    def damage(self) -> Iterator[DamagedResultError]:
        """Read every page and all that the chunks name, and yield what is not whole."""
        chunks: list[ChunkResult] = []
        for page in self.pages:
            try:
                chunks += self.chunks_of(page)
            except DamagedResultError as error:
                yield error
        for name in (name for chunk in (*chunks, *self.tail) for name in chunk.objects):
            try:
                self.objects.check(name)
            except DamagedResultError as error:
                yield error

    @property
    def start(self) -> int:
        """The first sample."""
        return (self.pages or self.tail)[0].start

    @property
    def fingerprint(self) -> str:
        """A digest of the chunks' data."""
        return digest_of([part.fingerprint for part in (*self.pages, *self.tail)])

    @cached_property
    def totals(self) -> Totals:
        """The sums over all chunks."""
        return Totals.total([*(page.totals for page in self.pages), *map(Totals.of, self.tail)])
