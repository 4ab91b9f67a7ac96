"""From an estimate to the plain linear path of one operating point, with its intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data.record import Floats, Input
from ....models.backlash import LEAST_BACKLASH
from ....models.model import Interval, Reason, StepBand, TransferPath
from .inference.posterior import Estimate
from .paths.prior import LEAST_RATIO, Prior
from .paths.scheduled import Column, at_operating_point, polynomials, step_responses, time_constants

Z_95 = 1.96
# An optional part of a path is kept from this log Bayes factor, which is odds of 3,000 to 1: a slow
# tail is easily confused with drift. A second lag is so common that it needs none.
SHOWN, SECOND_LAG_SHOWN = 8.0, 0.0
# Less backlash than this many times the actuator's noise cannot be told from that noise.
NOISE_WIDTHS = 6.0
# A second lag that rests at its bound, or nearly, is none.
LEAST_SHOWN_RATIO = 2 * LEAST_RATIO
# A stretch lasts a few hours, and cannot show a tail that is slower still. The gain's interval
# reaches this share further for it, and this share less far for the form of the model.
UNSEEN_TAIL, FORM_ERROR = 0.1, 0.02
# In response times: a record this long has its standard errors doubled.
SHORT_RECORD = 6.0
# In blocks: this much of a delay is left open by fitting on block means.
DELAY_RESOLUTION = 0.1
# The band's greatest half-width, over the rise, at which a path is trusted. With that width, one
# estimate in a hundred is a quarter off. The settled gain may be less sure, by its tail.
WIDEST_BAND, WIDEST_GAIN = 0.2, 0.4
# The same for a measured input, from whose path no loop is tuned.
WIDEST_MEASURED_BAND = 0.3
# The main response is over after its delay and this many times its lags.
SETTLED = 4.0


def simplest_table(prior: Prior, estimate: Estimate) -> Floats:
    """Return the table of paths, with each optional part set to 0 unless the data shows it.

    The Bayes factor for a part is the prior's density at 0 over the posterior's (Savage-Dickey).
    """
    mean, covariance, columns = estimate.mean.copy(), estimate.covariance.copy(), prior.columns
    zero = prior.values(np.zeros(prior.mean.shape))
    further = (columns >= Column.TAIL) & ((columns - Column.TAIL) % 2 == 0)
    one_sided = np.isin(columns, [Column.RATIO, Column.BACKLASH, Column.TAIL])
    optional = np.isin(columns, [Column.CURVATURE, Column.BACKLASH])
    if prior.spread[:, Column.TAIL].any():  # Else the user has fixed the paths' shape.
        optional |= further | one_sided
    needed = np.where(columns == Column.RATIO, SECOND_LAG_SHOWN, SHOWN) + zero**2 / 2
    smallest = np.zeros(prior.mean.shape)
    smallest[:, Column.RATIO] = LEAST_SHOWN_RATIO
    smallest[:, Column.BACKLASH] = np.maximum(LEAST_BACKLASH, NOISE_WIDTHS * prior.noises)
    least = prior.values(smallest)
    left = optional.copy()
    while left.any():
        variances = np.maximum(covariance.diagonal(), 1e-300)
        factors = ((mean - zero) ** 2 / variances + np.log(variances)) / 2 - needed
        factors = np.where(left, np.where(one_sided & (mean < least), -np.inf, factors), np.inf)
        if factors[i := int(factors.argmin())] > 0:
            break
        link = covariance[i] / variances[i]
        # The cost is rough in the backlash, so its normal form holds only close by.
        reach = Z_95 * variances[i] ** 0.5 if columns[i] == Column.BACKLASH else np.inf
        mean += link * np.clip(zero[i] - mean[i], -reach, reach)
        covariance -= np.outer(link, covariance[i])
        left[i] = False
    table, dropped = prior.table(np.clip(mean, prior.least, prior.most)), optional & ~left
    table[prior.paths[dropped], columns[dropped]] = 0.0
    return table


@dataclass(frozen=True, eq=False)
class LocalPath:
    """One path at an operating point, and how its figures vary with the parameters.

    `rows` are the simplest path, the full estimate, and that with each parameter moved by its
    `step`. Intervals are the full estimate's, so they allow for the parts that were left out.
    """

    rows: Floats
    steps: Floats
    covariance: Floats

    @classmethod
    def of(
        cls, prior: Prior, estimate: Estimate, simplest: Floats, k: int, point: tuple[float, float]
    ) -> "LocalPath":
        """Return path k at a point, which is the throughput's logarithm and the input's level."""
        rows, steps = prior.variants(prior.table(estimate.mean), k)
        level, own = (point[1] - prior.centres[k]) / prior.spans[k], prior.paths == k
        rows = at_operating_point(np.vstack([simplest[k], rows]), point[0], level)
        rows[:, Column.GAIN] /= prior.spans[k]
        rows[:, Column.BACKLASH] *= prior.spans[k]
        # In a record only a few responses long, a larger gain and lag fit about as well.
        lengths = estimate.seen_s / (rows[0, Column.DELAY] + np.exp(rows[0, Column.LOG_LAG]))
        return cls(
            rows, steps, estimate.covariance[own][:, own] * (1 + SHORT_RECORD / lengths) ** 2
        )

    def transfer_path(
        self, item: Input, level: float, block_s: float, most_s: float
    ) -> TransferPath:
        """Return the path with its intervals, and the reasons against it that these give.

        `most_s` is the longest delay of an input that states none.
        """
        row = self.rows[0]
        num, den = polynomials(row)
        delays = self.rows[:, Column.DELAY]
        low, high = self._interval(delays, DELAY_RESOLUTION * block_s + abs(delays[1] - delays[0]))
        return TransferPath(
            item.name,
            tuple(num.tolist()),
            tuple(den.tolist()),
            float(row[Column.DELAY]),
            item.hold,
            level,
            self._gain_interval,
            (max(0.0, float(low)), float(high)) if item.delay_s is None else None,
            tuple(self._reasons(item, most_s)),
            self._lag_intervals(),
            StepBand(*(tuple(x[::4].tolist()) for x in (self._response[0], *self._band))),
            float(row[Column.BACKLASH]) or None,
        )

    @property
    def rise(self) -> float:
        """How far the full estimate's step response has come when the main response is over."""
        return float(self._response[1][1, -1]) or 1e-200

    @cached_property
    def band_width(self) -> float:
        """The band's greatest half-width, over the rise."""
        low, high = self._band
        return float((high - low).max() / 2 / (np.abs(self._response[1][0]).max() + 1e-200))

    @property
    def figures(self) -> Floats:
        """The settled gain, the main response's total lag, and the delay."""
        return np.array([self._gains[0], self._total_lag_s, self.rows[0, Column.DELAY]])

    def _reasons(self, item: Input, most_s: float) -> Iterator[Reason]:
        gain, (low, high) = self._gains[0], self._gain_interval
        if low <= 0 <= high:
            yield Reason.TOO_LITTLE_EXCITATION
        elif item.sign and (gain > 0) != (item.sign == "+"):
            yield Reason.WRONG_SIGN
        if item.delay_s is None and self.rows[0, Column.DELAY] > item.longest_delay_s(most_s):
            yield Reason.DELAY_AT_BOUND
        widest = WIDEST_MEASURED_BAND if item.measured else WIDEST_BAND
        if not (self.band_width <= widest and high - low <= 2 * WIDEST_GAIN * abs(gain)):
            yield Reason.WIDE_INTERVAL

    def _interval(self, figures: Floats, margin: float = 0.0) -> tuple[Floats, Floats]:
        """Return the 95 % interval on figures, given their values for each of the rows."""
        slopes = (figures[2:] - figures[1]).T / self.steps
        half = Z_95 * np.sqrt(np.abs((slopes @ self.covariance * slopes).sum(axis=-1))) + margin
        low = np.minimum(figures[1] - half, figures[0] - half / 2)
        return low, np.maximum(figures[1] + half, figures[0] + half / 2)

    def _lag_intervals(self) -> tuple[Interval, ...]:
        lags = time_constants(self.rows)
        present = np.flatnonzero(lags[0])
        present = present[np.argsort(-lags[0, present], kind="stable")]
        # Near a double pole each lag moves without bound, so the logarithms' interval is capped.
        logs = np.log(np.where(lags[:, present] > 0, lags[:, present], lags[0, present]))
        low, high = (np.exp(np.clip(x, logs[0] - 2, logs[0] + 2)) for x in self._interval(logs))
        return tuple(zip(low.tolist(), high.tolist(), strict=True))

    @cached_property
    def _gains(self) -> Floats:
        return self.rows[:, Column.GAIN] * (1 + self.rows[:, Column.TAIL])

    @cached_property
    def _gain_interval(self) -> Interval:
        gain = float(self._gains[0])
        low, high = map(float, self._interval(self._gains, FORM_ERROR * abs(gain)))
        return low + min(UNSEEN_TAIL * gain, 0.0), high + max(UNSEEN_TAIL * gain, 0.0)

    @cached_property
    def _total_lag_s(self) -> float:
        row = self.rows[0]
        slow = row[Column.SHARE :: 2] @ np.exp(row[Column.LOG_SLOW_LAG :: 2])
        return float(np.exp(row[Column.LOG_LAG]) + slow)

    @cached_property
    def _response(self) -> tuple[Floats, Floats]:
        row = self.rows[0]
        lag_s = max(self._total_lag_s, float(np.exp(row[Column.LOG_LAG])))
        return step_responses(self.rows, row[Column.DELAY] + SETTLED * lag_s)

    @cached_property
    def _band(self) -> tuple[Floats, Floats]:
        return self._interval(self._response[1])
