"""What exports hold when no plant file says what to look for."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ....catalog.historian import Historian
from ....catalog.plant import Source
from ....catalog.sections import check_timezone
from ....tasks.errors import InputError
from ...grid import SECOND_NS
from ...readers import (
    Calendar,
    DateOrderError,
    Export,
    ExportReader,
    FileReport,
    NoTableError,
    Request,
    find_exports,
)
from ...readers.historians import Findings
from ...readings import PerClock, Readings, Times
from .evidence import Minutes, MinuteSamples
from .reading_back import Contents, working_entries
from .schedules import FoundSchedule, find_schedules

_FIRST_TIMES = 2000
# A tag's samples are kept for a month, or for as few as two days where there are thousands of tags.
_MOST_MINUTES = 30 * 1440
_FEWEST_MINUTES = 2 * 1440
_MINUTES_OF_ALL_TAGS = 5_000_000


@dataclass(frozen=True, eq=False)
class _SortedTimes:
    """Some readings' times in order, and the row of the last reading in each minute."""

    times: Times
    longest_step_ns: int
    minutes: Minutes
    last_rows: NDArray[np.intp]


@dataclass
class TagSurvey:
    """A tag's readings in brief."""

    labels: list[str] = field(default_factory=list)
    """What stands above its column."""
    column: str | int | list[str] | None = None
    """Its `column` in the plant file, if its name alone does not find it."""
    count: int = 0
    low: float = np.inf
    high: float = -np.inf
    words: Counter[str] = field(default_factory=Counter)
    first_times: Times = field(default_factory=lambda: np.empty(0, np.int64))
    samples: MinuteSamples = field(default_factory=MinuteSamples)
    _spans: list[tuple[int, int]] = field(default_factory=list)
    _longest_ns: int = 0

    def add(self, readings: Readings, order: _SortedTimes, most_minutes: int) -> None:
        """Take more readings."""
        values, times = readings.values[np.isfinite(readings.values)], order.times
        self.samples.add(order.minutes, readings.values[order.last_rows], most_minutes)
        self.count += len(values)
        self.low = float(values.min(initial=self.low))
        self.high = float(values.max(initial=self.high))
        if len(self.first_times) < _FIRST_TIMES:
            self.first_times = np.union1d(self.first_times, times[:_FIRST_TIMES])
        self._spans.append((int(times[0]), int(times[-1])))
        self._longest_ns = max(self._longest_ns, order.longest_step_ns)

    @property
    def span_ns(self) -> tuple[int, int]:
        """The times of the first and the last reading."""
        return min(self._spans)[0], max(last for _, last in self._spans)

    def longest_pause_s(self, end_ns: int) -> float:
        """Return the longest time without a reading, from the first up to `end_ns`."""
        longest, reached = self._longest_ns, min(self._spans)[0]
        for first, last in [*sorted(self._spans), (end_ns, end_ns)]:
            longest, reached = max(longest, first - reached), max(reached, last)
        return longest / SECOND_NS


@dataclass
class ExportSurvey:
    """Every tag that has a number in some exports or a historian, and how they were read."""

    tags: dict[str, TagSurvey] = field(default_factory=dict)
    text_tags: dict[str, TagSurvey] = field(default_factory=dict)
    """The columns that hold only words."""
    left_out: list[list[str]] = field(default_factory=list)
    """What stands above each column that no entry in a plant file can single out."""
    tags_by_export: list[list[str]] = field(default_factory=list)
    files: list[FileReport] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    open_order: DateOrderError | None = None
    """Set if the dates can be read in several orders. The first was then used."""
    schedules: list[FoundSchedule] = field(default_factory=list)
    timezone: str | None = None
    """The local time zone that the files state, if any."""
    historian: Historian | None = None
    first_day: date | None = None
    """From when a historian's readings might be pulled."""

    def add(self, batch: Mapping[str, Readings]) -> None:
        """Take more readings."""
        in_order = PerClock(_in_order)
        share = _MINUTES_OF_ALL_TAGS // max(len(self.tags), len(batch), 1)
        most = min(max(share, _FEWEST_MINUTES), _MOST_MINUTES)
        for name, readings in batch.items():
            if len(readings.times):
                self.tags.setdefault(name, TagSurvey()).add(
                    readings, in_order(readings.times), most
                )

    def note(self, reader: ExportReader | Findings) -> None:
        """Take what a reader learnt beside the readings that were added."""
        self.files += reader.reports
        self.warnings += reader.warnings
        for name in self.tags.keys() & reader.labels.keys():
            self.tags[name].labels = self.tags[name].labels or reader.labels[name]
        for name in self.tags.keys() & reader.words.keys():
            self.tags[name].words += reader.words[name]

    def set_text_aside(self) -> None:
        """Move the tags without a number to `text_tags`, once all is read."""
        self.text_tags = {name: tag for name, tag in self.tags.items() if not tag.count}
        self.tags = {name: tag for name, tag in self.tags.items() if tag.count}


def survey_exports(
    paths: Sequence[Path], timezone: str, source: Source, sample_time_s: float | None
) -> ExportSurvey:
    """Read files, folders or globs of exports through, keeping only a sample of their readings."""
    request = Request({}, timezone, source, everything=True, row_time_s=sample_time_s)
    exports, surveyed = find_exports(paths), []
    survey = ExportSurvey(schedules=find_schedules(exports, paths))
    exports = [x for x in exports if all(x.path != found.path for found in survey.schedules)]
    if not exports:
        raise InputError(
            f"{survey.schedules[0].path} is a job schedule. Name the exports of the tags too."
        )
    for export in exports:
        try:
            surveyed.append(_add(survey, export, request))
        except DateOrderError as error:
            survey.open_order = survey.open_order or error
            chosen = request.with_source(date_order=next(iter(error.meanings)))
            surveyed.append(_add(survey, export, chosen))
        except NoTableError as error:
            if export.named:
                raise
            survey.warnings.append(f"Skipped: {error}")
    Calendar.joined(seen.calendar for seen in surveyed).check_gaps()
    survey.set_text_aside()
    if not survey.tags:
        raise InputError("\n".join(["The files hold no numbers. Check them.", *survey.warnings]))
    _name_tags(survey, surveyed)
    survey.timezone = _stated_timezone(surveyed[0].export.path)
    return survey


def _stated_timezone(path: Path) -> str | None:
    """Return the local zone of a Parquet file's times. Other formats give an offset at most."""
    if path.suffix.lower() not in (".parquet", ".pq"):
        return None
    try:
        types = pl.read_parquet_schema(path).values()
        zones = (kind.time_zone for kind in types if isinstance(kind, pl.Datetime))
        return next((check_timezone(zone) for zone in zones if zone and "/" in zone), None)
    except (pl.exceptions.PolarsError, OSError, ValueError, InputError):
        return None


def _add(survey: ExportSurvey, export: Export, request: Request) -> Contents:
    seen = Contents(export, request)
    reader = ExportReader(export, request, seen.calendar)
    for batch in reader.batches():
        seen.add(batch)
        survey.add(batch)
    seen.labels = reader.labels
    survey.note(reader)
    return seen


def _name_tags(survey: ExportSurvey, surveyed: list[Contents]) -> None:
    """Give the tags the names and columns under which `ingest` reads them as they were seen."""
    entries = working_entries(surveyed, list(survey.tags))
    survey.left_out = [
        tag.labels or [key] for key, tag in survey.tags.items() if key not in entries
    ]
    survey.tags = {
        entry.name: replace(survey.tags[key], column=entry.column) for key, entry in entries.items()
    }
    for seen in surveyed:
        if names := [entries[key].name for key in seen.checksums if key in entries]:
            survey.tags_by_export.append(names)
        elif seen.export.named and seen.checksums:
            raise InputError(
                f"{seen.export.name}: no name or number tells its columns from the others in these "
                "files. Give each column a name of its own, or leave this file out."
            )
        elif seen.export.named:
            raise InputError(f"{seen.export.name} holds no numbers. Leave this file out.")


def _in_order(times: Times) -> _SortedTimes:
    order = np.argsort(times, kind="stable")
    times = times[order]
    minutes = (times // (60 * SECOND_NS)).astype(np.int32)
    last = np.append(minutes[1:] != minutes[:-1], True)
    return _SortedTimes(times, int(np.diff(times).max(initial=0)), minutes[last], order[last])
