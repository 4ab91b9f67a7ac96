"""The nightly run on a month of eight simulated zones at 1 s: workers, overhead, memory, growth.

    python benchmarks/scale.py [--days 30] [--keep DIR]

Every figure is a ratio of two runs of the real command, one after the other. Use an idle machine.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import psutil

from forehearth.catalog import load_configuration
from forehearth.catalog.zones import zone_signals
from forehearth.demo import simulate_plant
from forehearth.flows.cluster import dask_tasks as steps
from forehearth.flows.cluster.planning import plan_zone
from forehearth.flows.cluster.shared_work import shared_chains
from forehearth.storage import Workspace
from forehearth.storage.results import replays

SHORT_DAYS = 3
LINES = ("A", "B")


@dataclass(frozen=True)
class Measured:
    """Seconds in all, and from the first Dask task to the end; bytes; and the run's summary."""

    total_s: float
    after_start_s: float
    peak_bytes: int
    stages_s: dict[str, float]
    summary: dict


def write_history(folder: Path, days: int) -> tuple[Path, list[Path]]:
    """Write a plant of two simulated forehearths, and a CSV a day."""
    text, frames = ['name = "two simulated lines"\nsimulated = true\nsample_time_s = 1'], []
    for seed, line in enumerate(LINES):
        frame = simulate_plant(days, seed)
        frames.append(frame.select(pl.exclude("time").name.prefix(f"{line}_")))
        for number in range(1, 5):
            zone = f"{line}_Z{number}"
            upstream = f"{line}_Z{number - 1}_T" if number > 1 else f"{line}_WE_T"
            text.append(
                f'[zones.{zone}]\noutput = "{zone}_T"\nsetpoint = "{zone}_SP"\ninputs = ['
                f'{{ tag = "{zone}_GAS", role = "actuator", sign = "+" }}, '
                f'{{ tag = "{upstream}", role = "upstream", sign = "+" }}]'
            )
    (plant := folder / "plant.toml").write_text("\n".join(text))
    table = pl.concat([frame.select("time"), *frames], how="horizontal")
    files = [folder / f"day-{day:03}.csv" for day in range(days)]
    for day, path in enumerate(files):
        table.slice(day * 86400, 86400).write_csv(path)
    return plant, files


def measure(*arguments: object) -> Measured:
    """Run the command, noting when each stage begins and the memory of all its processes."""
    command = [sys.executable, "-m", "forehearth.cli", "run", "--json", *map(str, arguments)]
    began, peak, marks = time.perf_counter(), [0], {}
    with tempfile.TemporaryFile("w+") as printed:
        process = psutil.Popen(command, stdout=printed, stderr=subprocess.PIPE, text=True)

        def watch() -> None:
            while process.poll() is None:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak[0] = max(peak[0], sum(item.memory_info().rss for item in family))
                time.sleep(0.25)

        threading.Thread(target=watch, daemon=True).start()
        for line in process.stderr:
            if line.startswith(("Start", "Choos", "Identif", "Logg", "Compar", "Writ")):
                marks[line.strip().partition(":")[0]] = time.perf_counter()
        status, ended = process.wait(), time.perf_counter()
        printed.seek(0)
        summary = json.load(printed)
    if status:
        raise SystemExit(f"The run failed: {summary['failed']}")
    ends = [*list(marks.values())[1:], ended]
    stages = {name: round(end - marks[name], 1) for name, end in zip(marks, ends, strict=True)}
    print(f"  {ended - began:.1f} s, {peak[0] / 1e6:.0f} MB; {stages}", file=sys.stderr)
    return Measured(ended - began, ended - marks["Identifying"], peak[0], stages, summary)


def numerics_s(workspace: Path) -> float:
    """Return the processor time of the window loop alone."""
    timelines = Workspace.open(workspace).timelines().values()
    return sum(timeline.figures()["compute_s"] for timeline in timelines)


def numerics_per_loop(workspace: Path) -> float:
    """Return the time of all numerics against that of the window loop, by doing the tasks here."""
    opened, spent = Workspace.open(workspace), Counter()
    shutil.rmtree(workspace / "results")

    def timed(function: Callable) -> Callable:
        def call(*arguments: object, **options: object) -> object:
            began = time.thread_time()
            result = function(*arguments, **options)
            spent[function.__name__] += time.thread_time() - began
            return result

        return call

    names = ("survey_record", "identify_episode", "run_windows", "replay")
    for module, name in [*((steps, name) for name in names), (replays, "replay_timeline")]:
        setattr(module, name, timed(getattr(module, name)))
    archive = opened.archive
    for number, zone in enumerate(opened.plant.zones):
        place = (zone_signals(opened.plant, zone), archive, opened.results, archive.span)
        plan = plan_zone(load_configuration("default"), zone, *place)
        for chain in shared_chains([plan], lambda: None, {}):
            answers = None
            with suppress(StopIteration):
                while True:
                    answers = [call.function(*call.arguments) for call in chain.send(answers)]
        if not number:  # The first zone pays for loading the compiled kernels.
            spent.clear()
    return spent.total() / spent["run_windows"]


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
        plant, files = write_history(folder, days + 1)

        def run(name: str, exports: list[Path], workers: int = 2) -> Measured:
            return measure(*exports, "--plant", plant, "-w", folder / name, "--workers", workers)

        run("warm-up", files[:1])  # Compiles the numba kernels.
        short, long = run("short", files[:SHORT_DAYS]), run("long", files[:days])
        alone = run("alone", files[:days], workers=1)
        loop_alone, loop_long = numerics_s(folder / "alone"), numerics_s(folder / "long")
        stored = {part: size(folder / "long" / part) for part in ("archive", "results", "mlflow")}
        if options.keep:
            shutil.copytree(folder / "long", options.keep)
        # As from an inbox that is never emptied.
        early, late = run("short", files[: SHORT_DAYS + 1]), run("long", files)
        factor = numerics_per_loop(folder / "short")
    zone_days = long.summary["chunks_computed"]
    assert early.summary["chunks_computed"] == late.summary["chunks_computed"] == zone_days / days
    rows = {
        "Two workers against one, after start-up (1.6 or more)": (
            alone.after_start_s / long.after_start_s
        ),
        "Two workers against one, whole command": alone.total_s / long.total_s,
        "Share outside the numerics, one worker (0.33 or less)": (
            1 - factor * loop_alone / alone.after_start_s
        ),
        "Share outside the numerics, two workers": 1 - factor * loop_long / 2 / long.after_start_s,
        f"Peak memory, {days} days against {SHORT_DAYS} (1.3 or less)": (
            long.peak_bytes / short.peak_bytes
        ),
        f"One more night, on {days} days against {SHORT_DAYS} (about 1)": (
            late.total_s / early.total_s
        ),
        "The same, after start-up": late.after_start_s / early.after_start_s,
        "Window loop per zone-day, s": loop_alone / zone_days,
        "All numerics per zone-day, s": factor * loop_alone / zone_days,
        "Worker time per zone-day, s": alone.stages_s["Identifying"] / zone_days,
        "Logging per zone-day, s": alone.stages_s["Logging to MLflow"] / zone_days,
        **{f"Stored per zone-day in {part}, MB": n / 1e6 / zone_days for part, n in stored.items()},
    }
    for name, value in rows.items():
        print(f"{name:62}{value:6.2f}")


if __name__ == "__main__":
    main()
