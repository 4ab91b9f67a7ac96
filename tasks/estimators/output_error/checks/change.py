"""Finding the moment at which the dynamics changed, within the data of one fit."""

import numpy as np

from ....data.record import Floats
from ..evaluation import Evaluation
from ..problem import Problem
from ..signals.excitation import TILE

# These were chosen on simulated plants.
# The prior's standard deviations: of a gain's relative change, and of a lag's or a delay's.
GAIN_SPREAD, TIME_SPREAD = 0.3, 0.2
# Twice the logarithm of the Bayes factor: from which a change is believed, and within which of the
# best another moment is as likely.
SIGNIFICANT, AS_LIKELY = 14.0, 6.0
# The least share of a path's response by which a change must alter it.
LEAST_CHANGE = 0.17


def find_change(problem: Problem, fit: Evaluation) -> int | None:
    """Return the row from which the paths' gains, lags or delays differ, or None.

    At every split, a linearised test asks how much likelier the data would be if the rows after it
    had values of their own. A change must be beyond chance, and must alter some path's response by
    more than a sixth, so that a long record does not report a negligible one.
    """
    directions, owners = _directions(problem, fit)
    if not directions or len(fit.innovation) < 4 * TILE:
        return None
    terms = np.vstack([*directions, fit.jacobian, fit.innovation]) * (
        np.sqrt(fit.weights) / fit.scale
    )
    new, old, unit = slice(len(directions)), slice(len(directions), -1), np.eye(len(directions))
    terms[old] /= np.sqrt(np.einsum("ij,ij->i", terms[old], terms[old]))[:, None] + 1e-60
    padded = np.pad(terms, ((0, 0), (0, -terms.shape[1] % TILE)))
    tiles = padded.reshape(len(terms), -1, TILE).transpose(1, 0, 2)
    tiles = tiles @ tiles.mT
    after = np.cumsum(tiles[::-1], axis=0)[::-1]
    total = after[0]
    inverse = np.linalg.inv(total[old, old] + 1e-9 * np.eye(len(fit.jacobian)))
    absorbed = after[:, new, old] @ inverse
    slopes = after[:, new, -1] - absorbed @ total[old, -1]
    curvatures = after[:, new, new] - absorbed @ after[:, old, new] + unit
    changes = np.linalg.solve(curvatures, slopes[..., None])[..., 0]
    falls, complexity = (changes * slopes).sum(axis=1), np.linalg.slogdet(curvatures)[1]
    peak = int(np.argmax(falls - complexity))
    change = changes[peak]

    # Tile by tile, the scores left after allowing for the change show the real noise level.
    left = tiles[:, new, -1] + tiles[:, new, old] @ (absorbed[peak].T @ change)
    left[peak:] -= tiles[peak:, new, new] @ change
    inflation = max(1.0, float(np.mean((left**2).sum(axis=0) / (total.diagonal()[new] + 1e-9))))
    evidence = falls / inflation - complexity
    if evidence[peak] < SIGNIFICANT:
        return None
    uncertainty = np.linalg.inv(curvatures[peak])
    for own in owners:
        moved = change[own] @ total[own, own] @ change[own]
        size = total[own.start, own.start] / GAIN_SPREAD**2
        certainty = change[own] @ np.linalg.solve(uncertainty[own, own], change[own]) / inflation
        if moved > LEAST_CHANGE**2 * size and certainty > SIGNIFICANT:
            # Between two moves the data cannot place the change; the latest moment is given.
            return TILE * int(np.flatnonzero(evidence > evidence[peak] - AS_LIKELY)[-1])
    return None


def _directions(problem: Problem, fit: Evaluation) -> tuple[list[Floats], list[slice]]:
    """Return what a typical change of each gain, lag and delay does, and whose each one is."""
    directions, owners = [], []
    for k, place in enumerate(fit.candidate.places[: len(problem.inputs)]):
        if path := fit.candidate.paths[k]:
            least, most = problem.frame.delay_range(k)
            own = [GAIN_SPREAD * fit.effect(k), TIME_SPREAD * fit.jacobian[place][path.zeros + 1]]
            if most > least:
                own.append(
                    (0.5 + TIME_SPREAD * path.delay) * fit.jacobian[place][len(path.values) - 1]
                )
            owners.append(slice(len(directions), len(directions) + len(own)))
            directions += own
    return directions, owners
