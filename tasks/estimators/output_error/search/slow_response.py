"""Refitting for the low-frequency response, where the plant is not in the model set.

An estimated noise model is optimal if the paths can match the plant. If they cannot, as with a
nonlinear heater, it absorbs the low-frequency part of the model's error as drift. The fit is then
weighted towards high frequencies: it gets the first part of each response right, and the gain
wrong. This module detects that, refits under fixed noise models with less drift, and chooses among
the fits by their free-run error. See "Where no linear model fits" in one-record.md.

The constants were chosen on simulated plants and on the measured records that the manual reports.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ....data.record import Floats, Indices
from ...noise import SMOOTHING_FACTORS, WHITE
from ..candidate import Candidate
from ..evaluation import evaluate
from ..parametric import ParametricPath
from ..problem import SEVERAL_MOVES, Problem
from ..refinement import Fit, refine
from .candidate_set import CandidateSet
from .structure import other_minima_neighbourhoods

# A refit is tried if a plain output-error fit leaves at most this share of the RMS output error.
MAX_REMAINING_ERROR_SHARE = 0.75
# A path is weak if its signal-to-noise ratio is at most this share of the strongest path's.
WEAK_PATH_SHARE = 0.01
# The number of parts of the record that the jackknife leaves out in turn.
JACKKNIFE_PARTS = 6
# The noise models of the refits: each of the three slowest averages alone, then white noise.
NOISE_MODELS = (*np.eye(len(SMOOTHING_FACTORS))[2:], WHITE)


def refit_for_free_run(
    candidates: CandidateSet, free_run_error: Callable[[Candidate], float]
) -> CandidateSet | None:
    """Return a set with the one refit whose free run is best, or None if no refit is called for.

    `free_run_error` gives the standard deviation of a free run's error, over that of the output.
    """
    problem = candidates.problem
    if not _noise_model_hides_bias(problem, candidates.best.candidate):
        return None

    def expected_error(fit: Fit) -> float:
        return math.hypot(free_run_error(fit.candidate), _optimism(fit) / problem.output_std)

    best_error, chosen = expected_error(candidates.best), None
    for refit in _refits(candidates):
        error = expected_error(refit.best)
        if error < best_error:
            best_error, chosen = error, refit
    if chosen:
        chosen.fits = [_with_robust_covariance(chosen.best, free_run_error(chosen.best.candidate))]
    return chosen


def _noise_model_hides_bias(problem: Problem, candidate: Candidate) -> bool:
    """Whether a fit without a noise model has a clearly smaller output error."""
    if problem.move_count < SEVERAL_MOVES:
        return False
    white = replace(candidate, noise=WHITE, free_weights=())
    before = evaluate(problem, white).scale
    after = refine(problem, white).evaluation.scale
    return after < MAX_REMAINING_ERROR_SHARE * before


def _refits(candidates: CandidateSet) -> Iterator[CandidateSet]:
    """Yield fits under each of the noise models, from rest and with a fitted initial state.

    A trend, an upset or a weak path may have been fitted to the model's error. So the trend and the
    upsets are dropped, and the weak paths are once dropped and once searched for anew.
    """
    best, inputs = candidates.best, range(len(candidates.problem.inputs))
    ratios = [best.evaluation.signal_to_noise(k) for k in inputs]
    weak = [k for k in inputs if ratios[k] <= WEAK_PATH_SHARE * max(ratios)]
    strong_paths = tuple(None if k in weak else best.candidate.paths[k] for k in inputs)
    problem = _with_fixed_delays(candidates.problem, strong_paths)
    weak_scans = [other_minima_neighbourhoods(problem)[k] for k in weak]
    for neighbourhoods, at_rest in product([[], weak_scans] if weak else [[]], (True, False)):
        start = Candidate(strong_paths, WHITE, free_weights=(), at_rest=at_rest)
        for noise in NOISE_MODELS:
            refit = CandidateSet(problem, candidates.shape, [replace(start, noise=noise)])
            start = refit.improve(neighbourhoods).best.candidate
            # A weak path that never settles has only been fitted to a trend.
            weak_paths = (start.paths[k] for k in weak)
            if any(path and not path.settles_in(problem.longest_segment) for path in weak_paths):
                break
            yield refit


def _with_fixed_delays(problem: Problem, paths: tuple[ParametricPath | None, ...]) -> Problem:
    """Return the problem with each delay fixed: at its path's, or else at the stated one or 0.

    Only the high frequencies determine a delay. A free one would align a weak input with the drift.
    """
    frame = problem.frame
    inputs = (
        replace(item, delay_s=frame.delay_s(k, path.delay) if path else item.delay_s or 0.0)
        for k, (item, path) in enumerate(zip(frame.inputs, paths, strict=True))
    )
    return Problem(problem.blocks, replace(frame, inputs=tuple(inputs)), problem.run_in)


def _optimism(fit: Fit) -> float:
    """Return the RMS error that overfitting would add on new data, by two-fold cross-validation."""
    scored, signals = fit.evaluation.scored, fit.evaluation.unfiltered
    centred = (signals - (signals @ scored)[:, None] / scored.sum()) * scored
    added_squares = 0.0
    for rows, step in _leave_out_steps(fit, 2):
        error = centred[-1, rows]
        held_out_error = error - step[: len(centred) - 1] @ centred[:-1, rows]
        added_squares += float(held_out_error @ held_out_error - error @ error)
    return math.sqrt(max(added_squares, 0.0) / scored.sum())


def _with_robust_covariance(fit: Fit, relative_error: float) -> Fit:
    """Return the fit with a covariance that does not rely on its noise model being right.

    The block jackknife's covariance is added. So is a relative variance of each gain, since a
    nonlinear plant's gain varies by about the free run's `relative_error`, taken as 2σ.
    """
    steps = np.array([step for _, step in _leave_out_steps(fit, JACKKNIFE_PARTS)])
    covariance = fit.covariance + np.cov(steps.T, ddof=0) * (JACKKNIFE_PARTS - 1)
    for path, part in zip(fit.candidate.paths, fit.candidate.slices, strict=True):
        if path:
            rows = slice(part.start, part.start + path.zeros + 1)
            gain_variance = (relative_error / 2) ** 2
            covariance[rows, rows] += np.outer(path.numerator, path.numerator) * gain_variance
    return replace(fit, covariance=covariance)


def _leave_out_steps(fit: Fit, parts: int) -> Iterator[tuple[Indices, Floats]]:
    """Yield the blocks of each part of the record, and the change of θ if it is left out.

    That change is one Gauss-Newton step, -(I - K Jᵀ)⁻¹ K e, with K = C J W / σ² on those blocks.
    """
    residuals = fit.evaluation
    influence = fit.covariance @ (residuals.jacobian * (residuals.weights / residuals.scale**2))
    for rows in np.array_split(np.arange(len(residuals.scored)), parts):
        remaining = np.eye(len(influence)) - influence[:, rows] @ residuals.jacobian[:, rows].T
        step = np.linalg.lstsq(remaining, influence[:, rows] @ residuals.innovation[rows])[0]
        yield rows, -step.astype(float)
