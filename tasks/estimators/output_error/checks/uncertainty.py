"""A path's 95 % intervals, by Bayesian model averaging over the fitted candidates.

Each candidate m gives an estimate qₘ of a quantity, and a standard error sₘ by linearisation with
its covariance (13). The interval runs between the 2.5 % and 97.5 % points of their mixture,

    Pr(q ≤ x) = Σₘ πₘ Φ((x - qₘ) / (1.2 sₘ)),   πₘ ∝ exp(-Sₘ / 2),             (15)

and is then widened for errors that no candidate represents. The time constants are too nonlinear in
the parameters for that, so their intervals come from random draws.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ....data.record import Floats
from ....models.trust import (
    DELAY_RESOLUTION_BLOCKS,
    SETTLED_LAGS,
    STRUCTURE_ERROR,
    is_wide,
    standard_errors,
)
from ..parametric import MIN_RATIO, ParametricPath, Stability
from ..search.candidate_set import CandidateSet
from ..sensitivities import write_sensitivities

# The number of times after the delay at which the step response's band is computed.
BAND_POINTS = 24
# They cover no more than this many lengths of the longest segment.
MAX_BAND_SEGMENTS = 4
# The number of draws from each candidate for the time constants.
DRAWS = 200
# The factor in equation (15), for the uncertainty of σ and the posterior's departure from a normal
# one. Chosen on simulated plants, so that 95 % of the intervals hold the truth.
STANDARD_ERROR_FACTOR = 1.2

# The columns of `_estimates`.
_STEP = slice(-2)
_GAIN = -2
_DELAY = -1


@dataclass(frozen=True, eq=False)
class PathIntervals:
    """The 95 % intervals on one path, each as (low, high). Times are in blocks.

    Attributes:
        times: The times after a unit step at which `band` is given.
        band: The step response's lower and upper limit, as two rows.
        gain: The interval on b₀.
        delay: The interval on the delay.
        time_constants: A row for each time constant, the longest first.
        wide: Whether the band or the gain's interval fails equation (16).
        best_fit_width: The band's relative half-width for the best candidate alone.
        compression_error: The relative error that a historian's compression may have caused.
        settling_time: About when the best candidate's response is within 5 % of its final value.
    """

    times: Floats
    band: Floats
    gain: Floats
    delay: Floats
    time_constants: Floats
    wide: bool
    best_fit_width: float
    compression_error: float
    settling_time: float


def path_intervals(candidates: CandidateSet, k: int, compression_error: float) -> PathIntervals:
    """Return the intervals on path k, which the best candidate must have.

    `compression_error` is the relative error that a historian's compression may have caused.
    """
    problem, probabilities = candidates.problem, candidates.probabilities
    best = candidates.best.candidate.paths[k]
    assert best is not None
    decay_time = sum(1 / abs(pole.real) for pole in np.roots(best.denominator[::-1]))
    times, transient_end = _band_times(best, decay_time, problem.longest_segment)
    posteriors = [(fit.candidate.paths[k], fit.covariance_of(k)) for fit in candidates.fits]
    # These have a row for each candidate, the best first.
    means, errors = np.stack([_estimates(path, cov, times) for path, cov in posteriors], axis=1)
    limits = _mixture_interval(means, STANDARD_ERROR_FACTOR * errors, probabilities)
    # Gains and time constants can be compared only between paths of the same stability.
    comparable = probabilities * [
        path is None or path.stability is best.stability for path, _ in posteriors
    ]
    gain_limits = _mixture_interval(means, STANDARD_ERROR_FACTOR * errors, comparable)
    limits[:, _GAIN] = gain_limits[:, _GAIN]

    step = means[0, _STEP]
    peak = np.abs(step[times <= transient_end]).max() + 1e-200
    reference = np.maximum(np.abs(step), peak)  # The denominator of equation (16).
    # The response beyond the record's end is an extrapolation, so all of it is added as a margin.
    observed = problem.longest_segment
    if problem.move_count < 1.5:  # A single step is observed only from its own time on.
        observed -= problem.largest_steps[k][0]
    extrapolated = np.abs(step - np.interp(observed, times, step)) * (times > observed)
    relative_margin = STRUCTURE_ERROR + compression_error + extrapolated[-1] / reference[-1]
    margins = np.r_[
        STRUCTURE_ERROR * np.abs(step) + compression_error * reference + extrapolated,
        relative_margin * abs(best.gain),
        DELAY_RESOLUTION_BLOCKS + compression_error * (decay_time + best.delay),
    ]
    # An interval always contains the best candidate's own estimate.
    limits = np.array(
        [np.fmin(limits[0], means[0]) - margins, np.fmax(limits[1], means[0]) + margins]
    )

    draws = np.vstack([_draw_time_constants(path, cov, best.order) for path, cov in posteriors])
    short, long = np.quantile(
        draws, [0.025, 0.975], axis=0, weights=np.repeat(comparable, DRAWS), method="inverted_cdf"
    )
    factor = 1 + relative_margin
    lags = np.column_stack([np.fmin(short, draws[0]) / factor, np.fmax(long, draws[0]) * factor])
    width = float((np.abs(limits[:, _STEP] - step) / reference).max())
    measured = problem.frame.inputs[k].measured
    return PathIntervals(
        times=times,
        band=limits[:, _STEP],
        gain=limits[:, _GAIN],
        delay=limits[:, _DELAY],
        time_constants=lags,
        wide=is_wide(width, best.gain, tuple(limits[:, _GAIN]), measured=measured),
        best_fit_width=float((2 * errors[0, _STEP] / reference).max()),
        compression_error=compression_error,
        settling_time=best.delay + 3 * decay_time,
    )


def _band_times(
    path: ParametricPath, decay_time: float, longest_segment: int
) -> tuple[Floats, float]:
    """Return the whole blocks at which the band is computed, and the end of the transient.

    Two lie within the delay. An integrator's ramp is followed further, for the record's length.
    """
    integrates = path.stability is Stability.INTEGRATING
    time_scale = decay_time + (path.delay if integrates else 0.0) + 1
    span = min(SETTLED_LAGS * time_scale, MAX_BAND_SEGMENTS * longest_segment)
    within_delay = path.delay * np.array([0.5, 0.8])
    transient = path.delay + span * np.linspace(0, 1, BAND_POINTS) ** 2
    end = transient[-1]
    ramp = np.geomspace(end, max(longest_segment, end), 5) if integrates else []
    return np.unique(np.ceil(np.r_[within_delay, transient, ramp])), float(np.ceil(end))


def _estimates(path: ParametricPath | None, covariance: Floats, times: Floats) -> Floats:
    """Return the step response at `times`, the gain and the delay, above their standard errors."""
    if path is None:
        return np.zeros((2, len(times) + 2))
    length = int(times[-1]) + 2
    unit_step = np.minimum(np.arange(length), 1.0)  # It comes at block 1.
    gradients = np.empty((len(path.values), length))
    linear = replace(path, backlash=None)
    write_sensitivities(linear, "zoh", unit_step, np.array([0, length]), gradients)
    gradients = gradients[:, times.astype(int) + 1]
    means = np.r_[path.numerator @ gradients[: path.zeros + 1], path.gain, path.delay]
    # The gain and the delay are the first and the last parameter.
    gradients = np.hstack([gradients, np.eye(len(gradients))[:, [0, -1]]])
    return np.array([means, standard_errors(gradients.T, covariance)])


def _draw_time_constants(path: ParametricPath | None, covariance: Floats, count: int) -> Floats:
    """Return draws of a path's `count` longest time constants, as rows. Row 0 is the estimate.

    A path of a lower order is padded with zeros. A complex pair counts as twice 1 / ωₙ.
    """
    columns = [np.zeros(DRAWS)] * count
    if path is None:
        return np.column_stack(columns)
    rows = slice(path.zeros + 1, -1)
    draws = np.random.default_rng(0).multivariate_normal(
        path.factors,
        STANDARD_ERROR_FACTOR**2 * covariance[rows, rows],
        size=DRAWS,
        check_valid="ignore",
        method="eigh",
    )
    draws[0] = path.factors
    for index in range(0, path.order, 2):
        lag = np.exp(np.minimum(draws[:, index], 50))
        if index + 1 == path.order:
            columns.append(lag)
            continue
        # The quadratic's two time constants have the product r T². The longer is this share of T.
        ratio = np.maximum(np.abs(draws[:, index + 1]), MIN_RATIO)
        longer = np.where(ratio < 0.25, (1 + np.abs(1 - 4 * ratio) ** 0.5) / 2, ratio**0.5)
        columns += [lag * longer, lag * ratio / longer]
    return -np.sort(-np.column_stack(columns), axis=1)[:, :count]


def _mixture_interval(means: Floats, deviations: Floats, weights: Floats) -> Floats:
    """Solve equation (15) for the 2.5 % and 97.5 % points of each column, by bisection."""
    deviations = deviations + 1e-100
    low = np.tile((means - 3 * deviations).min(axis=0), (2, 1))
    high = np.tile((means + 3 * deviations).max(axis=0), (2, 1))
    levels = np.array([[0.025], [0.975]]) * weights.sum()
    for _ in range(50):
        midpoint = (low + high) / 2
        below = weights @ ndtr((midpoint[:, None] - means) / deviations) < levels
        low, high = np.where(below, midpoint, low), np.where(below, high, midpoint)
    return low
