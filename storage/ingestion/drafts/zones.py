"""The zones that the names of a plant's tags suggest."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from .guesses import guess_inlet, guess_throughput, place_of
from .survey import TagSurvey


@dataclass(frozen=True)
class Guess:
    """A tag for some part in a zone. With a `doubt`, a sentence, it is only suggested."""

    tag: str
    doubt: str | None = None


@dataclass
class DraftZone:
    """A zone as guessed. `others` are inputs of unknown role."""

    output: str
    setpoint: str | None = None
    actuators: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    upstream: Guess | None = None
    throughput: Guess | None = None
    mode: str | None = None

    @property
    def tags(self) -> list[str]:
        """Every tag that the draft names for the zone."""
        guessed = [guess.tag for guess in (self.upstream, self.throughput) if guess]
        optional = filter(None, [self.setpoint, self.mode])
        return [self.output, *optional, *self.actuators, *self.others, *guessed]


def guess_zones(
    tags: Mapping[str, TagSurvey], kinds: Mapping[str, str | None], modes: Sequence[str]
) -> dict[str, DraftZone]:
    """Return at least one zone, from two or more tags, their `guess_kind`, and the mode columns."""
    zones = _by_place(kinds) or {"Z1": _pattern(kinds)}
    used = {tag for zone in zones.values() for tag in zone.tags}
    spare = next((tag for tag in kinds if kinds[tag] == "temperature" and tag not in used), None)
    for (place, zone), before in zip(zones.items(), _zones_before(list(zones)), strict=True):
        output = tags[zone.output]
        upstream = zones[before].output if before else guess_inlet(kinds, zone.output)
        if upstream and upstream not in zone.others:
            zone.upstream = Guess(upstream, _doubt(tags[upstream], output, standing=False))
        elif spare:
            zone.upstream = Guess(spare, "Its name does not say.")
        if pull := guess_throughput(kinds, zone.output):
            zone.throughput = Guess(pull, _doubt(tags[pull], output, standing=True))
        zone.mode = next((tag for tag in modes if _place(tag) == place), None)
    return zones


def _by_place(kinds: Mapping[str, str | None]) -> dict[str, DraftZone]:
    """Group tags whose names differ only in a word for their kind, as Z1_T and Z1_GAS do."""
    groups: dict[str, dict[str | None, list[str]]] = defaultdict(lambda: defaultdict(list))
    for tag, kind in kinds.items():
        groups[_place(tag)][kind].append(tag)
    return {
        place: DraftZone(
            group["temperature"][0], next(iter(group["setpoint"]), None), group["actuator"]
        )
        for place, group in groups.items()
        if group["temperature"] and group["actuator"]
    }


def _place(tag: str) -> str:
    place = "".join(place_of(tag))
    return place if place[:1].isalpha() else f"Z{place or 1}"


def _pattern(kinds: Mapping[str, str | None]) -> DraftZone:
    output = min(kinds, key=lambda tag: kinds[tag] != "temperature")
    others = sorted((tag for tag in kinds if tag != output), key=lambda tag: kinds[tag] == "mode")
    return DraftZone(output, others=others[:2])


def _zones_before(places: list[str]) -> list[str | None]:
    """Return the zone upstream of each, or None for the first of a line.

    Zones whose names differ only in a last number, as FH1Z1 and FH1Z2 do, are a line in the order
    of that number. Those without one are a line in the order of their columns.
    """
    lines: dict[str | None, list[tuple[int, str]]] = defaultdict(list)
    for column, place in enumerate(places):
        numbered = re.fullmatch(r"(.*?)(\d+)", place)
        lines[numbered and numbered[1]].append((int(numbered[2]) if numbered else column, place))
    pairs = (pair for line in lines.values() for pair in pairwise(sorted(line)))
    before = {place: previous for (_, previous), (_, place) in pairs}
    return [before.get(place) for place in places]


def _doubt(tag: TagSurvey, output: TagSurvey, *, standing: bool) -> str | None:
    """Say why a tag would keep a zone from being modelled, as a missing or frozen input does."""
    (first, last), (start, end) = tag.span_ns, output.span_ns
    if 2 * ((end if standing else min(last, end)) - max(first, start)) < end - start:
        return "It is missing for most of the time."
    return None if standing or tag.low < tag.high else "It never moved."
