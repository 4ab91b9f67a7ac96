"""A candidate's prediction errors, and their derivatives by its parameters."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...compiled import compiled
from ...data.record import Floats, Hold, Indices
from ..noise import noise_sensitivities, remove_free_starts, white_gain, whiten
from ..solver import HUBER_LIMIT, Residuals
from .candidate import Candidate
from .parametric import ParametricPath, Stability
from .problem import Problem
from .sensitivities import write_sensitivities

_STEP, _STEP_BORDERS = np.array([0.0, 1.0]), np.array([0, 2], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Evaluation(Residuals):
    """A candidate's errors, with each segment's offset, trend and initial state fitted away.

    `plain` has the paths' own sensitivities before whitening and, last, the output error.
    `nuisance` has the whitened signals that were fitted away. `first_steps` has the size of any
    step with which a segment began, in standard deviations of its input.
    """

    candidate: Candidate
    plain: Floats
    nuisance: Floats
    first_steps: Floats
    least_noise: float

    @cached_property
    def scale(self) -> float:
        """The innovations' likeliest standard deviation under Huber's loss."""
        sizes, count = np.abs(self.innovation), float(self.scored.sum())
        scale = math.sqrt(sizes @ sizes / count)
        for _ in range(20):
            scale, last = math.sqrt(np.minimum(sizes, HUBER_LIMIT * scale) @ sizes / count), scale
            if not scale < 0.995 * last:
                break
        return max(scale, self.least_noise)

    def effect(self, k: int) -> Floats:
        """Return path k's whitened contribution to the output."""
        path, first = self.candidate.paths[k], self.candidate.places[k].start
        if path is None:
            return np.zeros(len(self.innovation))
        return path.numerator @ self.jacobian[first : first + path.zeros + 1]

    def strength(self, k: int) -> float:
        """Return the energy of path k's contribution, in units of the innovations' variance."""
        return float(self.effect(k) ** 2 @ self.weights) / self.scale**2


def drive(problem: Problem, k: int) -> tuple[Hold, Floats, Indices]:
    """Return the signal that drives path k, with its hold and its segments."""
    if k < len(problem.inputs):
        return problem.frame.hold(k), problem.inputs[k], problem.borders
    return "zoh", np.minimum(np.arange(len(problem.blocks)), 1.0), problem.borders[[0, -1]]


def evaluate(problem: Problem, candidate: Candidate, weights: Floats | None = None) -> Evaluation:
    """Simulate a candidate with its sensitivities; `weights` guide the nuisance terms' fit."""
    scored, borders, count = problem.scored, problem.borders, candidate.places[-1].stop
    unsettled = 0 if candidate.at_rest else len(problem.inputs)
    states = [path.order * (k < unsettled) if path else 0 for k, path in enumerate(candidate.paths)]
    # Where no rows are skipped, a record that is not at rest may have begun with a step.
    pairs = zip(states, candidate.paths, strict=True)
    stepped = [bool(n and path and path.delay > 1 and not problem.restless) for n, path in pairs]
    row = 1 + candidate.trend
    free = row + sum(states) + sum(stepped)
    plain = np.zeros((free + count + 1, len(scored)))
    plain[0], plain[1:row], plain[-1] = 1.0, problem.blocks.age / problem.longest, problem.output
    runaway, transients, steps = None, [], []
    for k, (path, place) in enumerate(zip(candidate.paths, candidate.places, strict=True)):
        if path:
            own, order = plain[free:][place], states[k]
            ringing = np.zeros((order * (1 + order), len(scored)))
            write_sensitivities(path, *drive(problem, k), own, ringing, problem.starts)
            if order:
                ringing = ringing.reshape(1 + order, order, -1)
                if not problem.restless:  # Else the skipped rows have let the quick modes die down.
                    ringing /= np.abs(ringing[0]).max(axis=1, keepdims=True) + 1e-100
                plain[row : row + order], slopes = ringing[0], ringing[1:]
                transients.append((own[path.zeros + 1 :][:order], slice(row, row + order), slopes))
            row += order
            if stepped[k]:
                slopes = _first_step(problem, k, path)
                plain[row] = path.numerator @ slopes[: path.zeros + 1]
                transients.append((own[: len(slopes)], slice(row, row + 1), slopes[:, None]))
                steps.append(row)
                row += 1
            if path.stability is Stability.RUNS_AWAY:
                runaway = path, place
            else:
                plain[-1] -= path.numerator @ own[: path.zeros + 1]
    if runaway:
        _stabilise(plain[free:], *runaway, borders)
    weights = scored if weights is None else weights
    if transients:
        # The fitted transient moves with the lags too. Left out, a steady cycle would seem to show
        # them by the transient that a start from rest has, and the record has not.
        rows = plain[[*range(free), -1]]
        white = whiten(rows, candidate.noise, scored, borders)
        shares = remove_free_starts(white, rows, free, weights, borders).T
        shares = np.repeat(shares, np.diff(borders), axis=1)
        for sensitivities, columns, slopes in transients:
            sensitivities += (slopes * shares[columns]).sum(axis=1)
    white = whiten(plain, candidate.noise, scored, borders)
    sizes = remove_free_starts(white, plain, free, weights, borders)[:, steps] / problem.swing
    jacobian = np.zeros((len(candidate.values), len(scored)))
    jacobian[:count] = white[free:-1]
    if candidate.free_weights:
        noise_sensitivities(plain[-1], scored, borders, jacobian[count:])
    _allow_for_loop(problem, candidate, white[-1], jacobian)
    least = problem.least_noise * white_gain(candidate.noise)
    residuals = candidate.values, white[-1], jacobian, scored
    return Evaluation(*residuals, candidate, plain[free:], white[:free], sizes, least)


def _first_step(problem: Problem, k: int, path: ParametricPath) -> Floats:
    """Return the sensitivities to a step of input k's usual size at each segment's first row."""
    step = np.where(problem.blocks.age > 0, problem.input_swings[k] / problem.swing, 0.0)
    early = replace(path, play=None).with_value(-1, path.delay - 1)
    out = np.empty((len(path.values), len(step)))
    write_sensitivities(early, "zoh", step, problem.borders, out, out[:0], problem.borders)
    return out


def _stabilise(plain: Floats, path: ParametricPath, place: slice, borders: Indices) -> None:
    """Subtract an unstable path from the output in the last row, though it cannot be simulated.

    Both sides of y = G u are filtered by the all-pass (1 - Ts) / (1 + Ts), which turns G into its
    stable form and leaves the noise's spectrum as it was. Scaled so that its first coefficient is
    1, the filter is part of a predictor, and its errors compare with a stable path's.
    """
    lag, column = math.exp(path.values[-2]), place.start + len(path.values) - 2
    nudged, nudge = plain[-1:].copy(), 1e-5
    _all_pass(nudged, math.exp(-1 / (lag * (1 + nudge))), borders)
    for rows in (plain[: place.start], plain[place.stop :]):
        _all_pass(rows, math.exp(-1 / lag), borders)
    plain[column] -= (nudged[0] - plain[-1]) / nudge
    plain[-1] -= path.numerator @ plain[place][: path.zeros + 1]
    plain[column] += plain[-1] / lag
    plain *= math.exp(1 / lag)


@compiled
def _all_pass(rows: Floats, pole: float, borders: Indices) -> None:
    for row in range(len(rows)):
        for segment in range(len(borders) - 1):
            before = filtered = rows[row, borders[segment]]
            for k in range(borders[segment], borders[segment + 1]):
                filtered = pole * (filtered - rows[row, k]) + before
                before, rows[row, k] = rows[row, k], filtered


def _allow_for_loop(
    problem: Problem, candidate: Candidate, innovation: Floats, jacobian: Floats
) -> None:
    """Take out the bias of a loop that closes within one block, in place.

    Noise then reaches the output a second time, through controller and path. As in any system
    of simultaneous equations, the likelihood asks for the innovation over 1 - that loop gain.
    """
    for k, echo in enumerate(problem.echoes):
        path, place = candidate.paths[k], candidate.places[k]
        # Under feedback alone, that bias is all that keeps the gain from growing without end.
        if path and echo and path.delay < 1 < problem.frame.block and not problem.fed_back[k]:
            first = np.zeros((place.stop - place.start, 2))
            rows, linear = first[: len(path.values)], ParametricPath(path.order, path.values)
            write_sensitivities(
                linear, "linear", _STEP, _STEP_BORDERS, rows, rows[:0], _STEP_BORDERS
            )
            early = {Stability.SETTLES: 1.0, Stability.INTEGRATES: 0.3, Stability.RUNS_AWAY: -1.0}
            slopes = first[:, 1] * problem.movements[k].reaction * early[path.stability]
            factor = 1 / (1 - min(path.numerator @ slopes[: path.zeros + 1], 0.0))
            innovation *= factor
            jacobian *= factor
            jacobian[place] -= np.outer(factor * slopes, innovation)
