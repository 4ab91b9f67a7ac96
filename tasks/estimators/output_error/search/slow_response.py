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

from ....data.record import Floats, Indices
from ...noise import RATES, WHITE
from ..candidate import Candidate
from ..evaluation import evaluate
from ..parametric import ParametricPath
from ..problem import SEVERAL_MOVES, Problem
from ..refinement import Fit, refine
from .rivals import Rivals
from .structure import valley_moves

# These were chosen on simulated plants and on the measured records that the manual reports.
# The noise model has hidden a misfit if plain least squares takes this share of the output's swing
# out of the output error, and leaves at most the second share of that error.
NOTABLE_ERROR, CLEARLY_LESS = 0.04, 0.75
# Each further step away from the fitted noise model must leave at most this share of the error.
STILL_LESS = 0.97
# A path is weak if it has at most this share of the strongest one's strength.
WEAK_SHARE = 0.01
# The stretches of the record that the jackknife leaves out in turn.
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

    def expected_error(fit: Fit) -> float:
        return math.hypot(free_run_error(fit.candidate), _optimism(fit) / problem.swing)

    least, found = expected_error(first), None
    for refit in _refits(rivals):
        if (error := expected_error(refit.best)) < STILL_LESS * least:
            least, found = error, refit
    if found:
        found.fits = [_widened(found.best, free_run_error(found.best.candidate))]
    return found


def _hides_misfit(problem: Problem, candidate: Candidate) -> bool:
    if problem.move_count < SEVERAL_MOVES:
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
            if any((path := start.paths[k]) and not path.settles_in(problem.longest) for k in weak):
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


def _optimism(fit: Fit) -> float:
    """Return the error that new data would add to the free run's, by fitting each half alone."""
    scored, added = fit.evaluation.scored, 0.0
    plain = fit.evaluation.plain
    plain = (plain - (plain @ scored)[:, None] / scored.sum()) * scored
    for rows, shift in _left_out(fit, 2):
        error = plain[-1, rows]
        moved = error - shift[: len(plain) - 1] @ plain[:-1, rows]
        added += float(moved @ moved - error @ error)
    return math.sqrt(max(added, 0.0) / scored.sum())


def _widened(fit: Fit, error: float) -> Fit:
    """Return a fit with a covariance that holds though its noise model is wrong.

    That is the jackknife's. The plant's gain also varies by about the free run's relative `error`.
    """
    shifts = np.array([shift for _, shift in _left_out(fit, STRETCHES)])
    covariance = fit.covariance + np.cov(shifts.T, ddof=0) * (STRETCHES - 1)
    for path, place in zip(fit.candidate.paths, fit.candidate.places, strict=True):
        if path:
            own = slice(place.start, place.start + path.zeros + 1)
            covariance[own, own] += np.outer(path.numerator, path.numerator) * (error / 2) ** 2
    return replace(fit, covariance=covariance)


def _left_out(fit: Fit, count: int) -> Iterator[tuple[Indices, Floats]]:
    """Yield each of so many stretches, and the Gauss-Newton step caused by leaving it out."""
    found = fit.evaluation
    gains = fit.covariance @ (found.jacobian * (found.weights / found.scale**2))
    for rows in np.array_split(np.arange(len(found.scored)), count):
        others = np.eye(len(gains)) - gains[:, rows] @ found.jacobian[:, rows].T
        yield (
            rows,
            -np.linalg.lstsq(others, gains[:, rows] @ found.innovation[rows])[0].astype(float),
        )
