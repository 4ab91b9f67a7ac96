"""What a sample of the readings shows of a loop, where the names are silent.

Each test returns None if there are too few readings to tell. The thresholds were chosen on
simulated loops.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ....tasks.data.record import Floats

Minutes = NDArray[np.int32]
Sign = Literal["+", "-"]

# No test is made on fewer samples.
_FEWEST = 60
# A reading this far from its tag's median, as a share of that, is no temperature of the glass.
FAR_SHARE = 0.3
# Numbers of samples over which a controller's moves are taken. Long ones average out rounding.
_LAGS = (1, 4, 16)
# The share of an output's movement that a PI law must explain.
_EXPLAINED = 0.7
# The share of the moves that is fitted. The worst may be by hand, or by feedforward.
_FITTED_QUANTILE = 0.9
# A set point's move is a new one after this long without any.
_QUIET_MIN = 30
# The actuator's first reaction is read this long after it.
_REACTION_MIN = 3
# Six unrelated moves all have one sign with a probability of 1 in 32.
_FEWEST_MOVES = 6
# The share of a signal's variance that another must explain for it to follow that one.
_FOLLOWS = 0.8
# The levels of that other signal are sorted into this many bins.
_BINS = 20
# A set point changes in fewer than this share of the minutes.
_STEPPED_SHARE = 0.05
# The least ratio of the gains on the two sides of a split. Without one, they came within 1.2.
_SPLIT_RATIO = 1.5


@dataclass(eq=False)
class MinuteSamples:
    """A tag's last good reading in each minute that has one. Only the newest are kept."""

    _parts: list[tuple[Minutes, NDArray[np.float32]]] = field(default_factory=list)
    _count: int = 0

    def add(self, minutes: Minutes, values: NDArray[np.floating], most: int) -> None:
        """Take more readings, one for each of these minutes, and keep about `most` in all."""
        with np.errstate(over="ignore"):
            values = values.astype(np.float32)
        good = np.isfinite(values)
        self._parts.append((minutes[good], values[good]))
        self._count += int(good.sum())
        if self._count > 2 * most:
            minutes, values = self._joined()
            self._parts = [(minutes[-most:].copy(), values[-most:].copy())]
            self._count = len(self._parts[0][0])

    def _joined(self) -> tuple[Minutes, NDArray[np.float32]]:
        minutes, values = (np.concatenate(x[::-1]) for x in zip(*self._parts, strict=True))
        minutes, rows = np.unique(minutes, return_index=True)
        return minutes, values[rows]

    @cached_property
    def series(self) -> tuple[Minutes, NDArray[np.float32]]:
        """The minutes since 1970 and the values, in order, once all readings are added."""
        self._parts = [self._joined()] if self._parts else []
        return self._parts[0] if self._parts else (np.empty(0, np.int32), np.empty(0, np.float32))

    @cached_property
    def level(self) -> float:
        """The median, or 0 without readings."""
        values = self.series[1]
        return float(np.median(values.astype(np.float64))) if len(values) else 0.0

    def at(self, minutes: Minutes) -> Floats:
        """Return the reading in force in each of these minutes, and NaN before the first."""
        own, values = self.series
        return np.append(np.nan, values)[np.searchsorted(own, minutes, side="right")]


def is_stepped(samples: MinuteSamples) -> bool:
    """Return whether a signal stands still between a few moves, as a set point does."""
    minutes, values = samples.series
    changes = np.count_nonzero(np.diff(values))
    return bool(changes and changes < _STEPPED_SHARE * int(minutes[-1] - minutes[0]))


def usual_distance(first: MinuteSamples, second: MinuteSamples) -> float | None:
    """Return the median distance between two signals, with the noise averaged out."""
    minutes, values = first.series
    apart = values - second.at(minutes)
    apart = apart[np.isfinite(apart)]
    if len(apart) < _FEWEST:
        return None
    return float(np.median(np.abs(apart[: len(apart) // 15 * 15].reshape(-1, 15).mean(axis=1))))


def control_action(
    actuator: MinuteSamples, output: MinuteSamples, setpoint: MinuteSamples, newest: int = 10_000
) -> tuple[Sign, float] | None:
    """Return an actuator's sign, and the share of its movement that a PI law explains.

    The law is Δu = a Δr - b Δy + c Σ(r - y). A controller that raises u while the output y is
    below its set point r drives something that heats. `newest` limits the samples used.
    """
    minutes = output.series[0][-newest:]
    u, y, r = (signal.at(minutes) for signal in (actuator, output, setpoint))
    good = np.isfinite(u + r) & (np.abs(y - output.level) <= FAR_SHARE * abs(output.level))
    u, y, r = u[good], y[good], r[good]
    if len(u) < _FEWEST + max(_LAGS):
        return None
    integral = np.cumsum(r - y) - (r - y) / 2
    free = (u > u.min()) & (u < u.max())  # At a limit, it does not answer the error.
    best: tuple[Sign, float] | None = None
    for lag in _LAGS:
        rows = free[lag:] & free[:-lag] & (u[lag:] != u[:-lag])  # Nor does it in manual.
        if rows.sum() < _FEWEST:
            continue
        moves, *terms = ((x[lag:] - x[:-lag])[rows] for x in (u, r, -y, integral))
        gains, explained = _trimmed_fit(np.column_stack(terms), moves)
        # Without a controller, y follows u, and the two terms have opposite signs.
        if gains[1] * gains[2] > 0 and explained > (best[1] if best else _EXPLAINED):
            best = "+" if gains[2] > 0 else "-", explained
    return best


def setpoint_reaction(actuator: MinuteSamples, setpoint: MinuteSamples) -> Sign | None:
    """Return "+" if an actuator nearly always sets off as the set point does, or "-" if against.

    This needs no output, which a historian may have rounded or compressed.
    """
    minutes, values = setpoint.series
    moved = minutes[1:][np.diff(values) != 0]
    starts = moved[np.diff(moved, prepend=moved[:1] - _QUIET_MIN) >= _QUIET_MIN]
    u, r = (x.at(starts + _REACTION_MIN) - x.at(starts - 2) for x in (actuator, setpoint))
    agree = np.sign(u * r)[np.isfinite(u * r) & (u * r != 0)]
    if len(agree) < _FEWEST_MOVES or abs(agree.mean()) < 0.8:
        return None
    return "+" if agree.mean() > 0 else "-"


def _trimmed_fit(regressors: Floats, moves: Floats) -> tuple[Floats, float]:
    """Fit the rows that agree best by least squares. Return the gains and the share explained."""
    # The first pass leaves out the largest regressors, which would pull the fit to themselves.
    misfit, gains, explained = np.abs(regressors[:, -1]), np.zeros(0), 0.0
    for _ in range(3):
        kept = misfit <= np.quantile(misfit, _FITTED_QUANTILE)
        gains = np.linalg.lstsq(regressors[kept], moves[kept], rcond=None)[0]
        misfit = np.abs(moves - regressors @ gains)
        explained = float(1 - np.sum(misfit[kept] ** 2) / np.sum(moves[kept] ** 2))
    return np.asarray(gains, np.float64), explained


def follows(signal: MinuteSamples, leader: MinuteSamples) -> bool | None:
    """Return whether a signal is a function of another, as a gas flow is of its valve."""
    x, u = _together(signal, leader)
    if len(x) < _FEWEST:
        return None
    bins = np.searchsorted(np.quantile(u, np.linspace(0, 1, _BINS + 1)[1:-1]), u)
    means = np.bincount(bins, x) / np.maximum(np.bincount(bins), 1)
    return bool(np.var(x - means[bins]) <= (1 - _FOLLOWS) * np.var(x))


def shut_above(valve: MinuteSamples, output: MinuteSamples) -> float | None:
    """Return the level of a controller's output above which a valve that follows it is shut."""
    x, u = _together(valve, output)
    is_open = x > 0.02 * x.max(initial=0)
    if min(is_open.sum(), (~is_open).sum()) < _FEWEST:
        return None
    edge = float(np.quantile(u[is_open], 0.995))
    return edge if np.quantile(u[~is_open], 0.05) > np.quantile(u[is_open], 0.95) else None


def gain_ratio(
    actuator: MinuteSamples,
    split: float,
    output: MinuteSamples,
    upstream: MinuteSamples | None,
    pull_factors: Sequence[MinuteSamples],
) -> float | None:
    """Return the gain above a level of an actuator over that below it, if they clearly differ.

    On each side, the heat balance Δu / q = a Δy - b Δw is fitted to changes over two hours of
    hourly means, at a steady pull q. Here y is the output, w the upstream temperature, and 1 / a
    the gain. The pull is the product of `pull_factors`.
    """
    minutes = output.series[0]
    hours = np.unique(minutes // 60, return_inverse=True)[1]

    def hourly(signal: MinuteSamples) -> Floats:
        return np.bincount(hours, signal.at(minutes)) / np.bincount(hours)

    u, temperatures = hourly(actuator), [hourly(x) for x in (output, upstream) if x]
    pull = np.prod([np.ones(len(u)), *map(hourly, pull_factors)], axis=0)
    terms = np.column_stack([x[2:] - x[:-2] for x in temperatures])
    steady = (np.abs(pull[2:] - pull[:-2]) < 0.02 * pull[2:]) & np.isfinite(terms).all(axis=1)
    slopes = []
    for side in (u < split, u > split):
        rows = steady & side[2:] & side[:-2]
        if rows.sum() < 12:
            return None
        moves, regressors = (u[2:] - u[:-2])[rows] / pull[2:][rows], terms[rows]
        inverse = np.linalg.pinv(regressors)
        gains = inverse @ moves
        error = np.std(moves - regressors @ gains) * np.linalg.norm(inverse[0])
        if not abs(gains[0]) > 10 * error:
            return None
        slopes.append(gains[0])
    ratio = float(slopes[0] / slopes[1])
    return ratio if ratio > _SPLIT_RATIO or 0 < ratio < 1 / _SPLIT_RATIO else None


def ramp_per_min(setpoint: MinuteSamples) -> float | None:
    """Return the one rate at which a set point makes its long moves, if it has such a limit."""
    minutes, values = setpoint.series
    rates = np.abs(np.diff(values.astype(np.float64))) / np.diff(minutes)
    # The first and the last minute of a ramp are only partly in it.
    within = rates[1:-1][(rates[:-2] > 0) & (rates[1:-1] > 0) & (rates[2:] > 0)]
    if len(within) < 5:
        return None
    rate = float(np.median(within))
    steady = np.mean(np.abs(within - rate) < 0.1 * rate) > 0.8 and rates.max() < 1.2 * rate
    return float(f"{rate:.2g}") if steady else None


def _together(first: MinuteSamples, second: MinuteSamples) -> tuple[Floats, Floats]:
    """Return both signals in the minutes in which either has a reading."""
    minutes = np.union1d(first.series[0], second.series[0])
    a, b = first.at(minutes), second.at(minutes)
    return a[np.isfinite(a + b)], b[np.isfinite(a + b)]
