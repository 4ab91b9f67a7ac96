"""From readings into the archive, in steps that are each taken whole or not at all."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from ...tasks.errors import InputError, suggest
from .. import files
from ..archive.calculated import calculated_from, formulas_of
from ..archive.manifest import Manifest
from ..archive.rules import plant_rules
from ..archive.scheduled import scheduled_tags, with_scheduled_pulls
from ..archive.segments import segment_url
from ..grid import from_nanoseconds
from ..readers import Calendar, Export, NoTableError, hint_for
from ..readings import Repeats
from ..workspace import (
    Workspace,
    declared_plant,
    follow_schedule,
    manifest_for,
    mark_format,
    plant_path,
    remember_plant,
    remembered_plant,
)
from . import losses, remarks
from .building import ChunkBuilder
from .digests import KnownDigests
from .faults.throughput import check_throughputs
from .pulling.pull import Pull
from .reading import ExportStore, ReadExport, reading_of
from .remarks import ID_LENGTH, first_of
from .schedule import ScheduleIntake
from .summary import IngestReport, tag_report, tag_warnings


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
        self._workspace, self._url = workspace, workspace.archive_url
        self._plant, self._schedule = declared_plant(workspace), ScheduleIntake(workspace)
        self._progress = progress or (lambda _: None)
        self._partial, self._rebuild, self._allow_loss = partial, rebuild, allow_loss
        self.warnings: list[str] = []
        self._created: list[str] = []
        self._seen: set[str] = set()
        self._unchanged: list[str] = []
        self._published: list[ReadExport] = []
        self._repeats: dict[str, Repeats] = defaultdict(Repeats)
        self._other_names: dict[str, None] = {}
        self._chunks_written, self._pulls = 0, False

    @property
    def rescheduled(self) -> bool:
        """Whether it has changed the stored job schedule."""
        return self._schedule.changed(self._new)

    def pass_over(self, export: Export, error: InputError) -> None:
        """Raise an export's error, or return to have the ingest go on without that export."""
        if export.named or not isinstance(error, NoTableError):
            raise error
        self.warnings.append(f"Skipped: {error}")

    def run(self, exports: Sequence[Export], forget: Sequence[str] = ()) -> IngestReport:
        """Read the exports, build the chunks that change, and publish them."""
        with self._workspace.lock():
            digests = KnownDigests(self._workspace.root / "digests.json")
            forget = [name for name in forget if not self._schedule.forget(name)]
            with self._step():
                held = self._draft.held_tags
                for export in exports:
                    if not self._schedule.is_schedule(export):
                        self._read(export, digests)
                self._forget(forget)
                self._read_for_operands(held, digests)
                self._progress("Writing the archive")
                self._publish(whole=True, everything=self._rebuild)
            remember_plant(self._workspace)
            digests.save()
            return self._report()

    def pull(
        self,
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        first: datetime | None = None,
        files_follow: bool = False,
    ) -> IngestReport:
        """Pull from the plant's historian, and publish every few seconds. See `Pull` for the times.

        If `files_follow`, they may bring tags that the historian lacks.
        """
        workspace, self._pulls = self._workspace, True
        folder = path.parent if (path := plant_path(workspace)) else Path.cwd()
        terms = {"anew": self._rebuild, "allow_loss": self._allow_loss}
        with (
            workspace.lock(),
            closing(Pull(self._plant, folder, start, end, first, **terms)) as pull,
        ):
            while not pull.ended:
                with self._step():
                    pull.advance(self._store, self._progress)
                    if pull.error and not self._store.read:
                        raise pull.error
                    if pull.ended and not pull.error:
                        self.warnings += pull.warnings()
                    self._publish(whole=False, everything=self._rebuild and not pull.error)
                # Until its tags are checked, a plant file replaces no other.
                if self._published and not remembered_plant(workspace):
                    remember_plant(workspace)
            if pull.error:
                raise pull.error
            if not files_follow:  # Only now, so that what is kept does not depend on the steps.
                self._check_tags(whole=True)
                remember_plant(workspace)
            return self._report()

    @contextmanager
    def _step(self) -> Iterator[None]:
        """Begin a draft, and remove what was written for it unless it gets published."""
        try:
            self._begin()
            yield
        except BaseException:
            for url in self._created:  # No manifest names them.
                files.remove(url)
            raise

    def _publish(self, *, whole: bool, everything: bool) -> None:
        """Check the draft and make it the archive. If it is `whole`, no more tags are to come.

        With `everything`, every chunk is written again.
        """
        self._other_names |= self._store.other_names
        self._check_reading()
        self._new, builder = self._build(whole=whole, everything=everything)
        mark_format(self._workspace)
        self._created.clear()
        self._new.publish()
        follow_schedule(self._workspace, self._new)
        self._published += self._store.read.values()
        self._chunks_written += builder.written
        for part in (*self._store.read.values(), builder):
            for tag, repeats in part.repeats.items():
                self._repeats[tag].add([repeats])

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
        self._schedule.add_to(draft)
        self._set_rules()

    def _set_rules(self) -> None:
        """Give the draft its rules. Which pulls the schedule gives depends on its exports."""
        draft = self._draft
        scheduled = self._schedule.pull_tags(draft)
        self._with_pulls = with_scheduled_pulls(self._plant, scheduled, draft.schedule.units)
        rules = plant_rules(self._with_pulls)
        rules |= {tag: replace(rules[tag], scheduled_on=line) for line, tag in scheduled.items()}
        retired = (tag for tag in draft.read_as if tag not in rules)
        draft.rules = rules | {tag: replace(self._old.rules[tag], formula=None) for tag in retired}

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

    def _read_for_operands(self, held: Iterable[str], digests: KnownDigests) -> None:
        """Read earlier exports again where they lie, if a formula reads a tag that was not kept."""
        if _operands(self._draft).isdisjoint(self._missing(held)):
            return
        for export in digests.earlier_exports():
            with suppress(InputError, OSError):  # What is still missing is named later.
                key = self._store.key_of(export, content := digests.of(export))
                if key in self._draft.exports and not self._store.holds(export, key):
                    self._progress(f"Reading {export.name}")
                    self._store.add(export, key, content)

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
            # A historian corrects its values, which needs no word.
            for tally, counts in zip(
                (lost, other) if item.export else (lost,), found, strict=False
            ):
                tally |= {item.name: counts} if counts else {}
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
                f"Otherwise check its states and [source]. {losses.GO_ON}"
            )

    def _build(self, *, whole: bool, everything: bool) -> tuple[Manifest, ChunkBuilder]:
        """Write the chunks that change. An export that is passed over is not read again."""
        read = self._store.read
        while True:
            self._set_rules()
            self._check_tags(whole=whole)
            new = self._draft.draft()
            fresh = {id(segment) for item in read.values() for segment in item.stored.segments}
            try:
                calendar = Calendar.joined(item.calendar for item in read.values())
                calendar.check_gaps((s.first, s.last) for s in new.segments if id(s) not in fresh)
                builder = ChunkBuilder(self._url, self._old, new, self._announce)
                builder.build(fresh, everything=everything, threaded=not self._pulls)
                self._check_overwriting(new)
            except InputError as error:
                # Every error that a file causes names that file.
                blamed = [key for key in read if read[key].name in str(error)]
                culprit = max(blamed, key=lambda key: len(read[key].name), default=None)
                if not culprit or not (export := read[culprit].export):
                    raise
                self.pass_over(export, error)
                self._store.withdraw(culprit)
            else:
                self._check_rules(new)
                check_throughputs(self._with_pulls, self._url, self._old, new, anew=self._rebuild)
                return new, builder

    def _check_tags(self, *, whole: bool) -> None:
        """Refuse a plant that names a tag which no export has."""
        if not self._draft.exports:
            problem = "None of the files has data for the plant" if self._seen else "No data yet"
            remedy = "Name the export files to ingest."
            if self._plant.historian and not self._seen:
                names, tag = self._other_names, self._plant.source_tags[0]
                remedy = "Check the range and [historian]."
                remedy += f" It has no tag {tag!r}. {hint_for(tag, names)}" if names else ""
            raise InputError("\n".join([f"{problem}. {remedy}", *self.warnings]))
        held = self._draft.held_tags
        missing = self._missing(held)
        if missing and whole and not self._partial:
            source = "the historian" if self._plant.historian and not self._seen else "the files"
            lines = [
                f"The plant's tag {tag!r} is neither in {source} nor in the archive. "
                + hint_for(tag, list(self._other_names) or held)
                for tag in missing[:10]
            ]
            if len(missing) > 10:
                lines.append(f"So it is with {len(missing) - 10} more tags.")
            formulas = self._plant.formulas
            if calculated := [name for tag in missing for name in calculated_from(formulas, tag)]:
                lines.append(
                    f"The formula of {calculated[0]!r} needs it. The archive has only the tags "
                    "that the plant file named when an export came in, so name the exports again."
                )
            lines.append(
                "Mend the plant file, or add the export that has the tag. If that export is to "
                "follow later, use `forehearth ingest --partial`."
            )
            raise InputError("\n".join(lines))

    def _missing(self, held: Iterable[str]) -> list[str]:
        """Return the plant's tags that are neither among these nor given by the schedule."""
        given = {*held, *scheduled_tags(self._draft).values()}
        return [tag for tag in self._plant.source_tags if tag not in given]

    def _check_overwriting(self, new: Manifest) -> None:
        """Refuse a new export whose bad readings would take the place of stored good ones."""
        added = [item for item in self._store.read.values() if item.is_new]
        added.sort(key=lambda item: -item.stored.modified_ns)
        for item in () if self._allow_loss else added:
            # A pulled day brings its stored readings along, which changed rules may set aside.
            former = (
                self._former if item.export else losses.same_rules(self._old, new, self._former)
            )
            if lost := losses.overwritten(self._url, self._old, new, item.stored, former):
                raise InputError(
                    f"{item.name} has no good value at times for which the archive has one, "
                    f"and would make those missing: {losses.counted(lost)}. Check the export. "
                    f"{losses.GO_ON}"
                )

    def _check_rules(self, new: Manifest) -> None:
        """Count what changed tag settings set aside, and refuse those that leave less than that."""
        if not (masked := losses.set_aside(self._url, self._old, new, self._former)):
            return
        said = f"The changed tag settings set stored samples aside: {losses.counted(masked)}."
        # An operand that an edited formula no longer reads is rightly no longer held for it.
        freed = _operands(self._old) - _operands(new) - {*self._plant.used_tags}
        needed = masked.keys() - freed
        most = any(2 * masked[tag] > self._old.usable_samples(self._former[tag]) for tag in needed)
        if most and not self._allow_loss:
            check = "range, max_hold_s and frozen_after_s"
            if any(new.rules[tag].formula for tag in masked):
                check = "formula and range, and that all exports were read for the tags in braces"
            raise InputError(
                f"{said} That is most of a tag, so nothing was changed. Check its {check}. "
                f"{losses.GO_ON}"
            )
        self.warnings.append(f"{said} Their readings are kept, and return with the old settings.")

    def _report(self) -> IngestReport:
        store, new, read, tags = self._store, self._new, self._published, []
        for tag in self._with_pulls.recorded_tags:
            words = sum((item.reader.words.get(tag, Counter()) for item in read), Counter())
            tags.append(tag_report(new, tag, words, self._repeats[tag]))
        missing = self._missing(new.held_tags)
        held = [item for item in tags if item.tag not in missing]
        fresh = [segment for item in read for segment in item.stored.segments]
        return IngestReport(
            files=tuple(report for item in read for report in item.reader.reports),
            unchanged=tuple(self._unchanged),
            tags=tuple(tags),
            start=new.grid.time(new.span[0]) if new.span else None,
            end=new.grid.time(new.span[1] - 1) if new.span else None,
            sample_time_s=new.sample_time_s,
            chunks_written=self._chunks_written,
            warnings=(
                *self.warnings,
                *remarks.of_readers(read),
                *([f"Still to be ingested: {', '.join(missing)}."] if missing else []),
                *self._schedule.warnings(new, list(self._other_names)),
                *tag_warnings(self._with_pulls, new, held, fresh),
                *remarks.other_settings(self._old, new, store.read_with),
                *remarks.removed_rows(self._url, new, store, self._seen),
                *remarks.missing_columns(new, store, self._plant.source_tags),
            ),
            jobs=dict(Counter(job.line for job in new.jobs)),
        )

    def _store_segment(self, name: str, content: bytes) -> None:
        url = segment_url(self._url, name)
        self._announce(url)
        files.publish(url, content)

    def _announce(self, url: str) -> None:
        if not files.exists(url):
            self._created.append(url)


def _operands(manifest: Manifest) -> set[str]:
    return {tag for formula in formulas_of(manifest.rules).values() for tag in formula.operands}
