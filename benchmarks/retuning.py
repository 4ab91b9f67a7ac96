"""Apply `tune`'s advice to the simulated nonlinear forehearth, beside its original settings.

python benchmarks/retuning.py [--seed 0] [--loops 500]

Models come from `default` on simulated production: per zone, the last trusted one of each job.
The advice is then tried on other noise and other moves. Exit status 1 means an unstable loop.

With --loops, it scores the check against the recorded loop on so many random linear loops instead.
Their seeds begin at 1000; those below were used while developing the check.
"""

import argparse
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.catalog.plant import parse_plant
from forehearth.catalog.zones import zone_inputs
from forehearth.demo.plant import START, ZONE_NAMES, plant_text, record
from forehearth.demo.production import (
    FIRST_CHANGE_S,
    HOUR,
    JOB_S,
    JOBS,
    Job,
    production_drive,
    steady_drive,
)
from forehearth.tasks import Advice, Model, Pid, Record, advise, run_windows
from forehearth.tasks.tuning.recorded_loop import check_loop

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.loops import random_loop, right_model, wrong_models

CHANGES_S = [FIRST_CHANGE_S + number * JOB_S for number in range(len(JOBS))]
BEFORE_CHANGE_S, AFTER_CHANGE_S = 20 * HOUR, 3 * HOUR
# Two steps of the thermocouple's resolution. A loop that hunts stays above this.
SETTLED = 0.2
CHOICES = {
    "SIMC PI, tight": {"robustness": "tight"},
    "SIMC PI, normal": {},
    "SIMC PI, smooth": {"robustness": "smooth"},
    "SIMC PID, tight": {"robustness": "tight", "derivative": True},
    "SIMC PID, normal": {"derivative": True},
    "lambda PI, tight": {"rule": "lambda", "robustness": "tight"},
    "lambda PI, normal": {"rule": "lambda"},
}


def trusted_models(seed: int) -> list[dict[str, Model]]:
    """Per job and zone, the last model adopted in that job whose actuator path is trusted."""
    frame, plant = record(production_drive(CHANGES_S[-1], seed)), parse_plant(plant_text())
    columns = {name: frame[name].to_numpy() for name in frame.columns[1:]}
    found: list[dict[str, Model]] = [{} for _ in JOBS]
    for zone in ZONE_NAMES:
        inputs, start = zone_inputs(plant, zone), int(START.timestamp())
        history = Record.from_columns(columns, f"{zone}_T", inputs, 1.0, setpoint=f"{zone}_SP")
        timeline = run_windows(
            replace(history, start=start), load_configuration("default").settings
        )
        for change in timeline.changes:
            if change.model and not change.model.paths_from(f"{zone}_GAS")[0].reasons:
                found[int(np.searchsorted(CHANGES_S, change.index - start))][zone] = change.model
    return found


def advised(models: dict[str, Model], choices: dict) -> dict[str, Pid]:
    settings = {}
    for zone, model in models.items():
        advice = advise(model, f"{zone}_GAS", 1.0, measured=[], **choices)
        assert isinstance(advice, Advice)
        pid = advice.proposed.pid
        settings[zone] = pid
    return settings


def errors(frame: pl.DataFrame) -> np.ndarray:
    return np.abs([frame[f"{zone}_T"] - frame[f"{zone}_SP"] for zone in ZONE_NAMES])


def error_left(controllers: dict[str, Pid], job: Job) -> float:
    """The largest error in the fourth hour after steps of 2 °C in the inlet and all set points."""
    drive = steady_drive(job, 4 * HOUR)
    stepped = replace(drive, inlet=drive.inlet + 2, setpoints=drive.setpoints + 2)
    return round(float(errors(record(stepped, controllers, job))[:, -HOUR:].max()), 3)


def errors_around_change(controllers: dict[str, Pid], number: int, seed: int) -> list[float]:
    """The integrated absolute error of all zones before a job change and after it, in °C·h."""
    frame = record(production_drive(CHANGES_S[number] + AFTER_CHANGE_S, seed), controllers)
    before, after = np.split(errors(frame).sum(axis=0), [CHANGES_S[number]])
    return [before[-BEFORE_CHANGE_S:].sum() / HOUR, after.sum() / HOUR]


def score_loop_check(seeds: range) -> None:
    """Print how often right and wrong models pass, fail, or get no check."""
    counts: dict[str, Counter[bool | None]] = defaultdict(Counter)
    for seed in seeds:
        truth, pid, history, _ = random_loop(seed)
        for name, model in {"right": right_model(truth, seed), **wrong_models(truth, pid)}.items():
            found = check_loop(model, history, "OP")
            counts[name][found and found.reproduced] += 1
    print(f"{'Simulated':<16}   passes    fails no check")
    for name, count in counts.items():
        print(f"{name:<16}", *(f"{count[key] / len(seeds):>8.1%}" for key in (True, False, None)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--loops", type=int, default=0)
    options = parser.parse_args()
    seed = options.seed
    with threadpool_limits(1):
        if options.loops:
            return score_loop_check(range(1000, 1000 + options.loops))
        models = trusted_models(seed)
    for job, found in zip(JOBS, models, strict=True):
        if missing := [zone for zone in ZONE_NAMES if zone not in found]:
            print(f"No trusted model in the {job.name} job, so settings stay: {', '.join(missing)}")
    pulls = [f"{job.pull:g}" for job in (*JOBS, JOBS[0])]
    print("\nSimulated. Integrated error in °C·h after the change, tuned in the job before it.")
    print("Ratios are to the original settings: after the changes, and in the 20 h before each.")
    heads = (f"{pulls[number]} to {pulls[number + 1]}" for number in range(len(JOBS)))
    print(f"{'t/day':<20}", *(f"{head:>9}" for head in heads), "    ratio   in a job  left, °C")
    original, worst = np.empty(0), 0.0
    for label, choices in {"original": None, **CHOICES}.items():
        tuned = [{} if choices is None else advised(found, choices) for found in models]
        around = np.array([errors_around_change(item, n, seed + 1) for n, item in enumerate(tuned)])
        left = max(error_left(item, job) for item in tuned for job in JOBS)
        original, worst = around if choices is None else original, max(worst, left)
        figures = (*around[:, 1], *(around.sum(axis=0) / original.sum(axis=0))[::-1], left)
        print(f"{label:<20}", *(f"{value:>9.2f}" for value in figures))
    print(f"\nEvery job's advice settles at every pull rate: {'yes' if worst <= SETTLED else 'NO'}")
    sys.exit(worst > SETTLED)


if __name__ == "__main__":
    main()
