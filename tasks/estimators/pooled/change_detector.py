"""A Bayesian test of whether the latest training segments depart from what the others predict.

Each hypothesis h adds a shift δ ~ N(0, V_h) to the deviations of the latest segments and of the
present. Under the null hypothesis V_h is 0. Under an *upset*, one segment is shifted, or each from
one on is shifted independently. Under a *change*, all from one on share one shift, which also holds
for the present. The score g̃ and information Λ of (11) on δ give each its Bayes factor B_h and its
posterior N(m_h, C_h), by (12) in `change_evidence.py`.

The estimate is the average over the hypotheses, by their probabilities P_h ∝ prior odds · B_h:

    m = Σ P_h m_h,    C = Σ P_h (C_h + (m_h - m)(m_h - m)ᵀ)                                     (13)
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data.record import Flags, Floats, Indices
from ...models.scheduled.posterior import DEVIATIONS_PER_PATH
from ...models.scheduled.table import Column
from ..change_evidence import CHANGE_SIGMA, shift_posterior

# The prior odds that a segment is upset. At three segments a day, that is two a month.
UPSET_ODDS = 0.02
# Those for a segment with a job change, which takes the valves far from their usual levels.
JOB_CHANGE_UPSET_ODDS = 0.1
# The standard deviation of the relative shift in a gain, lag or delay under an upset.
UPSET_SIGMA = 0.45
# The probability from which an upset or a change is suspected.
SUSPECTED = 0.5
# A change is reported from this share of a gain, or of a lag and delay together. Less than that
# would not alter a controller's settings.
LEAST_CHANGE = 0.1


class _Hypothesis(NamedTuple):
    """V_h is the Kronecker product of `pattern`, over the segments, and diag(`variances`)."""

    first: int
    is_change: bool
    log_odds: float
    pattern: Flags
    variances: Floats


@dataclass(frozen=True, eq=False)
class ChangeHypotheses:
    """The hypotheses on the latest segments, with a row for each.

    Attributes:
        first: The number, among the latest segments, of the first that is shifted.
        is_change: Whether it is a change, and not an upset or the null hypothesis.
        probabilities: P_h.
        variances: The prior variance of the shift in each of a segment's deviations.
        means: m_h.
        covariances: C_h.
    """

    first: Indices
    is_change: Flags
    probabilities: Floats
    variances: Floats
    means: Floats
    covariances: Floats

    @classmethod
    def test(
        cls,
        score: Floats,
        information: Floats,
        actuators: Flags,
        change_odds: Floats,
        job_changes: Flags,
    ) -> "ChangeHypotheses":
        """Evaluate (12) for each hypothesis.

        Args:
            score: The part of g̃ for the latest segments' deviations.
            information: That of Λ.
            actuators: Which of the paths that have deviations are those of actuators.
            change_odds: The prior odds that a change begins with each segment or, last, after all.
            job_changes: Which of the segments hold a job change.
        """
        hypotheses = _hypotheses(actuators, change_odds, job_changes)
        first, is_change, log_odds, patterns, variances = map(
            np.array, zip(*hypotheses, strict=True)
        )
        size = variances.shape[1]
        diagonals = variances[:, None, :, None, None] * np.eye(size)[:, None]
        priors = patterns[:, :, None, :, None] * diagonals
        priors = priors.reshape(len(first), len(score) + size, -1)
        # The present has no data, so the score and information leave it out.
        means, covariances, log_bayes_factors = shift_posterior(priors, score, information)
        log_odds += log_bayes_factors
        odds = np.exp(log_odds - log_odds.max())
        return cls(first, is_change, odds / odds.sum(), variances, means, covariances)

    @property
    def mean(self) -> Floats:
        """The shift m of (13)."""
        return self.probabilities @ self.means

    @property
    def covariance(self) -> Floats:
        """Its covariance C, which grows while the hypotheses disagree."""
        apart = self.means - self.mean
        within = np.tensordot(self.probabilities, self.covariances, 1)
        return within + apart.T * self.probabilities @ apart

    @property
    def change_probability(self) -> float:
        """The probability that the zone has changed."""
        return float(self.probabilities[self.is_change].sum())

    @property
    def change_variances(self) -> Floats:
        """The mean of `variances` over the changes: a path not yet excited may have changed too."""
        return (self.probabilities * self.is_change) @ self.variances / self.change_probability

    @property
    def likeliest_change(self) -> int:
        """The row of the most probable change."""
        return int((self.probabilities * self.is_change).argmax())

    def upset_probability(self, number: int) -> float:
        """Return the probability that an upset begins with one of the latest segments."""
        return float(self.probabilities[(self.first == number) & ~self.is_change].sum())


def _hypotheses(actuators: Flags, change_odds: Floats, job_changes: Flags) -> Iterator[_Hypothesis]:
    count = len(job_changes)
    numbers = np.arange(count + 1)  # The last stands for the present.
    everything = np.ones(DEVIATIONS_PER_PATH * len(actuators))
    gains = np.arange(len(everything)) % DEVIATIONS_PER_PATH == Column.GAIN
    # A change moves all deviations, or only the gains, or only those of the actuators.
    kinds_of_change = everything, gains, gains & np.repeat(actuators, DEVIATIONS_PER_PATH)
    log_upset_odds = np.log(np.where(job_changes, JOB_CHANGE_UPSET_ODDS, UPSET_ODDS))
    yield _Hypothesis(count, False, 0.0, np.zeros((count + 1, count + 1), bool), 0 * everything)
    for first in range(count + 1):
        for length in sorted({1, count - first}) if first < count else ():
            independent = np.diag((numbers >= first) & (numbers < first + length))
            log_odds = float(log_upset_odds[first : first + length].sum())
            yield _Hypothesis(first, False, log_odds, independent, UPSET_SIGMA**2 * everything)
        shared = np.outer(numbers >= first, numbers >= first)
        for moved in kinds_of_change if change_odds[first] else ():
            log_odds = math.log(change_odds[first] / len(kinds_of_change))
            yield _Hypothesis(first, True, log_odds, shared, CHANGE_SIGMA**2 * moved)
