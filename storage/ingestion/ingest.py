"""Adding exports, or a historian's readings, to the archive."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ...catalog.moments import Moment, plant_range
from ...tasks.errors import InputError
from ..readers import find_exports
from ..workspace import Workspace
from .summary import IngestReport
from .transaction import Ingestion


def ingest(
    workspace: Workspace,
    paths: Iterable[str | Path] = (),
    *,
    partial: bool = False,
    rebuild: bool = False,
    allow_loss: bool = False,
    forget: Sequence[str] = (),
    start: Moment = None,
    end: Moment = None,
    progress: Callable[[str], None] | None = None,
) -> IngestReport:
    """Add files, folders or globs of exports to the archive, and remember the plant file.

    Without paths it checks the plant against the archive, applies changed tag settings, and pulls
    from the plant's historian if it has one. After an InputError the archive is as it was, except
    that a pull keeps the days that it has finished.

    Args:
        workspace: The workspace, opened with the plant file to apply.
        paths: The exports.
        partial: Allow tags of the plant that neither the files nor the archive have yet.
        rebuild: Read known files again, and write every chunk again.
        allow_loss: Go on even if stored values become missing ones.
        forget: The file names or ids of earlier exports whose readings are to be removed.
        start: A datetime or ISO 8601 text from which to pull; by default all that is new. Without
            an offset it is in the plant's time zone.
        end: Likewise, the time up to which to pull; by default now.
        progress: Is told what is being done.

    Example:
        >>> from forehearth.storage import Workspace, ingest
        >>> demo = "forehearth-workspace/simulated"
        >>> report = ingest(Workspace.open("another", f"{demo}/plant.toml"), [f"{demo}/exports"])
        >>> print(report.start, "to", report.end)
        2026-03-02 00:00:00+00:00 to 2026-03-03 23:59:59+00:00
    """
    job = Ingestion(workspace, progress, partial=partial, rebuild=rebuild, allow_loss=allow_loss)
    paths = [paths] if isinstance(paths, str | Path) else list(paths)
    if (start or end) and (paths or forget):
        raise InputError(
            "--from and --to are for a pull from the historian. Give them without files or "
            "--forget. To leave out a part of a file, set not_before or not_after under [source]."
        )
    if start or end or (workspace.plant.historian and not (paths or forget or rebuild)):
        return job.pull(*plant_range(start, end, workspace.plant))
    return job.run(find_exports(paths), [forget] if isinstance(forget, str) else forget)
