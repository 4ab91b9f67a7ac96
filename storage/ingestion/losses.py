"""What an ingest would take from the history that is stored, found before it is published."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..archive.chunks import DamagedArchiveError
from ..archive.manifest import IngestedExport, Manifest
from ..archive.segments import stored_readings
from ..archive.view import ArchiveView, read_arrays
from ..grid import from_nanoseconds, iso_time
from ..quality import Quality
from ..readings import Times
from .gridding import sample_of


def counted(counts: Counter[str]) -> str:
    """Return counts by tag in words, as in "1,200 of Z1_T, 3 of WE_T"."""
    most = ", ".join(f"{count:,} of {tag}" for tag, count in counts.most_common(3))
    return most + (f", and some of {len(counts) - 3} more tags" if len(counts) > 3 else "")


def lost_in_reading(url: str, before: IngestedExport, after: IngestedExport) -> Counter[str]:
    """Return by tag how many fewer good readings an export gave when it was read again."""
    lost: Counter[str] = Counter()
    with suppress(DamagedArchiveError):  # What is damaged is lost already, and now mended.
        for export, sign in ((before, 1), (after, -1)):
            for tag, times in _good_times(url, export):
                lost[tag] += sign * len(times)
        return +lost
    return Counter()


def overwritten(url: str, old: Manifest, new: Manifest, export: IngestedExport) -> Counter[str]:
    """Return by tag the good samples of `old` that an export's readings blank in `new`."""
    lost: Counter[str] = Counter()
    for segment in export.segments:
        first, last = (sample_of(old.grid, time) for time in (segment.first, segment.last))
        numbers = range(old.chunk_number(first), old.chunk_number(last) + 1)
        if not old.span or first >= old.span[1] or not old.chunks.keys() & numbers:
            continue
        for readings in stored_readings(url, [segment]):
            for tag, gone in _blanked(url, old, new, numbers, list(readings)):
                lost[tag] += int(np.isin(gone, sample_of(old.grid, readings[tag].times)).sum())
    return +lost


def set_aside(old: Manifest, new: Manifest) -> Counter[str]:
    """Return how many fewer usable samples each tag has whose rules have changed."""
    changed = (tag for tag, rules in new.rules.items() if old.rules.get(tag, rules) != rules)
    return +Counter({tag: old.usable_samples(tag) - new.usable_samples(tag) for tag in changed})


@dataclass(frozen=True)
class LeftOver:
    """Readings that only an earlier version of an export has; `first` is in ns since the epoch."""

    counts: Counter[str]
    first: int

    def __str__(self) -> str:
        return f"{counted(self.counts)}, from {iso_time(from_nanoseconds(self.first))} on"


def left_over(url: str, earlier: IngestedExport, later: IngestedExport) -> LeftOver | None:
    """Return the rows that were taken out of an export, or None.

    A file that goes on past its earlier version is a moving window, which sheds its oldest rows.
    """
    (first, last), (start, end) = earlier.span, later.span
    if last < start or end < first:
        return None
    kept: dict[str, list[Times]] = {}
    counts, times = Counter[str](), []
    for readings in stored_readings(url, later.segments):
        for tag, item in readings.items():
            kept.setdefault(tag, []).append(item.times)
    with suppress(DamagedArchiveError):
        for tag, held in _good_times(url, earlier):
            held = held[held >= start] if end > last else held
            if tag in kept and len(gone := held[~np.isin(held, np.concatenate(kept[tag]))]):
                counts[tag] += len(gone)
                times.append(int(gone[0]))
    return LeftOver(counts, min(times)) if counts else None


def _good_times(url: str, export: IngestedExport) -> Iterator[tuple[str, Times]]:
    for readings in stored_readings(url, export.segments):
        yield from ((tag, item.times[item.codes == Quality.GOOD]) for tag, item in readings.items())


def _blanked(
    url: str, old: Manifest, new: Manifest, numbers: Iterable[int], tags: list[str]
) -> Iterator[tuple[str, Times]]:
    """Yield the grid indices in some chunks where a tag is good in `old` and NaN in `new`."""
    for number in numbers:
        with suppress(DamagedArchiveError):
            if (was := old.entry(number)) and was != (now := new.entry(number)):
                views = [(was.chunk,), (now.chunk,) if now else ()]
                (_, codes), (values, _) = (
                    read_arrays(ArchiveView(url, old.grid, chunks), tags, *was.chunk.held)
                    for chunks in views
                )
                for tag, gone in zip(tags, (codes == Quality.GOOD) & np.isnan(values), strict=True):
                    if gone.any():
                        yield tag, was.chunk.held[0] + np.flatnonzero(gone)
