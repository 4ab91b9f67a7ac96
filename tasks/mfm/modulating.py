"""Loeb-Cahen modulating functions, and signals convolved with their derivatives."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..data.record import Floats, Hold
from ..errors import InputError

_gauss_legendre = lru_cache(maxsize=16)(np.polynomial.legendre.leggauss)


@dataclass(frozen=True)
class Kernel:
    """φ(t) = t^N (h - t)^M on [0, h], scaled to unit area.

    Byrski, Drapała and Byrski (2019), equation 11: `support_s` is h, `rise` N and `fall` M.
    """

    support_s: float
    rise: int
    fall: int

    def __post_init__(self) -> None:
        if not 0 < self.support_s < math.inf or min(self.rise, self.fall) < 1:
            raise InputError("A kernel needs support_s above 0, and rise and fall of 1 or more.")

    def values(self, times_s: ArrayLike, derivative: int = 0) -> Floats:
        """Return a derivative of φ, which is zero outside the support."""
        position = np.asarray(times_s, dtype=np.float64) / self.support_s
        inside = np.clip(position, 0.0, 1.0)
        total = np.zeros_like(inside)
        # Leibniz's rule on the two factors keeps the digits that the expanded polynomial loses.
        for left in range(max(0, derivative - self.fall), min(derivative, self.rise) + 1):
            right = derivative - left
            factor = math.comb(derivative, left) * math.perm(self.rise, left) * (-1) ** right
            factor *= math.perm(self.fall, right)
            total += factor * inside ** (self.rise - left) * (1 - inside) ** (self.fall - right)
        unit_area = (self.rise + self.fall + 1) * math.comb(self.rise + self.fall, self.rise)
        scale = unit_area / self.support_s ** (derivative + 1)
        return np.where(position == inside, total * scale, 0.0)

    def require(self, order: int, sample_time_s: float) -> None:
        """Refuse an order or a sample time that this kernel cannot serve."""
        if order > min(self.rise, self.fall):
            raise InputError(
                f"A model of order {order} needs a kernel whose rise and fall are {order} or more."
            )
        least_s = 3 * (order + 1) * sample_time_s
        if self.support_s < least_s:
            raise InputError(
                f"A kernel of {self.support_s:g} s spans too few samples of {sample_time_s:g} s "
                f"for order {order}. Raise support_s to {least_s:g} or more, and the windows too."
            )


@lru_cache(maxsize=256)
def kernel_weights(
    kernel: Kernel, order: int, sample_time_s: float, delay_s: float = 0.0, hold: Hold = "linear"
) -> Floats:
    """Return w with (x(t - delay) * φ^(i))[k] = Σ w[i, m] x[k - m], for i up to `order`.

    The kernel is integrated exactly against the signal as its hold draws it, so the sums obey
    the rule of integration by parts at any sample time and any fractional delay.
    """
    cells = math.ceil((kernel.support_s + delay_s) / sample_time_s - 1e-9)
    borders = np.arange(cells + 1) * sample_time_s - delay_s
    limits = np.clip(borders, 0.0, kernel.support_s)
    nodes, shares = _gauss_legendre((kernel.rise + kernel.fall + 3) // 2)
    half_widths = np.diff(limits)[:, None] / 2
    times = limits[:-1, None] + half_widths * (nodes + 1)
    older = (times - borders[:-1, None]) / sample_time_s if hold == "linear" else 1.0
    weights = np.zeros((order + 1, cells + 1))
    for derivative in range(order + 1):
        mass = kernel.values(times, derivative) * half_widths * shares
        weights[derivative, :-1] += (mass * (1 - older)).sum(axis=1)
        weights[derivative, 1:] += (mass * older).sum(axis=1)
    weights.flags.writeable = False
    return weights


def modulate(
    signal: ArrayLike,
    kernel: Kernel,
    order: int,
    sample_time_s: float,
    *,
    delay_s: float = 0.0,
    hold: Hold = "linear",
) -> Floats:
    """Return the signal convolved with φ and its derivatives up to `order`, a row for each.

    Byrski, Drapała and Byrski (2019), equation 12. Row i is the smoothed i-th derivative. A
    column is NaN where the kernel reaches before the first sample or over a missing one.
    """
    values = np.asarray(signal, dtype=np.float64)
    weights = kernel_weights(kernel, order, sample_time_s, delay_s, hold)
    reach = weights.shape[1] - 1
    modulated = np.full((order + 1, len(values)), np.nan)
    if len(values) > reach:
        for row, taps in zip(modulated, weights, strict=True):
            row[reach:] = np.convolve(values, taps, mode="valid")
    return modulated
