"""Refining a candidate, and weighing how probable it is."""

import math
from dataclasses import dataclass

import numpy as np

from ...data.record import Floats
from ..solver import minimise
from .candidate import Candidate
from .evaluation import Evaluation, evaluate
from .priors import bounds, nuisance_penalty, parameter_prior, structure_penalty
from .problem import Problem

# The most evaluations in one refinement.
PATIENCE = 25


@dataclass(frozen=True, eq=False)
class Fit:
    """A refined candidate, with Laplace's approximation of its posterior.

    `score` is -2 ln of its posterior probability, but for a constant. It is the `deviance`, which
    measures the misfit, plus the priors' penalties, plus the Occam factor: how far the data had to
    narrow each parameter down. So a richer structure wins only by explaining enough more.
    """

    evaluation: Evaluation
    covariance: Floats
    deviance: float
    score: float

    @classmethod
    def of(cls, problem: Problem, evaluation: Evaluation) -> "Fit":
        """Weigh an evaluation."""
        candidate, scale = evaluation.candidate, evaluation.scale
        _, precisions, penalty = parameter_prior(problem, evaluation)
        lower, upper, _ = bounds(problem, candidate)
        spreads = np.outer(*[precisions**-0.5 * (upper > lower)] * 2)
        narrowing, axes = np.linalg.eigh(evaluation.normal_equations[0] * spreads)
        narrowing = 1 + np.maximum(narrowing, 0)
        deviance = evaluation.cost(scale) + 2 * float(evaluation.scored.sum()) * math.log(scale)
        score = deviance + penalty + structure_penalty(problem, candidate)
        score += float(np.log(narrowing).sum()) + nuisance_penalty(problem, evaluation)
        return cls(evaluation, axes / narrowing @ axes.T * spreads, deviance, score)

    def covariance_of(self, k: int) -> Floats:
        """Return the covariance of path k's `values`."""
        path, first = self.candidate.paths[k], self.candidate.places[k].start
        own = slice(first, first + (len(path.values) if path else 0))
        return self.covariance[own, own]

    @property
    def candidate(self) -> Candidate:
        """The fitted parameters."""
        return self.evaluation.candidate


def refine(problem: Problem, start: Candidate, to_beat: float = math.inf) -> Fit:
    """Find the most probable values near `start`, giving up if they cannot score `to_beat`."""
    first = evaluate(problem, start.with_values(np.clip(start.values, *bounds(problem, start)[:2])))
    centres, precisions, _ = parameter_prior(problem, first)
    count = float(first.scored.sum())
    room = to_beat - structure_penalty(problem, start)

    def cost_to_beat(scale: float) -> float:
        return count * math.exp(min(room / count - 1 - 2 * math.log(scale), 1.0))

    def evaluated(values: Floats, weights: Floats | None) -> Evaluation:
        return first if weights is None else evaluate(problem, start.with_values(values), weights)

    found = minimise(
        evaluated,
        lambda values: bounds(problem, start.with_values(values)),
        first.values,
        (centres, np.diag(precisions)),
        PATIENCE,
        cost_to_beat if room < math.inf else None,
    )
    return Fit.of(problem, found)
