"""Time a zone-day of the window loop, averaged over 30 days, against one SIPPY ARX(4,4) fit.

    pip install ".[bench]"; python benchmarks/speed.py [--first-seed 2000] [--plants 5]

All run on one core, in turn. SIPPY fits the first day. Each time is the least CPU time of two runs.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sippy_unipi import system_identification
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.tasks import Record, run_windows

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.linear_plant import linear_plant

DAYS = 30
PRESETS = ("default", "byrski", "paper2019")


def sippy_arx(record: Record) -> None:
    record = record.cut(0, len(record) // DAYS)
    output = record.output[None] - record.output.mean()
    inputs = record.input_values - record.input_values.mean(axis=1, keepdims=True)
    system_identification(output, inputs, "ARX", ARX_orders=[[4], [[4, 4]], [[0, 0]]], tsample=1.0)


def cpu_seconds(job: Callable[[Record], object], record: Record) -> float:
    began = time.process_time()
    job(record)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--plants", type=int, default=5)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.plants)
    records = [linear_plant(seed, hours=24 * DAYS, change=False).record for seed in seeds]
    settings = [load_configuration(preset).settings for preset in PRESETS]
    jobs = [sippy_arx, *(partial(run_windows, settings=each) for each in settings)]
    # Every other plant comes between two runs of one, so that no cache still holds its models.
    rounds = [[[cpu_seconds(job, record) for job in jobs] for record in records] for _ in range(2)]
    peer, *ours = np.min(rounds, axis=0).T
    print(f"SIPPY ARX(4,4): median {np.median(peer):.2f} s")
    for preset, seconds in zip(PRESETS, np.divide(ours, DAYS), strict=True):
        shares = seconds / peer
        print(
            f"{preset}: median {np.median(seconds):.3f} s; share of SIPPY's time: "
            f"median {np.median(shares):.3f}, worst {shares.max():.3f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
