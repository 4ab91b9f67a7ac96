"""The one check on a file that an option asks a command to write.

An output may replace only an earlier output of its kind. That is judged by what the file holds, so
it also protects plant files, configurations and data that the command was never told of.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..tasks.errors import InputError

if TYPE_CHECKING:
    from ..storage.workspace import Workspace

_HEAD_BYTES = 1 << 20  # Holds the first row of a table with thousands of tags.
# Either of these shows that a folder is a workspace, or the storage of one.
_MARKERS = ("workspace.json", "archive/manifest.json")
_WORKSPACE_ENTRIES = {
    *("archive", "results", "mlflow", "prefect", "workspace.json", "digests.json"),
    *("last-run.json", "alerts.json", "alerts.lock", "lock", "unfinished-run"),
}


@dataclass(frozen=True)
class OutputKind:
    """What an option writes. `beginning` is a regular expression for the start of such a file."""

    name: str
    beginning: bytes
    flag: str = "-o"


PLANT_DRAFT = OutputKind("", rb"(?!)")  # Replaces nothing, since a draft is there to be edited.
TABLE = OutputKind(
    "exported table",
    rb"zone,start,end,status,|line,start,from_article,|time,[^\n]*\n(\d{4}-\d\d-\d\dT[\d:.]+Z,|\Z)",
)
MODELS = OutputKind("list of models", rb'\[\s*(\]\s*\Z|\{\s*"model_id":)')
CHANGEOVER_PLAN = OutputKind("changeover plan", rb"after_s,")
TEST_PLAN = OutputKind("test plan", rb"start_s,end_s,value,change,")
REPORT = OutputKind("report", rb"\s*<!doctype html>")
PICTURE = OutputKind("picture", rb"\x89PNG|%PDF|<\?xml[^>]*>\s*(<!DOCTYPE |<)svg", "--plot")


def check_output(path: Path | None, kind: OutputKind, workspace: "Workspace | None" = None) -> None:
    """Refuse a file that must not be written. Call it before any work is done.

    An input may be laid out just as an exported table is, so give such a table's `workspace`.
    """
    if path is None:
        return
    remedy = f"Name another file with {kind.flag}"
    try:
        if root := _workspace_that_owns(path.resolve()):
            raise InputError(f"{path} is among the own files of the workspace {root}. {remedy}.")
        if not is_taken(path):
            return
        if not (path.is_file() and re.match(kind.beginning, _head(path))):
            other = f", and is no earlier {kind.name}" if kind.name else ""
            raise InputError(f"{path} exists{other}. {remedy}, or remove this one first.")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}.") from None
    if workspace and _was_ingested(path, workspace):
        raise InputError(f"{path} is history that the workspace has ingested. {remedy}.")


def is_taken(path: Path) -> bool:
    """Return whether writing would replace anything but an empty file, as `> FILE` leaves one."""
    return path.exists() and not (path.is_file() and path.stat().st_size == 0)


def _workspace_that_owns(path: Path) -> Path | None:
    for entry in (path, *path.parents):
        reserved = entry.name.lower() in _WORKSPACE_ENTRIES
        if reserved and any((entry.parent / marker).is_file() for marker in _MARKERS):
            return entry.parent
    return None


def _head(path: Path) -> bytes:
    """Return how a file begins. For an exported Parquet table, that is its header as CSV."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if not head.startswith(b"PAR1"):
            return head
        import polars as pl

        file.seek(0)
        with suppress(pl.exceptions.PolarsError):
            schema = pl.read_parquet_schema(file)
            kinds = {kind for name, kind in schema.items() if name != "zone"}
            if "time" not in schema or kinds == {pl.Datetime("ns", "UTC"), pl.Float32()}:
                return f"{','.join(schema)}\n".encode()
    return head


def _was_ingested(path: Path, workspace: "Workspace") -> bool:
    from ..storage.archive.chunks import digest_of
    from ..storage.readers import Export, titles_of
    from ..storage.workspace import manifest_for

    exports = manifest_for(workspace).exports
    content = Export(path, named=True).digest()
    origins = {item.origin for item in exports.values()}
    return content in exports or digest_of([content, titles_of(path)]) in origins
