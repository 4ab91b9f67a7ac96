"""Readings: what an export says about a tag, at the export's own times."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .quality import Quality

T = TypeVar("T")
Times = NDArray[np.int64]

KEPT_CLOCKS = 4
"""How many clocks' results are kept. In a long table each tag has its own, used only once."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Times in ns since the Unix epoch, values (NaN unless good) and quality codes.

    The tags of a wide table share one `times` array, so work on it is done once for them all.
    """

    times: Times
    values: NDArray[np.floating]
    codes: NDArray[np.uint8]

    def take(self, rows: Any, times: Times | None = None) -> "Readings":
        """Return some rows. `times` may give `self.times[rows]` to keep it shared."""
        times = self.times[rows] if times is None else times
        return Readings(times, self.values[rows], self.codes[rows])


class PerClock(Generic[T]):
    """A function of times arrays that is computed once for the tags that share them."""

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        self._known: dict[tuple[int, ...], tuple[Sequence[Times], T]] = {}

    def __call__(self, *clocks: Times) -> T:
        key = tuple(map(id, clocks))
        # Keeping the arrays keeps their ids from being used again.
        self._known[key] = self._known.pop(key, None) or (clocks, self._function(*clocks))
        if len(self._known) > KEPT_CLOCKS:
            del self._known[next(iter(self._known))]
        return self._known[key][1]


@dataclass
class Repeats:
    """Readings dropped because a later one has the same tag and time."""

    duplicates: int = 0
    conflicts: int = 0

    def add(self, others: Iterable["Repeats"]) -> None:
        """Add other counts to these."""
        for other in others:
            self.duplicates += other.duplicates
            self.conflicts += other.conflicts


@dataclass(frozen=True)
class _Order:
    times: Times
    kept: NDArray[np.intp] | None = None
    dropped: NDArray[np.intp] | None = None
    winners: NDArray[np.intp] | None = None


def _order(*clocks: Times) -> _Order:
    times = np.concatenate(clocks)
    if (times[1:] > times[:-1]).all():
        return _Order(times)
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    last = np.append(ordered[1:] != ordered[:-1], True)
    kept, unique = order[last], ordered[last]
    return _Order(unique, kept, order[~last], kept[np.searchsorted(unique, ordered[~last])])


class Merger:
    """Joins readings into rising time order. Of two at one time, the later given wins."""

    def __init__(self) -> None:
        self._order = PerClock(_order)

    def merge(
        self, parts: Sequence[Readings], counted: Callable[[Times, Any, Any], Any] | None = None
    ) -> tuple[Readings, Repeats]:
        """Return the joined readings and what was dropped.

        `counted` is given the times of the dropped readings, the part that each came from and the
        part that won, and returns which of them to count.
        """
        order = self._order(*(part.times for part in parts))
        values = np.concatenate([part.values for part in parts])
        codes = np.concatenate([part.codes for part in parts])
        if order.dropped is None or order.winners is None:
            return Readings(order.times, values, codes), Repeats()
        dropped, winners = order.dropped, order.winners
        if counted:
            part_of = np.repeat(np.arange(len(parts)), [len(part.times) for part in parts])
            times = np.concatenate([part.times for part in parts])
            chosen = counted(times[dropped], part_of[dropped], part_of[winners])
            dropped, winners = dropped[chosen], winners[chosen]
        both_bad = (codes[dropped] != Quality.GOOD) & (codes[winners] != Quality.GOOD)
        same = int(np.count_nonzero((values[dropped] == values[winners]) | both_bad))
        merged = Readings(order.times, values[order.kept], codes[order.kept])
        return merged, Repeats(same, len(dropped) - same)
