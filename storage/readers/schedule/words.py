"""The words of a schedule's headings and names, and the units of a pull."""

import re
import unicodedata
from collections.abc import Sequence

Words = tuple[str, ...]

# A "ton" is taken to be metric, and "st" is the short ton.
_KILOGRAMS = {"t": 1000.0, "st": 907.18474, "kg": 1.0, "g": 0.001, "lb": 0.45359237}
_SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0}
_MASS_FLOW = re.compile(
    r"(?:in)?(?:(?P<t>m?t|to|tons?|tonnes?|tonnen)|(?P<st>st|shorttons?)|(?P<kg>kg)|(?P<g>g)"
    r"|(?P<lb>lbs?))(?:p|per|pro)?"
    r"(?:(?P<d>d|day|24h|tag|j|jour|dia|dobe?)|(?P<h>h|hr|hour|std)|(?P<min>min)|(?P<s>s|sec))"
)


def plain_text(text: str) -> str:
    """Return a text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain_words(text: str) -> Words:
    """Return the words and numbers of a text, in lower case and without accents or leading 0s."""
    words = re.findall(r"\d+|[^\W\d_]+", plain_text(text))
    return tuple(word.lstrip("0") or "0" for word in words)


def common_start(names: Sequence[Words]) -> Words:
    """Return the words with which all of some names begin."""
    first = names[0]
    sizes = (n for n in range(len(first) + 1) if all(x[:n] == first[:n] for x in names))
    return first[: max(sizes)]


def pull_unit(text: str) -> str | None:
    """Return a unit of mass flow in its short form, as "t/d" for "tonnes per day"."""
    found = _MASS_FLOW.fullmatch("".join(plain_words(text)))
    return "/".join(name for name, part in found.groupdict().items() if part) if found else None


def pull_factor(given: str | None, wanted: str | None) -> float | None:
    """Return what turns a pull from one unit into another, or None if that is not known.

    Where either is not stated, the two are taken to be the same.
    """
    if not given or not wanted or given == wanted:
        return 1.0
    units = [unit.split("/") for unit in map(pull_unit, (given, wanted)) if unit]
    sizes = [_KILOGRAMS[mass] / _SECONDS[time] for mass, time in units]
    return sizes[0] / sizes[1] if len(sizes) == 2 else None
