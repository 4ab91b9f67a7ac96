"""Telling a path's main response from its slow tail, such as the refractory's.

The tail counts in the settled gain. But it is far slower than any loop or test, so it must set the
time scale of neither.
"""

from dataclasses import replace

import numpy as np

from .model import TransferPath

# A tail's lag and lead both exceed the rest of the path's delay and lags by this factor. By then
# a single lag is within 14 % of its end.
_SEPARATION = 2.0
# A tail changes the gain by at most this share, or it would be the main response.
_LARGEST_SHARE = 0.5


def without_slow_tail(path: TransferPath) -> TransferPath:
    """Return a path's main response, or the path itself if it has no slow tail.

    A tail is a factor (T s + 1) / (τ s + 1) that is much slower than the rest. It is replaced by
    the constant T / τ, as in rules T1 and T2 of Skogestad (2003). The intervals that no longer
    hold are dropped.

    Example:
        >>> path = TransferPath("GAS", (24000.0, 6.0), (500000.0, 5100.0, 1.0), delay_s=30.0)
        >>> main = without_slow_tail(path)
        >>> round(main.gain, 2), round(main.time_constants_s[0])
        (4.8, 100)
    """
    zeros = sorted(map(complex, np.roots(path.num)), key=abs)
    if not (zeros and path.gain and path.stable):
        return path
    zero, pole = zeros[0], path.poles[0]
    if zero.imag or pole.imag or zero.real > 0:
        return path
    lead_s, (lag_s, *others_s) = -1 / zero.real, path.time_constants_s
    slow = min(lead_s, lag_s) > _SEPARATION * (path.delay_s + sum(others_s))
    if not slow or abs(1 - lead_s / lag_s) > _LARGEST_SHARE:
        return path
    num, den = (
        tuple(np.polydiv(polynomial, [1, -root.real])[0])
        for polynomial, root in ((path.num, zero), (path.den, pole))
    )
    unknown = dict.fromkeys(("gain_ci95", "time_constants_ci95_s", "step_band"))
    return without_slow_tail(replace(path, num=num, den=den, **unknown))


def tail_share(path: TransferPath) -> float:
    """Return the share of a path's gain that comes with its slow tail, which is 0 without one."""
    return 1 - (without_slow_tail(path).gain or 0.0) / path.gain if path.gain else 0.0
