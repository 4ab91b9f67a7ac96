"""The `time_format` setting: reading times by it, and finding one that fits a file."""

import re
from collections.abc import Iterable
from datetime import datetime

import polars as pl
from pydantic import ValidationError

from ....catalog.plant import ELAPSED, Source
from ..limits import is_plausible

_DATE_ORDERS = (("Ymd", "dmY", "mdY", "Yj"), ("ymd", "dmy", "mdy"))
_WIDTHS = {"Y": 4, "j": 3, "f": 6}
_SAMPLE = 50
_DURATION = (
    r"^(?:(?P<days>\d{1,4})(?: ?d(?:ays?)?,? ?|\.))?(?:(?P<hours>\d{1,5}):)?"
    r"(?P<minutes>\d{1,6}):(?P<seconds>[0-5]\d(?:[.,]\d+)?)$"
)
# As Windows writes them in Chinese, Japanese and Korean.
_HALVES = {"上午": "AM", "下午": "PM", "午前": "AM", "午後": "PM", "오전": "AM", "오후": "PM"}


def parse_format(cells: pl.Series, form: str) -> pl.Series:
    """Return the datetimes of text in a strptime format: UTC if it has %z, null where unfit.

    Durations count from 1970.
    """
    text = cells.cast(pl.String).str.strip_chars()
    if form == ELAPSED:
        return _durations(text)
    import pandas

    text = text.str.replace_many(list(_HALVES), list(_HALVES.values())) if "%p" in form else text
    # Whatever the format, pandas would read the words "now" and "today".
    text = text.set(~text.str.contains(r"\d").fill_null(False), None)
    times = pandas.to_datetime(text.to_numpy(), format=form, errors="coerce", utc=True)
    return pl.Series(times.tz_localize(None).as_unit("us").to_numpy())


def _durations(text: pl.Series) -> pl.Series:
    parts = text.str.extract_groups(_DURATION).struct.unnest()
    parts = parts.select(pl.all().str.replace(",", ".").cast(pl.Float64, strict=False))
    hours = 24 * parts["days"].fill_null(0) + parts["hours"].fill_null(0)
    seconds = 3600 * hours + 60 * parts["minutes"] + parts["seconds"]
    return (1e6 * seconds).round().cast(pl.Int64).cast(pl.Datetime("us"))


def fitting(cells: Iterable[str], form: str) -> set[str]:
    """Return those cells that are in a format."""
    unique = pl.Series(list(set(cells)), dtype=pl.String)
    return set(unique.filter(parse_format(unique, form).is_not_null()))


def suggest_formats(cells: list[str]) -> dict[str, datetime]:
    """Return the formats in which all these cells are plausible times, with the first in each."""
    cells = cells[:: len(cells) // _SAMPLE + 1]
    cells = [re.sub("|".join(_HALVES), lambda half: _HALVES[half[0]], cell) for cell in cells]
    for orders in _DATE_ORDERS if cells else ():
        forms = filter(None, (_format_of(cells[0], order + "HMSf") for order in orders))
        if found := {form: time for form in forms if (time := _first_time(cells, form))}:
            return found
    return {}


def format_remedy(cells: list[str]) -> str | None:
    """Return a sentence that offers the formats which fit these cells, if any does."""
    offers = [
        f'time_format = "{form}" (for {time:%Y-%m-%d %H:%M:%S})'
        for form, time in suggest_formats(cells).items()
    ]
    if cells and fitting(cells, ELAPSED) == set(cells):
        offers = [f'time_format = "{ELAPSED}" (for durations from start)']
    return f"Set {' or '.join(offers)} under [source] in the plant file." if offers else None


def _format_of(cell: str, codes: str) -> str | None:
    """Return the format that takes a cell's digits for these fields, one after the other."""
    form, fields = "", list(codes)
    for piece in re.findall(r"[0-9]+|[A-Za-z]+|.", cell):
        if not piece.isdecimal():
            form += "%p" if piece.upper() in ("AM", "PM") else piece.replace("%", "%%")
        alone = len(piece) == 1
        while piece.isdecimal():
            code = fields.pop(0) if fields else None
            width = _WIDTHS.get(code or "", 2)
            # Digits fit too easily, unless each field has its full width.
            if not code or (len(piece) < width and code != "f" and not (alone and width == 2)):
                return None
            form, piece = f"{form}%{code}", piece[width:]
    form = form.replace("%H", "%I") if "%p" in form else form
    try:
        Source(time_format=form)
    except ValidationError:
        return None
    return form if len(fields) <= len("HMSf") and not {'"', "\\"} & set(form) else None


def _first_time(cells: list[str], form: str) -> datetime | None:
    times = parse_format(pl.Series(cells), form)
    seconds = times.dt.epoch("s").to_list()
    return times[0] if all(time and is_plausible(time) for time in seconds) else None
