"""Starting points for the refinement: modulating functions, and a coarse search of one path."""

from collections.abc import Iterator

import numpy as np

from ...data.record import Floats
from ...mfm.modulating import Kernel, modulate
from ..delays import orthonormal, scan_delays
from ..noise import DRIFT, whiten
from .parametric import ParametricPath
from .problem import SIGN_PENALTY, Candidate, Evaluation, Problem
from .sensitivities import response

# These were chosen on simulated plants. They set only where the refinement starts.
# In blocks: the supports of the modulating functions.
KERNEL_WIDTHS = (8, 24, 72)
# The ratio r of the scanned paths: two lags of about 6 to 1.
TYPICAL_RATIO = 0.12
# The share of its energy that a scanned path is taken to keep beside the other paths.
LEAST_OWN_SHARE = 1e-3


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
        simulated = sum(_output(problem, k, path) for k, path in enumerate(plain.paths) if path)
        instruments = np.vstack([-modulate(simulated, kernel, 3, 1.0)[2:, rows], *shifted])
        yield _as_candidate(problem, _solve(instruments, regressors, outputs[0, rows]), delays)


def scan_path(problem: Problem, fit: Evaluation, k: int) -> ParametricPath:
    """Return the best second-order path for input k over a grid of lags and all whole delays.

    The other paths may adjust, to first order. This frees a path from a local minimum.
    """
    root = np.sqrt(fit.weights)
    place = fit.candidate.places[k]
    others = np.delete(fit.jacobian[: fit.candidate.places[-1].stop], place, axis=0)
    basis = orthonormal(others * root)
    target = (fit.innovation + fit.effect(k)) * root
    target -= basis @ target @ basis
    least, most = problem.frame.delay_range(k)
    shifts = min(int(most - least), problem.longest // 4) + 1
    lags = np.geomspace(0.5, max(problem.longest / 4, 8), 8)
    bank = [ParametricPath.build(2, 0, 1.0, lag, TYPICAL_RATIO, least) for lag in lags]
    responses = np.array([_output(problem, k, path) for path in bank])
    white = whiten(responses, fit.candidate.noise, np.ones(len(target)), problem.borders)
    gains, explained = scan_delays(
        white[:, None], target, basis, fit.weights, shifts, LEAST_OWN_SHARE
    )
    gains, fall = gains[..., 0], explained / fit.scale**2
    fall -= SIGN_PENALTY * (gains * problem.expected_sign(k) < 0)
    too_soon = least + np.arange(shifts) < problem.delay_range(k, problem.echoes[k])[0]
    fall[too_soon & (gains * problem.echoes[k] > 0)] = -np.inf
    best, shift = np.unravel_index(np.argmax(fall), gains.shape)
    return ParametricPath.build(
        2, 0, gains[best, shift], lags[best], TYPICAL_RATIO, least + float(shift)
    )


def _output(problem: Problem, k: int, path: ParametricPath) -> Floats:
    return response(path, problem.frame.hold(k), problem.inputs[k], problem.borders)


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
