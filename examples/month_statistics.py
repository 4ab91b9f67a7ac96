"""A month's statistics of every tag, computed from the archive on a Dask cluster.

Usage: python month_statistics.py [--workspace FOLDER --month 2026-03] [--scheduler ADDRESS].
Without a workspace it simulates 30 days, and leaves them in the folder month/. Without a scheduler
it starts two workers on this computer.
"""

import argparse
from pathlib import Path

import xarray
from dask.distributed import Client

from forehearth import Workspace
from forehearth.demo import plant_text, simulate_plant
from forehearth.storage import Quality, ingest


def simulated_workspace(folder: Path) -> Workspace:
    folder.mkdir(exist_ok=True)
    (folder / "plant.toml").write_text(plant_text(), encoding="utf-8")
    simulate_plant(days=30).write_parquet(folder / "history.parquet")
    workspace = Workspace.open(folder / "workspace", folder / "plant.toml")
    ingest(workspace, [folder / "history.parquet"])
    return workspace


def statistics(month: xarray.Dataset) -> xarray.Dataset:
    """Describe the work. Nothing is read until the result is computed."""
    usable = month.quality.isin([Quality.GOOD, Quality.HELD, Quality.INTERPOLATED])
    values = month.value.where(usable).astype("float64")  # Long sums need more than float32.
    return xarray.Dataset(
        {
            "mean": values.mean("time"),
            "std": values.std("time"),
            "min": values.min("time"),
            "max": values.max("time"),
            "usable_%": 100 * usable.mean("time"),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workspace", type=Path)
    parser.add_argument("--month", default="2026-03", help="in UTC")
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    options = parser.parse_args()
    folder = options.workspace
    workspace = Workspace.open(folder) if folder else simulated_workspace(Path("month"))

    month = workspace.signals().sel(time=slice(options.month, options.month))
    if not month.sizes["time"]:
        raise SystemExit(f"The archive has nothing of {options.month}. Give another --month.")
    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None, "security": True}
    with Client(options.scheduler) if options.scheduler else Client(**local):
        table = statistics(month).compute().to_dataframe()
    print(f"{month.plant}, {options.month}: {month.sizes['time']:,} {month.data} samples a tag")
    print(table.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":  # Dask's workers import this file.
    main()
