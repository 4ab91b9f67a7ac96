"""A stable path as a vector of parameters. Time is in blocks."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...data.record import Floats

# The limits on r: a second lag a thousandth of the first, and a damping ratio of 0.025.
LEAST_RATIO, MOST_RATIO = 1e-3, 400.0


@dataclass(frozen=True, eq=False)
class ParametricPath:
    """B(s) / A(s) · exp(-Ls), whose `values` are b0 … bm, then the factors of A, then L.

    A is a product of quadratics 1 + Ts + r(Ts)², each given as log T and r, and for an odd order
    of one 1 + Ts, given as log T. With r above zero every such product is stable. r = 1/4 is a
    double pole.
    """

    order: int
    values: Floats

    @classmethod
    def build(
        cls, order: int, zeros: int, gain: float, lag: float, ratio: float, delay: float
    ) -> "ParametricPath":
        """Return a path whose first factor has this lag and ratio, and whose others are quick."""
        factors = [np.log(lag), ratio][:order]
        for place in range(2, order):
            factors.append(0.2 if place % 2 else np.log(lag / (8 * place)))
        return cls(order, np.array([gain, *[0.0] * zeros, *factors, delay]))

    @property
    def zeros(self) -> int:
        """The numerator's order."""
        return len(self.values) - self.order - 2

    @property
    def gain(self) -> float:
        """The gain at rest, b0."""
        return float(self.values[0])

    @property
    def delay(self) -> float:
        """The dead time L."""
        return float(self.values[-1])

    @property
    def shape(self) -> tuple[int, int]:
        """The orders of denominator and numerator."""
        return self.order, self.zeros

    @property
    def lag(self) -> float:
        """The sum of the time constants."""
        return sum(map(math.exp, self.values[self.zeros + 1 : -1 : 2].tolist()))

    @property
    def quick_lag(self) -> float:
        """The lag of the response's first rise, which a zero hides from a slow tail."""
        if not (self.zeros and self.order > 1 and self.values[1] * self.gain > 0):
            return self.lag
        den = self.denominator
        return float(min(self.lag, den[2] / den[1]))

    @property
    def numerator(self) -> Floats:
        """B, in rising powers."""
        return self.values[: self.zeros + 1]

    @property
    def denominator(self) -> Floats:
        """A, in rising powers."""
        given, factors = self.values[self.zeros + 1 : -1].tolist(), []
        for place in range(0, self.order, 2):
            lag = math.exp(given[place])
            squares = [ratio * lag**2 for ratio in given[place + 1 : place + 2]]
            factors.append(np.array([1.0, lag, *squares]))
        return reduce(np.convolve, factors)
