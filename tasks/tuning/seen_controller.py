"""The PID controller seen in a record, by robust regression of the actuator on the control error.

The regression is of the controller's velocity form, on the changes from one block mean to the
next. Short blocks suit an exact record. Long ones average out rounding, and noise that the
historian saw but the controller did not.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..compiled import compiled
from ..data.record import Flags, Floats, Record
from ..models.controller import Pid

# The lengths of block to try, in samples.
_BLOCKS = (1, 4, 16, 64)
# The derivative filter is searched as log(1 + its time constant): from none to some 150 samples.
_FILTER_GRID = (0.0, 1.0, 2.0, 3.0, 4.0)
# The grid's step is then halved this many times, which finds the filter to within 1 %.
_HALVINGS = 6
# Four block-to-block changes for each of the five coefficients.
_FEWEST_ROWS = 20
# The share of the actuator's movement that a law may leave unexplained. Chosen on simulated loops.
_MOST_UNEXPLAINED = 0.15
# At this share no longer blocks are tried, since they hide the quick moves that show P and D.
_WELL_EXPLAINED = 0.03
# A term is in the law if the residuals are this many times as large without it.
_NEEDED = 2.0
# A share that is put down to rounding, so that an exact record needs no spurious term.
_ROUNDING = 1e-6
# Cauchy's weights at this many median absolute residuals are 95 % efficient in Gaussian noise.
_CAUCHY_WIDTH = 3.5
# The passes of iteratively reweighted least squares in a fit.
_PASSES = 5
# Fewer passes are enough to rank the filters.
_ROUGH_PASSES = 2
# P and I are on the error, and D on the output. The set point's own terms allow for other forms.
_P, _P_SETPOINT, _I, _D, _D_SETPOINT = range(5)


@dataclass(frozen=True)
class SeenController:
    """A controller's settings, and the time constant of its derivative's filter in seconds."""

    pid: Pid
    filter_s: float


@dataclass(frozen=True, eq=False)
class _Regression:
    """`residual_sum` is of the absolute residuals. A term that is left out has the gain 0."""

    regressors: Floats
    moves: Floats
    gains: Floats
    residual_sum: float
    filter_samples: float = 0.0

    @property
    def unexplained(self) -> float:
        """The residuals' share of the movement, without the derivative's noisy part."""
        without_derivative = self.moves - self.gains[_D:] @ self.regressors[_D:]
        movement = min(np.abs(without_derivative).sum(), np.abs(self.moves).sum())
        return self.residual_sum / movement if movement else np.inf

    def beats(self, other: "_Regression") -> bool:
        return bool(
            other.residual_sum > _NEEDED * self.residual_sum + _ROUNDING * np.abs(self.moves).sum()
        )

    def without(self, *terms: int) -> "_Regression":
        kept = self.gains != 0
        kept[list(terms)] = False
        simpler = _regress(self.regressors * kept[:, None], self.moves)
        return replace(simpler, regressors=self.regressors, filter_samples=self.filter_samples)

    def pruned(self) -> "_Regression":
        """Drop the optional terms that are not needed, since they would fit the plant instead."""
        fit = self
        for terms in ((_D_SETPOINT,), (_P_SETPOINT,), (_D, _D_SETPOINT)):
            fit = fit if self.beats(simpler := fit.without(*terms)) else simpler
        return fit

    def is_law(self) -> bool:
        """Whether P and the set point are both needed. The plant's inverse needs no set point."""
        alone = np.zeros_like(self.regressors)
        alone[_P] = self.regressors[_P] - self.regressors[_P_SETPOINT]
        alone[_D] = self.regressors[_D]
        return self.beats(self.without(_P)) and self.beats(_regress(alone, self.moves))


def find_controller(
    setpoint: Floats, output: Floats, actuator: Floats, usable: Flags, sample_time_s: float
) -> SeenController | None:
    """Return the P, PI or PID law that moved the actuator, or None if there is none.

    The signals have no NaN. `usable` is false where one was missing or the loop was in manual.
    Periods at a limit or held still are left out, and other departures from the law are outliers.
    """
    usable = usable & ~at_limit(actuator)
    setpoint, output = setpoint - output[0], output - output[0]
    error = setpoint - output
    # By the trapezoidal rule, the gains are those of the continuous controller.
    plain = np.array([error, setpoint, np.cumsum(error) - error / 2])
    best = None
    for block in _BLOCKS:
        if (rows := _rows(actuator, usable, block)).sum() < _FEWEST_ROWS:
            continue
        fit = _fit_in_blocks(plain, actuator, rows, block)
        if fit.unexplained <= (best.unexplained if best else _MOST_UNEXPLAINED) and fit.is_law():
            best = fit
            if fit.unexplained <= _WELL_EXPLAINED:
                break
    return best and _settings(best, len(actuator), sample_time_s)


def in_automatic(record: Record) -> Flags:
    """Return where a loop is not known to be in manual, stopped, or reading a stuck sensor."""
    running = np.ones(len(record), bool)
    for off in (record.manual, record.frozen, None if record.active is None else ~record.active):
        running &= True if off is None else ~off
    return running


def at_limit(actuator: Floats) -> Flags:
    """Return where the actuator is at its lowest or highest value, if that recurs exactly."""
    ends = (actuator == actuator.min(), actuator == actuator.max())
    return (ends[0] & (ends[0].sum() > 1)) | (ends[1] & (ends[1].sum() > 1))


def _fit_in_blocks(plain: Floats, actuator: Floats, rows: Flags, block: int) -> _Regression:
    """Regress on `plain`, which has the terms up to the integral, and on the two derivatives."""
    shared, moves = _changes(plain, block)[:, rows], _changes(actuator[None], block)[0, rows]

    signals = (plain[_P] - plain[_P_SETPOINT], plain[_P_SETPOINT])

    def regressors(filter_samples: float) -> Floats:
        slopes = np.array([_slope(signal, filter_samples) for signal in signals])
        return np.vstack([shared, _changes(slopes, block).compress(rows, axis=1)])

    @cache
    def residual_sum(place: float) -> float:
        return _regress(regressors(math.expm1(place)), moves, _ROUGH_PASSES).residual_sum

    place = min(_FILTER_GRID, key=residual_sum)
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        place = min((place, abs(place - step), place + step), key=residual_sum)
    unfiltered, lag = _regress(regressors(0.0), moves), math.expm1(place)
    filtered = replace(_regress(regressors(lag), moves), filter_samples=lag)
    kp, kd = filtered.gains[[_P, _D]]
    # A derivative leads by more than its filter lags.
    return (filtered if kd * kp > lag * kp**2 else unfiltered).pruned()


def _settings(fit: _Regression, samples: int, sample_time_s: float) -> SeenController | None:
    kp, _, ki, kd, kick = fit.gains.tolist()
    integral = ki / kp * samples > 1 or fit.beats(fit.without(_I))
    if integral and ki * kp <= 0:
        return None
    # Below half a sample, a derivative time is a skew between the tags' time stamps.
    td_s = kd / kp * sample_time_s if kd / kp > 0.5 else 0.0
    acts_on = "error" if td_s and kick / kd > 0.5 else "output"
    pid = Pid(kp, kp / ki * sample_time_s if integral else None, td_s, acts_on)
    return SeenController(pid, fit.filter_samples * sample_time_s if td_s else 0.0)


def _rows(actuator: Floats, usable: Flags, block: int) -> Flags:
    """Return which pairs of neighbouring blocks are usable throughout, and not held still."""
    count = len(actuator) // block
    whole = usable[: count * block].reshape(count, block).all(axis=1)
    moved = np.diff(actuator, prepend=actuator[0]) != 0
    whole &= moved[: count * block].reshape(count, block).any(axis=1)
    return whole[1:] & whole[:-1]


def _changes(signals: Floats, block: int) -> Floats:
    count = signals.shape[1] // block
    blocks = signals[:, : count * block].reshape(len(signals), count, block)
    return np.diff(blocks @ np.full(block, 1 / block))


def _regress(regressors: Floats, moves: Floats, passes: int = _PASSES) -> _Regression:
    """Fit by iteratively reweighted least squares."""
    sizes = np.sqrt(np.einsum("ij,ij->i", regressors, regressors))
    sizes[sizes == 0] = np.inf
    scaled = regressors / sizes[:, None]
    weights, gains, residuals = np.ones(len(moves)), np.zeros(len(sizes)), np.abs(moves)
    for _ in range(passes):
        weighted = scaled * weights
        gains = np.linalg.lstsq(weighted @ scaled.T, weighted @ moves, rcond=1e-12)[0]
        residuals = np.abs(moves - gains @ scaled)
        width = _CAUCHY_WIDTH * np.partition(residuals, len(residuals) // 2)[len(residuals) // 2]
        if not width > 0:
            break
        weights = 1 / (1 + (residuals / width) ** 2)
    return _Regression(regressors, moves, gains / sizes, residuals.sum())


@compiled
def _slope(signal: Floats, filter_samples: float) -> Floats:
    """Return the change per sample through a first-order filter, by the backward Euler method."""
    slopes, smoothed = np.empty(len(signal)), signal[0]
    for k in range(len(signal)):
        slopes[k] = (signal[k] - smoothed) / (1 + filter_samples)
        smoothed += slopes[k]
    return slopes
