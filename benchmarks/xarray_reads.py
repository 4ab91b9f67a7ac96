"""What xarray costs: the Dask tasks reading through it, and opening three years as datasets.

    python benchmarks/xarray_reads.py [--days 3] [--rounds 11]

The data is simulated, at 1 s. The ways of reading take turns, and all times are processor time.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median, quantiles
from unittest import mock

import cloudpickle
import numpy as np
import xarray
from pipeline.ageing import add_past
from pipeline.command import measure, write_history

from forehearth.catalog import load_configuration
from forehearth.catalog.zones import zone_signals
from forehearth.flows.cluster.planning import plan_zone
from forehearth.flows.cluster.task_order import zone_chain
from forehearth.storage import ArchiveView, Workspace
from forehearth.storage.archive import chunks, records
from forehearth.storage.archive.view import read_arrays

ZONES, YEARS = 8, 3
# As a worker starts, with no garbage collection. PyArrow imports pandas in its first task anyway.
WORKER = (
    "import gc; gc.disable(); "
    "import distributed.worker, forehearth.flows.cluster.dask_tasks, pandas"
)
# A worker's first dataset also imports what xarray has put off until then.
FIRST_DATASET = "import xarray; xarray.Dataset({'a': ('t', [0.0])}, {'t': [0]}).a.values"

Arrays = tuple[np.ndarray, np.ndarray]


def in_memory(view: ArchiveView, tags: Sequence[str], start: int, stop: int, keep: bool) -> Arrays:
    """The cheapest way through xarray: the direct read, with its cache, given labels."""
    value, quality = read_arrays(view, tags, start, stop, keep=keep)
    dims, times = ("tag", "time"), view.grid.times(np.arange(start, stop))
    variables = {"value": (dims, value), "quality": (dims, quality)}
    dataset = xarray.Dataset(variables, {"tag": list(tags), "time": times})
    return dataset.value.values, dataset.quality.values


def through(signals: xarray.Dataset, first: int) -> Callable[..., Arrays]:
    """Return a reader that selects from the lazy dataset, whose first sample is `first`."""

    def read(view: ArchiveView, tags: Sequence[str], start: int, stop: int, keep: bool) -> Arrays:
        part = signals.sel(tag=list(tags)).isel(time=slice(start - first, stop - first))
        part = part.compute(scheduler="synchronous")
        return part.value.values, part.quality.values

    return read


def tasks_s(workspace: Workspace, read: Callable[..., Arrays]) -> np.ndarray:
    """Return the time of all four kinds of task for a zone-day, and the reading's part of it."""
    archive, zone = workspace.archive, next(iter(workspace.plant.zones))
    place = (zone_signals(workspace.plant, zone), archive, workspace.results, archive.span)
    plan = plan_zone(load_configuration("default"), zone, *place, force=True)
    chain, answers, spent = zone_chain(plan, lambda: None), None, np.zeros(2)

    def timed(*arguments: object, keep: bool) -> Arrays:
        began = time.process_time()
        arrays = read(*arguments, keep=keep)
        spent[1] += time.process_time() - began
        return arrays

    chunks.read_recent_chunk.cache_clear()
    with mock.patch.object(records, "read_arrays", timed):
        while True:
            try:
                calls = chain.send(answers)
            except StopIteration:
                return spent / len(plan.slots)
            began = time.process_time()
            answers = [call.function(*call.arguments) for call in calls]
            spent[0] += time.process_time() - began


def start_s(script: str) -> float:
    """Return the time that a fresh process takes for a script."""
    script += "; import time; print(time.process_time())"
    return float(subprocess.check_output([sys.executable, "-c", script]))


def show(name: str, times: Sequence[float], direct: Sequence[float]) -> None:
    """Print the median time, and the median and quartiles of the ratios, round by round."""
    low, middle, high = quantiles(np.divide(times, direct), n=4)
    print(f"{name:52}{median(times):6.3f} s, {middle:.2f} times ({low:.2f} to {high:.2f})")


def reading(workspace: Workspace, rounds: int) -> None:
    """Compare the tasks' ways of reading."""
    ways = {
        "direct": read_arrays,
        "through a dataset in memory": in_memory,
        "through Workspace.signals": through(workspace.signals(), workspace.archive.span[0]),
    }
    taken = [[tasks_s(workspace, way) for way in ways.values()] for _ in range(1 + rounds)]
    times = np.array(taken[1:]).T  # The first round loads the compiled kernels.
    for part, rows in zip(("A zone-day's tasks", "Their reading"), times, strict=True):
        for name, row in zip(ways, rows, strict=True):
            show(f"{part}, {name}", row, rows[0])
    scripts = (WORKER, f"{WORKER}; {FIRST_DATASET}")
    plain, loaded = np.array([list(map(start_s, scripts)) for _ in range(rounds)]).T
    show("A fresh worker's imports", plain, plain)
    show("  with xarray", loaded, plain)


def opening(workspace: Workspace) -> None:
    """Print what it takes to open both datasets, and the size of their graphs."""
    for open_dataset in (workspace.signals, workspace.predictions):
        open_dataset()
        began = time.process_time()
        dataset = open_dataset()
        spent = time.process_time() - began
        tracemalloc.start()
        open_dataset()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        graph = len(cloudpickle.dumps(dataset.__dask_graph__()))
        print(
            f"{open_dataset.__name__} of {dataset.sizes['time'] // 86400} days: {spent:.3f} s, "
            f"{peak / 1e6:.1f} MB at the peak, a graph of {graph / 1e6:.2f} MB, "
            f"for {dataset.nbytes / 1e6:.0f} MB of data"
        )


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=11)
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # For the fresh processes, as Dask sets it.
    with tempfile.TemporaryDirectory() as scratch:
        inbox, root = Path(scratch, "inbox"), Path(scratch, "workspace")
        plant, exports = write_history(inbox, ZONES, options.days)
        measure(*exports, "--plant", plant, "-w", root)
        workspace = Workspace.open(root)
        reading(workspace, options.rounds)
        opening(workspace)
        add_past(workspace, inbox, round(365 * YEARS / options.days) - 1)
        opening(workspace)


if __name__ == "__main__":
    main()
