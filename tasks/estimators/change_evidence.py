"""The evidence for a change of the dynamics, as `fit` and `run` both weigh it.

A change is a relative shift δ ~ N(0, V) of gains, lags and delays. If the log-likelihood has the
gradient g and the information Λ at δ = 0, the shift's posterior N(m, C) and the Bayes factor
against no shift are, by (12) of docs/explanation/default-estimator.md,

    C = (I + V Λ)⁻¹ V,    m = C g,    log B = (mᵀ g - log det(I + V Λ)) / 2
"""

import math

import numpy as np

from ..data.record import Floats
from .solver import solve

# The prior odds that a change begins with a segment of `run`: about one a month.
CHANGE_ODDS = 0.01
# The standard deviation of the relative shift in a gain, lag or delay.
CHANGE_SIGMA = 0.3
# The probability from which a change or an upset is confirmed.
CONFIRMED = 0.85


def shift_posterior(
    prior: Floats, score: Floats, information: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return m, C and log B from V, g and Λ. V may be a stack, with one for each hypothesis.

    V may have further rows and columns at its end, for shifts on which there is no data.
    """
    seen, size = len(score), prior.shape[-1]
    systems = np.eye(size) + prior @ np.pad(information, (0, size - seen))
    covariances = solve(systems, prior)
    means = covariances[..., :seen] @ score
    return means, covariances, (means[..., :seen] @ score - np.linalg.slogdet(systems)[1]) / 2


def change_statistic(probability: float) -> float:
    """Return 2 log(posterior odds of a change / `CHANGE_ODDS`), and at least 0.

    `Diagnosis` reports the test on this scale, which is that of a χ² statistic. It exceeds twice
    the log Bayes factor where the prior odds are higher, as after a shift in the load.
    """
    probability = min(max(probability, 1e-15), 1 - 1e-15)
    return max(0.0, 2 * math.log(probability / (1 - probability) / CHANGE_ODDS))
