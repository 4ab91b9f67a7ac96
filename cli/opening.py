"""Opening a workspace for a command."""

from pathlib import Path
from typing import TYPE_CHECKING

from .terminal import console, printable

if TYPE_CHECKING:
    from ..storage.workspace import Workspace


def open_workspace(
    path: Path, plant_file: Path | None = None, *, storage: str | None = None
) -> "Workspace":
    """Open a workspace, and warn if an edit of its plant file has not been applied."""
    from ..storage.workspace import Workspace, plant_notice

    opened = Workspace.open(path, plant_file, storage=storage)
    if notice := plant_notice(opened):
        console(stderr=True).print(printable(f"Warning: {notice}"))
    return opened
