"""A valve that follows its actuator only once the play between them is taken up."""

import numpy as np

from ..compiled import compiled
from ..data.record import Floats, Indices

# Less backlash than this share of an actuator's span is not reported. Chosen on simulated plants.
LEAST_BACKLASH = 0.007


def through_backlash(signal: Floats, play: float, borders: Indices) -> tuple[Floats, Floats]:
    """Return the valve's position and its derivative by `play`. Each segment starts mid-play."""
    valve, slope = np.empty(len(signal)), np.empty(len(signal))
    _follow(np.ascontiguousarray(signal), play / 2, borders, valve, slope)
    return valve, slope


@compiled
def _follow(signal: Floats, slack: float, borders: Indices, valve: Floats, slope: Floats) -> None:
    for segment in range(len(borders) - 1):
        position, side = signal[borders[segment]], 0.0
        for k in range(borders[segment], borders[segment + 1]):
            if abs(signal[k] - position) > slack:
                side = -1.0 if signal[k] > position else 1.0
                position = signal[k] + side * slack
            valve[k], slope[k] = position, side / 2
