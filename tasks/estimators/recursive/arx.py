"""The ARX regression of a zone: its data filter, its delays, and its parameters as a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...compiled import compiled
from ...data.blocks import Blocks
from ...data.record import Floats, Indices, Record
from ...data.rows import require_movement, rows_of
from ...errors import InputError
from .discrete import DiscreteModel, DiscretePath
from .least_squares import Form, Recursion, batch_least_squares


@dataclass(frozen=True)
class Arx:
    """A model's structure: A's order, and `taps` coefficients of B from each input's delay on.

    Delays count rows and are 1 or more. `noise_order` is C's, and makes the model an ARMAX. The
    same data filter acts on every signal, which leaves the equation true: `order` lags of
    `smoothing` rows against noise, and a high pass of `drift` rows. 0 turns either off.
    """

    order: int
    taps: int
    delays: tuple[int, ...]
    noise_order: int = 0
    smoothing: float = 0.0
    drift: float = 0.0

    def __post_init__(self) -> None:
        if min(self.order, self.taps, *self.delays) < 1:
            raise InputError("The order, the number of taps and each delay must be 1 or more.")
        if not min(self.noise_order, self.smoothing, self.drift) >= 0:
            raise InputError("noise_order, smoothing and drift cannot be negative.")

    @property
    def run_in(self) -> int:
        """How many rows of a segment pass before the filter has forgotten its start."""
        return self.order + round(3 * self.order * self.smoothing)

    def filtered(self, rows: Blocks) -> Floats:
        """Return the output, the inputs and a constant, each less its first value and filtered."""
        signals = np.vstack([rows.output, rows.moves, np.ones(len(rows))])
        for part in rows.segments:
            output = signals[0, part]
            known = np.flatnonzero(np.isfinite(output))
            output[:] = np.interp(rows.age[part], known, output[known] - output[known[0]])
        return _filter(signals, rows.borders, self.order, self.smoothing, self.drift)

    def regression(self, rows: Blocks) -> tuple[Floats, Floats]:
        """Return Φ and Y (equations 5 and 6), with Y NaN where a row gives no equation."""
        output, *inputs, constant = self.filtered(rows)
        columns = [-np.roll(output, lag) for lag in range(1, self.order + 1)]
        for signal, delay in zip(inputs, self.delays, strict=True):
            columns += [np.roll(signal, delay + tap) for tap in range(self.taps)]
        ready = rows.age >= self.run_in + max(self.delays) + self.taps - 1
        targets = np.where(ready & np.isfinite(rows.output), output, np.nan)
        return np.column_stack([*columns, constant]), targets

    def model(self, parameters: Floats, rows: Blocks, output_name: str) -> DiscreteModel:
        """Read a regression's parameters as a model around the rows' mean levels."""
        values, paths = parameters.tolist(), []
        for k, (item, delay) in enumerate(zip(rows.sources, self.delays, strict=True)):
            taps = values[self.order + k * self.taps :][: self.taps]
            paths.append(DiscretePath(item, tuple(taps), delay, float(rows.inputs[k].mean())))
        a, c = (1.0, *values[: self.order]), (1.0, *values[len(values) - self.noise_order :])
        level = float(np.nanmean(rows.output))
        return DiscreteModel(output_name, rows.sample_time_s, a, tuple(paths), c, level, rows.size)

    def with_best_delays(self, rows: Blocks, limits: Sequence[tuple[int, int]]) -> "Arx":
        """Move one input's delay at a time to where least squares leaves the least error."""
        output, *inputs, constant = self.filtered(rows)
        used = (np.isfinite(rows.output) & (rows.age >= self.run_in)).astype(np.float64)
        own = [np.roll(output, lag) for lag in range(1, self.order + 1)]
        chosen: dict[int, int] = {}
        for k in [*range(len(inputs))] * min(len(inputs), 2):
            others = [
                _delayed(inputs[j], delay + tap)
                for j, delay in chosen.items()
                if j != k
                for tap in range(self.taps)
            ]
            fixed = np.linalg.qr(np.column_stack([*own, constant, *others]) * used[:, None])[0].T
            left = output * used - fixed @ (output * used) @ fixed
            least, most = limits[k]
            most = max(least, min(most, rows.longest // 2))
            explained = _explained(inputs[k], np.vstack([left, fixed]), used, most, self.taps)
            chosen[k] = least + int(np.argmax(explained[least:]))
        return replace(self, delays=tuple(chosen[k] for k in range(len(inputs))))


def identify_arx(
    record: Record,
    structure: Arx,
    *,
    form: Form | Literal["batch"] = "batch",
    forgetting: float = 1.0,
) -> DiscreteModel:
    """Fit a given structure to a record's samples, at once or recursively from Viana's start."""
    if len(structure.delays) != len(record.inputs):
        raise InputError(f"The structure needs a delay for each of {len(record.inputs)} inputs.")
    rows = rows_of(record)
    require_movement(rows)
    regressors, targets = structure.regression(rows)
    if np.isfinite(targets).sum() < 2 * regressors.shape[1]:
        raise InputError("The record is too short for this structure. Lower its delays or orders.")
    if form == "batch":
        if forgetting != 1:
            raise InputError("The batch form cannot forget. Choose the form 'lemma' or 'ud'.")
        parameters = batch_least_squares(regressors, targets, structure.noise_order)
    else:
        start = Recursion.begin(regressors.shape[1], structure.noise_order, form, guess=0.1)
        parameters = start.after(regressors, targets, forgetting).parameters
    return structure.model(parameters, rows, record.output_name)


def _delayed(signal: Floats, lag: int) -> Floats:
    return np.append(np.zeros(lag), signal)[: len(signal)]


def _explained(signal: Floats, fixed: Floats, used: Floats, most: int, taps: int) -> Floats:
    """Return, for each delay up to `most`, how much of `fixed[0]` the signal's taps explain.

    The other rows of `fixed` are orthonormal, and are regressed out.
    """

    def by_lag(weights: Floats, lagged: Floats) -> Floats:
        return np.correlate(np.append(weights, np.zeros(most + taps)), lagged)

    lags = np.arange(most + 1)[:, None] + np.arange(taps)
    cross = np.array([by_lag(row, signal) for row in fixed])[:, lags].transpose(1, 0, 2)
    bands = np.array([by_lag(used, signal * _delayed(signal, apart)) for apart in range(taps)])
    i, j = np.indices((taps, taps))
    gram = bands[np.abs(i - j), lags[:, np.minimum(i, j)]] - cross[:, 1:].mT @ cross[:, 1:]
    gram += np.eye(taps) * (1e-10 * bands[0, 0] + 1e-200)
    return (np.linalg.solve(gram, cross[:, 0, :, None])[..., 0] * cross[:, 0]).sum(axis=1)


@compiled
def _filter(
    signals: Floats, borders: Indices, order: int, smoothing: float, drift: float
) -> Floats:
    filtered, lags = np.empty_like(signals), np.zeros(order)
    for row in range(len(signals)):
        for segment in range(len(borders) - 1):
            lags[:], level = 0.0, 0.0
            for k in range(borders[segment], borders[segment + 1]):
                value = signals[row, k] - level
                value = 0.0 if abs(value) < 1e-100 else value
                level += value / drift if drift else 0.0
                for i in range(order):
                    value = lags[i] + (value - lags[i]) / (1 + smoothing)
                    # A lag left to die away would reach the slow subnormal numbers.
                    lags[i] = value = 0.0 if abs(value) < 1e-100 else value
                filtered[row, k] = value
    return filtered
