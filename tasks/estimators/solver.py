"""The estimators' one solver: Levenberg-Marquardt on Huber's loss, with bounds and a prior.

SciPy's `least_squares` takes longer over a step than a fit takes to evaluate one, and cannot
estimate the noise's scale as it goes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..compiled import compiled
from ..data.record import Floats

# In standard deviations. Normal noise passes it in 0.3 % of rows, so hardly any precision is lost.
HUBER_LIMIT = 3.0
# A fall of 1 in the cost is one standard error's worth, so a fraction of that is not worth a step.
CONVERGED = 0.3
# The standard deviation of normal noise, divided by its median absolute value.
MEDIAN_TO_DEVIATION = 1.4826


@dataclass(frozen=True, eq=False)
class Residuals:
    """A model's innovations under the parameters `values`.

    `jacobian` has a row per parameter: how the innovation falls with it. `scored` is each row's
    weight, and 0 for one that does not count.
    """

    values: Floats
    innovation: Floats
    jacobian: Floats
    scored: Floats

    @cached_property
    def scale(self) -> float:
        """The innovations' standard deviation, little moved by outliers."""
        sizes = np.abs(self.innovation[self.scored > 0])
        mean = float(sizes.sum()) / len(sizes)
        return max(MEDIAN_TO_DEVIATION * middle(sizes), 0.9 * mean, 1e-60)

    @cached_property
    def weights(self) -> Floats:
        """Huber's weights, which let an outlier pull no harder than a three-sigma error."""
        return self.scored / np.maximum(1.0, np.abs(self.innovation) / (HUBER_LIMIT * self.scale))

    @cached_property
    def normal_equations(self) -> tuple[Floats, Floats]:
        """The information matrix and the score, for noise of this scale."""
        weighted = self.jacobian * (self.weights / self.scale**2)
        return weighted @ self.jacobian.T, weighted @ self.innovation

    def cost(self, scale: float) -> float:
        """Return Huber's loss in units of `scale` squared: near one per row for a good fit."""
        return huber_loss(self.innovation / scale, self.scored)


Fitted = TypeVar("Fitted", bound=Residuals)
# Each parameter's lower and upper limit, and its longest sensible step.
Bounds = tuple[Floats, Floats, Floats]


def minimise(
    evaluate: Callable[[Floats, Floats | None], Fitted],
    bounds: Callable[[Floats], Bounds],
    start: Floats,
    prior: tuple[Floats, Floats],
    evaluations: int,
    to_beat: Callable[[float], float] | None = None,
) -> Fitted:
    """Lower the robust cost from `start`, in at most so many further evaluations.

    `evaluate` takes the parameters and the last rows' weights. `prior` is a normal distribution's
    mean and inverse covariance. `to_beat` gives a rival's cost at a scale; the search ends once
    it cannot hope to get below that.
    """

    def admitted(values: Floats) -> Floats:
        lower, upper, _ = bounds(values)
        return np.minimum(np.maximum(values, lower), upper)

    def penalty(values: Floats) -> float:
        return float((values - mean) @ precision @ (values - mean))

    mean, precision = prior
    current, damping, first = evaluate(admitted(start), None), 1e-4, True
    while evaluations > 0:
        values, scale = current.values, current.scale
        information, score = current.normal_equations
        curvature, slope = information + precision, score - precision @ (values - mean)
        misfit = current.cost(scale)
        lower, upper, reach = bounds(values)
        room = np.maximum(lower - values, -reach), np.minimum(upper - values, reach)
        while evaluations > 0:
            step, work = np.empty(len(values)), np.empty((len(values) + 1, len(values) + 1))
            _bounded_step(curvature, slope, damping, *room, work, step)
            promised = step @ (2 * slope - curvature @ step)
            if 0 <= promised < CONVERGED or not math.isfinite(promised):
                return current
            if to_beat and not first and misfit - 4 * promised > to_beat(scale):
                return current
            trial = evaluate(admitted(values + step), current.weights)
            evaluations -= 1
            fall = misfit + penalty(values) - trial.cost(scale) - penalty(trial.values)
            if fall > 0:
                current, first = trial, False
                if fall < CONVERGED and promised < 10 * CONVERGED:
                    return current
                damping *= 0.1 if fall > promised / 2 else 2.0
                break
            damping = max(10 * damping, 1e-3)
    return current


def huber_loss(errors: Floats, weights: Floats | float = 1.0) -> float:
    """Return the sum of squares, with errors beyond the limit counted linearly."""
    clipped = np.minimum(np.maximum(errors, -HUBER_LIMIT), HUBER_LIMIT)
    return float((weights * clipped) @ (2 * errors - clipped))


def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve linear equations. NumPy's own type for the result is too wide."""
    return np.linalg.solve(matrix, right).astype(np.float64, copy=False)


def middle(values: Floats) -> float:
    """Return the middle one of some values, or 0 of none: a median at a fifth of the cost."""
    half = len(values) // 2
    return float(np.partition(values, half)[half]) if len(values) else 0.0


@compiled
def _bounded_step(
    curvature: Floats,
    slope: Floats,
    damping: float,
    least: Floats,
    most: Floats,
    work: Floats,
    step: Floats,
) -> None:
    """Solve the damped normal equations, pinning in turn the parameter that oversteps most."""
    count = len(slope)
    pinned = work[count]
    for i in range(count):
        step[i], pinned[i] = 0.0, not (curvature[i, i] > 1e-60 and most[i] > least[i])
    for _ in range(count + 1):
        for i in range(count):
            for j in range(count):
                work[i, j] = 0.0 if pinned[i] else curvature[i, j]
            work[i, i] = 1.0 if pinned[i] else work[i, i] * (1 + damping + 1e-10)
            work[i, count] = step[i] if pinned[i] else slope[i]
        for i in range(count):
            for other in range(count):
                factor = work[other, i] / work[i, i] if other != i else 0.0
                for j in range(i, count + 1):
                    work[other, j] -= factor * work[i, j]
        worst, share, edge = -1, 1.0, 0.0
        for i in range(count):
            if not pinned[i]:
                step[i] = work[i, count] / work[i, i]
                limit = most[i] if step[i] > 0 else least[i]
                if step[i] and limit / step[i] < share:
                    worst, share, edge = i, limit / step[i], limit
        if worst < 0:
            return
        step[worst], pinned[worst] = edge, 1.0
