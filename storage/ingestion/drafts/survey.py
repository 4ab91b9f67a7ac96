"""What exports hold when no plant file says what to look for."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ....catalog.plant import Source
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
from ...readings import PerClock, Readings, Times

_FIRST_TIMES = 2000


@dataclass
class TagSurvey:
    """A tag's readings in brief."""

    labels: list[str] = field(default_factory=list)
    """What stands above its column."""
    column: int | None = None
    """The number of its column, if that is all that the file calls it."""
    count: int = 0
    low: float = np.inf
    high: float = -np.inf
    words: Counter[str] = field(default_factory=Counter)
    first_times: Times = field(default_factory=lambda: np.empty(0, np.int64))
    _spans: list[tuple[int, int]] = field(default_factory=list)
    _longest_ns: int = 0

    def add(self, readings: Readings, times: Times, longest_ns: int) -> None:
        """Take more readings, given their times in order and the longest step between those."""
        values = readings.values[np.isfinite(readings.values)]
        self.count += len(values)
        self.low = float(values.min(initial=self.low))
        self.high = float(values.max(initial=self.high))
        if len(self.first_times) < _FIRST_TIMES:
            self.first_times = np.union1d(self.first_times, times[:_FIRST_TIMES])
        self._spans.append((int(times[0]), int(times[-1])))
        self._longest_ns = max(self._longest_ns, longest_ns)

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
    """Every tag that has a number in some exports, and how the files were read."""

    tags: dict[str, TagSurvey] = field(default_factory=dict)
    text_tags: list[str] = field(default_factory=list)
    """The columns that hold only words."""
    files: list[FileReport] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    open_order: DateOrderError | None = None
    """Set if the dates can be read in several orders. The first was then used."""


def survey_exports(
    paths: Iterable[str | Path], timezone: str, source: Source, sample_time_s: float | None
) -> ExportSurvey:
    """Read files, folders or globs of exports through, without keeping their readings."""
    request = Request({}, timezone, source, everything=True, row_time_s=sample_time_s)
    survey = ExportSurvey()
    for export in find_exports(paths):
        try:
            _add(survey, export, request)
        except DateOrderError as error:
            survey.open_order = survey.open_order or error
            chosen = source.model_copy(update={"date_order": next(iter(error.meanings))})
            _add(survey, export, replace(request, source=chosen))
        except NoTableError as error:
            if export.named:
                raise
            survey.warnings.append(f"Skipped: {error}")
    survey.text_tags = [name for name, tag in survey.tags.items() if not tag.count]
    survey.tags = {name: tag for name, tag in survey.tags.items() if tag.count}
    if not survey.tags:
        raise InputError("\n".join(["The files hold no numbers. Check them.", *survey.warnings]))
    return survey


def _add(survey: ExportSurvey, export: Export, request: Request) -> None:
    reader = ExportReader(export, request, calendar := Calendar(request.source.max_gap_days))
    for batch in reader.batches():
        in_order = PerClock(_in_order)
        for name, readings in batch.items():
            if len(readings.times):
                survey.tags.setdefault(name, TagSurvey()).add(readings, *in_order(readings.times))
    calendar.check_gaps()
    survey.files += reader.reports
    survey.warnings += reader.warnings
    for name in survey.tags.keys() & reader.labels.keys():
        tag = survey.tags[name]
        tag.labels = tag.labels or reader.labels[name]
        if name.isdecimal() and name not in tag.labels:
            tag.column = int(name)
    for name in survey.tags.keys() & reader.words.keys():
        survey.tags[name].words += reader.words[name]


def _in_order(times: Times) -> tuple[Times, int]:
    times = np.sort(times, kind="stable")
    return times, int(np.diff(times).max(initial=0))
