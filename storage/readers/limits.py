"""Limits far above real use. Beyond them a file is taken to be broken, and refused early."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...tasks.errors import InputError
from ..grid import DAY_NS, from_nanoseconds
from ..readings import Times

LINE_BYTES = 4 << 20
COLUMNS = 20_000
UNPACKED_BYTES = 200 << 30
UNPACKED_RATIO = 500
"""Of unpacked to packed size, once more than `ALWAYS_UNPACKED_BYTES` have come out."""
ALWAYS_UNPACKED_BYTES = 64 << 20
WORKBOOK_BYTES = 2 << 30
SHEET_CELLS = 50_000_000
SPAN_YEARS = 30
EARLIEST_S = 3e8
"""Of Unix time, in 1979. An earlier time is from a clock that was never set, or is elapsed time."""
TABLE_SAMPLES = 50_000_000


def is_plausible(unix_s: float) -> bool:
    """Return whether a plant can have recorded a time: from 1979 on, and at most a year ahead."""
    return EARLIEST_S < unix_s < time.time() + 366 * 86400


def check_columns(count: int, name: str) -> None:
    """Refuse a table that is too wide."""
    if count > COLUMNS:
        raise InputError(
            f"{name} has {count:,} columns, and the limit is {COLUMNS:,}. Export fewer tags."
        )


def check_unpacked(unpacked: int, packed: int, name: str, limit: int = UNPACKED_BYTES) -> None:
    """Refuse a file that unpacks to too much."""
    if unpacked > min(limit, max(ALWAYS_UNPACKED_BYTES, UNPACKED_RATIO * packed)):
        raise InputError(
            f"{name} unpacks to more than {limit >> 30} GB or {UNPACKED_RATIO} times its size, "
            "which is the limit. If it is sound, unpack it or export it in parts."
        )


@dataclass
class _Day:
    rows: int
    where: str
    time: int


class Calendar:
    """The days on which readings fall, and one place in a file for each."""

    def __init__(self, max_gap_days: int) -> None:
        self._max_gap_days = max_gap_days
        self._days: dict[int, _Day] = {}

    @classmethod
    def joined(cls, calendars: Iterable["Calendar"]) -> "Calendar":
        """Return one calendar with the days of several."""
        whole = cls(0)
        for calendar in calendars:
            whole._max_gap_days = calendar._max_gap_days
            for number, day in calendar._days.items():
                whole._days.setdefault(number, _Day(0, day.where, day.time)).rows += day.rows
        return whole

    def add(self, times: Times, where: Callable[[int], str]) -> None:
        """Note some rows' times, refusing too long a span. `where` names a row's place."""
        if not len(times):
            return
        days = times // DAY_NS
        begins = np.concatenate([[0], np.flatnonzero(np.diff(days)) + 1])
        unique, first, which = np.unique(days[begins], return_index=True, return_inverse=True)
        counts = np.bincount(which, np.diff(begins, append=len(days)))
        for day, row, count in zip(unique.tolist(), begins[first], counts, strict=True):
            if day not in self._days:
                self._days[day] = _Day(0, where(row), int(times[row]))
            self._days[day].rows += int(count)
        self._check(self._days, None)

    def check_gaps(self, held: Iterable[tuple[int, int]] = ()) -> None:
        """Refuse readings far from the others, among them the spans of time already `held`."""
        if not self._days:
            return
        days = dict(self._days)
        for first, last in held:
            for day in range(first // DAY_NS, last // DAY_NS + 1):
                days.setdefault(day, _Day(1 << 60, "", day * DAY_NS))
        self._check(days, self._max_gap_days)

    @staticmethod
    def _check(days: dict[int, _Day], max_gap_days: int | None) -> None:
        ordered = sorted(days)
        gaps = np.diff(ordered)
        too_long = ordered[-1] - ordered[0] > SPAN_YEARS * 366
        if not too_long and (max_gap_days is None or gaps.max(initial=0) <= max_gap_days):
            return
        cut = int(gaps.argmax()) + 1
        early, late = ([days[day] for day in side] for side in (ordered[:cut], ordered[cut:]))
        stray, other = early[-1], late[0]
        if sum(day.rows for day in early) > sum(day.rows for day in late):
            stray, other = other, stray
        # A day's margin, since the settings mean days of the plant's zone and these are UTC.
        key, margin = ("not_before", -DAY_NS) if stray.time < other.time else ("not_after", DAY_NS)
        remedy = (
            f"The data may span at most {SPAN_YEARS} years."
            if too_long
            else f"If the gap is real, set max_gap_days = {gaps.max()} there."
        )
        raise InputError(
            f"{stray.where or 'The archive'}: {from_nanoseconds(stray.time):%Y-%m-%d} is "
            f"{gaps.max():,} days from the nearest other data, on "
            f"{from_nanoseconds(other.time):%Y-%m-%d}. Mend the wrong times, or leave them out "
            f"with {key} = {from_nanoseconds(other.time + margin):%Y-%m-%d} under [source] in the "
            f"plant file. {remedy}"
        )
