"""A configuration's predictions as one lazy dataset."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from xarray import Dataset

from ...catalog.plant import Plant
from ...tasks.errors import InputError
from ...tasks.windows.outcome import Status
from ..archive.view import Archive, for_workers, read_arrays
from ..results.chunk import load_windows
from ..results.timeline import ZoneTimeline, final_parts
from .blocks import flag_attributes, lazy_variables
from .signals import plant_attributes, quality_attributes, units_of
from .time_axis import time_coordinates

# Code 0 is for the samples that no run has covered.
_STATUS_CODES = {status: code for code, status in enumerate(Status, start=1)}
_KINDS = {
    "measured": np.float32,
    "predicted": np.float32,
    "quality": np.uint8,
    "status": np.uint8,
    "trusted": np.bool_,
}


def prediction_dataset(
    plant: Plant, archive: Archive, config: str, timelines: Mapping[str, ZoneTimeline]
) -> Dataset:
    """Return what `Workspace.predictions` describes."""
    if not timelines:
        raise InputError(f"No zone has results of {config!r}. Run `forehearth run` first.")
    ends = [end for item in timelines.values() for end in (item.start, item.stop)]
    ends += archive.span or ()
    start, stop = min(ends), max(ends)
    outputs = [_output_of(timeline, plant) for timeline in timelines.values()]
    rows = list(zip(timelines.values(), outputs, strict=True))
    read = partial(_read, for_workers(archive))
    variables = lazy_variables(read, _KINDS, "zone", rows, 1, archive.borders(start, stop))
    meanings = {0: "not_run"} | {code: status.value for status, code in _STATUS_CODES.items()}
    for name, attributes in {
        "measured": {"long_name": "measured output", "ancillary_variables": "quality"},
        "predicted": {"long_name": "predicted output", "ancillary_variables": "status trusted"},
        "quality": quality_attributes(),
        "status": flag_attributes("status of the window", meanings),
        "trusted": {"long_name": "whether a trusted model predicted the window"},
    }.items():
        variables[name].attrs = attributes
    times = time_coordinates(archive.grid, start, stop)
    return Dataset(variables, times, plant_attributes(plant)).assign_coords(
        zone=np.array(list(timelines), str),
        output=("zone", np.array(outputs, str)),
        units=("zone", units_of(plant, outputs)),
        config=config,
    )


def _output_of(timeline: ZoneTimeline, plant: Plant) -> str:
    """Return the tag that was predicted. The plant file may have changed since."""
    if timeline.current:
        return timeline.current.model.output
    return plant.zones[timeline.zone].output if timeline.zone in plant.zones else ""


def _read(
    archive: Archive, rows: Sequence[tuple[ZoneTimeline, str]], start: int, stop: int
) -> dict[str, np.ndarray]:
    ((timeline, output),) = rows
    series = np.full((2, stop - start), np.nan, np.float32)
    status, trusted = np.zeros(stop - start, np.uint8), np.zeros(stop - start, bool)
    for chunk, end in final_parts(timeline, start):
        first = chunk.learnt.first
        low, high = max(first, timeline.start, start), min(end, stop)
        if low >= stop:
            break
        stored = timeline.objects.get_series(chunk.learnt.series)
        series[:, low - start : high - start] = stored[:, low - first : high - first]
        windows = load_windows(timeline.objects, chunk.learnt)
        within = (np.arange(low, high) - first) // timeline.window
        place = slice(low - start, high - start)
        status[place] = np.array([_STATUS_CODES[window.status] for window in windows])[within]
        trusted[place] = np.array([window.trusted for window in windows])[within]
    _, quality = read_arrays(archive.view(start, stop), [output], start, stop)
    return dict(zip(_KINDS, (*series, quality, status, trusted), strict=True))
