"""What a change of throughput does to a zone, learnt from the line's past changeovers.

The estimator has a path from the throughput too, but it reads the tag as recorded. A throughput
that is typed in hours late then seems to do nothing. Here it is put back where the changeover
began, and its path is fitted to what the zone's other paths leave unexplained there.

The path is a sum of lags with gains of one sign, which makes the fit a non-negative least squares.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..data.record import Floats, declared_inputs
from ..models.scheduled.path import ScheduledPath
from ..models.scheduled.prior import EXPONENT_PRIORS
from .chain import ZonePaths, ramp
from .changeovers import MOST_MISSING, Changeover, hold_over_gaps
from .loops import ChainSection

# The lags, in response times of the zone's actuator: from the sensor's own to the refractory's.
LAGS = 0.15, 0.4, 1.0, 2.5, 15.0
# Each is two equal lags in series.
_LAG_RATIO = 0.25
# The output's level before a changeover is its mean over this time.
_LEVEL_S = 600.0


def usable_changeovers(
    section: ChainSection, changeovers: Sequence[Changeover]
) -> list[Changeover]:
    """Return the changeovers that were recorded to their end, with all of the zone's signals."""
    tags = [section.output, *(item.name for item in section.model.inputs)]
    return [
        item
        for item in changeovers
        if item.times_s[-1] > -item.times_s[0]
        and max(np.isnan(item.signals[tag]).mean() for tag in tags) <= MOST_MISSING
    ]


def with_throughput_effect(
    section: ChainSection,
    paths: Mapping[str, ScheduledPath],
    changeovers: Sequence[Changeover],
    usual_ramp_s: float,
) -> ZonePaths:
    """Return a zone's paths, with the throughput's fitted to what they leave unexplained.

    A throughput that stepped is taken to have ramped for `usual_ramp_s`.
    """
    from scipy.optimize import nnls

    if not changeovers or section.model.inputs[-1].role != "throughput":
        return ZonePaths(paths)
    basis = ZonePaths(paths, _basis(section, next(iter(paths.values())).reference_throughput))
    parts = [_regression(section, basis, item, usual_ramp_s) for item in changeovers]
    times_s, regressors, left = (np.concatenate(part) for part in zip(*parts, strict=True))
    # Unmeasured loads wander as a random walk, so later samples say less.
    weights = 1 / np.sqrt(times_s + section.model.response_s)
    regressors, left = regressors * weights[:, None], left * weights
    fits = {sign: nnls(sign * regressors, left) for sign in (1, -1)}
    sign = min(fits, key=lambda sign: fits[sign][1])
    factors = zip(basis.throughput, (sign * fits[sign][0]).tolist(), strict=True)
    return ZonePaths(paths, [replace(x, gain=x.gain * factor) for x, factor in factors if factor])


def misfit(
    section: ChainSection,
    paths: ZonePaths,
    changeover: Changeover,
    usual_ramp_s: float,
    times_s: Floats,
) -> Floats:
    """Return what a zone's paths leave unexplained in a changeover, at times from its start."""
    recorded_s, effects, left = _regression(section, paths, changeover, usual_ramp_s)
    return np.interp(times_s, np.r_[0, recorded_s], np.r_[0, left - effects.sum(axis=1)])


def _basis(section: ChainSection, reference: float | None) -> list[ScheduledPath]:
    """Return a path of the throughput for each of `LAGS`, with a gain of 1 per reference value."""
    (gain_exponent, _), (lag_exponent, _), _ = EXPONENT_PRIORS["throughput"]
    return [
        ScheduledPath(
            section.model.inputs[-1].name,
            gain=1 / (reference or 1.0),
            lag_s=lag * section.model.response_s,
            lag_ratio=_LAG_RATIO,
            reference_throughput=reference,
            gain_exponent=gain_exponent,
            lag_exponent=lag_exponent,
            hold="linear",
        )
        for lag in LAGS
    ]


def _regression(
    section: ChainSection, paths: ZonePaths, changeover: Changeover, usual_ramp_s: float
) -> tuple[Floats, Floats, Floats]:
    """Return the times in a changeover, the throughput's responses, and what they must explain.

    That is the output less the declared inputs' responses. Each throughput path has a column.
    """
    times_s, move, last = changeover.times_s, changeover.throughput, section.model.inputs[-1]
    signals = {tag: hold_over_gaps(row) for tag, row in changeover.signals.items()}
    if last.role == "throughput":
        signals[last.name] = ramp(times_s, move.before, move.after, move.ramp_s or usual_ramp_s)
    step_s, left = times_s[1] - times_s[0], signals[section.output]
    for item in declared_inputs(section.model.inputs):
        left = left - section.open_response(paths.inputs[item.name], signals, step_s)
    left = left - left[(times_s < 0) & (times_s >= -max(_LEVEL_S, step_s))].mean()
    effects = [section.open_response(path, signals, step_s) for path in paths.throughput]
    after = times_s > 0
    return times_s[after], np.reshape(effects, (-1, len(times_s))).T[after], left[after]
