"""Score `default` on three simulated nonlinear lines in ordinary production.

    python benchmarks/production.py [--plants demo second] [--ways calm busy] [--pulls none]
        [--zones 1 3] [--first-seed 3000] [--seeds 4] [--parts table loss] [--each] [--processes 2]

Right: the actuator's path is trusted, and its step response is within 10 % of the true rise
throughout its first 20 minutes. Wrong: trusted, and over 25 % off. The figures are shares of all
time from the fourth job on, but the gain interval's are over the time that the path is trusted.
Close: trusted, and within 20 %; that share is of the time from the sixth job on.

Seeds below 3000 were used while developing the estimator; the documented figures use none of them.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.tasks import Timeline, run_windows

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.lines import PLANTS, PULL_TAGS, SAMPLE_TIME_S, WAYS, Line, simulate_line
from support.lines.schedule import HOUR, JOB_S
from support.lines.scoring import Score, reported_changes, score_zone

# Three hours into the seventh job, which leaves over a day at the same pull.
LOSS_AT_S = 6 * JOB_S + 3 * HOUR
LOSSES = {"gain": True, "heat": False}  # whether the burners keep their heat
COLUMNS: dict[str, Callable[[Score], str]] = {
    "right": lambda score: f"{score.share('right'):.1%}",
    "wrong": lambda score: f"{score.share('wrong'):.1%}",
    "first 3 h": lambda score: f"{score.right_early:.1%}",
    "close, 6th": lambda score: f"{score.close_late:.1%}",
    "coverage": lambda score: f"{score.coverage:.1%}",
    "half-width": lambda score: f"{score.median_half_width:.1%}",
    "trusted": lambda score: f"{score.share('trusted'):.1%}",
    "all paths": lambda score: f"{score.share('wholly trusted'):.1%}",
    "models/day": lambda score: f"{score.adopted_a_day:.1f}",
    "changes/mo": lambda score: f"{score.reported_a_month:.1f}",
}
Case = tuple[str, str, int]  # the plant, the way of running or kind of loss, and the seed


def timelines(line: Line, options: argparse.Namespace) -> Iterator[tuple[str, str, Timeline]]:
    settings = load_configuration(options.config).settings
    zones = [zone for k, zone in enumerate(line.zones, 1) if k in (options.zones or [k])]
    for pull, zone in product(options.pulls, zones):
        with threadpool_limits(1):
            timeline = run_windows(line.record(zone, pull, options.mode), settings)
        yield pull, zone, timeline


def score_line(options: argparse.Namespace, case: Case) -> list[tuple[str, str, Score]]:
    line = simulate_line(*case)
    return [(p, zone, score_zone(line, zone, found)) for p, zone, found in timelines(line, options)]


def time_loss(options: argparse.Namespace, case: Case) -> list[tuple[str, str, float]]:
    """Return the hours from the loss to its report, infinite if the job ends without one."""
    plant, loss, seed = case
    line = simulate_line(plant, "calm", seed, loss_at_s=LOSS_AT_S, loss_keeps_heat=LOSSES[loss])
    waits = []
    for pull, zone, timeline in timelines(line, options):
        if not line.truth(zone, LOSS_AT_S // SAMPLE_TIME_S - 1).actuator.endswith("GAS"):
            continue  # It cools with air in this job, and its burner is shut.
        after_s = np.array(reported_changes(timeline)) * SAMPLE_TIME_S - LOSS_AT_S
        in_job = after_s[(after_s > 0) & (after_s <= -LOSS_AT_S % JOB_S)]
        waits.append((pull, zone, min(in_job, default=np.inf) / HOUR))
    return waits


def gather(
    work: Callable, kinds: list[str], describe: Callable[[Any], str], options: argparse.Namespace
) -> dict[tuple[str, str], dict[str, list]]:
    """Return each zone's result, by plant and pull tag, and then by kind."""
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    cases, results = list(product(options.plants, kinds, seeds)), defaultdict(dict)
    with ProcessPoolExecutor(options.processes) as pool:
        done = (pool.map if options.processes > 1 else map)(partial(work, options), cases)
        for (plant, kind, seed), zones in zip(cases, done, strict=True):
            for pull, zone, result in zones:
                results[plant, pull].setdefault(kind, []).append(result)
                if options.each:
                    print(f"{plant} {kind} {seed} {zone} {pull}: {describe(result)}", flush=True)
    return results


def print_tables(options: argparse.Namespace) -> None:
    def describe(score: Score) -> str:
        return "  ".join(f"{name} {cell(score)}" for name, cell in COLUMNS.items())

    for (plant, pull), ways in gather(score_line, options.ways, describe, options).items():
        rows = {way: sum(scores, Score()) for way, scores in ways.items()}
        print(f"\nPlant {plant}, pull tag {pull}")
        print(" " * 10 + "".join(f"{name:>12}" for name in COLUMNS))
        for way, score in (rows | {"all": sum(rows.values(), Score())}).items():
            print(f"{way:<10}" + "".join(f"{cell(score):>12}" for cell in COLUMNS.values()))


def print_losses(options: argparse.Namespace) -> None:
    results = gather(time_loss, options.losses, "{:.1f} h".format, options)
    print("\nA loss of a fifth at the burners, on the calm line")
    for (plant, pull), losses in results.items():
        for loss, hours in losses.items():
            print(
                f"Plant {plant}, pull tag {pull}, loss of {loss}: reported within a day in "
                f"{sum(wait <= 24 for wait in hours)} of {len(hours)} zones; "
                f"median {np.median(hours):.1f} h, longest {max(hours):.1f} h"
            )


def main() -> None:
    parts = {"table": print_tables, "loss": print_losses}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    lists = {"parts": parts, "plants": PLANTS, "ways": WAYS, "pulls": PULL_TAGS, "losses": LOSSES}
    for name, choices in lists.items():
        parser.add_argument(f"--{name}", nargs="+", choices=list(choices), default=list(choices))
    parser.add_argument("--config", default="default", help="a preset or a file")
    parser.add_argument("--zones", nargs="+", type=int, help="counted from 1; all by default")
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=4, help="four cover each kind of compression")
    parser.add_argument("--mode", action="store_true", help="say when a loop is in manual")
    parser.add_argument("--each", action="store_true", help="print a line per zone")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
