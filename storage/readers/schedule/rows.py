"""The rows of a schedule that state jobs, among its titles, comments and blank rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ....catalog.plant import Plant, Source
from ....tasks.errors import InputError
from ..cells import Kind, kind_of
from ..finding import Export
from ..formats.containers import open_sheets
from ..formats.sheet import Sheet
from ..request import Request
from .headings import ScheduleHeadings
from .line_names import LineNames
from .words import plain_words

# Far above the job changes of a whole factory in twenty years.
MAX_ROWS = 100_000
# The headings are looked for in this many rows.
_TITLE_ROWS = 60
_COMMENT = re.compile(r"(?:#|//)+\s*")
_DITTO = ('"', "''", "〃", "„", "”")
_CANCELLED = re.compile(r"(?i)cancell?ed|storniert|gestrichen|entfällt")
_SERIAL_DAY = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?")

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class JobRow:
    """A row's cells as text. `line` is the name that it has or stands under, if any."""

    where: str
    sheet: Sheet
    headings: ScheduleHeadings
    cells: list[str]
    line: str | None
    article: str
    date: str
    clock: str
    in_utc: bool


def job_rows(export: Export, plant: Plant, names: LineNames) -> list[JobRow]:
    """Return the rows of every sheet that has the headings of a schedule."""
    first: list[str] = []
    # A schedule has too few numbers to be sure of its separator by them, but its headings show it.
    for separator in (None, ";", ",", "\t", "|"):
        request = Request({}, plant.timezone, Source(separator=separator), everything=True)
        tables, is_text = [], False
        for sheet in open_sheets(export, request):
            if isinstance(sheet, InputError):
                raise sheet
            is_text = bool(sheet.separator)
            first = first or max(sheet.head[:10], key=lambda x: sum(map(bool, x)), default=[])
            headed = any(map(ScheduleHeadings, sheet.head[:_TITLE_ROWS]))
            if headed and sheet.separator != " ":  # Empty cells would shift the others.
                tables.append(list(_sheet_rows(sheet, names)))
        if tables:
            return [row for table in tables for row in table]
        if not is_text:
            break
    problem = f"Its fullest row begins {', '.join(first[:6])[:80]!r}." if first else "It is empty."
    raise InputError(
        f"{export.name} has no row of headings that names an article and a start. {problem} Head "
        "its columns Line, Article, Start and Pull, and part them by commas, semicolons or tabs."
    )


def is_serial_day(cell: str) -> bool:
    """Return whether a cell is a spreadsheet's date that has lost its format."""
    return bool(_SERIAL_DAY.fullmatch(cell))


def _sheet_rows(sheet: Sheet, names: LineNames) -> Iterator[JobRow]:
    """Yield the rows of each table in a sheet, which may have one for each line."""
    rows = [row for row in islice(sheet.rows(), MAX_ROWS + 1) if any(row[1])]
    if len(rows) > MAX_ROWS:
        raise InputError(f"{sheet.name} has more than {MAX_ROWS:,} rows. Delete the oldest.")
    undated = [not any(map(_is_date, cells)) for _, cells in rows]
    tops = [at for at, row in enumerate(rows) if undated[at] and ScheduleHeadings(row[1])]
    own = next(filter(None, map(names.in_title, sheet.titles[::-1])), None)
    for top, end in zip(tops, [*tops[1:], len(rows)], strict=True):
        above = rows[:top] if top == tops[0] else rows[top - 1 : top] * undated[top - 1]
        titled = names.in_title(" ".join(cell for _, cells in above for cell in cells))
        yield from _table_rows(sheet, rows[top:end], names, titled or own)


def _table_rows(
    sheet: Sheet, rows: list[_Row], names: LineNames, line: str | None
) -> Iterator[JobRow]:
    """Yield the rows below the first, which has the headings. `line` holds until one names it."""
    width = len(rows[0][1])
    top, *body = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    headings = ScheduleHeadings(top[1])
    if body and (continued := headings.continued(body[0][1][:width])):
        headings, body = continued, body[1:]
    article = headings.columns("article")[0]
    if headings.cells.count(headings.cells[article]) > 1:
        raise InputError(
            f"{sheet.where(top[0])} has {headings.cells[article]!r} more than once. Put the lines "
            "below each other, or on a sheet each."
        )
    dated = [cells for _, cells in body if any(map(_is_date, cells))]
    date, clock = _start_columns(headings, dated)
    named_in = _line_column(headings, dated, names, {article, date, clock})
    for number, cells in body:
        first, *others = filter(None, cells)
        is_dated = _is_date(cells[date])
        name = "" if named_in is None or cells[named_in] in _DITTO else cells[named_in]
        # #4711 can be an article.
        if _COMMENT.match(first) and not (is_dated and re.match(r"#\d", cells[article])):
            # A job that is commented out may bear the line's name for those below it.
            line = (is_dated and _COMMENT.sub("", name)) or line
            continue
        if not (others or is_dated):
            line = first if names.is_name(first) or (name and _is_code(name)) else line
            continue
        if name and not (is_dated or names.is_name(name) or _is_code(name)):
            continue
        line = name or line
        if any(cells[width:]) and is_dated and sheet.separator == ",":
            raise InputError(
                f"{sheet.where(number)} has more cells than there are headings. Give each column "
                "a heading, and put quotes around a cell that holds a comma."
            )
        if not any(map(_CANCELLED.fullmatch, cells)):
            start = cells[date], "" if clock is None else cells[clock]
            in_utc = any(headings.says_utc(at) for at in (date, clock) if at is not None)
            where = sheet.where(number)
            yield JobRow(where, sheet, headings, cells, line, cells[article], *start, in_utc)


def _start_columns(headings: ScheduleHeadings, rows: Sequence[list[str]]) -> tuple[int, int | None]:
    """Return the column of the start, and that of its time of day if that stands apart."""
    columns = headings.columns("start")
    with_dates = [at for at in columns if any(_is_date(cells[at]) for cells in rows)]
    date = (with_dates or columns)[0]
    clocks = (
        at
        for at in columns
        if at not in (date, *with_dates) and not headings.may_be_duration(at, date)
        if any(cells[at][:1].isdecimal() for cells in rows)
    )
    # Of "Date, Time, End date, Time", the first Time is the start's.
    return date, min(clocks, key=lambda at: (abs(at - date), at < date), default=None)


def _line_column(
    headings: ScheduleHeadings, rows: Sequence[list[str]], names: LineNames, taken: set[int | None]
) -> int | None:
    """Return the column that names the plant's lines, however it is headed, or the likeliest."""
    headed, width = headings.columns("line"), len(headings.cells)
    # A column of remarks may mention a line too, but hardly in the first row.
    filled = [
        at for at, cell in enumerate(rows[0][:width] if rows else ()) if cell and at not in taken
    ]
    for at in headed or filled:
        cells = {row[at] for row in rows if headed or not row[at].isdecimal()}
        if any(map(names.named, cells)):
            return at
    return headed[0] if headed else None


def _is_date(cell: str) -> bool:
    return kind_of(cell) in (Kind.STAMP, Kind.DATE) or is_serial_day(cell)


def _is_code(cell: str) -> bool:
    """Return whether a cell is like B7 or 21, and so a line's name rather than a comment."""
    words = plain_words(cell)
    return len(cell) < 7 and " " not in cell and any(map(str.isdecimal, words))
