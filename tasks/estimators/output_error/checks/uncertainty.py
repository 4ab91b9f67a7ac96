"""What the rival fits together say of one path: intervals that span them all.

Each fit's posterior is taken as normal, and the fits are mixed by their probabilities.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ....data.record import Floats
from ..parametric import LEAST_RATIO, ParametricPath, Stability
from ..search.rivals import Rivals
from ..sensitivities import write_sensitivities

# A response is judged at so many times, up to its delay and this many lags, but for no more than
# this many times the record's length. An integrator is followed for the record's length.
POINTS, LAGS, LENGTHS = 24, 4, 4
# The draws from each fit for its time constants.
DRAWS = 200
# Standard errors are enlarged by this, for the noise level and the curvature that a normal
# approximation leaves out. Chosen on simulated plants, so that the intervals hold 95 %.
ALLOWANCE = 1.2
# No linear model is exact. Each interval reaches further by this share of the gain, by so many
# times as much of a time constant, and by this many blocks of the delay, which averaging blurs.
FORM_ERROR, LAG_ERROR, DELAY_RESOLUTION = 0.01, 3.0, 0.1


@dataclass(frozen=True, eq=False)
class Spread:
    """The 95 % intervals on one path, each from low to high. Time is in blocks.

    Attributes:
        times: The times after a step at which `band` holds the response.
        width: The band's farthest reach from the best fit's response, as a share of its peak.
        own_width: The same for the best fit alone.
        blur: The part of `width` that is due to a historian's compression.
        settling: About when the best fit's response is within 5 % of its end.
    """

    times: Floats
    band: Floats
    gain: Floats
    delay: Floats
    time_constants: Floats
    width: float
    own_width: float
    blur: float
    settling: float


def spread_of(rivals: Rivals, k: int, blur: float) -> Spread:
    """Return the intervals on path k, which the best fit must have.

    `blur` is the share of the response by which compression may have falsified it.
    """
    best, problem, weights = rivals.best.candidate.paths[k], rivals.problem, rivals.probabilities
    assert best is not None
    decay = sum(1 / abs(pole.real) for pole in np.roots(best.denominator[::-1]))
    times, settled = _times(best, decay, problem.longest)
    pairs = [(fit.candidate.paths[k], fit.covariance_of(k)) for fit in rivals.fits]
    means, deviations = np.stack([_features(*pair, times) for pair in pairs], axis=1)
    # Gains and lags compare only between paths that do the same in the long run.
    alike = weights * [path is None or path.stability is best.stability for path, _ in pairs]
    ends = _interval(means, ALLOWANCE * deviations, weights)
    ends[:, -2] = _interval(means, ALLOWANCE * deviations, alike)[:, -2]

    step = means[0, :-2]
    sizes = np.maximum(np.abs(step), np.abs(step[times <= settled]).max() + 1e-200)
    # What the response does after the record's end is only extrapolated, and is taken as unknown.
    # After a lone step, that end comes sooner.
    seen = problem.longest - (problem.main_moves[k][0] if problem.move_count < 1.5 else 0)
    unseen = np.abs(step - np.interp(seen, times, step)) * (times > seen)
    share = FORM_ERROR + blur + unseen[-1] / sizes[-1]
    margins = np.r_[
        FORM_ERROR * np.abs(step) + blur * sizes + unseen,
        share * abs(best.gain),
        DELAY_RESOLUTION + blur * (decay + best.delay),
    ]
    ends = np.array([np.fmin(ends[0], means[0]) - margins, np.fmax(ends[1], means[0]) + margins])

    drawn = np.vstack([_time_constants(*pair, best.order) for pair in pairs])
    quantiles = {"weights": np.repeat(alike, DRAWS), "method": "inverted_cdf"}
    short, long = np.quantile(drawn, [0.025, 0.975], axis=0, **quantiles)
    factor = 1 + LAG_ERROR * share
    lags = np.column_stack([np.fmin(short, drawn[0]) / factor, np.fmax(long, drawn[0]) * factor])
    return Spread(
        times,
        band=ends[:, :-2],
        gain=ends[:, -2],
        delay=ends[:, -1],
        time_constants=lags,
        width=float((np.abs(ends[:, :-2] - step) / sizes).max()),
        own_width=float((2 * deviations[0, :-2] / sizes).max()),
        blur=blur,
        settling=best.delay + 3 * decay,
    )


def _times(path: ParametricPath, decay: float, longest: int) -> tuple[Floats, float]:
    """Return whole blocks after a step, and the one by which the response has taken its shape."""
    integrates = path.stability is Stability.INTEGRATES
    span = min(LAGS * (decay + path.delay * integrates + 1), LENGTHS * longest)
    times = np.r_[
        path.delay * np.array([0.5, 0.8]), path.delay + span * np.linspace(0, 1, POINTS) ** 2
    ]
    later = np.geomspace(times[-1], max(longest, times[-1]), 5) if integrates else []
    return np.unique(np.ceil(np.r_[times, later])), float(np.ceil(times[-1]))


def _features(path: ParametricPath | None, covariance: Floats, times: Floats) -> Floats:
    """Return the step response at `times`, the gain and the delay, then their standard errors."""
    if path is None:
        return np.zeros((2, len(times) + 2))
    count = int(times[-1]) + 2
    slopes, borders = np.empty((len(path.values), count)), np.array([0, count])
    step = np.minimum(np.arange(count), 1.0)
    write_sensitivities(replace(path, play=None), "zoh", step, borders, slopes, slopes[:0], borders)
    slopes = slopes[:, times.astype(int) + 1]
    means = np.r_[path.numerator @ slopes[: path.zeros + 1], path.gain, path.delay]
    slopes = np.hstack([slopes, np.eye(len(slopes))[:, [0, -1]]])
    return np.array([means, np.sqrt(np.abs((covariance @ slopes * slopes).sum(axis=0)))])


def _time_constants(path: ParametricPath | None, covariance: Floats, count: int) -> Floats:
    """Return draws of a path's `count` longest time constants. The first is at the fit itself."""
    found = [np.zeros(DRAWS)] * count
    if path is None:
        return np.column_stack(found)
    own = slice(path.zeros + 1, -1)
    spread, rng = ALLOWANCE**2 * covariance[own, own], np.random.default_rng(0)
    draws = rng.multivariate_normal(path.values[own], spread, DRAWS, "ignore", method="eigh")
    draws[0] = path.values[own]
    for place in range(0, path.order, 2):
        lag = np.exp(np.minimum(draws[:, place], 50))
        if place + 1 == path.order:
            found.append(lag)
            continue
        ratio = np.maximum(np.abs(draws[:, place + 1]), LEAST_RATIO)
        longer = np.where(ratio < 0.25, (1 + np.abs(1 - 4 * ratio) ** 0.5) / 2, ratio**0.5)
        found += [lag * longer, lag * ratio / longer]
    return -np.sort(-np.column_stack(found), axis=1)[:, :count]


def _interval(means: Floats, deviations: Floats, weights: Floats) -> Floats:
    """Return the 2.5 and 97.5 % points of a mixture of normals, for each column, by bisection."""
    deviations = deviations + 1e-100
    low = np.tile((means - 3 * deviations).min(axis=0), (2, 1))
    high = np.tile((means + 3 * deviations).max(axis=0), (2, 1))
    wanted = np.array([[0.025], [0.975]]) * weights.sum()
    for _ in range(50):
        middle = (low + high) / 2
        below = weights @ ndtr((middle[:, None] - means) / deviations) < wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low
