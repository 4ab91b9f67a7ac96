"""The check of a table's times once they are read, however they were written.

A misread or mistyped time seldom fits among its neighbours. So each series should run one way,
no few rows should lie far from all the rest, and the dates should be ones that a plant can have
recorded.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...grid import DAY_NS, SECOND_NS, from_nanoseconds, iso_time
from ...readings import Times
from ..limits import is_plausible
from ..request import Request

_LONE_ROWS = 3
"""So many rows beyond a long gap are more likely mistyped than the start of more data."""
_LONE_GAP_NS = DAY_NS // 2
"""A wrong date moves a row by a day, less the time between two rows."""
_LONE_GAP_STEPS = 100
"""A gap is long at this many usual steps, which a tag stored on change seldom reaches."""


@dataclass(frozen=True)
class _Row:
    time: int
    line: int


@dataclass(frozen=True)
class _Step:
    """Two rows of a series that follow each other; `index` rows come before the second."""

    first: _Row
    second: _Row
    index: int

    @property
    def length(self) -> int:
        return abs(self.second.time - self.first.time)


@dataclass
class _Course:
    """How the times of one series have run. `counts` and `longest` are by direction, +1 or -1."""

    rows: int = 0
    last: _Row | None = None
    travelled: float = 0
    counts: dict[int, int] = field(default_factory=lambda: {1: 0, -1: 0})
    large: dict[int, int] = field(default_factory=lambda: {1: 0, -1: 0})
    longest: dict[int, _Step] = field(default_factory=dict)

    def add(self, times: Times, lines: Times, slack_ns: float) -> None:
        before = self.last or _Row(int(times[0]), int(lines[0]))
        steps = np.diff(times, prepend=before.time)
        self.travelled += float(np.abs(steps).sum(dtype=np.float64))
        for sign, signed in ((1, steps), (-1, -steps)):
            if not (count := int(np.count_nonzero(signed > 0))):
                continue
            self.counts[sign] += count
            self.large[sign] += int(np.count_nonzero(signed > slack_ns))
            row = int(signed.argmax())
            first = _Row(int(times[row - 1]), int(lines[row - 1])) if row else before
            step = _Step(first, _Row(int(times[row]), int(lines[row])), self.rows + row)
            if sign not in self.longest or step.length > self.longest[sign].length:
                self.longest[sign] = step
        self.rows, self.last = self.rows + len(times), _Row(int(times[-1]), int(lines[-1]))

    def lone_rows(self, direction: int) -> tuple[_Row, _Row] | None:
        """Return a row at either end that a long gap parts from the rest, and its neighbour."""
        step = self.longest.get(direction)
        if step is None or step.length < _LONE_GAP_NS:
            return None
        few, many = sorted([step.index, self.rows - step.index])
        usual = (self.travelled - step.length) / max(sum(self.counts.values()) - 1, 1)
        if few > _LONE_ROWS or many <= _LONE_ROWS or step.length < _LONE_GAP_STEPS * usual:
            return None
        return (step.first, step.second) if few == step.index else (step.second, step.first)


class TimeCheck:
    """Follows the UTC times of the series that share a clock. `where` names a line's time."""

    def __init__(self, request: Request, where: Callable[[int], str], line_word: str) -> None:
        self._request, self._where, self._line = request, where, line_word
        self._courses: dict[str | None, _Course] = defaultdict(_Course)
        self._ends: list[_Row] = []

    def add(self, tag: str | None, times: Times, lines: Times) -> None:
        """Note the next rows of a tag of a long table, or with None, of all tags of a wide one."""
        if not len(times):
            return
        # Rows that swap places within a sample change nothing.
        self._courses[tag].add(times, lines, (self._request.row_time_s or 0) * SECOND_NS / 2)
        ends = [_Row(int(times[row]), int(lines[row])) for row in (times.argmin(), times.argmax())]
        ends = sorted(self._ends + ends, key=lambda row: row.time)
        self._ends = [ends[0], ends[-1]]

    def warnings(self, *, dated: bool) -> Iterator[str]:
        """Yield what speaks against the times. `dated` says that the table gave their dates."""
        if self._request.ordered:
            yield from self._order()
        odd = (row for row in self._ends if not is_plausible(row.time / SECOND_NS))
        if dated and self._request.dated and (row := next(odd, None)):
            when = "far in the future" if row.time > 10_000 * DAY_NS else "before 1980"
            yield (
                f"{self._where(row.line)}: {_text(row)} lies {when}. Check the logger's clock, "
                "and that the times were read as they are meant."
            )

    def _order(self) -> Iterator[str]:
        courses = self._courses.values()
        direction = max((1, -1), key=lambda sign: sum(course.counts[sign] for course in courses))
        if against := sum(course.large[-direction] for course in courses):
            steps = (course.longest[-direction] for course in courses if course.large[-direction])
            step = max(steps, key=lambda step: step.length)
            yield (
                f"{self._where(step.second.line)}: the time steps "
                f"{'back' if direction > 0 else 'forward'} by {_duration(step.length)}, from "
                f"{_text(step.first)} at {self._line} {step.first.line} to {_text(step.second)}. "
                f"Steps against the order of the other rows: {against:,}. Each row was placed at "
                "its own time, which is right if the rows are merely unsorted. Otherwise mend "
                "their times, or check the plant's timezone."
            )
            return
        for tag, course in self._courses.items():
            lone, other = course.lone_rows(direction) or (None, None)
            # A historian begins a tag with the reading that was in force, however old.
            if lone and other and (tag is None or lone.time > other.time):
                yield (
                    f"{self._where(lone.line)}: {_text(lone)} lies "
                    f"{_duration(abs(lone.time - other.time))} from the other rows, of which the "
                    f"nearest has {_text(other)}. It was placed there. If it is wrong, mend it."
                )
                return


def _text(row: _Row) -> str:
    return iso_time(from_nanoseconds(row.time))


def _duration(nanoseconds: int) -> str:
    seconds = nanoseconds / SECOND_NS
    if seconds < 120:
        return f"{seconds:g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{round(hours / 24):,} days"
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)
