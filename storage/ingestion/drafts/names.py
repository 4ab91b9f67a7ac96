"""Each tag's name, read as what its signal is and where: on which line, zone and side.

A word such as L, C, T or MID has several meanings. It is a side or a height where other tags have
the same name but for the opposite word, as TE_L has in TE_R.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from .evidence import is_stepped
from .guesses import (
    KIND_MEANINGS,
    MEDIA,
    guess_unit,
    kind_from,
    meaning_of,
    mode_value,
    plain_word,
    words_for,
    words_of,
)
from .survey import TagSurvey

SIDES = ("left", "centre", "right")
HEIGHTS = ("top", "level", "bottom")
SECTIONS = ("entry", "rear", "middle", "front", "conditioning", "equalising", "spout")
"""In the order of the glass."""
# A forehearth's temperatures lie between these, in °C, °F or K.
GLASS_LEVELS = (700, 2800)

Words = tuple[str, ...]
_Siblings = Mapping[tuple[Words, Words], set[str]]
_ENDS = {end: words_for(end) for end in ("left", "right", "top", "bottom")}


@dataclass(eq=False)
class NamedTag:
    """A tag, with what its name says. All words but those of the labels are plain words.

    Attributes:
        kind: As from `guess_kind`, or else from its readings.
        meanings: Those of its words, a side and a height among them.
        line_id: What follows a word for a line, as the 1 of FH1, or the start of a loop's number.
        lead: Unknown words before the zone that tell one line from another.
        zone: Its sections and numbers, as ("rear", "2"), or else unknown words.
        marked: Whether the name has a word for a zone or a section.
        extra: The words that are left.
    """

    tag: str
    data: TagSurvey
    kind: str | None = None
    meanings: frozenset[str] = frozenset()
    line_id: str | None = None
    lead: Words = ()
    zone: Words = ()
    marked: bool = False
    extra: Words = ()
    line_label: list[str] = field(default_factory=list)
    zone_label: list[str] = field(default_factory=list)
    spelling: dict[str, str] = field(default_factory=dict)
    """How the name writes each of its plain words."""

    @property
    def side(self) -> str | None:
        """One of `SIDES`, if the name gives it."""
        return next((side for side in SIDES if side in self.meanings), None)

    @property
    def height(self) -> str | None:
        """One of `HEIGHTS`, if the name gives it."""
        return next((height for height in HEIGHTS if height in self.meanings), None)

    @property
    def level(self) -> float:
        """The median of its readings."""
        return self.data.samples.level

    @property
    def is_hot(self) -> bool:
        """Whether its readings could be temperatures of the glass."""
        return GLASS_LEVELS[0] < self.level < GLASS_LEVELS[1]

    def measures(self, kind: str) -> bool:
        """Return whether it is of this kind, and not of the gas, the air or the like."""
        return self.kind == kind and self.meanings.isdisjoint(MEDIA)


def read_names(tags: Mapping[str, TagSurvey]) -> list[NamedTag]:
    """Return what the names of all of a plant's tags say."""
    words = _with_codes_split({tag: words_of(tag) for tag in tags})
    plain = {tag: tuple(map(plain_word, own)) for tag, own in words.items()}
    siblings = _siblings(plain.values())
    has_ends = any(meaning_of(x) in ("rear", "front") for own in plain.values() for x in own)
    meanings = {tag: _meanings(own, siblings, has_ends=has_ends) for tag, own in plain.items()}
    _drop_shared_start(meanings.values(), plain.values())
    named = [NamedTag(tag, data) for tag, data in tags.items()]
    _mark_cooling_sections(named, plain, meanings)
    for item in named:
        item.meanings = frozenset(filter(None, meanings[item.tag]))
        item.kind = _kind(item, plain[item.tag])
        _locate(item, words[item.tag], meanings[item.tag])
    _keep_leads_of_lines(named)
    _split_loop_numbers(named)
    return named


def _siblings(names: Iterable[Words]) -> _Siblings:
    """Return the words that stand between each start and end of a name."""
    found = defaultdict(set)
    for words in names:
        for at, word in enumerate(words):
            found[words[:at], words[at + 1 :]].add(word)
    return found


def _with_codes_split(names: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Split codes such as LT or TCL into two words, where there is also an RT or a TCR."""
    plain = {tag: tuple(map(plain_word, words)) for tag, words in names.items()}
    siblings = _siblings(plain.values())

    def parts(word: str, others: set[str]) -> list[str]:
        code = plain_word(word)
        for first, last in ("lr", "tb") if 1 < len(word) == len(code) < 5 else ():
            letters = (first, last, "c", "m")
            if code[-1] in letters and {code[:-1] + first, code[:-1] + last} <= others:
                return [word[:-1], word[-1]]
            if code[0] in letters and {first + code[1:], last + code[1:]} <= others:
                return [word[0], word[1:]]
        return [word]

    return {
        tag: [
            part
            for at, word in enumerate(words)
            for part in parts(word, siblings[plain[tag][:at], plain[tag][at + 1 :]])
        ]
        for tag, words in names.items()
    }


def _meanings(words: Words, siblings: _Siblings, *, has_ends: bool) -> list[str | None]:
    """Return each word's meaning. "id" is the number or letter after a word for a line.

    `has_ends` tells whether the plant has a rear or a front, and so perhaps a middle.
    """
    found: list[str | None] = []
    usual = [meaning_of(word) for word in words]
    for at, (word, meaning) in enumerate(zip(words, usual, strict=True)):
        others, following = siblings[words[:at], words[at + 1 :]], "".join(words[at + 1 : at + 2])
        ends = {end for end, known in _ENDS.items() if others & known}
        short = len(word) < 3
        # A single letter needs both ends, since many other words begin with it.
        across, down = (len(ends & pair) > short for pair in ({"left", "right"}, {"top", "bottom"}))
        own_end = next((end for end, known in _ENDS.items() if word in known), None)
        is_id = word.isdecimal() or len(word) == 1 or meaning in ("left", "right")
        if found[-1:] == ["line"] and is_id and meaning not in ("zone", "sensor"):
            meaning = "id"
        elif own_end and (not short or (across if own_end in SIDES else down)):
            meaning = own_end
        elif meaning == "centre" and (across or down):
            meaning = "centre" if across else "level"
        elif meaning == "centre" and not short:
            in_a_zone = {*usual} & {*SECTIONS} or "zone" in usual[:at]
            meaning = "middle" if has_ends and not in_a_zone else "centre"
        elif meaning in (*SIDES, *HEIGHTS) or (word in ("l", "z") and not following.isdecimal()):
            meaning = None
        elif word == "feeder" and "id" in found:
            meaning = "spout"
        found.append(meaning)
    return found


def _drop_shared_start(meanings: Iterable[list[str | None]], names: Iterable[Words]) -> None:
    """Take the words with which all names begin for the plant's, as the SP of SP1_Z2_IST."""
    shared = 0
    for column in zip(*names, strict=False):
        if len(set(column)) > 1:
            break
        shared += 1
    for own in meanings:
        own[:shared] = [None if x in KIND_MEANINGS - {"sensor"} else x for x in own[:shared]]


def _mark_cooling_sections(
    named: Sequence[NamedTag], plain: Mapping[str, Words], meanings: Mapping[str, list[str | None]]
) -> None:
    """Take "cooling" for a section where it has a temperature of the glass, and else for air."""
    starts = {
        item: plain[item.tag][: meanings[item.tag].index("cooling") + 1]
        for item in named
        if "cooling" in meanings[item.tag]
    }
    sections = {
        start
        for item, start in starts.items()
        if item.is_hot
        and {"temperature", "sensor", "zone"} & {*meanings[item.tag][len(start) :]}
        and not {"air", "valve", "output"} & {*meanings[item.tag]}
    }
    for item, start in starts.items():
        if start in sections:
            meanings[item.tag][len(start) - 1] = "middle"


def _kind(item: NamedTag, words: Words) -> str | None:
    """Return what a tag is by its name, or where that is silent or ambiguous, by its readings."""
    kind = kind_from(item.meanings, guess_unit(item.data.labels))
    if not item.data.count:
        states = {mode_value(word) for word in item.data.words if len(word) > 1}
        return "mode" if item.data.words and (kind == "mode" or states - {None}) else None
    if kind == "actuator" and item.is_hot and item.meanings.isdisjoint(MEDIA):
        # OUT_TEMP is at an outlet, and MV may be a measured value.
        if "temperature" in item.meanings or {"mv", "cv"} & {*words}:
            return "temperature"
    elif kind is None and item.is_hot:
        placed = item.side or item.height or item.meanings & {"entry", "spout", "grid"}
        return "setpoint" if not placed and is_stepped(item.data.samples) else "temperature"
    return kind


def _locate(item: NamedTag, words: Sequence[str], meanings: Sequence[str | None]) -> None:
    """Fill in a tag's line and zone. Its `lead` is all unknown words before the zone, for now."""
    plain = [plain_word(word) for word in words]
    item.spelling = dict(zip(plain, words, strict=True))
    zone: dict[int, str] = {}
    for at, meaning in enumerate(meanings):
        before = meanings[at - 1] if at else None
        if meaning == "id":
            item.line_id, item.line_label = plain[at], list(words[at - 1 : at + 1])
        elif meaning in SECTIONS:
            zone[at] = meaning
        elif (before in ("zone", *SECTIONS) and plain[at].isdecimal()) or (
            before == "zone" and len(plain[at]) == 1 and not meaning
        ):
            zone[at] = plain[at]
    item.marked = bool(zone)
    last_id = max((at for at, meaning in enumerate(meanings) if meaning == "id"), default=-1)
    # Of L1_FH2, the first is no more than a lead.
    unknown = [
        at
        for at, x in enumerate(meanings)
        if at not in zone and (x or "id") == "id" and at != last_id
    ]
    if not zone:
        own = [at for at in unknown if at > last_id] or unknown * (last_id < 0)
        numbers = [at for at in own if plain[at].isdecimal()]
        zone = {at: plain[at] for at in numbers[-1:] or own}
    first = min(zone, default=len(words))
    item.zone = tuple(zone.values())
    item.lead = tuple(plain[at] for at in unknown if at < first)
    item.extra = tuple(plain[at] for at in unknown if at > first and at not in zone)
    spelt = (at for at, x in enumerate(meanings) if at in zone or (x == "zone" and at + 1 in zone))
    item.zone_label = [words[at] for at in spelt]


def _keep_leads_of_lines(named: Sequence[NamedTag]) -> None:
    """Keep the leading words that tell lines apart, as K1 and K2 do. Others may name the signal."""
    kinds = defaultdict(set)
    for item in named:
        kinds[item.line_id, item.lead, item.zone].add(item.kind)
    leads: dict[str | None, set[Words]] = defaultdict(set)
    for (line_id, lead, _), found in kinds.items():
        if "temperature" in found and found & {"actuator", "setpoint", None}:
            leads[line_id].add(lead)
    for item in named:
        known = leads[item.line_id]
        lead = max((x for x in known if item.lead[: len(x)] == x), key=len, default=())
        if len(known) > 1 or not item.line_id:
            item.line_label = [*(item.spelling[word] for word in lead), *item.line_label]
        item.extra = (*item.lead[len(lead) :], *item.extra)
        item.lead = lead if len(known) > 1 else ()


def _split_loop_numbers(named: Sequence[NamedTag]) -> None:
    """Take the first digits for the line, where loops have numbers such as 1101, 1102 and 1201."""
    numbered = [x for x in named if not (x.line_id or x.lead) and "".join(x.zone[:1]).isdecimal()]
    loops = {x.zone[0] for x in numbered if x.kind == "setpoint"}
    loops = loops or {x.zone[0] for x in numbered if x.kind == "actuator"}
    if len({len(number) for number in loops}) != 1 or (length := len(min(loops))) > 9:
        return
    if int(max(loops)) - int(min(loops)) < len(loops):
        return
    for digits in range(max(length - 2, min(length - 1, 1)), 0, -1):
        lines = {number[:digits] for number in loops}
        if 1 < len(lines) < len(loops):
            for item in numbered:
                if len(item.zone[0]) == length and item.zone[0][:digits] in lines:
                    item.line_id = item.zone[0][:digits]
            return
