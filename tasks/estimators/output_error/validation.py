"""Cross-validation and jackknife standard errors, from a linearisation at the fit."""

from dataclasses import dataclass

import numpy as np

from ...data.record import Floats
from ..solver import huber_loss
from .problem import Candidate, Evaluation, Problem

# The folds, and the blocks in a stripe: about two lags. Both were chosen on simulated plants.
FOLDS, STRIPE = 12, 20
# Student's t at 97.5 % for the jackknife's eleven degrees of freedom.
T_95 = 2.2


@dataclass(frozen=True, eq=False)
class Validation:
    """Each fold's errors under a fit that left it out, and the parameters' standard errors."""

    innovation: Floats
    output_error: Floats
    deviations: Floats

    def cost(self, scale: float) -> float:
        """Return the left-out innovations' robust loss, in units of `scale` squared."""
        return huber_loss(self.innovation / scale)


def cross_validate(problem: Problem, fit: Evaluation) -> Validation:
    """Leave out each of twelve folds in turn, taking one Gauss-Newton step from the fit.

    A fold is every twelfth stripe of rows. The scatter of the twelve fits is a block jackknife,
    which allows for whatever colour the noise model has left in the innovations. Each variance
    is the larger of the jackknife's and the classical one.
    """
    count, rows = fit.jacobian.shape
    lower, upper, _ = problem.bounds(fit.candidate)
    stripe = max(1, min(STRIPE, rows // (2 * FOLDS)))
    terms = _in_groups(np.vstack([fit.jacobian, fit.innovation]), stripe, FOLDS)
    weighted = terms * _in_groups(fit.weights[None], stripe, FOLDS)
    sums = weighted @ terms.transpose(0, 2, 1)
    size = np.sqrt(sums.sum(axis=0).diagonal()[:-1])
    scale = np.divide(1.0, size, out=np.zeros(count), where=(size > 1e-60) & (upper > lower))
    sums[:, :-1] *= scale[:, None]
    sums[:, :, :-1] *= scale
    total = sums.sum(axis=0)
    free = count + (len(problem.borders) - 1) * 4
    variance = total[-1, -1] / max(problem.count - free, problem.count / 4)
    ridge = np.diag(1e-10 + variance * scale**2 * _weak_prior(problem, fit.candidate))
    inverse = np.linalg.inv(total[:-1, :-1] + ridge)
    # A parameter resting on a bound leaves a slope; this keeps it from shifting every fold.
    slopes = total[:-1, -1] / FOLDS - sums[:, :-1, -1]
    rest = total[:-1, :-1] - sums[:, :-1, :-1] + ridge
    shifts = np.linalg.solve(rest, slopes[..., None])[..., 0] * scale
    classical = inverse.diagonal() * scale**2 * variance
    jackknife = shifts.var(axis=0) * (FOLDS - 1)
    paths = len(fit.plain) - 1
    plain = _in_groups(fit.plain[:-1], stripe, FOLDS)

    def moved(by: Floats, sensitivities: Floats) -> Floats:
        folded = (by[:, None] @ sensitivities).reshape(FOLDS, -1, stripe)
        return folded.transpose(1, 0, 2).ravel()[:rows]

    return Validation(
        fit.innovation - moved(shifts, terms[:, :-1]),
        fit.plain[-1] - moved(shifts[:, :paths], plain),
        np.sqrt(np.maximum(classical, jackknife)),
    )


def _weak_prior(problem: Problem, candidate: Candidate) -> Floats:
    """Return 1 / variance for the widest sensible range of each path parameter but the gain.

    This keeps a parameter on which the data is silent from making nonsense of the others.
    """
    precision: list[float] = []
    for path in filter(None, candidate.paths):
        powers = range(1, path.zeros + 1)
        precision += [0.0, *((abs(path.gain) * path.lag**n + 1e-60) ** -2 for n in powers)]
        ratios = path.values[path.zeros + 1 : -1].tolist()
        precision += [(0.03 + 2 * r) ** -2 if n % 2 else 0.25 for n, r in enumerate(ratios)]
        precision.append((problem.frame.longest_delay + path.lag) ** -2)
    return np.array(precision + [0.0] * len(candidate.noise))


def _in_groups(signals: Floats, stripe: int, groups: int) -> Floats:
    """Deal out stripes of blocks to the groups in turn; the result's axes are group, row, block."""
    turns = -(-signals.shape[1] // (stripe * groups))
    padded = np.zeros((len(signals), turns * groups * stripe))
    padded[:, : signals.shape[1]] = signals
    dealt = padded.reshape(len(signals), turns, groups, stripe).transpose(2, 0, 1, 3)
    return dealt.reshape(groups, len(signals), turns * stripe)


def grouped_sums(signals: Floats, stripe: int) -> Floats:
    """Return the Gram matrix of the signals over each stripe of blocks."""
    groups = _in_groups(signals, stripe, -(-signals.shape[1] // stripe))
    return groups @ groups.transpose(0, 2, 1)


def mean_square_change(problem: Problem, signal: Floats, span: int) -> float:
    """Return the mean square of a signal's change over `span` blocks, where it is scored."""
    changes = problem.blocks.change(np.where(problem.scored > 0, signal, np.nan), span)
    changes = changes[np.isfinite(changes)]
    return float(changes @ changes) / max(len(changes), 1)
