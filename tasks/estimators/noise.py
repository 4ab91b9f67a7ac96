"""The estimators' noise model, and the removal of each segment's free offset and initial state.

A residual is predicted from its own past by a weighted sum of five moving averages, with memories
from none to long. What is left is the innovation. That covers white noise, drift and their
mixtures, is linear in the weights, and can never be unstable.

A noise model is its five weights. Given only four, the fifth brings their sum to one, so that some
drift is always allowed for: without that, a short record passes drift off as gain and claims a
narrow interval.
"""

from itertools import product

import numpy as np

from ..compiled import compiled
from ..data.record import Floats, Indices

# The newest block's share in each average. They span memories of 1 to 70 blocks in like ratios.
RATES = (1.0, 0.5, 0.2, 0.06, 0.015)
WHITE = np.zeros(len(RATES))
# White noise on a random walk.
DRIFT = np.array([0.0, 0.0, 1.0, 0.0])
# In twice the log-likelihood, chosen on simulated plants: the penalty on each average that
# `fit_noise` uses, and on a stationary model, which any drift resembles once it has been fitted.
TERM_PENALTY, STATIONARY_PENALTY = 12.0, 30.0
# The covariances of the five averages of white noise.
_OVERLAPS = np.outer(RATES, RATES) / (1 - np.outer(np.subtract(1, RATES), np.subtract(1, RATES)))
_SUBSETS = np.array(list(product((False, True), repeat=len(RATES))))


def whiten(signals: Floats, noise: Floats, scored: Floats, borders: Indices) -> Floats:
    """Return each row less its prediction from its own past; blocks not scored are passed over."""
    white = np.empty(signals.shape)
    _whiten(np.ascontiguousarray(signals), noise, scored, borders, white, white[:0])
    return white


def noise_sensitivities(error: Floats, scored: Floats, borders: Indices, out: Floats) -> None:
    """Write into the rows of `out` how the innovation falls with each of four weights."""
    _whiten(error[None], DRIFT, scored, borders, np.empty((1, len(error))), out)


def fit_noise(error: Floats, scored: Floats, borders: Indices) -> Floats:
    """Return the five weights that suit an error, with 0 for averages that do not clearly help."""
    error = error * scored
    alone = [whiten(error[None], weights, scored, borders) for weights in np.eye(len(RATES))]
    averages = error - np.vstack(alone)
    gram, cross, total = averages @ averages.T, averages @ error, float(error @ error)
    # Unchecked, the weights would extrapolate a wrong model's smooth error, and so hide it.
    gram += np.eye(len(gram)) * (1e-4 * total + 1e-200)
    # Every subset of the averages at once; one that is left out gets a weight of zero.
    grams = gram * _SUBSETS[:, None] * _SUBSETS[..., None] + np.eye(len(gram)) * ~_SUBSETS[:, None]
    free, spread = np.linalg.solve(grams, np.stack([cross * _SUBSETS, _SUBSETS], -1)).transpose(
        2, 0, 1
    )
    # The same again with weights that sum to one: a drift that never comes back.
    wandering = free[1:] + spread[1:] * ((1 - free[1:].sum(1)) / spread[1:].sum(1))[:, None]
    weights, terms = np.vstack([free, wandering]), _SUBSETS.sum(axis=1)
    penalties = TERM_PENALTY * np.append(terms, terms[1:])
    penalties[1 : len(free)] += STATIONARY_PENALTY
    left = np.maximum(total - 2 * weights @ cross + (weights @ gram * weights).sum(axis=1), 1e-200)
    # A fit takes the slow part out of its own error. To read that as noise which cancels itself
    # in the long run would make the intervals far too narrow.
    left[(np.cumsum(weights, axis=1) < 0).any(axis=1)] = np.inf
    return weights[np.argmin(scored.sum() * np.log(left) + penalties)]


def white_gain(noise: Floats) -> float:
    """Return the innovation's standard deviation if the noise is in fact white, of size 1."""
    weights = noise if len(noise) == len(RATES) else np.append(noise, 1 - noise.sum())
    return float(1 + weights @ _OVERLAPS @ weights) ** 0.5


def spectrum(noise: Floats, frequencies: Floats) -> Floats:
    """Return the noise's power over the innovation's, for five weights, at rad per block."""
    back, rates = np.exp(-1j * frequencies)[:, None], np.array(RATES)
    return 1 / (np.abs(1 - (rates * back / (1 - (1 - rates) * back)) @ noise) ** 2 + 1e-12)


@compiled
def _whiten(
    signals: Floats, noise: Floats, scored: Floats, borders: Indices, white: Floats, past: Floats
) -> None:
    w0, w1, w2, w3 = noise[0], noise[1], noise[2], noise[3]
    w4, keep = noise[4] if len(noise) > 4 else 1 - w0 - w1 - w2 - w3, len(past) > 0
    for row in range(len(signals)):
        for segment in range(len(borders) - 1):
            a0 = a1 = a2 = a3 = a4 = 0.0
            for k in range(borders[segment], borders[segment + 1]):
                # The constant keeps an average of zeros clear of the slow subnormal numbers.
                value, use = signals[row, k] + 1e-100, scored[k]
                white[row, k] = use * (value - w0 * a0 - w1 * a1 - w2 * a2 - w3 * a3 - w4 * a4)
                if keep:
                    past[0, k], past[1, k] = use * (a0 - a4), use * (a1 - a4)
                    past[2, k], past[3, k] = use * (a2 - a4), use * (a3 - a4)
                if use > 0:
                    a0 = value
                    a1 = (1 - RATES[1]) * a1 + RATES[1] * value
                    a2 = (1 - RATES[2]) * a2 + RATES[2] * value
                    a3 = (1 - RATES[3]) * a3 + RATES[3] * value
                    a4 = (1 - RATES[4]) * a4 + RATES[4] * value


def remove_free_starts(
    white: Floats, plain: Floats, free: int, weights: Floats, borders: Indices
) -> Floats:
    """Project the first `free` rows out of the others, segment by segment and in place.

    The projection is fitted on the whitened rows. It is also applied to the last plain row.
    Returns the last row's coefficients, by segment.
    """
    shares = np.empty((len(borders) - 1, free))
    _project(white, plain, weights, borders, np.empty((free, len(white))), shares)
    return shares


@compiled(reorder_sums=True)
def _project(
    white: Floats, plain: Floats, weights: Floats, borders: Indices, sums: Floats, shares: Floats
) -> None:
    free, rows = sums.shape
    for segment in range(len(borders) - 1):
        start, stop = borders[segment], borders[segment + 1]
        weight = weights[start:stop]
        for i in range(free):
            left = white[i, start:stop]
            for j in range(i, rows):
                right, total = white[j, start:stop], 0.0
                for k in range(len(weight)):
                    total += left[k] * weight[k] * right[k]
                sums[i, j] = total
            for j in range(i):
                sums[i, j] = sums[j, i]
            sums[i, i] = sums[i, i] * (1 + 1e-9) + 1e-21
        for i in range(free):  # Gauss-Jordan elimination; the matrix is positive definite.
            for other in range(free):
                factor = sums[other, i] / sums[i, i] if other != i else 0.0
                for j in range(rows):
                    sums[other, j] -= factor * sums[i, j]
        for i in range(free):
            for j in range(free, rows + 1):
                source = white if j < rows else plain
                target = j if j < rows else rows - 1
                left, right = source[i, start:stop], source[target, start:stop]
                share = shares[segment, i] = sums[i, target] / sums[i, i]
                for k in range(len(weight)):
                    right[k] -= share * left[k]
