"""The noise model, and the removal of each segment's free offset and initial state.

The residual v is predicted from its own past by a weighted mean of moving averages, with memories
from none to long. That covers white noise, drift and their mixtures, is linear in its weights, and
can never be unstable. The weights sum to one, so some drift is always allowed for: without that, a
short record passes drift off as gain and claims a narrow interval. What is left is the innovation.
"""

import numpy as np

from ..compiled import compiled
from ..data.record import Floats, Indices

# The weights of the first four averages for noise on a random walk; the fifth has what remains.
DRIFT = np.array([0.0, 0.0, 1.0, 0.0])
SLOWER_DRIFTS = ((0.0, 0.0, 1.0, 0.0), (0.0, 0.0, 0.0, 1.0))
_RATES = (1.0, 0.5, 0.2, 0.06, 0.015)


def whiten(signals: Floats, noise: Floats, scored: Floats, borders: Indices) -> Floats:
    """Return each row less its prediction from its own past; blocks not scored are passed over."""
    white = np.empty(signals.shape)
    _whiten(signals, noise, scored, borders, white, white[:0])
    return white


def noise_sensitivities(error: Floats, scored: Floats, borders: Indices, out: Floats) -> None:
    """Write into the rows of `out` how the innovation falls with each weight of the noise model."""
    _whiten(error[None], DRIFT, scored, borders, np.empty((1, len(error))), out)


@compiled
def _whiten(
    signals: Floats, noise: Floats, scored: Floats, borders: Indices, white: Floats, past: Floats
) -> None:
    w0, w1, w2, w3 = noise[0], noise[1], noise[2], noise[3]
    w4, keep = 1 - w0 - w1 - w2 - w3, len(past) > 0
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
                    a1 = (1 - _RATES[1]) * a1 + _RATES[1] * value
                    a2 = (1 - _RATES[2]) * a2 + _RATES[2] * value
                    a3 = (1 - _RATES[3]) * a3 + _RATES[3] * value
                    a4 = (1 - _RATES[4]) * a4 + _RATES[4] * value


def remove_free_starts(
    white: Floats, plain: Floats, free: int, weights: Floats, borders: Indices
) -> None:
    """Project the first `free` rows out of the others, segment by segment and in place.

    The projection is fitted on the whitened rows. It is also applied to the last plain row.
    """
    _project(white, plain, weights, borders, np.empty((free, len(white))))


@compiled(reorder_sums=True)
def _project(white: Floats, plain: Floats, weights: Floats, borders: Indices, sums: Floats) -> None:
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
                share = sums[i, target] / sums[i, i]
                for k in range(len(weight)):
                    right[k] -= share * left[k]
