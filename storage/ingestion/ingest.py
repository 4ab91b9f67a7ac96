"""From export files into the archive, in one step that is taken whole or not at all."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ...tasks.errors import InputError, suggest
from .. import files
from ..archive.manifest import Manifest
from ..archive.rules import plant_rules
from ..archive.segments import segment_url
from ..grid import from_nanoseconds
from ..readers import Calendar, Export, FileReport, NoTableError, find_exports, hint_for
from ..readings import Repeats
from ..workspace import Workspace, manifest_for, mark_format, remember_plant, remembered_plant
from . import losses, remarks
from .building import ChunkBuilder
from .digests import KnownDigests
from .reading import ExportStore, reading_of
from .remarks import ID_LENGTH, first_of
from .summary import IngestReport, TagReport, tag_report, tag_warnings

__all__ = ["FileReport", "IngestReport", "TagReport", "ingest"]

_GO_ON = "If that is meant, use `forehearth ingest --allow-loss`."


def ingest(
    workspace: Workspace,
    paths: Iterable[str | Path] = (),
    *,
    partial: bool = False,
    rebuild: bool = False,
    allow_loss: bool = False,
    forget: Sequence[str] = (),
    progress: Callable[[str], None] | None = None,
) -> IngestReport:
    """Add files, folders or globs of exports to the archive, and remember the plant file.

    Without paths it checks the plant against the archive and applies changed tag settings. After
    an InputError the archive is as it was.

    Args:
        workspace: The workspace, opened with the plant file to apply.
        paths: The exports.
        partial: Allow tags of the plant that neither the files nor the archive have yet.
        rebuild: Read known files again, and write every chunk again.
        allow_loss: Go on even if stored values become missing ones.
        forget: The file names or ids of earlier exports whose readings are to be removed.
        progress: Is told what is being done.

    Example:
        >>> from forehearth.storage import Workspace, ingest
        >>> demo = "forehearth-workspace/simulated"
        >>> report = ingest(Workspace.open("another", f"{demo}/plant.toml"), [f"{demo}/exports"])
        >>> print(report.start, "to", report.end)
        2026-03-02 00:00:00+00:00 to 2026-03-03 23:59:59+00:00
    """
    job = Ingestion(workspace, progress, partial=partial, rebuild=rebuild, allow_loss=allow_loss)
    return job.run(find_exports(paths), [forget] if isinstance(forget, str) else forget)


class Ingestion:
    """One ingest. Override `pass_over` to go on past bad files."""

    def __init__(
        self,
        workspace: Workspace,
        progress: Callable[[str], None] | None = None,
        *,
        partial: bool = False,
        rebuild: bool = False,
        allow_loss: bool = False,
    ) -> None:
        self._workspace, self._plant, self._url = workspace, workspace.plant, workspace.archive_url
        self._progress = progress or (lambda _: None)
        self._partial, self._rebuild, self._allow_loss = partial, rebuild, allow_loss
        self.warnings: list[str] = []
        self._created: list[str] = []
        self._seen: set[str] = set()
        self._unchanged: list[str] = []

    def pass_over(self, export: Export, error: InputError) -> None:
        """Raise an export's error, or return to have the ingest go on without that export."""
        if export.named or not isinstance(error, NoTableError):
            raise error
        self.warnings.append(f"Skipped: {error}")

    def run(self, exports: Sequence[Export], forget: Sequence[str] = ()) -> IngestReport:
        """Read the exports, build the chunks that change, and publish them."""
        with self._workspace.lock():
            digests = KnownDigests(self._workspace.root / "digests.json")
            try:
                self._begin()
                for export in exports:
                    self._read(export, digests)
                self._forget(forget)
                self._check_reading()
                new, builder = self._build()
            except BaseException:
                for url in self._created:  # No manifest names them.
                    files.remove(url)
                raise
            mark_format(self._workspace)
            new.publish()
            remember_plant(self._workspace)
            digests.save()
            return self._report(new, builder)

    def _begin(self) -> None:
        """Make a draft of the manifest with the plant's tags, under their present names."""
        plant, old = self._plant, manifest_for(self._workspace)
        if "time" in plant.recorded_tags:
            raise InputError(
                "A tag cannot be called 'time'. Give it another name in the plant file, with "
                'column = "time" in its [tags] entry.'
            )
        self._old, self._draft = old, (draft := old.draft())
        if not draft.read_as and (before := remembered_plant(self._workspace)):  # As in format 1.
            draft.read_as = {tag: reading_of(before, tag) for tag in old.rules}
        self._store = ExportStore(self._url, plant, draft, self._store_segment)
        moved = self._store.moved
        for tag, name in moved.items():
            self.warnings.append(f"The stored history of {tag} is now that of {name}.")
        self._former = {tag: tag for tag in old.held_tags if tag not in moved}
        self._former = {name: tag for tag, name in moved.items()} | self._former
        rules = plant_rules(plant)
        draft.rules = rules | {tag: old.rules[tag] for tag in draft.read_as if tag not in rules}

    def _read(self, export: Export, digests: KnownDigests) -> None:
        """Store the readings of an export, unless the archive has them already."""
        try:
            content = digests.of(export, anew=self._rebuild)
            key = self._store.key_of(export, content)
            again = self._rebuild and key not in self._seen
            self._seen.add(key)
            if self._store.holds(export, key) and not again:
                self._unchanged.append(export.name)
                return
            self._progress(f"Reading {export.name}")
            self._store.add(export, key, content)
        except InputError as error:
            self.pass_over(export, error)

    def _forget(self, names: Sequence[str]) -> None:
        """Remove earlier exports. Those among this ingest's files stay."""
        exports = self._draft.exports
        for name in names:
            earlier = {key: exports[key] for key in exports if key not in self._seen}
            found = [k for k in earlier if Path(name).name in (earlier[k].name, k[:ID_LENGTH])]
            if not found and Path(name).name in {export.name for export in exports.values()}:
                raise InputError(
                    f"{name} is among the files to ingest, and there is no earlier one of that "
                    "name. To forget it, take it out of the folder or leave the paths out."
                )
            if not found:
                hint = suggest(Path(name).name, [export.name for export in earlier.values()])
                raise InputError(f"The archive has no export {name!r} to forget. {hint}")
            if len(found) > 1:
                lines = [f"{len(found)} exports are called {name!r}. Give the id of one:"]
                for key in found[-20:]:
                    first, last = map(from_nanoseconds, earlier[key].span)
                    lines.append(f"  {key[:ID_LENGTH]}  {first:%F %T} to {last:%F %T} UTC")
                raise InputError("\n".join(lines))
            del exports[found[0]]

    def _check_reading(self) -> None:
        """Refuse settings under which known exports give fewer values than they gave before."""
        lost: dict[str, Counter[str]] = {}
        other: dict[str, Counter[str]] = {}
        for item in self._store.read.values():
            if not item.before:
                continue
            found = losses.compare_readings(self._url, item.before, item.stored)
            for tally, counts in zip((lost, other), found, strict=True):
                tally |= {item.export.name: counts} if counts else {}
        if other:
            self.warnings.append(
                f"Read with this plant file, {first_of(list(other))} gave other values than "
                f"before, which took their place: {losses.counted(sum(other.values(), Counter()))}."
            )
        if lost and not self._allow_loss:
            raise InputError(
                f"Read with this plant file, {first_of(list(lost))} would lose stored values: "
                f"{losses.counted(sum(lost.values(), Counter()))}. Nothing was changed. If a "
                'column was renamed, give the tag both names, as in column = ["new", "old"]. '
                f"Otherwise check its states and [source]. {_GO_ON}"
            )

    def _build(self) -> tuple[Manifest, ChunkBuilder]:
        """Write the chunks that change. An export that is passed over is not read again."""
        read = self._store.read
        while True:
            self._check_tags()
            new = self._draft.draft()
            fresh = {id(segment) for item in read.values() for segment in item.stored.segments}
            try:
                calendar = Calendar.joined(item.calendar for item in read.values())
                calendar.check_gaps((s.first, s.last) for s in new.segments if id(s) not in fresh)
                self._progress("Writing the archive")
                builder = ChunkBuilder(self._url, self._old, new, self._announce)
                builder.build(fresh, everything=self._rebuild)
                self._check_overwriting(new)
            except InputError as error:
                # Every error that a file causes names that file.
                blamed = [key for key in read if read[key].export.name in str(error)]
                if not blamed:
                    raise
                culprit = max(blamed, key=lambda key: len(read[key].export.name))
                self.pass_over(read[culprit].export, error)
                self._store.withdraw(culprit)
            else:
                self._check_rules(new)
                return new, builder

    def _check_tags(self) -> None:
        """Refuse a plant that names a tag which no export has."""
        if not self._draft.exports:
            problem = "None of the files has data for the plant" if self._seen else "No data yet"
            raise InputError(
                "\n".join([f"{problem}. Name the export files to ingest.", *self.warnings])
            )
        held = self._draft.held_tags
        missing = _missing(self._plant.recorded_tags, held)
        if missing and not self._partial:
            lines = [
                f"The plant's tag {tag!r} is neither in the files nor in the archive. "
                + hint_for(tag, list(self._store.other_names) or held)
                for tag in missing[:10]
            ]
            if len(missing) > 10:
                lines.append(f"So it is with {len(missing) - 10} more tags.")
            lines.append(
                "Mend the plant file, or add the export that has the tag. If that export is to "
                "follow later, use `forehearth ingest --partial`."
            )
            raise InputError("\n".join(lines))

    def _check_overwriting(self, new: Manifest) -> None:
        """Refuse a new export whose bad readings would take the place of stored good ones."""
        added = [item for item in self._store.read.values() if item.is_new]
        added.sort(key=lambda item: -item.stored.modified_ns)
        for item in () if self._allow_loss else added:
            if lost := losses.overwritten(self._url, self._old, new, item.stored, self._former):
                raise InputError(
                    f"{item.export.name} has no good value at times for which the archive has one, "
                    f"and would make those missing: {losses.counted(lost)}. Check the export. "
                    f"{_GO_ON}"
                )

    def _check_rules(self, new: Manifest) -> None:
        """Count what changed tag settings set aside, and refuse those that leave less than that."""
        if not (masked := losses.set_aside(self._url, self._old, new, self._former)):
            return
        said = f"The changed tag settings set stored samples aside: {losses.counted(masked)}."
        most = any(2 * masked[tag] > self._old.usable_samples(self._former[tag]) for tag in masked)
        if most and not self._allow_loss:
            raise InputError(
                f"{said} That is most of a tag, so nothing was changed. Check its range, "
                f"max_hold_s and frozen_after_s. {_GO_ON}"
            )
        self.warnings.append(f"{said} Their readings are kept, and return with the old settings.")

    def _report(self, new: Manifest, builder: ChunkBuilder) -> IngestReport:
        store, read, tags = self._store, self._store.read.values(), []
        for tag in self._plant.recorded_tags:
            repeats = Repeats()
            repeats.add(filter(None, (part.repeats.get(tag) for part in (*read, builder))))
            words = sum((item.reader.words.get(tag, Counter()) for item in read), Counter())
            tags.append(tag_report(new, tag, words, repeats))
        missing = _missing(self._plant.recorded_tags, new.held_tags)
        return IngestReport(
            files=tuple(report for item in read for report in item.reader.reports),
            unchanged=tuple(self._unchanged),
            tags=tuple(tags),
            start=new.grid.time(new.span[0]) if new.span else None,
            end=new.grid.time(new.span[1] - 1) if new.span else None,
            sample_time_s=new.sample_time_s,
            chunks_written=builder.written,
            warnings=(
                *self.warnings,
                *(warning for item in read for warning in item.reader.warnings),
                *([f"Still to be ingested: {', '.join(missing)}."] if missing else []),
                *tag_warnings(self._plant, new, [item for item in tags if item.tag not in missing]),
                *remarks.other_settings(self._old, new, store.read_with),
                *remarks.removed_rows(self._url, new, store, self._seen),
                *remarks.missing_columns(new, store, self._plant.recorded_tags),
            ),
        )

    def _store_segment(self, name: str, content: bytes) -> None:
        url = segment_url(self._url, name)
        self._announce(url)
        files.publish(url, content)

    def _announce(self, url: str) -> None:
        if not files.exists(url):
            self._created.append(url)


def _missing(tags: Iterable[str], held: Iterable[str]) -> list[str]:
    held = set(held)
    return [tag for tag in tags if tag not in held]
