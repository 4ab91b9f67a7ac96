"""A first plant file from a survey: valid as it stands, with each doubtful guess marked."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....catalog.documents import toml_value
from ....catalog.historian import PASSWORD, Historian
from ....catalog.plant import Source, parse_plant
from ....tasks.errors import InputError
from ...grid import SECOND_NS
from ...readers.formats.encoding import CODE_PAGES, doubtful_names
from ...readers.schedule.reader import read_schedule
from ..table import usual_step_s
from .evidence import ramp_per_min
from .guesses import guess_unit
from .lines import DraftLine, guess_lines
from .survey import ExportSurvey, TagSurvey
from .tags import (
    checked,
    comment,
    entry_with_states,
    inline_table,
    tags_table,
    toml_key,
    unused_tags,
)
from .zones import DraftZone, Guess

_ROUND_STEPS_S = (0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)


@dataclass(frozen=True)
class PlantDraft:
    """The text of a plant file, each line's zones, and the tags that none of them reads."""

    text: str
    lines: dict[str, list[str]]
    unused: list[str]


def draft_plant(
    survey: ExportSurvey,
    name: str,
    timezone: str | None,
    source: Source,
    sample_time_s: float | None,
    folder: Path,
) -> PlantDraft:
    """Draft a plant file for `folder`. What is given as None is worked out or left to check."""
    _refuse_too_few(survey)
    lines = guess_lines(survey.tags | survey.text_tags)
    scheduled = survey.schedules[0].lines if survey.schedules else ()
    if len(lines) == len(scheduled) == 1 and not lines[0].zones[0].output.named.line_label:
        lines[0].name = min(scheduled)
    outputs = [zone.output.named.data for line in lines for zone in line.zones]
    step_s = sample_time_s or _sample_time_s(outputs)
    head = [*_head(survey, name, timezone, step_s), *_code_page(survey, source)]
    tables = [
        *([_historian(survey, survey.historian)] if survey.historian else []),
        *(_line(line) for line in lines if _needs_table(line, lines, scheduled)),
        _zones(lines),
        tags_table(survey, lines, step_s),
        _source(survey, source),
    ]
    body = "".join("\n" + _text(list(table)) for table in tables)
    jobs = list(_jobs(survey, _text(head) + body, folder))
    zones = {line.name: [zone.name for zone in line.zones] for line in lines}
    return PlantDraft(_text([*head, *jobs]) + body, zones, unused_tags(survey, lines))


def _text(lines: Sequence[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def _refuse_too_few(survey: ExportSurvey) -> None:
    if len(survey.tags) > 1:
        return
    place, remedy = "The files hold", "Name the exports of the other tags too."
    if historian := survey.historian:
        place = "The historian's last days hold"
        remedy = f"Widen {'root' if historian.is_opc_ua else 'the query'}."
    entries = (entry_with_states(name, tag) for name, tag in survey.text_tags.items())
    if entry := next(filter(None, entries), None):
        remedy += f" For a tag of words, write a plant file with its states, as in {entry}."
    raise InputError(
        f"{place} only {', '.join(map(repr, survey.tags)) or 'times'}, and a zone needs an "
        f"output and at least one input. {remedy}"
    )


def _head(survey: ExportSurvey, name: str, timezone: str | None, step_s: float) -> Iterator[str]:
    first, more = survey.files[0], len(survey.files) - 1
    origin = first.name + (f" and {more} more" if more else "")
    if survey.historian:
        origin = "the tags that have readings on the historian's last days"
    yield from comment(f"Drafted from {origin}: {first.layout}; {first.format}.")
    yield "# Go through the lines marked CHECK. docs/reference/plant-file.md has every key."
    yield f"name = {toml_value(name)}"
    zone, question = timezone, None
    if not zone and _zone_is_open(survey):
        question = 'the times name no zone. If they are local, give it, as in "Europe/Warsaw".'
    elif not (zone := zone or survey.timezone) and survey.schedules:
        question = 'are the times of the jobs local? Then give the zone, as in "Europe/Warsaw".'
    yield checked(f"timezone = {toml_value(zone or 'UTC')}", question)
    yield "# The step of the grid. Faster data is averaged down, and slower data is held."
    yield f"sample_time_s = {step_s:.12g}"


def _jobs(survey: ExportSurvey, plant_text: str, folder: Path) -> Iterator[str]:
    """Yield a `jobs` key for each schedule. Only the first that this plant can read is in force."""
    chosen = False
    for schedule in survey.schedules:
        path = schedule.path.absolute()
        if not schedule.path.is_absolute() or path.is_relative_to(folder.absolute()):
            path = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))
        key = f"jobs = {toml_value(path.as_posix())}"
        try:
            read = read_schedule(schedule.path, parse_plant(plant_text))
        except InputError as error:
            yield checked(f"# {key}", f"is it the job schedule? {error}")
            continue
        if chosen:
            yield checked(f"# {key}", "is this the job schedule instead? Only one is read.")
        else:
            survey.warnings += read.warnings
            yield key
        chosen = True


def _zone_is_open(survey: ExportSurvey) -> bool:
    stated = survey.historian and survey.historian.timezone
    return not stated and any(file.zone_assumed for file in survey.files)


def _historian(survey: ExportSurvey, settings: Historian) -> Iterator[str]:
    yield f"# Any password goes in the environment variable {PASSWORD}."
    yield "[historian]"
    for key, value in settings.model_dump(exclude_defaults=True).items():
        yield f"{key} = {toml_value(value)}"
    if not settings.since:
        yield "# CHECK: the first day to pull. This one takes what there is, up to a year."
        yield f"since = {toml_value(survey.first_day)}"
    if _zone_is_open(survey):
        yield "# CHECK: its times name no zone. If they are not in the plant's, give theirs."
        yield '# timezone = "UTC"'


def _needs_table(line: DraftLine, lines: Sequence[DraftLine], scheduled: Sequence[str]) -> bool:
    """Return whether [lines] would say anything. For a lone zone, it is only more to edit."""
    return bool(len(lines) > 1 or len(line.zones) > 1 or line.spout or line.grid or scheduled)


def _line(line: DraftLine) -> Iterator[str]:
    yield f"[lines.{toml_key(line.name)}]"
    question = line.question and f"are these one line, in the order of the glass? {line.question}"
    yield checked(f"zones = {toml_value([zone.name for zone in line.zones])}", question)
    yield from _guessed("spout = {}", line.spout)
    if line.grid:
        yield checked("grid = [", line.grid_question)
        yield from (f"  {toml_value([tag.tag for tag in row])}," for row in line.grid)
        yield "]"


def _zones(lines: Sequence[DraftLine]) -> Iterator[str]:
    zones = [(line, zone) for line in lines for zone in line.zones]
    if not zones[0][1].actuators:
        yield "# CHECK: the names do not show the zones, so this one is only a pattern to edit."
    yield "# A zone has one output, the controlled temperature, and the inputs that drive it."
    yield "# An input may also give delay_s or max_delay_s."
    lone = (zone.actuators[0] for _, zone in zones if len(zone.actuators) == 1)
    if any(item.is_plain and item.percent_range and item.split_at is None for item in lone):
        yield from comment(
            "CHECK: is an output without split_at in split range, as with cooling air below 50 % "
            "and gas above? Then add split_at = 50 after its sign."
        )
    for number, (line, zone) in enumerate(zones):
        if number:
            yield ""
        yield from _zone(line, zone, with_hints=not number)


def _zone(line: DraftLine, zone: DraftZone, *, with_hints: bool) -> Iterator[str]:
    yield f"[zones.{toml_key(zone.name)}]"
    yield from _guessed("output = {}", zone.output)
    if zone.thermocouples:
        across = {side: tag.tag for side, tag in zone.thermocouples.items()}
        yield f"thermocouples = {inline_table(across)}"
    yield from _guessed("setpoint = {}", zone.setpoint)
    if zone.setpoint and (ramp := ramp_per_min(zone.setpoint.named.data.samples)):
        yield f"setpoint_ramp_per_min = {ramp:g}"
    pull = line.pull or line.throughput
    if line.pull:
        yield f"throughput = {toml_value(line.pull.tag)}"
    yield from _guessed("throughput = {}", line.throughput)
    if mode := zone.mode:
        yield from _guessed(
            f"manual_when = {{ tag = {{}}, {mode.side} = {mode.limit:g} }}", mode.guess
        )
    if with_hints:
        tag = toml_value(pull.tag if pull else "PULL")
        yield f"# active_when = {{ tag = {tag}, above = 0 }}  # to model only while producing"
        yield "# The settings as the controller shows them. Else they are read from the history."
        yield '# controller = { band = 12, ti_min = 6, form = "series", span = [800, 1400] }'
    yield "inputs = ["
    for item in zone.actuators:
        split = "" if item.split_at is None else f", split_at = {item.split_at:g}"
        sign = f', sign = "{item.sign}"' if item.sign else ""
        entry = f'  {{ tag = {toml_value(item.named.tag)}, role = "actuator"{sign}{split} }},'
        yield checked(entry, item.question)
    yield from (f"  {{ tag = {toml_value(tag.tag)} }}," for tag in zone.others)
    yield from (f"  {x}" for x in _guessed('{ tag = {}, role = "upstream" },', zone.upstream))
    yield "]"


def _guessed(pattern: str, guess: Guess | None) -> Iterator[str]:
    """Yield a line with the guess in place of `{}`, and as a comment if it is only suggested."""
    if guess:
        line = pattern.replace("{}", toml_value(guess.tag))
        yield checked(line if guess.usable else f"# {line}", guess.question)


def _source(survey: ExportSurvey, source: Source) -> Iterator[str]:
    yield "# Only for what the files leave open; see docs/reference/reading-exports.md."
    yield "[source]"
    for key, value in source.model_dump(exclude_defaults=True).items():
        yield f"{key} = {toml_value(value)}"
    if doubt := survey.open_order:
        yield from comment(f"CHECK: {doubt.cell!r} can be read in several ways. Choose one:")
        for order, day in doubt.meanings.items():
            yield f'# date_order = "{order}"  # {day.day} {day:%B %Y}'
    if source.start is None and any(file.start and file.start.year < 1980 for file in survey.files):
        yield "# CHECK: the files have no dates. Give the time from which they count."
        yield "# start = 2026-01-31T06:00:00"


def _code_page(survey: ExportSurvey, source: Source) -> Iterator[str]:
    """Mark the names that may be garbled. `ingest` then finds the code page by these names."""
    names = [name for key, tag in survey.tags.items() for name in (key, guess_unit(tag.labels))]
    encodings = [file.encoding for file in survey.files if file.encoding]
    found = doubtful_names(list(filter(None, names)), encodings, stated=bool(source.encoding))
    if found:
        yield from comment(
            f"CHECK: the files do not name their code page. Read as "
            f"{' and '.join(dict.fromkeys(encodings))}, they have "
            f"{', '.join(map(toml_value, found[:3]))}. If that is garbled, draft again with "
            f"--source encoding=NAME, where NAME is one of {', '.join(CODE_PAGES)}."
        )


def _sample_time_s(outputs: list[TagSurvey]) -> float:
    series = [tag.first_times for tag in outputs if len(tag.first_times) > 1]
    if not series:
        return 1
    times = min(series, key=usual_step_s)
    step_s = usual_step_s(times)
    if np.mean(np.diff(times) % max(round(step_s * SECOND_NS), 1) == 0) < 0.9:
        step_s = max((step for step in _ROUND_STEPS_S if step <= 1.05 * step_s), default=0.01)
    return min(max(step_s, 0.001), 86400)
