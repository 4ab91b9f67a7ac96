"""A path as a vector of parameters. Time is in blocks."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce

import numpy as np

from ...data.record import Floats

# The limits on r: a second lag a thousandth of the first, and a damping ratio of 0.025.
LEAST_RATIO, MOST_RATIO = 1e-3, 400.0


class Stability(Enum):
    """What a path does after a step."""

    SETTLES = auto()
    INTEGRATES = auto()
    RUNS_AWAY = auto()


@dataclass(frozen=True, eq=False)
class ParametricPath:
    """B(s) / A(s) · exp(-Ls), whose `values` are b0 … bm, then the factors of A, then L.

    A is a product of quadratics 1 + Ts + r(Ts)², each given as log T and r, and for an odd order
    of one 1 + Ts, given as log T. With r above zero every such product is stable. r = 1/4 is a
    double pole.

    A path that integrates has a further factor 1 / s. One that runs away has an odd order, and
    1 - Ts as its last factor. `play` is the width of a backlash before the path, if it has one.
    """

    order: int
    values: Floats
    stability: Stability = Stability.SETTLES
    play: float | None = None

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
    def parameters(self) -> Floats:
        """All that is fitted: `values`, and then any play."""
        return self.values if self.play is None else np.append(self.values, self.play)

    def with_parameters(self, parameters: Floats) -> "ParametricPath":
        """Return a path of the same structure with other parameters."""
        play = None if self.play is None else float(parameters[-1])
        return ParametricPath(self.order, parameters[: len(self.values)], self.stability, play)

    def with_value(self, place: int, value: float) -> "ParametricPath":
        """Return the same path but for one of its `values`."""
        values = self.values.copy()
        values[place] = value
        return replace(self, values=values)

    @property
    def structure(self) -> tuple[int, int, Stability, bool]:
        """All about the path that is not a parameter."""
        return self.order, self.zeros, self.stability, self.play is not None

    @property
    def zeros(self) -> int:
        """The numerator's order."""
        return len(self.values) - self.order - 2

    @property
    def gain(self) -> float:
        """b0: the gain at rest, or the final slope of a path that integrates."""
        return float(self.values[0])

    @property
    def direction(self) -> float:
        """The way in which a step moves the output in the long run."""
        return float(np.sign(self.gain)) * (-1 if self.stability is Stability.RUNS_AWAY else 1)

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

    def settles_in(self, blocks: int) -> bool:
        """Whether a step's response is all but over after so many blocks."""
        return self.stability is Stability.SETTLES and 4 * self.lag <= blocks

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
        """A, in rising powers, with every factor in its stable form."""
        given, factors = self.values[self.zeros + 1 : -1].tolist(), []
        for place in range(0, self.order, 2):
            lag = math.exp(given[place])
            squares = [ratio * lag**2 for ratio in given[place + 1 : place + 2]]
            factors.append(np.array([1.0, lag, *squares]))
        return reduce(np.convolve, factors, np.ones(1))

    @property
    def true_denominator(self) -> Floats:
        """The whole denominator in rising powers, with its integrator or unstable factor."""
        if self.stability is Stability.INTEGRATES:
            return np.r_[0.0, self.denominator]
        if self.stability is Stability.SETTLES:
            return self.denominator
        others = ParametricPath(self.order - 1, np.delete(self.values, -2))
        return np.convolve(others.denominator, [1.0, -math.exp(self.values[-2])])
