"""A dataset's `time` coordinate, which for years of samples is worked out and not held."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from xarray import Coordinates, Index
from xarray.core.indexing import IndexSelResult
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex

from ..grid import Grid

# Up to here the times are an ordinary index, with all that xarray can do: 67 MB, or 97 days at
# 1 s. Three years would take 757 MB.
MOST_HELD_TIMES = 1 << 23


def time_coordinates(grid: Grid, start: int, stop: int) -> Coordinates:
    """Return the UTC times of samples `start` up to `stop`, as the coordinate `time`."""
    step = grid.step_ns
    coordinates = Coordinates.from_xindex(_index_of(range(start * step, stop * step, step)))
    coordinates["time"].attrs.update(standard_name="time", long_name="time in UTC")
    return coordinates


class _EvenTimes(CoordinateTransform):
    """Turns positions into the times of a range of nanoseconds since the Unix epoch."""

    def __init__(self, times_ns: range, name: Hashable, dim: str) -> None:
        super().__init__([name], {dim: len(times_ns)}, dtype=np.dtype("datetime64[ns]"))
        self.times_ns = times_ns

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        positions = np.asarray(dim_positions[self.dims[0]], np.int64)
        times_ns = np.asarray(self.times_ns.start + positions * self.times_ns.step)
        return {self.coord_names[0]: times_ns.view(self.dtype)}

    def equals(self, other: CoordinateTransform, **_: Any) -> bool:
        return isinstance(other, _EvenTimes) and self.times_ns == other.times_ns


class EvenTimeIndex(CoordinateTransformIndex):
    """Evenly spaced, rising times that take no memory. Labels select as they do in pandas."""

    transform: _EvenTimes  # pyright: ignore[reportIncompatibleVariableOverride]

    @classmethod
    def concat(cls, indexes: Sequence[Any], dim: Hashable, positions: Any = None) -> Any:
        return PandasIndex.concat(list(map(_ordinary, indexes)), dim, positions)

    def to_pandas_index(self) -> pd.Index:
        return self._held(self.transform.times_ns).index

    def isel(self, indexers: Mapping[Any, Any]) -> Index | None:
        name, dim = self._names
        picked = indexers[dim]
        if isinstance(picked, slice):
            return _index_of(self.transform.times_ns[picked], name, dim)
        if np.ndim(picked) != 1 or getattr(picked, "dims", (dim,)) != (dim,):
            return None
        picked = np.asarray(picked)
        positions = np.flatnonzero(picked) if picked.dtype == bool else picked
        positions = np.where(positions < 0, positions + len(self.transform.times_ns), positions)
        return PandasIndex(pd.Index(self.transform.forward({dim: positions})[name], name=name), dim)

    def sel(
        self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None
    ) -> IndexSelResult:
        (label,), (dim,), times_ns = labels.values(), self.transform.dims, self.transform.times_ns
        if isinstance(label, slice) and method is None and (label.step or 1) > 0:
            start = 0 if label.start is None else self._count_before(_period(label.start)[0])
            stop = None if label.stop is None else self._count_before(_period(label.stop)[1] + 1)
            return IndexSelResult({dim: slice(start, stop, label.step)})
        if isinstance(label, slice) or np.ndim(label):
            return self._held(times_ns).sel(labels, method, tolerance)
        first, last = _period(label)
        start, stop = self._count_before(first), self._count_before(last + 1)
        if method is None and stop - start > 1:
            return IndexSelResult({dim: slice(start, stop)})
        # One time at the most: pandas decides, among its neighbours.
        low = max(start - 2, 0)
        near = self._held(times_ns[low : start + 2])
        found = near.sel(labels, method, tolerance).dim_indexers[dim]
        if isinstance(found, slice):
            start, stop, _ = found.indices(len(near.index))
            return IndexSelResult({dim: slice(low + start, low + stop)})
        return IndexSelResult({dim: low + found})

    def join(self, other: Any, how: str = "inner") -> Any:
        return _ordinary(self).join(_ordinary(other), how)

    def reindex_like(self, other: Any, method: Any = None, tolerance: Any = None) -> Any:
        return _ordinary(self).reindex_like(_ordinary(other), method, tolerance)

    @property
    def _names(self) -> tuple[Hashable, str]:
        return self.transform.coord_names[0], self.transform.dims[0]

    def _count_before(self, time_ns: int) -> int:
        times_ns = self.transform.times_ns
        return len(range(times_ns.start, min(time_ns, times_ns.stop), times_ns.step))

    def _held(self, times_ns: range) -> PandasIndex:
        return _held_index(times_ns, *self._names)


def _ordinary(index: EvenTimeIndex | PandasIndex) -> PandasIndex:
    return index if isinstance(index, PandasIndex) else index._held(index.transform.times_ns)


def _index_of(times_ns: range, name: Hashable = "time", dim: str = "time") -> Index:
    if len(times_ns) <= MOST_HELD_TIMES or times_ns.step < 0:
        return _held_index(times_ns, name, dim)
    return EvenTimeIndex(_EvenTimes(times_ns, name, dim))


def _held_index(times_ns: range, name: Hashable, dim: str) -> PandasIndex:
    # Given the ends, NumPy would count the times in floating point, and may lose the last.
    times = np.arange(len(times_ns), dtype=np.int64)
    times *= times_ns.step
    times += times_ns.start
    return PandasIndex(pd.DatetimeIndex(times.view("datetime64[ns]"), name=name, copy=False), dim)


def _period(label: Any) -> tuple[int, int]:
    """Return a label's first and last nanosecond. Text such as "2026-03" stands for all of it."""
    label = np.asarray(label)[()]
    label = str(label) if isinstance(label, str) else label
    time = pd.Timestamp(label)
    if time.tzinfo:
        raise TypeError(f"The times are in UTC and name no zone. Give {label!r} that way.")
    if not isinstance(label, str):
        return time.value, time.value
    period: Any = pd.Period(label)
    return time.value, (period + 1).start_time.value - 1
