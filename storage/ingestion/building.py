"""Building the chunks that new readings, new rules or a changed schedule affect."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from ..archive.calculated import calculate, formulas_of
from ..archive.chunks import (
    Chunk,
    Samples,
    chunk_url,
    digest_of,
    digest_samples,
    extent,
    write_chunk,
)
from ..archive.manifest import Manifest, Segment, StoredChunk
from ..archive.rules import Rules
from ..archive.scheduled import rescheduled_chunks, scheduled_samples, scheduled_tags
from ..archive.segments import SegmentReader
from ..quality import Quality
from ..readings import Merger, PerClock, Readings, Repeats, Times
from .gridding import Gridder, first_filled, longest_rest, reach, sample_of

# Each thread holds a chunk in memory, and the disk soon limits more of them.
_THREADS = 2


class ChunkBuilder:
    """Brings the chunks of manifest `new` into line with its readings and rules."""

    def __init__(
        self, url: str, old: Manifest, new: Manifest, announce: Callable[[str], None]
    ) -> None:
        """`announce` is told each URL before anything is written there."""
        self._url, self._old, self._new, self._announce = url, old, new, announce
        reaches = [self._reach(rules) for rules in new.rules.values()]
        self._before = max(before for before, _ in reaches)
        self._after = max(after for _, after in reaches) + 1
        self._segments, self._formulas = new.segments, formulas_of(new.rules)
        self._end = max((self._bins(segment)[1] for segment in self._segments), default=0)
        self._near: dict[int, list[Segment]] = defaultdict(list)
        for segment in self._segments:
            for number in self._affected([segment]):
                self._near[number].append(segment)
        self.repeats: dict[str, Repeats] = defaultdict(Repeats)
        self.written = 0
        self._recent: dict[str, SegmentReader] = {}

    def build(self, fresh: Collection[int], *, everything: bool, threaded: bool) -> None:
        """Build what has changed, or everything; `fresh` has the ids of the segments just read.

        Each new thread leaves a heap behind, so what builds again and again is not `threaded`.
        """
        old, new = self._old, self._new
        numbers = {*old.chunks, *self._near}
        if not everything and old.rules == new.rules:
            kept = {id(segment) for segment in self._segments}
            before = old.segments
            changed = [segment for segment in self._segments if id(segment) in fresh]
            changed += [segment for segment in before if id(segment) not in kept]
            # Holding stops at the archive's last reading, so it changes when that end moves.
            for segments in (before, self._segments):
                if changed and segments:
                    last = max(segment.last for segment in segments)
                    changed.append(Segment(name="", first=last, last=last))
            numbers &= self._affected(changed) | set(rescheduled_chunks(old, new))

        def task(number: int) -> tuple[int, StoredChunk | None, dict[str, Repeats]]:
            return number, *self._build(number, fresh, overwrite=everything)

        if everything:  # Nothing of the old chunks is read, since they may be damaged.
            new.chunks, new.counts, new.changes = {}, {}, {}
        built: dict[int, StoredChunk | None] = {}
        pool = ThreadPoolExecutor(_THREADS)
        try:
            for number, stored, repeats in (pool.map if threaded else map)(task, sorted(numbers)):
                if everything or stored != old.entry(number):
                    built[number] = stored
                for tag, count in repeats.items():
                    self.repeats[tag].add([count])
        finally:
            pool.shutdown(cancel_futures=True)
        new.replace_chunks(built)
        self.written = sum(map(bool, built.values()))

    def _reach(self, rules: Rules) -> tuple[int, int]:
        """Return how many samples before and after a sample any reading can bear on it."""
        grid, known = self._new.grid, self._new.rules
        drivers = [reach(grid, known[tag]) for tag, _ in rules.drivers if tag in known]
        before, after = np.add(reach(grid, rules), np.max([(0, 0), *drivers], axis=0)).tolist()
        return before + longest_rest(grid, rules), after

    def _bins(self, segment: Segment) -> tuple[int, int]:
        grid = self._new.grid
        return sample_of(grid, segment.first), sample_of(grid, segment.last) + 1

    def _affected(self, segments: Iterable[Segment]) -> set[int]:
        step, length = self._new.grid.step_ns, self._new.chunk_ns
        numbers: set[int] = set()
        for first, stop in map(self._bins, segments):
            low, high = (first - self._after) * step, (stop + self._before) * step
            numbers.update(range(low // length, high // length + 1))
        return numbers

    def _build(
        self, number: int, fresh: Collection[int], *, overwrite: bool
    ) -> tuple[StoredChunk | None, dict[str, Repeats]]:
        new, segments = self._new, self._near.get(number)
        if not segments:
            return None, {}
        start, stop = new.chunk_start(number), new.chunk_start(number + 1)
        bins = [self._bins(segment) for segment in segments]
        low = max(start, min(first for first, _ in bins))
        high = min(stop, self._end, max(end for _, end in bins) + self._before)
        if low >= high:
            return None, {}
        signals, repeats = self._grid(segments, fresh, low, high)
        self._add_calculated(signals, low, high)
        extents = {tag: extent(quality) for tag, (_, quality) in sorted(signals.items())}
        extents = {tag: (first, end) for tag, (first, end) in extents.items() if first < end}
        if not extents:
            return None, repeats
        first, end = min(e[0] for e in extents.values()), max(e[1] for e in extents.values())
        signals = {tag: (signals[tag][0][first:end], signals[tag][1][first:end]) for tag in extents}
        digests = {tag: digest_samples(low + first, samples) for tag, samples in signals.items()}
        name = f"{new.grid.time(start):%Y-%m-%d}-{digest_of([new.grid.step_ns, digests])}.zarr"
        chunk = Chunk(start, stop, name, (low + first, low + end), digests)
        previous = None if overwrite else self._old.entry(number)
        if previous is None or previous.chunk.name != name:
            self._announce(chunk_url(self._url, chunk))
            write_chunk(self._url, new.grid, chunk, signals)
        counts = {tag: _count(quality) for tag, (_, quality) in signals.items()}
        changes = {
            tag: int(np.count_nonzero(np.abs(np.diff(values)) > 0))
            for tag, (values, _) in signals.items()
            if new.rules[tag].spikes
        }
        return StoredChunk(chunk=chunk, counts=counts, changes=changes), repeats

    def _add_calculated(self, signals: dict[str, Samples], start: int, stop: int) -> None:
        """Add the pulls that the schedule gives, and then the tags that formulas do."""
        if scheduled := scheduled_tags(self._new).values():
            has_data = np.zeros(stop - start, bool)
            for _, quality in signals.values():
                has_data |= quality != Quality.NO_DATA.value
            for tag in scheduled:
                signals[tag] = scheduled_samples(self._new, tag, start, has_data)
        for tag, formula in self._formulas.items():
            if all(operand in signals for operand in formula.operands):
                signals[tag] = calculate(formula, self._new.rules[tag], signals)

    def _opener(self) -> Callable[[Segment], SegmentReader]:
        """Return what opens a chunk's segments, some of which the chunk before has opened."""
        recent, opened = self._recent, {}
        self._recent = opened

        def reader(segment: Segment) -> SegmentReader:
            if segment.name not in opened:
                opened[segment.name] = recent.get(segment.name) or SegmentReader(self._url, segment)
            return opened[segment.name]

        return reader

    def _readings(
        self,
        tag: str,
        rules: Rules,
        segments: list[Segment],
        reader: Callable[[Segment], SegmentReader],
        start: int,
        stop: int,
    ) -> list[tuple[Segment, Readings]]:
        """Return a tag's readings in each segment that bears on some samples, in the given order.

        The search runs back in time and ends at the reading that is held into the samples, so a
        long hold limit costs nothing where readings are frequent.
        """
        grid, found = self._new.grid, {}
        before, after = reach(grid, rules)
        earliest, filled = start - before - 1, first_filled(grid, rules, start)
        for number, segment in sorted(enumerate(segments), key=lambda item: -item[1].last):
            first, end = self._bins(segment)
            if end <= earliest:
                break
            if first < stop + after and (readings := reader(segment).read(tag)):
                found[number] = segment, readings
                if older := np.searchsorted(readings.times, (filled - 1) * grid.step_ns):
                    earliest = max(earliest, sample_of(grid, int(readings.times[older - 1])))
        return [found[number] for number in sorted(found)]

    def _grid(
        self, segments: list[Segment], fresh: Collection[int], start: int, stop: int
    ) -> tuple[dict[str, Samples], dict[str, Repeats]]:
        grid, all_rules = self._new.grid, self._new.rules
        reader = self._opener()
        limits = np.array([start - self._before - 1, stop + self._after + 1]) * grid.step_ns

        def cut(*clocks: Times) -> list[tuple[slice, Times]]:
            spans = [slice(*np.searchsorted(times, limits)) for times in clocks]
            return [(rows, times[rows]) for rows, times in zip(spans, clocks, strict=True)]

        needed, merger, gridder = PerClock(cut), Merger(), Gridder(grid)

        def read(tag: str, first: int, end: int) -> tuple[Readings, Repeats] | None:
            """Return the readings for a tag's samples, and the new repeats within the chunk."""
            found = self._readings(tag, all_rules[tag], segments, reader, first, end)
            cuts = needed(*(readings.times for _, readings in found))
            parts = [item.take(*rows) for (_, item), rows in zip(found, cuts, strict=True)]
            new = np.array([id(segment) in fresh for segment, _ in found])

            def counted(times: Times, loser: Any, winner: Any) -> Any:
                bins = sample_of(grid, times)
                return (bins >= start) & (bins < stop) & (new[loser] | new[winner])

            return merger.merge(parts, counted) if parts else None

        def drivers(rules: Rules, first: int, end: int) -> Iterator[tuple[Any, float | None]]:
            for tag, far in rules.drivers:
                if tag in all_rules and (found := read(tag, first, end)):
                    yield gridder.samples(found[0], all_rules[tag], first, end)[0], far

        signals, repeats = {}, {}
        for tag, rules in all_rules.items():
            if rules.formula or rules.scheduled_on:
                continue
            first, found = start, read(tag, start, stop)
            if found and gridder.has_rested(found[0], rules, start):
                first -= longest_rest(grid, rules)
                found = read(tag, first, stop)
            if found:
                merged, repeats[tag] = found
                values, codes = gridder.samples(merged, rules, first, stop, partial(drivers, rules))
                signals[tag] = values[start - first :], codes[start - first :]
        return signals, repeats


def _count(quality: Any) -> list[int]:
    """Return how many samples have each code, up to the highest that occurs."""
    counts = np.bincount(quality[quality != Quality.GOOD.value], minlength=2)
    counts[Quality.GOOD] = len(quality) - counts.sum()
    return counts.tolist()
