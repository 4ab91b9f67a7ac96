"""Reading the archive: every tag of a plant on one time grid, with a quality code per sample."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...tasks.errors import InputError
from ...tasks.line.plausibility.findings import Excursion, in_excursions
from ..grid import Grid
from ..quality import Quality, usable
from .calculated import calculated_from, formulas_of
from .chunks import Chunk, DamagedArchiveError, digest_of, read_chunk, read_recent_chunk
from .manifest import Manifest

if TYPE_CHECKING:
    import xarray

__all__ = ["Archive", "ArchiveView", "Chunk", "DamagedArchiveError"]


@dataclass(frozen=True)
class ArchiveView:
    """Some chunks of an archive: small enough to send to a worker, and never out of date."""

    url: str
    grid: Grid
    chunks: tuple[Chunk, ...]
    excursions: Mapping[str, tuple[Excursion, ...]] = field(default_factory=dict, hash=False)
    """The stops and the implausible readings of each throughput within those chunks."""
    calculated: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """The throughputs with implausible readings there that each calculated tag reads."""

    def read(self, tags: Sequence[str], start: int, stop: int) -> "xarray.Dataset":
        """Return `value` and `quality` over (tag, time) for samples `start` up to `stop`.

        Where the view holds nothing, the value is NaN and the quality 0. A chunk that does not
        match its checksum raises DamagedArchiveError.
        """
        import xarray  # Takes a second, which ingesting need not pay.

        values, quality = read_arrays(self, tags, start, stop)
        return xarray.Dataset(
            {"value": (("tag", "time"), values), "quality": (("tag", "time"), quality)},
            coords={"tag": list(tags), "time": self.grid.times(np.arange(start, stop))},
        )

    def fingerprint(self, tags: Sequence[str]) -> str:
        """Return a digest that changes only when these tags' samples or excursions change."""
        digests = [
            (tag, [chunk.digests[tag] for chunk in self.chunks if tag in chunk.digests])
            for tag in sorted(set(tags))
        ]
        operands = [name for tag in tags for name in self.calculated.get(tag, ())]
        effects = _effects(self.excursions, [*tags, *operands])
        return digest_of([self.grid.step_ns, digests, *effects])


class Archive:
    """The archive at a path or fsspec URL, as it stood when this object was made."""

    url: str
    grid: Grid
    tags: list[str]
    """The plant's tags in its order, then any that an earlier plant file had."""
    span: tuple[int, int] | None
    """The first sample with data and the one after the last, or None if there is none."""

    def __init__(self, url: str) -> None:
        manifest = Manifest.load(url)
        if manifest is None:
            raise InputError(f"There is no archive at {url}. Run `forehearth ingest` first.")
        self.url = url
        self.grid = manifest.grid
        self.tags = list(manifest.rules)
        self.span = manifest.span
        self._manifest = manifest
        self._numbers = sorted(manifest.chunks)

    @cached_property
    def chunks(self) -> list[Chunk]:
        """The chunks with data, in time order. This reads a file for each; `view` reads fewer."""
        return list(self.view(*self.span).chunks) if self.span else []

    def borders(self, start: int, stop: int) -> list[int]:
        """Return `start`, the first sample of every later chunk before `stop`, and `stop`."""
        number_of = self._manifest.chunk_number
        numbers = range(number_of(start) + 1, number_of(stop - 1) + 1)
        return [start, *map(self._manifest.chunk_start, numbers), stop]

    def view(self, start: int, stop: int) -> ArchiveView:
        """Return a view of the chunks that touch samples `start` up to `stop`."""
        entries = filter(None, map(self._manifest.entry, self._touching(start, stop)))
        chunks = tuple(entry.chunk for entry in entries)
        excursions, calculated = self._excursions(start, stop), dict[str, tuple[str, ...]]()
        for operand, found in excursions.items():
            if any(item.is_wrong for item in found):
                for tag in calculated_from(formulas_of(self._manifest.rules), operand):
                    calculated[tag] = (*calculated.get(tag, ()), operand)
        return ArchiveView(self.url, self.grid, chunks, excursions, calculated)

    def stamp(self, start: int, stop: int) -> str:
        """Return a digest that changes with any tag of `view(start, stop)`, and reads no file."""
        names = [self._manifest.chunks[number] for number in self._touching(start, stop)]
        return digest_of([*names, *_effects(self._excursions(start, stop), self.tags)])

    def _excursions(self, start: int, stop: int) -> dict[str, tuple[Excursion, ...]]:
        first, last = map(self._manifest.chunk_number, (start, stop - 1))
        return self._manifest.excursions(*map(self._manifest.chunk_start, (first, last + 1)))

    def _touching(self, start: int, stop: int) -> list[int]:
        first, last = map(self._manifest.chunk_number, (start, stop - 1))
        return self._numbers[bisect_left(self._numbers, first) : bisect_right(self._numbers, last)]


def _effects(excursions: Mapping[str, Sequence[Excursion]], tags: Sequence[str]) -> list[object]:
    """Return all of these tags' excursions that bears on a result. Clean data has nothing."""
    return [
        (tag, item.start, item.stop, item.is_wrong, item.low, item.high)
        for tag in sorted(excursions.keys() & tags)
        for item in excursions[tag]
    ]


def manifest_of(archive: Archive) -> Manifest:
    """Return the manifest that an archive reads by."""
    return archive._manifest


def for_workers(archive: Archive) -> Archive:
    """Return the same archive without its list of exports, to be sent to a cluster."""
    sent = copy(archive)
    sent._manifest = archive._manifest.model_copy(update={"exports": {}, "covered": []})
    return sent


def read_arrays(
    view: ArchiveView, tags: Sequence[str], start: int, stop: int, *, keep: bool = False
) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
    """Return the values and qualities of `ArchiveView.read` without their labels.

    With `keep`, the chunks stay in memory for a while, for the next task that needs them.
    """
    values = np.full((len(tags), max(stop - start, 0)), np.nan, np.float32)
    quality = np.zeros(values.shape, np.uint8)
    for chunk in view.chunks:
        first = chunk.held[0]
        low, high = max(start, first), min(stop, chunk.held[1])
        if low >= high:
            continue
        stored = (read_recent_chunk if keep else read_chunk)(view.url, chunk, tags)
        for row, tag in enumerate(tags):
            for target, source in zip((values, quality), stored.get(tag, ()), strict=False):
                target[row, low - start : high - start] = source[low - first : high - first]
    for row, tag in enumerate(tags):
        if wrong := [item for item in view.excursions.get(tag, ()) if item.is_wrong]:
            implausible = in_excursions(wrong, values[row], start) & usable(quality[row])
            quality[row, implausible] = Quality.IMPLAUSIBLE
        if operands := view.calculated.get(tag):
            _, codes = read_arrays(replace(view, calculated={}), operands, start, stop, keep=keep)
            missing = (codes == Quality.IMPLAUSIBLE.value).any(axis=0) & usable(quality[row])
            values[row, missing], quality[row, missing] = np.nan, Quality.IMPLAUSIBLE
    return values, quality
