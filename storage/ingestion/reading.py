"""Exports into the readings of a draft manifest, each export whole or not at all."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from ...catalog.plant import Plant, Tag
from ..archive.chunks import digest_of
from ..archive.manifest import IngestedExport, Manifest
from ..archive.segments import SegmentWriter
from ..readers import Calendar, Export, ExportReader, Request, titles_of
from ..readings import Readings, Repeats
from .retired_tags import readings_as


@dataclass(frozen=True)
class ReadExport:
    """An export that was just read. `before` is what the archive had of the same content."""

    export: Export
    reader: ExportReader
    calendar: Calendar
    repeats: Mapping[str, Repeats]
    stored: IngestedExport
    before: IngestedExport | None


class ExportStore:
    """Adds exports to `manifest`, and hands each segment's name and bytes to `store`.

    It reads the tags in the manifest's rules. Those that the plant does not name are kept as they
    were where an export no longer gives them.
    """

    def __init__(
        self, url: str, plant: Plant, manifest: Manifest, store: Callable[[str, bytes], None]
    ) -> None:
        self._url, self._manifest, self._store = url, manifest, store
        self._plant = plant
        self.read: dict[str, ReadExport] = {}
        """By digest."""
        self.other_names: dict[str, None] = {}
        """The columns or tags that were not asked for."""

    def rename(self, renamed: Mapping[str, str]) -> None:
        """Give stored readings their tags' new names, in each export that has not both."""
        for digest, export in self._manifest.exports.items() if renamed else ():
            tags = self._manifest.tag_lists[export.tag_list]
            names = {tag: tag for tag in tags}
            for old, new in renamed.items():
                if old in names and new not in names.values():
                    names[old] = new
            if list(names.values()) != tags:
                writer = self._write(readings_as(self._url, export, names))
                changed = {"tag_list": self._manifest.list_tags(names.values())}
                self._manifest.exports[digest] = export.model_copy(
                    update=changed | {"segments": writer.segments}
                )

    def add(self, export: Export, digest: str, request: Request, read_with: str) -> None:
        """Read an export and store its readings, in place of any that it gave before."""
        manifest, before = self._manifest, self._manifest.exports.get(digest)
        calendar = Calendar(self._plant.source.max_gap_days)
        reader = ExportReader(export, request, calendar)
        tags: dict[str, None] = {}

        def batches() -> Iterable[Mapping[str, Readings]]:
            yield from reader.batches()
            tags.update((tag, None) for report in reader.reports for tag in report.tags)
            if before:
                given = {*tags, *self._plant.recorded_tags}
                kept = {tag: tag for tag in manifest.tag_lists[before.tag_list] if tag not in given}
                tags.update(dict.fromkeys(kept))
                yield from readings_as(self._url, before, kept)

        try:
            writer = self._write(batches())
        finally:
            self.other_names |= reader.other_names
        stored = manifest.exports[digest] = IngestedExport(
            name=Path(export.name).name,
            modified_ns=before.modified_ns if before else export.modified_ns,
            read_with=read_with,
            tag_list=manifest.list_tags(tags),
            segments=writer.segments,
        )
        self.read[digest] = ReadExport(export, reader, calendar, writer.repeats, stored, before)

    def withdraw(self, digest: str) -> None:
        """Take back an export that was just read."""
        if before := self.read.pop(digest).before:
            self._manifest.exports[digest] = before
        else:
            del self._manifest.exports[digest]

    def _write(self, batches: Iterable[Mapping[str, Readings]]) -> SegmentWriter:
        writer = SegmentWriter(self._manifest.chunk_ns, self._store)
        # One batch is stored while the next is parsed.
        with ThreadPoolExecutor(1) as pool:
            storing = pool.submit(writer.add, {})
            for batch in batches:
                storing.result()
                storing = pool.submit(writer.add, batch)
            storing.result()
        writer.finish()
        return writer

    def words(self) -> dict[str, Counter[str]]:
        """Return each tag's status words in the exports that were read."""
        words: dict[str, Counter[str]] = defaultdict(Counter)
        for item in self.read.values():
            for tag, counts in item.reader.words.items():
                words[tag] += counts
        return words


def request_for(plant: Plant, tags: Iterable[str]) -> tuple[Request, str]:
    """Return how to read these tags of a plant, and a digest of all in it that shapes a reading."""
    wanted = {name: plant.tags.get(name, Tag()) for name in tags}
    unused = {"max_hold_s", "max_gap_days"}
    settings = [
        plant.timezone,
        plant.source.model_dump(mode="json", exclude=unused, exclude_defaults=True),
        [(name, tag.column, tag.states) for name, tag in sorted(wanted.items())],
    ]
    request = Request(wanted, plant.timezone, plant.source, row_time_s=plant.sample_time_s)
    return request, digest_of(settings)


def export_key(export: Export, content_digest: str, request: Request) -> str:
    """Return what tells an export from all others.

    A file may take its tag from its name, and then equal content is not the same data.
    """
    named = [*filter(None, map(request.tag_named, titles_of(export.path)))]
    return digest_of([content_digest, named]) if named else content_digest
