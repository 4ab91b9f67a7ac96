"""A job schedule's file as the jobs of a plant's lines."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from ....catalog.lines import PlantLine
from ....catalog.plant import Plant, Tag
from ....tasks.errors import InputError
from ....tasks.line.jobs import ScheduledJob
from ..cells import LIKE_A_TIME
from ..dates import split_clock
from ..finding import Export
from ..numbers import parse_numbers
from .line_names import LineNames
from .rows import JobRow, job_rows
from .starts import read_starts, start_text
from .words import pull_factor, pull_unit

# No pull or set point is larger, and the archive could not hold every number.
_LARGEST = 1e12

_Zones = dict[int, tuple[str, ...]]
_Columns = tuple[tuple[int | None, str | None], _Zones, _Zones]
"""A line's pull with its unit, and its set points that are headed by name and by number."""


@dataclass
class ScheduleFile:
    """The jobs in the order of their starts, and the unit of each line's pull, if one is stated."""

    jobs: list[ScheduledJob] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_schedule(path: Path, plant: Plant) -> ScheduleFile:
    """Read the jobs of a plant's lines, with each pull in the unit of the line's throughput."""
    export, names = Export(path, named=True), LineNames(plant)
    if not path.is_file():
        raise InputError(f"There is no job schedule {export.name}. Check jobs in the plant file.")
    rows = job_rows(export, plant, names)
    reader = _JobReader(plant, rows)
    starts = read_starts(rows, plant, export.name)
    lines = reader.lines_of_rows(names, export.name)
    own = [(row, x, at) for row, x, at in zip(rows, lines, starts, strict=True) if x]
    for row, line, start_s in sorted(own, key=lambda item: item[2] or 0):
        reader.add(row, line, start_s)
    return reader.finish(names.lines, export.name)


class _JobReader:
    """Makes jobs of rows, which it is given in the order of their starts."""

    def __init__(self, plant: Plant, rows: Sequence[JobRow]) -> None:
        self._plant, self._rows, self._file = plant, rows, ScheduleFile()
        self._last: dict[str, tuple[JobRow, ScheduledJob]] = {}
        self._remarks: dict[str, list[str]] = {}
        self._columns: dict[tuple[int, str], _Columns] = {}
        texts = pl.Series(list({cell for row in rows for cell in row.cells}), dtype=pl.String)
        point, comma = (parse_numbers(texts, mark).values.tolist() for mark in ".,")
        self._numbers = dict(zip(texts, zip(point, comma, strict=True), strict=True))

    def lines_of_rows(self, names: LineNames, name: str) -> list[PlantLine | None]:
        """Return each row's line, or None for one of another line of the factory."""
        given = list(dict.fromkeys(row.line for row in self._rows if row.line))
        found, lines = names.resolve(given), ", ".join(line.name for line in names.lines)
        if mixed := names.mixed(given):
            raise InputError(
                f"{name} has the lines {' and '.join(mixed)}, whose zones form one line in the "
                "plant file. Give each a table [lines.NAME] there."
            )
        unnamed = [row for row in self._rows if not row.line and row.date]
        only = names.lines[0] if len(names.lines) == 1 and not given else None
        if unnamed and not only:
            if not found:
                raise InputError(
                    f"{unnamed[0].where} does not say which line its job is on. Add a column Line "
                    f"with one of {lines}, or name each sheet after its line."
                )
            for row in unnamed:
                self._remark(row, "names no line, and was left out")
        for row in unnamed if only else ():
            if row.sheet is not unnamed[0].sheet:
                self._remark(row, f"is on a further sheet, and was also taken to be of {lines}")
        if given and not found:
            raise InputError(
                f"{name} has jobs of {', '.join(map(repr, given[:6]))}, and the plant's lines are "
                f"{lines}. Give them the schedule's names with [lines.NAME] in the plant file."
            )
        counts = Counter(row.line for row in self._rows)
        for row in (row for row in self._rows if row.line and row.line not in found):
            if counts[row.line] == 1 and not names.is_name(row.line or ""):  # It may be mistyped.
                self._remark(row, f"is on none of the lines {lines}, and was left out")
        return [found.get(row.line) if row.line else only for row in self._rows]

    def add(self, row: JobRow, line: PlantLine, start_s: float | None) -> None:
        """Take the job of a row."""
        if start_s is None:
            if row.date[:1].isdecimal() or LIKE_A_TIME.search(row.date):
                raise InputError(
                    f"{row.where}: the start {start_text(row)[:60]!r} is no date and time. Write "
                    "it like the others, or as 2026-12-11 07:00."
                )
            if row.article:
                self._remark(row, "has no start yet, and was left out")
            return
        last_row, last = self._last.get(line.name, (row, None))
        pull, setpoints = self._values(row, line)
        if not (article := " ".join(row.article.split())):
            if not last or (pull is None and not setpoints):
                self._remark(row, "has no article, and was left out")
                return
            self._remark(row, "has no article, and was taken to go on with the one before")
        job = ScheduledJob(
            line.name, article or (last.article if last else ""), start_s, pull, setpoints
        )
        if last and last.start_s == start_s:
            if last != job:
                raise InputError(
                    f"{row.where} starts a job on {line.name} at the same time as "
                    f"{last_row.where}. Correct or delete one of them."
                )
            return
        if not split_clock(start_text(row))[1]:
            self._remark(row, "has no time of day, and was taken to start at midnight")
        self._last[line.name] = row, job
        self._file.jobs.append(job)

    def finish(self, lines: Sequence[PlantLine], name: str) -> ScheduleFile:
        """Return the jobs, with a warning for each kind of doubtful row."""
        for what, (first, *others) in self._remarks.items():
            more = f" So it is with {len(others):,} more." if others else ""
            self._file.warnings.append(f"{first} {what}.{more}")
        if idle := [line.name for line in lines if line.name not in self._last]:
            self._file.warnings.append(f"{name} has no job on {', '.join(idle)}.")
        self._file.jobs.sort(key=lambda job: (job.start_s, job.line))
        return self._file

    def _remark(self, row: JobRow, what: str) -> None:
        self._remarks.setdefault(what, []).append(row.where)

    def _values(self, row: JobRow, line: PlantLine) -> tuple[float | None, dict[str, float]]:
        """Return a row's pull, and its set points by zone."""
        plant, headings = self._plant, row.headings
        if (key := (id(headings), line.name)) not in self._columns:
            by_name, by_number = headings.setpoints, headings.numbered_setpoints
            self._columns[key] = headings.pull(line), by_name(plant, line), by_number(plant, line)
        (column, unit), named, numbered = self._columns[key]
        if any(not zones and self._number(row, at) for at, zones in numbered.items()):
            self._remark(
                row,
                f"has more set points than {line.name} has in the plant file, so they were left "
                "out. Head their columns with the zones' names",
            )
            numbered = {}
        setpoints = {}
        for at, zones in (numbered | named).items():
            for name in zones:
                tags = (plant.zones[name].setpoint, plant.zones[name].output)
                limits = next(filter(None, (self._tag(tag).range for tag in tags)), None)
                if (value := self._number(row, at, limits)) is not None:
                    setpoints[name] = value
        return None if column is None else self._pull(row, line, column, unit), setpoints

    def _pull(self, row: JobRow, line: PlantLine, column: int, unit: str | None) -> float | None:
        if (pull := self._number(row, column)) is None:
            return None
        if pull < 0:
            raise InputError(f"{row.where}: the pull {pull:g} is negative. Correct it.")
        unit = pull_unit(re.sub(r"^[\d\s.,']+", "", row.cells[column])) or unit
        if wanted := self._tag(line.throughput).unit or self._file.units.get(line.name) or unit:
            self._file.units[line.name] = wanted
        if (factor := pull_factor(unit, wanted)) is None:
            problem = f"gives the pull in {unit}, which cannot be turned into {wanted}"
            self._remark(row, f"{problem}, so that was left out. Give both the same unit")
            return None
        return pull * factor

    def _tag(self, name: str | None) -> Tag:
        return self._plant.tags.get(name or "") or Tag()

    def _number(
        self, row: JobRow, column: int, limits: tuple[float, float] | None = None
    ) -> float | None:
        """Return a cell's number, or None for one without digits, such as "-" or "n/a"."""
        cell, heading = row.cells[column], row.headings.cells[column]
        if not re.search(r"\d", cell.replace("DIV/0", "")):
            return None
        meanings = {value for value in self._numbers[cell] if abs(value) < _LARGEST}
        if not meanings:
            raise InputError(
                f"{row.where}: {cell[:40]!r} under {heading!r} is no number. Correct it, or leave "
                "the cell empty."
            )
        low, high = limits or (-math.inf, math.inf)
        if not (meanings := {value for value in meanings if low <= value <= high}):
            self._remark(
                row,
                f"has a set point under {heading!r} that is out of range, and was read without it",
            )
            return None
        if len(meanings) == 1:
            return meanings.pop()
        if not (mark := self._decimal_mark(row, cell)):
            raise InputError(
                f"{row.where}: {cell!r} under {heading!r} can be {min(meanings):g} or "
                f"{max(meanings):g}. Write it without a thousands mark, or with other decimals."
            )
        return self._numbers[cell][".,".index(mark)]

    def _decimal_mark(self, row: JobRow, cell: str) -> str | None:
        """Return the decimal mark of a number such as 1.205, by the others in its table."""
        if row.sheet.format == "workbook" and "." in cell:  # Its numbers come as such.
            return "."
        columns = {
            at
            for (headings, _), ((pull, _), named, numbered) in self._columns.items()
            if headings == id(row.headings)
            for at in (pull, *named, *numbered)
            if at is not None
        }
        table = (other for other in self._rows if other.headings is row.headings)
        read = (self._numbers[other.cells[at]] for other in table for at in columns)
        marks = {".,"[math.isnan(a)] for a, b in read if math.isnan(a) != math.isnan(b)}
        if len(marks) == 1:
            return marks.pop()
        return "." if row.sheet.separator == "," and "." in cell else self._plant.source.decimal
