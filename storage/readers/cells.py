"""What kind of thing a cell holds, judged by its text alone."""

import re
from enum import Enum
from functools import lru_cache

from .dates import read_date, split_clock

# Not K, since dashboards write 1.19 K for 1,190.
UNIT_PATTERN = (
    r"\s*(?:[°º]\s?[CF]?|℃|deg\s?[CF]|%|[hkM]?Pa|m?bar|psi|[kM]?W|mm|rpm"
    r"|(?:[NS]?m[3³]|kg|t|[lL])/(?:h|min|d|day))$"
)
_NUMBER = re.compile(
    r"(?i:[+−-]?(?:(?:\d+|\d{1,3}(?:[.,'’\s]\d{3})+)(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
    rf"|[+-]?(?:nan|inf|infinity))(?:{UNIT_PATTERN})?"
)


class Kind(Enum):
    """The kinds of cell."""

    EMPTY = "empty"
    NUMBER = "number"
    STAMP = "date and time"
    DATE = "date"
    CLOCK = "time of day"
    TEXT = "text"


TIMES = (Kind.STAMP, Kind.DATE, Kind.CLOCK)
LIKE_A_TIME = re.compile(r"\d+([-/.])[^-/.\s]+\1\d|\d+:\d\d|\d{9}")
"""How a cell begins that was meant as a time, even if it is none."""


@lru_cache(maxsize=1 << 14)
def kind_of(cell: str) -> Kind:
    """Return the kind of a cell without spaces around it."""
    if not cell:
        return Kind.EMPTY
    if len(cell) > 80 or "\t" in cell:
        return Kind.TEXT
    # Fourteen digits may be a date and time written without separators.
    number = _NUMBER.fullmatch(cell)
    if number and not (len(cell) == 14 and cell.isdecimal()):
        return Kind.NUMBER
    date, clock = split_clock(cell)
    if clock and not date:
        return Kind.CLOCK
    if read_date(date):
        return Kind.STAMP if clock else Kind.DATE
    return Kind.NUMBER if number else Kind.TEXT
