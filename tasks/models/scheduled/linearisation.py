"""From the posterior to the linear path of one operating point, with its intervals.

Optional terms are kept only where a Bayes factor supports them, (15). Intervals come from the full
posterior by the delta method, (16), so they also allow for the terms that were left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.record import Floats, Input
from ..backlash import LEAST_BACKLASH
from ..model import Interval, Reason, StepBand, TransferPath
from ..trust import DELAY_RESOLUTION_BLOCKS, SETTLED_LAGS, STRUCTURE_ERROR, is_wide, standard_errors
from .posterior import DeviationModel, Estimate
from .prior import LEAST_RATIO, Prior
from .simulation import step_responses
from .table import Column, at_operating_point, log_throughput, polynomials, time_constants

# The half-width of a normal distribution's 95 % interval, in standard deviations.
Z_95 = 1.96
# The log Bayes factor from which an optional term is kept: odds of 3,000 to 1, since a slow tail is
# easily confused with drift.
LOG_BAYES_FACTOR_TO_KEEP = 8.0
# That for a second lag, which most zones have.
LOG_BAYES_FACTOR_FOR_SECOND_LAG = 0.0
# Backlash below this multiple of the actuator's noise cannot be told from that noise.
LEAST_BACKLASH_IN_NOISES = 6.0
# A second lag whose r is at its lower bound, or nearly, is taken as absent.
LEAST_RATIO_TO_KEEP = 2 * LEAST_RATIO
# A training segment lasts a few hours, and cannot show a tail that is slower still. The gain's
# interval is extended away from 0 by this share of the gain.
UNSEEN_TAIL = 0.1
# In response times: data of this length has its standard errors doubled. In data that is only a
# few responses long, a larger gain with a longer lag fits about as well as the truth.
SHORT_DATA_RESPONSES = 6.0

# The rows of `LocalPath.rows`.
_PRUNED = 0
_FULL = 1
_PERTURBED = slice(2, None)


def pruned_table(prior: Prior, estimate: Estimate) -> Floats:
    """Return the most probable table, with each optional term set to 0 unless the data supports it.

    This is backward elimination. The Bayes factor for a term is the prior's density at 0 over the
    posterior's (the Savage-Dickey ratio). With the posterior N(θ̂, τ²), and θ⁰ where the term is 0:

        log B = ((θ̂ - θ⁰)² / τ² + log τ² - θ⁰²) / 2                                             (15)

    The weakest term is dropped, the posterior is conditioned on that, and the test is repeated.
    The bounds on r and b are ignored in (15). Instead, an r, b or w below its least meaningful size
    is dropped whatever B is.
    """
    mean, covariance, columns = estimate.mean.copy(), estimate.covariance.copy(), prior.columns
    zero = prior.parameters(np.zeros(prior.mean.shape))
    shares = (columns >= Column.TAIL) & ((columns - Column.TAIL) % 2 == 0)
    one_sided = np.isin(columns, [Column.RATIO, Column.BACKLASH, Column.TAIL])
    optional = np.isin(columns, [Column.CURVATURE, Column.BACKLASH])
    if prior.sigma[:, Column.TAIL].any():  # Else the user has fixed the paths' orders.
        optional |= shares | one_sided
    needed = np.where(
        columns == Column.RATIO, LOG_BAYES_FACTOR_FOR_SECOND_LAG, LOG_BAYES_FACTOR_TO_KEEP
    )
    # A term whose prior puts 0 beyond its bound was clearly shown by the initial fit.
    needed = needed + np.minimum(np.abs(zero), prior.upper) ** 2 / 2
    smallest = np.zeros(prior.mean.shape)
    smallest[:, Column.RATIO] = LEAST_RATIO_TO_KEEP
    smallest[:, Column.BACKLASH] = np.maximum(
        LEAST_BACKLASH, LEAST_BACKLASH_IN_NOISES * prior.input_noise
    )
    least = prior.parameters(smallest)
    kept = optional.copy()
    while kept.any():
        variances = np.maximum(covariance.diagonal(), 1e-300)
        support = ((mean - zero) ** 2 / variances + np.log(variances)) / 2 - needed
        support = np.where(kept, np.where(one_sided & (mean < least), -np.inf, support), np.inf)
        if support[i := int(support.argmin())] > 0:
            break
        regression = covariance[i] / variances[i]
        # The cost is rough in the backlash, so its Gaussian approximation holds only close by.
        reach = Z_95 * variances[i] ** 0.5 if columns[i] == Column.BACKLASH else np.inf
        mean += regression * np.clip(zero[i] - mean[i], -reach, reach)
        covariance -= np.outer(regression, covariance[i])
        kept[i] = False
    table, dropped = prior.table(np.clip(mean, prior.lower, prior.upper)), optional & ~kept
    table[prior.paths[dropped], columns[dropped]] = 0.0
    return table


@dataclass(frozen=True, eq=False)
class LocalPath:
    """One path at an operating point, in the input's own unit, with its sensitivity to θ.

    Attributes:
        rows: The pruned path, the full estimate, and that with each of its elements of θ moved.
        steps: How far each was moved.
        covariance: The covariance of those elements.
    """

    rows: Floats
    steps: Floats
    covariance: Floats

    def transfer_path(
        self, item: Input, level: float, block_s: float, max_delay_s: float
    ) -> TransferPath:
        """Return the pruned path with its intervals, and the reasons against it that these give.

        `max_delay_s` is the bound on the delay of an input that states none.
        """
        row, delays = self.rows[_PRUNED], self.rows[:, Column.DELAY]
        num, den = polynomials(row)
        margin_s = DELAY_RESOLUTION_BLOCKS * block_s + abs(delays[_FULL] - delays[_PRUNED])
        low, high = self._interval(delays, margin_s)
        times_s = self._step_responses[0]
        return TransferPath(
            input=item.name,
            num=tuple(num.tolist()),
            den=tuple(den.tolist()),
            delay_s=float(row[Column.DELAY]),
            hold=item.hold,
            input_offset=level,
            gain_ci95=self._gain_interval,
            delay_ci95_s=(max(0.0, float(low)), float(high)) if item.delay_s is None else None,
            reasons=tuple(self._reasons(item, max_delay_s)),
            time_constants_ci95_s=self._lag_intervals(),
            step_band=StepBand(*(tuple(x[::4].tolist()) for x in (times_s, *self._band))),
            backlash=float(row[Column.BACKLASH]) or None,
        )

    @property
    def static_gain(self) -> float:
        """The pruned path's gain, with its tail."""
        return float(self._gains[_PRUNED])

    @cached_property
    def total_lag_s(self) -> float:
        """The pruned path's mean residence time, without its delay and its tail."""
        row = self.rows[_PRUNED]
        slow = row[Column.SHARE :: 2] @ np.exp(row[Column.LOG_SLOW_LAG :: 2])
        return float(np.exp(row[Column.LOG_LAG]) + slow)

    @property
    def delay_s(self) -> float:
        """The pruned path's delay."""
        return float(self.rows[_PRUNED, Column.DELAY])

    @property
    def rise(self) -> float:
        """The full estimate's step response when the main response is over. It is never 0."""
        return float(self._step_responses[1][_FULL, -1]) or 1e-200

    @cached_property
    def band_width(self) -> float:
        """The greatest half-width of the step response's 95 % band, as a share of its peak."""
        low, high = self._band
        peak = np.abs(self._step_responses[1][_PRUNED]).max()
        return float((high - low).max() / 2 / (peak + 1e-200))

    def _reasons(self, item: Input, max_delay_s: float) -> Iterator[Reason]:
        gain, (low, high) = self.static_gain, self._gain_interval
        if low <= 0 <= high:
            yield Reason.TOO_LITTLE_EXCITATION
        elif item.sign and (gain > 0) != (item.sign == "+"):
            yield Reason.WRONG_SIGN
        if item.delay_s is None and self.delay_s > item.longest_delay_s(max_delay_s):
            yield Reason.DELAY_AT_BOUND
        if is_wide(self.band_width, gain, (low, high), measured=item.measured):
            yield Reason.WIDE_INTERVAL

    def _interval(self, figures: Floats, margin: float = 0.0) -> tuple[Floats, Floats]:
        """Return the 95 % interval (16) on figures, given their values for each of the rows.

        It lies around the full estimate, and reaches at least half as far around the pruned one.
        """
        pruned, full = figures[_PRUNED], figures[_FULL]
        gradients = (figures[_PERTURBED] - full).T / self.steps
        half = Z_95 * standard_errors(gradients, self.covariance) + margin
        low = np.minimum(full - half, pruned - half / 2)
        return low, np.maximum(full + half, pruned + half / 2)

    def _lag_intervals(self) -> tuple[Interval, ...]:
        lags = time_constants(self.rows)
        present = np.flatnonzero(lags[_PRUNED])
        present = present[np.argsort(-lags[_PRUNED, present], kind="stable")]
        logs = np.log(np.where(lags[:, present] > 0, lags[:, present], lags[_PRUNED, present]))
        # Near a double pole each lag's gradient has no bound, so the interval is capped.
        least, most = logs[_PRUNED] - 2, logs[_PRUNED] + 2
        low, high = (np.exp(np.clip(end, least, most)) for end in self._interval(logs))
        return tuple(zip(low.tolist(), high.tolist(), strict=True))

    @cached_property
    def _gains(self) -> Floats:
        return self.rows[:, Column.GAIN] * (1 + self.rows[:, Column.TAIL])

    @cached_property
    def _gain_interval(self) -> Interval:
        gain = self.static_gain
        low, high = map(float, self._interval(self._gains, STRUCTURE_ERROR * abs(gain)))
        return low + min(UNSEEN_TAIL * gain, 0.0), high + max(UNSEEN_TAIL * gain, 0.0)

    @cached_property
    def _step_responses(self) -> tuple[Floats, Floats]:
        """The times, and each row's step response at them."""
        lag_s = max(self.total_lag_s, float(np.exp(self.rows[_PRUNED, Column.LOG_LAG])))
        return step_responses(self.rows, self.delay_s + SETTLED_LAGS * lag_s)

    @cached_property
    def _band(self) -> tuple[Floats, Floats]:
        return self._interval(self._step_responses[1])


def local_paths(model: DeviationModel, estimate: Estimate, levels: Floats) -> list[LocalPath]:
    """Return each path at an operating point, given the estimate of θ there."""
    prior, log_ratio, paths = model.prior, 0.0, []
    if model.throughput_index is not None:
        log_ratio = float(log_throughput(levels[1 + model.throughput_index], prior.throughput))
    pruned, full = pruned_table(prior, estimate), prior.table(estimate.mean)
    for k, level in enumerate(levels[1:].tolist()):
        rows, steps = prior.perturbed(full, k)
        scaled_level = (level - prior.centres[k]) / prior.spans[k]
        rows = at_operating_point(np.vstack([pruned[k], rows]), log_ratio, scaled_level)
        rows[:, Column.GAIN] /= prior.spans[k]
        rows[:, Column.BACKLASH] *= prior.spans[k]
        response_s = rows[_PRUNED, Column.DELAY] + np.exp(rows[_PRUNED, Column.LOG_LAG])
        inflation = 1 + SHORT_DATA_RESPONSES / (estimate.data_s / response_s)
        own = prior.paths == k
        paths.append(LocalPath(rows, steps, estimate.covariance[own][:, own] * inflation**2))
    return paths
