"""The change detector: whether the latest stretches depart from what the rest foretold.

Each hypothesis adds a normal deviation to some of them. An upset touches one stretch, or each in
its own way. A change touches all from one on, and the future too. The Bayes factors are exact for
normal likelihoods, and the estimate averages over the hypotheses by their probabilities.
"""

import math
from dataclasses import dataclass

import numpy as np

from .....data.record import Flags, Floats, Indices
from ....solver import solve

# The chances, before its data is seen, that a stretch is spoilt by an upset or begins a change.
# With three stretches a day, that is two upsets and one change a month.
UPSET_CHANCE, CHANGE_CHANCE = 0.02, 0.01
# A job change takes the valves far from their levels, so its stretch misleads more often.
JOB_UPSET_CHANCE = 0.1
# The standard deviations of the relative departure in a gain, lag or delay under each.
UPSET_SPREAD, CHANGE_SPREAD = 0.45, 0.3
# A departure is suspected, and a change confirmed, from these probabilities.
SUSPECTED, CONFIRMED = 0.5, 0.85
# A change is reported from this share of a gain, or of a lag and delay together. Less than that
# would not alter a controller's settings.
LEAST_CHANGE = 0.1
# A path deviates in its gain, its lag and its delay.
ASPECTS = 3


@dataclass(frozen=True, eq=False)
class Departures:
    """The hypotheses on the latest stretches, with a row for each.

    Attributes:
        first: The number of the first stretch that departs.
        lasting: Whether it is a change, and no upset.
        chances: Its probability.
        variances: Its prior variance in each deviation.
        means: Its estimate of the deviations of each stretch and, last, of the future.
        covariances: The covariance of that estimate.
    """

    first: Indices
    lasting: Flags
    chances: Floats
    variances: Floats
    means: Floats
    covariances: Floats

    @classmethod
    def weigh(
        cls, score: Floats, information: Floats, burners: Flags, beginnings: Floats, jobs: Flags
    ) -> "Departures":
        """Weigh the hypotheses, given the marginal score and information of the deviations.

        `burners` marks, among one stretch's deviations, those of the actuators' gains. `beginnings`
        are the odds, before any fit, that each stretch and, last, the future begins a change.
        `jobs` marks the stretches that hold a job change.
        """
        size, number = len(burners), len(score) // len(burners)
        steps, anything = np.arange(number + 1), np.ones(size)
        gains_alone = np.arange(size) % ASPECTS == 0
        upsets = np.log(np.where(jobs, JOB_UPSET_CHANCE, UPSET_CHANCE))
        rows: list[tuple[int, bool, float, np.ndarray, np.ndarray]]
        rows = [(number, False, 0.0, np.zeros((number + 1, number + 1)), 0 * anything)]
        for first in range(number + 1):
            for count in {1, number - first} if first < number else ():
                struck = np.diag((steps >= first) & (steps < first + count))
                upset = float(upsets[first : first + count].sum())
                rows.append((first, False, upset, struck, UPSET_SPREAD**2 * anything))
            onward = np.outer(steps >= first, steps >= first)
            for moved in (anything, gains_alone, burners) if beginnings[first] else ():
                change = math.log(beginnings[first] / 3)
                rows.append((first, True, change, onward, CHANGE_SPREAD**2 * moved))
        first, lasting, odds, patterns, variances = map(np.array, zip(*rows, strict=True))
        shapes = variances[:, None, :, None, None] * np.eye(size)[:, None]
        priors = (patterns[:, :, None, :, None] * shapes).reshape(len(rows), len(score) + size, -1)
        systems = np.eye(len(score) + size) + priors @ np.pad(information, (0, size))
        covariances = solve(systems, priors)
        means = covariances[:, :, :-size] @ score
        odds += (means[:, :-size] @ score - np.linalg.slogdet(systems)[1]) / 2
        chances = np.exp(odds - odds.max())
        return cls(first, lasting, chances / chances.sum(), variances, means, covariances)

    @property
    def mean(self) -> Floats:
        """The deviations, averaged over the hypotheses."""
        return self.chances @ self.means

    @property
    def covariance(self) -> Floats:
        """Their covariance, which takes in how much the hypotheses disagree."""
        apart = self.means - self.mean
        return np.tensordot(self.chances, self.covariances, 1) + apart.T * self.chances @ apart

    @property
    def change_chance(self) -> float:
        """The probability that the zone has changed."""
        return float(self.chances[self.lasting].sum())

    @property
    def likeliest_change(self) -> int:
        """The row of the most probable change."""
        return int((self.chances * self.lasting).argmax())

    def upset_chance(self, number: int) -> float:
        """Return the probability that an upset begins with a stretch."""
        return float(self.chances[(self.first == number) & ~self.lasting].sum())


def statistic(chance: float) -> float:
    """Return twice the log Bayes factor that gives a change this probability, and at least 0."""
    odds = min(max(chance, 1e-15), 1 - 1e-15)
    return max(0.0, 2 * math.log(odds / (1 - odds) / CHANGE_CHANCE))
