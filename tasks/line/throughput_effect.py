"""What a change of throughput does to a zone, learnt from the line's past changeovers.

The estimator has a path from the throughput too, but it reads the tag as recorded. A throughput
that is typed in hours late then seems to do nothing. Here it is put back where the changeover
began, and its path is fitted to what the zone's other paths leave unexplained there.

The path is a sum of lags with gains of one sign, which makes the fit a non-negative least squares.
"""

from collections.abc import Sequence

import numpy as np

from ..data.record import Floats, declared_inputs
from ..estimators.output_error.over_time.paths.prior import POWERS
from ..estimators.output_error.over_time.paths.scheduled import Column
from .chain import ZonePaths, ramp
from .changeovers import MOST_MISSING, Changeover, hold_over_gaps
from .loops import ZoneLoop

# The lags, in response times of the zone's actuator: from the sensor's own to the refractory's.
LAGS = 0.15, 0.4, 1.0, 2.5, 15.0
# Each is two equal lags in series.
_RATIO = 0.25
# The output's level before a changeover is its mean over this time, in seconds.
_LEVEL_S = 600.0


def usable_changeovers(loop: ZoneLoop, changeovers: Sequence[Changeover]) -> list[Changeover]:
    """Return the changeovers that were recorded to their end, with all of the zone's signals."""
    tags = [loop.output, *(item.name for item in loop.model.inputs)]
    return [
        item
        for item in changeovers
        if item.times_s[-1] > -item.times_s[0]
        and max(np.isnan(item.signals[tag]).mean() for tag in tags) <= MOST_MISSING
    ]


def fit_throughput_rows(
    loop: ZoneLoop, table: Floats, changeovers: Sequence[Changeover], usual_ramp_s: float
) -> Floats:
    """Return the rows of the throughput's path that go with a table of the zone's other paths.

    A throughput that stepped is taken to have ramped for `usual_ramp_s`.
    """
    from scipy.optimize import nnls

    rows = np.zeros((len(LAGS), table.shape[1]))
    rows[:, Column.GAIN], rows[:, Column.RATIO] = 1.0, _RATIO
    rows[:, Column.LOG_LAG] = np.log(np.multiply(LAGS, loop.model.response_s))
    rows[:, Column.GAIN_POWER : Column.DELAY_POWER + 1] = [mean for mean, _ in POWERS["throughput"]]
    if not changeovers or loop.model.inputs[-1].role != "throughput":
        return rows[:0]
    parts = [_regression(loop, table, rows, item, usual_ramp_s) for item in changeovers]
    # Unmeasured loads wander as a random walk, so later samples say less.
    times_s, regressors, left = (np.concatenate(part) for part in zip(*parts, strict=True))
    weights = 1 / np.sqrt(times_s + loop.model.response_s)
    regressors, left = regressors * weights[:, None], left * weights
    fits = {sign: nnls(sign * regressors, left) for sign in (1, -1)}
    sign = min(fits, key=lambda sign: fits[sign][1])
    rows[:, Column.GAIN] = sign * fits[sign][0]
    return rows[rows[:, Column.GAIN] != 0]


def misfit(
    loop: ZoneLoop, paths: ZonePaths, changeover: Changeover, usual_ramp_s: float, times_s: Floats
) -> Floats:
    """Return what a zone's paths leave unexplained in a changeover, at times from its start."""
    known = paths.table, paths.throughput_rows, changeover, usual_ramp_s
    recorded_s, effects, left = _regression(loop, *known)
    return np.interp(times_s, np.r_[0, recorded_s], np.r_[0, left - effects.sum(axis=1)])


def _regression(
    loop: ZoneLoop, table: Floats, rows: Floats, changeover: Changeover, usual_ramp_s: float
) -> tuple[Floats, Floats, Floats]:
    """Return the times in a changeover, the rows' responses, and the output less the others'."""
    times_s, move, last = changeover.times_s, changeover.throughput, loop.model.inputs[-1]
    signals = {tag: hold_over_gaps(row) for tag, row in changeover.signals.items()}
    if last.role == "throughput":
        signals[last.name] = ramp(times_s, move.before, move.after, move.ramp_s or usual_ramp_s)
    step_s, left = times_s[1] - times_s[0], signals[loop.output]
    for k in range(len(declared_inputs(loop.model.inputs))):
        left = left - loop.open_response(k, table[[k]], signals, step_s)[0, 0]
    left = left - left[(times_s < 0) & (times_s >= -max(_LEVEL_S, step_s))].mean()
    effects, after = loop.open_response(len(table) - 1, rows, signals, step_s)[:, 0], times_s > 0
    return times_s[after], effects[:, after].T, left[after]
