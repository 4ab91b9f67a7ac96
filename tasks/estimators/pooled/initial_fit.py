"""The initial fit of plain linear paths, and the prior (4) that is centred on it.

The prediction-error cost has local minima, so the paths are first searched for as `fit` does, from
modulating functions. That gives the prior's means of the gains, lags and delays. The other
parameters have priors from the physics.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...data.blocks import Blocks, average_down
from ...data.record import Floats, Record, declared_part
from ...models.scheduled.prior import EXPONENT_PRIORS, Prior
from ...models.scheduled.table import EXPONENTS, Column
from ..output_error.evaluation import MIN_SIGNAL_TO_NOISE
from ..output_error.parametric import ParametricPath
from ..output_error.problem import Frame, Problem, build_problem
from ..output_error.refinement import Fit
from ..output_error.search.shapes import Shape
from ..output_error.search.structure import search
from ..output_error.signals.moves import moved_inputs
from ..output_error.signals.smoothing import white_noise_std
from .preprocessing import Storage


class Normal(NamedTuple):
    """A normal distribution."""

    mean: float
    sigma: float


# The block length. These were chosen on simulated plants and a measured oven.
# Blocks are shortened until about this many cover the quickest path's delay and lag.
BLOCKS_PER_RESPONSE = 7
# They are shortened by at most this factor at a time.
MOST_SHORTENING = 3
# They are left as they are if the length wanted is more than this share of the present one.
NEAR_ENOUGH = 0.7
# With a delay below this many blocks, the loop closes within a block, which biases the delay and
# looks like backlash. The blocks are then halved.
LEAST_LOOP_DELAY_BLOCKS = 1.3

# Poles further than this from the negative real axis have a damping ratio below 0.5.
OSCILLATING_RAD = 1.05
# A path that oscillates, or has the wrong sign, is most often the controller's inverse. It is
# accepted only from this ratio of its response's energy to the innovations' variance.
OVERWHELMING_SIGNAL_TO_NOISE = 5000.0
# A compressed output's straight lines look like drift without noise, so the search is given a
# fixed noise model: white noise on slow drift.
COMPRESSED_NOISE_WEIGHTS = np.array([0.0, 0.0, 0.0, 1.0])

# The tail's share w.
TAIL = Normal(0.08, 0.08)
# The tail's time constant, which is that of a refractory.
TAIL_S = 7500.0
# It is at least this multiple of a path's main lag.
TAIL_LAGS = 8.0
# It is at most this many windows, for a plant that is sampled fast.
TAIL_WINDOWS = 30
# The relative change of an actuator's gain over its span. A square root gives -1 at mid-range.
CURVATURE = Normal(0.0, 0.7)
# As a share of the actuator's span. Control valves commonly have up to 3 %.
BACKLASH = Normal(0.0, 0.02)
# The gain from the arriving glass's temperature, where the initial fit did not find it.
UPSTREAM_GAIN = Normal(0.7, 0.25)
# The main lag of a path that the initial fit did not find, in windows.
GUESSED_LAG_WINDOWS = 2.0
# The standard deviation of its logarithm.
GUESSED_LAG_LOG_SIGMA = 1.1
# That of its delay, over that lag, for an input that acts all along the zone: an actuator or the
# throughput. Their responses begin almost at once.
GUESSED_DELAY_SHARE = 0.15
# By role: such a path's delay, as a share of a window, and its r.
_GUESSED_SHAPES = {
    "upstream": (2 / 3, 0.3),
    "disturbance": (2 / 3, 0.3),
    "throughput": (0.0, 0.1),
    None: (0.25, 0.2),
}
# The share a of a slow lag that the initial fit did not find.
SLOW_SHARE = Normal(0.05, 0.1)
# Its time constant, as a multiple of the main lag.
SLOW_LAG_FACTOR = 4.0
# The standard deviation of that time constant's logarithm.
SLOW_LAG_LOG_SIGMA = 0.3
# That for a time constant which the initial fit did find: it is good to a factor of about two.
LAG_LOG_SIGMA = 0.7
# The standard deviation of r about the initial fit's, which says little of it.
RATIO_SIGMA = 0.3
# That of a slow lag's share about the initial fit's.
SHARE_SIGMA = 0.2
# The least prior mean of r, which keeps it clear of its lower bound.
LEAST_MEAN_RATIO = 0.1
# A gain's standard deviation, as a multiple of the output's range over the input's.
GAIN_SIGMA_FACTOR = 6.0
# For that, a temperature's range counts as at least this share of its span, which is its level.
LEAST_TEMPERATURE_RANGE = 1e-3
# The same for an actuator or the throughput.
LEAST_ACTUATOR_RANGE = 0.05


@dataclass(frozen=True, eq=False)
class InitialFit:
    """The prior around an initial fit, with that fit's samples per block and noise model."""

    prior: Prior
    block: int
    noise_weights: Floats

    @classmethod
    def of(
        cls, record: Record, frame: Frame, window: int, shape: Shape | None, *, shorten: bool
    ) -> "InitialFit":
        """Fit a record. With `shorten`, repeat that on shorter blocks until they suit the paths.

        `shape` is the number of poles and zeros of every path, if the user has fixed those.
        """
        storage = Storage.of(record.output, frame.block)
        declared, storage, _ = storage.restore(declared_part(record), frame.block)
        deadband, longest = storage.tolerance, frame.block
        while True:
            blocks = average_down(declared, frame.block)
            problem = build_problem(blocks, replace(frame, inputs=declared.inputs))
            found = (
                search(problem, (2, 0), COMPRESSED_NOISE_WEIGHTS) if deadband else search(problem)
            )
            excited = moved_inputs(problem, deadband)
            paths = [_credible(problem, found.best, k, excited[k]) for k in range(len(excited))]
            quickest = min((path.quick_lag + path.delay for path in paths if path), default=np.inf)
            share = max(quickest / BLOCKS_PER_RESPONSE, 1 / MOST_SHORTENING)
            in_loop = (
                path.delay for k, path in enumerate(paths) if path and problem.feedback_signs[k]
            )
            if frame.block == longest and min(in_loop, default=np.inf) < LEAST_LOOP_DELAY_BLOCKS:
                share = min(share, 0.5)
            if not shorten or deadband or share > NEAR_ENOUGH or frame.block == 1:
                break
            frame = replace(frame, block=max(round(share * frame.block), 1))
        paths += [None] * (len(record.inputs) - len(paths))
        throughput = record.input_names.index(record.throughput) if record.throughput else None
        blocks, window_s = average_down(record, frame.block), window * record.sample_time_s
        prior = _prior_around(paths, blocks, frame, window_s, throughput, shape)
        return cls(prior, frame.block, found.best.candidate.noise)


def _credible(problem: Problem, fit: Fit, k: int, excited: bool) -> ParametricPath | None:
    """Return path k of a fit, or None if the data supports it too weakly for what it claims."""
    path = fit.candidate.paths[k]
    if path is None or not excited:
        return None
    poles = np.roots(path.denominator[::-1])
    oscillates = bool((np.abs(np.angle(-poles)) > OSCILLATING_RAD).any())
    too_slow = not path.settles_in(problem.longest_segment)  # Any drift would fit it.
    implausible = oscillates or too_slow or path.gain * problem.expected_sign(k) < 0
    needed = OVERWHELMING_SIGNAL_TO_NOISE if implausible else MIN_SIGNAL_TO_NOISE
    return path if fit.evaluation.signal_to_noise(k) > needed else None


def _prior_around(
    paths: list[ParametricPath | None],
    blocks: Blocks,
    frame: Frame,
    window_s: float,
    throughput: int | None,
    shape: Shape | None,
) -> Prior:
    """Return the prior around the paths that were fitted to these blocks; None is one not found."""
    centres, ranges = blocks.inputs.mean(axis=1), np.ptp(blocks.inputs, axis=1)
    spans = np.maximum(np.abs(centres), ranges)
    output_range = np.nanmax(blocks.output) - np.nanmin(blocks.output) + 1e-30
    exponents = np.array([EXPONENT_PRIORS.get(x.role, EXPONENT_PRIORS[None]) for x in frame.inputs])
    rows = []
    for k, (item, path) in enumerate(zip(frame.inputs, paths, strict=True)):
        spans[k] = np.ptp(item.limits) if item.limits and not item.measured else spans[k] or 1.0
        is_temperature = item.role in ("upstream", "disturbance")
        least_range = LEAST_TEMPERATURE_RANGE if is_temperature else LEAST_ACTUATOR_RANGE
        gain_sigma = GAIN_SIGMA_FACTOR * output_range / max(ranges[k] / spans[k], least_range)
        # A gain of exactly 0 would give the cost no gradient in the path's other parameters.
        gain = path.gain * spans[k] if path else gain_sigma / (-20 if item.sign == "-" else 20)
        row = _prior_on_dynamics(path, frame, k, window_s, shape)
        row[Column.GAIN] = gain, max(gain_sigma, 2 * abs(gain))
        if path is None and item.role == "upstream":
            row[Column.GAIN] = np.multiply(UPSTREAM_GAIN, spans[k])
        if throughput is not None:
            row[EXPONENTS] = exponents[k]
        if not item.measured and k != throughput:
            row[Column.CURVATURE], row[Column.BACKLASH] = CURVATURE, BACKLASH
        if item.delay_s is not None:
            row[Column.DELAY], row[Column.DELAY_EXPONENT] = (item.delay_s, 0.0), (0.0, 0.0)
        rows.append(row)
    mean, sigma = np.moveaxis(np.array(rows), -1, 0).copy()
    reference = 0.0
    if throughput is not None:
        reference = float(np.abs(blocks.inputs[throughput]).mean()) or 1.0
    input_noise = np.array([white_noise_std(blocks, signal) for signal in blocks.inputs]) / spans
    return Prior(mean, sigma, centres, spans, exponents[..., 0].copy(), input_noise, reference)


def _prior_on_dynamics(
    path: ParametricPath | None, frame: Frame, k: int, window_s: float, shape: Shape | None
) -> Floats:
    """Return (mean, sigma) for each `Column` of path k, with only its lags and delay filled in."""
    order, zeros = shape or (3, 1)
    main_order = min(max(order - zeros, 1), 2)
    lag_s, ratio, delay_s, share, slow_lag_s = _main_and_slow_lag(path, frame, k, window_s)
    row = np.zeros((Column.SHARE + 2 * (order - main_order), 2))
    row[Column.LOG_LAG] = math.log(lag_s), LAG_LOG_SIGMA if path else GUESSED_LAG_LOG_SIGMA
    row[Column.DELAY] = delay_s, delay_s + lag_s / 2
    if path is None and frame.inputs[k].role in ("actuator", "throughput"):
        row[Column.DELAY, 1] = GUESSED_DELAY_SHARE * lag_s
    tail_s = min(max(TAIL_S, TAIL_LAGS * lag_s), TAIL_WINDOWS * window_s)
    row[Column.LOG_TAIL_LAG, 0] = math.log(tail_s)
    if shape is None:
        row[Column.TAIL], row[Column.LOG_TAIL_LAG, 1] = TAIL, LAG_LOG_SIGMA
    if main_order == 2:
        # Raising r slows the start of the response, so the delay is shortened to make up for it.
        row[Column.RATIO] = max(ratio, LEAST_MEAN_RATIO), RATIO_SIGMA
        row[Column.DELAY, 0] -= min(max(LEAST_MEAN_RATIO - ratio, 0.0) * lag_s * 0.7, delay_s)
    for number in range(order - main_order):
        column = Column.SHARE + 2 * number
        if number < zeros:
            was_found = share and not number
            row[column] = (share, SHARE_SIGMA) if was_found else SLOW_SHARE
            log_sigma = LAG_LOG_SIGMA if was_found else SLOW_LAG_LOG_SIGMA
            row[column + 1] = math.log(slow_lag_s * SLOW_LAG_FACTOR**number), log_sigma
        else:  # With a fixed share of 1, the factor is a plain lag without a zero.
            row[column, 0] = 1.0
            row[column + 1] = math.log(lag_s / SLOW_LAG_FACTOR ** (number + 1)), LAG_LOG_SIGMA
    return row


def _main_and_slow_lag(
    path: ParametricPath | None, frame: Frame, k: int, window_s: float
) -> tuple[float, float, float, float, float]:
    """Return T, r, L, a and Tₐ of (1) for a fitted path, or a guess for one that was not found."""
    if path is None:
        item = frame.inputs[k]
        longest_s = min(window_s, item.longest_delay_s(frame.max_delay_s))
        share, ratio = _GUESSED_SHAPES.get(item.role, _GUESSED_SHAPES[None])
        lag_s = GUESSED_LAG_WINDOWS * window_s
        return lag_s, ratio, share * longest_s, 0.0, SLOW_LAG_FACTOR * lag_s
    den, share, slow_lag = np.r_[path.denominator, 0.0], 0.0, 0.0
    real_lags = [-1 / pole.real for pole in np.roots(den[::-1]) if not pole.imag]
    if path.zeros and path.order > 1 and real_lags:
        # The zero and the slowest real pole form the slow lag, which is divided out.
        slow_lag = max(real_lags)
        share = 1 - path.numerator[1] / path.gain / slow_lag
        den = np.array([1.0, den[1] - slow_lag, den[2] - slow_lag * (den[1] - slow_lag)])
    lag = max(float(den[1]), 0.1)
    delay_s = max(path.delay * frame.block_s - frame.hold_delay_s(k), 0.0)
    ratio = max(float(den[2]) / lag**2, 0.0)
    slow_lag = slow_lag or SLOW_LAG_FACTOR * lag
    return lag * frame.block_s, ratio, delay_s, share, slow_lag * frame.block_s
