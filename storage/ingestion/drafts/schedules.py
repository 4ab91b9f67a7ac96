"""Telling a job schedule from the exports that it lies among."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median

from ....catalog.plant import Plant, Source, Zone, ZoneInput
from ....tasks.errors import InputError
from ...readers import Export, Request
from ...readers.formats.containers import open_sheets
from ...readers.schedule.headings import ScheduleHeadings
from ...readers.schedule.line_names import LineNames
from ...readers.schedule.rows import JobRow, job_rows
from ...readers.schedule.starts import read_starts
from ...readers.vocabulary import VALUE, rank

_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MOST_BYTES = 2_000_000
# Of the files that were not given, this many of the smallest are looked at.
_MOST_BESIDE = 50
# Jobs last longer than this, whereas an export's rows follow each other sooner.
_SHORTEST_JOB_S = 2 * 3600
# A schedule's rows can be read before the plant is known, under any plant.
_ANY_PLANT = Plant(
    name="plant", sample_time_s=1, zones={"Z": Zone(output="T", inputs=[ZoneInput(tag="Q")])}
)


@dataclass(frozen=True)
class FoundSchedule:
    """A job schedule, and the names that it gives to lines."""

    path: Path
    lines: tuple[str, ...]


def find_schedules(exports: Sequence[Export], paths: Iterable[Path]) -> list[FoundSchedule]:
    """Return the schedules among some exports, or else beside them or the `paths` to them."""
    given = [export.path for export in exports]
    if found := list(filter(None, map(_as_schedule, given))):
        return found
    folders = dict.fromkeys(path.parent for path in (*given, *paths))
    beside = {path for folder in folders for path in folder.glob("[!.~]*")} - set(given)
    smallest = sorted(filter(_size, beside), key=lambda path: (_size(path), path))[:_MOST_BESIDE]
    return list(filter(None, map(_as_schedule, sorted(smallest))))


def _size(path: Path) -> int:
    """Return the size of a file that could be a schedule, and else 0."""
    try:
        size = path.stat().st_size if path.suffix.lower() in _ENDINGS and path.is_file() else 0
    except OSError:
        return 0
    return size if size <= _MOST_BYTES else 0


def _as_schedule(path: Path) -> FoundSchedule | None:
    export = Export(path, named=True)
    try:
        if not (_size(path) and _has_headings(export)):
            return None
        rows = [row for row in job_rows(export, _ANY_PLANT, LineNames(_ANY_PLANT)) if row.article]
    except (InputError, OSError):
        return None
    if not rows or _are_readings(rows):
        return None
    return FoundSchedule(path, tuple(dict.fromkeys(row.line for row in rows if row.line)))


def _has_headings(export: Export) -> bool:
    """Look at the first rows once, whatever parts them, since most files are no schedule."""
    sheets = open_sheets(export, Request({}, "UTC", Source(), everything=True))
    rows = (row for x in sheets if not isinstance(x, InputError) for row in x.head[:60])
    return any(
        ScheduleHeadings(re.split(r"[;,\t|]", ";".join(row)))
        for row in rows
        if any(cell[:1].isalpha() for cell in row)
    )


def _are_readings(rows: Sequence[JobRow]) -> bool:
    """Return whether rows with a time and an article or an item are an export's after all."""
    changes = sum(a.article != b.article for a, b in pairwise(rows))
    if 4 * (changes + 1) < len(rows) or rank(rows[0].headings.cells, VALUE) is not None:
        return True
    try:
        starts = sorted(set(filter(None, read_starts(list(rows), _ANY_PLANT, ""))))
    except InputError:
        return False
    return len(starts) > 1 and median(b - a for a, b in pairwise(starts)) < _SHORTEST_JOB_S
