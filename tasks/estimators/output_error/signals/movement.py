"""How much each input really moved, apart from what the other signals made it do."""

from dataclasses import dataclass

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Floats, Input
from ...solver import MEDIAN_TO_DEVIATION, middle

# Changes are taken over this many blocks.
SPAN = 3
# A move is clear from this many standard deviations of what the signal does otherwise.
CLEAR = 12.0


@dataclass(frozen=True, eq=False)
class Movement:
    """One input's changes, split by what explains them.

    `own` is, per block, the squared change that neither a controller nor another input explains.
    `sudden` says that this holds a clear move. `feedback_share` is the part of all change that a
    PID law on the output explains; that law's gain has the sign `law_sign`, and `reaction` is how
    much of it acts within the block. `shared` is the part that the other inputs explain.
    """

    own: Floats
    sudden: bool
    feedback_share: float
    law_sign: float
    reaction: float
    shared: float


def movements(blocks: Blocks, inputs: tuple[Input, ...]) -> list[Movement]:
    """Split each input's changes.

    The law is fitted on changes of changes, in which a set point that nobody recorded shows only
    as a few outliers; those are then the input's own moves.
    """
    count, gap = len(inputs), 2 * SPAN
    changes = np.zeros((count + 4, len(blocks)))
    for row, signal in enumerate((*blocks.inputs, blocks.output)):
        changes[row] = blocks.change(signal, SPAN)
    for back in (1, 2):
        changes[count + back, back:] = changes[count, :-back]
    changes[-1, 1:] = np.convolve(blocks.output, np.ones(SPAN))[: len(blocks) - 1]
    terms = np.zeros(changes.shape)
    terms[:, gap:] = changes[:, gap:] - changes[:, :-gap]
    known = np.isfinite(terms.sum(axis=0)) & (blocks.age >= gap + SPAN + 2)
    terms[:, ~known] = 0.0
    gram = terms @ terms.T
    found, law = [], list(range(count, len(terms)))
    for k, item in enumerate(inputs):
        others = [j for j in range(count) if j != k]
        # The controller's answer to a measured input does not make that input less independent.
        causes = [j for j in others if inputs[j].measured] if item.measured else others + law
        left = _explain(gram, k, causes)
        own = (left @ terms) ** 2
        for _ in range(0 if item.measured else 2):
            weights = 1 / (1 + own / (4 * middle(own[known]) + 1e-12 * own.max() + 1e-200))
            left = _explain(terms * weights @ terms.T, k, causes)
            own = (left @ terms) ** 2
        # A law that is followed exactly leaves rounding errors, which are no measure of a move.
        whole = terms[k, known] ** 2
        usual = max(_calm_variance(own[known]), 0.1 * _calm_variance(whole))
        sudden = bool(own.max() > max(CLEAR**2 * usual, 0.03 * whole.max(initial=0)))
        fed_back = 0.0 if item.measured else _share(gram, k, law)
        floor = 30 * usual if sudden else 0.0
        sign = -float(np.sign(_explain(gram, k, law)[count:-1].sum()))
        own = np.maximum(own - floor, 0)
        shared = _share(gram, k, others)
        found.append(Movement(own, sudden, fed_back, sign, -float(left[count]), shared))
    return found


def echo_sign(blocks: Blocks, signal: Floats) -> float:
    """Return the sign with which a signal follows the output's noise at once or nearly, or 0.

    A controller does that, and its plant has the opposite sign. Only the signs of the two signals'
    bends are compared, so that a few large moves count for nothing.
    """
    answer, noise = (np.nan_to_num(blocks.bends(x)) for x in (signal, blocks.output))
    signs = np.sign(answer)
    if len(noise) < 8 or signs[1:] @ signs[:-1] > 0.5 * (signs @ signs):  # Too smooth for an echo.
        return 0.0
    # Row i is the noise as it was i / 2 - 1 blocks earlier; the first two rows look ahead.
    whole = [noise[3 - back : len(noise) - back] for back in range(4)]
    delayed = np.sign([whole[i // 2] + whole[(i + 1) // 2] for i in range(7)])
    agreements = delayed @ signs[2:-1]
    best = int(np.argmax(np.abs(agreements)))
    least = max(5 * np.count_nonzero(answer * noise) ** 0.5, 0.05 * len(noise))
    return float(np.sign(agreements[best])) if best > 1 and abs(agreements[best]) > least else 0.0


def moves_in_leaps(blocks: Blocks, signal: Floats) -> bool:
    """Whether a signal leaps from rest, or from end to end, as no smooth control law makes it."""
    leaps = np.nan_to_num(np.abs(blocks.change(signal, 1))) / (np.ptp(signal) + 1e-200)
    return bool(((leaps == 0).mean() > 0.6 and leaps.max() > 0.45) or (leaps > 0.7).mean() > 0.1)


def regulates(blocks: Blocks, signal: Floats) -> bool:
    """Whether a signal's slow changes are those of a PI controller with a fixed set point.

    This still shows where the actuator is recorded too coarsely to show the law block by block.
    """
    smoothing, span = 8, 30
    known = np.isfinite(blocks.output)
    sums, counts = (
        np.add.reduceat(x, blocks.borders[:-1]) for x in (np.nan_to_num(blocks.output), known * 1.0)
    )
    level = np.repeat(sums / np.maximum(counts, 1), np.diff(blocks.borders))
    answer, error = (
        np.convolve(x, np.ones(smoothing))[: len(x)]
        for x in (signal - signal[0], np.where(known, blocks.output - level, 0.0))
    )
    integral = np.convolve(error, np.ones(span))[: len(error)]
    terms = np.array([blocks.change(answer, span), blocks.change(error, span), integral])
    terms = terms[:, blocks.age >= smoothing + span]
    gram = terms @ terms.T
    return _share(gram, 0, [1, 2]) > 0.6 and bool(_explain(gram, 0, [1, 2]).prod() > 0)


def jitter(blocks: Blocks, signal: Floats) -> float:
    """Return the standard deviation of a signal's block-to-block noise, or 0 if it has none."""
    bends = np.abs(blocks.bends(signal))
    return MEDIAN_TO_DEVIATION * middle(bends[np.isfinite(bends)]) / 6**0.5


def largest_move(blocks: Blocks, signal: Floats, span: int) -> float:
    """Return a signal's largest change over `span` rows."""
    return float(np.fmax.reduce(np.abs(blocks.change(signal, span)), initial=0.0))


def _calm_variance(squares: Floats) -> float:
    """Return the variance of normal noise from the lower quartile, which moves seldom reach."""
    quarter = len(squares) // 4
    return float(np.partition(squares, quarter)[quarter]) / 0.1015 if len(squares) else 0.0


def _explain(gram: Floats, k: int, causes: list[int]) -> Floats:
    """Return the weights of all terms in what least squares on `causes` leaves of term k."""
    weights = np.zeros(len(gram))
    if causes:
        system = gram[causes][:, causes]
        system.flat[:: len(causes) + 1] *= 1 + 1e-9
        system.flat[:: len(causes) + 1] += 1e-100
        weights[causes] = -np.linalg.solve(system, gram[causes, k])
    weights[k] = 1.0
    return weights


def _share(gram: Floats, k: int, causes: list[int]) -> float:
    return float(1 - _explain(gram, k, causes) @ gram[k] / gram[k, k]) if gram[k, k] else 0.0
