"""Finding the global minimum, and choosing each path's order by cross-validation.

A cost here is Huber's loss in units of the innovations' variance, which for normal noise is twice
the negative log-likelihood. A shape is a path's numbers of poles and zeros.
"""

from dataclasses import dataclass

import numpy as np

from ..noise import DRIFT
from .parametric import ParametricPath
from .problem import Candidate, Evaluation, Problem
from .refinement import refine
from .shapes import Shape, collapsed, reshaped, starts_for
from .start import mfm_starts, scan_path
from .validation import Validation, cross_validate

# The shapes, in the order in which they are tried.
SHAPES = ((2, 0), (1, 0), (3, 0), (3, 1), (2, 1), (3, 2))

# The values below were chosen on simulated plants. They are costs, unless said otherwise.
# A path that explains less cannot be told from noise; one below the second shows no shape.
NO_EFFECT, WEAK_EFFECT = 20.0, 100.0
# The penalty on each shape, against two lags. It is far above Akaike's 2 a parameter for a zero,
# since a zero with a slow pole can mimic drift.
SHAPE_PENALTIES: dict[Shape, float] = {(1, 0): 1, (3, 0): 4, (2, 1): 25, (3, 1): 27, (3, 2): 45}
# The further penalty on a zero in each segment, and on a second lag that has shrunk to nothing.
ZERO_PENALTY, COLLAPSED_PENALTY = 6.0, 3.0
# That on a path with a zero whose gain has a standard error above this share of itself.
UNSETTLED_PENALTY, UNSETTLED_ERROR = 50.0, 0.15
# A higher order must also explain this share of the path's effect, so that on data with hardly any
# noise it is not chosen for fitting the error of averaging.
LEAST_IMPROVEMENT = 3e-5
# A lower order is cross-validated unless it fits worse by more than this.
LOWER_ORDER_SLACK = 8.0
# Another local minimum must be lower by this much.
RESTART_MARGIN = 3.0
# Paths share a local minimum if their lags are within this factor, and their delays within this
# many blocks plus this share of the lag.
SAME_LAG, SAME_DELAY, SAME_DELAY_SHARE = 2.5, 1.5, 0.3
# Two lags are nearly equal from this ratio r on; equal ones have 0.25.
EQUAL_LAGS = 0.2
# A zero cancels a pole if the numerator there is below this share of the gain.
CANCELLED = 0.01
# In blocks: averaging hides a third lag, and a zero's time constant, that are shorter than these.
SHORTEST_THIRD_LAG, SHORTEST_LEAD = 0.5, 1.0
# In response times: a record this long has its gains' standard errors doubled.
SHORT_RECORD = 6.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A refined candidate with its cross-validation. `price` is the penalty on its orders."""

    evaluation: Evaluation
    validation: Validation
    price: float

    @classmethod
    def of(cls, problem: Problem, evaluation: Evaluation) -> "Fit":
        """Cross-validate an evaluation."""
        penalty = _order_penalty(problem, evaluation.candidate)
        return cls(evaluation, cross_validate(problem, evaluation), penalty)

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
        error = float(self.validation.deviations[self.candidate.places[k].start])
        return error * (1 + SHORT_RECORD / lengths)

    def advantage_over(self, other: "Fit") -> float:
        """Return how much lower this fit's cross-validated cost is, penalties included."""
        scale = min(self.evaluation.scale, other.evaluation.scale)
        saved = other.validation.cost(scale) - self.validation.cost(scale)
        return saved + other.price - self.price


def search(problem: Problem, shape: Shape | None = None, *, thorough: bool = False) -> Fit:
    """Fit from scratch. `shape` fixes that of every path; `thorough` tries more of them."""
    nothing = Candidate((None,) * len(problem.inputs), DRIFT)
    tried = [refine(problem, start, 0) for start in (nothing, *mfm_starts(problem))]
    scale = min(trial.scale for trial in tried)
    tried.sort(key=lambda trial: trial.cost(scale) + problem.handicap(trial.candidate))
    # Inputs that moved at about the same time can lead each other's paths astray.
    starts = tried[: 2 if thorough and len(problem.inputs) > 1 else 1]
    inputs = list(range(len(problem.inputs)))
    found = [
        _lowest_minimum(problem, refine(problem, start.candidate, 6), inputs[::way])
        for start, way in zip(starts, (1, -1), strict=False)
    ]
    best = min(found, key=lambda trial: trial.cost(scale) + problem.handicap(trial.candidate))
    return _best_shapes(problem, best, shape, thorough)


def _best_shapes(problem: Problem, best: Evaluation, shape: Shape | None, thorough: bool) -> Fit:
    """Leave out the paths that show no effect, and give the others their shapes."""
    candidate, inputs = best.candidate, range(len(problem.inputs))
    for k, path in enumerate(best.candidate.paths):
        if path and best.strength(k) < (1e-6 if shape else NO_EFFECT):
            candidate = candidate.with_path(k, None)
    if candidate is not best.candidate:
        best = refine(problem, candidate, 60)
    if shape:
        for k in inputs:
            best = _given_shape(problem, best, k, shape)
        return Fit.of(problem, best)
    fit = Fit.of(problem, best)
    for k in sorted(inputs, key=best.strength, reverse=True):
        fit = _best_shape(problem, fit, k, thorough)
    return fit


def _given_shape(problem: Problem, best: Evaluation, k: int, shape: Shape) -> Evaluation:
    """Give one path a shape, from the best of several starts."""
    path = best.candidate.paths[k]
    if path is None or path.shape == shape:
        return best
    starts = starts_for(path, shape, problem.longest)
    trials = [refine(problem, best.candidate.with_path(k, start), 30) for start in starts]
    return min(trials, key=lambda trial: trial.cost(trials[0].scale))


def _lowest_minimum(problem: Problem, best: Evaluation, inputs: list[int]) -> Evaluation:
    """Restart each path in turn from a scan of its lag and delay, until none gains by that."""
    settled = 0
    for k in inputs * 3:
        path, other = best.candidate.paths[k], scan_path(problem, best, k)
        settled += 1
        if path is None or not _same_minimum(path, other):
            start = best.candidate.with_path(k, other)
            margin = RESTART_MARGIN - problem.handicap(best.candidate)
            trial = refine(problem, start, 8, (best, margin + problem.handicap(start)))
            margin += problem.handicap(trial.candidate)
            if trial.cost(best.scale) < best.cost(best.scale) - margin:
                best, settled = trial, 1 if trial.strength(k) >= NO_EFFECT else settled
        if settled >= len(inputs):
            break
    return refine(problem, best.candidate)


def _same_minimum(path: ParametricPath, other: ParametricPath) -> bool:
    lag = path.quick_lag
    return (
        path.gain * other.gain > 0
        and 1 / SAME_LAG < lag / other.lag < SAME_LAG
        and abs(path.delay - other.delay) < SAME_DELAY + SAME_DELAY_SHARE * lag
    )


def _best_shape(problem: Problem, fit: Fit, k: int, thorough: bool) -> Fit:
    """Try the other shapes for one path, keeping each that does better on left-out data."""
    first = fit.candidate.paths[k]
    if first is None:
        return fit
    for shape in SHAPES:
        path = fit.candidate.paths[k]
        assert path is not None
        # Two lags that come out alike are the mark of a chain of more.
        chain = path.shape == (2, 0) and path.values[2] > EQUAL_LAGS
        if not thorough and (shape == (3, 2) or (shape == (3, 0) and not chain)):
            continue
        # The cost has no gradient in a second lag that has collapsed, so it starts anew.
        tried = shape == first.shape and not collapsed(first)
        if tried or (shape[1] and fit.evaluation.strength(k) < WEAK_EFFECT):
            continue
        start = fit.candidate.with_path(k, reshaped(path, shape, problem.longest))
        added = sum(shape) - sum(path.shape)
        least = LEAST_IMPROVEMENT * fit.evaluation.strength(k) * (added > 0)
        margin = least - fit.price - _unsettled_penalty(fit, k)
        if thorough and shape == (2, 1):
            trial = _given_shape(problem, fit.evaluation, k, shape)
        else:
            rival = None if thorough else (fit.evaluation, margin + _order_penalty(problem, start))
            trial = refine(problem, start, 30 if thorough else 10, rival)
        scale = fit.evaluation.scale
        margin += _order_penalty(problem, trial.candidate)
        saved = fit.evaluation.cost(scale) - trial.cost(scale) - margin
        slack = 0 if added > 0 else LOWER_ORDER_SLACK
        if saved < -slack or _is_overparametrised(problem, trial, k):
            continue
        # The higher of two orders must win both on the fitted data and on that left out.
        other = Fit.of(problem, trial)
        unsettled = _unsettled_penalty(other, k)
        validated = other.advantage_over(fit) > least + unsettled - _unsettled_penalty(fit, k)
        if validated or (added < 0 < saved and not unsettled):
            fit = other
    return fit


def _is_overparametrised(problem: Problem, trial: Evaluation, k: int) -> bool:
    """Whether a path has a zero that cancels a pole, or a part too quick for the blocks."""
    path, averaged = trial.candidate.paths[k], problem.frame.block > 1
    assert path is not None
    if not path.zeros:
        return averaged and path.order == 3 and bool(path.values[3] < np.log(SHORTEST_THIRD_LAG))
    poles = np.roots(path.denominator[::-1])
    cancels = np.abs(np.polyval(path.numerator[::-1], poles)).min() < CANCELLED * abs(path.gain)
    return bool(cancels or (averaged and abs(path.values[1]) < SHORTEST_LEAD * abs(path.gain)))


def _unsettled_penalty(fit: Fit, k: int) -> float:
    """Penalise a slow pole whose gain is poorly determined, as when the record ends too soon."""
    path = fit.candidate.paths[k]
    if path and path.zeros and fit.gain_error(k) > UNSETTLED_ERROR * abs(path.gain):
        return UNSETTLED_PENALTY
    return 0.0


def _order_penalty(problem: Problem, candidate: Candidate) -> float:
    """Return the penalty on a candidate's orders, and on gains of an unexpected sign.

    It grows with the number of segments, since cross-validation does not cover their initial
    states. That of a slow pole, which comes with a zero, can mimic a segment's drift.
    """
    penalty, segments = problem.handicap(candidate), len(problem.borders) - 1
    for path in filter(None, candidate.paths):
        penalty += SHAPE_PENALTIES.get(path.shape, 0.0) + COLLAPSED_PENALTY * collapsed(path)
        penalty += (2 ** (path.order - 1) + ZERO_PENALTY * bool(path.zeros)) * segments
    return penalty
