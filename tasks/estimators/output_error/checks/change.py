"""A Bayesian test for an abrupt change of the dynamics within one record.

For each possible change point, the model is linearised and extended by a shift δ of each path's
gain, lag and delay that acts only after that point. The gradient and the information for δ, after
the original parameters have been refitted, give the Bayes factor of `change_evidence.py`. Both are
divided by a variance inflation factor c ≥ 1, for innovations that are not white.
"""

import numpy as np

from ....data.record import Floats
from ...change_evidence import CHANGE_SIGMA, CONFIRMED, change_statistic, shift_posterior
from ..evaluation import Evaluation
from ..problem import Problem
from ..signals.excitation import TILE_BLOCKS

# The smallest RMS change of a path's response that is reported, as a share of that response.
# Chosen on simulated plants.
MIN_RELATIVE_CHANGE = 0.17


def has_changed(problem: Problem, fit: Evaluation) -> bool:
    """Whether the paths' gains, lags or delays differ from some point of the record on.

    A change must be significant, and must alter some path's response by more than a sixth, so that
    a long record does not report a negligible one. The tiles' borders are the points tested.
    """
    regressors, path_rows = _change_regressors(problem, fit)
    if not regressors or len(fit.innovation) < 4 * TILE_BLOCKS:
        return False
    # The rows `new` belong to δ and `old` to the original parameters. The last is the innovation.
    new, old = slice(len(regressors)), slice(len(regressors), -1)
    terms = np.vstack([*regressors, fit.jacobian, fit.innovation])
    terms = terms * (np.sqrt(fit.weights) / fit.scale)
    terms[old] /= np.sqrt(np.einsum("ij,ij->i", terms[old], terms[old]))[:, None] + 1e-60
    # The Gram matrix of each tile, of all tiles from each one on, and of the whole record.
    padded = np.pad(terms, ((0, 0), (0, -terms.shape[1] % TILE_BLOCKS)))
    tiles = padded.reshape(len(terms), -1, TILE_BLOCKS).transpose(1, 0, 2)
    grams = tiles @ tiles.mT
    after = np.cumsum(grams[::-1], axis=0)[::-1]
    total = after[0]

    # The gradient and information at each change point, with the original parameters eliminated.
    inverse = np.linalg.inv(total[old, old] + 1e-9 * np.eye(len(fit.jacobian)))
    projection = after[:, new, old] @ inverse
    gradients = after[:, new, -1] - projection @ total[old, -1]
    information = after[:, new, new] - projection @ after[:, old, new]
    prior = CHANGE_SIGMA**2 * np.eye(len(regressors))
    posteriors = [shift_posterior(prior, *x) for x in zip(gradients, information, strict=True)]
    best = int(np.argmax([evidence for _, _, evidence in posteriors]))
    change = posteriors[best][0]

    # Estimate c from the scatter of the tiles' gradients that remains after the best change.
    remaining = grams[:, new, -1] + grams[:, new, old] @ (projection[best].T @ change)
    remaining[best:] -= grams[best:, new, new] @ change
    variance_ratios = (remaining**2).sum(axis=0) / (total.diagonal()[new] + 1e-9)
    inflation = max(1.0, float(np.mean(variance_ratios)))
    change, covariance, evidence = shift_posterior(
        prior, gradients[best] / inflation, information[best] / inflation
    )
    threshold = change_statistic(CONFIRMED)

    def is_clear(rows: slice) -> bool:
        energy = change[rows] @ total[rows, rows] @ change[rows]
        wald = change[rows] @ np.linalg.solve(covariance[rows, rows], change[rows])
        least_energy = MIN_RELATIVE_CHANGE**2 * total[rows.start, rows.start]
        return bool(energy > least_energy and wald > threshold)

    return bool(2 * evidence > threshold) and any(map(is_clear, path_rows))


def _change_regressors(problem: Problem, fit: Evaluation) -> tuple[list[Floats], list[slice]]:
    """Return the sensitivities to δ, and each path's rows among them, with the gain's first."""
    regressors, path_rows = [], []
    for k, part in enumerate(fit.candidate.slices[: len(problem.inputs)]):
        if path := fit.candidate.paths[k]:
            first, sensitivities = len(regressors), fit.jacobian[part]
            regressors += [fit.contribution(k), sensitivities[path.zeros + 1]]
            low, high = problem.frame.delay_range(k)
            if high > low:  # A delay of less than a block can change too.
                regressors.append(max(path.delay, 1.0) * sensitivities[len(path.values) - 1])
            path_rows.append(slice(first, len(regressors)))
    return regressors, path_rows
