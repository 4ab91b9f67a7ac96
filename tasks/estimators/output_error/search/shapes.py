"""Converting a path to other numbers of poles and zeros, with about the same step response.

The results are only initial values for a refinement, so the factors here are rules of thumb. A
slow tail is a pole and a zero that nearly cancel, (1.05 + Ts) / (1 + Ts): it adds 5 % to the gain,
with a long time constant T.
"""

import numpy as np

from ..parametric import ParametricPath

# The numbers of poles and zeros.
Shape = tuple[int, int]
# Below this r, the second time constant is under a fiftieth of the first, and is ignored.
NEGLIGIBLE_RATIO = 0.02
# The factor by which a new slow tail raises the gain.
TAIL_GAIN_FACTOR = 1.05
# A new slow tail's time constant, over the path's lag. It is at most half the longest segment.
TAIL_LAG_FACTOR = 5
# The share of a dropped time constant that is moved from the lag to the delay.
DROPPED_LAG_SHARE = 0.7


def initial_paths(path: ParametricPath, shape: Shape, longest_segment: int) -> list[ParametricPath]:
    """Return initial values of the given shape, one for each role that a zero can have.

    A zero can belong to a slow tail, or give an inverse response that has so far been fitted as
    delay.
    """
    order, zeros = shape
    if not zeros:
        return [reshaped(path, shape, longest_segment)]
    if path.zeros and shape == (path.order + 1, path.zeros + 1):
        return [_with_slow_tail(path, longest_segment)]
    all_pole = reshaped(path, (order, 0), longest_segment)
    neutral = ParametricPath(order, np.insert(all_pole.values, 1, np.zeros(zeros)))
    if zeros == order:  # The refinement cannot move direct feedthrough to another sample.
        return [neutral.with_delay(whole(neutral.delay)) for whole in (np.floor, np.ceil)]
    values = neutral.values.copy()
    values[1] = -0.7 * neutral.gain * neutral.delay  # A right-half-plane zero: 1 - Ls ≈ exp(-Ls).
    inverse_response = ParametricPath(order, values).with_delay(0.2 * neutral.delay)
    return [reshaped(path, shape, longest_segment), inverse_response]


def _with_slow_tail(path: ParametricPath, longest_segment: int) -> ParametricPath:
    """Return the path times a slow tail, which adds one pole and one zero."""
    tail = min(TAIL_LAG_FACTOR * path.lag, longest_segment / 2)
    factors = path.factors.tolist()
    if path.order % 2:  # Join the first-order factor and the tail's pole into a quadratic.
        lag = np.exp(factors.pop())
        factors += [np.log(lag + tail), lag * tail / (lag + tail) ** 2]
    else:
        factors.append(np.log(tail))
    numerator = np.convolve(path.numerator, [TAIL_GAIN_FACTOR, tail])
    return ParametricPath(path.order + 1, np.array([*numerator, *factors, path.delay]))


def reshaped(path: ParametricPath, shape: Shape, longest_segment: int) -> ParametricPath:
    """Return a stable path of another shape. Above the first order, a zero brings a slow tail."""
    order, zeros = shape
    gain, lag, ratio, delay = _second_order_approximation(path)
    shorter_lag = lag * (1 - max(1 - 4 * ratio, 0) ** 0.5) / 2
    dropped = DROPPED_LAG_SHARE * shorter_lag
    if order == 1:
        return ParametricPath.build(1, zeros, gain, lag - dropped, 0, delay + dropped)
    if zeros == 0:  # Take the further factors' lag half from the first factor, half from the delay.
        added = ParametricPath.build(order, 0, gain, lag, ratio, delay).lag - lag
        return ParametricPath.build(order, 0, gain, lag - added / 2, ratio, delay - added / 2)
    tail = min(TAIL_LAG_FACTOR * lag, longest_segment / 2)
    numerator = [TAIL_GAIN_FACTOR * gain, gain * tail, *[0.0] * (zeros - 1)]
    if order == 2:  # The tail's pole replaces the shorter lag.
        main, total = lag - dropped, tail + lag - dropped
        factors = [np.log(total), tail * main / total**2]
        return ParametricPath(2, np.array([*numerator, *factors, delay + dropped]))
    factors = ParametricPath.build(order, 0, gain, lag, ratio, delay).factors
    factors[2:4] = [np.log(tail), 0.01][: order - 2]  # The second factor holds the tail's pole.
    return ParametricPath(order, np.array([*numerator, *factors, delay]))


def _second_order_approximation(path: ParametricPath) -> tuple[float, float, float, float]:
    """Return the gain, T, r and delay of a path's main response, without any slow tail."""
    if path.order == 1 or (path.shape == (2, 0) and path.factors[1] < NEGLIGIBLE_RATIO):
        # Make a short second lag, mostly out of the delay.
        second = min(0.15 * path.lag, path.delay + 0.02 * path.lag)
        lag = path.lag + second * 0.8
        return path.gain, lag, second * (lag - second) / lag**2, path.delay - 0.8 * second
    den, gain = path.denominator, path.gain
    slowest_pole = min(np.roots(den[::-1]), key=abs)
    if path.zeros and not slowest_pole.imag and gain:
        tail = -1 / slowest_pole.real
        lead_to_lag = float(path.values[1] / gain / tail)
        if 0.3 < lead_to_lag < 3:  # The zero roughly cancels that pole, so divide both out.
            gain *= lead_to_lag
            den = np.polydiv(den, [1, tail])[0]
            if path.order == 2:  # One lag is left. Add a short one, with r = 0.03.
                den = np.append(den, 0.03 * den[1] ** 2)
    return gain, float(den[1]), float(den[2] / den[1] ** 2), path.delay
