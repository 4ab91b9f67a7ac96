"""A SQL historian. The query's rows are read as those of a Parquet file are, long or wide."""

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from ....catalog.historian import Historian
from ...grid import from_nanoseconds, iso_time, to_nanoseconds
from ...readings import Readings, Times
from ..formats.sheet import HEAD_ROWS
from ..limits import Calendar
from ..request import NoTableError, Request
from ..table_reader import TableReader
from .driver import Driver, Findings, HistorianError
from .sql_answer import Answer
from .sql_bounds import BoundForm, bound_forms
from .sql_database import Database, QueryError

# No time zone is further from UTC, so a range this much wider has the rows in any zone.
_ANY_ZONE = timedelta(hours=15)
# The trial of a form asks for a range shorter than any difference between time zones.
_TRIAL = timedelta(minutes=5)
_TRIAL_ROWS = 20_000
# Where to sample around a piece: from hours to weeks away, so that no outage fills all samples.
_SAMPLES_AWAY = [sign * timedelta(hours=4**power) for power in range(1, 6) for sign in (-1, 1)]
_SAMPLE_LENGTH, _SAMPLE_ROWS = timedelta(hours=1), 2000


class SqlDriver(Driver):
    """Runs the plant file's query, with its bounds in whichever form proves to select by time."""

    def __init__(self, settings: Historian, request: Request, folder: Path) -> None:
        zone = settings.timezone or request.timezone
        super().__init__(settings, replace(request, timezone=zone, ordered=False), folder)
        self._database = Database(settings, folder)
        self._form: BoundForm | None = None
        self._samples: list[pl.DataFrame] | None = None
        self._ahead: dict[tuple[datetime, datetime], Answer] = {}

    def has_readings(self, start: datetime, end: datetime) -> bool:
        form = self._form_for(start, end)
        return bool(form and self._database.ask(form.around(start, end), most_rows=1).frames())

    def read(
        self, start: datetime, end: datetime, findings: Findings
    ) -> Iterator[Mapping[str, Readings]]:
        if not (form := self._form_for(start, end)):
            return
        answer = self._ahead.pop((start, end), None) or self._database.ask(form.around(start, end))
        self._drop_ahead()
        with closing(answer), suppress(NoTableError):
            if not (sheet := answer.sheet(f"historian {start:%Y-%m-%d}")):
                return
            if self.upcoming:  # The database works while this range is read.
                self._ahead[self.upcoming] = self._database.ask(form.around(*self.upcoming))
            request = replace(self.request, other_rows=partial(self._samples_around, form, start))
            table = TableReader(sheet, request, Calendar(request.source.max_gap_days))
            try:
                yield from table.batches()
            finally:
                findings.other_names |= table.other_names
            findings.reports.append(table.finish())
            findings.warnings += table.warnings
            findings.labels |= table.labels
            findings.words |= table.values.words

    def close(self) -> None:
        self._database.close()
        self._drop_ahead()

    def _drop_ahead(self) -> None:
        while self._ahead:
            self._ahead.popitem()[1].close()

    def _samples_around(self, form: BoundForm, time: datetime) -> list[pl.DataFrame]:
        """Return some rows from before and after a time. One pull asks for them once at most."""
        if self._samples is None:
            starts = (time + away for away in _SAMPLES_AWAY)
            ranges = (form.exactly(start, start + _SAMPLE_LENGTH) for start in starts)
            frames = (self._database.ask(bounds, _SAMPLE_ROWS).frames() for bounds in ranges)
            self._samples = [frame for some in frames for frame in some]
        return self._samples

    def _form_for(self, start: datetime, end: datetime) -> BoundForm | None:
        """Return the form of the bounds, or None while the query has given no row in any form.

        A database compares a bound of the wrong form or zone without complaint, and gives the rows
        of other hours. So a form must bring back a known row when asked for just that row's time.
        """
        if self._form:
            return self._form
        request, has_times = self.request, self._database.dialect != "sqlite"
        forms = list(bound_forms(request.timezone, request.source.time_unit, has_times=has_times))
        errors: list[QueryError] = []
        for form in forms:
            try:
                found = self._times(form.exactly(start - _ANY_ZONE, end + _ANY_ZONE), HEAD_ROWS)
            except QueryError as error:
                errors.append(error)
            else:
                if len(found):
                    self._form = self._form_that_gives(from_nanoseconds(found.min()), forms)
                    return self._form
        if len(errors) == len(forms):
            raise errors[0]
        return None

    def _form_that_gives(self, known: datetime, forms: list[BoundForm]) -> BoundForm:
        for form in forms:
            with suppress(QueryError):
                if self._brings_back(form, known):
                    return form
        raise HistorianError(
            f"The query has a row at {iso_time(known)}, but does not give it when :start and "
            ":end are set around that time. Compare them with the time that the query returns, "
            "and check timezone under [historian]."
        )

    def _brings_back(self, form: BoundForm, known: datetime) -> bool:
        start = known - (known - known.replace(minute=0, second=0, microsecond=0)) % _TRIAL
        # It ends short of midnight if it can: across that, text of any form is in the right order.
        end = max(start + _TRIAL, known + timedelta(seconds=2)) - timedelta(seconds=1)
        times = self._times(form.exactly(start, end.replace(microsecond=0)), _TRIAL_ROWS)
        return bool(np.any((times >= to_nanoseconds(start)) & (times < to_nanoseconds(end))))

    def _times(self, bounds: Mapping[str, object], most_rows: int) -> Times:
        """Return the times of the first rows, whatever their tags."""
        lenient = self.request.source.model_copy(
            update={"ignore_quality": True, "skip_bad_rows": True}
            | dict.fromkeys(["not_before", "not_after"])
        )
        request = replace(self.request, source=lenient, everything=True, row_time_s=None)
        times = [np.empty(0, np.int64)]
        with closing(self._database.ask(bounds, most_rows)) as answer:
            if sheet := answer.sheet("The query"):
                table = TableReader(sheet, request, Calendar(lenient.max_gap_days))
                times += [item.times for batch in table.batches() for item in batch.values()]
        return np.concatenate(times)
