"""Where the estimates of a controller's settings change, and when that was.

1. Cut each series of estimates into runs whose bounds have a point in common.
2. Take two neighbouring runs for a retune if each has estimates that rule out the other's settings.
3. Narrow its bracket by the short stretches that one of the two laws explains, and the other not.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...data.record import Floats, Record
from ...models.controller import Pid
from .estimates import LONGEST_KERNEL, EstimateSeries, SettingsEstimate
from .retune import Retune
from .terms import MOVES, OFFSET, SETPOINT_P, STILL, D, I, P, TimeScale, law_terms

# The least factor in the gain or the integral gain that counts as a retune.
_LEAST_FACTOR = 1.2
# The same for estimates on the error alone. In simulation, theirs wander by factors of up to 1.6.
_LEAST_FACTOR_ON_ERROR = 1.8
# This many estimates on each side must rule out the other side, since one may be of an upset.
_FEWEST_ESTIMATES = 2
# The settings on each side come from this many of the nearest estimates, which is two days or more.
_NEAREST = 12
# A stretch that dates a retune is this many kernels long.
_STRETCH_KERNELS = 3
# In it, the residuals of one law must be this many times those of the other.
_DECISIVE = 3.0
# And the better law's may be this share of the actuator's moves.
_MOST_UNEXPLAINED = 0.3

Run = list[SettingsEstimate]


def find_retunes(estimates: Sequence[SettingsEstimate]) -> Iterator[tuple[EstimateSeries, Retune]]:
    """Yield each retune that estimates in the order of time show, with its series."""
    counts = Counter(item.series for item in estimates)
    for series, count in counts.items():
        # Estimates on the error alone rest on an assumption, so they serve where others are scarce.
        if series.on_error and counts[replace(series, on_error=False)] >= count:
            continue
        periods: list[Run] = []
        for run in _runs([item for item in estimates if item.series == series]):
            periods.append(run)
            while len(periods) > 1 and not _between(*periods[-2:]):
                periods[-2:] = [periods[-2] + periods[-1]]
        for retune in filter(None, (_between(*pair) for pair in pairwise(periods))):
            yield series, retune


def narrowed(retune: Retune, series: EstimateSeries, record: Record) -> Retune:
    """Return a retune with the narrowest bracket that a record of its present one supports."""
    if series.on_error:  # Its data is coarse, and a short stretch can imitate the other law.
        return retune
    starts_before, stops_after = [retune.earliest_s], [retune.latest_s]
    shortest = TimeScale.of(record.sample_time_s).kernel
    for terms in (item for item in law_terms(record) if item.valve == series.valve):
        for kernel in (shortest, 2 * shortest, LONGEST_KERNEL * shortest):
            length = _STRETCH_KERNELS * kernel
            before, after = _decided(terms.rows(kernel), retune, length)
            starts_before += (terms.start_s + (before - kernel / 2 - 1) * terms.step_s).tolist()
            stops_after += (terms.start_s + (after + length + kernel / 2) * terms.step_s).tolist()
    # Stretches that contradict each other all stay within the bracket.
    first_after, last_before = min(stops_after), max(starts_before)
    earliest_s = max((x for x in starts_before if x < first_after), default=retune.earliest_s)
    latest_s = min((x for x in stops_after if x > last_before), default=retune.latest_s)
    middle_s = (earliest_s + latest_s) / 2
    return replace(retune, time_s=middle_s, earliest_s=earliest_s, latest_s=latest_s)


def distinct(found: Iterable[tuple[EstimateSeries, Retune]]) -> tuple[Retune, ...]:
    """Return the retunes, the oldest first. One that several series show is taken from the best."""

    def rank(pair: tuple[EstimateSeries, Retune]) -> tuple[bool, float]:
        return pair[0].on_error, pair[1].latest_s - pair[1].earliest_s

    kept: list[tuple[EstimateSeries, Retune]] = []
    for series, item in sorted(found, key=rank):
        others = (other for shown_by, other in kept if shown_by != series)
        if not any(x.earliest_s < item.latest_s and item.earliest_s < x.latest_s for x in others):
            kept.append((series, item))
    return tuple(sorted((item for _, item in kept), key=lambda item: item.time_s))


def _runs(estimates: Run) -> list[Run]:
    """Return the runs of estimates whose bounds have a point in common, without stray ones."""
    runs: list[Run] = []
    low, high = np.full(2, np.inf), np.full(2, -np.inf)
    for item in estimates:
        own_low, own_high = _bounds(item)
        low, high = np.maximum(low, own_low), np.minimum(high, own_high)
        if (low > high).any():
            runs.append([])
            low, high = own_low, own_high
        runs[-1].append(item)
    return [run for run in runs if len(run) >= _FEWEST_ESTIMATES]


def _bounds(item: SettingsEstimate) -> tuple[Floats, Floats]:
    """Return the bounds on log kp and log ki. Two that are apart differ by the least factor."""
    reach = np.maximum(np.log1p([item.kp_spread, item.ki_spread]), math.log(_LEAST_FACTOR) / 2)
    centre = np.log([item.kp, item.ki_per_s])
    return centre - reach, centre + reach


def _log_gains(pid: Pid) -> Floats:
    return np.log([pid.kp, pid.parallel()["ki_per_s"]])


def _allows(item: SettingsEstimate, pid: Pid) -> bool:
    low, high = _bounds(item)
    gains, slack = _log_gains(pid), math.log(_LEAST_FACTOR) / 2
    return bool(((low - slack <= gains) & (gains <= high + slack)).all())


def _between(earlier: Run, later: Run) -> Retune | None:
    """Return the retune between two runs, if their settings clearly differ."""
    before, after = _settings(earlier[-_NEAREST:]), _settings(later[:_NEAREST])
    old = [item for item in earlier if _allows(item, before) and not _allows(item, after)]
    new = [item for item in later if _allows(item, after) and not _allows(item, before)]
    if min(len(old), len(new)) < _FEWEST_ESTIMATES:
        return None
    if old[0].series.on_error:
        if np.abs(_log_gains(after) - _log_gains(before)).max() < math.log(_LEAST_FACTOR_ON_ERROR):
            return None
        old, new = old[:-1], new[1:]  # One of them may be wrong enough to count for the other side.
    earliest_s, latest_s = old[-1].start_s, new[0].stop_s
    return Retune((earliest_s + latest_s) / 2, earliest_s, latest_s, before, after)


def _settings(estimates: Run) -> Pid:
    """Return the medians, in which an estimate weighs by the inverse of its squared spread."""
    weights = np.array([item.spread for item in estimates]).clip(0.01) ** -2
    values = np.array([[item.kp, item.ki_per_s, item.td_s] for item in estimates])
    order = values.argsort(axis=0, kind="stable")
    middle = (weights[order].cumsum(axis=0) < weights.sum() / 2).sum(axis=0)
    kp, ki_per_s, td_s = np.sort(values, axis=0)[middle, range(3)].tolist()
    return Pid(kp, kp / ki_per_s, td_s)


def _decided(rows: Floats, retune: Retune, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where stretches of `length` start that only the old law explains, and only the new."""

    def sums(values: Floats) -> Floats:
        return np.convolve(values, np.ones(length))[length - 1 :]

    def residuals(pid: Pid) -> Floats:
        gains = np.array([*pid.parallel().values()])
        law = np.einsum("i,ik->k", gains, rows[[P, I, D]])
        return np.minimum(sums((rows[MOVES] - law) ** 2), sums((rows[MOVES] + law) ** 2))

    # The set point must be still, since its own terms are not known.
    whole = sums(rows[OFFSET] * (np.abs(rows[SETPOINT_P]) < STILL)) == length
    old, new = residuals(retune.before), residuals(retune.after)
    explained = whole & (np.minimum(old, new) < _MOST_UNEXPLAINED**2 * sums(rows[MOVES] ** 2))
    return (
        np.flatnonzero(explained & (new > _DECISIVE**2 * old)),
        np.flatnonzero(explained & (old > _DECISIVE**2 * new)),
    )
