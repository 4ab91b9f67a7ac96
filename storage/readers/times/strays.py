"""Rows without a time: blank lines, footers and repeated headers pass, and lost data does not."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ....tasks.errors import InputError
from ..cells import LIKE_A_TIME, Kind, kind_of
from ..columns.clock import Clock
from ..columns.header import Header
from ..columns.layout import Layout
from ..formats.sheet import Batch, Sheet
from ..request import Request, columns_of, fold
from .text_times import Stamps

_SKIP = "set skip_bad_rows = true under [source] in the plant file"
_SUMMARY = re.compile(r"(?i)(?:totals?|summ?e?|min|max|minimum|maximum|mean|average|avg|count)\b")


class StrayRows:
    """Watches the rows to which one clock gives no time."""

    def __init__(
        self, sheet: Sheet, header: Header, layout: Layout, clock: Clock, request: Request
    ) -> None:
        self._sheet, self._header, self.clock, self._request = sheet, header, clock, request
        self._values = [item.value for item in layout.series if item.clock == clock]
        self._single = next(iter(layout.wide)) if len(layout.wide) == 1 else None
        self._wide = not layout.long
        self._footer: list[int] = []
        self._footer_problem = ""
        self._any_timed = False

    def where(self, line: int) -> str:
        """Name a row's time for a message."""
        return f"{self._sheet.where(line)}, {self._header.describe(self.clock.main)}"

    def mostly_blank(self) -> bool:
        """Return whether a wide table's first rows with values lack a time as a rule."""
        rows = zip(self.clock.first_cells(self._header), self._header.data, strict=True)
        blank = [not time for time, row in rows if any(row[column] for column in self._values)]
        return self._wide and sum(blank) > 1 and 2 * sum(blank) >= len(blank) - 1

    def bad_rows(self, lines: list[int], problem: str, remedy: str = "") -> None:
        """Refuse rows, of which the first has a `problem`, unless the settings leave them out."""
        if self._request.source.skip_bad_rows:
            return self._sheet.count_rows("time", lines, problem, "left out")
        more = f" and at least {len(lines) - 1:,} more like it" * (len(lines) > 1)
        skip = f", or {_SKIP} to leave such rows out" * self._any_timed
        mend = f"{remedy} Otherwise mend" if remedy else "Mend"
        raise InputError(f"{problem}. {mend} the row{more}{skip}.")

    def check(
        self,
        batch: Batch,
        cells: pl.Series,
        stamps: Stamps,
        form: str,
        remedy: Callable[[str], str],
    ) -> None:
        """Check the next rows, whose times are `cells` in some `form`. `remedy` is for a cell."""
        self._any_timed |= bool(stamps.valid.any())
        if stamps.valid.all() and not self._footer:
            return
        timed = np.flatnonzero(stamps.valid)
        if self._footer and len(timed):
            self._sheet.warnings.pop("footer", None)
            self.bad_rows(self._footer, self._footer_problem)
            self._footer = []
        rows = np.flatnonzero(self.filled(batch, cells) & ~stamps.valid)
        self._check_restarts(batch, cells, stamps, timed, rows)
        bad: list[int] = []
        for row in rows.tolist():
            time, line = _text(cells, row), int(batch.lines[row])
            texts = {column: _text(batch.columns[column], row) for column in self._values}
            self._check_repeated_header(time, texts, line)
            dated = LIKE_A_TIME.match(time)
            if not dated and Kind.NUMBER not in map(kind_of, texts.values()):
                continue
            if dated or (len(timed) and row < timed[-1]):
                bad.append(row)
                continue
            problem = self._problem(time, line, form)
            self._footer_problem = self._footer_problem if self._footer else problem
            self._footer.append(line)
            if not _SUMMARY.match(time):
                self._sheet.count_rows("footer", [line], problem, "left out as a footer")
        if bad:
            time, lines = _text(cells, bad[0]), batch.lines[bad].tolist()
            self.bad_rows(lines, self._problem(time, lines[0], form), remedy(time))

    def filled(self, batch: Batch, cells: pl.Series) -> NDArray[np.bool_]:
        """Return which rows have a time or a value."""
        filled = np.zeros(len(cells), bool)
        for column in [cells, *(batch.columns[index] for index in self._values)]:
            text = column.dtype == pl.String
            present = column.str.strip_chars() != "" if text else column.is_not_null()
            filled |= present.fill_null(False).to_numpy()
        return filled

    def _problem(self, time: str, line: int, form: str) -> str:
        if not time:
            return f"{self.where(line)}: the row has values but no time"
        return f"{self.where(line)}: {time[:60]!r} is no time like the others ({form})"

    def _check_repeated_header(self, time: str, texts: dict[int, str], line: int) -> None:
        """Refuse a second table below the first whose columns are not the same."""
        header = self._header
        heads = fold(time) in map(fold, header.labels(self.clock.main))
        for column, text in texts.items():
            if not text or fold(text) in map(fold, header.labels(column)):
                continue
            elsewhere = any(fold(text) == fold(label) for row in header.rows for label in row)
            if heads or elsewhere or self._request.match(text):
                raise self._second_table(line, f"{text[:60]!r} in {header.describe(column)}")

    def _check_restarts(
        self,
        batch: Batch,
        cells: pl.Series,
        stamps: Stamps,
        timed: NDArray[np.intp],
        texts: NDArray[np.intp],
    ) -> None:
        """Refuse a series that starts again below a heading that does not name its tag."""
        if self._single is None or not len(texts):
            return
        tag = self._request.tags.get(self._single)
        called = columns_of(self._single, tag) if tag else [self._single]
        names = [fold(name if isinstance(name, str) else self._single) for name in called]
        after = np.searchsorted(timed, texts)
        for place in np.unique(after[(after > 0) & (after < len(timed))]):
            if stamps.times[timed[place]] >= stamps.times[timed[place - 1]]:
                continue
            rows: list[int] = texts[after == place].tolist()
            columns = [cells, *(batch.columns[column] for column in self._values)]
            heading = fold(" ".join(_text(column, row) for row in rows for column in columns))
            if not any(name in heading for name in names):
                raise self._second_table(int(batch.lines[rows[0]]), "times that start again")

    def _second_table(self, line: int, sign: str) -> InputError:
        return InputError(
            f"{self._sheet.where(line)}: a second table begins, with {sign}. Save each table as a "
            "file of its own."
        )


def check_seconds(sheet: Sheet, header: Header, layout: Layout, request: Request) -> None:
    """Refuse times whose seconds were lost, as when a spreadsheet saves a CSV file again."""
    if not layout.series or not (series := layout.series[0]).clock.parts:
        return
    times = series.clock.first_cells(header)
    first = [time for time in times[:20] if time]
    minutes = all(time.count(":") == 1 for time in first) and not request.source.skip_bad_rows
    if not minutes and not all("E+" in time for time in first):
        return
    tags = [row[next(iter(layout.long))] if layout.long else "" for row in header.data]
    rows = zip(tags, times, (row[series.value] for row in header.data), strict=True)
    ordered = sorted((row for row in rows if row[1] and row[2]), key=lambda row: row[0])
    clashes = [(a, b) for a, b in pairwise(ordered) if a[:2] == b[:2]]
    if len(clashes) > max(0.4 * len(ordered), 3) and any(a != b for a, b in clashes):
        keep = f", or {_SKIP} to keep the last row of each minute" * minutes
        raise InputError(
            f"{sheet.name}, {header.describe(series.clock.main)}: several rows have the time "
            f"{clashes[0][0][1]!r}, without seconds. A spreadsheet drops them when it saves as "
            f"CSV. Use the original export{keep}."
        )


def _text(cells: pl.Series, row: int) -> str:
    # A stored time that gave its row none may lie beyond what Python's datetimes hold.
    cell = cells.to_physical()[row]
    return "" if cell is None else str(cell).strip()
