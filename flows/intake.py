"""Reading a run's exports into the archive, past the bad files of an inbox."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..storage.ingestion.ingest import Ingestion
from ..storage.readers import Export, NoTableError, find_exports
from ..storage.results.journal import Failure
from ..storage.workspace import Workspace
from ..tasks.errors import InputError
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


def take_in(workspace: Workspace, paths: Sequence[str | Path], listener: Listener) -> list[Failure]:
    """Ingest paths, and return the bad files found in folders and globs.

    A bad file that was named itself raises an InputError, and so does a lack of any data.
    """
    exports, warnings = _find(workspace, paths)
    intake = _Intake(workspace, listener)
    try:
        report = intake.run(exports)
    except InputError as error:
        earlier = [*warnings, *(failure.error for failure in intake.refused)]
        raise InputError("\n".join([*earlier, str(error)])) from None
    if paths:
        listener.ingested(replace(report, warnings=(*warnings, *report.warnings)))
    return intake.refused


def _find(workspace: Workspace, paths: Sequence[str | Path]) -> tuple[list[Export], list[str]]:
    """Return the exports, and a warning for each empty folder if there is data to go on with."""
    found: dict[Path, Export] = {}
    warnings = []
    for path in paths:
        try:
            for export in find_exports([path]):
                found.setdefault(export.path.absolute(), export)
        except InputError as error:
            if not (Path(path).is_dir() and workspace.archive.span):
                raise
            warnings.append(str(error))
    return list(found.values()), warnings
