"""The neighbourhoods of the local search: the candidates that differ from a fit in one feature.

Each function yields initial values, which `CandidateSet` then refines and scores. So the numbers
here are rules of thumb.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..candidate import ALL_NOISE_WEIGHTS, Candidate
from ..evaluation import MIN_SIGNAL_TO_NOISE
from ..parametric import ParametricPath, Stability
from ..priors import BACKLASH_SCALE, SHAPE_ODDS, typical_lag
from ..problem import Problem
from ..refinement import Fit
from .shapes import Shape, initial_paths, reshaped
from .start import same_basin, scan_path

# The most upsets in one model.
MAX_UPSETS = 3
# The numbers of poles and zeros that the quick search tries.
COMMON_SHAPES = ((2, 0), (1, 0), (3, 0), (3, 1), (2, 1))


def other_minima(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k with a clearly different lag or delay, and removed if it is insignificant."""
    candidate, path = fit.candidate, fit.candidate.paths[k]
    if np.ptp(problem.inputs[k]):
        for other in scan_path(problem, fit.evaluation, k):
            if path is None or not same_basin(path, other):
                yield candidate.with_path(k, other)
                if path and path.zeros and path.direction == other.direction:
                    yield candidate.with_path(k, path.with_delay(other.delay))
        if path is None and not problem.feedback_signs[k]:
            # The scan has only strictly proper paths, so it would miss direct feedthrough.
            yield candidate.with_path(k, _feedthrough_path(problem, k))
    if path and fit.evaluation.signal_to_noise(k) < MIN_SIGNAL_TO_NOISE:
        yield candidate.with_path(k, None)


def _feedthrough_path(problem: Problem, k: int) -> ParametricPath:
    """Return a path with one pole, one zero, no delay and a small gain."""
    gain = problem.output_std / problem.input_stds[k] / 100
    return ParametricPath.build(order=1, zeros=1, gain=gain, lag=3.0, ratio=0, delay=0.0)


def periodic_aliases(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """For a periodic input, yield path k with its delay one cycle shorter and longer.

    If the cycle is half a period, the gain changes sign. These paths have the same periodic steady
    state, and differ only at the record's start.
    """
    candidate, path, cycle = fit.candidate, fit.candidate.paths[k], problem.cycles[k]
    if not (path and cycle):
        return
    low, high = problem.frame.delay_range(k)
    numerator = cycle.sign * path.numerator
    signed = replace(path, values=np.r_[numerator, path.factors, path.delay])
    for delay in (path.delay - cycle.blocks, path.delay + cycle.blocks):
        if low - cycle.blocks / 4 <= delay <= high:
            yield candidate.with_path(k, signed.with_delay(delay))


def other_shapes(
    problem: Problem, fit: Fit, k: int, shape: Shape | None, quick: bool
) -> Iterator[Candidate]:
    """Yield path k as a stable path with other numbers of poles and zeros, or with `shape`."""
    if not (path := fit.candidate.paths[k]):
        return
    if shape:
        shapes = [shape]
    else:
        shapes = COMMON_SHAPES if quick else SHAPE_ODDS
        shapes = [other for other in shapes if _is_identifiable(problem, fit, k, other)]
    stable = _stable_approximation(problem, path)
    for other in shapes:
        if path.stability is Stability.STABLE and path.shape == other:
            continue
        starts = initial_paths(stable, other, problem.longest_segment)
        for start in starts[:1] if quick else starts:
            yield fit.candidate.with_path(k, replace(start, backlash=path.backlash))


def _is_identifiable(problem: Problem, fit: Fit, k: int, shape: Shape) -> bool:
    """Whether the data could support this shape for path k."""
    order, zeros = shape
    if zeros and fit.evaluation.signal_to_noise(k) < MIN_SIGNAL_TO_NOISE:
        return False
    if zeros < order:
        return True
    # In closed loop, direct feedthrough could be the controller's inverse. Under a linear hold, the
    # blocks do not determine what such a path of a higher order does between them.
    return not problem.feedback_signs[k] and (order == 1 or problem.frame.hold(k) == "zoh")


def _stable_approximation(problem: Problem, path: ParametricPath) -> ParametricPath:
    """Return a stable path whose step response begins like this one's."""
    if path.stability is Stability.STABLE:
        return path
    if path.stability is Stability.UNSTABLE:
        return ParametricPath.build(2, 0, -path.gain, path.lag, 0.05, path.delay)
    # Replace the integrator 1 / s by T / (1 + Ts), with T as long as the longest segment.
    long_lag = problem.longest_segment
    total = long_lag + path.lag
    ratio = long_lag * path.lag / total**2
    return ParametricPath.build(2, 0, path.gain * long_lag, total, ratio, path.delay)


def integrating(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k as an integrator with one or two lags, and the same high-frequency response."""
    if not (path := fit.candidate.paths[k]):
        return
    stable = _stable_approximation(problem, path)
    den = stable.denominator
    time_constants = np.sort(1 / np.abs(np.roots(den[::-1])))
    fast = time_constants[: max(stable.order - path.zeros - 1, 0)]
    rate = float(stable.numerator[-1] / den[-1] * fast.prod())
    for order in (1, 2):
        if path.stability is Stability.INTEGRATING and path.shape == (order, 0):
            continue
        start = ParametricPath.build(order, 0, rate, max(fast.sum(), 0.5), 0.1, path.delay)
        start = replace(start, stability=Stability.INTEGRATING, backlash=path.backlash)
        # The output has a trend, unless the input began exactly at its equilibrium value.
        yield replace(fit.candidate.with_path(k, start), trend=True)


def unstable(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k with an unstable pole, if its input is an actuator in closed loop.

    A model has at most one such path. It starts with the first order, and may then get the third.
    """
    path = fit.candidate.paths[k]
    closed_loop = problem.feedback_signs[k] or np.isfinite(problem.blocks.setpoint).any()
    if not path or problem.frame.inputs[k].measured or not closed_loop:
        return
    if path.stability is Stability.UNSTABLE and path.order == 1:
        log_lag = math.log(max(path.delay / 2, 0.3))  # Half the delay becomes a quadratic factor.
        values = [path.gain, log_lag, 0.05, path.factors[-1], path.delay / 2]
    elif any(other and other.stability is Stability.UNSTABLE for other in fit.candidate.paths):
        return
    else:
        # An unstable path's b₀ is opposite to its direction, and so has the feedback's sign.
        gain = -path.direction * problem.output_std / problem.input_stds[k]
        if problem.feedback_signs[k]:
            gain = abs(gain) * problem.feedback_signs[k]
        values = [gain, math.log(typical_lag(problem)), 1.0]
    start = ParametricPath(len(values) - 2, np.array(values), Stability.UNSTABLE)
    yield replace(fit.candidate.with_path(k, start), at_rest=False)


def toggled_backlash(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield an actuator's path k with a backlash if it has none, and without it if it has one."""
    path = fit.candidate.paths[k]
    if not path or problem.frame.inputs[k].measured:
        return
    if path.backlash is not None:
        yield fit.candidate.with_path(k, replace(path, backlash=None))
        return
    changes, backlash = np.diff(problem.inputs[k]), BACKLASH_SCALE * problem.input_stds[k]
    if changes.min() < 0 < changes.max():  # Moves in one direction cannot show a backlash.
        yield fit.candidate.with_path(k, replace(path, backlash=backlash))


def other_noise_models(problem: Problem, fit: Fit) -> Iterator[Candidate]:
    """Yield each single average as a fixed noise model, then one weight estimated, then all."""
    for noise in np.eye(5)[:, :4]:
        yield replace(fit.candidate, noise=noise, free_weights=())
    for index in range(3):
        yield replace(fit.candidate, noise=np.eye(4)[index] * 0.7, free_weights=(index,))
    yield replace(fit.candidate, free_weights=ALL_NOISE_WEIGHTS)


def other_initial_conditions(problem: Problem, fit: Fit) -> Iterator[Candidate]:
    """Yield a fitted initial state and a start at rest, each with and without a trend."""
    for at_rest in (False,) if problem.begins_in_motion else (False, True):
        for trend in (False, True):
            yield replace(fit.candidate, at_rest=at_rest, trend=trend)


def other_upsets(problem: Problem, fit: Fit) -> Iterator[Candidate]:
    """Yield the model without each upset, with each exchanged for a response, and with one more."""
    candidate, input_count = fit.candidate, len(problem.inputs)
    path_count = len(candidate.paths)
    for k in range(input_count, path_count):
        yield replace(candidate, paths=candidate.paths[:k] + candidate.paths[k + 1 :])
        if not problem.moves_continually:
            yield from _exchanged(problem, candidate, k)
    if path_count < input_count + MAX_UPSETS:
        yield candidate.with_path(path_count, scan_path(problem, fit.evaluation, path_count)[0])


def _exchanged(problem: Problem, candidate: Candidate, k: int) -> Iterator[Candidate]:
    """Yield upset k as the response to each input's largest step, and that response as an upset."""
    upset = candidate.paths[k]
    for j, (step_block, step_size) in enumerate(problem.largest_steps):
        path = candidate.paths[j]
        if path and upset and step_size and upset.delay + 2 > step_block:
            # The unit step that drives an upset comes at block 1.
            old = reshaped(_stable_approximation(problem, path), (2, 0), problem.longest_segment)
            new_upset = old.with_gain(old.gain * step_size).with_delay(old.delay + step_block - 1)
            new_path = upset.with_gain(upset.gain / step_size)
            new_path = new_path.with_delay(upset.delay + 1 - step_block)
            yield candidate.with_path(j, new_path).with_path(k, new_upset)
