"""From a tag's readings to its samples.

A sample depends only on the readings within `reach` of it, or while a sensor rests, on those and
its drivers' within `longest_rest` more. That is why chunks can be built apart, in any order and of
any size, and still agree.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..archive.rules import Rules
from ..grid import SECOND_NS, Grid
from ..quality import Quality
from ..readings import PerClock, Readings, Times
from .faults.sensors import (
    FLICKER_FACTOR,
    SPIKE_HISTORY,
    STILL_HISTORY,
    first_far_move,
    flag_frozen,
    flag_spikes,
    is_coarse,
)

Drivers = Callable[[int, int], Iterable[tuple[NDArray[Any], float | None]]]
"""Gives the values of each of `Rules.drivers` between two samples, with the size of a far move."""

_GOOD = np.uint8(Quality.GOOD)


def sample_of(grid: Grid, times: Any) -> Any:
    """Return the sample that a reading counts towards: the first at or after it.

    A logger's clock jitters, so a reading just after a sample still counts towards that one.
    """
    return (times - _slack_ns(grid)) // grid.step_ns + 1


def reach(grid: Grid, rules: Rules) -> tuple[int, int]:
    """Return how many samples before and after a sample its readings can lie."""
    hold = _samples(grid, rules.max_hold_s) + 2
    before, after = _context(grid, rules)
    return before + hold, after + (hold if rules.linear else 0)


def longest_rest(grid: Grid, rules: Rules) -> int:
    """Return for how many samples a coarse reading may rest."""
    return _samples(grid, rules.coarse_frozen_after_s or 0)


def first_filled(grid: Grid, rules: Rules, start: int) -> int:
    """Return the first sample that is worked out in order to give those from `start` on.

    Of the readings before that sample, only the last matters.
    """
    return start - _context(grid, rules)[0]


class Gridder:
    """Puts readings on a grid, sharing the work on times among tags recorded together."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._bins = PerClock(self._bin)

    def has_rested(self, readings: Readings, rules: Rules, start: int) -> bool:
        """Return whether a sensor came to rest too long before `start` for `samples` to see how.

        Its samples must then be worked out from `longest_rest` earlier.
        """
        if not (rules.frozen_after_s and rules.coarse_frozen_after_s):
            return False
        since = start - _samples(self._grid, rules.frozen_after_s)
        values, _ = self._fill(readings, rules, since, start + 1)
        return bool((values == values[0]).all())

    def samples(
        self,
        readings: Readings,
        rules: Rules,
        start: int,
        stop: int,
        drivers: Drivers = lambda *_: (),
    ) -> tuple[NDArray[Any], NDArray[np.uint8]]:
        """Return values and qualities for samples `start` up to `stop`, from sorted readings."""
        grid = self._grid
        before, after = _context(grid, rules)
        values, quality = self._fill(readings, rules, start - before, stop + after)
        if rules.spikes:
            flag_spikes(values, quality, _samples(grid, rules.max_hold_s) + 1)
        if rules.frozen_after_s:
            noisy_limit = _samples(grid, rules.noisy_frozen_after_s or 0) or None
            limit, first = _samples(grid, rules.frozen_after_s), start - before

            def coarse_limit(begin: int, end: int) -> int | None:
                return self._coarse_limit(readings, rules, drivers, first + begin, first + end)

            flag_frozen(values, quality, limit, noisy_limit, coarse_limit)
        wanted = slice(before, before + stop - start)
        return values[wanted], quality[wanted]

    def _coarse_limit(
        self, readings: Readings, rules: Rules, drivers: Drivers, begin: int, end: int
    ) -> int | None:
        """Return for how many samples a standstill is plausible, or None unless it is coarse."""
        grid, (bins, _) = self._grid, self._bins(readings.times)
        # The readings show the steps, which averaging and interpolation hide in the samples.
        since = begin - STILL_HISTORY - _samples(grid, rules.max_hold_s) - 2
        latest = readings.take(slice(*np.searchsorted(bins, [since, begin + 1])))
        if not is_coarse(latest.values[is_valid(latest, rules)]):
            return None
        block = _samples(grid, rules.noisy_frozen_after_s or 0)
        watched = drivers(begin, end) if end - begin > FLICKER_FACTOR * block else ()
        moves = (first_far_move(values, far, block) for values, far in watched)
        return min([longest_rest(grid, rules), *filter(None, moves)])

    def _bin(self, times: Times) -> tuple[Times, bool]:
        bins = sample_of(self._grid, times)
        return bins, bool((np.diff(bins) == 1).all())

    def _fill(
        self, readings: Readings, rules: Rules, start: int, stop: int
    ) -> tuple[NDArray[Any], NDArray[np.uint8]]:
        grid = self._grid
        bins, regular = self._bins(readings.times)
        hold = _samples(grid, rules.max_hold_s) + 2
        low, high = np.searchsorted(bins, [start, stop])
        if regular and high - low == stop - start and not rules.linear:
            exact = _within_range(readings.take(slice(low, high)), rules)
            return exact.values.copy(), exact.codes.copy()

        low, high = np.searchsorted(bins, [start - hold, stop + hold])
        bins, readings = bins[low:high], _within_range(readings.take(slice(low, high)), rules)
        size = stop - start
        if not len(bins):
            return np.full(size, np.nan, readings.values.dtype), np.zeros(size, np.uint8)
        inside = slice(*np.searchsorted(bins, [start, stop]))
        position = bins[inside] - start
        arrived = np.bincount(position, minlength=size)
        latest = np.cumsum(arrived) + (inside.start - 1)
        instants = np.arange(start, stop) * grid.step_ns
        age = instants - readings.times[latest]
        fresh = arrived > 0
        live = fresh | ((latest >= 0) & (age <= round(rules.max_hold_s * SECOND_NS)))
        values, quality = readings.values[latest], readings.codes[latest]
        quality[(quality == _GOOD) & ~fresh] = Quality.HELD
        values[~live], quality[~live] = np.nan, Quality.NO_DATA

        if rules.linear:
            between = np.flatnonzero(live & (age >= _slack_ns(grid)) & (latest < len(bins) - 1))
            left = latest[between]
            gap = readings.times[left + 1] - readings.times[left]
            joined = (readings.codes[left] == _GOOD) & (readings.codes[left + 1] == _GOOD)
            joined &= gap <= round(rules.max_hold_s * SECOND_NS)
            between, left, gap = between[joined], left[joined], gap[joined]
            origin = readings.values[left].astype(np.float64)
            values[between] = origin + (readings.values[left + 1] - origin) * (age[between] / gap)
            quality[between[~fresh[between]]] = Quality.INTERPOLATED

        if arrived.max(initial=0) > 1:
            good = readings.codes[inside] == _GOOD
            count = np.bincount(position[good], minlength=size)
            total = np.bincount(position[good], readings.values[inside][good], minlength=size)
            several = (arrived > 1) & (count > 0)
            values[several], quality[several] = total[several] / count[several], _GOOD
        return values, quality


def is_valid(readings: Readings, rules: Rules) -> NDArray[np.bool_]:
    """Return which readings are good and within the tag's range."""
    return _within_range(readings, rules).codes == _GOOD


def _within_range(readings: Readings, rules: Rules) -> Readings:
    if rules.range is None:
        return readings
    # At the values' own precision, so that a reading equal to a limit is inside.
    with np.errstate(over="ignore"):
        low, high = np.array(rules.range).astype(readings.values.dtype)
    outside = (readings.values < low) | (readings.values > high)
    if not outside.any():
        return readings
    values, codes = readings.values.copy(), readings.codes.copy()
    values[outside], codes[outside] = np.nan, Quality.OUT_OF_RANGE
    return Readings(readings.times, values, codes)


def _context(grid: Grid, rules: Rules) -> tuple[int, int]:
    """Return how many samples before and after a sample the fault checks look at."""
    hold = _samples(grid, rules.max_hold_s) + 1
    before = SPIKE_HISTORY + 2 * hold if rules.spikes else 0
    after = 2 * hold if rules.spikes else 0
    if rules.frozen_after_s:
        before += _samples(grid, rules.frozen_after_s) + STILL_HISTORY + 2
        noisy_s = FLICKER_FACTOR * (rules.noisy_frozen_after_s or 0)
        after = max(after, _samples(grid, noisy_s or rules.frozen_after_s) + 2)
    return before, after


def _samples(grid: Grid, seconds: float) -> int:
    return math.floor(round(seconds * SECOND_NS) / grid.step_ns)


def _slack_ns(grid: Grid) -> int:
    return min(grid.step_ns // 10, SECOND_NS // 4)
