"""Simulated exports for many zones, and what a real `forehearth run` on them costs."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import psutil

from forehearth.demo import simulate_plant

ZONES_PER_LINE = 4


@dataclass(frozen=True)
class Measured:
    """Seconds by the clock, in all and by stage; processor seconds; peak bytes; the summary."""

    total_s: float
    stages_s: dict[str, float]
    processor_s: float
    numerics_s: float
    peak_bytes: int
    driver_bytes: int
    summary: dict

    @property
    def after_start_s(self) -> float:
        """The seconds from the first Dask task to the end."""
        names = list(self.stages_s)
        return sum(self.stages_s[name] for name in names[names.index("Identifying") :])


def write_history(folder: Path, zones: int, days: int) -> tuple[Path, list[Path]]:
    """Write a plant of simulated forehearths at 1 s, and a CSV a day."""
    text, frames = ['name = "simulated lines"\nsimulated = true\nsample_time_s = 1'], []
    for seed in range(zones // ZONES_PER_LINE):
        frame, line = simulate_plant(days, seed), f"L{seed}"
        frames.append(frame.select(pl.exclude("time").name.prefix(f"{line}_")))
        for number in range(1, ZONES_PER_LINE + 1):
            zone = f"{line}_Z{number}"
            upstream = f"{line}_Z{number - 1}_T" if number > 1 else f"{line}_WE_T"
            text.append(
                f'[zones.{zone}]\noutput = "{zone}_T"\nsetpoint = "{zone}_SP"\ninputs = ['
                f'{{ tag = "{zone}_GAS", role = "actuator", sign = "+" }}, '
                f'{{ tag = "{upstream}", role = "upstream", sign = "+" }}]'
            )
    folder.mkdir(parents=True, exist_ok=True)
    (plant := folder / "plant.toml").write_text("\n".join(text))
    table = pl.concat([frame.select("time"), *frames], how="horizontal")
    files = [folder / f"day-{day:03}.csv" for day in range(days)]
    for day, path in enumerate(files):
        table.slice(day * 86400, 86400).write_csv(path)
    return plant, files


def measure(*arguments: object) -> Measured:
    """Run the command, noting when each stage begins and the memory of all its processes."""
    command = [sys.executable, "-m", "forehearth.cli", "run", "--json", *map(str, arguments)]
    began, spent, peaks, marks = time.perf_counter(), _children_s(), [0, 0], {}
    with tempfile.TemporaryFile("w+") as printed, tempfile.NamedTemporaryFile("w+") as timings:
        environment = os.environ | {
            "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(Path(__file__).with_name("timer.py"))]),
            "NUMERICS_TIMINGS": timings.name,
        }
        process = psutil.Popen(
            command, stdout=printed, stderr=subprocess.PIPE, text=True, env=environment
        )
        threading.Thread(target=_watch_memory, args=(process, peaks), daemon=True).start()
        for line in process.stderr:
            if line.startswith(("Start", "Choos", "Identif", "Logg", "Compar", "Writ")):
                marks[line.strip().partition(":")[0]] = time.perf_counter()
        status, ended = process.wait(), time.perf_counter()
        printed.seek(0)
        if status:
            raise SystemExit(f"The run ended with status {status}. {printed.read()[-3000:]}")
        summary, numerics_s = json.load(printed), sum(map(float, timings))
    ends = [*marks.values(), ended][1:]
    stages = {name: round(end - marks[name], 1) for name, end in zip(marks, ends, strict=True)}
    print(f"  {ended - began:.1f} s, {peaks[0] / 1e6:.0f} MB; {stages}", file=sys.stderr)
    return Measured(ended - began, stages, _children_s() - spent, numerics_s, *peaks, summary)


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _watch_memory(process: psutil.Popen, peaks: list[int]) -> None:
    while process.returncode is None:
        with suppress(psutil.Error):
            sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
            peaks[:] = max(peaks[0], sum(sizes)), max(peaks[1], sizes[0])
        time.sleep(0.25)
