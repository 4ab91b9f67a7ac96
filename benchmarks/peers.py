"""Score `default` and four peers on the measured records of docs/explanation/accuracy.md.

    pip install ".[bench]"; FOREHEARTH_REFERENCE_DATA=FOLDER python benchmarks/peers.py

Each model is fitted on the first half of a record, run over all of it on the inputs alone, and
scored on the second half by 100 (1 - std(error) / std(output)). The peers get the signals less
their means over the first half, and search these candidates, with delays in samples:

- SIPPY ARX: each of ARX_ORDERS, for both polynomials, with each of DELAYS, for all inputs alike.
- SIPPY N4SID: each of STATE_ORDERS with each of HORIZONS.
- GEKKO ARX: as SIPPY ARX, by `sysid` with `pred="meas"`. That mode also fits the coefficients
  inside the delay. Its default mode, `pred="model"`, is a far slower output-error fit, not scored.
- Two lags and a delay for each input: SciPy's least squares on the free run's error, started from
  each of FIRST_LAGS with each of FIRST_DELAYS.

A peer has two figures. The first is that of the candidate with the best free run on the first
half, so it is blind to the second half, as `default` is. The one in brackets is the best of any
candidate on the second half, which favours the peer. Like `default`, a candidate starts from rest
at either the first inputs or its operating point, whichever suits the first half better.
"""

import os
import sys
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from gekko import GEKKO
from real_records import oven_runs, reference_records
from scipy.optimize import least_squares
from scipy.signal import lfilter, ss2tf
from sippy_unipi import system_identification
from threadpoolctl import threadpool_limits

from forehearth.tasks import Record, fit

# SIPPY's memory grows with the square of a record's length, so longer ones go to SciPy alone.
LONGEST = 8000
ARX_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
DELAYS = (0, 1, 2, 5, 10, 20)
STATE_ORDERS = (1, 2, 3, 4, 5, 6, 8)
HORIZONS = (10, 20, 40, 80)
FIRST_LAGS = ((5.0, 1.0), (30.0, 5.0), (150.0, 20.0))  # time constants, in samples
FIRST_DELAYS = (1.5, 10.5)
MOST_DELAY, MOST_STEPS = 600, 100

# For each input, a numerator and a denominator in rising powers of 1/z.
Filters = list[tuple[np.ndarray, np.ndarray]]
Peer = Callable[[np.ndarray, np.ndarray], Iterator[Filters]]


def free_run(filters: Filters, inputs: np.ndarray) -> np.ndarray:
    return np.sum([lfilter(*path, row) for path, row in zip(filters, inputs, strict=True)], axis=0)


def both_starts(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inputs about their means and about their first values; no score sees an offset."""
    return inputs, inputs - inputs[:, :1]


def sippy_arx(
    output: np.ndarray, inputs: np.ndarray, sizes: tuple = ARX_ORDERS, delays: tuple = DELAYS
) -> Iterator[Filters]:
    for order, delay in product(sizes, delays):
        orders = [[order], [[order] * len(inputs)], [[delay] * len(inputs)]]
        # SIPPY takes a flat list for one input, and returns its polynomials without nesting.
        orders = orders if len(inputs) > 1 else [order, order, delay]
        model = system_identification(output, inputs, "ARX", ARX_orders=orders)
        nums = np.reshape(model.NUMERATOR, (len(inputs), -1))
        dens = np.reshape(model.DENOMINATOR, (len(inputs), -1))
        yield [(np.r_[0, num], den) for num, den in zip(nums, dens, strict=True)]


def sippy_n4sid(output: np.ndarray, inputs: np.ndarray) -> Iterator[Filters]:
    for order, horizon in product(STATE_ORDERS, HORIZONS):
        model = system_identification(output, inputs, "N4SID", SS_fixed_order=order, SS_f=horizon)
        paths = (ss2tf(model.A, model.B, model.C, model.D, n) for n in range(len(inputs)))
        yield [(num[0], den) for num, den in paths]


def gekko_arx(output: np.ndarray, inputs: np.ndarray) -> Iterator[Filters]:
    solver, times = GEKKO(remote=False), np.arange(len(output))
    try:
        for order, delay in product(ARX_ORDERS, DELAYS):
            _, model, _ = solver.sysid(times, inputs.T, output, order, order, delay, pred="meas")
            yield [(np.r_[0, num], np.r_[1, -model["a"][:, 0]]) for num in model["b"][0].T]
    finally:
        solver.cleanup()


def lag_filters(parameters: np.ndarray) -> Filters:
    """Turn each input's gain, two time constants and delay, in samples, into its filter."""
    filters = []
    for gain, first, second, delay in parameters.reshape(-1, 4):
        den = np.poly(np.exp([-1 / first, -1 / second]))
        whole, part = divmod(delay, 1)
        filters.append((gain * den.sum() * np.r_[np.zeros(int(whole)), 1 - part, part], den))
    return filters


def two_lags(output: np.ndarray, inputs: np.ndarray) -> Iterator[Filters]:
    def error(parameters: np.ndarray, moves: np.ndarray) -> np.ndarray:
        residual = output - free_run(lag_filters(parameters), moves)
        return residual - residual.mean()

    gains = np.linalg.lstsq(inputs.T, output)[0]
    least, most = (
        [-np.inf, 0.01, 0.01, 0],
        [np.inf, *[max(len(output), MOST_DELAY)] * 2, MOST_DELAY],
    )
    bounds = (least * len(inputs), most * len(inputs))
    for lags, delay, moves in product(FIRST_LAGS, FIRST_DELAYS, both_starts(inputs)):
        guess = np.ravel([(gain, *lags, delay) for gain in gains])
        limits = {"bounds": bounds, "x_scale": "jac", "max_nfev": MOST_STEPS}
        solution = least_squares(error, guess, args=(moves,), **limits)
        yield lag_filters(solution.x)


PEERS: dict[str, Peer] = {
    "SIPPY ARX": sippy_arx,
    "SIPPY N4SID": sippy_n4sid,
    "GEKKO ARX": gekko_arx,
    "Two lags and a delay": two_lags,
}


def fit_percent(measured: np.ndarray, simulated: np.ndarray) -> float:
    """Return the free-run fit, or minus infinity for a run that overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        percent = 100 * (1 - np.std(measured - simulated) / np.std(measured))
    return float(percent) if np.isfinite(percent) else -np.inf


def best_run(filters: Filters, output: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Return the free run from the start that better suits `output`, which may end early."""
    runs = (free_run(filters, moves) for moves in both_starts(inputs))
    return max(runs, key=lambda run: fit_percent(output, run[: len(output)]))


def score(peer: Peer, record: Record, half: int) -> tuple[float, float]:
    """Return the held-out fit of the candidate chosen on the first half, and the best of any."""
    output = record.output - record.output[:half].mean()
    inputs = record.input_values - record.input_values[:, :half].mean(axis=1, keepdims=True)
    fits = []
    for filters in peer(output[:half], inputs[:, :half]):
        run = best_run(filters, output[:half], inputs)
        fits.append([fit_percent(output[part], run[part]) for part in np.s_[:half, half:]])
    fitted, held_out = np.transpose(fits)
    return held_out[fitted.argmax()], held_out.max()


def main() -> None:
    folder = os.environ.get("FOREHEARTH_REFERENCE_DATA")
    if not folder:
        print("FOREHEARTH_REFERENCE_DATA is unset: skipping its records.", file=sys.stderr)
        return
    records = dict([*reference_records(Path(folder)), *oven_runs(Path(folder))])
    print("Free-run fit on the second half: chosen on the first half (best on the second).\n")
    print(f"| Record | `default` | {' | '.join(PEERS)} |\n|---|---|{'---|' * len(PEERS)}")
    for name, record in records.items():
        ours, cells = fit(record, train_fraction=0.5), []
        for peer in PEERS.values():
            able = peer is two_lags or len(record) <= LONGEST
            figures = able and score(peer, record, ours.train_samples)
            cells.append("{:.1f} ({:.1f})".format(*figures) if figures else "")
        print(f"| {name} | {ours.held_out_fit_percent:.1f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
