"""Tags that the archive holds and the plant file no longer names.

They stay, so that nothing is lost by an edit. One whose column another tag now reads was renamed.
"""

from collections.abc import Iterator, Mapping

from ...catalog.plant import Plant, Tag
from ...tasks.errors import InputError
from ..archive.manifest import IngestedExport
from ..archive.segments import stored_readings
from ..readers.request import columns_of, fold
from ..readings import Readings


def find_renamed(plant: Plant, before: Plant | None, retired: list[str]) -> dict[str, str]:
    """Return the new name of each retired tag whose column, by the plant `before`, has another."""
    owners: dict[str | int, str] = {}
    for name in plant.recorded_tags:
        for column in _columns(plant, name):
            if (other := owners.setdefault(column, name)) != name and isinstance(column, str):
                raise InputError(
                    f"The tags {other!r} and {name!r} both read the column {column!r}. Use one "
                    "of them throughout the plant file, or give the other its own `column`."
                )
    folded = {_folded(column): name for column, name in owners.items()}
    return {
        name: folded[column]
        for name in retired
        for column in map(_folded, [name, *(_columns(before, name) if before else ())])
        if column in folded
    }


def readings_as(
    url: str, export: IngestedExport, names: Mapping[str, str]
) -> Iterator[Mapping[str, Readings]]:
    """Yield an export's stored readings of the tags in `names`, under the names given there."""
    for readings in stored_readings(url, export.segments if names else []):
        yield {names[tag]: item for tag, item in readings.items() if tag in names}


def _columns(plant: Plant, name: str) -> list[str | int]:
    return columns_of(name, plant.tags.get(name, Tag()))


def _folded(column: str | int) -> str | int:
    return fold(column) if isinstance(column, str) else column
