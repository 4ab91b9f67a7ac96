"""What a historian holds when no plant file says what to look for."""

from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from ....catalog.historian import Historian
from ....catalog.plant import Source
from ...grid import DAY_NS, from_nanoseconds, to_nanoseconds
from ...readers import Request
from ...readers.historians import Driver, HistorianError, OutageError, open_historian
from ..pulling.piece import Piece
from ..pulling.pull import naming, retried
from ..pulling.ranges import EARLIEST_NS, skip_empty
from .reading_back import unused_name
from .survey import ExportSurvey

# Two, since the last may have only just begun.
_SURVEYED_DAYS = 2
# The most history that a draft proposes to pull. No gap within it exceeds max_gap_days.
_MOST_HISTORY_NS = 365 * DAY_NS


def survey_historian(
    settings: Historian,
    timezone: str,
    source: Source,
    folder: Path,
    progress: Callable[[str], None],
) -> ExportSurvey:
    """Read the last two UTC days that have readings. Paths in `settings` start at `folder`."""
    request = Request({}, timezone, source, everything=True)
    with naming(settings), closing(open_historian(settings, request, folder)) as driver:
        try:
            survey = retried(driver, partial(_survey, driver, ZoneInfo(timezone), progress))
        except OutageError as error:
            raise HistorianError(str(error)) from None  # There is no pull to go on with.
    survey.warnings = list(dict.fromkeys(survey.warnings))
    _name_tags(survey)
    return survey


def _survey(driver: Driver, zone: ZoneInfo, progress: Callable[[str], None]) -> ExportSurvey:
    def has_readings(start: int, end: int) -> bool:
        return driver.has_readings(from_nanoseconds(start), from_nanoseconds(end))

    survey, days = ExportSurvey(historian=driver.settings), list[int]()
    first, end = EARLIEST_NS, to_nanoseconds(datetime.now(UTC).replace(microsecond=0))
    if since := driver.settings.since:
        first = to_nanoseconds(datetime(since.year, since.month, since.day, tzinfo=zone))
    labels = {}
    while len(days) < _SURVEYED_DAYS and first < end:
        # With time reversed, the first day that has readings is the last.
        end = -skip_empty(-end, -first, lambda low, high: has_readings(-high, -low))
        if end <= first:
            break
        piece = Piece(driver, max(first, (end - 1) // DAY_NS * DAY_NS), end, {})
        progress(f"Reading {from_nanoseconds(piece.start):%Y-%m-%d} from the historian")
        for batch in piece.fresh():
            survey.add(batch)
        if piece.firsts:
            survey.note(piece.findings)
            labels |= piece.findings.labels
            days.append(piece.start)
            first = max(first, piece.start - _MOST_HISTORY_NS)
        end = piece.start
    if not any(tag.count for tag in survey.tags.values()):
        remedy = "root" if driver.settings.is_opc_ua else "the query"
        remedy += " and since" * bool(since)
        raise HistorianError(
            f"It gave no numbers {'on its last days' if days else 'up to now'}. Check {remedy}."
            + "".join(f" {warning}" for warning in survey.warnings[:3])
        )
    if labels.keys() - survey.tags.keys():
        # A set point that is stored on change may not have moved on these days.
        for name, last in driver.read_before(from_nanoseconds(days[-1])).items():
            if name not in survey.tags:
                survey.add({name: last})
                survey.tags[name].labels = labels.get(name, [])
    survey.set_text_aside()
    first = skip_empty(first, days[-1], has_readings) if first < days[-1] else first
    survey.first_day = from_nanoseconds(first).astimezone(zone).date()
    return survey


def _name_tags(survey: ExportSurvey) -> None:
    """Give each tag its exact name in the historian, where no other column or variable has it."""
    for name, tag in (survey.tags | survey.text_tags).items():
        tag.column = tag.labels[0] if tag.labels and tag.labels[0] != name else None
    if tag := survey.tags.pop("time", None):  # The archive keeps that name for its times.
        tag.column = tag.column or "time"
        survey.tags[unused_name("time", {"time", *survey.tags})] = tag
