"""The time index of long datasets, against pandas' own on the same times."""

import pickle
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import xarray

from forehearth.storage import Grid
from forehearth.storage.datasets import time_axis
from forehearth.storage.datasets.time_axis import EvenTimeIndex, time_coordinates


@pytest.fixture(params=[7.0, 3600.0, 0.25])
def pair(request, monkeypatch):
    """The same numbers on a derived index and on an ordinary one, across a month's end."""
    monkeypatch.setattr(time_axis, "MOST_HELD_TIMES", 100)
    grid = Grid(request.param)
    start = grid.index(datetime(2026, 3, 1)) - 1000
    times = pd.date_range(
        pd.Timestamp(start * grid.step_ns), periods=3000, freq=f"{grid.step_ns}ns"
    )
    derived = xarray.DataArray(np.arange(3000.0), time_coordinates(grid, start, start + 3000))
    assert isinstance(derived.xindexes["time"], EvenTimeIndex)
    return derived, xarray.DataArray(np.arange(3000.0), {"time": times})


def assert_same(found, expected):
    np.testing.assert_array_equal(found.values, expected.values)
    np.testing.assert_array_equal(found.time.values, expected.time.values)
    assert found.dims == expected.dims


@pytest.mark.parametrize("method", [None, "nearest", "ffill", "bfill"])
def test_labels_select_as_in_pandas(pair, method):
    derived, ordinary = pair
    texts = ["2025", "2026", "2026-02", "2026-03", "2026-03-01", "2026-03-01T00", "2030-01"]
    texts += ["2026-02-28 23:59", "2026-03-01T00:00:00", "2026-03-01T00:00:03.5"]
    times = ordinary.time.values
    labels = [*texts, times[0], times[-1], times[7] + 1, datetime(2026, 3, 1), ordinary.time[5]]
    if method is None:
        labels += [slice(a, b) for a in (None, *labels) for b in (None, *labels[::2])]
        labels += [slice("2026-03", None, 3), ordinary > 1500]
    for label in [*labels, times[[5, 2000, 9]]]:
        try:
            expected = ordinary.sel(time=label, method=method)
        except KeyError:
            with pytest.raises(KeyError):
                derived.sel(time=label, method=method)
        else:
            assert_same(derived.sel(time=label, method=method), expected)


@pytest.mark.parametrize(
    "work",
    [
        lambda data: data.isel(time=[-1, 4]),
        lambda data: data.isel(time=slice(None, None, -1)),
        lambda data: data.isel(time=slice(3, None, 2)).sel(time="2026-03"),
        lambda data: data.resample(time="2h").mean(),
        lambda data: data.coarsen(time=100).max(),
        lambda data: data.diff("time"),
        lambda data: data[5:] + data[:-9],
        lambda data: xarray.align(data[:500], data[400:], join="outer")[1],
        lambda data: xarray.align(data[:500], data[700:], join="outer")[1],
        lambda data: xarray.concat([data[:500], data[700:]], "time"),
        lambda data: data.to_series().to_xarray(),
        lambda data: pickle.loads(pickle.dumps(data)),
        lambda data: data.assign_coords(time=data.time.values) - data[3:9],
    ],
)
def test_the_usual_work_gives_the_same(pair, work):
    assert_same(*map(work, pair))


def test_a_time_with_a_zone_is_refused_and_never_taken_for_utc(pair):
    for label in ("2026-03-01T01:00+01:00", datetime(2026, 3, 1, tzinfo=UTC)):
        with pytest.raises(TypeError, match="in UTC"):
            pair[0].sel(time=slice(label, None))


def test_three_years_of_seconds_are_not_held_and_a_month_of_them_is_ordinary():
    grid = Grid(1.0)
    start, stop = (grid.index(datetime(year, 1, 1)) for year in (2024, 2027))
    tracemalloc.start()
    try:
        years = xarray.Dataset(coords=time_coordinates(grid, start, stop))
        year, shown = years.sel(time="2025"), repr(years)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < years.time.nbytes / 100 and "2026-12-31T23:59:59" in shown
    month = year.sel(time="2025-02").indexes["time"]
    assert month.equals(pd.date_range("2025-02", "2025-03", freq="s", inclusive="left", unit="ns"))
