"""The lines that a plant's tags suggest: their zones in the order of the glass, and all between."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from . import evidence
from .guesses import guess_unit
from .names import HEIGHTS, SECTIONS, SIDES, NamedTag, Words, read_names
from .reading_back import unused_name
from .survey import TagSurvey
from .zones import DraftZone, Guess, completed, has_loop, section_loops

# Glass cools along a forehearth. A zone may be hotter than the one before by this share at most,
# and the last zone hotter than the first by a quarter of that.
_REHEAT_SHARE = 0.01
# A machine takes no more gobs from one cut.
_MOST_GOBS = 4
# The entry and the spout read within this share of the zones beside them.
_BESIDE_SHARE = 0.08
# Where most controllers in split range change from cooling to heating, as a share of their range.
_USUAL_SPLIT = 0.5
_GRAMS = {"kg": 1000, "oz": 28.35, "lb": 453.6}


@dataclass(frozen=True)
class DraftPull:
    """A calculated pull, from a gob's weight, the cuts in a minute, and any gobs to a cut."""

    tag: str
    factors: list[NamedTag]

    @property
    def grams(self) -> float:
        """The unit of the weight, in grams."""
        return _GRAMS.get((guess_unit(self.factors[0].data.labels) or "").lower(), 1)


@dataclass
class DraftLine:
    """A line as guessed. `sections` has the loops that lie side by side, along the glass.

    `question` and `grid_question` are what to ask if the order of either is not sure.
    """

    sections: list[list[DraftZone]]
    name: str = "FH"
    question: str | None = None
    throughput: Guess | None = None
    pull: DraftPull | None = None
    spout: Guess | None = None
    grid: list[list[NamedTag]] = field(default_factory=list)
    grid_question: str | None = None

    @property
    def zones(self) -> list[DraftZone]:
        """Its zones in the order of the glass."""
        return [zone for section in self.sections for zone in section]

    @property
    def temperatures(self) -> list[NamedTag]:
        """The tags that the draft gives it in degrees."""
        spout = [self.spout.named] if self.spout and self.spout.usable else []
        of_zones = (tag for zone in self.zones for tag in zone.temperatures)
        return [*of_zones, *(tag for row in self.grid for tag in row), *spout]

    @property
    def pull_factors(self) -> list[NamedTag]:
        """The tags whose product is its throughput, but for the unit."""
        if self.pull:
            return self.pull.factors
        return [self.throughput.named] if self.throughput and self.throughput.usable else []

    @property
    def tags(self) -> list[NamedTag]:
        """Every tag that the draft gives it."""
        of_zones = (tag for zone in self.zones for tag in zone.tags)
        return [*self.temperatures, *of_zones, *self.pull_factors]


def guess_lines(tags: Mapping[str, TagSurvey]) -> list[DraftLine]:
    """Return at least one line, from tags of which two or more have numbers."""
    named = read_names(tags)
    sections = _sections(named)
    by_line: dict[tuple[object, ...], list[list[NamedTag]]] = defaultdict(list)
    for section in sections:
        first = section[0]
        # Nothing says that TIC101 and Zone2 are on one line.
        apart = not (first.line_id or first.lead or first.marked) and _number(first) is not None
        by_line[first.line_id, first.lead, apart].append(section)
    if not by_line:
        return [_pattern(named)]
    in_loops = {tag for section in sections for tag in section}
    # A working end with loops of its own comes before the lines that it feeds.
    groups = sorted(by_line.values(), key=lambda own: not _is_working_end(own))
    heads = [own[0][0] for own in groups]
    lines, line_names, zone_names, tag_names = [], set[str](), set[str](), set(tags)
    for head, own in zip(heads, groups, strict=True):
        line = _in_order(own)
        unnamed = "WE" if _is_working_end(own) else f"FH{head.line_id or ''}"
        line.name = unused_name(_joined(head.line_label) or unnamed, line_names)
        others = _tags_of_line([tag for tag in named if tag not in in_loops], head, heads)
        _add_grid(line, [*(tag for section in own for tag in section), *_sure(others)])
        spouts = [other.spout.named for other in lines if other.spout]
        _add_spout(line, {tag: sure for tag, sure in others.items() if tag not in spouts})
        feeding = [lines[0].zones[-1].output.named] if lines and _is_working_end(groups[0]) else []
        _add_upstream(line, others | dict.fromkeys(feeding, False))
        _add_throughput(line, others, tag_names)
        _add_splits(line)
        lines.append(line)
    zone_names |= {f"{line.name}_SPOUT" for line in lines if line.spout and not _spout_loop(line)}
    for zone in (zone for line in lines for zone in line.zones):
        zone.name = unused_name(zone.name, zone_names)
    return lines


def _is_working_end(sections: Sequence[Sequence[NamedTag]]) -> bool:
    return all("entry" in tags[0].zone and not tags[0].line_id for tags in sections)


def _sections(named: Sequence[NamedTag]) -> list[list[NamedTag]]:
    """Return the tags of each place that has a loop, by their names or else by their readings."""
    places: dict[tuple[object, ...], list[NamedTag]] = defaultdict(list)
    for tag in named:
        places[tag.line_id, tag.lead, tag.zone].append(tag)
    groups = [part for tags in places.values() for part in _parts(tags)]
    spare = [tag for tags in groups if not has_loop(tags) for tag in tags]
    for tags in groups:
        if not has_loop(tags):
            near = [tag for tag in spare if tag.line_id in (None, tags[0].line_id)]
            for tag in completed(tags, near):
                tag.kind = tag.kind or "actuator"
                if tag not in tags:
                    tags.append(tag)
                spare = [other for other in spare if other is not tag]
    return [tags for tags in groups if has_loop(tags)]


def _parts(tags: list[NamedTag]) -> list[list[NamedTag]]:
    """Split a place's tags where further words mark several whole loops, as in Z1A and Z1B."""
    by_extra: dict[Words, list[NamedTag]] = defaultdict(list)
    for tag in tags:
        by_extra[tag.extra].append(tag)
    loops = {extra: own for extra, own in by_extra.items() if has_loop(own)}
    if len(loops) < 2 or any(x.kind == "setpoint" and x.extra not in loops for x in tags):
        return [tags]
    for extra, own in loops.items():
        own[0].zone_label += [own[0].spelling[word] for word in extra]
    return list(by_extra.values())


def _pattern(named: Sequence[NamedTag]) -> DraftLine:
    """Return a zone of the first tags, for the user to edit."""
    numeric = [tag for tag in named if tag.data.count]
    output = min(numeric, key=lambda tag: tag.kind != "temperature")
    others = sorted((x for x in numeric if x is not output), key=lambda tag: tag.kind == "mode")
    line = DraftLine([[DraftZone(Guess(output), others=others[:2])]])
    unused = {tag: True for tag in numeric if tag not in line.tags}
    _add_upstream(line, unused)
    _add_throughput(line, dict.fromkeys(others, True), {tag.tag for tag in named})
    return line


def _joined(words: Iterable[str]) -> str:
    """Return `FH1_REAR` for FH, 1 and REAR."""
    text = ""
    for word in words:
        text += word if not text or (word.isdecimal() and text[-1].isalpha()) else f"_{word}"
    return text


def _number(tag: NamedTag) -> int | None:
    return next((int(word[:18]) for word in tag.zone if word.isdecimal()), None)


def _position(tag: NamedTag) -> tuple[int, int]:
    """Return how far along the line a name puts its tag. A zone with only a number is midway."""
    sections = [SECTIONS.index(word) for word in tag.zone if tag.marked and word in SECTIONS]
    return next(iter(sections), SECTIONS.index("middle")), _number(tag) or 0


def _in_order(places: Sequence[Sequence[NamedTag]]) -> DraftLine:
    """Return a line of these places' loops, in the order of their names or from the hottest."""
    found = [(tags[0], section_loops(tags)) for tags in places]
    found.sort(key=lambda pair: (_position(pair[0]), _coolness(pair[1])))
    heads, sections = [head for head, _ in found], [section for _, section in found]
    for head, section in zip(heads, sections, strict=True):
        label = head.zone_label
        label = ["Z", *label] if "".join(label[:1]).isdecimal() else label
        for zone in section:
            side = [zone.side[0].upper()] if zone.side else []
            zone.name = _joined([*head.line_label, *label, *side]) or "Z1"
    distinct = len({_position(head) for head in heads}) == len(heads)
    in_words = all(head.marked and {*head.zone} & {*SECTIONS} for head in heads)
    if len(sections) == 1 or (distinct and in_words):
        return DraftLine(sections)
    levels = [-_coolness(section) for section in sections]
    rises = (
        [*(b / a - 1 for a, b in pairwise(levels)), 4 * (levels[-1] / levels[0] - 1)]
        if all(levels)
        else []
    )
    if max(rises, default=0) > _REHEAT_SHARE:
        sections.sort(key=_coolness)
    elif distinct:
        split_by_digits = heads[0].line_id and not heads[0].line_label
        sure = not split_by_digits and all(head.marked or head.line_label for head in heads)
        return DraftLine(sections, question=None if sure else "They are listed by their numbers.")
    basis = "from the hottest" if all(levels) else "as in the files"
    return DraftLine(sections, question=f"They are listed {basis}.")


def _coolness(section: Sequence[DraftZone]) -> int:
    """Return minus a section's temperature, or 0 if that is not of glass, and so gives no order."""
    output = section[0].output.named
    return -round(output.level) if output.is_hot else 0


def _tags_of_line(
    tags: Sequence[NamedTag], head: NamedTag, heads: Sequence[NamedTag]
) -> dict[NamedTag, bool]:
    """Return the tags that may be a line's, the likeliest first, and whether each surely is.

    A line is given by the first tag of a loop: `head` for this one, and `heads` for all.
    """

    def is_named(tag: NamedTag, line: NamedTag) -> bool:
        has_lead = {*line.lead} <= tag.spelling.keys() and tag.lead in ((), line.lead)
        return bool(line.line_id or line.lead) and tag.line_id == line.line_id and has_lead

    def has_number(tag: NamedTag, line: NamedTag) -> bool:
        own = tag.line_id or next((word for word in tag.spelling if word.isdecimal()), None)
        return own is not None and own == (line.line_id or "".join(line.lead[-1:]))

    tags = [tag for tag in tags if tag.data.count]
    named = [tag for tag in tags if is_named(tag, head)]
    free = [tag for tag in tags if not any(is_named(tag, line) for line in heads)]
    numbered = [tag for tag in free if has_number(tag, head)]
    free = [x for x in free if not any(has_number(x, line) for line in heads)]
    # A tag of a line that has no loop here is not this line's, unless this one has no name.
    shared = [tag for tag in free if not (tag.line_id and head.line_id)]
    return dict.fromkeys(named, True) | dict.fromkeys([*numbered, *shared], len(heads) == 1)


def _sure(tags: Mapping[NamedTag, bool]) -> list[NamedTag]:
    return [tag for tag, sure in tags.items() if sure]


def _add_grid(line: DraftLine, tags: Sequence[NamedTag]) -> None:
    """Add the last group of thermocouples along the line that has heights, or is called a grid."""
    groups: dict[tuple[object, ...], list[NamedTag]] = defaultdict(list)
    for tag in (tag for tag in tags if tag.measures("temperature")):
        words = tuple(word for word in (*tag.zone, *tag.extra) if not word.isdecimal())
        if tag.height:
            groups[tag.zone, tag.extra].append(tag)
        elif "grid" in tag.meanings or (words == ("equalising",) and tag not in line.tags):
            groups[words,].append(tag)

    def lateness(group: list[NamedTag]) -> tuple[object, ...]:
        first = group[0]
        return "grid" in first.meanings or not first.marked, len(group), _position(first)

    for group in sorted(groups.values(), key=lateness, reverse=True):
        line.grid = _by_height(group) if group[0].height else _by_number(group)
        if line.grid:
            if not group[0].height and not (len(line.grid) == 1 and group[0].side):
                line.grid_question = "are these the rows from the top, each from the left?"
            return


def _by_height(tags: Sequence[NamedTag]) -> list[list[NamedTag]]:
    """Return the rows of a grid, without a side at which some height has no thermocouple."""
    at = {(tag.height, tag.side or "centre"): tag for tag in tags}
    heights = [height for height in HEIGHTS if any(tag.height == height for tag in tags)]
    sides = [side for side in SIDES if all((height, side) in at for height in heights)]
    rows = [[at[height, side] for side in sides] for height in heights]
    return rows if sides and len(heights) > 1 else []


def _by_number(tags: Sequence[NamedTag]) -> list[list[NamedTag]]:
    """Return the rows of a numbered grid. Glass differs more with depth than from side to side."""

    def numbers(tag: NamedTag) -> list[int]:
        return [int(word[:18]) for word in (*tag.zone, *tag.extra) if word.isdecimal()]

    tags = sorted(tags, key=numbers)
    columns = [own for side in SIDES if (own := [tag for tag in tags if tag.side == side])]
    if len(columns) > 1:
        whole = len({len(column) for column in columns}) == 1
        return [list(row) for row in zip(*columns, strict=True)] if whole else []
    tags = [tag for tag in tags if numbers(tag)]
    if len(tags) < 4:
        return [[tag] for tag in tags] if len(tags) > 1 else []
    layouts = []
    for rows in (rows for rows in (3, 2) if len(tags) % rows == 0):
        width = len(tags) // rows
        layouts.append([tags[row * width : (row + 1) * width] for row in range(rows)])
        layouts.append([tags[row::rows] for row in range(rows)])
    return min(
        layouts,
        key=lambda rows: np.var(
            [[tag.level for tag in row] for row in rows], axis=1, ddof=1
        ).mean(),
        default=[],
    )


def _spout_loop(line: DraftLine) -> DraftZone | None:
    return next((zone for zone in line.sections[-1] if "spout" in zone.output.named.zone), None)


def _unnamed(line: DraftLine, others: Iterable[NamedTag], beside: DraftZone) -> Iterator[NamedTag]:
    """Yield the unused temperatures that no word puts elsewhere, from the nearest to a zone's."""
    level, used = beside.output.named.level, set(line.tags)
    for tag in sorted(others, key=lambda tag: abs(tag.level - level)):
        if tag.measures("temperature") and not (tag.marked or tag.height or tag in used):
            yield tag


def _add_spout(line: DraftLine, others: Mapping[NamedTag, bool]) -> None:
    last = line.zones[-1].output.named
    if zone := _spout_loop(line):
        line.spout = Guess(zone.output.named)
        return
    spouts = [x for x in others if x.measures("temperature") and "spout" in x.meanings]
    spouts = [tag for tag in spouts if tag not in line.tags or tag.height]
    # A gob's own temperature is measured below the spout.
    spouts.sort(key=lambda x: (not others[x], "gob" in x.spelling, x.side in ("left", "right")))
    if spouts:
        sure = others[spouts[0]] and (len(spouts) == 1 or "gob" in spouts[1].spelling)
        line.spout = _unless_missing(spouts[0], last, sure, "is it this line's spout?")
    for tag in () if spouts else _unnamed(line, _sure(others), line.zones[-1]):
        if last.is_hot and 1 - _BESIDE_SHARE < tag.level / last.level < 1:
            line.spout = Guess(tag, "is it the spout? Its name does not say.", usable=False)
            return


def _add_upstream(line: DraftLine, others: Mapping[NamedTag, bool]) -> None:
    """Give each zone the temperature of the glass that enters it."""
    for zone in line.sections[0]:
        zone.upstream = _entry(line, zone, others)
    for before, section in pairwise(line.sections):
        for zone in section:
            same_side = [x.output.named for x in before if x.side == zone.side or not x.side]
            centre = before[0].thermocouples.get("centre") if len(before) > 1 else None
            tag = centre or next(iter(same_side), before[0].output.named)
            sure = not line.question and bool(centre or same_side)
            zone.upstream = _unless_missing(tag, zone.output.named, sure, "is it upstream?")


def _entry(line: DraftLine, zone: DraftZone, others: Mapping[NamedTag, bool]) -> Guess | None:
    """Return the temperature before a line's first zone."""
    output, question = zone.output.named, "is it the glass that enters the line?"
    if "entry" in output.zone:
        return None
    entries = [x for x in others if x.measures("temperature") and "entry" in x.meanings]
    entries.sort(key=lambda x: (not others[x], x.side in ("left", "right"), _position(x), x.level))
    if entries:
        first, *alternatives = entries
        alone = all(not others[tag] or tag.side != first.side for tag in alternatives)
        return _unless_missing(first, output, others[first] and alone, question)
    unnamed = list(_unnamed(line, _sure(others), zone))
    hotter = (x for x in unnamed if output.level < x.level < (1 + _BESIDE_SHARE) * output.level)
    # A bare number says nothing against a tag, as a word such as CROWN does.
    if tag := next((x for x in hotter if _number(x) is not None and not x.extra), None):
        return _unless_missing(tag, output, False, question)
    return Guess(unnamed[0], f"{question} Its name does not say.", False) if unnamed else None


def _add_throughput(line: DraftLine, others: Mapping[NamedTag, bool], taken: set[str]) -> None:
    """Add a tag of the pull, or else a gob weight and its cuts, or else a flow."""
    pulls, weights, cuts, flows = (
        sorted((x for x in others if x.kind == kind), key=lambda x: not others[x])
        for kind in ("pull", "weight", "cuts", "flow")
    )
    # A formula puts its tags in braces.
    weights, cuts = ([x for x in tags if not {*x.tag} & {*"{}"}] for tags in (weights, cuts))
    gobs = [tag for tag in cuts if 1 <= tag.level <= _MOST_GOBS]
    cuts = [tag for tag in cuts if tag not in gobs]
    # A line's own weight and cuts count for more than a pull that may be the whole furnace's.
    if weights and cuts:
        pulls, flows = [tag for tag in pulls if others[tag] or not others[weights[0]]], []
    if candidates := pulls or flows:
        sure = bool(pulls) and _sure({tag: others[tag] for tag in pulls}) == pulls[:1]
        output, question = line.zones[0].output.named, "is it this line's pull or flow?"
        line.throughput = _unless_missing(candidates[0], output, sure, question, standing=True)
    if weights and cuts and not line.pull_factors:
        rate = min(cuts, key=lambda x: (not others[x], "speed" in x.spelling))
        line.throughput = None
        line.pull = DraftPull(
            unused_name(f"{line.name}_PULL", taken), [weights[0], rate, *gobs[:1]]
        )


def _add_splits(line: DraftLine) -> None:
    """Mark a controller's output as in split range if its gain changes in mid-range."""
    for zone in line.zones:
        item = zone.actuators[0] if len(zone.actuators) == 1 else None
        limits = item.percent_range if item and item.is_plain else None
        if not (item and limits) or item.split_at is not None:
            continue
        split = limits[0] + _USUAL_SPLIT * (limits[1] - limits[0])
        upstream = zone.upstream and zone.upstream.usable and zone.upstream.named.data.samples
        factors = [tag.data.samples for tag in line.pull_factors]
        signals = item.named.data.samples, split, zone.output.named.data.samples
        ratio = evidence.gain_ratio(*signals, upstream or None, factors)
        if ratio or limits[0] < 0:
            asked = f"is it in split range at {split:g} %? If not, remove split_at."
            asked += f" Its gain changes there by a factor of {ratio:.1f}." if ratio else ""
            question = " Also, ".join(filter(None, [item.question, asked]))
            zone.actuators[0] = replace(item, split_at=split, question=question)


def _unless_missing(
    tag: NamedTag, output: NamedTag, sure: bool, question: str, *, standing: bool = False
) -> Guess:
    """Return a guess. It is only a suggestion if it would keep a zone from being modelled.

    A `standing` tag is valid until its next reading, and need not move.
    """
    (first, last), (start, end) = tag.data.span_ns, output.data.span_ns
    if 2 * ((end if standing else min(last, end)) - max(first, start)) < end - start:
        return Guess(tag, f"{question} It is missing for most of the time.", usable=False)
    if not standing and tag.data.low == tag.data.high:
        return Guess(tag, f"{question} It never moved.", usable=False)
    return Guess(tag, None if sure else question)
