"""The set of fitted candidate models that explain a record about equally well.

It keeps every local optimum whose score (14) is near the best one's, which is known as Occam's
window. `checks/uncertainty.py` averages over them by their posterior probabilities.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....data.record import Floats
from ..candidate import Candidate, ProfilePoint
from ..evaluation import MIN_SIGNAL_TO_NOISE
from ..parametric import Stability
from ..priors import PROFILE_STD
from ..problem import Problem
from ..refinement import Fit, refine
from .shapes import Shape, reshaped
from .start import same_basin

# A fit whose score exceeds the best one's by this has exp(-12 / 2) = 1/400 of its probability.
SCORE_WINDOW = 12.0
# The decrease of the score that makes the other neighbourhoods worth trying again.
MIN_IMPROVEMENT = 2.0
# The decrease of the deviance that a further zero must bring. It equals two standard errors.
MIN_DEVIANCE_PER_ZERO = 4.0
# The most passes through all neighbourhoods. This only bounds the computing time.
MAX_ROUNDS = 6
# The spacing of a profile's points, in PROFILE_STD. At about √(2π), their normal curves sum to 1,
# so that the points' probabilities integrate the posterior along the profile.
PROFILE_SPACING_STDS = 2.5
# The most points of a profile in each direction, which covers a factor of 20 in the lag.
MAX_PROFILE_STEPS = 6

# Gives the candidates that differ from a fit in one feature; see `neighbours.py`.
Neighbourhood = Callable[[Problem, Fit], Iterable[Candidate]]


class CandidateSet:
    """The fits found so far, with each local minimum of each structure at most once.

    Attributes:
        problem: The data.
        shape: If not None, the numbers of poles and zeros that every input's path must have.
        fits: The fits, with the best first. They are sorted by score until `add_profiles`.
    """

    def __init__(self, problem: Problem, shape: Shape | None, starts: Iterable[Candidate]) -> None:
        self.problem = problem
        self.shape = shape
        self.fits: list[Fit] = []
        for start in starts:
            self.consider(start)

    @property
    def best(self) -> Fit:
        """The most probable fit."""
        return self.fits[0]

    @property
    def probabilities(self) -> Floats:
        """Each fit's posterior probability, π of equation (15)."""
        odds = np.exp([(self.best.score - fit.score) / 2 for fit in self.fits])
        return odds / odds.sum()

    def consider(self, start: Candidate) -> None:
        """Refine a candidate, and add it if its score is within the window of the best one's."""
        score_to_beat = self.best.score + SCORE_WINDOW if self.fits else math.inf
        fit = refine(self.problem, self._constrained(start), score_to_beat)
        if self.fits and (not math.isfinite(fit.score) or self._has_needless_zero(fit)):
            return
        if (k := _path_fitted_to_drift(self.problem, fit)) is not None:
            self.consider(fit.candidate.with_path(k, None))
            return
        duplicates = [old for old in self.fits if _same_minimum(old.candidate, fit.candidate)]
        fits = [old for old in self.fits if old not in duplicates]
        fits.append(min([fit, *duplicates], key=lambda each: each.score))
        fits.sort(key=lambda each: each.score)
        self.fits = [each for each in fits if each.score < fits[0].score + SCORE_WINDOW]

    def _constrained(self, start: Candidate) -> Candidate:
        """Impose what the user has stated: a start at rest, and the paths' shape."""
        if self.problem.known_at_rest:
            start = replace(start, at_rest=True)
        for k, path in enumerate(start.paths[: len(self.problem.inputs)]):
            if self.shape and path and path.shape != self.shape:
                converted = reshaped(path, self.shape, self.problem.longest_segment)
                start = start.with_path(k, replace(converted, backlash=path.backlash))
        return start

    def _has_needless_zero(self, fit: Fit) -> bool:
        """Whether a fit has a zero that the best one lacks, and that the data does not support.

        Such a zero only cancels a pole, replaces some delay, or fits the error of block averaging.
        """
        new, best = fit.candidate, self.best.candidate
        if new.trend + len(new.paths) < best.trend + len(best.paths):
            return False  # The zero replaces a trend or an upset of the best fit.
        averaged = self.problem.frame.block > 1
        for path, old in zip(new.paths[: len(self.problem.inputs)], best.paths, strict=False):
            if path and old and path.zeros > old.zeros:
                shorter_than_block = averaged and abs(path.numerator[1]) < abs(path.gain)
                if shorter_than_block or fit.deviance > self.best.deviance - MIN_DEVIANCE_PER_ZERO:
                    return True
        return False

    def improve(self, neighbourhoods: Sequence[Neighbourhood]) -> "CandidateSet":
        """Try each neighbourhood of the best fit in turn, until none improves it. Return self."""
        tried_since_improvement = 0
        for neighbourhood in [*neighbourhoods] * MAX_ROUNDS:
            before = self.best
            for start in neighbourhood(self.problem, before):
                if not any(_same_minimum(fit.candidate, start) for fit in self.fits):
                    self.consider(start)
            if self.best is not before:  # Its refinement may have stopped at the evaluation limit.
                self.consider(self.best.candidate)
            if self.best.score < before.score - MIN_IMPROVEMENT:
                tried_since_improvement = 0
            tried_since_improvement += 1
            if tried_since_improvement >= len(neighbourhoods):
                break
        return self

    def add_profiles(self) -> None:
        """Add fits along the profile of each stable path's longest lag.

        The lag is held at longer and shorter values, and the other parameters are refitted. Where
        they can compensate, the posterior has a curved ridge that one normal curve would miss.
        """
        best, points = self.best.candidate, []
        for path, part in zip(best.paths[: len(self.problem.inputs)], best.slices, strict=False):
            if path and path.stability is Stability.STABLE:
                first_factor = part.start + path.zeros + 1
                longest_lag = first_factor + 2 * int(np.argmax(path.factors[::2]))
                for direction in (1, -1):
                    points.extend(self._profile(best, longest_lag, direction))
        self.fits += points

    def _profile(self, start: Candidate, index: int, direction: int) -> Iterator[Fit]:
        """Yield fits with parameter `index` held ever further away, while they stay probable."""
        origin = float(start.values[index])
        for step in range(1, MAX_PROFILE_STEPS + 1):
            held = origin + direction * step * PROFILE_SPACING_STDS * PROFILE_STD
            values = start.values.copy()
            values[index] = held
            start = replace(start.with_values(values), profile=ProfilePoint(index, held))
            fit = refine(self.problem, start)
            if not fit.score < self.best.score + SCORE_WINDOW:
                return
            if fit.score < self.best.score - MIN_IMPROVEMENT:  # The best fit had not converged.
                self.consider(replace(fit.candidate, profile=None))
            yield fit
            start = fit.candidate


def _path_fitted_to_drift(problem: Problem, fit: Fit) -> int | None:
    """Return an input whose path is insignificant and never settles, if another is significant."""
    ratios = [fit.evaluation.signal_to_noise(k) for k in range(len(problem.inputs))]
    for k, ratio in enumerate(ratios):
        path = fit.candidate.paths[k]
        insignificant = ratio < MIN_SIGNAL_TO_NOISE < max(ratios)
        if path and insignificant and not path.settles_in(problem.longest_segment):
            return k
    return None


def _same_minimum(one: Candidate, other: Candidate) -> bool:
    """Whether two candidates have the same structure, and would be refined to the same minimum."""
    pairs = zip(one.paths, other.paths, strict=False)
    return one.structure == other.structure and all(same_basin(a, b) for a, b in pairs if a and b)
