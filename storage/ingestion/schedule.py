"""The job schedule in an ingest: read afresh, joined to the stored one, and giving lines a pull."""

import filecmp
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...catalog.lines import PlantLine, lines_of
from ...catalog.plant import Plant, Tag
from ...tasks.errors import InputError
from ...tasks.line.jobs import ScheduledJob
from ..archive.manifest import Manifest, ScheduleNotes
from ..archive.scheduled import scheduled_tags, with_scheduled_pulls
from ..grid import SECOND_NS, from_nanoseconds, iso_time
from ..readers import Export, hint_for
from ..readers.schedule.reader import ScheduleFile, read_schedule
from ..readers.schedule.words import pull_factor
from ..workspace import Workspace, declared_plant, remembered_plant, schedule_path
from .drafts.guesses import guess_kind

# A first row that starts at most this much later, with the same article, is the same job put off.
_PUT_OFF_S = 2 * 86400


class ScheduleIntake:
    """A workspace's schedule during one ingest, however many steps that has."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._plant = workspace, declared_plant(workspace)
        self._path = schedule_path(workspace)
        self._read: tuple[list[ScheduledJob], ScheduleNotes] | None = None
        self._forgets = False
        self._warnings: list[str] = []
        self._before: tuple[list[ScheduledJob], dict[str, str]] = [], {}

    def forget(self, name: str) -> bool:
        """If `name` is the schedule's, have the file take the stored one's place whole."""
        named = self._path is not None and Path(name).name == self._path.name
        self._forgets |= named
        return named

    def is_schedule(self, export: Export) -> bool:
        """Return whether a file among the exports is the schedule, or a version of it."""
        with suppress(OSError):
            if self._path and filecmp.cmp(export.path, self._path, shallow=False):
                return True
        with suppress(InputError):
            if self._path and export.path.name == self._path.name:
                return bool(read_schedule(export.path, self._plant))
        return False

    def add_to(self, draft: Manifest) -> None:
        """Put the schedule into a draft. Only one that the plant file newly names must be sound."""
        if self._read is None:
            self._before = draft.jobs, scheduled_tags(draft)
            self._read = self._read_file(draft)
        draft.jobs, draft.schedule = self._read

    def changed(self, new: Manifest) -> bool:
        """Return whether this ingest has changed the stored jobs."""
        return new.jobs != self._before[0]

    def pull_tags(self, draft: Manifest) -> dict[str, str]:
        """Return the tag of each line that has a pull in the schedule, and none in the exports."""
        plant, held, tags = self._plant, {*draft.held_tags, *self._plant.formulas}, {}
        stated = {job.line for job in draft.jobs if job.throughput is not None}
        for line in (line for line in lines_of(plant) if line.name in stated):
            if line.throughput and line.throughput not in held:
                tags[line.name] = line.throughput
            elif not line.throughput and not self._reads_a_pull(line):
                tags[line.name] = self._new_tag(line, {*held, *plant.recorded_tags, *tags.values()})
        return tags

    def warnings(self, new: Manifest, other_names: Sequence[str]) -> Iterator[str]:
        """Yield what is doubtful in the file, and where the source of a line's pull has changed."""
        yield from filter(None, [new.schedule.problem, *self._warnings])
        before, now = self._before[1], scheduled_tags(new)
        for line, tag in now.items():
            if before.get(line) != tag and tag in self._plant.source_tags:
                hint = hint_for(tag, other_names)
                said = f"No export has {tag!r}, so the job schedule gives the pull of {line}."
                yield f"{said} {hint}" if hint.startswith("Did") else said
            own = [job for job in new.jobs if job.line == line]
            if blank := [job for job in own if job.throughput is None]:
                yield (
                    f"The schedule gives no pull for {blank[-1].article} on {line} from "
                    f"{_time(blank[-1].start_s)}. Enter it: the models wait while it is missing."
                )
            # A day's wait loses little, and an export seldom begins with a job.
            if new.span and own[0].start_s - 86400 > new.span[0] * new.sample_time_s:
                yield (
                    f"{line} has no pull before its first job, at {_time(own[0].start_s)}, so it "
                    "is not modelled until then. Add the earlier jobs to the schedule."
                )
        for line, tag in before.items():
            if line not in now and tag in new.held_tags:
                yield f"An export now has {tag!r}, so the schedule no longer gives that pull."

    def _read_file(self, old: Manifest) -> tuple[list[ScheduledJob], ScheduleNotes]:
        stored, units = old.jobs or old.schedule.unused, old.schedule.units
        if self._path is None:
            return [], ScheduleNotes(units=units, unused=stored)
        before = remembered_plant(self._workspace)
        names = _present_names(before, self._plant) if before else {}
        stored = [replace(job, line=names.get(job.line, job.line)) for job in stored]
        units = {names.get(line, line): unit for line, unit in units.items()}
        if self._forgets:
            stored, units = [], {}
        try:
            read = read_schedule(self._path, self._plant)
            jobs = self._joined(stored, units, read, old)
        except InputError as error:
            if self._forgets or not before or before.jobs != self._plant.jobs:
                raise
            problem = f"{error} Until then, the schedule as it was last read stays in use."
            return stored, ScheduleNotes(units=units, problem=problem)
        self._warnings = read.warnings
        return jobs, ScheduleNotes(units=units | read.units)

    def _joined(
        self,
        stored: list[ScheduledJob],
        units: Mapping[str, str],
        read: ScheduleFile,
        old: Manifest,
    ) -> list[ScheduledJob]:
        """Return the file's jobs, after the past ones that have been deleted from its top."""
        assert self._path
        now_s = max(time.time(), old.span[1] * old.sample_time_s if old.span else 0)
        remedy = f"If that is meant, run `forehearth ingest --forget {self._path.name}`."
        jobs = list(read.jobs)
        for line in dict.fromkeys(job.line for job in stored):
            was = [job for job in stored if job.line == line]
            listed = [job for job in read.jobs if job.line == line]
            if line in scheduled_tags(old) and {job.throughput for job in listed} == {None}:
                raise InputError(
                    f"{self._path} no longer gives the pull of {line}, which its models follow. "
                    f"Put the column back. {remedy}"
                )
            past = [job for job in was if job.start_s <= now_s]
            # So it is if a wrong year puts a new row before all that have been deleted.
            if listed and listed[0].start_s not in {job.start_s for job in was}:
                covered = sum(job.start_s >= listed[0].start_s for job in past)
                if (lost := covered - sum(job.start_s <= now_s for job in listed)) > 0:
                    raise InputError(
                        f"{self._path} now begins on {line} at {_time(listed[0].start_s)}, and "
                        f"lacks {lost} of the past jobs since then. Check that date. {remedy}"
                    )
            factor = pull_factor(units.get(line), read.units.get(line)) or 1.0
            for job in _deleted_from_top(was, listed):
                if job.start_s <= now_s:
                    jobs.append(replace(job, throughput=job.throughput and job.throughput * factor))
        return sorted(jobs, key=lambda job: (job.start_s, job.line))

    def _reads_a_pull(self, line: PlantLine) -> bool:
        """Return whether a line has its pull among the inputs, where a second would confound it."""
        plant = self._plant
        inputs = (item.tag for zone in line.zones for item in plant.zones[zone].inputs)
        return any(guess_kind(tag, plant.tags.get(tag, Tag()).unit) == "pull" for tag in inputs)

    def _new_tag(self, line: PlantLine, taken: set[str]) -> str:
        """Return a name for a line's pull. A line may be named after it, and keeps its name."""
        tag = f"{line.name}_PULL"
        while tag in taken:
            tag += "_SCHEDULED"
        lines = lines_of(with_scheduled_pulls(self._plant, {line.name: tag}, {}))
        return tag if line.name in {other.name for other in lines} else line.name


def _deleted_from_top(was: list[ScheduledJob], listed: list[ScheduledJob]) -> list[ScheduledJob]:
    """Return a line's stored jobs before the first that is listed, unless that one was put off."""
    if not listed:
        return was
    first, known = listed[0], {job.start_s for job in was}
    earlier = [job for job in was if job.start_s < first.start_s]
    if earlier and first.start_s not in known and earlier[-1].article == first.article:
        next_is_known = any(job.start_s in known for job in listed[1:2])
        if next_is_known or first.start_s - earlier[-1].start_s <= _PUT_OFF_S:
            return earlier[:-1]
    return earlier


def _present_names(before: Plant, now: Plant) -> dict[str, str]:
    """Return the new name of each line that an edit of the plant file has renamed."""
    present = {zone: line.name for line in lines_of(now) for zone in line.zones}
    gone = (line for line in lines_of(before) if line.name not in present.values())
    names = {line.name: {present[zone] for zone in line.zones if zone in present} for line in gone}
    return {name: found.pop() for name, found in names.items() if len(found) == 1}


def _time(seconds: float) -> str:
    return iso_time(from_nanoseconds(round(seconds) * SECOND_NS))
