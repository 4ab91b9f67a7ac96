"""Every reason not to trust a path that was fitted to one record.

`models/trust.py` has the tests (16) on the intervals' width and (18) on the output error. This
module adds (17) on the path's signal-to-noise ratio, and the reasons that the signals give.
docs/reference/verdicts.md lists all reasons with their thresholds, and must be kept in step with
this module. The thresholds were chosen on simulated plants.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....data.record import AT_LIMIT, Floats
from ....models.model import Reason
from ....models.trust import (
    COLLINEAR,
    DELAY_RESOLUTION_BLOCKS,
    VALIDATION_BLOCKS,
    WIDEST_BAND,
    fails_validation,
    validation_squares,
)
from ..evaluation import MIN_SIGNAL_TO_NOISE, Evaluation
from ..parametric import Stability
from ..problem import Problem
from ..signals.feedback import CHANGE_SPAN_BLOCKS, CLEAR_MOVE_STDS
from ..signals.smoothing import largest_move, white_noise_std
from ..signals.spectrum import is_ramp
from .uncertainty import PathIntervals

# An actuator is modulating if it stays between its limits for this long at a time, on average.
MODULATING_BLOCKS = 8
# An input follows the set point if their changes have at least this correlation.
SETPOINT_CORRELATION = 0.5


def reasons_against(
    problem: Problem, fit: Evaluation, intervals: list[PathIntervals | None]
) -> list[tuple[Reason, ...]]:
    """Return the reasons against each input's path. An input without effect has no intervals."""
    inputs = range(len(problem.inputs))
    setpoint_signs = [_sign_from_setpoint_moves(problem, k) for k in inputs]
    narrowband = [_has_too_few_frequencies(problem, k) for k in inputs]
    feedback_only = [not setpoint_signs[k] and problem.pure_feedback[k] for k in inputs]
    span = min(VALIDATION_BLOCKS, problem.longest_segment // 4)
    change = partial(mean_square_change, problem, fit)
    invalid = fails_validation(
        *validation_squares(change, fit.unfiltered[-1], problem.output, span)
    )
    results = []
    for k, interval in enumerate(intervals):
        reasons = list(_reasons_from_fit(problem, fit, k, setpoint_signs[k]))
        wide = interval if interval and interval.wide else None
        # Name at most one cause for an ambiguous path, the most specific first.
        if wide and wide.compression_error > WIDEST_BAND / 4:
            reasons.append(Reason.COMPRESSED)
        elif narrowband[k] and (wide or feedback_only[k]):
            reasons.append(Reason.TOO_FEW_FREQUENCIES)
        elif wide and not reasons and not any(feedback_only):
            reasons += _cause_of_width(problem, k, wide)
        elif not (wide or setpoint_signs[k]) and _may_be_periodic_alias(problem, fit, k):
            reasons.append(Reason.RIVAL_MODELS)
        if wide:
            reasons.append(Reason.WIDE_INTERVAL)
        # The controller cancels the other inputs' effects, so their gains depend on the actuator's
        # and share its verdict. A narrowband input's own path is exempt: some linear law fits any
        # cycle or ramp, so that is no evidence of feedback.
        if any(feedback_only[j] and not (narrowband[j] and j == k) for j in inputs):
            reasons.append(Reason.FEEDBACK_ONLY)
        if invalid:
            reasons.append(Reason.POOR_VALIDATION)
        results.append(tuple(reasons))
    return results


def _cause_of_width(problem: Problem, k: int, intervals: PathIntervals) -> Iterator[Reason]:
    """Yield why a band is wide, if the record ends too soon or the candidates disagree."""
    blocks_after_step = len(problem.blocks) - problem.largest_steps[k][0]
    if not problem.moves_continually and intervals.settling_time > blocks_after_step:
        yield Reason.NOT_SETTLED
    elif intervals.best_fit_width <= WIDEST_BAND / 2:
        yield Reason.RIVAL_MODELS


def _has_too_few_frequencies(problem: Problem, k: int) -> bool:
    """Whether input k is a fast cycle or a ramp, or an actuator under a set point that ramps."""
    if problem.cycles_without_settling(k):
        return True
    if np.isfinite(problem.blocks.setpoint).any() and not problem.frame.inputs[k].measured:
        return is_ramp(problem.blocks.setpoint)
    return is_ramp(problem.inputs[k]) and not problem.feedback_signs[k]


def _may_be_periodic_alias(problem: Problem, fit: Evaluation, k: int) -> bool:
    """Whether a periodic input's path might as well have the opposite sign and another delay.

    Only the response to the first move tells the two apart. That evidence is lost if the fit has a
    large upset there, or a free initial state together with a long delay.
    """
    candidate, path, cycle = fit.candidate, fit.candidate.paths[k], problem.cycles[k]
    if not (cycle and path) or problem.expected_sign(k):
        return False
    has_early_upset = any(
        upset.delay < 2 * cycle.blocks + path.delay and abs(upset.gain) > problem.output_std
        for upset in filter(None, candidate.paths[len(problem.inputs) :])
    )
    return has_early_upset or (not candidate.at_rest and path.delay > cycle.blocks / 2)


def _reasons_from_fit(
    problem: Problem, fit: Evaluation, k: int, setpoint_sign: float
) -> Iterator[Reason]:
    """Yield the reasons against path k that do not depend on its intervals."""
    path, item = fit.candidate.paths[k], problem.frame.inputs[k]
    collinear = problem.input_changes[k].collinear_share > COLLINEAR**2
    if fit.signal_to_noise(k) < MIN_SIGNAL_TO_NOISE and not (collinear and path):  # Equation (17).
        yield Reason.TOO_LITTLE_EXCITATION
    if collinear:
        yield Reason.INPUTS_MOVE_TOGETHER
    is_actuator = item.role == "actuator" or problem.feedback_signs[k]
    if is_actuator and _is_saturated(problem.blocks.inputs[k], item.limits):
        yield Reason.ACTUATOR_AT_LIMIT
    if path is None:
        return
    low, high = problem.frame.delay_range(k)
    if high > low and path.delay > high - DELAY_RESOLUTION_BLOCKS:
        yield Reason.DELAY_AT_BOUND
    if path.direction * (problem.expected_sign(k) if item.sign else setpoint_sign) < 0:
        yield Reason.WRONG_SIGN
    if path.stability is Stability.UNSTABLE:
        yield Reason.UNSTABLE


def _sign_from_setpoint_moves(problem: Problem, k: int) -> float:
    """Return the sign with which input k follows clear set-point moves, or 0 if it does not.

    In a working loop, that is the sign of the plant's gain.
    """
    blocks = problem.blocks
    if problem.frame.inputs[k].measured:
        return 0.0
    move = largest_move(blocks, blocks.setpoint, VALIDATION_BLOCKS)
    if move <= 2 * CLEAR_MOVE_STDS * white_noise_std(blocks, blocks.output):
        return 0.0
    setpoint = np.nan_to_num(blocks.change(blocks.setpoint, CHANGE_SPAN_BLOCKS))
    actuator = np.nan_to_num(blocks.change(blocks.inputs[k], CHANGE_SPAN_BLOCKS)) * (setpoint != 0)
    norms = np.linalg.norm(setpoint) * np.linalg.norm(actuator) + 1e-200
    correlation = setpoint @ actuator / norms
    return float(np.sign(correlation)) if abs(correlation) > SETPOINT_CORRELATION else 0.0


def _is_saturated(signal: Floats, limits: tuple[float, float] | None) -> bool:
    """Whether an actuator spent half the time at its limits, or without those at its extremes.

    It must be modulating for the rest of the time. A step or a binary test signal is always at its
    extremes, and is not saturated.
    """
    low, high = limits or (signal.min(), signal.max())
    margin = (high - low) * (AT_LIMIT if limits else 1e-9)
    between = (signal > low + margin) & (signal < high - margin)
    unsaturated = signal[between]
    if len(unsaturated) > len(signal) / 2:
        return False
    if not len(unsaturated) and np.ptp(signal) <= margin:  # A constant signal.
        return limits is not None
    runs = np.count_nonzero(np.diff(between)) / 2 + 1
    unchanged = np.count_nonzero(np.diff(unsaturated) == 0)
    return bool(len(unsaturated) > MODULATING_BLOCKS * runs and unchanged < len(unsaturated) / 2)


def mean_square_change(problem: Problem, fit: Evaluation, signal: Floats, span: int) -> float:
    """Return V of equation (18): the mean square of a signal's change over `span` scored blocks."""
    changes = problem.blocks.change(np.where(fit.scored > 0, signal, np.nan), span)
    changes = changes[np.isfinite(changes)]
    return float(changes @ changes) / max(len(changes), 1)
