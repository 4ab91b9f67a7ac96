"""What a night costs on years of history, beside the numerics, and with nothing new.

    pip install ".[bench]"; python benchmarks/nightly.py [--zones 40] [--years 3]

Every figure is a ratio of real commands on simulated data at 1 s, run in turn. Use an idle machine
with 15 GB of free disk.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import polars as pl
from pipeline.ageing import add_past
from pipeline.command import Measured, measure, write_history
from sippy_unipi import system_identification
from threadpoolctl import threadpool_limits

from forehearth.storage import Workspace

SHORT_DAYS, NIGHTS, IDLE_RUNS = 3, 3, 5
BULK_ZONES, BULK_DAYS = 8, 15


def sippy_s(export: Path) -> float:
    """Return the processor time of one ARX(4,4) fit of a zone-day: the least of three."""
    values = pl.read_csv(export).select("L0_Z2_T", "L0_Z2_GAS", "L0_Z1_T").to_numpy().T
    values, times = values - values.mean(axis=1, keepdims=True), []
    for _ in range(3):
        began = time.process_time()
        with threadpool_limits(1):
            orders = [[4], [[4, 4]], [[0, 0]]]
            system_identification(values[:1], values[1:], "ARX", ARX_orders=orders, tsample=1.0)
        times.append(time.process_time() - began)
    return min(times)


def import_s() -> float:
    """Return the time that a process takes to import the three libraries."""
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import prefect, dask.distributed, mlflow"], check=True)
    return time.perf_counter() - began


def beside_the_numerics(folder: Path) -> dict[str, float]:
    """Compare two first runs, so that starting the services drops out."""
    plant, files = write_history(folder, BULK_ZONES, BULK_DAYS)
    _, short, long = (
        measure(*files[:days], "--plant", plant, "-w", folder / str(days))
        for days in (1, SHORT_DAYS, BULK_DAYS)  # The first compiles the numba kernels.
    )
    zone_days = long.summary["chunks_computed"] - short.summary["chunks_computed"]
    numerics_s, peer_s = (long.numerics_s - short.numerics_s) / zone_days, sippy_s(files[0])
    assert numerics_s > 0, "The workers did not load the timer."
    outside_s = (long.processor_s - short.processor_s) / zone_days - numerics_s
    return {
        "One SIPPY fit, s": peer_s,
        "The numerics of a zone-day, s": numerics_s,
        "All else for a zone-day, ingest and logging included, s": outside_s,
        "The same, as a share of a SIPPY fit (0.15 or less)": outside_s / peer_s,
    }


def long_against_short(folder: Path, zones: int, years: float) -> dict[str, float]:
    """Run the same nights on a young and an old workspace, in turn."""
    plant, files = write_history(folder, zones, SHORT_DAYS + NIGHTS)
    young, old = folder / "young", folder / "old"

    def run(place: Path, exports: Sequence[Path] = ()) -> Measured:
        (place / "inbox").mkdir(parents=True, exist_ok=True)
        for path in exports:
            shutil.copy(path, place / "inbox")
        time.sleep(4 if exports else 0)  # As on a real night, the export is not seconds old.
        return measure(place / "inbox", "--plant", plant, "-w", place / "workspace")

    run(young, files[:SHORT_DAYS])
    shutil.copytree(young, old)
    copies = round(365 * years / SHORT_DAYS) - 1
    add_past(Workspace.open(old / "workspace"), old / "inbox", copies)
    for place in (young, old):  # So that the first night finds the files as later ones do.
        assert not run(place).summary["chunks_computed"]
    nights = [(run(young, [path]), run(old, [path])) for path in files[SHORT_DAYS:]]
    for early, late in nights:
        assert early.summary["chunks_computed"] == late.summary["chunks_computed"] >= zones
        assert late.summary["chunks_reused"] >= zones * SHORT_DAYS * copies
    idle = [run(old).total_s / import_s() for _ in range(IDLE_RUNS)]

    def ratio(figure: Callable[[Measured], float]) -> float:
        return median(figure(late) / figure(early) for early, late in nights)

    return {
        f"A night on {SHORT_DAYS} days, s": median(early.total_s for early, _ in nights),
        "Long against short: time (1.2 or less)": ratio(lambda run: run.total_s),
        "  processor time": ratio(lambda run: run.processor_s),
        "  peak memory of all processes (1.2 or less)": ratio(lambda run: run.peak_bytes),
        "  peak memory of the driver": ratio(lambda run: run.driver_bytes),
        "A night's processor time outside the numerics, for each zone, s": median(
            (late.processor_s - late.numerics_s) / zones for _, late in nights
        ),
        "Nothing new on long history, against the imports (1.5 or less)": median(idle),
    }


def main() -> None:
    """Print the figures beside their targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zones", type=int, default=40)
    parser.add_argument("--years", type=float, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = beside_the_numerics(Path(scratch, "bulk"))
        rows |= long_against_short(Path(scratch, "nights"), options.zones, options.years)
    for name, value in rows.items():
        print(f"{name:66}{value:7.3f}")


if __name__ == "__main__":
    main()
