"""What the headings of a job schedule mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ....catalog.lines import PlantLine, stages
from ....catalog.plant import Plant
from .words import Words, common_start, plain_words, pull_unit

LINE_WORDS = "line|linie|linia|ligne|linea|lijn|linka|forehearth|fh|feeder|speiser|vorherd|rinne"
_START = (
    "starts?|starting|started|beginn?|begins|beginning|anfang|von|ab|from|since|debut|inicio|"
    "inizio|poczatek|od"
)
_CHANGE = "changeover|change|umbau|wechsel|umstellung"
_WHEN = (
    "date|datum|day|tag|data|fecha|time|zeit|uhrzeit|uhr|heure|hora|ora|godzina|hour|timestamp|"
    "zeitpunkt|termin|when"
)
_OF_A_JOB = "(?:job|run|article|artikel|auftrags?|produktions?|sorten)?"
_PULL = (
    "pull(?:rate)?|throughput|tonnage|draw|(?:glas|tages)?(?:durchsatz|entnahme|leistung|zug)|"
    "tiree|extraccion|cavata|wydobycie"
)
# For each meaning, the patterns of its headings, from the likeliest.
_PATTERNS = {
    "line": (f"(?:produktions)?(?:{LINE_WORDS})", "(?:is)?(?:machine|maschine)|anlage"),
    "article": (
        "(?:job)?art(?:icle|ikel|icolo|iculo|ykul|igo)?",
        "produ(?:ct|kt|it|cto)|prodotto|wyrob|item|sku|ware|material|part",
        "job|mou?ld|sorte|container|bottle|recipe|rezept",
        "(?:article|artikel|product|produkt|item|job)?(?:description|bezeichnung)",
        "order|auftrags?",
    ),
    "start": (
        f"{_OF_A_JOB}(?:{_WHEN})*(?:{_START})(?:{_WHEN})*",
        f"(?:{_WHEN})+",
        f"(?:{_WHEN})*{_OF_A_JOB}(?:{_CHANGE})(?:{_WHEN})*",
    ),
}
_IDENTIFIER = "(?:no|nr|n|num|number|nummer|code|id|name|ref)?"
_FILLERS = {
    *("planned", "plan", "scheduled", "geplant", "geplanter", "new", "next", "neu", "neuer"),
    *("of", "de", "at", "and", "und", "am", "um", "production", "prod", "glass", "target"),
    *("nominal", "soll", "local", "utc", "gmt", "no", "nr"),
}
_SETPOINT = ("sp", "sw", "sv", "setpoint", "set", "point", "soll", "sollwert", "consigne")
_OF_A_SETPOINT = {*_SETPOINT, "zone", "temp", "temperature", "temperatur", "target"}
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_DEGREES = re.compile(r"(?i)(?:\bin\s+)?(?:[°º]\s?[CF]?|℃|(?<![a-z])deg[ _]?[CF])\s*$")


@dataclass(frozen=True)
class ScheduleHeadings:
    """A row that may head a schedule's columns."""

    cells: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.columns("article") and self.columns("start"))

    def columns(self, meaning: str) -> list[int]:
        """Return the columns that may hold the "line", "article" or "start", likeliest first."""
        patterns = (re.compile(f"(?:{pattern}){_IDENTIFIER}") for pattern in _PATTERNS[meaning])
        return [at for x in patterns for at, key in enumerate(self._keys) if x.fullmatch(key)]

    def continued(self, below: Sequence[str]) -> Self | None:
        """Return them with a second row of headings, if `below` has only units, Date and Time."""
        given = [cell for cell in below if cell]
        if not given or not all(
            pull_unit(cell) or not _key(cell) or re.fullmatch(_WHEN, _key(cell)) for cell in given
        ):
            return None
        return type(self)([f"{a} {b}".strip() for a, b in zip(self.cells, below, strict=True)])

    def may_be_duration(self, column: int, date_column: int) -> bool:
        """Return whether a column is like "Changeover time", beside a date that is headed apart."""
        changes = (re.search(_CHANGE, self._keys[at]) for at in (column, date_column))
        return bool(next(changes) and not next(changes) and re.search(_WHEN, self._keys[column]))

    def says_utc(self, column: int) -> bool:
        """Return whether a column's heading says that its times are in UTC."""
        return plain_words(self.cells[column])[-1:] in (("utc",), ("gmt",))

    def pull(self, line: PlantLine) -> tuple[int | None, str | None]:
        """Return the column of a line's pull, and the unit that its heading gives."""
        tag = re.escape(_key(line.throughput or ""))
        for name in filter(None, [tag, _PULL]):
            for column, key in enumerate(self._keys):
                found = re.fullmatch(f"(?:{name})(.*)", key)
                if found and (not found[1] or pull_unit(found[1])):
                    return column, pull_unit(found[1]) or _unit_in_brackets(self.cells[column])
        only_units = ((at, pull_unit(cell)) for at, cell in enumerate(self.cells))
        return next((found for found in only_units if found[1]), (None, None))

    def setpoints(self, plant: Plant, line: PlantLine) -> dict[int, tuple[str, ...]]:
        """Return the zones of each column that is headed by a zone or a set point of a line."""
        prefix = plain_words(line.name)
        if len(names := [plain_words(zone) for zone in line.zones]) > 1:
            prefix = prefix if line.declared else common_start(names)

        def short(name: str) -> Words:
            words = tuple(x for x in plain_words(_bare(name)) if x not in _OF_A_SETPOINT)
            return words[len(prefix) :] if words[: len(prefix)] == prefix else words

        meant: dict[Words, set[tuple[str, ...]]] = {}
        for stage in _controlled(plant, line):
            zones = [plant.zones[name] for name in stage]
            tags = (tag for zone in zones for tag in (zone.setpoint, zone.output) if tag)
            own = [short(name) for name in stage]
            for words in filter(None, [*own, common_start(own), *map(short, tags)]):
                meant.setdefault(words, set()).add(stage)
        found = {at: meant.get(short(cell), set()) for at, cell in enumerate(self.cells)}
        numbered = self._numbered("|".join(_SETPOINT))
        return {at: min(x) for at, x in found.items() if len(x) == 1 and at not in numbered}

    def numbered_setpoints(self, plant: Plant, line: PlantLine) -> dict[int, tuple[str, ...]]:
        """Return the zones of the columns SP1, SP2 and so on: none where the line has no more."""
        along, named = dict(enumerate(_controlled(plant, line), 1)), self.setpoints(plant, line)
        numbered = self._numbered("|".join([*_OF_A_SETPOINT, "z"]))
        return {at: along.get(number, ()) for at, number in numbered.items() if at not in named}

    def _numbered(self, words: str) -> dict[int, int]:
        keys = ("".join(plain_words(_bare(cell))) for cell in self.cells)
        found = (re.fullmatch(rf"(?:{words})+(\d{{1,2}})(?:{words})*", key) for key in keys)
        return {column: int(match[1]) for column, match in enumerate(found) if match}

    @cached_property
    def _keys(self) -> list[str]:
        return [_key(cell) for cell in self.cells]


def _bare(heading: str) -> str:
    """Return a heading without what is in brackets, and without degrees."""
    return _DEGREES.sub("", _BRACKETS.sub(" ", heading[:80]))


def _key(heading: str) -> str:
    return "".join(word for word in plain_words(_bare(heading)) if word not in _FILLERS)


def _unit_in_brackets(heading: str) -> str | None:
    for text in _BRACKETS.findall(heading):
        if unit := pull_unit(text) or (re.search("[/%]", text) and text.strip()):
            return unit
    return None


def _controlled(plant: Plant, line: PlantLine) -> list[tuple[str, ...]]:
    """Return the zones of each set point along the glass, or else those with an actuator."""
    along = [(stage, plant.zones[stage[0]]) for stage in stages(plant, line)]
    with_tags = [stage for stage, zone in along if zone.setpoint]
    return with_tags or [stage for stage, zone in along if not zone.passive]
