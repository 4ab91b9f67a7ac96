"""What an ingest would take from the history that is stored, found before it is published."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..archive.chunks import DamagedArchiveError
from ..archive.manifest import IngestedExport, Manifest
from ..archive.rules import Rules
from ..archive.segments import stored_readings
from ..archive.view import ArchiveView, read_arrays
from ..quality import Quality, usable
from ..readings import Readings, Times
from .gridding import sample_of

GO_ON = "If that is meant, use `forehearth ingest --allow-loss`."


def counted(counts: Counter[str]) -> str:
    """Return counts by tag in words, as in "1,200 of Z1_T, 3 of WE_T"."""
    most = ", ".join(f"{count:,} of {tag}" for tag, count in counts.most_common(3))
    return most + (f", and some of {len(counts) - 3} more tags" if len(counts) > 3 else "")


def compare_readings(
    url: str, before: IngestedExport, after: IngestedExport
) -> tuple[Counter[str], Counter[str]]:
    """Return by tag how many fewer good values an export gave when it was read again.

    Also return how many it gave, for each tag that has as many as before but not the same ones.
    """
    counts, sums = (Counter[str](), Counter[str]()), (Counter[str](), Counter[str]())
    try:
        for export, count, checksum in zip((before, after), counts, sums, strict=True):
            for tag, good in _good_readings(url, export):
                count[tag] += len(good.times)
                checksum[tag] += int(good.values.view(np.uint32).sum(dtype=np.uint64))
    except DamagedArchiveError:  # What is damaged was lost already, and is now mended.
        return Counter(), Counter()
    old, new = counts
    other = (tag for tag in old if old[tag] == new[tag] and sums[0][tag] != sums[1][tag])
    return old - new, Counter({tag: old[tag] for tag in other})


def overwritten(
    url: str, old: Manifest, new: Manifest, export: IngestedExport, former: Mapping[str, str]
) -> Counter[str]:
    """Return by tag the good samples of `old` that an export's readings blank in `new`.

    `former` has the name in `old` of each tag.
    """
    lost: Counter[str] = Counter()
    for segment in export.segments:
        first, last = (sample_of(old.grid, time) for time in (segment.first, segment.last))
        numbers = range(old.chunk_number(first), old.chunk_number(last) + 1)
        if not old.span or first >= old.span[1] or not old.chunks.keys() & numbers:
            continue
        for readings in stored_readings(url, [segment]):
            tags = {tag: former[tag] for tag in readings if tag in former}
            for tag, start, was, values, _ in _both(url, old, new, numbers, tags):
                gone = start + np.flatnonzero((was == Quality.GOOD) & np.isnan(values))
                lost[tag] += int(np.isin(gone, sample_of(old.grid, readings[tag].times)).sum())
    return +lost


def same_rules(old: Manifest, new: Manifest, former: Mapping[str, str]) -> dict[str, str]:
    """Return the `former` names of the tags whose rules are the same, but for coarse readings.

    Those rules only flag samples, and never make one missing.
    """

    def compared(rules: Rules | None) -> Rules | None:
        return rules and replace(rules, coarse_frozen_after_s=None, drivers=())

    return {
        tag: name
        for tag, name in former.items()
        if compared(old.rules.get(name)) == compared(new.rules.get(tag))
    }


def set_aside(url: str, old: Manifest, new: Manifest, former: Mapping[str, str]) -> Counter[str]:
    """Return, for each tag whose rules have changed, how many samples are usable no more."""
    changed = (tag for tag, name in former.items() if old.rules.get(name) != new.rules.get(tag))
    tags = {tag: former[tag] for tag in sorted(changed)}
    lost: Counter[str] = Counter()
    for tag, _, was, _, codes in _both(url, old, new, old.chunks if tags else (), tags):
        lost[tag] += int(np.count_nonzero(usable(was) & ~usable(codes)))
    return +lost


@dataclass(frozen=True)
class LeftOver:
    """Readings that only an earlier version of an export has; `first` is in ns since the epoch.

    If the export is a `moving` window, those that it has merely left behind are not counted.
    """

    counts: Counter[str]
    first: int
    moving: bool


def left_over(url: str, earlier: IngestedExport, later: IngestedExport) -> LeftOver | None:
    """Return the rows that were taken out of an export, or None."""
    (first, last), (start, end) = earlier.span, later.span
    if last < start or end < first:
        return None
    kept: dict[str, list[Times]] = {}
    counts, times, moving = Counter[str](), [], first < start and last < end
    for readings in stored_readings(url, later.segments):
        for tag, item in readings.items():
            kept.setdefault(tag, []).append(item.times)
    with suppress(DamagedArchiveError):
        for tag, good in _good_readings(url, earlier):
            held = good.times[good.times >= start] if moving else good.times
            if tag in kept and len(gone := held[~np.isin(held, np.concatenate(kept[tag]))]):
                counts[tag] += len(gone)
                times.append(int(gone[0]))
    return LeftOver(counts, min(times), moving) if counts else None


def _good_readings(url: str, export: IngestedExport) -> Iterator[tuple[str, Readings]]:
    for readings in stored_readings(url, export.segments):
        yield from ((tag, item.take(item.codes == Quality.GOOD)) for tag, item in readings.items())


def _both(
    url: str, old: Manifest, new: Manifest, numbers: Iterable[int], former: Mapping[str, str]
) -> Iterator[tuple[str, int, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield a tag, a grid index, and from there the old codes and the new values and codes.

    That is for each of these chunks that has changed and can be read.
    """
    for number in numbers:
        with suppress(DamagedArchiveError):
            if (was := old.entry(number)) and was != (now := new.entry(number)):
                span = was.chunk.held
                view = ArchiveView(url, old.grid, (was.chunk,))
                _, before = read_arrays(view, list(former.values()), *span)
                view = ArchiveView(url, old.grid, (now.chunk,) if now else ())
                values, codes = read_arrays(view, list(former), *span)
                for row, tag in enumerate(former):
                    yield tag, span[0], before[row], values[row], codes[row]
