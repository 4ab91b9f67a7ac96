"""Set `byrski` beside the published presets and `default`, on simulated and measured records.

    FOREHEARTH_REFERENCE_DATA=FOLDER python benchmarks/presets.py [--solar FILE] [--processes 2]

Each cell is the error over that of holding the last value, and the share of time predicted: the
median and the worst over the zones or plants. Seeds from 5000 played no part in development.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from real_records import oven_record, solar_records
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.catalog.plant import parse_plant
from forehearth.catalog.zones import zone_signals
from forehearth.demo import plant_text, simulate_plant
from forehearth.demo.plant import START
from forehearth.tasks import InputError, Record, Timeline, run_windows
from forehearth.tasks.windows.tally import Tally

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.linear_plant import HOUR, LinearPlant, linear_plant
from support.paper_experiment import DELAYS_S, paper_experiment

PAPERS = ("paper2019", "paper2019-multidelay", "paper2022", "paper2022-second")
# The demo is no delay and a lag. These are those of `default`'s models in its first job, rounded.
DEMO_DELAYS_S = (65.0, 157.0)

Case = tuple[str, Record, tuple[float, ...] | None]  # the group, a record, and its delays if known


def cases(options: argparse.Namespace) -> Iterator[Case]:
    plant, frame = parse_plant(plant_text()), simulate_plant(options.days)
    for zone in plant.zones:
        signals = zone_signals(plant, zone)
        known = {"setpoint": signals.setpoint, "throughput": signals.throughput}
        record = Record.from_columns(frame, signals.output, signals.inputs, 1.0, **known)
        yield "demo", replace(record, start=int(START.timestamp())), DEMO_DELAYS_S
    for seed in seeds(options):
        linear = linear_plant(seed)
        yield "linear", linear.record, tuple(path.delay_s for path in linear.paths)
        record = paper_experiment(seed)
        unknown = tuple(replace(item, delay_s=None) for item in record.inputs)
        yield "short", replace(record, inputs=unknown), tuple(DELAYS_S.values())
    if folder := os.environ.get("FOREHEARTH_REFERENCE_DATA"):
        yield "oven", oven_record(Path(folder)), None
    for _, record in solar_records(options.solar) if options.solar else ():
        yield "solar", record, None


def seeds(options: argparse.Namespace) -> range:
    return range(options.first_seed, options.first_seed + options.plants)


def run(preset: str, record: Record) -> Timeline:
    with threadpool_limits(1):
        return run_windows(record, load_configuration(preset).settings)


def score(preset: str, stated: bool, case: Case) -> tuple[float, float, float] | None:
    """Return the error over holding's, and the shares of time predicted and trusted."""
    _, record, delays_s = case
    if stated:
        if delays_s is None:
            return None
        pairs = zip(record.inputs, (*delays_s, None), strict=False)
        record = replace(record, inputs=tuple(replace(x, delay_s=delay) for x, delay in pairs))
    try:
        windows = run(preset, record).windows
    except InputError:  # The preset cannot work at this sample time.
        return None
    figures = Tally.total([Tally.of(window, None) for window in windows]).figures()
    return 1 - figures.get("skill_vs_hold", np.nan), figures["coverage"], figures["trusted_share"]


def cell(scores: list[tuple[float, float, float] | None]) -> str:
    if None in scores:
        return "-"
    errors, predicted, trusted = np.array(scores).T
    return (
        f"{np.median(errors):.2f} ({errors.max():.2f}), {np.median(predicted):.0%} "
        f"({predicted.min():.0%}), trusted {np.median(trusted):.0%}"
    )


def actuator_verdicts(preset: str, seed: int) -> list[tuple[float, bool, bool]]:
    """Return the gain's error, its verdict and whether its interval holds, for each window.

    As in closed_loop.py, the six hours after the start and after the change are left out.
    """
    plant: LinearPlant = linear_plant(seed)
    timeline, found = run(preset, plant.record), []
    paths = {change.model_id: change.model.paths[0] for change in timeline.changes if change.model}
    for window in timeline.windows:
        if window.model_id and window.start % plant.change_at >= 6 * HOUR:
            path, gain = paths[window.model_id], plant.gain(0, window.start)
            low, high = path.gain_ci95 or (np.nan, np.nan)
            found.append((abs(path.gain / gain - 1), not path.reasons, low <= gain <= high))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solar", type=Path, help="the solar field's file for May 2017")
    parser.add_argument("--presets", nargs="+", default=["default", "byrski", *PAPERS])
    parser.add_argument("--days", type=float, default=2, help="of the demo")
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--plants", type=int, default=20)
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    every = list(cases(options))
    judged = [preset for preset in options.presets if preset not in PAPERS]
    rows = [(preset, False) for preset in judged]
    rows += [(x, stated) for x in options.presets if x in PAPERS for stated in (False, True)]
    with ProcessPoolExecutor(options.processes) as pool:
        for preset, stated in rows:
            print(f"{preset}{', delays stated' * stated}")
            scores = list(pool.map(partial(score, preset, stated), every))
            for group in dict.fromkeys(case[0] for case in every):
                own = [x for x, case in zip(scores, every, strict=True) if case[0] == group]
                print(f"  {group:7} {cell(own)}", flush=True)
        for preset in judged:
            found = pool.map(partial(actuator_verdicts, preset), seeds(options))
            errors, trusted, held = np.array([row for rows in found for row in rows]).T
            print(
                f"{preset}, the actuator's gain on the linear plants: median error "
                f"{np.median(errors):.1%}, trusted {trusted.mean():.1%}, trusted and over 25 % off "
                f"{(trusted * (errors > 0.25)).mean():.1%}, interval holds {held.mean():.1%}"
            )


if __name__ == "__main__":
    main()
