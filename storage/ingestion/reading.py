"""Exports into the readings of a draft manifest, each export whole or not at all."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...catalog.plant import Plant, Tag
from ..archive.chunks import digest_of
from ..archive.manifest import IngestedExport, Manifest, PulledDay
from ..archive.segments import SegmentWriter, stored_readings
from ..grid import DAY_NS, from_nanoseconds
from ..readers import Calendar, Export, ExportReader, NoTableError, Request, titles_of
from ..readers.historians import Findings
from ..readings import Readings, Repeats
from .renaming import find_renamed, new_names, read_alike

# Before the digest of today's settings, it marks a day that was pulled with them but fewer tags.
_FEWER_TAGS = "fewer tags than "


@dataclass(frozen=True)
class ReadExport:
    """An export that was just read. `before` is what the archive had of the same file."""

    name: str
    export: Export | None
    """None for a historian's day."""
    reader: ExportReader | Findings
    calendar: Calendar
    repeats: Mapping[str, Repeats]
    stored: IngestedExport
    before: IngestedExport | None

    @property
    def is_new(self) -> bool:
        """Whether it may now win over readings that it did not win over before."""
        if not self.before or self.stored.pulled:
            return True
        return self.before.modified_ns != self.stored.modified_ns


class ExportStore:
    """Adds exports to `manifest`, and hands each segment's name and bytes to `store`.

    It first gives the stored readings the names that their columns have in `plant`.
    """

    def __init__(
        self, url: str, plant: Plant, manifest: Manifest, store: Callable[[str, bytes], None]
    ) -> None:
        self.url, self._plant, self.manifest, self._store = url, plant, manifest, store
        self.read: dict[str, ReadExport] = {}
        """Files by their keys, and pulled pieces."""
        self.other_names: dict[str, None] = {}
        """The columns or tags that were not asked for."""
        before = manifest.read_as
        now = {name: reading_of(plant, name) for name in plant.source_tags}
        held = {name: before.get(name, Tag()) for name in manifest.held_tags}
        renamed = find_renamed(held, now)
        self.moved = self._rename(renamed)
        """The new name of each tag whose readings were given to another."""
        retired = {name: held[name] for name in manifest.held_tags if name not in now}
        manifest.read_as = now | retired
        # A column that a formula has replaced keeps its readings, and gets no more.
        calculated = plant.formulas.keys()
        asked = now | {n: tag for n, tag in retired.items() if n not in {*renamed, *calculated}}
        was_calculated = {name for name, rules in manifest.rules.items() if rules.formula}
        before = {name: tag for name, tag in before.items() if name not in was_calculated}
        self.request = Request(asked, plant.timezone, plant.source, row_time_s=plant.sample_time_s)
        self.read_with = _settings_digest(plant, asked)
        self._carry_over(before, asked, renamed)
        self._by_origin = {item.origin: key for key, item in manifest.exports.items()}
        by_age = sorted(manifest.exports.values(), key=lambda item: item.modified_ns)
        self._newest_ns = {item.name: item.modified_ns for item in by_age}

    def key_of(self, export: Export, content: str) -> str:
        """Return the key of an export whose content has this digest.

        A file may take its tag from its name, and then equal content is not the same data.
        """
        titles = titles_of(export.path)
        named = [*filter(None, map(self.request.tag_named, titles))]
        key = self._by_origin.get(origin := digest_of([content, titles]))
        key = key or (digest_of([content, named]) if named else content)
        if key in self.manifest.exports and not self.manifest.exports[key].origin:
            self._change(key, origin=origin)
        return key

    def holds(self, export: Export, key: str) -> bool:
        """Return whether reading an export again would change nothing."""
        known = self.manifest.exports.get(key)
        if known is None or known.read_with != self.read_with:
            return False
        return self._modified_ns(export, known) == known.modified_ns

    def add(self, export: Export, key: str, content: str) -> None:
        """Read an export and store its readings, in place of any that it gave before."""
        manifest, before = self.manifest, self.manifest.exports.get(key)
        calendar = Calendar(self._plant.source.max_gap_days)
        reader = ExportReader(export, self.request, calendar)
        tags: list[str] = []

        def batches() -> Iterator[Mapping[str, Readings]]:
            try:
                yield from reader.batches()
            except NoTableError:
                if not before:  # Otherwise it has lost all its tags, which is a loss like others.
                    raise
            tags.extend(tag for report in reader.reports for tag in report.tags)
            if before:  # A tag that the plant file no longer names keeps what it had.
                given = {*tags, *self._plant.source_tags}
                kept = {tag: tag for tag in manifest.tag_lists[before.tag_list] if tag not in given}
                tags.extend(kept)
                yield from self._stored_as(before, kept)

        try:
            writer = self._write(batches())
        finally:
            self.other_names |= reader.other_names
        stored = manifest.exports[key] = IngestedExport(
            name=Path(export.name).name,
            origin=digest_of([content, titles_of(export.path)]),
            modified_ns=self._modified_ns(export, before) if before else export.modified_ns,
            read_with=self.read_with,
            tag_list=manifest.list_tags(tags),
            segments=writer.segments,
        )
        self.read[key] = ReadExport(
            export.name, export, reader, calendar, writer.repeats, stored, before
        )

    def stored_day(self, day: int) -> IngestedExport | None:
        """Return what was pulled of a UTC day, counted from the epoch."""
        return self.manifest.exports.get(_key_of_day(day))

    def reads_alike(self, stored: IngestedExport) -> bool:
        """Return whether the tags that a pulled day has are still read as they were."""
        return stored.read_with.removeprefix(_FEWER_TAGS) == self.read_with

    def add_day(
        self,
        day: PulledDay,
        batches: Iterable[Mapping[str, Readings]],
        findings: Findings,
        repeats: Mapping[str, Repeats] | None = None,
        *,
        on_top: bool = False,
    ) -> None:
        """Store a historian's day in place of what the archive has of it.

        The day keeps the age of its first pull, so that a file which corrects it goes on winning,
        unless it is put `on_top`.
        """
        manifest, key, before = self.manifest, _key_of_day(day.day), self.stored_day(day.day)
        # Not `_write`, whose thread would leave a heap behind for each day.
        writer, tags = SegmentWriter(manifest.chunk_ns, self._store), set[str]()
        try:
            for batch in batches:
                tags.update(tag for tag, readings in batch.items() if len(readings.times))
                writer.add(batch)
            writer.finish()
        finally:
            self.other_names |= findings.other_names
        if not (before or tags):
            return
        stored = IngestedExport(
            name=f"historian {from_nanoseconds(day.day * DAY_NS):%Y-%m-%d}",
            modified_ns=before.modified_ns if before and not on_top else time.time_ns(),
            read_with=before.read_with if before else self.read_with,
            tag_list=manifest.list_tags(sorted(tags)),
            segments=writer.segments,
            pulled=before.pulled if before else day,
        )
        calendar = Calendar(self._plant.source.max_gap_days)
        if tags:
            manifest.exports[key] = stored
            calendar.add(np.array(stored.span), lambda _: stored.name)
        else:
            del manifest.exports[key]
        # A day may come in several pieces before it is published.
        self.read[f"{key} {len(self.read)}"] = ReadExport(
            stored.name, None, findings, calendar, repeats or writer.repeats, stored, before
        )

    def mark_asked(self, day: PulledDay) -> None:
        """Note that all of a stored day has been asked for with today's settings."""
        if self.stored_day(day.day):
            self._change(_key_of_day(day.day), read_with=self.read_with, pulled=day)

    def withdraw(self, key: str) -> None:
        """Take back an export that was just read."""
        if before := self.read.pop(key).before:
            self.manifest.exports[key] = before
        else:
            del self.manifest.exports[key]

    def _modified_ns(self, export: Export, known: IngestedExport) -> int:
        """Known content keeps its age, unless it was put back over a later file of its name."""
        newest_ns = self._newest_ns.get(known.name, known.modified_ns)
        replaced = known.modified_ns < newest_ns and Path(export.name).name == known.name
        put_back = replaced and export.modified_ns > newest_ns
        return export.modified_ns if put_back else known.modified_ns

    def _carry_over(
        self, before: Mapping[str, Tag], now: Mapping[str, Tag], renamed: Mapping[str, str]
    ) -> None:
        """Mark the exports whose tags are read as they were, under whatever names."""
        known = {renamed.get(name, name) for name in before}
        replaced = self._plant.formulas.keys() - renamed.keys()
        still = {name: tag for name, tag in before.items() if name not in replaced}
        if not read_alike(still, {name: now[name] for name in now if name in known}, renamed):
            return
        former = _settings_digest(self._plant, before)
        for key, item in list(self.manifest.exports.items()):
            if item.read_with == former and now.keys() <= known:
                self._change(key, read_with=self.read_with)
            elif item.pulled and item.read_with.removeprefix(_FEWER_TAGS) == former:
                self._change(key, read_with=_FEWER_TAGS + self.read_with)

    def _rename(self, renamed: Mapping[str, str]) -> dict[str, str]:
        manifest, moved = self.manifest, {}
        for key, export in manifest.exports.items() if renamed else ():
            names = new_names(manifest.tag_lists[export.tag_list], renamed)
            if changed := {old: new for old, new in names.items() if old != new}:
                moved |= changed
                segments = self._write(self._stored_as(export, names)).segments
                self._change(key, tag_list=manifest.list_tags(names.values()), segments=segments)
        return moved

    def _change(self, key: str, **changes: object) -> None:
        self.manifest.exports[key] = self.manifest.exports[key].model_copy(update=changes)

    def _stored_as(
        self, export: IngestedExport, names: Mapping[str, str]
    ) -> Iterator[Mapping[str, Readings]]:
        """Yield an export's stored readings of the tags in `names`, under the names given there."""
        for readings in stored_readings(self.url, export.segments if names else []):
            yield {names[tag]: item for tag, item in readings.items() if tag in names}

    def _write(self, batches: Iterable[Mapping[str, Readings]]) -> SegmentWriter:
        writer = SegmentWriter(self.manifest.chunk_ns, self._store)
        # One batch is stored while the next is parsed.
        with ThreadPoolExecutor(1) as pool:
            storing = pool.submit(writer.add, {})
            for batch in batches:
                storing.result()
                storing = pool.submit(writer.add, batch)
            storing.result()
        writer.finish()
        return writer


def _key_of_day(day: int) -> str:
    return digest_of(["historian", day])


def reading_of(plant: Plant, name: str) -> Tag:
    """Return those of a tag's settings that say how to read it."""
    tag = plant.tags.get(name, Tag())
    return Tag(column=tag.column, states=tag.states)


def _settings_digest(plant: Plant, tags: Mapping[str, Tag]) -> str:
    """Return a digest of all that shapes a reading."""
    unused = {"max_hold_s", "max_gap_days"}
    source = plant.source.model_dump(mode="json", exclude=unused, exclude_defaults=True)
    columns = [(name, tag.column, tag.states) for name, tag in sorted(tags.items())]
    return digest_of([plant.timezone, source, columns])
