"""Score the free runs of `ZoneModel.simulate` against three simulated nonlinear lines.

    python benchmarks/zone_model.py [--first-seed 3000] [--seeds 4] [--days 5]

Each zone is identified on a busy line with a measured pull. Its actuator is then stepped in the
jobs with the lowest and the highest pull, and the pull is stepped from the highest to the lowest
in open loop. The errors are those after 20 minutes, as a share of the true change.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from forehearth.catalog import load_configuration
from forehearth.tasks import ZoneModel, run_windows

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.lines import PLANTS, SAMPLE_TIME_S, Line, simulate_line
from support.lines.line import RESPONSE_S

# The actuator's step, as a share of its range.
STEP = 0.02


def identified(line: Line, zone: str) -> ZoneModel:
    settings, record = load_configuration("default").settings, line.record(zone)
    memory = run_windows(record, settings).carry.memory
    return settings.estimator.across_jobs(memory, record.output_name, record.inputs, SAMPLE_TIME_S)


def change(model: ZoneModel, pull: float, moves: dict[str, np.ndarray | float]) -> float:
    """Return how far the output moves from rest in the job at a pull, under moves of its inputs."""
    rows = RESPONSE_S // SAMPLE_TIME_S + 2
    frame = {tag: np.full(rows, level) for tag, level in model.levels(pull).items()}
    for tag, move in moves.items():
        frame[tag][1:] += move
    with warnings.catch_warnings(action="ignore"):
        output = model.simulate(frame)
    return float(output[-1] - output[0])


def errors(line: Line) -> Iterator[tuple[str, float]]:
    low, *_, high = np.argsort([job.pull for job in line.jobs])
    point, state = line.at_rest(high)
    fallen = np.full(RESPONSE_S + 1, line.jobs[low].pull)
    schedule = replace(point.held(RESPONSE_S + 1).opened(), pull=fallen)
    readings = line.plant.run(deepcopy(state), schedule)[0][:, ::SAMPLE_TIME_S]
    readings = readings - readings[:, :1]
    for number, zone in enumerate(line.zones):
        model = identified(line, zone)
        for job in (low, high):
            truth, pull = line.truth(zone, line.job_starts[job]), line.jobs[job].pull
            size = STEP * model.actuator_spans[truth.actuator]
            rise = change(model, pull, {truth.actuator: size})
            yield "actuator", rise / size / truth.response[-1] - 1
        pull, upstream = line.jobs[high].pull, line.plant.thermocouples[number]
        fall = change(model, pull, {"PULL": fallen[0] - pull, upstream: readings[number]})
        kind = "pull, approximate" if model.at(pull).paths_from("PULL") else "pull, not known"
        yield kind, fall / readings[number + 1, -1] - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--days", type=float, default=5)
    options = parser.parse_args()
    for plant in PLANTS:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        lines = (simulate_line(plant, "busy", seed, days=options.days) for seed in seeds)
        found = [item for line in lines for item in errors(line)]
        for kind in sorted({kind for kind, _ in found}):
            sizes = np.abs([error for name, error in found if name == kind])
            print(
                f"{plant:7} {kind:18} {len(sizes):3} cases, {np.sum(sizes <= 0.1):3} within 10 %, "
                f"median {np.median(sizes):.0%}, worst {sizes.max():.0%}"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
