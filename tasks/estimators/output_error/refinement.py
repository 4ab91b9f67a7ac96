"""Refining the paths and the noise model together."""

import numpy as np

from ...data.record import Floats
from ..solver import minimise
from .checks.change import GAIN_SPREAD, TIME_SPREAD
from .parametric import ParametricPath
from .problem import Candidate, Evaluation, Problem

# What an earlier job's model says of each path, where it says anything.
Prior = tuple[ParametricPath | None, ...]

# The standard deviation of a gain of which nothing is known, in `Problem.gain_scales`. This keeps a
# path from passing drift off as the start of an enormous response. Chosen on simulated plants.
PLAUSIBLE_GAIN = 6.0


def refine(
    problem: Problem,
    start: Candidate,
    evaluations: int = 25,
    prior: Prior = (),
    rival: tuple[Evaluation, float] | None = None,
) -> Evaluation:
    """Lower the robust cost of the innovations from `start`.

    A `prior` pulls weakly on the paths of its own shape, and so decides only that on which the data
    is silent. With a `rival` and a margin, it gives up once it cannot hope to win by that margin.
    """
    mean, precision = _normal_prior(problem, start, prior)
    return minimise(
        lambda values, weights: problem.evaluate(start.with_values(values), weights),
        lambda values: problem.bounds(start.with_values(values)),
        start.values,
        (mean, np.diag(precision)),
        evaluations,
        rival and (lambda scale: rival[0].cost(scale) - rival[1]),
    )


def _normal_prior(problem: Problem, candidate: Candidate, prior: Prior) -> tuple[Floats, Floats]:
    """Return each parameter's prior mean and 1 / variance."""
    mean, precision = candidate.values.copy(), np.zeros(len(candidate.values))
    for k, (path, place) in enumerate(zip(candidate.paths, candidate.places, strict=True)):
        earlier = prior[k] if prior else None
        if path and earlier and path.shape == earlier.shape:
            size = abs(earlier.gain) + 1e-60
            spreads = [GAIN_SPREAD * size * earlier.lag**power for power in range(path.zeros + 1)]
            spreads += [0.05 if number % 2 else TIME_SPREAD for number in range(path.order)]
            mean[place] = earlier.values
            precision[place] = np.array([*spreads, 0.5 + TIME_SPREAD * earlier.delay]) ** -2.0
            # An actuator that only answered an upset would be taken to have caused it.
            precision[place] *= 1e4 if problem.fed_back[k] else 1.0
        elif path:
            mean[place.start] = 0.0
            precision[place.start] = (PLAUSIBLE_GAIN * problem.gain_scales[k]) ** -2
    return mean, precision
