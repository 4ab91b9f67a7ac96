"""How much each input really moved, apart from what the other signals made it do."""

from dataclasses import dataclass

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Floats, Input
from ...solver import MEDIAN_TO_DEVIATION, middle

# The lower quartile of the square of a standard normal variable.
CHI_SQUARE_QUARTILE = 0.1015

# The values below were chosen on simulated plants.
# In blocks: the span over which changes are taken.
SPAN = 3
# A move is clear from this many standard deviations of what the signal does otherwise, and from
# this share of the energy of its largest change.
CLEAR, CLEAR_SHARE = 12.0, 0.03
# In variances of what the signal does otherwise: beside a clear move, less than this is noise.
NOISE_FLOOR = 30.0
# That variance is at least this share of the one before feedback is taken out.
LEAST_UNEXPLAINED = 0.1
# An echo's signs agree with the noise's by this many standard errors, in this share of the rows.
ECHO_SIGNIFICANCE, ECHO_SHARE = 5.0, 0.05
# A signal is too smooth for an echo if the signs of successive bends correlate more than this.
SMOOTH = 0.5
# Shares of the rows and of the range: a step test rests this often and once leaps this far, and a
# binary test signal leaps this often and this far.
STEP_REST, STEP_LEAP, BINARY_RATE, BINARY_LEAP = 0.6, 0.45, 0.1, 0.7
# A PI law must explain this share of the slow changes, for this smoothing and span in blocks.
PI_SHARE, PI_SMOOTHING, PI_SPAN = 0.6, 8, 30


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
        usual = max(_noise_variance(own[known]), LEAST_UNEXPLAINED * _noise_variance(whole))
        sudden = bool(own.max() > max(CLEAR**2 * usual, CLEAR_SHARE * whole.max(initial=0)))
        fed_back = 0.0 if item.measured else _share(gram, k, law)
        floor = NOISE_FLOOR * usual if sudden else 0.0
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
    if len(noise) < 8 or signs[1:] @ signs[:-1] > SMOOTH * (signs @ signs):
        return 0.0
    # Row i is the noise as it was i / 2 - 1 blocks earlier; the first two rows look ahead.
    whole = [noise[3 - back : len(noise) - back] for back in range(4)]
    delayed = np.sign([whole[i // 2] + whole[(i + 1) // 2] for i in range(7)])
    agreements = delayed @ signs[2:-1]
    best = int(np.argmax(np.abs(agreements)))
    least = max(
        ECHO_SIGNIFICANCE * np.count_nonzero(answer * noise) ** 0.5, ECHO_SHARE * len(noise)
    )
    return float(np.sign(agreements[best])) if best > 1 and abs(agreements[best]) > least else 0.0


def moves_in_leaps(blocks: Blocks, signal: Floats) -> bool:
    """Whether a signal leaps from rest, or from end to end, as no smooth control law makes it."""
    leaps = np.nan_to_num(np.abs(blocks.change(signal, 1))) / (np.ptp(signal) + 1e-200)
    stepped = (leaps == 0).mean() > STEP_REST and leaps.max() > STEP_LEAP
    return bool(stepped or (leaps > BINARY_LEAP).mean() > BINARY_RATE)


def regulates(blocks: Blocks, signal: Floats) -> bool:
    """Whether a signal's slow changes are those of a PI controller with a fixed set point.

    This still shows where the actuator is recorded too coarsely to show the law block by block.
    """
    known = np.isfinite(blocks.output)
    sums, counts = (
        np.add.reduceat(x, blocks.borders[:-1]) for x in (np.nan_to_num(blocks.output), known * 1.0)
    )
    level = np.repeat(sums / np.maximum(counts, 1), np.diff(blocks.borders))
    answer, error = (
        np.convolve(x, np.ones(PI_SMOOTHING))[: len(x)]
        for x in (signal - signal[0], np.where(known, blocks.output - level, 0.0))
    )
    integral = np.convolve(error, np.ones(PI_SPAN))[: len(error)]
    terms = np.array([blocks.change(answer, PI_SPAN), blocks.change(error, PI_SPAN), integral])
    terms = terms[:, blocks.age >= PI_SMOOTHING + PI_SPAN]
    gram = terms @ terms.T
    return _share(gram, 0, [1, 2]) > PI_SHARE and bool(_explain(gram, 0, [1, 2]).prod() > 0)


def jitter(blocks: Blocks, signal: Floats) -> float:
    """Return the standard deviation of a signal's block-to-block noise, or 0 if it has none."""
    bends = np.abs(blocks.bends(signal))
    return MEDIAN_TO_DEVIATION * middle(bends[np.isfinite(bends)]) / 6**0.5


def largest_move(blocks: Blocks, signal: Floats, span: int) -> float:
    """Return a signal's largest change over `span` rows."""
    return float(np.fmax.reduce(np.abs(blocks.change(signal, span)), initial=0.0))


def _noise_variance(squares: Floats) -> float:
    """Return the variance of normal noise from the lower quartile, which moves seldom reach."""
    quarter = len(squares) // 4
    return (
        float(np.partition(squares, quarter)[quarter]) / CHI_SQUARE_QUARTILE
        if len(squares)
        else 0.0
    )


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
