"""Turning a path into one of another order with about the same response, to start a fit from.

The factors in these conversions are rules of thumb, and set only where the refinement starts.
"""

import numpy as np

from ..parametric import ParametricPath

# The orders of denominator and numerator.
Shape = tuple[int, int]
# Below this ratio r, the second lag is under a fiftieth of the first. Chosen on simulated plants.
COLLAPSED_RATIO = 0.02


def collapsed(path: ParametricPath) -> bool:
    """Whether a path has two lags of which the second has shrunk to nothing."""
    return path.shape == (2, 0) and bool(path.values[2] < COLLAPSED_RATIO)


def starts_for(path: ParametricPath, shape: Shape, longest: int) -> list[ParametricPath]:
    """Return starts of a shape for each thing that a zero can do.

    That is a slow tail, next to nothing, or a first move the wrong way, which passed for delay.
    """
    order, zeros = shape
    if not zeros:
        return [reshaped(path, shape, longest)]
    if path.zeros and shape == (path.order + 1, path.zeros + 1):
        return [_with_slow_tail(path, longest)]
    idle = np.insert(reshaped(path, (order, 0), longest).values, 1, np.zeros(zeros))
    inverse = idle.copy()
    inverse[1], inverse[-1] = -0.7 * idle[0] * idle[-1], 0.2 * idle[-1]
    if zeros == order:  # A jump at once cannot be moved to another sample by refining.
        jumps = ParametricPath(order, idle)
        return [jumps.with_value(-1, whole(idle[-1])) for whole in (np.floor, np.ceil)]
    return [reshaped(path, shape, longest), *(ParametricPath(order, v) for v in (idle, inverse))]


def _with_slow_tail(path: ParametricPath, longest: int) -> ParametricPath:
    """Return a path with one more pole and zero, which are slow and nearly cancel."""
    slow, factors = min(5 * path.lag, longest / 2), path.values[path.zeros + 1 : -1].tolist()
    if path.order % 2:
        lag = np.exp(factors.pop())
        factors += np.log(lag + slow), lag * slow / (lag + slow) ** 2
    else:
        factors.append(np.log(slow))
    numerator = np.convolve(path.numerator, [1.05, slow])
    return ParametricPath(path.order + 1, np.array([*numerator, *factors, path.delay]))


def reshaped(path: ParametricPath, shape: Shape, longest: int) -> ParametricPath:
    """Return a path of another shape with about the same step response.

    A first zero comes with a slow tail, as (1 + Ts) · 1.1 / (1 + 1.1 Ts) or so.
    """
    order, zeros = shape
    gain, lag, ratio, delay = _as_two_lags(path)
    quick = lag * (1 - max(1 - 4 * ratio, 0) ** 0.5) / 2
    if zeros == 0 or order == 1:
        if order == 1:
            return ParametricPath.build(1, zeros, gain, lag - 0.7 * quick, 0, delay + 0.7 * quick)
        extra = ParametricPath.build(order, 0, gain, lag, ratio, delay).lag - lag
        return ParametricPath.build(order, 0, gain, lag - extra / 2, ratio, delay - extra / 2)
    slow = min(5 * lag, longest / 2)
    numerator = [1.05 * gain, gain * slow, *[0.0] * (zeros - 1)]
    if order == 2:
        main, total = lag - 0.7 * quick, slow + lag - 0.7 * quick
        factors = [np.log(total), slow * main / total**2]
        return ParametricPath(2, np.array([*numerator, *factors, delay + 0.7 * quick]))
    factors = ParametricPath.build(order, 0, gain, lag, ratio, delay).values[1:-1]
    factors[2:4] = [np.log(slow), 0.01][: order - 2]
    return ParametricPath(order, np.array([*numerator, *factors, delay]))


def _as_two_lags(path: ParametricPath) -> tuple[float, float, float, float]:
    """Return the gain, lag, ratio and delay of a path's main response, without its slow tail."""
    if path.order == 1 or collapsed(path):
        moved = min(0.15 * path.lag, path.delay + 0.02 * path.lag)
        lag = path.lag + moved * 0.8
        return path.gain, lag, moved * (lag - moved) / lag**2, path.delay - 0.8 * moved
    den, gain = path.denominator, path.gain
    poles = sorted(np.roots(den[::-1]), key=abs)
    if path.zeros and not poles[0].imag and gain:
        slow = -1 / poles[0].real
        if 0.3 < (kept := float(path.values[1] / gain / slow)) < 3:
            den, gain = np.append(np.polydiv(den, [1, slow])[0], 0.03)[:3], gain * kept
            den[2] *= den[1] ** 2 if path.order == 2 else 1.0
    return gain, float(den[1]), float(den[2] / den[1] ** 2), path.delay
