"""Spreadsheets: xlsx, xls, xlsb and ods."""

import zipfile
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ....tasks.errors import InputError, suggest
from .. import limits
from ..request import Request
from .binary import BATCH_CELLS, cell_text, reading
from .sheet import HEAD_ROWS, Batch, Body, Sheet
from .workbook_survey import survey_workbook


class _WorkbookSheet(Sheet):
    def __init__(
        self, name: str, titles: list[str], cells: Any, errors: dict[int, list[int]]
    ) -> None:
        self._cells, self._errors = cells, errors
        limits.check_columns(cells.width, name)
        head = [[cell_text(cell) for cell in row] for row in islice(self._rows(), HEAD_ROWS)]
        super().__init__(name, titles, "workbook", head)

    def _rows(self) -> Iterator[list[Any]]:
        """Yield the rows from the first, with every cell at its own column's position."""
        if not self._cells.start:
            return
        margin = [""] * self._cells.start[1]
        for index, row in enumerate(self._cells.iter_rows()):
            row = margin + row
            for column in self._errors.get(index, ()):
                if column < len(row):
                    row[column] = "#ERROR"
            yield row

    def batches(
        self, body: Body, columns: Collection[int], numbers: Collection[int] = (), mark: str = "."
    ) -> Iterator[Batch]:
        rows, line = islice(self._rows(), body.start, None), body.start + 1
        while piece := list(islice(rows, BATCH_CELLS // body.max_width + 1)):
            cells = {i: _column([row[i] for row in piece], i in numbers, mark) for i in columns}
            yield Batch(np.arange(line, line + len(piece)), cells)
            line += len(piece)


def _column(cells: list[Any], numeric: bool, mark: str) -> pl.Series:
    if numeric and all(cell == "" or type(cell) in (float, int) for cell in cells):
        return pl.Series([None if cell == "" else float(cell) for cell in cells], dtype=pl.Float64)

    def text(cell: Any) -> str:
        if type(cell) is not float:
            return cell_text(cell)
        # With an exponent, a real number among text is no evidence of a decimal mark.
        return (f"{cell:.17e}" if numeric else cell_text(cell)).replace(".", mark)

    return pl.Series(list(map(text, cells)), dtype=pl.String)


def workbook_sheets(path: Path, name: str, titles: list[str], request: Request) -> Iterator[Sheet]:
    """Yield the sheets of a workbook, or the one that the settings name."""
    from python_calamine import CalamineWorkbook

    with reading(name, "a workbook"), path.open("rb") as file:
        errors = survey_workbook(path, name) if zipfile.is_zipfile(file) else {}
        file.seek(0)
        workbook = CalamineWorkbook.from_filelike(file)
    names, chosen = workbook.sheet_names, request.source.sheet
    if chosen and chosen not in names:
        raise InputError(f"{name} has no sheet {chosen!r}. {suggest(chosen, names)}")
    for sheet in [chosen] if chosen else names:
        own = [sheet] if len(names) > 1 else [*titles, sheet]
        with reading(name, "a workbook"):
            cells = workbook.get_sheet_by_name(sheet)
            found = _WorkbookSheet(f"{name}, sheet {sheet!r}", own, cells, errors.get(sheet, {}))
        yield found
