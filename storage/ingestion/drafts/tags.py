"""A draft's [tags] table: the tags in use, with what is safe to say of each, then the rest."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ....catalog.documents import toml_value
from ....catalog.plant import Source, Tag
from ...archive.rules import tag_rules
from ...grid import SECOND_NS, to_nanoseconds
from ..faults.state_codes import MAX_LISTED, example_states
from .evidence import FAR_SHARE
from .guesses import guess_unit, mode_value
from .lines import DraftLine, DraftPull
from .names import NamedTag
from .survey import ExportSurvey, TagSurvey

_MAX_KEPT_TAGS = 200
# Glass is worked at temperatures that tell these units apart, and from kelvin.
_GLASS_UNITS = {"°C": (950, 1320), "°F": (1750, 2500)}


def unused_tags(survey: ExportSurvey, lines: Sequence[DraftLine]) -> list[str]:
    """Return the tags that have no part in any line."""
    used = {tag.tag for line in lines for tag in line.tags}
    return [name for name in (*survey.tags, *survey.text_tags) if name not in used]


def tags_table(survey: ExportSurvey, lines: Sequence[DraftLine], step_s: float) -> Iterator[str]:
    """Yield the lines of the table."""
    yield "# Every tag listed here is kept in the archive. To set impossible values aside, add"
    yield "# range = [low, high]. Beside each tag stands what the files hold."
    yield "[tags]"
    unused, known = dict.fromkeys(unused_tags(survey, lines)), _known(lines)
    holds = _holds(survey, lines, step_s)
    for name, tag in survey.tags.items():
        if name not in unused:
            yield _entry(name, tag, holds.get(name), *known.get(name, ({}, None)))
    modes = {name: tag for name, tag in survey.text_tags.items() if name not in unused}
    words = sum((tag.words for tag in modes.values()), Counter[str]())
    yield from (_mode_entry(name, tag, words) for name, tag in modes.items())
    yield from (_pull_entry(line.pull) for line in lines if line.pull)
    if unused:
        yield ""
        yield "# Unused: no line or zone reads these tags. Give a zone any that moves its output."
    # `ingest` refuses a file that has none of the plant's tags.
    needed = {names[0] for names in survey.tags_by_export if unused.keys() >= set(names)}
    for name in unused:
        if tag := survey.tags.get(name):
            kept = name in needed or len(survey.tags) <= _MAX_KEPT_TAGS
            yield "# " * (not kept) + _entry(name, tag, holds.get(name), {}, None)
        elif entry := entry_with_states(name, survey.text_tags[name]):
            yield f"# {entry}  # Only words. To use this tag, check the values of its states."
        else:
            yield f"# {toml_key(name)} has no numbers."
    for labels in survey.left_out:
        yield from comment(
            f"CHECK: {toml_value(' '.join(reversed(labels)))} is left out, since no name or number "
            "singles it out in all the files. To keep it, give it a name of its own there."
        )


def entry_with_states(name: str, tag: TagSurvey) -> str | None:
    """Return an entry for a tag that changes among a few words, and so may be a switch."""
    if not 1 < len(tag.words) <= MAX_LISTED:
        return None
    return f"{toml_key(name)} = {{ states = {example_states(tag.words)} }}"


def _known(lines: Sequence[DraftLine]) -> dict[str, tuple[dict[str, Any], str | None]]:
    """Return the settings that follow from each tag's part in the plant, and what to ask."""
    known: dict[str, tuple[dict[str, Any], str | None]] = {}
    for line in lines:
        known |= {tag.tag: _of_temperature(tag) for tag in line.temperatures if tag.is_hot}
        for item in (item for zone in line.zones for item in zone.actuators):
            if limits := item.percent_range:
                known[item.named.tag] = {"unit": "%", "range": list(limits)}, None
    return known


def _of_temperature(tag: NamedTag) -> tuple[dict[str, Any], str | None]:
    """A range is given only where it is needed, since `tune` may take it for the span."""
    units = (unit for unit, (low, high) in _GLASS_UNITS.items() if low < tag.level < high)
    settings: dict[str, Any] = {"unit": next(units, None)}
    low, high = (int(round((1 + share) * tag.level, -2)) for share in (-FAR_SHARE, FAR_SHARE))
    if low <= tag.data.low and tag.data.high <= high:
        return settings, None
    return settings | {"range": [low, high]}, "are the readings beyond this range faults?"


def _holds(survey: ExportSurvey, lines: Sequence[DraftLine], step_s: float) -> dict[str, int]:
    """Return a `max_hold_s` for each tag that seems to be stored only when it changes."""
    start = min(to_nanoseconds(file.start) for file in survey.files if file.start)
    end = max(to_nanoseconds(file.end) for file in survey.files if file.end)
    hold_s = tag_rules(Tag(), Source(), step_s, sensor=False).max_hold_s
    zones = [zone for line in lines for zone in line.zones]
    # These stand until their next reading by themselves, which a limit would only cut short.
    standing = {line.throughput.tag for line in lines if line.throughput}
    standing |= {zone.mode.guess.tag for zone in zones if zone.mode}
    standing -= {tag.tag for zone in zones for tag in zone.others}
    most = max(tag.count for tag in survey.tags.values())
    few = min(most, (end - start) / SECOND_NS / step_s) / 4
    return {
        name: min(math.ceil(pause_s / 3600), 31 * 24) * 3600
        for name, tag in survey.tags.items()
        if tag.count < few
        and name not in standing
        and (pause_s := tag.longest_pause_s(end)) > hold_s
    }


def _entry(
    name: str, tag: TagSurvey, hold_s: int | None, known: Mapping[str, Any], question: str | None
) -> str:
    unit = guess_unit(tag.labels) or known.get("unit")
    settings = {**known, "unit": unit, "column": tag.column, "max_hold_s": hold_s}
    note = f"{tag.low:.6g} to {tag.high:.6g}, {tag.count:,} readings"
    if tag.words:
        note += f", also {', '.join(repr(word[:20]) for word, _ in tag.words.most_common(2))}"
    questions = [question, hold_s and "stored on change?"]
    if isinstance(tag.column, int) and tag.labels:
        questions.append("its name is not unique. Is it this column in every file?")
    if asked := " Also, ".join(filter(None, questions)):
        note += f". CHECK: {asked}"
    return f"{toml_key(name)} = {inline_table(settings)}  # {printable_text(note)}"


def _mode_entry(name: str, tag: TagSurvey, plants_words: Counter[str]) -> str:
    """Return a mode's entry, with the words of the plant's other modes, which may come later."""
    known = {word: value for word in plants_words if (value := mode_value(word)) is not None}
    odd = [word for word, _ in tag.words.most_common(MAX_LISTED) if word not in known]
    question = None
    if known.keys().isdisjoint(tag.words):
        known = {word: min(number, 1) for number, word in enumerate(odd)}
        question = "is each automatic mode 0, and each manual one 1?"
    elif odd:
        question = (
            f"it also has {odd[0][:20]!r}, taken as automatic. If that is manual, add it as 1."
        )
    if 1 not in known.values():
        known |= dict.fromkeys(["MAN", "MANUAL", "HAND"], 1)
    entry = f"{toml_key(name)} = {inline_table({'states': known, 'column': tag.column})}"
    return checked(entry, question)


def _pull_entry(pull: DraftPull) -> str:
    terms = [f"{{{tag.tag}}}" for tag in pull.factors] + [f"{pull.grams:g}"] * (pull.grams != 1)
    settings = {"unit": "t/d", "formula": f"{' * '.join(terms)} * 1440 / 1e6"}
    minutes = pull.factors[1].data.samples.series[0]
    tonnes = np.prod([tag.data.samples.at(minutes) for tag in pull.factors], axis=0)
    tonnes = tonnes[np.isfinite(tonnes)] * pull.grams * 1440 / 1e6
    usual = f"is the pull about {np.median(tonnes):.0f} t/d?" if len(tonnes) else "is it the pull?"
    hint = " With two or three gobs to a cut, multiply by that." * (len(pull.factors) == 2)
    return checked(f"{toml_key(pull.tag)} = {inline_table(settings)}", usual + hint)


def inline_table(settings: Mapping[str, Any]) -> str:
    """Return `{ key = value }`, without the values that are None."""
    inside = ", ".join(
        f"{toml_key(key)} = {inline_table(value) if isinstance(value, dict) else toml_value(value)}"
        for key, value in settings.items()
        if value is not None
    )
    return f"{{ {inside} }}" if inside else "{}"


def checked(line: str, question: str | None) -> str:
    """Return a line, marked for checking if there is a question."""
    return f"{line}  # CHECK: {printable_text(question)}" if question else line


def toml_key(name: str) -> str:
    """Return a name as a key, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def comment(text: str) -> list[str]:
    """Return a text as lines of comment."""
    lines = textwrap.wrap(printable_text(text), 98, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def printable_text(text: str) -> str:
    """Keep a user's text from ending a comment."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
