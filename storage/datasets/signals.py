"""The whole archive as one lazy dataset."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from xarray import Dataset

from ...catalog.plant import Plant
from ...tasks.errors import InputError, suggest
from ..archive.chunks import TAGS_PER_FILE
from ..archive.view import Archive, for_workers, read_arrays
from ..quality import Quality
from .blocks import flag_attributes, lazy_variables
from .time_axis import time_coordinates


def signal_dataset(plant: Plant, archive: Archive, tags: Sequence[str] | None) -> Dataset:
    """Return what `Workspace.signals` describes."""
    tags = archive.tags if tags is None else list(dict.fromkeys(tags))
    for tag in tags:
        if tag not in archive.tags:
            raise InputError(f"The archive has no tag {tag!r}. {suggest(tag, archive.tags)}")
    if archive.span is None:
        raise InputError("The archive has no data yet. Run `forehearth ingest` first.")
    read, kinds = partial(_read, for_workers(archive)), {"value": np.float32, "quality": np.uint8}
    borders = archive.borders(*archive.span)
    variables = lazy_variables(read, kinds, "tag", tags, TAGS_PER_FILE, borders)
    variables["value"].attrs = {"long_name": "recorded value", "ancillary_variables": "quality"}
    variables["quality"].attrs = quality_attributes()
    times = time_coordinates(archive.grid, *archive.span)
    dataset = Dataset(variables, times, plant_attributes(plant))
    return dataset.assign_coords(tag=np.array(tags, str), units=("tag", units_of(plant, tags)))


def quality_attributes() -> dict[str, Any]:
    """Return the attributes that name the quality codes."""
    return flag_attributes("quality", {code.value: code.name.lower() for code in Quality})


def plant_attributes(plant: Plant) -> dict[str, Any]:
    """Return what a dataset says of its plant."""
    return {
        "plant": plant.name,
        "data": "simulated" if plant.simulated else "recorded",
        "sample_time_s": plant.sample_time_s,
        "plant_timezone": plant.timezone,
    }


def units_of(plant: Plant, tags: Sequence[str]) -> np.ndarray:
    """Return each tag's unit, or empty text where the plant file gives none."""
    units = {name: tag.unit for name, tag in plant.tags.items()}
    return np.array([units.get(tag) or "" for tag in tags], str)


def _read(archive: Archive, tags: Sequence[str], start: int, stop: int) -> dict[str, np.ndarray]:
    value, quality = read_arrays(archive.view(start, stop), tags, start, stop)
    return {"value": value, "quality": quality}
