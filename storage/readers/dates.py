"""Dates and times of day as people write them."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "jänner feber mrz april mei juni juli augustus september oktober november dezember",
    "januari februari maart april maj juni juli augusti september oktober november desember",
    "januari februari mrt april maj juni juli augusti september oktober november desember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad "
    "grudzień",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada "
    "grudnia",
    "leden únor březen duben květen červen červenec srpen září říjen listopad prosinec",
    "ledna února března dubna května června července srpna září října listopadu prosince",
    "led úno bře dub kvě čvn čvc srp zář říj lis pro",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie "
    "decembrie",
    "január február március április május június július augusztus szeptember október november "
    "december",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
    "i ii iii iv v vi vii viii ix x xi xii",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag "
    "lundi mardi mercredi jeudi vendredi samedi dimanche "
    "lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica "
    "segunda terca quarta quinta sexta feira "
    "poniedziałek wtorek sroda czwartek piatek pt sobota niedziela"
)
_FILLER_WORDS = "de del of at um a à alle las às om o kl st nd rd th er r г uhr t"
_FILLERS = set(_FILLER_WORDS.split())

_ZONE_HOURS = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["cet", "mez", "west", "bst"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    **{"eest": 3, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
# These mean different things in different countries, or are rare: the plant's zone must use them.
_OWN_ZONES = "cst ist ast adt aest aedt acst acdt awst nzst nzdt jst kst msk sast wib"
_ZONE_NAMES = "|".join([*_ZONE_HOURS, *_OWN_ZONES.split()])
_TAIL = (
    r"\s*(?P<half>[ap]\.?\s?m\.?)?\s*"
    rf"(?P<zone>(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|(?:{_ZONE_NAMES})\b)?"
)
CLOCK_PATTERNS = (
    r"^(?P<date>.*?)(?:^|[\st_,:-])(?P<hour>\d\d?):(?P<minute>\d\d)"
    rf"(?::(?P<second>\d\d)(?:[.,:;](?P<part>\d+))?)?{_TAIL}"
    r"(?:\[[^\]]*\]|\s*\([^)]*\)|\s+[a-z_]+/[a-z_]+|\s+(?:utc|cest|cet))?(?P<rest>(?:[\s,].*)?)$",
    # Without colons, only a whole date before it shows where the time of day begins.
    r"^(?P<date>\d{1,4}[-/._][^\W_]+[-/._]\d{1,4})[\st_.-]+(?P<hour>\d\d?)[.h_-](?P<minute>\d\d)"
    rf"(?:[.m_-](?P<second>\d\d)s?(?:[.,_-](?P<part>\d+))?)?{_TAIL}(?P<rest>)$",
    r"^(?P<date>.{6,}?)[\st_]+(?P<hour>\d\d?)[.h_-](?P<minute>\d\d)"
    rf"(?:[._-](?P<second>\d\d)(?:[.,](?P<part>\d+))?)?{_TAIL}(?P<rest>)$",
    r"^(?P<date>(?:19|20)\d{6})[\st_-]?(?P<hour>[0-2]\d)(?P<minute>[0-5]\d)"
    rf"(?P<second>[0-5]\d)(?:[.,](?P<part>\d+))?{_TAIL}(?P<rest>)$",
)
"""For lower-case text, in the syntax that both Python and Polars read. `rest` is more date."""
_CLOCKS = [re.compile(pattern) for pattern in CLOCK_PATTERNS]
_NUMERIC = re.compile(r"(\d{1,4})\s?([-/._])\s?(\d{1,2})\s?\2\s?(\d{1,4})\.?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)|(\d{4})年(\d\d?)月(\d\d?)日")
_FIRST_WORD = re.compile(r"([^\W\d_]{2,})\.?,?\s+")
_ACCENTED = re.compile(r"[a-z]+(?:[^\x00-\x7f]|\?)+[a-z]*")
FIXED = "fixed"
"""The order of a date that can be read in only one way."""


def split_clock(text: str) -> tuple[str, bool]:
    """Return the date part of a timestamp, and whether there was a time of day."""
    text = text.strip().lower()
    for pattern in _CLOCKS:
        if found := pattern.match(text):
            return (found["date"] + found["rest"]).strip(), True
    return text, False


@lru_cache(maxsize=1 << 15)
def read_date(text: str) -> dict[str, date]:
    """Return each date that lower-case text can mean, by order: dmy, mdy, ymd or FIXED."""
    return _read_date(text) or _read_date(_ACCENTED.sub(_ungarbled, text))


def _read_date(text: str) -> dict[str, date]:
    text = unicodedata.normalize("NFKC", text).strip(" ,")
    # IEC 61131-3 literals, as PLCs log them.
    text = re.sub(r"^(?:dtl?|ldt|d|date)#", "", text)
    if compact := _COMPACT.fullmatch(text):
        return _valid({FIXED: tuple(part for part in compact.groups() if part)})
    if numeric := _NUMERIC.fullmatch(text):
        return _numeric(*numeric.groups())
    if named := _with_month_name(text):
        return named
    first = _FIRST_WORD.match(text)
    numeric = first and _is_weekday(first[1]) and _NUMERIC.fullmatch(text[first.end() :])
    return _numeric(*numeric.groups()) if numeric else {}


def zone_offset_s(text: str, timezone: str) -> int | None:
    """Return the offset of a zone such as `+02:00`, `utc-5` or `cest`, if a plant can tell it."""
    if found := re.search(r"([+-])(\d\d?):?(\d\d)?$", text):
        return (-1 if found[1] == "-" else 1) * (int(found[2]) * 3600 + int(found[3] or 0) * 60)
    for month in (1, 7):
        there = datetime(2025, month, 1, tzinfo=ZoneInfo(timezone))
        if (there.tzname() or "").lower() == text:
            return (there.utcoffset() or timedelta()) // timedelta(seconds=1)
    return _ZONE_HOURS[text] * 3600 if text in _ZONE_HOURS else None


def month_of(word: str) -> int | None:
    """Return the month that a name or its abbreviation means in any of the languages."""
    return _months().get(_plain(word))


def _ungarbled(word: re.Match[str]) -> str:
    """Return the month's name whose accented letters a wrong encoding has replaced, if only one."""
    pattern = re.compile(re.sub(r"[^a-z]+", r"[^a-z]+", word[0]))
    names = {
        number: name
        for language in _MONTH_NAMES
        for number, name in enumerate(language.split(), start=1)
        if pattern.match(name)
    }
    return names.popitem()[1] if len(names) == 1 else word[0]


def _is_weekday(word: str) -> bool:
    return len(word) > 1 and f" {_plain(word)}" in f" {_WEEKDAYS}"


def _numeric(first: str, _: str, second: str, third: str) -> dict[str, date]:
    if len(first) == 4:
        return _valid({FIXED: (first, second, third)})
    orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    return _valid(orders | {"ymd": (first, second, third)})


def _with_month_name(text: str) -> dict[str, date]:
    tokens = re.findall(r"\d+|[^\W\d_]+", text)
    # The last, since a weekday such as the French "mar." can look like a month.
    months = [index for index, token in enumerate(tokens) if month_of(token)]
    numbers = [token for token in tokens if token.isdecimal()]
    if not months or len(numbers) != 2:
        return {}
    others = (t for t in tokens if not t.isdecimal() and t != tokens[months[-1]])
    if not all(token in _FILLERS or _is_weekday(token) for token in others):
        return {}
    month = str(month_of(tokens[months[-1]]))
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _valid({FIXED: (year, month, day)})


def _valid(readings: dict[str, tuple[str, ...]]) -> dict[str, date]:
    dates = {}
    for order, (year, month, day) in readings.items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            with suppress(ValueError):
                dates[order] = date(century + int(year), int(month), int(day))
    return dates


def _plain(word: str) -> str:
    letters = unicodedata.normalize("NFD", word.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _months() -> dict[str, int]:
    meanings: dict[str, set[int]] = {}
    whole = {}
    for language in _MONTH_NAMES:
        for number, name in enumerate(map(_plain, language.split()), start=1):
            whole[name] = number
            for length in range(3, len(name)):
                meanings.setdefault(name[:length], set()).add(number)
    return {start: min(found) for start, found in meanings.items() if len(found) == 1} | whole
