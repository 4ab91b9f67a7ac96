"""Every reason not to trust a fitted path."""

from collections.abc import Iterator

import numpy as np

from ....data.record import Floats
from ....models.model import Reason
from ...delays import orthonormal
from ..evaluation import Evaluation
from ..parametric import Stability
from ..problem import Problem
from ..search.neighbours import WEAK_EFFECT
from ..signals.movement import CLEAR, SPAN, jitter, largest_move, moves_in_leaps
from ..signals.spectrum import is_ramp
from .uncertainty import Spread

# In blocks: errors are judged over one window of the loop.
HORIZON = 25

# The values below were chosen on simulated plants.
# The farthest that a trusted step response's band may reach, as a share of the response.
WIDEST_BAND = 0.2
# The largest trusted error over that time, as a share of that of holding the last value.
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
# A set point glides if it never moves by this share of its range within a block.
GLIDING = 0.03
# An actuator moves freely if it stays off its limits for this many blocks at a time.
FREE_BLOCKS = 8


def reasons_against(
    problem: Problem, fit: Evaluation, spreads: list[Spread | None]
) -> list[tuple[Reason, ...]]:
    """Return the reasons against each input's path, given its intervals."""
    inputs = range(len(problem.inputs))
    actions = [_controller_action(problem, k) for k in inputs]
    few = [_few_frequencies(problem, k) for k in inputs]
    fed_back = [not actions[k] and _only_feedback(problem, fit, k) for k in inputs]
    common = [Reason.POOR_VALIDATION] if _explains_little(problem, fit) else []
    found = []
    for k, spread in enumerate(spreads):
        reasons = list(_own_reasons(problem, fit, k, actions[k]))
        wide = spread if spread and not spread.width <= WIDEST_BAND else None
        if wide and wide.blur > WIDEST_BAND / 4:
            reasons.append(Reason.COMPRESSED)
        elif few[k] and (wide or fed_back[k]):
            reasons.append(Reason.TOO_FEW_FREQUENCIES)
        elif wide and not reasons and not any(fed_back):
            reasons += _cause_of_width(problem, k, wide)
        elif not (wide or actions[k]) and _may_be_alias(problem, fit, k):
            reasons.append(Reason.RIVAL_MODELS)
        if wide:
            reasons.append(Reason.WIDE_INTERVAL)
        # The controller cancels the other inputs' effects, so their gains rest on the actuator's.
        # But any linear law fits a cycle or a ramp, so these only look like feedback.
        if any(fed_back[j] and not (few[j] and j == k) for j in inputs):
            reasons.append(Reason.FEEDBACK_ONLY)
        found.append((*reasons, *common))
    return found


def _cause_of_width(problem: Problem, k: int, spread: Spread) -> Iterator[Reason]:
    if not problem.busy and spread.settling > len(problem.blocks) - problem.main_moves[k][0]:
        yield Reason.NOT_SETTLED
    elif spread.own_width <= WIDEST_BAND / 2:
        yield Reason.RIVAL_MODELS


def _few_frequencies(problem: Problem, k: int) -> bool:
    """Whether input k is a hurried cycle or a ramp. In a loop, the set point must glide."""
    setpoint = problem.blocks.setpoint
    if np.isfinite(setpoint).any() and not problem.frame.inputs[k].measured:
        return problem.hurried(k) or _glides(setpoint)
    return problem.hurried(k) or (is_ramp(problem.inputs[k]) and not problem.echoes[k])


def _glides(setpoint: Floats) -> bool:
    known = setpoint[np.isfinite(setpoint)]
    return bool(np.abs(np.diff(known)).max(initial=0) < GLIDING * np.ptp(known))


def _may_be_alias(problem: Problem, fit: Evaluation, k: int) -> bool:
    """Whether a cycle's sign rests on nothing but an event that was fitted to its first move."""
    candidate, cycle = fit.candidate, problem.cycles[k]
    if not (cycle and (path := candidate.paths[k])) or problem.expected_sign(k):
        return False
    upsets = filter(None, candidate.paths[len(problem.inputs) :])
    early = any(u.delay < 2 * cycle[0] + path.delay and abs(u.gain) > problem.swing for u in upsets)
    return early or (not candidate.at_rest and path.delay > cycle[0] / 2)


def _only_feedback(problem: Problem, fit: Evaluation, k: int) -> bool:
    if problem.fed_back[k]:
        return True
    path, movement = fit.candidate.paths[k], problem.movements[k]
    stepped = moves_in_leaps(problem.blocks, problem.blocks.inputs[k])
    if stepped or movement.sudden or movement.feedback_share < FEEDBACK_SHARE:
        return False
    # Only a controller is followed so exactly that nothing is left for noise.
    exact = path and path.zeros == path.order and fit.scale <= fit.least_noise
    # In open loop a law can fit too, but it is then the inverse of a slow plant, and has its sign.
    slow = path and not exact and path.quick_lag + path.delay > SLOW_RESPONSE
    return not (path and slow and path.direction * movement.law_sign > 0)


def _own_reasons(problem: Problem, fit: Evaluation, k: int, action: float) -> Iterator[Reason]:
    path, item = fit.candidate.paths[k], problem.frame.inputs[k]
    overlap = _overlap(fit, k, len(problem.inputs))
    collinear = problem.movements[k].shared > COLLINEAR_MOVES or overlap > COLLINEAR_EFFECT
    if fit.strength(k) < WEAK_EFFECT and not (collinear and path):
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
    if path.direction * (problem.expected_sign(k) if item.sign else action) < 0:
        yield Reason.WRONG_SIGN
    if path.stability is Stability.RUNS_AWAY:
        yield Reason.UNSTABLE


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


def _overlap(fit: Evaluation, k: int, count: int) -> float:
    """Return the share of input k's effect that the other inputs' paths could mimic."""
    places, effect = fit.candidate.places, fit.effect(k)
    others = np.delete(fit.jacobian[: places[count - 1].stop], places[k], axis=0)
    if not (others.size and effect.any()):
        return 0.0
    mimicked = orthonormal(others) @ effect
    return float(mimicked @ mimicked / (effect @ effect))


def _explains_little(problem: Problem, fit: Evaluation) -> bool:
    """Whether the error changes nearly as much over a window as the output, white noise apart."""
    span, error = min(HORIZON, problem.longest // 4), fit.plain[-1]
    white = mean_square_change(problem, fit, error, 1)
    missed, moved = (
        max(mean_square_change(problem, fit, signal, span) - white, 0.0)
        for signal in (error, problem.output)
    )
    return missed > POOREST_VALIDATION**2 * moved


def mean_square_change(problem: Problem, fit: Evaluation, signal: Floats, span: int) -> float:
    """Return the mean square of a signal's change over `span` blocks, where it is scored."""
    changes = problem.blocks.change(np.where(fit.scored > 0, signal, np.nan), span)
    changes = changes[np.isfinite(changes)]
    return float(changes @ changes) / max(len(changes), 1)
