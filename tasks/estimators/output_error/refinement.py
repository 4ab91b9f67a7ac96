"""Refining the paths and the noise model together."""

import numpy as np

from ..solver import minimise
from .problem import Candidate, Evaluation, Problem

# The standard deviation of a gain of which nothing is known, in `Problem.gain_scales`. This keeps a
# path from passing drift off as the start of an enormous response. Chosen on simulated plants.
PLAUSIBLE_GAIN = 6.0


def refine(
    problem: Problem,
    start: Candidate,
    evaluations: int = 25,
    rival: tuple[Evaluation, float] | None = None,
) -> Evaluation:
    """Lower the robust cost of the innovations from `start`.

    With a `rival` and a margin, it gives up once it cannot hope to win by that margin.
    """
    precision = np.zeros(len(start.values))
    for path, place, scale in zip(start.paths, start.places, problem.gain_scales, strict=True):
        if path:
            precision[place.start] = (PLAUSIBLE_GAIN * scale) ** -2
    return minimise(
        lambda values, weights: problem.evaluate(start.with_values(values), weights),
        lambda values: problem.bounds(start.with_values(values)),
        start.values,
        (np.zeros(len(precision)), np.diag(precision)),
        evaluations,
        rival and (lambda scale: rival[0].cost(scale) - rival[1]),
    )
