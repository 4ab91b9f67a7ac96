"""A candidate's innovations e, and their Jacobian J = -∂e/∂θ.

`evaluate` simulates each path with its sensitivities, subtracts the paths from the output as in
equation (1), and whitens the result by equation (4). Each segment's offset, trend and initial state
enter linearly. These nuisance parameters are not part of θ: they are eliminated by projecting their
regressors out of both e and J (variable projection, with Kaufman's approximation of the Jacobian).

All signals pass through these steps together, as the rows of one array:

    nuisance regressors   offset; trend; for each path, its free responses and its initial step
    sensitivities         one for each path parameter, in the order of `Candidate.values`
    output error          the last row
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ...data.record import Floats, Hold, Indices
from ..noise import noise_sensitivities, project_out_nuisance, white_noise_gain, whiten
from ..solver import HUBER_LIMIT, Residuals
from .candidate import Candidate
from .parametric import ParametricPath, Stability
from .problem import Problem
from .sensitivities import response, write_sensitivities

# A path whose `Evaluation.signal_to_noise` is below this may be fitted noise; see equation (17).
# It equals one block that stands 10σ above the noise. Chosen on simulated plants.
MIN_SIGNAL_TO_NOISE = 100.0
# A path's response within one block, over that of its stable part. 0.3 is an approximation.
FIRST_BLOCK_FACTORS = {Stability.STABLE: 1.0, Stability.INTEGRATING: 0.3, Stability.UNSTABLE: -1.0}

_UNIT_STEP = np.array([0.0, 1.0])
_UNIT_STEP_BORDERS = np.array([0, 2], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Evaluation(Residuals):
    """A candidate's residuals, after the nuisance parameters have been eliminated.

    Attributes:
        candidate: The candidate.
        unfiltered: Before whitening: the paths' sensitivities and, last, the output error v.
        nuisance: The whitened nuisance regressors.
        initial_steps: The fitted input steps at the start of each segment, if there are any, in
            standard deviations of the input.
        min_scale: The floor on σ.
    """

    candidate: Candidate
    unfiltered: Floats
    nuisance: Floats
    initial_steps: Floats
    min_scale: float

    @cached_property
    def scale(self) -> float:
        """The maximum-likelihood σ, by fixed-point iteration of equation (7) to within 0.5 %."""
        magnitudes, count = np.abs(self.innovation), float(self.scored.sum())
        scale = math.sqrt(magnitudes @ magnitudes / count)
        for _ in range(20):
            previous = scale
            scale = math.sqrt(np.minimum(magnitudes, HUBER_LIMIT * scale) @ magnitudes / count)
            if not scale < 0.995 * previous:
                break
        return max(scale, self.min_scale)

    def contribution(self, k: int) -> Floats:
        """Return path k's whitened contribution to the output."""
        path, first = self.candidate.paths[k], self.candidate.slices[k].start
        if path is None:
            return np.zeros(len(self.innovation))
        return path.numerator @ self.jacobian[first : first + path.zeros + 1]

    def signal_to_noise(self, k: int) -> float:
        """Return the energy of path k's contribution over σ², the left side of equation (17)."""
        return float(self.contribution(k) ** 2 @ self.weights) / self.scale**2


class _Transient(NamedTuple):
    """Nuisance regressors that depend on some of a path's parameters.

    Attributes:
        rows: Where the regressors are among the signals.
        derivatives: Their derivatives, with shape (parameters, regressors, blocks).
        sensitivities: A view of those parameters' rows among the signals.
    """

    rows: slice
    derivatives: Floats
    sensitivities: Floats


def path_input(problem: Problem, k: int) -> tuple[Hold, Floats, Indices]:
    """Return the hold, the signal and the segments of path k's input. An upset's is a unit step."""
    if k < len(problem.inputs):
        return problem.frame.hold(k), problem.inputs[k], problem.borders
    return "zoh", np.minimum(np.arange(len(problem.blocks)), 1.0), problem.borders[[0, -1]]


def simulate_path(problem: Problem, k: int, path: ParametricPath) -> Floats:
    """Return a path's response to the input of path k."""
    hold, signal, borders = path_input(problem, k)
    return response(path, hold, signal, borders)


def evaluate(problem: Problem, candidate: Candidate, weights: Floats | None = None) -> Evaluation:
    """Return a candidate's innovations and Jacobian.

    `weights` are the blocks' weights in the fit of the nuisance parameters: Huber's weights from
    the previous iteration, or by default `problem.scored`.
    """
    scored, borders = problem.scored, problem.borders
    weights = scored if weights is None else weights
    path_parameters = candidate.slices[-1].stop
    signals, transients, step_rows = _simulate_signals(problem, candidate)
    nuisance_count = len(signals) - path_parameters - 1
    if transients:
        # The fitted transient depends on the path's parameters too, so add its derivative to their
        # sensitivities. Otherwise a periodic steady state would seem to hold the information of a
        # start from rest.
        regression = signals[[*range(nuisance_count), -1]]
        white = whiten(regression, candidate.noise, scored, borders)
        by_segment = project_out_nuisance(white, regression, nuisance_count, weights, borders).T
        by_block = np.repeat(by_segment, np.diff(borders), axis=1)
        for rows, derivatives, sensitivities in transients:
            sensitivities += (derivatives * by_block[rows]).sum(axis=1)
    white = whiten(signals, candidate.noise, scored, borders)
    coefficients = project_out_nuisance(white, signals, nuisance_count, weights, borders)
    innovation = white[-1]
    jacobian = np.zeros((len(candidate.values), len(scored)))
    jacobian[:path_parameters] = white[nuisance_count:-1]
    if candidate.free_weights:
        noise_sensitivities(signals[-1], scored, borders, jacobian[path_parameters:])
    _correct_for_algebraic_loop(problem, candidate, innovation, jacobian)
    return Evaluation(
        values=candidate.values,
        innovation=innovation,
        jacobian=jacobian,
        scored=scored,
        candidate=candidate,
        unfiltered=signals[nuisance_count:],
        nuisance=white[:nuisance_count],
        initial_steps=coefficients[:, step_rows] / problem.output_std,
        min_scale=problem.noise_floor * white_noise_gain(candidate.noise),
    )


def _simulate_signals(
    problem: Problem, candidate: Candidate
) -> tuple[Floats, list[_Transient], list[int]]:
    """Return the array of signals, the transients among them, and the rows of the initial steps."""
    length = len(problem.blocks)
    state_counts, has_step = [], []
    for k, path in enumerate(candidate.paths):
        fits_state = not candidate.at_rest and k < len(problem.inputs)
        state_counts.append(path.order if path and fits_state else 0)
        # An input step just before the record would still be within the delay, so no initial state
        # can represent it. If the record begins in motion, those blocks are left out instead.
        has_step.append(
            bool(path and fits_state and path.delay > 1 and not problem.begins_in_motion)
        )
    row = 2 if candidate.trend else 1  # The next free row for a nuisance regressor.
    nuisance_count = row + sum(state_counts) + sum(has_step)
    signals = np.zeros((nuisance_count + candidate.slices[-1].stop + 1, length))
    signals[0] = 1.0
    if candidate.trend:
        signals[1] = problem.blocks.age / problem.longest_segment
    signals[-1] = problem.output

    transients, step_rows, unstable = [], [], None
    for k, (path, part) in enumerate(zip(candidate.paths, candidate.slices, strict=True)):
        if path is None:
            continue
        sensitivities, order = signals[nuisance_count:][part], state_counts[k]
        free = np.zeros((order * (1 + order), length))
        hold, signal, borders = path_input(problem, k)
        write_sensitivities(path, hold, signal, borders, sensitivities, free, problem.first_scored)
        if order:
            free = free.reshape(1 + order, order, -1)
            # Scale each free response to a peak of 1, which sets its prior size. After blocks that
            # were left out, the fast modes have decayed and should stay small.
            if not problem.begins_in_motion:
                free /= np.abs(free[0]).max(axis=1, keepdims=True) + 1e-100
            signals[row : row + order] = free[0]
            by_denominator = sensitivities[path.zeros + 1 :][:order]
            transients.append(_Transient(slice(row, row + order), free[1:], by_denominator))
            row += order
        if has_step[k]:
            step = _initial_step_sensitivities(problem, k, path)
            signals[row] = path.numerator @ step[: path.zeros + 1]
            by_values = sensitivities[: len(step)]
            transients.append(_Transient(slice(row, row + 1), step[:, None], by_values))
            step_rows.append(row)
            row += 1
        if path.stability is Stability.UNSTABLE:
            unstable = path, part
        else:
            signals[-1] -= path.numerator @ sensitivities[: path.zeros + 1]
    if unstable:
        path, part = unstable
        _subtract_unstable_path(signals[nuisance_count:], path, part, problem.borders)
    return signals, transients, step_rows


def _initial_step_sensitivities(problem: Problem, k: int, path: ParametricPath) -> Floats:
    """Return the sensitivities for a step of input k at each segment's first block."""
    # A simulation starts at rest, so make the step one block later and the delay one shorter.
    step = np.where(problem.blocks.age > 0, problem.input_stds[k] / problem.output_std, 0.0)
    advanced = replace(path, backlash=None).with_delay(path.delay - 1)
    sensitivities = np.empty((len(path.values), len(step)))
    write_sensitivities(advanced, "zoh", step, problem.borders, sensitivities)
    return sensitivities


def _subtract_unstable_path(
    signals: Floats, path: ParametricPath, part: slice, borders: Indices
) -> None:
    """Subtract an unstable path from the output error, by way of equation (8), in place.

    `signals` holds all sensitivities and, last, the output minus the other paths. The rows `part`
    are this path's. They were simulated with the pole mirrored, which equals filtering by the
    all-pass, so only the other rows remain to be filtered. The filter is scaled to a leading
    coefficient of 1. It is then part of a one-step predictor, and the innovations can be compared
    with those of a stable path.
    """
    lag = math.exp(path.values[-2])
    lag_row = part.start + len(path.values) - 2
    # The filter depends on T too. Its derivative by ln T is taken by a finite difference.
    perturbed, increment = signals[-1:].copy(), 1e-5
    _all_pass(perturbed, math.exp(-1 / (lag * (1 + increment))), borders)
    for rows in (signals[: part.start], signals[part.stop :]):
        _all_pass(rows, math.exp(-1 / lag), borders)
    signals[lag_row] -= (perturbed[0] - signals[-1]) / increment
    signals[-1] -= path.numerator @ signals[part][: path.zeros + 1]
    signals[lag_row] += signals[-1] / lag  # The derivative of the scaling below.
    signals *= math.exp(1 / lag)


@compiled
def _all_pass(rows: Floats, pole: float, borders: Indices) -> None:
    """Filter each row in place by (z⁻¹ - pole) / (1 - pole z⁻¹), starting each segment at rest."""
    for row in range(len(rows)):
        for segment in range(len(borders) - 1):
            previous = filtered = rows[row, borders[segment]]
            for k in range(borders[segment], borders[segment + 1]):
                filtered = pole * (filtered - rows[row, k]) + previous
                previous, rows[row, k] = rows[row, k], filtered


def _correct_for_algebraic_loop(
    problem: Problem, candidate: Candidate, innovation: Floats, jacobian: Floats
) -> None:
    """Apply equation (19), in place, for each loop that closes within one block.

    The output's noise then returns to the output within the block, through the controller and the
    path. Least squares would be biased, as in any system of simultaneous equations.
    """
    for k, in_loop in enumerate(problem.feedback_signs):
        path, part = candidate.paths[k], candidate.slices[k]
        if not (path and in_loop and path.delay < 1 < problem.frame.block):
            continue
        if problem.pure_feedback[k]:  # Only the bias then keeps the gain's estimate finite.
            continue
        step = np.zeros((part.stop - part.start, 2))
        stable_part = ParametricPath(path.order, path.values)
        write_sensitivities(
            stable_part, "linear", _UNIT_STEP, _UNIT_STEP_BORDERS, step[: len(path.values)]
        )
        controller_gain = problem.input_changes[k].instant_gain
        gradient = step[:, 1] * controller_gain * FIRST_BLOCK_FACTORS[path.stability]
        loop_gain = path.numerator @ gradient[: path.zeros + 1]
        factor = 1 / (1 - min(loop_gain, 0.0))
        innovation *= factor
        jacobian *= factor
        jacobian[part] -= np.outer(factor * gradient, innovation)
