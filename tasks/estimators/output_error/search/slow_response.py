"""Getting the slow response right where no linear model of few lags can match the plant.

A fitted noise model is best where the paths can match the plant. Where they cannot, as with a
curved heater, it takes the slow part of the misfit for drift. The fit then gets the first moments
after each move right, and the gain wrong.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ...noise import RATES, WHITE
from ..candidate import Candidate
from ..evaluation import evaluate
from ..parametric import ParametricPath
from ..problem import Problem
from ..refinement import Fit, refine
from .rivals import Rivals
from .structure import valley_moves

# These were chosen on simulated plants and on the measured records that the manual reports.
# The noise model has hidden a misfit if plain least squares takes this share of the output's swing
# out of the output error, and leaves at most the second share of that error.
NOTABLE_ERROR, CLEARLY_LESS = 0.04, 0.75
# Only a misfit that comes again with several moves can be told from drift.
FEWEST_MOVES = 3
# Each further step away from the fitted noise model must leave at most this share of the error.
STILL_LESS = 0.97
# A path is weak if it has at most this share of the strongest one's strength.
WEAK_SHARE = 0.01
# The stretches of the record that are left out in turn.
STRETCHES = 6
# White noise on ever slower drifts, and on none.
NOISES = (*np.eye(len(RATES))[2:], WHITE)


def with_slow_response(
    rivals: Rivals, free_run_error: Callable[[Candidate], float]
) -> Rivals | None:
    """Return the refit with the best free run, if the best fit's noise model hid a misfit.

    `free_run_error` is as a share of the output's swing.
    """
    problem, first = rivals.problem, rivals.best
    if not _hides_misfit(problem, first.candidate):
        return None
    least, found = math.hypot(free_run_error(first.candidate), _jackknife(problem, first)[1]), None
    for refit in _refits(rivals):
        fit, optimism = _jackknife(refit.problem, refit.best)
        if (error := math.hypot(free_run_error(fit.candidate), optimism)) < STILL_LESS * least:
            refit.fits = [_with_misfit(fit, error)]
            least, found = error, refit
    return found


def _hides_misfit(problem: Problem, candidate: Candidate) -> bool:
    if problem.move_count < FEWEST_MOVES:
        return False
    plain = replace(candidate, noise=WHITE, free_weights=())
    error, left = evaluate(problem, plain).scale, refine(problem, plain).evaluation.scale
    removed = error**2 - left**2
    return left < CLEARLY_LESS * error and removed > (NOTABLE_ERROR * problem.swing) ** 2


def _refits(rivals: Rivals) -> Iterator[Rivals]:
    """Yield fits that allow ever less drift.

    A trend, an upset or a weak path may have stood in for the misfit. So the first two are left
    out, and the weak paths are left out or searched anew.
    """
    best, inputs = rivals.best, range(len(rivals.problem.inputs))
    strengths = [best.evaluation.strength(k) for k in inputs]
    weak = [k for k in inputs if strengths[k] <= WEAK_SHARE * max(strengths)]
    strong = tuple(None if k in weak else best.candidate.paths[k] for k in inputs)
    problem = _with_delays_of(rivals.problem, strong)
    scans = [valley_moves(problem)[k] for k in weak]
    for moves, at_rest in product([[], scans] if weak else [[]], (True, False)):
        start = Candidate(strong, WHITE, (), at_rest)
        for noise in NOISES:
            refit = Rivals(problem, rivals.shape, [replace(start, noise=noise)]).climb(moves)
            start = refit.best.candidate
            # A weak path that never settles has only been fitted to a trend.
            if any((path := start.paths[k]) and path.lag > problem.longest / 4 for k in weak):
                break
            yield refit


def _with_delays_of(problem: Problem, paths: tuple[ParametricPath | None, ...]) -> Problem:
    """Return the problem with these delays stated, and none for the other inputs.

    Only the quick response shows a delay. Left free, a weak input's would line it up with drift.
    """
    frame = problem.frame
    inputs = (
        replace(item, delay_s=frame.delay_s(k, path.delay) if path else item.delay_s or 0.0)
        for k, (item, path) in enumerate(zip(frame.inputs, paths, strict=True))
    )
    return Problem(problem.blocks, replace(frame, inputs=tuple(inputs)), problem.reach)


def _with_misfit(fit: Fit, error: float) -> Fit:
    """Widen each gain's interval by the free run's error, as the true gain varies that much."""
    covariance = fit.covariance.copy()
    for path, place in zip(fit.candidate.paths, fit.candidate.places, strict=True):
        if path:
            own = slice(place.start, place.start + path.zeros + 1)
            covariance[own, own] += np.outer(path.numerator, path.numerator) * (error / 2) ** 2
    return replace(fit, covariance=covariance)


def _jackknife(problem: Problem, fit: Fit) -> tuple[Fit, float]:
    """Leave out each stretch of the record in turn, by one Gauss-Newton step from the fit.

    Returns the fit with the covariance that this shows, which holds though the noise model is
    wrong, and the error that new data would add to the free run's, as a share of the swing.
    """
    found, covariance = fit.evaluation, fit.covariance
    weighted, plain = found.jacobian * (found.weights / found.scale**2), found.plain * found.scored
    plain = plain - plain.sum(axis=1, keepdims=True) / found.scored.sum() * found.scored
    shifts, added = [], 0.0
    for rows in np.array_split(np.arange(len(found.scored)), STRETCHES):
        others = (
            np.eye(len(covariance)) - covariance @ weighted[:, rows] @ found.jacobian[:, rows].T
        )
        shift = -np.linalg.lstsq(others, covariance @ weighted[:, rows] @ found.innovation[rows])[0]
        error = plain[-1, rows]
        left_out = error - shift[: len(plain) - 1] @ plain[:-1, rows]
        added += float(left_out @ left_out - error @ error)
        shifts.append(shift)
    covariance = covariance + np.cov(np.transpose(shifts), ddof=0) * (STRETCHES - 1)
    optimism = math.sqrt(max(added, 0.0) / found.scored.sum()) / problem.swing
    return replace(fit, covariance=covariance), optimism
