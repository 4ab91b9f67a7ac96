"""From export files into the archive, in one step that is taken whole or not at all."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ...tasks.errors import InputError, suggest
from .. import files
from ..archive.manifest import Manifest
from ..archive.rules import plant_rules
from ..archive.segments import segment_url
from ..grid import from_nanoseconds
from ..readers import Calendar, Export, FileReport, NoTableError, find_exports, hint_for
from ..readings import Repeats
from ..workspace import Workspace, manifest_for, remember_plant, remembered_plant
from . import losses
from .building import ChunkBuilder
from .digests import KnownDigests
from .reading import ExportStore, export_key, request_for
from .retired_tags import find_renamed
from .summary import IngestReport, TagReport, tag_report, tag_warnings

__all__ = ["FileReport", "IngestReport", "TagReport", "ingest"]

# An export's id, as messages give it, is so many characters of its digest.
_ID_LENGTH = 8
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
        self._old, self._draft, rules = old, old.draft(), plant_rules(plant)
        self._store = ExportStore(self._url, plant, self._draft, self._store_segment)
        retired = [tag for tag in old.held_tags if tag not in rules]
        renamed = find_renamed(plant, remembered_plant(self._workspace), retired)
        self._store.rename(renamed)
        held = {*self._draft.held_tags}
        self.warnings += [
            f"The stored history of {tag} is now that of {renamed[tag]}."
            for tag in renamed
            if tag not in held
        ]
        rules |= {tag: old.rules[tag] for tag in old.rules if tag in held and tag not in rules}
        self._draft.rules = rules
        asked = [tag for tag in rules if tag not in renamed]
        self._request, self._read_with = request_for(plant, asked)

    def _read(self, export: Export, digests: KnownDigests) -> None:
        """Store the readings of an export, unless the archive has them already."""
        try:
            digest = export_key(export, digests.of(export, anew=self._rebuild), self._request)
            known = self._draft.exports.get(digest)
            again = self._rebuild and digest not in self._seen
            self._seen.add(digest)
            if known and known.read_with == self._read_with and not again:
                self._unchanged.append(export.name)
                return
            self._progress(f"Reading {export.name}")
            self._store.add(export, digest, self._request, self._read_with)
        except InputError as error:
            self.pass_over(export, error)

    def _forget(self, names: Sequence[str]) -> None:
        """Remove earlier exports. Those among this ingest's files stay."""
        exports = self._draft.exports
        for name in names:
            earlier = {key: exports[key] for key in exports if key not in self._seen}
            found = [k for k in earlier if Path(name).name in (earlier[k].name, k[:_ID_LENGTH])]
            if not found:
                hint = suggest(Path(name).name, [export.name for export in earlier.values()])
                raise InputError(f"The archive has no earlier export {name!r} to forget. {hint}")
            if len(found) > 1:
                lines = [f"{len(found)} exports are called {name!r}. Give the id of one:"]
                for key in found[-20:]:
                    first, last = map(from_nanoseconds, earlier[key].span)
                    lines.append(f"  {key[:_ID_LENGTH]}  {first:%F %T} to {last:%F %T} UTC")
                raise InputError("\n".join(lines))
            del exports[found[0]]

    def _check_reading(self) -> None:
        """Refuse settings under which known exports give fewer values than they gave before."""
        lost: dict[str, Counter[str]] = {}
        for item in () if self._allow_loss else self._store.read.values():
            if gone := item.before and losses.lost_in_reading(self._url, item.before, item.stored):
                lost[item.export.name] = gone
        if lost:
            raise InputError(
                f"Read with this plant file, {_first_of(list(lost))} would lose stored values: "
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
        added = [item for item in self._store.read.values() if not item.before]
        added.sort(key=lambda item: -item.stored.modified_ns)
        for item in () if self._allow_loss else added:
            if lost := losses.overwritten(self._url, self._old, new, item.stored):
                raise InputError(
                    f"{item.export.name} has no good value at times for which the archive has one, "
                    f"and would make those missing: {losses.counted(lost)}. Check the export. "
                    f"{_GO_ON}"
                )

    def _check_rules(self, new: Manifest) -> None:
        """Count what changed tag settings set aside, and refuse those that leave less than that."""
        if not (masked := losses.set_aside(self._old, new)):
            return
        said = f"The changed tag settings set stored samples aside: {losses.counted(masked)}."
        if not self._allow_loss and any(masked[tag] > new.usable_samples(tag) for tag in masked):
            raise InputError(
                f"{said} That is most of a tag, so nothing was changed. Check its range, "
                f"max_hold_s and frozen_after_s. {_GO_ON}"
            )
        self.warnings.append(f"{said} Their readings are kept, and return with the old settings.")

    def _report(self, new: Manifest, builder: ChunkBuilder) -> IngestReport:
        read, words, tags = self._store.read.values(), self._store.words(), []
        for tag in self._plant.recorded_tags:
            repeats = Repeats()
            repeats.add(filter(None, (part.repeats.get(tag) for part in (*read, builder))))
            tags.append(tag_report(new, tag, words[tag], repeats))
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
                *self._out_of_date(new),
            ),
        )

    def _out_of_date(self, new: Manifest) -> Iterator[str]:
        """Yield what the archive holds that the plant file or an export no longer says."""
        stale = [item.name for item in new.exports.values() if item.read_with != self._read_with]
        # Said only until an export is read with the new settings: the old may be long gone.
        if stale and all(item.read_with != self._read_with for item in self._old.exports.values()):
            yield (
                f"The plant file's tags, time zone or [source] have changed since "
                f"{_first_of(stale)} came in. To apply that to those exports, ingest them again."
            )
        versions = {item.name: key for key, item in new.exports.items() if key not in self._seen}
        for item in self._store.read.values():
            key = None if item.before else versions.get(item.stored.name)
            if key and (gone := losses.left_over(self._url, new.exports[key], item.stored)):
                yield (
                    f"{item.export.name} lacks readings that an earlier file of that name had: "
                    f"{gone}. They stay in the archive. To remove all that came from the earlier "
                    f"file, run `forehearth ingest --forget {key[:_ID_LENGTH]}`."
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


def _first_of(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
