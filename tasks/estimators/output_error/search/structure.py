"""The two local searches over model structures: a quick one, and a thorough one that follows it.

Each takes the best fit so far, changes one feature of it (`neighbours.py`), and refits, until no
change lowers the score. The order of the changes affects which local optimum is reached.

The *score* is a fit's cost, S of (14) in docs/explanation/one-record.md: twice the negative log
posterior probability. An *upset* is a step in a load that no input measures. The starting points
come from the modulating-functions method (MFM).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ....data.record import Floats
from ...noise import DRIFT
from ..candidate import ALL_NOISE_WEIGHTS, Candidate
from ..evaluation import evaluate
from ..problem import Problem
from ..refinement import Fit, refine
from . import neighbours
from .candidate_set import MIN_IMPROVEMENT, CandidateSet, Neighbourhood
from .shapes import Shape
from .start import mfm_starts

# The noise weights with the least drift: the implied fifth weight, of the slowest average, is 1.
SLOWEST_DRIFT = np.zeros(4)


def search(
    problem: Problem, shape: Shape | None = None, noise: Floats | None = None
) -> CandidateSet:
    """Search quickly, from no model, over stable paths of the common shapes.

    Args:
        problem: The data.
        shape: The numbers of poles and zeros of every path; by default they are searched.
        noise: The noise model's weights; by default they are estimated.
    """
    no_paths = Candidate((None,) * len(problem.inputs), DRIFT)
    starts = [no_paths, *mfm_starts(problem)]
    starts = [replace(start, at_rest=problem.known_at_rest) for start in starts]
    if noise is not None:
        starts = [replace(start, noise=noise, free_weights=()) for start in starts]
    start = min(starts, key=lambda start: Fit.of(problem, evaluate(problem, start)).score)
    minima = other_minima_neighbourhoods(problem)
    rough = CandidateSet(problem, None, [start]).improve(minima)
    shapes = _shape_neighbourhoods(problem, shape, quick=True)
    return CandidateSet(problem, shape, [rough.best.candidate]).improve([*shapes, *minima])


def search_thoroughly(quick: CandidateSet) -> CandidateSet:
    """Continue from the result of `search` with every kind of change.

    Last, fits with the longest lag held at other values are added, which trace its profile
    likelihood.
    """
    problem, shape, input_count = quick.problem, quick.shape, len(quick.problem.inputs)
    neighbourhoods = _all_neighbourhoods(problem, shape)
    without_upsets, with_upsets = _starts_under_slow_drift(problem)
    start = quick.best.candidate
    for k, signal in enumerate(problem.inputs):
        if not np.ptp(signal):  # A constant input's path has only fitted an initial transient.
            start = start.with_path(k, None)
    candidates = CandidateSet(problem, shape, [start, *without_upsets]).improve(neighbourhoods)
    # The starts with upsets come last, or an upset would take the place of an untried shape.
    score_before = candidates.best.score
    for start in with_upsets:
        candidates.consider(start)
    if candidates.best.score < score_before - MIN_IMPROVEMENT:
        candidates.improve(neighbourhoods)
    # Now that the delays are known, fewer blocks may need to be left out at each segment's start.
    delays = [
        path.delay for fit in candidates.fits for path in fit.candidate.paths[:input_count] if path
    ]
    extended = Problem(problem.blocks, problem.frame, run_in=int(max(delays, default=0)) + 2)
    if extended.scored.sum() > problem.scored.sum():
        candidates = CandidateSet(extended, shape, [fit.candidate for fit in candidates.fits])
    candidates.add_profiles()
    return candidates


def _all_neighbourhoods(problem: Problem, shape: Shape | None) -> list[Neighbourhood]:
    for_each_path = [neighbours.periodic_aliases]
    if not shape:
        for_each_path += [neighbours.integrating, neighbours.unstable]
    for_each_path.append(neighbours.toggled_backlash)
    return [
        neighbours.other_initial_conditions,
        neighbours.other_noise_models,
        *(partial(change, k=k) for k in range(len(problem.inputs)) for change in for_each_path),
        *_shape_neighbourhoods(problem, shape, quick=False),
        neighbours.other_upsets,
        *other_minima_neighbourhoods(problem),
    ]


def _starts_under_slow_drift(problem: Problem) -> tuple[list[Candidate], list[Candidate]]:
    """Return further starting points, without upsets and with them.

    They are fitted with the noise model fixed at its least drift, since an estimated noise model
    can absorb a whole step response. Whatever is fitted first takes the record's largest event, so
    one start fits the paths first, and another an upset.
    """
    input_count, minima = len(problem.inputs), other_minima_neighbourhoods(problem)

    def improved(start: Candidate, *further: Neighbourhood) -> list[Candidate]:
        best = CandidateSet(problem, None, [start]).improve([*minima, *further]).best.candidate
        if not any(best.paths[:input_count]):
            return []
        return [best, replace(best, free_weights=ALL_NOISE_WEIGHTS)]

    no_paths = Candidate((None,) * input_count, SLOWEST_DRIFT, free_weights=())
    if problem.begins_in_motion:
        return improved(no_paths), []
    at_rest = replace(no_paths, at_rest=True)
    without_upsets = improved(no_paths) + improved(at_rest) + improved(replace(at_rest, trend=True))
    (upset_first,) = neighbours.other_upsets(problem, refine(problem, at_rest))
    return without_upsets, improved(at_rest, neighbours.other_upsets) + improved(upset_first)


def _shape_neighbourhoods(
    problem: Problem, shape: Shape | None, *, quick: bool
) -> list[Neighbourhood]:
    inputs = range(len(problem.inputs))
    return [partial(neighbours.other_shapes, k=k, shape=shape, quick=quick) for k in inputs]


def other_minima_neighbourhoods(problem: Problem) -> list[Neighbourhood]:
    """Return, for each input, the neighbourhood of its path's other local minima."""
    return [partial(neighbours.other_minima, k=k) for k in range(len(problem.inputs))]
