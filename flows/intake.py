"""Taking a run's new history into the archive, past bad files and a historian's outage."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..report.notices import is_recent
from ..storage.grid import from_nanoseconds, to_nanoseconds
from ..storage.ingestion.pulling.ranges import overlap_start
from ..storage.ingestion.transaction import Ingestion
from ..storage.readers import Export, NoTableError, find_exports
from ..storage.results.journal import Failure
from ..storage.workspace import Workspace
from ..tasks.errors import InputError
from .request import RunRequest
from .summary import Listener

# Such a file with no table in it is a note that someone left, not a broken export.
_NOTES = (".txt", ".log")


class _Intake(Ingestion):
    def __init__(self, workspace: Workspace, listener: Listener) -> None:
        super().__init__(workspace, listener.stage)
        self.refused: list[Failure] = []

    def pass_over(self, export: Export, error: InputError) -> None:
        is_note = isinstance(error, NoTableError) and export.path.suffix.lower() in _NOTES
        if export.named or is_note:
            super().pass_over(export, error)
        else:
            self.refused.append(Failure("ingest", str(error), file=export.name))


def take_in(
    workspace: Workspace,
    paths: Sequence[str | Path],
    listener: Listener,
    request: RunRequest | None = None,
) -> list[Failure]:
    """Pull from the historian and ingest paths. Return a failed pull, and the bad files of folders.

    A bad file that was named itself raises an InputError, and so does a lack of any data.
    """
    exports, warnings = _find(workspace, paths)
    intake = _Intake(workspace, listener)
    if workspace.plant.historian:
        try:
            pulled = Ingestion(workspace, listener.stage).pull(
                end=request and request.end,
                first=request and request.start,
                files_follow=bool(paths),
            )
        except InputError as error:
            if not (exports or workspace.archive.span):
                raise
            intake.refused.append(Failure("pull", str(error)))
        else:
            listener.ingested(pulled)
            if not paths:
                return []
    try:
        report = intake.run(exports)
    except InputError as error:
        earlier = [*warnings, *(failure.error for failure in intake.refused)]
        raise InputError("\n".join([*earlier, str(error)])) from None
    if paths or intake.rescheduled:
        listener.ingested(replace(report, warnings=(*warnings, *report.warnings)))
    return intake.refused


def provisional_from(workspace: Workspace) -> int | None:
    """Return the grid index from which late values may still come, while a historian is live."""
    historian, archive = workspace.plant.historian, workspace.archive
    if historian and archive.span and is_recent(newest := archive.grid.time(archive.span[1] - 1)):
        start = overlap_start(to_nanoseconds(newest), historian.overlap_s)
        return archive.grid.index(from_nanoseconds(start))
    return None


def _find(workspace: Workspace, paths: Sequence[str | Path]) -> tuple[list[Export], list[str]]:
    """Return the exports, and a warning for each empty folder if there is data to go on with."""
    found: dict[Path, Export] = {}
    warnings = []
    for path in paths:
        try:
            for export in find_exports([path]):
                found.setdefault(export.path.absolute(), export)
        except InputError as error:
            if not (Path(path).is_dir() and (workspace.archive.span or workspace.plant.historian)):
                raise
            warnings.append(str(error))
    return list(found.values()), warnings
