"""Which inputs received enough external excitation for their paths to be estimated.

Under pure feedback, an estimate is only as good as its noise model. So `run` uses this test to skip
data without external excitation. The constants were chosen on simulated plants.
"""

import numpy as np

from ....data.record import THROUGHPUT_MOVE, Flags
from ...solver import upper_median
from ..problem import Problem
from .feedback import CHANGE_SPAN_BLOCKS
from .smoothing import largest_move, white_noise_std

# The span within which a move must happen, which is about three prediction windows.
MOVE_SPAN_BLOCKS = 75
# The smallest move of an input that counts, in standard deviations of its noise.
INPUT_MOVE_STDS = 25.0
# The smallest move of the set point that counts, in standard deviations of the output's noise.
SETPOINT_MOVE_STDS = 6.0
# The smallest move of a compressed output that counts, in the historian's deadbands.
OUTPUT_MOVE_DEADBANDS = 4.0
# In closed loop, a measured input's move must exceed its median change by this factor. That
# excludes a steady ripple, which reaches 2 at most and excites only one frequency.
MOVE_TO_MEDIAN_RATIO = 2.5
# An input visibly drives the output if their changes have at least this cross-correlation.
MIN_CORRELATION = 0.2
# The cross-correlation must also exceed this many standard errors.
CORRELATION_STANDARD_ERRORS = 7.0


def moved_inputs(problem: Problem, deadband: float | None = None) -> Flags:
    """Return, for each input, whether it moved clearly for a reason other than feedback.

    `deadband` is that of a historian's compression of the output. Compression hides the noise, so
    a quarter of the deadband is then taken as the temperatures' noise level.
    """
    blocks = problem.blocks
    hidden_noise = (deadband or 0.0) / 4
    span = min(MOVE_SPAN_BLOCKS, len(blocks) // 2)
    setpoint_move = largest_move(blocks, blocks.setpoint, span)
    setpoint_moved = False
    if setpoint_move > 0:
        output_noise = max(white_noise_std(blocks, blocks.output), hidden_noise)
        setpoint_moved = setpoint_move > SETPOINT_MOVE_STDS * output_noise
        if deadband:  # A compressed export may show a set-point step as a long ramp.
            output_move = largest_move(blocks, blocks.output, span)
            setpoint_moved |= output_move > OUTPUT_MOVE_DEADBANDS * deadband
    closed_loop = bool(np.isfinite(blocks.setpoint).all())

    def moved(k: int) -> bool:
        if not (move := largest_move(blocks, blocks.inputs[k], span)):
            return False
        if problem.frame.inputs[k].measured:
            return is_clear(k, move)
        # A cycle holds too few frequencies.
        return setpoint_moved or (is_clear(k, move) and not problem.cycles_without_settling(k))

    def is_clear(k: int, move: float) -> bool:
        item, signal = problem.frame.inputs[k], blocks.inputs[k]
        if deadband and closed_loop and not setpoint_moved:
            return False
        if closed_loop and item.role == "actuator":
            return not deadband and problem.input_changes[k].has_clear_move
        noise = max(
            white_noise_std(blocks, signal), hidden_noise if item.role == "upstream" else 0.0
        )
        if item.role == "throughput":
            return move > THROUGHPUT_MOVE * abs(signal[0]) and move > INPUT_MOVE_STDS * noise
        if closed_loop and item.measured:
            median = upper_median(np.nan_to_num(np.abs(blocks.change(signal, span)))[span:])
            return move > max(INPUT_MOVE_STDS * noise, MOVE_TO_MEDIAN_RATIO * median)
        clear = move > INPUT_MOVE_STDS * noise or _drives_output(problem, k)
        return clear and not problem.pure_feedback[k]

    return np.array([moved(k) for k in range(len(blocks.inputs))])


def _drives_output(problem: Problem, k: int) -> bool:
    """Whether input k's changes correlate with the output's later changes.

    This finds a test signal that changes at every sample, which otherwise looks like noise.
    """
    blocks = problem.blocks
    if problem.feedback_signs[k]:
        return False
    cause = np.nan_to_num(blocks.change(blocks.inputs[k], CHANGE_SPAN_BLOCKS))
    effect = np.nan_to_num(blocks.change(blocks.output, CHANGE_SPAN_BLOCKS))
    shifts = min(problem.frame.longest_delay + CHANGE_SPAN_BLOCKS, len(cause) // 2)
    products = np.correlate(np.r_[effect[1:], np.zeros(shifts)], cause, mode="valid")
    threshold = max(MIN_CORRELATION, CORRELATION_STANDARD_ERRORS / len(cause) ** 0.5)
    return bool(np.abs(products).max() > threshold * np.linalg.norm(cause) * np.linalg.norm(effect))
