"""Score `default` on seeded linear closed-loop plants with known truth.

    python benchmarks/closed_loop.py [--first-seed 2000] [--plants 30] [--bare] [--each]

Seeds below 2000 were used while developing the estimator; the documented figures use none of them.
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.tasks import Model, Timeline, Verdict, Window, run_windows

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.linear_plant import HOUR, LinearPlant, linear_plant, undescribed

SETTLING = 6 * HOUR


def models_by_window(timeline: Timeline) -> Iterator[tuple[Window, Model | None]]:
    models = {change.model_id: change.model for change in timeline.changes}
    return ((window, models.get(window.model_id)) for window in timeline.windows)


def root_mean_square(values: Sequence[float] | np.ndarray) -> float:
    return float(np.mean(np.square(values)) ** 0.5)


def anchored_error(miss: np.ndarray, windows: list[Window]) -> float:
    """The error of a model that misses by this much, when it is re-anchored before each window.

    The anchor is the mean miss over whichever number of samples suits the model best.
    """
    return min(
        root_mean_square(
            np.concatenate(
                [miss[w.start : w.stop] - miss[w.start - count : w.start].mean() for w in windows]
            )
        )
        for count in (5, 10, 20, 40, 80)
    )


def holds(interval: tuple[float, float] | None, truth: float) -> bool:
    return interval is not None and interval[0] <= truth <= interval[1]


def score(plant: LinearPlant, timeline: Timeline) -> dict[str, list[float]]:
    scored = [window for window in timeline.windows if window.rmse is not None]
    error = root_mean_square([window.rmse_model for window in scored])
    figures = {"ratio": [error / anchored_error(plant.record.output - plant.response, scored)]}

    def add(name: str, value: float) -> None:
        figures.setdefault(name, []).append(float(value))

    for window, model in models_by_window(timeline):
        add("predicted", window.rmse is not None)
        add("trusted at all times", model is not None and model.verdict is Verdict.TRUSTED)
        if window.start < SETTLING or 0 <= window.start - plant.change_at < SETTLING:
            continue
        add("trusted", model is not None and model.verdict is Verdict.TRUSTED)
        for k, path in enumerate(model.paths if model else ()):
            gain = plant.gain(k, window.start)
            miss = abs(path.gain / gain - 1)
            add(f"{path.input} gain", miss)
            add(f"{path.input} delay", abs(path.delay_s - plant.paths[k].delay_s))
            add("covered", holds(path.gain_ci95, gain))
            add("delay covered", holds(path.delay_ci95_s, plant.paths[k].delay_s))
            add(f"{path.input} misled", path.verdict is Verdict.TRUSTED and miss > 0.25)
    return figures


def run(seeds: range, *, bare: bool, each: bool, **kind: bool) -> dict[str, list[float]]:
    settings, pooled = load_configuration("default").settings, {}
    for seed in seeds:
        plant = linear_plant(seed, **kind)
        began = time.process_time()
        timeline = run_windows(undescribed(plant.record) if bare else plant.record, settings)
        seconds = time.process_time() - began
        figures = score(plant, timeline)
        for name, values in figures.items():
            pooled.setdefault(name, []).extend(values)
        if each:
            means = "  ".join(f"{name} {np.mean(values):.2f}" for name, values in figures.items())
            print(f"{seed}: {seconds:.1f} s  {len(timeline.changes)} models  {means}")
    return pooled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--plants", type=int, default=30)
    parser.add_argument("--bare", action="store_true", help="give no roles, signs or set point")
    parser.add_argument("--each", action="store_true", help="print a line per plant")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.plants)
    moved = run(seeds, bare=options.bare, each=options.each)
    still = run(seeds, bare=options.bare, each=False, setpoint_moves=False)
    ratios = moved["ratio"]
    print(
        f"Window error against the true model: median {np.median(ratios):.2f}, "
        f"pooled {root_mean_square(ratios):.2f}, worst {max(ratios):.2f}"
    )
    for name in ("gas", "upstream"):
        gain, delay = np.median(moved[f"{name} gain"]), np.median(moved[f"{name} delay"])
        print(f"Median error, {name}: gain {gain:.1%}, delay {delay:.1f} s")
    for label, values in {
        "Time with a prediction, start included": moved["predicted"],
        "Time with a trusted model": moved["trusted"],
        "The same, start and change included": moved["trusted at all times"],
        "Gain intervals that hold the truth": moved["covered"],
        "Delay intervals that hold the truth": moved["delay covered"],
        "Trusted actuator gain over 25 % off": moved["gas misled"],
        "The same, with no set-point moves": still["gas misled"],
    }.items():
        print(f"{label}: {np.mean(values):.1%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
