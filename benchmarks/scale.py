"""A first run on a month of eight simulated zones at 1 s: workers, memory and storage.

    python benchmarks/scale.py [--days 30] [--keep DIR]

Every ratio is of two runs of the real command, one after the other. Use an idle machine.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from pipeline.command import Measured, measure, write_history

ZONES, SHORT_DAYS = 8, 3


def size(folder: Path) -> int:
    """Return the bytes below a folder."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def main() -> None:
    """Print the figures beside their targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--keep", type=Path, help="copy the long run's workspace here")
    options = parser.parse_args()
    days = options.days
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        plant, files = write_history(folder, ZONES, days)

        def run(name: str, exports: list[Path], workers: int = 2) -> Measured:
            return measure(*exports, "--plant", plant, "-w", folder / name, "--workers", workers)

        run("warm-up", files[:1])  # Compiles the numba kernels.
        short, long = run("short", files[:SHORT_DAYS]), run("long", files)
        alone = run("alone", files, workers=1)
        stored = {part: size(folder / "long" / part) for part in ("archive", "results", "mlflow")}
        if options.keep:
            shutil.copytree(folder / "long", options.keep)
    zone_days = long.summary["chunks_computed"]
    rows = {
        "Two workers against one, after start-up (1.6 or more)": (
            alone.after_start_s / long.after_start_s
        ),
        "Two workers against one, whole command": alone.total_s / long.total_s,
        "Share outside the numerics, one worker (0.33 or less)": (
            1 - alone.numerics_s / alone.after_start_s
        ),
        "Share outside the numerics, two workers": 1 - long.numerics_s / 2 / long.after_start_s,
        f"Peak memory, {days} days against {SHORT_DAYS} (1.3 or less)": (
            long.peak_bytes / short.peak_bytes
        ),
        "The numerics per zone-day, s": alone.numerics_s / zone_days,
        "Worker time per zone-day, s": alone.stages_s["Identifying"] / zone_days,
        "Logging per zone-day, s": alone.stages_s["Logging to MLflow"] / zone_days,
        **{f"Stored per zone-day in {part}, MB": n / 1e6 / zone_days for part, n in stored.items()},
    }
    for name, value in rows.items():
        print(f"{name:62}{value:6.2f}")


if __name__ == "__main__":
    main()
