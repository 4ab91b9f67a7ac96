"""Repeat Ahmed's (2006) chapter 6.

    python benchmarks/studies/ahmed_validation.py [--runs 100] [--first-seed 1000] [--part P]...

False alarms take ten times `--runs`. Seeds below 1000 were used while developing the method.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from forehearth.tasks import Aspect, validate_model

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support import source_studies as studies

ERRORS = ("output", "equation")


def false_alarms(seeds: range) -> None:
    model, many = studies.model_of(*studies.SISO), range(seeds.start, seeds.start + 10 * len(seeds))
    for error in ERRORS:
        for coloured in (False, True):
            rates = []
            for ratio in (0.05, 0.1, 0.15, 0.2):
                first = round(ratio * 1e7)  # Other data at each level, since the level cancels.
                data = (
                    studies.validation_data(studies.SISO, first + s, ratio=ratio, coloured=coloured)
                    for s in many
                )
                rates.append(
                    np.mean([validate_model(model, r, error=error).rejected for r in data])
                )
            print(f"{error}, {'coloured' if coloured else 'white'}:", *(f"{r:.1%}" for r in rates))
        results = [
            validate_model(
                model,
                studies.validation_data(studies.SISO, seed),
                training=studies.validation_data(studies.SISO, 10**8 + seed, count=5000),
                error=error,
            )
            for seed in many
        ]
        rate, limit = (
            np.mean([r.rejected for r in results]),
            np.median([r.threshold for r in results]),
        )
        print(f"{error}, threshold from 5000 training samples: {rate:.1%}, median {limit:.1f}")


def detection(seeds: range) -> None:
    cases = [(studies.SISO, error, 0.02) for error in ERRORS] + [(studies.MISO, "output", 0.05)]
    for processes, error, rate in cases:
        print(f"{len(processes)} input(s), {error} error: detected / isolated, in %")
        model, sizes = studies.model_of(*processes), [(0.02, 1000), (0.05, 1000), (0.1, 1000)]
        for path, aspect in ((k, aspect) for k in range(len(processes)) for aspect in Aspect):
            cells = []
            for share, count in [*sizes, (0.2, 1000), (0.1, 100), (0.1, 4000)]:
                moved = studies.changed(processes, path, aspect, share)
                data = (studies.validation_data(moved, seed, count=count) for seed in seeds)
                results = [
                    validate_model(model, r, error=error, false_alarm_rate=rate) for r in data
                ]
                named = [(r.isolated.input, r.isolated.aspect) for r in results if r.isolated]
                right = named.count((f"u{path + 1}", aspect)) / max(len(named), 1)
                cells.append(f"{100 * len(named) / len(results):.0f} / {100 * right:.0f}")
            print(f"| u{path + 1} {aspect} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parts = {"false-alarms": false_alarms, "detection": detection}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--part", action="append", choices=parts)
    options = parser.parse_args()
    for name in options.part or parts:
        parts[name](range(options.first_seed, options.first_seed + options.runs))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
