"""Detecting feedback, and separating it from an input's external excitation.

Closed-loop data identify the plant only as far as the actuator moves for reasons other than the
output. `analyse_inputs` regresses each actuator on a PID law of the output and on the other inputs:

    Δ²u(k) = c₀ Δ²y(k) + c₁ Δ²y(k-1) + c₂ Δ²y(k-2) + c₃ Δ(Σy)(k) + Σⱼ dⱼ Δ²uⱼ(k) + residual

Δ² is a change over 3 blocks, differenced again over 6, and Σy is the sum of the last 3 outputs. The
second difference removes an unrecorded set point, except for a few outliers at each of its moves.
A robust regression leaves those in the residual, which is the external excitation.

Unless a comment says otherwise, the constants were chosen on simulated plants.
"""

from dataclasses import dataclass

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Flags, Floats, Input
from ...solver import upper_median

# The lower quartile of the chi-squared distribution with one degree of freedom.
CHI_SQUARE_QUARTILE = 0.1015
# The span over which changes are taken.
CHANGE_SPAN_BLOCKS = 3
# A clear move exceeds this many standard deviations of the residual's noise.
CLEAR_MOVE_STDS = 12.0
# It also has at least this share of the energy of the input's largest change.
CLEAR_MOVE_ENERGY_SHARE = 0.03
# If an input has a clear move, this many noise variances are subtracted from its excitation.
NOISE_FLOOR_VARIANCES = 30.0
# The residual's noise variance is taken as at least this share of the input's own.
MIN_RESIDUAL_VARIANCE_SHARE = 0.1

# A reaction to the output's noise needs a sign correlation of this many standard errors.
REACTION_STANDARD_ERRORS = 5.0
# It also needs a sign correlation of at least this size.
MIN_REACTION_CORRELATION = 0.05
# A signal is too smooth to carry noise if its successive second differences correlate above this.
SMOOTH_CORRELATION = 0.5

# The input of a step test is constant in at least this share of the blocks.
STEP_TEST_CONSTANT_SHARE = 0.6
# Its largest step covers at least this share of its range.
STEP_TEST_JUMP_SHARE = 0.45
# A binary test signal switches in at least this share of the blocks.
BINARY_SWITCH_RATE = 0.1
# A switch covers at least this share of its range.
BINARY_JUMP_SHARE = 0.7

# The share of an input's slow changes that a PI law must explain.
PI_EXPLAINED_SHARE = 0.6
# The length of the moving sum that smooths the signals for that test.
PI_SMOOTHING_BLOCKS = 8
# The span of those slow changes.
PI_SPAN_BLOCKS = 30


@dataclass(frozen=True, eq=False)
class InputChanges:
    """The result of the regression for one input.

    Attributes:
        excitation: The squared residual in each block, less the noise if there is a clear move.
        has_clear_move: Whether the residual anywhere stands clearly above its noise.
        feedback_share: The share of the input's variance that the PID law alone explains.
        instant_gain: c₀, the input's reaction to the output within the same block.
        collinear_share: The share of the input's variance that the other inputs alone explain.
    """

    excitation: Floats
    has_clear_move: bool
    feedback_share: float
    instant_gain: float
    collinear_share: float


def analyse_inputs(blocks: Blocks, inputs: tuple[Input, ...]) -> list[InputChanges]:
    """Split each input's changes into feedback, collinearity and external excitation."""
    terms, valid = _regression_terms(blocks)
    gram = terms @ terms.T
    output_row = len(inputs)
    pid_rows = list(range(output_row, len(terms)))
    results = []
    for k, item in enumerate(inputs):
        others = [j for j in range(len(inputs)) if j != k]
        # A measured input is no less independent because an actuator reacts to it.
        rows = [j for j in others if inputs[j].measured] if item.measured else others + pid_rows
        combination = _residual_combination(gram, k, rows)
        squares = (combination @ terms) ** 2
        for _ in range(0 if item.measured else 2):  # Reweighted least squares, Cauchy's weights.
            width = 4 * upper_median(squares[valid]) + 1e-12 * squares.max() + 1e-200
            weights = 1 / (1 + squares / width)
            combination = _residual_combination(terms * weights @ terms.T, k, rows)
            squares = (combination @ terms) ** 2
        # A law that holds exactly leaves only rounding errors, so the noise level needs a floor.
        input_squares = terms[k, valid] ** 2
        variance = max(
            _noise_variance(squares[valid]),
            MIN_RESIDUAL_VARIANCE_SHARE * _noise_variance(input_squares),
        )
        threshold = max(
            CLEAR_MOVE_STDS**2 * variance, CLEAR_MOVE_ENERGY_SHARE * input_squares.max(initial=0)
        )
        has_clear_move = bool(squares.max() > threshold)
        floor = NOISE_FLOOR_VARIANCES * variance if has_clear_move else 0.0
        results.append(
            InputChanges(
                excitation=np.maximum(squares - floor, 0),
                has_clear_move=has_clear_move,
                feedback_share=0.0 if item.measured else _explained_share(gram, k, pid_rows),
                instant_gain=-float(combination[output_row]),
                collinear_share=_explained_share(gram, k, others),
            )
        )
    return results


def _regression_terms(blocks: Blocks) -> tuple[Floats, Flags]:
    """Return a row for each input and then for each term of the PID law, and the valid blocks."""
    span, output_row = CHANGE_SPAN_BLOCKS, len(blocks.inputs)
    changes = np.zeros((output_row + 4, len(blocks)))
    for row, signal in enumerate((*blocks.inputs, blocks.output)):
        changes[row] = blocks.change(signal, span)
    for shift in (1, 2):
        changes[output_row + shift, shift:] = changes[output_row, :-shift]
    # The change of the output's integral over the span.
    changes[-1, 1:] = _moving_sum(blocks.output, span)[:-1]
    second_span = 2 * span
    terms = np.zeros(changes.shape)
    terms[:, second_span:] = changes[:, second_span:] - changes[:, :-second_span]
    valid = np.isfinite(terms.sum(axis=0)) & (blocks.age >= second_span + span + 2)
    terms[:, ~valid] = 0.0
    return terms, valid


def noise_feedback_sign(blocks: Blocks, signal: Floats) -> float:
    """Return the sign with which a signal follows the output's noise within two blocks, or 0.

    Only a controller does that. The test correlates the signs of the two signals' second
    differences, so that a few large moves have no influence.
    """
    reaction = np.nan_to_num(blocks.second_difference(signal))
    noise = np.nan_to_num(blocks.second_difference(blocks.output))
    signs = np.sign(reaction)
    if len(noise) < 8 or signs[1:] @ signs[:-1] > SMOOTH_CORRELATION * (signs @ signs):
        return 0.0
    # Row i of `delayed` is the noise delayed by i / 2 - 1 blocks, from -1 to 2 in half blocks.
    shifted = [noise[3 - shift : len(noise) - shift] for shift in range(4)]
    delayed = np.sign([shifted[i // 2] + shifted[(i + 1) // 2] for i in range(7)])
    agreements = delayed @ signs[2:-1]
    best = int(np.argmax(np.abs(agreements)))
    standard_error = np.count_nonzero(reaction * noise) ** 0.5
    threshold = max(
        REACTION_STANDARD_ERRORS * standard_error, MIN_REACTION_CORRELATION * len(noise)
    )
    output_leads = best > 1  # Otherwise the correlation is the plant's response to the signal.
    significant = abs(agreements[best]) > threshold
    return float(np.sign(agreements[best])) if output_leads and significant else 0.0


def is_stepwise(blocks: Blocks, signal: Floats) -> bool:
    """Whether a signal is a step test or a binary test signal, which no PID controller produces."""
    jumps = np.nan_to_num(np.abs(blocks.change(signal, 1))) / (np.ptp(signal) + 1e-200)
    step_test = (jumps == 0).mean() > STEP_TEST_CONSTANT_SHARE and (
        jumps.max() > STEP_TEST_JUMP_SHARE
    )
    return bool(step_test or (jumps > BINARY_JUMP_SHARE).mean() > BINARY_SWITCH_RATE)


def follows_pi_law(blocks: Blocks, signal: Floats) -> bool:
    """Whether a signal's slow changes are those of a PI controller at a fixed set point.

    This detects feedback even where the actuator is recorded too coarsely for `analyse_inputs`.
    Each segment's mean output is taken as the set point.
    """
    known, firsts = np.isfinite(blocks.output), blocks.borders[:-1]
    sums = np.add.reduceat(np.nan_to_num(blocks.output), firsts)
    counts = np.add.reduceat(known * 1.0, firsts)
    setpoint = np.repeat(sums / np.maximum(counts, 1), np.diff(blocks.borders))
    actuator = _moving_sum(signal - signal[0], PI_SMOOTHING_BLOCKS)
    error = _moving_sum(np.where(known, blocks.output - setpoint, 0.0), PI_SMOOTHING_BLOCKS)
    terms = np.array(
        [
            blocks.change(actuator, PI_SPAN_BLOCKS),
            blocks.change(error, PI_SPAN_BLOCKS),
            _moving_sum(error, PI_SPAN_BLOCKS),
        ]
    )
    terms = terms[:, blocks.age >= PI_SMOOTHING_BLOCKS + PI_SPAN_BLOCKS]
    gram = terms @ terms.T
    if not _explained_share(gram, 0, [1, 2]) > PI_EXPLAINED_SHARE:
        return False
    _, proportional, integral = _residual_combination(gram, 0, [1, 2])
    return bool(proportional * integral > 0)


def _moving_sum(signal: Floats, length: int) -> Floats:
    return np.convolve(signal, np.ones(length))[: len(signal)].astype(np.float64, copy=False)


def _noise_variance(squares: Floats) -> float:
    """Estimate the variance of normal noise from the lower quartile of its squares.

    That is unaffected by moves, as long as they fill less than most of the record.
    """
    if not len(squares):
        return 0.0
    quarter = len(squares) // 4
    return float(np.partition(squares, quarter)[quarter]) / CHI_SQUARE_QUARTILE


def _residual_combination(gram: Floats, k: int, regressors: list[int]) -> Floats:
    """Regress term k on other terms, given the Gram matrix of all terms.

    Returns the vector that combines the terms into the residual: 1 at k, and minus the regression
    coefficient at each of `regressors`.
    """
    combination = np.zeros(len(gram))
    if regressors:
        system = gram[regressors][:, regressors]
        diagonal = np.diag_indices(len(regressors))
        system[diagonal] = system[diagonal] * (1 + 1e-9) + 1e-100
        combination[regressors] = -np.linalg.solve(system, gram[regressors, k])
    combination[k] = 1.0
    return combination


def _explained_share(gram: Floats, k: int, regressors: list[int]) -> float:
    """Return R² for the regression of term k on other terms."""
    if not gram[k, k]:
        return 0.0
    return float(1 - _residual_combination(gram, k, regressors) @ gram[k] / gram[k, k])
