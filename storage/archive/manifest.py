"""The one file that says what an archive holds. Replacing it is the only change a reader sees.

What grows with both days and tags is kept out of it: each chunk's checksums and counts lie in an
entry of their own under `index/`, which is named by its content and read only when it is needed.
"""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, Self

from pydantic import BaseModel, PrivateAttr

from ...catalog.plant import Plant, Tag
from ...tasks.line.jobs import ScheduledJob
from ...tasks.line.plausibility.findings import Excursion, ThroughputFindings
from .. import files
from ..grid import DAY_NS, Grid
from ..quality import Quality, usable
from .chunks import Chunk, DamagedArchiveError, digest_of
from .rules import Rules

_NAME = "manifest.json"

Span = tuple[int, int]
"""A start and an end, in ns since the epoch."""


class Segment(BaseModel):
    """Stored readings of one export within one chunk's days; times in ns since the epoch."""

    name: str
    first: int
    last: int


class PulledDay(BaseModel):
    """A UTC day of a historian, counted from the epoch."""

    day: int
    asked_with: str
    """A digest of the query and of the time zone in which its rows were read."""
    zone: str = "UTC"
    """That time zone."""


class IngestedExport(BaseModel):
    """An export whose readings the archive keeps, or a day that was `pulled` from a historian."""

    name: str
    origin: str | None = None
    """A digest of its content and of the names in its path, by which it is known again."""
    modified_ns: int
    read_with: str
    """A digest of the settings that it was read with."""
    tag_list: str
    """Its tags, as a key of the manifest's `tag_lists`."""
    segments: list[Segment]
    pulled: PulledDay | None = None

    @property
    def span(self) -> Span:
        """The times of its first and last reading, in ns since the epoch."""
        times = [time for segment in self.segments for time in (segment.first, segment.last)]
        return min(times, default=0), max(times, default=0)


class StoredChunk(BaseModel):
    """A chunk's entry: the chunk, and for each tag the number of samples of each quality code."""

    chunk: Chunk
    counts: dict[str, list[int]]
    changes: dict[str, int] = {}
    """For each sensor, how many samples differ from the one before."""


class CheckedThroughput(BaseModel):
    """The findings on a throughput, and a digest of all but the data that they depend on."""

    basis: str
    findings: ThroughputFindings
    set_aside: dict[str, list[int]] = {}
    """The implausible samples of each stored code, by a digest of their chunk and limits."""


class ScheduleNotes(BaseModel):
    """What is kept of the job schedule beside its jobs."""

    units: dict[str, str] = {}
    """The unit of each line's pulls."""
    problem: str | None = None
    """Why the last ingest could not read the file."""
    unused: list[ScheduledJob] = []
    """The jobs, while the plant file names no schedule. Its file may no longer have them all."""


class Manifest(BaseModel):
    """Exports by content digest, in the order they came; chunks by number since the epoch."""

    sample_time_s: float
    chunk_days: int
    rules: dict[str, Rules] = {}
    read_as: dict[str, Tag] = {}
    """Each tag's column and states, also once the plant file no longer names it."""
    tag_lists: dict[str, list[str]] = {}
    exports: dict[str, IngestedExport] = {}
    chunks: dict[int, str] = {}
    """The name of each chunk's entry."""
    span: tuple[int, int] | None = None
    """The first sample with data and the one after the last."""
    counts: dict[str, list[int]] = {}
    changes: dict[str, int] = {}
    """These two are the sums over all entries."""
    throughputs: dict[str, CheckedThroughput] = {}
    """The stops and the implausible readings of each line's throughput."""
    jobs: list[ScheduledJob] = []
    """The job schedule as it was last read, in the order of the starts."""
    schedule: ScheduleNotes = ScheduleNotes()
    covered: list[Span] = []
    """The ranges that a historian has been asked for, up to its newest reading."""
    unfinished: tuple[int, int | None, int] | None = None
    """The start and end that a pull was given, and how far it got before it broke off."""
    _url: str = PrivateAttr("")
    _entries: dict[str, StoredChunk] = PrivateAttr(default_factory=dict)
    _unwritten: set[str] = PrivateAttr(default_factory=set)

    @classmethod
    def empty(cls, plant: Plant, url: str) -> Self:
        """Return the manifest of a plant's archive at `url` before any data."""
        days = plant.chunk_days or min(30, math.ceil(math.sqrt(plant.sample_time_s)))
        manifest = cls(sample_time_s=plant.sample_time_s, chunk_days=days)
        manifest._url = url
        return manifest

    @classmethod
    def load(cls, url: str) -> Self | None:
        """Return the manifest of the archive at `url`, or None if it has none yet."""
        location = files.join(url, _NAME)
        try:
            content = files.read(location)
        except FileNotFoundError:
            return None
        try:
            stored = json.loads(content)
            manifest = cls(**stored) if "tag_lists" in stored else cls._of_format_1(stored)
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedArchiveError(
                f"{location} is damaged. Restore it from a backup, or ingest the exports "
                "into a new workspace."
            ) from error
        manifest._url = url
        return manifest

    @classmethod
    def _of_format_1(cls, stored: dict[str, Any]) -> Self:
        """Read a manifest that holds each chunk's entry and each export's tags itself."""
        exports, chunks = stored.pop("exports"), stored.pop("chunks")
        manifest = cls(**stored)
        for digest, export in exports.items():
            tag_list = manifest.list_tags(export.pop("tags"))
            manifest.exports[digest] = IngestedExport(**export, tag_list=tag_list)
        manifest.replace_chunks({int(number): StoredChunk(**chunks[number]) for number in chunks})
        return manifest

    def draft(self) -> Self:
        """Return a copy to change."""
        tables = {name: dict(part) for name, part in self if isinstance(part, dict)}
        copied = self.model_copy(update=tables)
        copied._unwritten = set(self._unwritten)
        return copied

    def publish(self) -> None:
        """Make this the archive's manifest, in one atomic step, unless it is so already."""
        used = {export.tag_list for export in self.exports.values()}
        self.tag_lists = {key: tags for key, tags in self.tag_lists.items() if key in used}
        for name in self._unwritten.intersection(self.chunks.values()):
            files.publish(self.entry_url(name), self._entries[name].model_dump_json().encode())
        self._unwritten.clear()
        files.refresh(files.join(self._url, _NAME), self.model_dump_json().encode())

    def entry(self, number: int) -> StoredChunk | None:
        """Return a chunk's entry, or None if its days have no data."""
        if not (name := self.chunks.get(number)):
            return None
        if name not in self._entries:
            try:
                content = files.read(self.entry_url(name))
            except FileNotFoundError:
                content = b""
            if _entry_name(content) != name:
                raise DamagedArchiveError(
                    f"The archive's index file {self.entry_url(name)} is damaged or missing. "
                    "Run `forehearth ingest --rebuild` to write it again."
                )
            self._entries[name] = StoredChunk.model_validate_json(content)
        return self._entries[name]

    def entry_url(self, name: str) -> str:
        """Return where an entry is stored."""
        return files.join(self._url, "index", name)

    def replace_chunks(self, entries: dict[int, StoredChunk | None]) -> None:
        """Put entries in the place of the present ones; None removes a chunk."""
        for number, entry in entries.items():
            if old := self.entry(number):
                self._add(old, -1)
                del self.chunks[number]
            if entry:
                self._add(entry, 1)
                name = self.chunks[number] = _entry_name(entry.model_dump_json().encode())
                self._entries[name] = entry
                self._unwritten.add(name)
        self.chunks = dict(sorted(self.chunks.items()))
        first, last = (self.entry(end(self.chunks, default=0)) for end in (min, max))
        self.span = (first.chunk.held[0], last.chunk.held[1]) if first and last else None

    def _add(self, entry: StoredChunk, sign: int) -> None:
        for tag, counts in entry.counts.items():
            pairs = zip_longest(self.counts.get(tag, ()), counts, fillvalue=0)
            self.counts[tag] = [total + sign * count for total, count in pairs]
        for tag, count in entry.changes.items():
            self.changes[tag] = self.changes.get(tag, 0) + sign * count

    def list_tags(self, tags: Iterable[str]) -> str:
        """Return the key of a list of tags. Most exports have the same, so it is kept once."""
        tags = list(dict.fromkeys(tags))
        self.tag_lists[key := digest_of(tags)[:16]] = tags
        return key

    def samples(self, tag: str) -> Counter[int]:
        """Return a tag's samples by quality code, as they are read."""
        totals = Counter(dict(enumerate(self.counts.get(tag, ()))))
        for counts in self.throughputs[tag].set_aside.values() if tag in self.throughputs else ():
            totals.subtract(dict(enumerate(counts)))
            totals[Quality.IMPLAUSIBLE] += sum(counts)
        return totals

    def usable_samples(self, tag: str) -> int:
        """Return how many samples of a tag are stored as usable, implausible ones included."""
        return sum(count for code, count in enumerate(self.counts.get(tag, ())) if usable(code))

    def plausible_samples(self, tag: str) -> int:
        """Return how many samples of a tag can be modelled."""
        return self.usable_samples(tag) - self.samples(tag)[Quality.IMPLAUSIBLE]

    def excursions(self, start: int, stop: int) -> dict[str, tuple[Excursion, ...]]:
        """Return each throughput's excursions, cut to the samples from `start` up to `stop`."""
        found = {
            tag: tuple(filter(None, (x.within(start, stop) for x in item.findings.excursions)))
            for tag, item in self.throughputs.items()
        }
        return {tag: parts for tag, parts in found.items() if parts}

    @property
    def held_tags(self) -> list[str]:
        """Every tag that some export has."""
        keys = dict.fromkeys(export.tag_list for export in self.exports.values())
        return list(dict.fromkeys(tag for key in keys for tag in self.tag_lists[key]))

    @property
    def grid(self) -> Grid:
        """The archive's grid."""
        return Grid(self.sample_time_s)

    @property
    def chunk_ns(self) -> int:
        """The length of a chunk."""
        return self.chunk_days * DAY_NS

    @property
    def segments(self) -> list[Segment]:
        """All stored readings, the older exports' first."""
        by_age = sorted(self.exports.values(), key=lambda export: export.modified_ns)
        return [segment for export in by_age for segment in export.segments]

    def chunk_number(self, index: int) -> int:
        """Return the number of the chunk that a sample lies in."""
        return int(index) * self.grid.step_ns // self.chunk_ns

    def chunk_start(self, number: int) -> int:
        """Return the first sample of a chunk."""
        return -(-number * self.chunk_ns // self.grid.step_ns)


def _entry_name(content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()[:32]}.json"
