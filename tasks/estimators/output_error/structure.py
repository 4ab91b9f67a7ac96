"""Choosing each path's order from the data, on errors that were left out of the fit."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from ..noise import DRIFT
from .parametric import ParametricPath
from .problem import Candidate, Evaluation, Problem
from .refinement import Prior, refine
from .shapes import Shape, collapsed, reshaped, starts_for
from .start import mfm_starts, relocate
from .validation import Validation, cross_validate

# Below this strength a path cannot be told from noise, given the search over lags and delays.
NO_EFFECT = 20.0
# Below this a path shows, but its shape does not.
WEAK_EFFECT = 100.0
# How much left-out cost each shape must save to be worth its parameters.
PRICES: dict[Shape, float] = {(1, 0): 1, (3, 0): 4, (2, 1): 25, (3, 1): 27, (3, 2): 45}
# A richer shape must also explain this share of the paths' effect, so that on data with hardly any
# noise it is not chosen for mending what block means blur.
MATERIAL = 3e-5
UNSETTLED_PRICE = 50.0
SHAPES = ((2, 0), (1, 0), (3, 0), (3, 1), (2, 1), (3, 2))


@dataclass(frozen=True, eq=False)
class Fit:
    """A refined candidate with its cross-validation."""

    evaluation: Evaluation
    validation: Validation
    price: float

    @classmethod
    def of(cls, problem: Problem, evaluation: Evaluation) -> "Fit":
        """Cross-validate an evaluation."""
        return cls(
            evaluation, cross_validate(problem, evaluation), _price(problem, evaluation.candidate)
        )

    @property
    def candidate(self) -> Candidate:
        """The fitted parameters."""
        return self.evaluation.candidate

    def gain_error(self, k: int) -> float:
        """Return the standard error of input k's gain."""
        path = self.candidate.paths[k]
        # How much drift there is over the length of a response is itself an estimate, and one that
        # a record of only a few such lengths makes too low.
        lengths = float(self.evaluation.scored.sum()) / (path.quick_lag + path.delay if path else 1)
        return float(self.validation.deviations[self.candidate.places[k].start]) * (1 + 6 / lengths)

    def advantage_over(self, other: "Fit") -> float:
        """Return how much lower this fit's left-out cost is, with the shapes' prices counted."""
        scale = min(self.evaluation.scale, other.evaluation.scale)
        saved = other.validation.cost(scale) - self.validation.cost(scale)
        return saved + other.price - self.price


def search(problem: Problem, shape: Shape | None = None, *, thorough: bool = False) -> Fit:
    """Fit from scratch. `shape` fixes that of every path; `thorough` tries more of them."""
    nothing = Candidate((None,) * len(problem.inputs), DRIFT)
    tried = [refine(problem, start, 0) for start in (nothing, *mfm_starts(problem))]
    scale = min(trial.scale for trial in tried)
    tried.sort(key=lambda trial: trial.cost(scale) + problem.handicap(trial.candidate))
    starts = [tried[0].candidate]
    if thorough and len(problem.inputs) > 1:
        # Inputs that moved at about the same time can lead each other's paths astray.
        starts += [trial.candidate for trial in tried[1:2]]
    everything = list(range(len(problem.inputs)))
    found = [
        _best_valleys(problem, refine(problem, start, 6), everything[::way], ())
        for start, way in zip(starts, cycle((1, -1)), strict=False)
    ]
    best = min(found, key=lambda trial: trial.cost(scale) + problem.handicap(trial.candidate))
    return _best_shapes(problem, best, everything, shape, (), thorough)


def revise(problem: Problem, best: Evaluation, shape: Shape | None, prior: Prior = ()) -> Fit:
    """Look for a better valley and a better shape for each path that does not lean on `prior`."""
    free = [k for k in range(len(problem.inputs)) if not (prior and prior[k])]
    best = _best_valleys(problem, best, free, prior)
    return _best_shapes(problem, best, free, shape, prior, thorough=False)


def _best_shapes(
    problem: Problem,
    best: Evaluation,
    free: list[int],
    shape: Shape | None,
    prior: Prior,
    thorough: bool,
) -> Fit:
    """Leave out the paths that show no effect, and give the others their shapes."""
    candidate = best.candidate
    for k in free:
        path = candidate.paths[k]
        if path and best.strength(k) < (1e-6 if shape else NO_EFFECT):
            candidate = candidate.with_path(k, None)
    if candidate is not best.candidate:
        best = refine(problem, candidate, 60, prior)
    if shape:
        for k in free:
            best = _given_shape(problem, best, k, shape, prior)
        return Fit.of(problem, best)
    fit = Fit.of(problem, best)
    for k in sorted(free, key=best.strength, reverse=True):
        fit = _best_shape(problem, fit, k, prior, thorough)
    return fit


def _given_shape(
    problem: Problem, best: Evaluation, k: int, shape: Shape, prior: Prior
) -> Evaluation:
    """Give one path a shape, from the best of several starts."""
    path = best.candidate.paths[k]
    if path is None or path.shape == shape:
        return best
    starts = starts_for(path, shape, problem.longest)
    trials = [refine(problem, best.candidate.with_path(k, start), 30, prior) for start in starts]
    return min(trials, key=lambda trial: trial.cost(trials[0].scale))


def _best_valleys(problem: Problem, best: Evaluation, free: list[int], prior: Prior) -> Evaluation:
    """Move path after path to where a coarse search puts it, until none gains by that."""
    settled = 0
    for k in free * 3:
        path, other = best.candidate.paths[k], relocate(problem, best, k)
        settled += 1
        if path is None or not _same_valley(path, other):
            start = best.candidate.with_path(k, other)
            margin = 3 + problem.handicap(start) - problem.handicap(best.candidate)
            trial = refine(problem, start, 8, prior, (best, margin))
            margin = 3 + problem.handicap(trial.candidate) - problem.handicap(best.candidate)
            if trial.cost(best.scale) < best.cost(best.scale) - margin:
                best, settled = trial, 1 if trial.strength(k) >= NO_EFFECT else settled
        if settled >= len(free):
            break
    return refine(problem, best.candidate, prior=prior)


def _same_valley(path: ParametricPath, other: ParametricPath) -> bool:
    lag = path.quick_lag
    return (
        path.gain * other.gain > 0
        and 0.4 < lag / other.lag < 2.5
        and abs(path.delay - other.delay) < 1.5 + 0.3 * lag
    )


def _best_shape(problem: Problem, fit: Fit, k: int, prior: Prior, thorough: bool) -> Fit:
    """Try the other shapes for one path, keeping each that does better on left-out data."""
    first = fit.candidate.paths[k]
    if first is None:
        return fit
    for shape in SHAPES:
        path = fit.candidate.paths[k]
        assert path is not None
        # Two lags that come out alike are the mark of a chain of more.
        chain = path.shape == (2, 0) and path.values[2] > 0.2
        if not thorough and (shape == (3, 2) or (shape == (3, 0) and not chain)):
            continue
        # A second lag that has collapsed has no slope by which to grow again, so it starts anew.
        tried = shape == first.shape and not collapsed(first)
        if tried or (shape[1] and fit.evaluation.strength(k) < WEAK_EFFECT):
            continue
        start = fit.candidate.with_path(k, reshaped(path, shape, problem.longest))
        richer = sum(shape) - sum(path.shape)
        material = MATERIAL * fit.evaluation.strength(k) * (richer > 0)
        margin = material - fit.price - _doubt(fit, k)
        if thorough and shape == (2, 1):
            trial = _given_shape(problem, fit.evaluation, k, shape, prior)
        else:
            rival = None if thorough else (fit.evaluation, margin + _price(problem, start))
            trial = refine(problem, start, 30 if thorough else 10, prior, rival)
        scale = fit.evaluation.scale
        margin += _price(problem, trial.candidate)
        saved = fit.evaluation.cost(scale) - trial.cost(scale) - margin
        if saved < (0 if richer > 0 else -8) or _is_trifling(problem, trial, k):
            continue
        # The richer of two shapes must win both on the fitted data and on that left out.
        other = Fit.of(problem, trial)
        validated = other.advantage_over(fit) > material + _doubt(other, k) - _doubt(fit, k)
        if validated or (richer < 0 < saved and not _doubt(other, k)):
            fit = other
    return fit


def _is_trifling(problem: Problem, trial: Evaluation, k: int) -> bool:
    """Whether a path has a zero that cancels a lag, or a part that only mends what blocks blur."""
    path, blurred = trial.candidate.paths[k], problem.frame.block > 1
    assert path is not None
    if not path.zeros:
        return blurred and path.order == 3 and bool(path.values[3] < np.log(0.5))
    poles = np.roots(path.denominator[::-1])
    cancels = np.abs(np.polyval(path.numerator[::-1], poles)).min() < 0.01 * abs(path.gain)
    return bool(cancels or (blurred and abs(path.values[1]) < abs(path.gain)))


def _doubt(fit: Fit, k: int) -> float:
    """A slow tail that the record is too short to see out may take any gain, and must earn more."""
    path = fit.candidate.paths[k]
    return (
        UNSETTLED_PRICE if path and path.zeros and fit.gain_error(k) > 0.15 * abs(path.gain) else 0
    )


def _price(problem: Problem, candidate: Candidate) -> float:
    """Return what the shapes must earn.

    Each state is free in each segment, and is not left out. That of a slow tail, which comes with
    a zero, can stand in for the segment's drift.
    """
    shapes, segments = 0.0, len(problem.borders) - 1
    for path in filter(None, candidate.paths):
        shapes += (
            PRICES.get(path.shape, 0.0) + (2 ** (path.order - 1) + 6 * bool(path.zeros)) * segments
        )
        shapes += 3 * collapsed(path)
    return shapes + problem.handicap(candidate)
