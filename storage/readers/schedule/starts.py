"""The starts of a schedule's jobs."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from ....catalog.plant import Plant, Source
from ...grid import SECOND_NS
from ..dates import read_date, split_clock
from ..request import Request
from ..times.text_times import DateOrderError, TextTimes
from .rows import JobRow, is_serial_day

_SERIAL_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)
# 7, 0700, 7.00, 7h30 and 7 Uhr. Not 0.25, which is how a spreadsheet counts 06:00.
_LOOSE_CLOCK = re.compile(r"(?i)(?!0[.,](?!00))(\d\d?)(?:[.,h]?(\d\d))?\s*(?:h|uhr|([ap]m))?")
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00)?$")


def start_text(row: JobRow) -> str:
    """Return a row's date and time of day as one text."""
    date, clock = row.date, row.clock
    if is_serial_day(date):
        days = timedelta(days=float(date.replace(",", ".")))
        date = (_SERIAL_EPOCH + days).isoformat() if days.seconds else f"{_SERIAL_EPOCH + days:%F}"
    if not (clock and date) or (split_clock(date)[1] and not _MIDNIGHT.search(date)):
        return date
    if row.sheet.format == "workbook" and re.fullmatch(r"\d+\.0", clock):  # A duration's seconds.
        clock = str(timedelta(seconds=min(float(clock), 1e6)))
    elif loose := _LOOSE_CLOCK.fullmatch(clock):
        clock = f"{loose[1]}:{loose[2] or '00'}{loose[3] or ''}"
    return f"{_MIDNIGHT.sub('', date)} {clock}"


def read_starts(rows: Sequence[JobRow], plant: Plant, name: str) -> list[float | None]:
    """Return each row's start in whole seconds since 1970, or None where it is no time.

    In an hour that the clocks repeat or skip, a time is read as before their change.
    """
    if not (cells := [start_text(row) for row in rows]):
        return []
    stamps = _parser(cells, plant, name).parse(pl.Series(cells, dtype=pl.String))
    zone, starts = ZoneInfo(plant.timezone), list[float | None]()
    for row, time, valid, local in zip(rows, stamps.times, stamps.valid, stamps.local, strict=True):
        seconds = float(round(time / SECOND_NS))
        if valid and local and not row.in_utc:
            seconds = (_UNIX_EPOCH + timedelta(seconds=seconds)).replace(tzinfo=zone).timestamp()
        starts.append(seconds if valid else None)
    return starts


def _parser(cells: list[str], plant: Plant, name: str) -> TextTimes:
    """Return a parser for the schedule's own date order, which need not be that of the exports."""
    request = Request({}, plant.timezone, Source())
    dated = [cell for cell in cells if read_date(split_clock(cell)[0])]
    try:
        return TextTimes(request, name, dated, list)
    except DateOrderError as error:
        with_points = re.search(r"\d\.\s?\d+\.", error.cell)
        order = "dmy" if with_points else plant.source.date_order
        if order not in error.meanings:
            raise
        return TextTimes(request.with_source(date_order=order), name, dated, list)
