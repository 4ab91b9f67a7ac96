"""Every reason not to trust a fitted path."""

from collections.abc import Iterator

import numpy as np

from ....data.record import Floats
from ....models.model import Reason
from ...delays import orthonormal
from ..problem import Problem
from ..signals.movement import CLEAR, SPAN, jitter, largest_move, moves_in_leaps
from ..structure import WEAK_EFFECT, Fit
from ..validation import T_95, mean_square_change

# In blocks: errors are judged over one window of the loop.
HORIZON = 25

# The values below were chosen on simulated plants.
# The widest trusted half-interval, as a share of the gain.
WIDEST_HALF_INTERVAL = 0.25
# The largest trusted cross-validated error, as a share of that of holding the last value.
POOREST_VALIDATION = 0.7
# Inputs are collinear if the others explain this share of one's changes, or of its effect.
COLLINEAR_MOVES, COLLINEAR_EFFECT = 0.95, 0.99
# An input is suspected of pure feedback if a PID law explains this share of its changes. It is
# cleared if its path has the law's sign, and a lag plus delay of more than this many blocks.
FEEDBACK_SHARE, SLOW_RESPONSE = 0.6, 1.5
# A delay is at its bound within this share of its range; an actuator at its limit within this.
NEAR_BOUND, NEAR_LIMIT = 0.02, 0.005
# The correlation from which an input counts as following the set point.
FOLLOWS_SETPOINT = 0.5
# An actuator moves freely if it stays off its limits for this many blocks at a time.
FREE_BLOCKS = 8


def reasons_against(problem: Problem, fit: Fit) -> list[tuple[Reason, ...]]:
    """Return the reasons against each path."""
    count = len(problem.inputs)
    actions = [_controller_action(problem, k) for k in range(count)]
    common = []
    # The controller cancels the other inputs' effects, so their gains rest on the actuator's.
    if any(not actions[k] and _only_feedback(problem, fit, k) for k in range(count)):
        common.append(Reason.FEEDBACK_ONLY)
    if validation_ratio(problem, fit) > POOREST_VALIDATION:
        common.append(Reason.POOR_VALIDATION)
    return [(*_own_reasons(problem, fit, k, actions[k]), *common) for k in range(count)]


def _only_feedback(problem: Problem, fit: Fit, k: int) -> bool:
    if problem.fed_back[k]:
        return True
    path, movement = fit.candidate.paths[k], problem.movements[k]
    stepped = moves_in_leaps(problem.blocks, problem.blocks.inputs[k])
    if stepped or movement.sudden or movement.feedback_share < FEEDBACK_SHARE:
        return False
    # In open loop a law can fit too, but it is then the inverse of a slow plant, and has its sign.
    slow = path and path.quick_lag + path.delay > SLOW_RESPONSE
    return not (path and slow and path.gain * movement.law_sign > 0)


def _own_reasons(problem: Problem, fit: Fit, k: int, action: float) -> Iterator[Reason]:
    path, item = fit.candidate.paths[k], problem.frame.inputs[k]
    collinear = problem.movements[k].shared > COLLINEAR_MOVES or _overlap(fit, k) > COLLINEAR_EFFECT
    if fit.evaluation.strength(k) < WEAK_EFFECT and not (collinear and path):
        yield Reason.TOO_LITTLE_EXCITATION
    if collinear:
        yield Reason.INPUTS_MOVE_TOGETHER
    actuator = item.role == "actuator" or problem.echoes[k]
    if actuator and _at_limit(problem.blocks.inputs[k], item.limits):
        yield Reason.ACTUATOR_AT_LIMIT
    if path is None:
        return
    least, most = problem.frame.delay_range(k)
    if most > least and path.delay > most - NEAR_BOUND * (most - least):
        yield Reason.DELAY_AT_BOUND
    if path.gain * (problem.expected_sign(k) if item.sign else action) < 0:
        yield Reason.WRONG_SIGN
    if not T_95 * fit.gain_error(k) <= WIDEST_HALF_INTERVAL * abs(path.gain):
        yield Reason.WIDE_INTERVAL


def _controller_action(problem: Problem, k: int) -> float:
    """Return the way that set-point moves pushed input k, which is its gain's sign, or 0."""
    blocks = problem.blocks
    if problem.frame.inputs[k].measured or not (
        move := largest_move(blocks, blocks.setpoint, HORIZON)
    ):
        return 0.0
    if move <= 2 * CLEAR * jitter(blocks, blocks.output):
        return 0.0
    asked = np.nan_to_num(blocks.change(blocks.setpoint, SPAN))
    given = np.nan_to_num(blocks.change(blocks.inputs[k], SPAN)) * (asked != 0)
    agreement = asked @ given / (np.linalg.norm(asked) * np.linalg.norm(given) + 1e-200)
    return float(np.sign(agreement)) if abs(agreement) > FOLLOWS_SETPOINT else 0.0


def _at_limit(signal: Floats, limits: tuple[float, float] | None) -> bool:
    """Whether an actuator spent half the time at its limits.

    Without stated limits, its extremes count if it otherwise moves freely; a step or a binary
    test signal is always at its extremes, and is not saturated.
    """
    low, high = limits or (signal.min(), signal.max())
    margin = (high - low) * (NEAR_LIMIT if limits else 1e-9)
    free = (signal > low + margin) & (signal < high - margin)
    inside = signal[free]
    if len(inside) > len(signal) / 2:
        return False
    if not len(inside) and np.ptp(signal) <= margin:
        return limits is not None
    runs = np.count_nonzero(np.diff(free)) / 2 + 1
    steady = np.count_nonzero(np.diff(inside) == 0)
    return bool(len(inside) > FREE_BLOCKS * runs and steady < len(inside) / 2)


def _overlap(fit: Fit, k: int) -> float:
    """Return the share of input k's effect that changes to the other paths could mimic."""
    evaluation, places = fit.evaluation, fit.candidate.places
    effect = evaluation.effect(k)
    others = np.delete(evaluation.jacobian[: places[-1].stop], places[k], axis=0)
    if not (others.size and effect.any()):
        return 0.0
    mimicked = orthonormal(others) @ effect
    return float(mimicked @ mimicked / (effect @ effect))


def validation_ratio(problem: Problem, fit: Fit) -> float:
    """Return the left-out error over a window's horizon, against holding the last value."""
    span = min(HORIZON, problem.longest // 4)
    missed = mean_square_change(problem, fit.validation.output_error, span)
    return (missed / (mean_square_change(problem, problem.blocks.output, span) + 1e-200)) ** 0.5
