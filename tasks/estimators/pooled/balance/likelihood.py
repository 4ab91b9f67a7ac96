"""The likelihood that a zone's steady states give its static gains, through the heat balance (17).

The balance's offset is a random walk, so its residual's steps r from one steady state to the next
are independent. With the time t between the two, and the size m of the inputs' and output's moves:

    r ~ Student's t with the squared scale σ² t + (ρ² + v) m²                                   (18)

ρ is the balance's relative error, and v the variance of wear since the step. The heavy tails allow
for a jump in the offset that nobody recorded. Across a recorded replacement of a thermocouple, r
has a flat prior, so that step is left out.

A controller holds the output, so it is the actuator that takes up r. Each r is therefore divided by
the actuator's gain before it is minimised. Least squares on r itself would draw all gains to 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....data.record import Flags, Floats, Indices
from ....models.scheduled.balance import THROUGHPUT_EXPONENT, HeatBalance
from ....models.scheduled.prior import DIFFERENCE_STEP, Prior
from ....models.scheduled.table import Column
from ...solver import MAD_TO_STD, solve, upper_median
from ..gaussian_process import GaussianProcess
from ..likelihood import Likelihood
from .steady_states import SteadyStates

# These were chosen on simulated plants.
# The number of steps from which σ is taken to be known.
FEWEST_STEPS = 8
# The values of ρ that are tried.
RELATIVE_ERRORS = 0.0125 * 2.0 ** np.arange(6)
# Where the throughput is measured, their prior probability goes as ρ to this power. Elsewhere they
# are equally likely, since every job change then has an unknown part.
MEASURED_ERROR_POWER = -2.0
# The degrees of freedom of Student's t.
DEGREES_OF_FREEDOM = 5.0
# The prior standard deviations of h₁, h₂ and h₁'s tail, over an actuator's effect across its span.
THROUGHPUT_SIGMAS = np.array([10.0, 0.2, 0.1])
# The standard deviation of (19), as a share of the fall in temperature.
FALL_ERROR = 0.15
# A further one for the thermocouples' offsets, as a share of an actuator's effect across its span.
OFFSET_ERROR = 0.04
# The scatter S of (7) for each parameter that the balance bears on, in prior standard deviations.
SHAPE_SCATTER = 0.2
# That for a gain, as a share of itself.
GAIN_SCATTER = 0.03
# The most Gauss-Newton iterations.
ITERATIONS = 5

_STATIC = [Column.GAIN, Column.GAIN_EXPONENT, Column.CURVATURE, Column.TAIL]


def balance_likelihood(
    states: SteadyStates,
    process: GaussianProcess,
    start: Floats,
    upstream: int | None,
    wear: Floats,
) -> tuple[Likelihood, HeatBalance] | None:
    """Return the likelihood of θ and the balance that fits best, or None if nothing has moved.

    Args:
        states: The steady states.
        process: The prior, and the roles of the inputs.
        start: The θ at which the search begins.
        upstream: The index of the upstream temperature among the inputs, if there is one.
        wear: v of (18) for each step.
    """
    if len(states.steps) < FEWEST_STEPS or not process.prior.actuators.any():
        return None
    problem = _Problem(states, process, start, upstream if process.has_jobs else None, wear)
    if not problem.moves.any():
        return None
    count, (values, (information, score, precision, error)) = len(problem.used), problem.solved()
    hessian = information + precision
    # The throughput's terms are marginalised out, by the Schur complement.
    score = score + information @ values
    regression = solve(hessian[count:, count:], information[count:, :count]).T
    whole = Likelihood(np.zeros((len(start), len(start))), np.zeros(len(start)))
    reduced = information[:count, :count] - regression @ information[count:, :count]
    whole.information[np.ix_(problem.used, problem.used)] = reduced
    whole.score[problem.used] = score[:count] - regression @ score[count:]
    variances = np.zeros(len(start))
    variances[problem.used] = _scatter_variances(problem, values, reduced)
    last = states.steps[-1, 1] if states.last is None else states.last
    balance = problem.balance(values).through(last[0])
    return whole.inflated(variances), replace(balance, relative_error=error)


class _BalanceFit(NamedTuple):
    """The log-likelihood's information and gradient, the prior's precision, and ρ of (18)."""

    information: Floats
    gradient: Floats
    precision: Floats
    relative_error: float


@dataclass(frozen=True, eq=False)
class _Problem:
    """The fit of (17). Its `values` are the `used` elements of θ, then h₁, h₂ and h₁'s tail."""

    states: SteadyStates
    process: GaussianProcess
    start: Floats
    upstream: int | None
    wear: Floats

    @property
    def prior(self) -> Prior:
        return self.process.prior

    @cached_property
    def used(self) -> Indices:
        declared = self.prior.paths < self.process.declared_count
        return np.flatnonzero(declared & np.isin(self.prior.columns, _STATIC))

    @cached_property
    def gains(self) -> Flags:
        return self.prior.columns[self.used] == Column.GAIN

    @cached_property
    def valve_gains(self) -> Flags:
        return self.gains & self.prior.actuators[self.prior.paths[self.used]]

    @cached_property
    def moves(self) -> Flags:
        return self.states.moves(self.process.throughput_index)

    def sizes(self, values: Floats) -> Floats:
        """Return the used parameters themselves, each over its prior standard deviation."""
        zero = self.prior.parameters(np.zeros(self.prior.mean.shape))
        return values[: len(self.used)] - zero[self.used] + 1e-100

    def balance(self, values: Floats) -> HeatBalance:
        prior, count, parameters = self.prior, self.process.declared_count, self.start.copy()
        parameters[self.used] = values[: len(self.used)]
        first, second, _ = values[len(self.used) :]
        return HeatBalance(
            table=prior.table(parameters)[:count],
            centres=prior.centres[:count],
            spans=prior.spans[:count],
            throughput=prior.throughput,
            throughput_index=self.process.throughput_index,
            throughput_terms=np.array([first, second]),
        )

    def solved(self) -> tuple[Floats, _BalanceFit]:
        """Return the best values, by Gauss-Newton iteration, and what `linearised` gives there."""
        expected = values = np.r_[self.start[self.used], np.zeros(len(THROUGHPUT_SIGMAS))]
        fit = self.linearised(values, expected)
        for _ in range(ITERATIONS):
            hessian = fit.information + fit.precision
            step = solve(hessian, fit.gradient + fit.precision @ (expected - values))
            if step @ hessian @ step < 1:
                break
            # The residual is linear in 1 / gain, so a step may at most halve a gain.
            shrinking = (-step[: len(self.used)] / self.sizes(values))[self.valve_gains].max()
            values = values + step / max(2 * shrinking, 1.0)
            fit = self.linearised(values, expected)
        return values, fit

    def linearised(self, values: Floats, expected: Floats) -> _BalanceFit:
        """Return the likelihood at `values`, given their prior mean."""
        balance, steps, count = self.balance(values), self.states.steps, len(self.used)
        paths, columns = self.prior.paths[self.used], self.prior.columns[self.used]
        tables = np.tile(balance.table, (count + 1, 1, 1))
        tables[np.arange(1, count + 1), paths, columns] += (
            DIFFERENCE_STEP * self.prior.sigma[paths, columns]
        )
        # The axes are: table, step, before or after, plain or lagged, path.
        inputs, shape = steps[..., 1:].reshape(4 * len(steps), -1), (len(steps), 2, 2, -1)
        effects, slopes = (x.reshape(count + 1, *shape) for x in balance.effects(inputs, tables))
        tails = tables[:, None, None, :, Column.TAIL]
        changes = np.diff(effects[..., 0, :] + tails * effects[..., 1, :], axis=2)[:, :, 0]
        shapes = np.diff(balance.throughput_shapes(inputs).reshape(shape), axis=1)[:, 0]
        shapes = np.column_stack([shapes[:, 0], shapes[:, 1, 0] - shapes[:, 0, 0]])
        rises, own = steps[:, 1, 0, 0] - steps[:, 0, 0, 0], shapes @ values[count:]
        # The gain of the actuators that moved. Without a move, the loop is open.
        actuators = self.prior.actuators[: len(balance.table)]
        travel = np.abs(np.diff(steps[:, :, 0, 1 : 1 + len(actuators)], axis=1))[:, 0] * actuators
        gains = (np.abs(slopes[..., 0, :]).sum(axis=2) * travel / balance.spans).sum(axis=2)
        errors = (rises - own - changes.sum(axis=2)) * ((gains[0] + 1e-200) / (gains + 1e-200))
        jacobian = np.vstack([(errors[0] - errors[1:]) / DIFFERENCE_STEP, shapes.T])

        span_effect = np.abs(balance.table[actuators, Column.GAIN]).max() + 1e-100
        precision = np.diag(np.r_[np.ones(count), (span_effect * THROUGHPUT_SIGMAS) ** -2])
        row, miss = self._throughput_effect(values, tables, span_effect)
        times_s = np.diff(self.states.times_s)[:, 0]
        drifts = (MAD_TO_STD * upper_median(np.abs(errors[0]) / times_s**0.5)) ** 2 * times_s
        squared_sizes = (changes[0] ** 2).sum(axis=1) + rises**2 + own**2
        jacobian, errors = jacobian[:, self.moves], errors[0, self.moves]
        weights, error = _weights(
            jacobian,
            errors,
            (drifts + self.wear * squared_sizes)[self.moves] + 1e-200,
            squared_sizes[self.moves],
            (precision + np.outer(row, row), precision @ (expected - values) + row * miss),
            MEASURED_ERROR_POWER * self.process.has_jobs,
        )
        information = jacobian * weights @ jacobian.T + np.outer(row, row)
        gradient = jacobian @ (weights * errors) + row * miss
        return _BalanceFit(information, gradient, precision, error)

    def _throughput_effect(
        self, values: Floats, tables: Floats, span_effect: float
    ) -> tuple[Floats, float]:
        """Return the Jacobian and the error of (19), both over its standard deviation.

        The heat that the zone takes from the glass hardly depends on the throughput, so the fall in
        temperature from upstream goes as 1 / q:

            ∂y/∂x = T_upstream - y                                                              (19)
        """
        if self.upstream is None:
            return np.zeros(len(values)), 0.0
        balance, levels = self.balance(values), self.states.steps[self.moves, :, 0]
        levels = levels.reshape(2 * len(levels), -1)
        fall, x = (
            (levels[:, 1 + self.upstream] - levels[:, 0]).mean(),
            balance.log_ratios(levels[:, 1:]),
        )
        factors = tables[..., Column.GAIN_EXPONENT] * (1 + tables[..., Column.TAIL])
        by_gains = (balance.effects(levels[:, 1:], tables)[0].mean(axis=1) * factors).sum(axis=1)
        by_terms = np.array([np.exp(THROUGHPUT_EXPONENT * x).mean(), x.mean(), 0.0])
        row = np.r_[(by_gains[1:] - by_gains[0]) / DIFFERENCE_STEP, by_terms]
        miss = fall - by_gains[0] - by_terms @ values[-len(by_terms) :]
        sigma = np.hypot(FALL_ERROR * fall, OFFSET_ERROR * span_effect)
        return row / sigma, float(miss / sigma)


def _weights(
    jacobian: Floats,
    errors: Floats,
    drifts: Floats,
    squared_sizes: Floats,
    prior: tuple[Floats, Floats],
    error_power: float,
) -> tuple[Floats, float]:
    """Return each step's weight in least squares under (18), and ρ, with ρ² at its posterior mean.

    `drifts` is the squared scale for a ρ of 0. `prior` is the Hessian and the gradient of all else
    that is known. The evidence for each ρ is Laplace's approximation.
    """
    nu = DEGREES_OF_FREEDOM

    def refitted(scales: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Take a step of reweighted least squares for each row. Return its weights and evidence."""
        weighted = jacobian * weights[:, None]
        hessians = weighted @ jacobian.T + prior[0]
        steps = solve(hessians, (weighted @ errors + prior[1])[..., None])[..., 0]
        squares = (errors - steps @ jacobian) ** 2 / scales
        costs = ((nu + 1) * np.log1p(squares / nu) + np.log(scales)).sum(axis=1)
        costs += ((steps @ prior[0] - 2 * prior[1]) * steps).sum(axis=1)
        return (nu + 1) / (nu + squares) / scales, -(costs + np.linalg.slogdet(hessians)[1]) / 2

    def fitted(squared_errors: Floats) -> tuple[Floats, Floats]:
        scales = drifts + squared_errors[:, None] * squared_sizes
        weights = 1 / scales
        for _ in range(2):
            weights = refitted(scales, weights)[0]
        return refitted(scales, weights)

    log_odds = fitted(np.square(RELATIVE_ERRORS, dtype=np.float64))[1]
    log_odds += error_power * np.log(RELATIVE_ERRORS)
    odds = np.exp(log_odds - log_odds.max())
    mean_square = odds @ RELATIVE_ERRORS**2 / odds.sum()
    return fitted(np.array([mean_square]))[0][0], float(mean_square**0.5)


def _scatter_variances(problem: _Problem, values: Floats, information: Floats) -> Floats:
    """Return S of (7) for the used parameters.

    It is 1 / gain whose error is normal. If that has the relative standard deviation s, the gain's
    interval reaches up to 1 / (1 - 2s) times the estimate, and S widens it that far.
    """
    gains, sizes = problem.gains, problem.sizes(values)
    variances = np.where(gains, (GAIN_SCATTER * sizes) ** 2, SHAPE_SCATTER**2)
    own = np.linalg.inv(information[gains][:, gains] + np.eye(gains.sum())).diagonal()
    shortfall = np.maximum(1 - 2 * own**0.5 / np.abs(sizes[gains]), 1e-3)
    variances[gains] += problem.valve_gains[gains] * own * (shortfall**-2 - 1)
    return variances
