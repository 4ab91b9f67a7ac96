"""One piece of a pull, and how it joins what the archive has of that day."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from ...archive.chunks import DamagedArchiveError
from ...archive.manifest import IngestedExport
from ...archive.segments import stored_readings
from ...grid import DAY_NS, from_nanoseconds, to_nanoseconds
from ...readers.historians import Driver, Findings
from ...readings import PerClock, Readings, Times

Batches = Iterator[Mapping[str, Readings]]


class Piece:
    """A range within one UTC day, in ns since the epoch.

    `held_ns` says for each tag how far back a reading still bears on the range. It is empty if the
    time before the range has been pulled.
    """

    def __init__(self, driver: Driver, start: int, end: int, held_ns: Mapping[str, int]) -> None:
        self._driver, self._held_ns, self.start, self.end = driver, held_ns, start, end
        self.findings = Findings()
        self.firsts: dict[str, int] = {}
        """The time of the first reading of each tag that has any."""
        self.latest = 0
        """The latest time that the historian gave, even beyond the range."""

    def fresh(self) -> Batches:
        """Yield the historian's readings."""
        start, end = from_nanoseconds(self.start), from_nanoseconds(self.end)
        for batch in self._driver.read(start, end, self.findings):
            inside, found = PerClock(self._inside), {}
            for tag, readings in batch.items():
                rows, times, first = inside(readings.times)
                if len(times):
                    found[tag] = readings.take(rows, times)
                    self.firsts[tag] = min(first, self.firsts.get(tag, first))
            if found:
                yield found
        if self.firsts and self._held_ns:
            for tag, last in self._driver.read_before(start).items():
                held = last.times >= self.start - self._held_ns.get(tag, 0)
                if held.any() and self.firsts.get(tag) != self.start:
                    self.firsts.setdefault(tag, self.end)
                    yield {tag: last.take(held)}

    def kept(self, url: str, before: IngestedExport, *, moved: bool, mend: bool) -> Batches:
        """Yield the stored readings that the fresh ones do not replace. Call it after `fresh`.

        A tag is replaced from its first fresh reading on, because historians drop their oldest
        rows. If the times may have `moved`, the whole range is. `mend` passes over damage.
        """
        replaced = dict.fromkeys(self._driver.request.tags, self.start) if moved else self.firsts
        with suppress(*[DamagedArchiveError] * mend):
            for batch in stored_readings(url, before.segments):
                for tag in batch.keys() & replaced.keys():
                    times = batch[tag].times
                    batch[tag] = batch[tag].take((times < replaced[tag]) | (times >= self.end))
                yield {tag: item for tag, item in batch.items() if len(item.times)}

    def covers(self, stored: IngestedExport) -> bool:
        """Return whether the range holds all that is stored of its day."""
        first, last = stored.span
        return (self.start <= first or not self.start % DAY_NS) and last < self.end

    def has_left(self, stored: IngestedExport, zone: str) -> bool:
        """Return whether what is stored of its day belongs to other days, when read in `zone`."""
        if self.firsts or not stored.pulled:
            return False
        walls = (from_nanoseconds(t).astimezone(ZoneInfo(stored.pulled.zone)) for t in stored.span)
        times = (to_nanoseconds(wall.replace(tzinfo=ZoneInfo(zone))) for wall in walls)
        return all(time // DAY_NS != stored.pulled.day for time in times)

    def _inside(self, times: Times) -> tuple[slice | np.ndarray, Times, int]:
        self.latest = int(times.max(initial=self.latest))
        rows = (times >= self.start) & (times < self.end)
        rows = slice(None) if rows.all() else rows
        return rows, times[rows], int(times[rows].min(initial=self.end))
