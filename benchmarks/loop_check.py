"""Score the check against the recorded loop on random simulated linear loops.

python benchmarks/loop_check.py [--loops 500]

Their seeds begin at 1000; those below were used while developing the check.
"""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from forehearth.tasks.tuning.recorded_loop import check_loop

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.loops import random_loop, right_model, wrong_models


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
    parser.add_argument("--loops", type=int, default=500)
    with threadpool_limits(1):
        score_loop_check(range(1000, 1000 + parser.parse_args().loops))


if __name__ == "__main__":
    main()
