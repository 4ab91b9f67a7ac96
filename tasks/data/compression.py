"""Recognising a signal that a historian compressed, and the samples that it really stored.

A historian stores a sample only when the signal has left a deadband, and an export draws straight
lines between those. Only the corners of these lines were measured.
"""

import numpy as np

from ..compiled import compiled
from .record import Flags, Floats, Indices
from .rounding import rounding_step

# A compressed signal's lines are at least this many samples long on average. Those of noise have 2.
SHORTEST_LINES = 5
# Its corners stand out by this many steps of the resolution. Those of a smooth curve that is cut
# into lines, each within one step of it, stand out by 8 at most.
SHARPEST_CURVE = 8
# From this many steps, it shows whether a signal was stored by exception.
FEWEST_STEPS = 10
# In deadbands: a step that noise and lines which run together do not explain.
LEAP = 3.0


def deadband_of(signal: Floats) -> float | None:
    """Return about the size of a compressed signal's deadband, or None if it shows none."""
    times, resolution = _corners(signal)
    if len(times) < 2 or np.isfinite(signal).sum() < SHORTEST_LINES * len(times):
        return None
    levels = signal[times]
    steps = sharpness = np.abs(np.diff(levels))
    if np.median(steps) < 2 * (rounding_step(signal) or 0.0):  # Its corners are changes of level.
        return None
    if len(times) > 2:
        share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
        sharpness = np.abs(levels[1:-1] - levels[:-2] - share * (levels[2:] - levels[:-2]))
    return float(np.median(steps)) if np.median(sharpness) > SHARPEST_CURVE * resolution else None


def stored_samples(signal: Floats) -> Indices:
    """Return the samples of a compressed signal that the historian stored."""
    return _corners(signal)[0][1:-1]


def with_leaps_restored(signal: Floats) -> Floats:
    """Return a signal with each leap back at its time, if an export drew it as a slope.

    A historian that stores by exception makes no step below its deadband. So a line that rises by
    many of them stayed within one until its last sample.
    """
    times = _corners(signal)[0]
    steps = np.diff(signal[times])
    if len(steps) < FEWEST_STEPS or not (deadband := deadband_of(signal)):
        return signal
    if np.quantile(np.abs(steps[1:-1]), 0.1) < deadband / 2:
        return signal
    restored = signal.copy()
    for k in np.flatnonzero(np.abs(steps) > LEAP * deadband):
        line, level = slice(times[k], times[k + 1]), signal[times[k]]
        restored[line] = level + (signal[line] - level) * deadband / abs(steps[k]) / 2
    return restored


def _corners(signal: Floats) -> tuple[Indices, float]:
    """Return the ends of the fewest lines that follow a signal, and its resolution."""
    known = np.flatnonzero(np.isfinite(signal))
    if len(known) < SHORTEST_LINES:
        return known[:0], 0.0
    values, corners = signal[known], np.zeros(len(known), dtype=np.bool_)
    resolution = _resolution(values[:: 1 + len(values) // 500])
    _mark_corners(values, resolution, corners)
    corners[[0, -1]] = True
    return known[corners], resolution


def _resolution(values: Floats) -> float:
    """Return the last decimal place that the values use, or else the archive's own precision."""
    finest = 2 * float(np.spacing(np.float32(np.abs(values).max())))
    step = 10.0 ** np.floor(np.log10(np.ptp(values) + finest))
    while step > 4 * finest:
        if np.abs(values - np.round(values / step) * step).max() <= finest / 2:
            return float(step)
        step /= 10
    return 2 * finest


@compiled
def _mark_corners(values: Floats, tolerance: float, corners: Flags) -> None:
    """Extend a line from each corner for as long as one passes near every sample since."""
    last, lowest, highest = 0, -np.inf, np.inf
    for k in range(1, len(values)):
        rise = values[k] - values[last]
        lowest = max(lowest, (rise - tolerance) / (k - last))
        highest = min(highest, (rise + tolerance) / (k - last))
        if lowest > highest:
            last, rise = k - 1, values[k] - values[k - 1]
            corners[last], lowest, highest = True, rise - tolerance, rise + tolerance
