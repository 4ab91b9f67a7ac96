"""Sorting a throughput's readings into production, stops and wrong values.

The history is taken in blocks of a few minutes, in time order. With U the usual level, which is the
median of the last `_USUAL_DAYS` days of accepted readings, a block with a reading

1. above U / `STOP_SHARE` and as far above the day before, or below -U · `STOP_SHARE`, is
   impossible;
2. below U · `STOP_SHARE` is in a stop if the zones show one, and is wrong if they do not;
3. a factor of `_STEP_FACTOR` from the block before, and away from U, is wrong unless the zones
   respond.

Wrong readings and stops never enter U, so a fault that lasts does not become the usual level.
The findings depend on the history alone, and not on the steps in which it was checked.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from numpy.typing import NDArray

from ...data.gaps import samples_since
from ...data.record import LATEST_ENTRY_S, Floats
from .findings import Excursion, ExcursionKind, ProductionDay, ThroughputFindings
from .response import Production

HOUR_S = 3600.0
DAY_S = 86400.0
# Below this share of its usual level, a throughput is that of a stop. A forehearth's lightest and
# heaviest jobs differ by a factor of two to three, and a slipped decimal point makes ten.
STOP_SHARE = 0.25
# The zones are taken to respond to a large change of flow within this time.
RESPONSE_S = 900.0
# A change that is entered as one step may be ramped over this time.
_RAMP_S = 12 * HOUR_S
# Short against the zones' response.
_BLOCK_S = 300.0
# Just below the factor of two that a wrong count of gobs per cut makes.
_STEP_FACTOR = 1.8
# The usual level is the median over this many days of production: several jobs.
_USUAL_DAYS = 30
# At the start of the history it is the median of this many, which outvotes a wrong first day.
_FIRST_DAYS = 4
# Those days may have been of drain flow, until their level has lasted this many.
_CONFIRMING_DAYS = 7
# A line that starts this often in that time runs by day or in lots, given the next share too.
_RECURRING_STARTS = 3
# The share of that time for which such a line must have run.
_RECURRING_SHARE = 0.1
# The zones are compared with this much of their past.
_PAST_S = 7 * DAY_S
# Where they have no past yet, they are compared with this much of what follows.
_FUTURE_S = DAY_S


@dataclass(frozen=True)
class LineSignals:
    """A line's history in blocks, which are numbered from 1970.

    Attributes:
        sample_time_s: The time between samples.
        blocks: The first block with data, and the one after the last.
        throughput: Gives the lowest, median and highest reading, as rows, in a range of blocks.
        zone_signals: Gives the means of the zones' outputs and actuators likewise.
        zones: The rows among those of each zone whose response can be judged.
        likely: The range in which the first level is looked for, if the unit gives one.
    """

    sample_time_s: float
    blocks: tuple[int, int]
    throughput: Callable[[int, int], Floats]
    zone_signals: Callable[[int, int], Floats]
    zones: Sequence[Sequence[int]]
    likely: tuple[float, float] | None = None

    def count(self, seconds: float) -> int:
        """Return the blocks in a time, and at least one."""
        return max(1, round(seconds / self.sample_time_s / samples_per_block(self.sample_time_s)))


def production_level(throughput: Floats) -> float:
    """Return the median throughput by amount produced, which neither stops nor outliers move."""
    running = throughput[throughput > 0]
    if not len(running):
        return math.inf
    return float(np.quantile(running, 0.5, weights=running, method="inverted_cdf"))


def samples_per_block(sample_time_s: float) -> int:
    """Return the length of a block."""
    return max(1, round(_BLOCK_S / sample_time_s))


def check_throughput(
    line: LineSignals, earlier: ThroughputFindings | None = None, changed_block: int = 0
) -> ThroughputFindings:
    """Return the findings on a line's throughput.

    Given the `earlier` findings on a history that was the same before `changed_block`, only the
    days from there on are read, and any excursion that was then going on.
    """
    if kept := earlier and _unaffected(line, earlier, changed_block):
        first = kept.days[-1].last_block + 1
        return _Scan(line, kept, line.throughput(first, line.blocks[1]), first).run()
    readings = line.throughput(*line.blocks)
    start, higher = _first_levels(line, readings)
    if higher:
        # It holds if the zones show the lower level as a stop, which they do not for a new unit.
        found = _Scan(line, replace(start, first_level=higher), readings, line.blocks[0]).run()
        until = (start.settled_block or line.blocks[1]) * samples_per_block(line.sample_time_s)
        lasted = Counter[ExcursionKind]()
        for item in filter(None, (x.within(0, until) for x in found.excursions)):
            lasted[item.kind] += item.stop - item.start
        if lasted[ExcursionKind.STOP] > lasted[ExcursionKind.FALSE_STOP]:
            return found
    return _Scan(line, start, readings, line.blocks[0]).run() if start.first_level else start


def _unaffected(
    line: LineSignals, earlier: ThroughputFindings, changed_block: int
) -> ThroughputFindings | None:
    """Return the findings up to the last day of production that a change cannot bear on."""
    day = line.count(DAY_S)
    end = (changed_block - line.count(_RAMP_S) - 3 * line.count(RESPONSE_S)) // day * day
    days = tuple(item for item in earlier.days if item.last_block < end)
    if not days or earlier.settled_block is None or days[-1].last_block < earlier.settled_block:
        return None
    stop = days[-1].last_block * samples_per_block(line.sample_time_s)
    excursions = tuple(item for item in earlier.excursions if item.stop <= stop)
    return replace(earlier, excursions=excursions, days=days)


def _first_levels(line: LineSignals, readings: Floats) -> tuple[ThroughputFindings, float | None]:
    """Take the first level from the first days on which the throughput is clear of zero.

    Also return any level that is out of its reach, and has lasted longer or recurs.
    """
    lowest, level, highest = readings
    blocks = np.flatnonzero(lowest > highest / 2)
    blocks = blocks[level[blocks] > 0]
    if not len(blocks):
        return ThroughputFindings(), None

    def at_start(chosen: NDArray[np.intp]) -> float:
        days = level[chosen[: line.count(_FIRST_DAYS * DAY_S)]]
        return float(np.quantile(days, 0.5, method="lower"))

    settled = blocks[0] + line.count(_USUAL_DAYS * DAY_S)
    low, high = line.likely or (0.0, math.inf)
    blocks = blocks[blocks < settled]
    likely = blocks[(level[blocks] >= low) & (level[blocks] <= high)]
    blocks = likely if len(likely) else blocks
    first = at_start(blocks)
    is_higher = level[blocks] > first / STOP_SHARE
    longer = np.maximum(np.cumsum(is_higher), np.cumsum(~is_higher))
    count = int(np.searchsorted(longer, line.count(_CONFIRMING_DAYS * DAY_S))) + 1
    if count <= len(likely):
        settled = likely[count - 1]
    settled_block = line.blocks[0] + int(settled) if settled < len(level) else None
    blocks, is_higher = blocks[:count], is_higher[:count]
    recurs = np.count_nonzero(is_higher[1:] > is_higher[:-1]) >= _RECURRING_STARTS
    least_share = _RECURRING_SHARE if recurs else 0.5
    higher = at_start(blocks[is_higher]) if is_higher.mean() > least_share else None
    return ThroughputFindings(first_level=first, settled_block=settled_block), higher


class _Scan:
    """One pass over the blocks from number `first` on, which goes on from `before`."""

    def __init__(
        self, line: LineSignals, before: ThroughputFindings, readings: Floats, first: int
    ) -> None:
        self._line, self._before, self._readings, self._first = line, before, readings, first
        self._excursions, self._days = list(before.excursions), list(before.days)
        self._today: list[float] = []
        self._last = (self._days[-1].last_block, self._days[-1].last_value) if self._days else None
        self._usual = self._highest = math.nan
        self._hour, self._late = line.count(HOUR_S), line.count(LATEST_ENTRY_S)
        self._response, self._day = line.count(RESPONSE_S), line.count(DAY_S)

    def run(self) -> ThroughputFindings:
        """Return the findings on the whole history."""
        block, day = self._first, None
        while block < self._line.blocks[1]:
            if day != block // self._day:
                day = block // self._day
                self._close_day()
                self._begin_day(day * self._day)
            block = self._judge(block)
        self._close_day()
        return replace(self._before, excursions=tuple(self._excursions), days=tuple(self._days))

    def _close_day(self) -> None:
        if self._today and self._last:
            self._days.append(ProductionDay(median(self._today), *self._last))
            self._today = []

    def _begin_day(self, block: int) -> None:
        """Take U and the highest possible reading from the days that ended before a block."""
        levels = [self._before.first_level or 0.0] * _FIRST_DAYS
        levels += [day.level for day in self._days[-_USUAL_DAYS - 1 :] if day.last_block < block]
        self._usual = median(levels[-_USUAL_DAYS:])
        self._highest = max(self._usual, levels[-1]) / STOP_SHARE

    def _judge(self, block: int) -> int:
        """Judge a block, or the excursion that begins with it, and return the next to judge."""
        lowest, level, highest = self._readings[:, block - self._first].tolist()
        if math.isnan(level):
            return block + 1
        low, high = STOP_SHARE * self._usual, self._highest
        if lowest < -low or highest > high:
            end = self._end(block, lambda least, most: least < -low or most > high)
            self._add(block, end, ExcursionKind.IMPOSSIBLE, low, high, self._usual)
            return end
        if lowest < low:
            end = self._end(block, lambda least, most: -low <= least < low and most <= high)
            running = self._running_from(block, end)
            self._add(block, running, ExcursionKind.STOP, low, high, self._usual)
            self._add(running, end, ExcursionKind.FALSE_STOP, low, high, self._usual)
            return end
        before = self._last[1] if self._last and block - self._last[0] <= self._hour else None
        if before and (end := self._false_step(block, before, low, high)):
            return end
        self._today.append(level)
        self._last = block, level
        return block + 1

    def _false_step(self, block: int, before: float, low: float, high: float) -> int | None:
        """Note a large step that the zones did not respond to, and return where it ends."""
        # A step towards the usual level may be the correction of a wrong entry, so it passes.
        below = min(before / _STEP_FACTOR, self._usual**2 / before)
        above = max(before * _STEP_FACTOR, self._usual**2 / before)

        def stepped(least: float, most: float) -> bool:
            return low <= least and most <= high and (least < below or most > above)

        if not stepped(*self._readings[::2, block - self._first].tolist()):
            return None
        end = self._end(block, stepped)
        if self._too_recent(block, end) or self._zones_show_step(block, end, before):
            return None
        self._add(block, end, ExcursionKind.FALSE_STEP, below, above, before)
        return end

    def _zones_show_step(self, block: int, end: int, before: float) -> bool:
        """Return whether the zones responded to a step, and by enough for its size.

        Trims of the set points move them too. But a throughput that leaves its range in production
        by more than that range's width must take the zones out of theirs.
        """
        line, production = self._line, self._past()
        if not production.responded(self._onset(block, end)):
            return False
        since, until = block - line.count(_PAST_S), min(end, block + line.count(_RAMP_S))
        past = np.log([before, *(day.level for day in self._days if day.last_block > since)])
        level = np.log(self._readings[1, block - self._first : until - self._first])
        if np.nanmedian(np.maximum(past.min() - level, level - past.max())) <= np.ptp(past):
            return True
        outside = production.outside(line.zone_signals(block, until + self._response))
        return bool(outside.max() > 0 or outside.min() == 0)

    def _running_from(self, block: int, end: int) -> int:
        """Return the block of a low throughput from which the zones show production, or `end`."""
        line = self._line
        if self._too_recent(block, end):
            return end
        if block - line.blocks[0] < 2 * self._late + self._hour and end < line.blocks[1]:
            # The history begins here, so the test runs backwards in time from the restart.
            future = line.zone_signals(end, end + line.count(_FUTURE_S))[:, ::-1]
            production = Production(future, line.zones, self._hour, self._late)
            responded = production.responded(
                line.zone_signals(max(block, end - self._late), end)[:, ::-1]
            )
        else:
            production = self._past()
            responded = production.responded(self._onset(block, end))
        if not responded:
            return block
        # They may have responded to a new job, whose entry was wrong and was corrected later.
        # They are then as they are later on, when they would have recovered from a stop.
        during, recovered = line.zone_signals(block, end), end + self._late
        after = self._readings[1, end - self._first : recovered - self._first]
        produces = (after >= STOP_SHARE * self._usual) & (after <= self._highest)
        if produces.sum() == self._late and end - block >= self._hour:
            later = line.zone_signals(recovered - self._hour, recovered)
            if not production.differ(during, later):
                return block
        # Or it is still wrong, or the tag has stayed low after a restart.
        alike = production.outside(during) < 0
        lasted = np.flatnonzero(samples_since(np.r_[True, ~alike]) > self._late + self._hour)
        if not len(lasted):
            return end
        running = block + int(lasted[0]) - self._late - self._hour - 1
        return block if running - block <= self._hour else running

    def _too_recent(self, block: int, end: int) -> bool:
        """Return whether an excursion goes on, and the zones have had no time to respond."""
        return end == self._line.blocks[1] and end - block <= 2 * self._response

    def _onset(self, block: int, end: int) -> Floats:
        """Return the zones' signals over the time in which they should respond to an excursion."""
        return self._line.zone_signals(block, min(end, block + self._late) + self._response)

    def _past(self) -> Production:
        line, size = self._line, samples_per_block(self._line.sample_time_s)
        end = self._last[0] + 1 if self._last else line.blocks[0]
        first = max(end - line.count(_PAST_S), line.blocks[0])
        signals = line.zone_signals(first, end).copy()
        for item in self._excursions:
            if item.kind is ExcursionKind.STOP and item.start // size < end:
                since, until = item.start // size - self._late, item.stop // size + self._late
                signals[:, max(since - first, 0) : max(until - first, 0)] = np.nan
        return Production(signals, line.zones, self._hour, self._late)

    def _end(self, block: int, goes_on: Callable[[float, float], bool]) -> int:
        """Return the block after an excursion. It goes on across missing data."""
        end = block + 1
        for later in range(end, self._line.blocks[1]):
            lowest, highest = self._readings[::2, later - self._first].tolist()
            if goes_on(lowest, highest):
                end = later + 1
            elif not math.isnan(lowest):
                break
        return end

    def _add(
        self, block: int, end: int, kind: ExcursionKind, low: float, high: float, expected: float
    ) -> None:
        lowest, level, highest = self._readings[:, block - self._first : end - self._first]
        outside = np.where(highest > high, highest, lowest)
        outside = np.where((level < low) | (level > high), level, outside)
        if len(outside := outside[np.isfinite(outside)]):
            size = samples_per_block(self._line.sample_time_s)
            reading = float(np.quantile(outside, 0.5, method="lower"))
            found = Excursion(block * size, end * size, kind, low, high, reading, expected)
            self._excursions.append(found)
