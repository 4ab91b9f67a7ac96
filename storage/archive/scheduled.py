"""The pull that the job schedule gives to a line which has no tag for it."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from ...catalog.lines import lines_of
from ...catalog.plant import Plant, Tag
from ..grid import SECOND_NS
from ..quality import Quality
from .chunks import Samples
from .manifest import Manifest

_Indices = NDArray[np.int64]


def scheduled_tags(manifest: Manifest) -> dict[str, str]:
    """Return the tag of each line whose pull comes from the schedule."""
    return {item.scheduled_on: tag for tag, item in manifest.rules.items() if item.scheduled_on}


def with_scheduled_pulls(plant: Plant, tags: Mapping[str, str], units: Mapping[str, str]) -> Plant:
    """Return the plant as if its file named these lines' `tags`, with the schedule's `units`."""
    if not (plant.jobs and tags):
        return plant
    zones, known = dict(plant.zones), dict(plant.tags)
    for line in lines_of(plant):
        if (tag := tags.get(line.name)) and line.throughput in (None, tag):
            for name in line.zones:
                zones[name] = zones[name].model_copy(update={"throughput": tag})
            given = known.get(tag, Tag())
            known[tag] = given.model_copy(update={"unit": given.unit or units.get(line.name)})
    return plant.model_copy(update={"zones": zones, "tags": known})


def scheduled_samples(manifest: Manifest, tag: str, start: int, has_data: np.ndarray) -> Samples:
    """Return a scheduled pull from sample `start` on, wherever some other tag `has_data`.

    So the schedule never lengthens the archive, nor fills an outage.
    """
    rules = manifest.rules[tag]
    values = _pull_at(manifest, tag, start + np.arange(len(has_data)))
    quality = np.where(has_data & ~np.isnan(values), Quality.HELD, Quality.NO_DATA).astype(np.uint8)
    if rules.range:
        with np.errstate(over="ignore"):
            low, high = np.array(rules.range).astype(np.float32)
        quality[has_data & ((values < low) | (values > high))] = Quality.OUT_OF_RANGE
    values[quality != Quality.HELD.value] = np.nan
    return values, quality


def rescheduled_chunks(old: Manifest, new: Manifest) -> Iterator[int]:
    """Yield the chunks of `old` in which a scheduled pull differs under the jobs of `new`."""
    if not old.span or old.jobs == new.jobs:
        return
    for tag in scheduled_tags(new).values():
        starts = np.concatenate([_steps(old, tag)[0], _steps(new, tag)[0], old.span])
        edges = np.unique(np.clip(starts, *old.span))
        before, now = (_pull_at(manifest, tag, edges[:-1]) for manifest in (old, new))
        for step in np.flatnonzero(~np.isclose(before, now, 0, 0, equal_nan=True)):
            first, last = map(new.chunk_number, (edges[step], edges[step + 1] - 1))
            yield from range(first, last + 1)


def _steps(manifest: Manifest, tag: str) -> tuple[_Indices, list[float | None]]:
    """Return the first sample and the pull of each job."""
    jobs = [job for job in manifest.jobs if job.line == manifest.rules[tag].scheduled_on]
    starts = [-(-round(job.start_s) * SECOND_NS // manifest.grid.step_ns) for job in jobs]
    return np.array(starts, np.int64), [job.throughput for job in jobs]


def _pull_at(manifest: Manifest, tag: str, samples: _Indices) -> NDArray[np.float32]:
    starts, pulls = _steps(manifest, tag)
    return np.array([None, *pulls], np.float32)[np.searchsorted(starts, samples, "right")]
