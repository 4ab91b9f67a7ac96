"""Score `fit`, and two peers, on random simulated plants under the tests that engineers bring.

    pip install ".[bench]"; python benchmarks/single_fits.py [--seeds 20] [--processes 2]

tests/support/trials/ has the plants and the 25 kinds of test. Fifteen kinds are telling: they hold
what is needed to determine the model. An error is the step response's largest, until the true one
has settled, as a share of its peak. Right is within 15 %, and wrong is over 25 %.

The peers are those of peers.py, with the candidate whose free run is best. They give no verdict,
so each of their models counts as trusted. They get block means, at most PEER_ROWS of them.

Seeds below 2000 were used while developing the estimator; the documented figures use none of them.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import peers
import polars as pl
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from forehearth.tasks import fit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.trials import scoring
from support.trials.kinds import KINDS, TELLING, Trial, trial

RIGHT, WRONG, PEER_ROWS = 0.15, 0.25, 600
PEERS = {
    "SciPy": peers.two_lags,
    "SIPPY": partial(peers.sippy_arx, sizes=(2, 4, 8), delays=(0, 2, 5, 10, 20)),
}


def peer_error(peer: peers.Peer, case: Trial) -> float:
    record = case.record
    block = -(-len(record) // PEER_ROWS)
    signals = np.vstack([record.output, record.input_values])[:, : len(record) // block * block]
    means = signals.reshape(len(signals), -1, block).mean(axis=2)
    output, *inputs = means - means.mean(axis=1, keepdims=True)
    inputs, times = np.array(inputs), scoring.judged_times(case.plant) / block

    def quality(filters: peers.Filters) -> float:
        return peers.fit_percent(output, peers.best_run(filters, output, inputs))

    with np.errstate(all="ignore"):
        step = lfilter(*max(peer(output, inputs), key=quality)[0], np.ones(int(times[-1]) + 3))
        # A block's mean belongs to its middle.
        middles = np.arange(len(step)) + (block - 1) / block / 2
        return scoring.response_error(case.plant, np.interp(times, middles, step))


def score(case: tuple) -> dict:
    kind, seed = case
    found = trial(kind, seed)
    with threadpool_limits(1):
        started = time.process_time()
        model = fit(found.record).model
        seconds, path = time.process_time() - started, model.paths[0]
        errors = {name: peer_error(peer, found) for name, peer in PEERS.items()}
    held = zip(("gain", "delay", "lag"), scoring.intervals_hold(found.plant, path), strict=True)
    return {
        "kind": kind.__name__,
        "telling": kind in TELLING,
        "trusted": not path.reasons,
        "fit": scoring.step_error(found.plant, path),
        **errors,
        **dict(held),
        "unstable": scoring.advice_is_unstable(found.plant, model),
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor(options.processes) as pool:
        rows = pl.DataFrame(list(pool.map(score, product(KINDS, seeds))), infer_schema_length=None)

    trusted, counts = pl.col("trusted"), [pl.len().alias("records"), pl.col("trusted").sum()]
    for name in ("fit", *PEERS):
        counted = trusted if name == "fit" else pl.lit(True)
        counts.append((counted & (pl.col(name) <= RIGHT)).sum().alias(f"{name} right"))
        counts.append((counted & (pl.col(name) > WRONG)).sum().alias(f"{name} wrong"))
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=160, tbl_formatting="ASCII_MARKDOWN"):
        for group in ("kind", "telling"):
            print(rows.group_by(group, maintain_order=True).agg(counts))
    for name, part in (("trusted paths", rows.filter(trusted)), ("all paths", rows)):
        shares = ", ".join(f"{x} {part[x].mean():.1%}" for x in ("gain", "delay", "lag"))
        print(f"Intervals that hold the truth, of {name}: {shares}")
    advice = rows["unstable"].drop_nulls()
    print(f"Advice that is unstable on the true plant: {advice.sum()} of {len(advice)}")
    print(f"Processor time for a fit: median {rows['seconds'].median():.2f} s")


if __name__ == "__main__":
    main()
