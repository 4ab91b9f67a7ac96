"""The last findings on each zone, kept under a digest of all that they depend on.

    assessments/<digest of a configuration's name>.json
    assessments/missing-tags.json
    assessments/retunes.json

A run replaces these files. No other file refers to them, and one that is missing, damaged or stale
is made again.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Generic, TypeVar

from pydantic import TypeAdapter

from ...tasks.assessment.state import ASSESSMENT_VERSION
from ...tasks.windows.loop import ALGORITHM_VERSION
from .. import files
from ..archive.chunks import digest_of
from ..archive.view import manifest_of
from ..results.objects import DamagedResultError, read_sealed, write_sealed
from ..workspace import Workspace

FOLDER = "assessments"
MISSING_TAGS = "missing-tags"
RETUNES = "retunes"
Found = TypeVar("Found")


@dataclass(frozen=True)
class StoredByZone(Generic[Found]):
    """A file with a value of type `kind` for each zone.

    It is written under the first of `keys`, and is valid under any of them.
    """

    url: str
    keys: tuple[str, ...]
    kind: type[Found]

    def read(self) -> dict[str, Found]:
        """Return the values, or none if the file is missing, damaged or stale."""
        with suppress(DamagedResultError, ValueError):
            if (stored := read_sealed(self.url)) and stored["key"] in self.keys:
                read = TypeAdapter(self.kind).validate_python
                return {zone: read(value) for zone, value in stored["zones"].items()}
        return {}

    def write(self, values: Mapping[str, Found]) -> None:
        """Replace the file in one step."""
        dump = TypeAdapter(self.kind).dump_python
        zones = {zone: dump(value) for zone, value in values.items()}
        write_sealed(self.url, {"key": self.keys[0], "zones": zones})


def stored_url(results_url: str, config: str) -> str:
    """Return the file of a configuration's assessments."""
    return plant_wide_url(results_url, digest_of(config))


def plant_wide_url(results_url: str, name: str) -> str:
    """Return the file of `MISSING_TAGS` or `RETUNES`, which all configurations share."""
    return files.join(results_url, FOLDER, f"{name}.json")


def orphaned_assessments(results_url: str, configs: Collection[str]) -> list[str]:
    """Return the URLs of the assessments of all configurations but these."""
    folder = files.join(results_url, FOLDER)
    kept = {stored_url(results_url, config) for config in configs}
    kept |= {plant_wide_url(results_url, name) for name in (MISSING_TAGS, RETUNES)}
    return [url for name in files.names(folder) if (url := files.join(folder, name)) not in kept]


def versions() -> list[object]:
    """Return the versions on which every finding depends."""
    return [version("forehearth"), ALGORITHM_VERSION, ASSESSMENT_VERSION]


def workspace_digest(workspace: Workspace) -> str:
    """Return a digest of the versions, the plant, its jobs and the archive. It reads no chunk."""
    archive = workspace.archive
    return digest_of(
        [
            versions(),
            workspace.plant.model_dump_json(),
            [archive.tags, archive.span, archive.span and archive.stamp(*archive.span)],
            manifest_of(archive).model_dump_json(include={"jobs"}),
        ]
    )
