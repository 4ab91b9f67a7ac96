"""A controller's settings in every four hours of a record, by least squares on its law's terms.

Noise that the historian recorded and the controller did not see biases such a regression, and
more data does not help. So a coefficient's `spread` is no standard error. It is the relative
change in it that would double the sum of squared residuals, with the others fitted again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...data.record import Floats, Record
from .terms import MOVES, OFFSET, SETPOINT_P, STILL, D, I, LawTerms, P, TimeScale, law_terms

# A window is this many kernels long: an hour under the shortest, and four under the longest.
_KERNELS = 12
# The longest kernel, in shortest ones. It averages more noise out, and blurs quick moves.
LONGEST_KERNEL = 4
# A day has this many of the longest windows.
_WINDOWS_A_DAY = 6
# An estimate with a wider spread is dropped, by `on_error`. In simulation, its error could then
# exceed its bounds.
_WIDEST_SPREAD = {False: 0.3, True: 0.6}
# The set point needs terms of its own if the squared residuals are this much greater without them.
_NEEDED = 2.0
# Without those terms, estimates also come from coarse or compressed data, whose errors follow the
# signal, and from changeovers with feedforward. This is added to their spread. It was chosen on
# simulated loops.
_WIDENING = 0.15
# Added to the diagonal of the scaled normal equations, which a still set point makes singular.
_RIDGE = 1e-9


@dataclass(frozen=True, order=True)
class EstimateSeries:
    """The estimates that can be compared: those of one `valve`, by one regression.

    If `on_error`, they are of set-point moves, with P taken to act on the whole error. That needs
    less of the data, but an unseen set-point weight makes them differ from the others.
    """

    valve: str
    on_error: bool


@dataclass(frozen=True)
class SettingsEstimate:
    """The gains, as magnitudes, from `start_s` to `stop_s`. `td_s` is 0 unless it clearly shows."""

    series: EstimateSeries
    start_s: float
    stop_s: float
    kp: float
    ki_per_s: float
    td_s: float
    kp_spread: float
    ki_spread: float

    @property
    def spread(self) -> float:
        """The wider of the two spreads."""
        return max(self.kp_spread, self.ki_spread)


def estimation_day(sample_time_s: float) -> int:
    """Return the samples that are estimated from together: a day, unless sampling is slow."""
    scale = TimeScale.of(sample_time_s)
    return _WINDOWS_A_DAY * _KERNELS * LONGEST_KERNEL * scale.kernel * scale.block


def estimate_settings(record: Record) -> tuple[SettingsEstimate, ...]:
    """Return the narrowest estimates in every four hours in which a PI or PID law shows."""
    shortest = TimeScale.of(record.sample_time_s).kernel
    best: dict[tuple[int, EstimateSeries], SettingsEstimate] = {}
    for terms, factor in product(law_terms(record), (1, LONGEST_KERNEL)):
        for number, item in _in_windows(terms, factor * shortest):
            place = number * factor // LONGEST_KERNEL, item.series
            best[place] = min(best.get(place, item), item, key=lambda x: x.spread)
    return tuple(best[place] for place in sorted(best))


def _in_windows(terms: LawTerms, kernel: int) -> Iterator[tuple[int, SettingsEstimate]]:
    """Yield each narrow estimate, with the number of its window."""
    length, rows = _KERNELS * kernel, terms.rows(kernel)
    rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % length)))
    windows = rows.reshape(len(rows), -1, length)
    grams = np.einsum("iwk,jwk->wij", windows, windows)
    general, on_error = _regress(grams, MOVES), _regress(grams, SETPOINT_P)
    # A few kernels' worth of data would fit six coefficients by chance.
    filled = grams[:, OFFSET, OFFSET] >= length / 2
    moved = (np.abs(windows[SETPOINT_P]) > STILL).any(axis=1)
    unweighted = moved & (on_error.unexplained < _NEEDED * general.unexplained)
    for fit, suited in ((general, filled), (on_error, filled & unweighted)):
        # A zone's own response, as in manual, has no such integral term.
        is_law = fit.gains[:, P] * fit.gains[:, I] > 0
        narrow = (fit.spreads[:, [P, I]] <= _WIDEST_SPREAD[fit is on_error]).all(axis=1)
        for number in np.flatnonzero(suited & is_law & narrow).tolist():
            gains, spreads = fit.gains[number].tolist(), fit.spreads[number].tolist()
            td_s, widening = gains[D] / gains[P], 0.0 if fit is general else _WIDENING
            first, last = number * length - kernel / 2, (number + 1) * length + kernel / 2
            estimate = SettingsEstimate(
                EstimateSeries(terms.valve, fit is on_error),
                terms.start_s + max(first, 0) * terms.step_s,
                terms.start_s + min(last, len(terms.output)) * terms.step_s,
                abs(gains[P]),
                abs(gains[I]),
                # Below a sample, a derivative time may be a skew between the tags' time stamps.
                td_s if spreads[D] <= _WIDEST_SPREAD[False] and td_s > terms.step_s else 0.0,
                widening + spreads[P],
                widening + spreads[I],
            )
            yield number, estimate


class _Fits(NamedTuple):
    """A row for each window. `unexplained` is a share of the actuator's squared moves."""

    gains: Floats
    spreads: Floats
    unexplained: Floats


def _regress(grams: Floats, count: int) -> _Fits:
    """Regress on the first `count` terms, from each window's sums of products."""
    # The floor keeps the rounding error of a still signal's slope from being scaled up to a term.
    sizes = np.sqrt(np.einsum("wii->wi", grams)) + STILL
    scaled = grams / sizes[:, :, None] / sizes[:, None, :]
    inverse = np.linalg.inv(scaled[:, :count, :count] + _RIDGE * np.eye(count))
    towards = scaled[:, :count, MOVES]
    gains = np.einsum("wij,wj->wi", inverse, towards)
    unexplained = np.maximum(1 - np.einsum("wi,wi->w", gains, towards), _RIDGE)
    doubling = np.sqrt(unexplained[:, None] * np.einsum("wii->wi", inverse))
    spreads = doubling / np.maximum(np.abs(gains), _RIDGE)
    return _Fits(gains * sizes[:, MOVES:] / sizes[:, :count], spreads, unexplained)
