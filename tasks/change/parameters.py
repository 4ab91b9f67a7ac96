"""A model on a record, with each input's gain, lag and delay as the parameters under test.

For a first-order path these are Ahmed's (2006) b, a and δ. For any other, a change of lag stretches
the whole response in time. An input with several paths changes as one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..data.blocks import Blocks
from ..data.record import Floats
from ..errors import InputError, suggest
from ..estimators.linear_filter.bank import SHORTEST_LAG, ScaledPath, equal_lags, respond
from ..estimators.linear_filter.refinement import FilterProblem
from ..estimators.noise import SMOOTHING_FACTORS
from ..models.model import Model, TransferPath
from .evidence import Evidence
from .residuals import Residual, equation_error, output_error

ErrorKind = Literal["output", "equation"]

# The step of the finite differences: relative for a lag, and in rows for a delay.
DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class ModelUnderTest:
    """A stable model and rows that hold its inputs.

    A vector of changes has three numbers for each of the model's inputs: the gain's relative
    change, the logarithm of the lags' stretch, and the delay's change in seconds.
    """

    model: Model
    rows: Blocks
    error: ErrorKind = "output"

    def __post_init__(self) -> None:
        names = [item.name for item in self.rows.sources]
        for path in self.model.paths:
            if path.input not in names:
                hint = suggest(path.input, names)
                raise InputError(f"The data has no input {path.input!r}. {hint}")
            if not path.stable:
                raise InputError(
                    f"The path from {path.input!r} is not stable, so it cannot be simulated beside "
                    "the data. Only a stable model can be validated."
                )
        if self.error not in ("output", "equation"):
            raise InputError(f"The error is 'output' or 'equation', not {self.error!r}.")
        if self.problem.count < 10 * len(self.nominal):
            raise InputError("The record is too short for the model's delays. Give a longer one.")

    @cached_property
    def problem(self) -> FilterProblem:
        """The rows, less those that respond to inputs from before their segment."""
        delay_s = max(path.delay_s for path in self.model.paths)
        return FilterProblem(self.rows, (), math.ceil(1.5 * delay_s / self.rows.row_s) + 1)

    @cached_property
    def nominal(self) -> Floats:
        """The model's gain, lag and delay for each input."""
        model, values = self.model, []
        for name in model.input_names:
            lag_s = max(map(_overall_lag_s, model.paths_from(name)))
            values += [model.gain_from(name), lag_s, model.delay_from(name)]
        return np.array(values)

    @cached_property
    def scales(self) -> Floats:
        """The scale of each change: the limit on one step, and the prior's standard deviation."""
        spans_s = (self.nominal[1::3] + self.nominal[2::3]) / 3 + self.rows.row_s
        return np.ravel([(0.6, 0.6, span_s) for span_s in spans_s])

    @cached_property
    def local(self) -> Evidence:
        """The evidence of changes from the model, linearised at the model."""
        return self._residual(np.zeros(len(self.nominal))).evidence

    def settled(self) -> Evidence:
        """Return the evidence linearised at the re-estimated model, which large changes need."""
        at = np.zeros(len(self.nominal))
        best = self._descend(at)
        # A delay that has moved far is in another local minimum, and would be fitted as a lag.
        at[2::3] = [self._best_shift_s(k) for k in range(len(at) // 3)]
        if (np.abs(at) > self.scales / 2).any():
            alternative = self._descend(at)
            if self.problem.count * math.log(best.variance / alternative.variance) > 10:
                return alternative.evidence
        return best.evidence

    def changes_in(self, evidence: Evidence) -> Floats:
        """Return the changes' posterior mean, which shrinks poorly determined ones to zero."""
        information = evidence.information + np.diag(self.scales**-2)
        return np.linalg.solve(information, evidence.score).astype(np.float64)

    def _descend(self, at: Floats) -> Residual:
        scales, found = self.scales, self._residual(at)
        least = np.ravel([(-np.inf, -3.0, -delay_s) for delay_s in self.nominal[2::3]])
        for _ in range(8):
            wanted = self.changes_in(found.evidence)
            step = np.maximum(np.clip(wanted, at - scales, at + scales), least) - at
            if step @ found.evidence.information @ step < 1:
                break
            at = at + step
            found = self._residual(at)
        return found

    def _best_shift_s(self, k: int) -> float:
        """Return the change of input k's delay, on a coarse grid, that suits the output best."""
        problem, names = self.problem, self.model.input_names
        _, lag_s, delay_s = self.nominal[3 * k : 3 * k + 3]
        shifts_s = np.linspace(-delay_s, 2 * (delay_s + lag_s), 20)
        others = [self._response(name, 0.0, 0.0) for name in names if name != names[k]]
        tried = [self._response(names[k], 0.0, shift_s) for shift_s in shifts_s]
        free = np.column_stack([np.ones(len(self.rows)), *others])
        columns = np.column_stack([*tried, problem.output - np.nanmean(self.rows.output)])
        # Changes over a quarter of the lag leave drift out, and still stand above the noise.
        rows = 1 + lag_s / 4 / self.rows.row_s
        nearest = np.argmin(np.abs(np.log(np.array(SMOOTHING_FACTORS) * rows)))
        noise = np.eye(len(SMOOTHING_FACTORS))[nearest]
        white = problem.without(problem.whitened(free, noise), problem.whitened(columns, noise))
        agreement = white[:, -1] @ white[:, :-1] / (np.linalg.norm(white[:, :-1], axis=0) + 1e-200)
        return float(shifts_s[np.argmax(agreement)]) if agreement.max() > 0 else 0.0

    def _residual(self, at: Floats) -> Residual:
        problem, step_s, slopes, dens = self.problem, DIFFERENCE_STEP * self.rows.row_s, [], []
        residual = problem.output - np.nanmean(self.rows.output)
        for name, (gain, stretch, late_s) in zip(
            self.model.input_names, at.reshape(-1, 3), strict=True
        ):
            base = self._response(name, stretch, late_s)
            by_lag = (
                self._response(name, stretch + DIFFERENCE_STEP, late_s) - base
            ) / DIFFERENCE_STEP
            by_delay = (self._response(name, stretch, late_s + step_s) - base) / step_s
            slopes += [base, (1 + gain) * by_lag, (1 + gain) * by_delay]
            residual -= (1 + gain) * base
            paths = {path.den: path for path in self.model.paths_from(name)}.values()
            dens += [self._transfer(path, stretch, late_s).den for path in paths]
        free = np.column_stack([*map(problem.modes, dens), np.ones(len(residual))])
        columns = np.column_stack([*slopes, residual])
        if self.error == "output":
            found = output_error(problem, free, columns)
        else:
            found = equation_error(problem, free, columns, dens)
        score, information = found.evidence.score, found.evidence.information
        return replace(found, evidence=Evidence(score + information @ at, information))

    def _transfer(self, path: TransferPath, stretch: float, late_s: float) -> ScaledPath:
        plain = ScaledPath.from_path(path, self.rows.row_s / math.exp(stretch))
        delay_s = max(0.0, path.delay_s - self.rows.lateness_s(path.hold)) + late_s
        den = plain.den if len(plain.den) > 1 else equal_lags(SHORTEST_LAG, 1)
        return ScaledPath(plain.num, den, max(0.0, delay_s / self.rows.row_s))

    def _response(self, name: str, stretch: float, late_s: float) -> Floats:
        rows, total = self.rows, np.zeros(len(self.rows))
        signal = rows.moves[[item.name for item in rows.sources].index(name)]
        for path in self.model.paths_from(name):
            total += respond(self._transfer(path, stretch, late_s), signal, path.hold, rows.borders)
        return total


def _overall_lag_s(path: TransferPath) -> float:
    """Return the sum of a path's lags less any lead, but no less than a tenth of that sum."""
    lags_s, lead_s = (c[-2] / c[-1] if c[:-1] and c[-1] else 0.0 for c in (path.den, path.num))
    return max(lags_s - max(lead_s, 0.0), lags_s / 10)
