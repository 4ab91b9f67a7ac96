"""Starting points for the refinement: modulating functions, and a coarse search of one path."""

from collections.abc import Iterator

import numpy as np

from ....data.record import Floats
from ....mfm.modulating import Kernel, modulate
from ...delays import orthonormal, scan_delays
from ...noise import DRIFT, whiten
from ..candidate import Candidate
from ..evaluation import Evaluation, drive
from ..parametric import ParametricPath
from ..priors import LEAST_LAG, SIGN_PENALTY
from ..problem import Problem
from ..sensitivities import response

# These were chosen on simulated plants. They set only where the refinement starts.
# In blocks: the supports of the modulating functions.
KERNEL_WIDTHS = (8, 24, 72)
# The ratio r of the scanned paths: two lags of about 6 to 1.
TYPICAL_RATIO = 0.12
# The share of its energy that a scanned path is taken to keep beside the other paths.
LEAST_OWN_SHARE = 1e-3
# A loop is unstable once its gain times the path's rise within one more delay exceeds 1 to 2. This
# leaves room for derivative action, which counts in the gain as it is estimated.
UNSTABLE = 4.0
# A scan gives at most so many valleys, each with this share of the deepest one's depth.
VALLEYS, DEEP = 4, 0.8
# Paths share a valley if their lags are within this factor, and their delays within this many
# blocks plus this share of the lag.
SAME_LAG, SAME_DELAY, SAME_DELAY_SHARE = 2.5, 1.5, 0.3


def mfm_starts(problem: Problem) -> Iterator[Candidate]:
    """Yield a second-order fit with a common denominator for each kernel width, in blocks.

    The equation is differentiated once, which removes the offset and most of the drift. Delays
    come from a search on the Gram matrix. The noise in the output's derivatives biases least
    squares, so a second pass takes the first one's simulated output as the instrument.
    """
    blocks = problem.blocks
    for width in KERNEL_WIDTHS:
        kernel = Kernel(width, 4, 4)
        outputs = modulate(blocks.output, kernel, 3, 1.0)[1:]
        usable = (blocks.age > width) & np.isfinite(outputs[0])
        rows = np.flatnonzero(usable)[:: width // 8]
        if len(rows) < 8 * (len(blocks.inputs) + 2):
            continue
        slopes = [np.nan_to_num(modulate(row, kernel, 1, 1.0)[1]) for row in problem.inputs]
        for slope in slopes:
            slope[blocks.age <= width] = 0.0
        delays = _search_delays(problem, outputs[:, rows], slopes, rows)
        shifted = [
            _shifted(slope, rows, np.array([d]))[0] for slope, d in zip(slopes, delays, strict=True)
        ]
        regressors = np.vstack([-outputs[1:, rows], *shifted])
        plain = _as_candidate(problem, _solve(regressors, regressors, outputs[0, rows]), delays)
        simulated = sum(response(p, *drive(problem, k)) for k, p in enumerate(plain.paths) if p)
        instruments = np.vstack([-modulate(simulated, kernel, 3, 1.0)[2:, rows], *shifted])
        yield _as_candidate(problem, _solve(instruments, regressors, outputs[0, rows]), delays)


def scan_path(problem: Problem, fit: Evaluation, k: int) -> list[ParametricPath]:
    """Return a start for path k in each deep valley, from a grid of lags and all whole delays.

    The other paths may adjust, to first order. The deepest valley comes first.
    """
    candidate, upset = fit.candidate, k >= len(problem.inputs)
    weights = fit.scored if upset else fit.weights
    root, old = np.sqrt(weights), k < len(candidate.paths)
    own = candidate.places[k] if old else slice(0)
    others = np.delete(fit.jacobian[: candidate.places[-1].stop], own, axis=0)
    basis = orthonormal(np.vstack([fit.nuisance[: 1 + candidate.trend], others]) * root)
    target = (fit.innovation + (fit.effect(k) if old else 0.0)) * root
    target -= basis @ target @ basis
    least, most = problem.delay_range(k, 0.0)
    shifts = int(most - least) + 1
    lags = np.geomspace(LEAST_LAG if upset else 0.7, max(problem.longest / 4, 8), 8)
    bank = [ParametricPath.build(2, 0, 1.0, lag, TYPICAL_RATIO, least) for lag in lags]
    responses = np.array([response(path, *drive(problem, k)) for path in bank])
    white = whiten(responses, candidate.noise, np.ones(len(target)), drive(problem, k)[2])
    gains, explained = scan_delays(white[:, None], target, basis, weights, shifts, LEAST_OWN_SHARE)
    gains, fall = gains[..., 0], explained / fit.scale**2
    if not upset:
        fall -= SIGN_PENALTY * (gains * problem.expected_sign(k) < 0)
        too_soon = least + np.arange(shifts) < problem.delay_range(k, problem.echoes[k])[0]
        fall[too_soon & (gains * problem.echoes[k] > 0)] = -np.inf
        # Regular set-point steps fit a delay of a whole period too, which no loop would survive.
        risen = gains * -np.expm1(-(least + np.arange(shifts)) / lags[:, None])
        fall[np.abs(risen * problem.echoes[k] * problem.movements[k].reaction) > UNSTABLE] = -np.inf
    depths, best = fall.max(axis=0), fall.argmax(axis=0)
    found: list[ParametricPath] = []
    around = np.pad(depths, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((depths >= around[:-2]) & (depths >= around[2:]))
    # Of valleys that are about as deep, as under a cycle, the earliest is the likeliest.
    deepest = peaks[np.argmax(depths[peaks])]
    for shift in (deepest, *peaks[depths[peaks] > DEEP * depths[deepest]]):
        start = (gains[best[shift], shift], lags[best[shift]], TYPICAL_RATIO, least + shift)
        path = ParametricPath.build(2, 0, *map(float, start))
        if len(found) < VALLEYS and not any(same_valley(path, other) for other in found):
            found.append(path)
    return found


def same_valley(path: ParametricPath, other: ParametricPath) -> bool:
    """Whether two paths are so alike that refining them would lead to the same minimum."""
    lag = min(path.quick_lag, other.quick_lag)
    return (
        path.direction == other.direction
        and max(path.quick_lag, other.quick_lag) < SAME_LAG * max(lag, 1.0)
        and abs(path.delay - other.delay) < SAME_DELAY + SAME_DELAY_SHARE * lag
    )


def _shifted(signal: Floats, rows: np.ndarray, delays: np.ndarray) -> Floats:
    return signal[np.maximum(rows - np.rint(delays).astype(int)[:, None], 0)]


def _search_delays(
    problem: Problem, outputs: Floats, slopes: list[Floats], rows: np.ndarray
) -> list[float]:
    """Move one input's delay at a time to where the equation error is least."""
    grids = []
    for k in range(len(slopes)):
        least, most = problem.frame.delay_range(k)
        most = max(least, min(most, problem.longest / 4))
        grids.append(np.linspace(least, most, min(31, int(most - least) + 1)))
    copies = [_shifted(slope, rows, grid) for slope, grid in zip(slopes, grids, strict=True)]
    terms = np.vstack([outputs, *copies])
    terms /= np.linalg.norm(terms, axis=1)[:, None] + 1e-200
    gram = terms @ terms.T + 1e-9 * np.eye(len(terms))
    firsts = np.cumsum([3, *map(len, grids)])
    chosen: dict[int, int] = {}
    for k in [*range(len(grids))] * 3:
        held = [1, 2, *(firsts[j] + place for j, place in chosen.items() if j != k)]
        tried = [0, *range(firsts[k], firsts[k + 1])]
        cross = gram[np.ix_(held, tried)]
        left = gram[np.ix_(tried, tried)] - cross.T @ np.linalg.solve(
            gram[np.ix_(held, held)], cross
        )
        chosen[k] = int(np.argmax(left[0, 1:] ** 2 / (left.diagonal()[1:] + 1e-9)))
    return [float(grid[chosen[k]]) for k, grid in enumerate(grids)]


def _solve(instruments: Floats, regressors: Floats, target: Floats) -> Floats:
    instruments = instruments / (np.linalg.norm(instruments, axis=1)[:, None] + 1e-200)
    size = np.linalg.norm(regressors, axis=1)
    scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    return (
        np.linalg.lstsq(instruments @ regressors.T * scale, instruments @ target, 1e-9)[0] * scale
    )


def _as_candidate(problem: Problem, solution: Floats, delays: list[float]) -> Candidate:
    """Read a1, a2 and the gains as paths; an unstable denominator is mirrored to a stable one."""
    lag = float(np.clip(abs(solution[0]), 1.5, problem.longest / 2))
    ratio = float(np.clip(solution[1] / lag**2, 0.02, 0.5))
    paths = (
        ParametricPath.build(2, 0, gain, lag, ratio, delay)
        for gain, delay in zip(solution[2:], delays, strict=True)
    )
    return Candidate(tuple(paths), DRIFT)
