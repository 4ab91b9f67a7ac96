"""A historian's two kinds of compression, and its export by linear interpolation."""

import numba
import numpy as np


def exported(values, stored):
    """Return every sample, interpolated between those that were stored."""
    return np.interp(np.arange(len(values)), np.flatnonzero(stored), values[stored])


@numba.njit(cache=True)
def exception_deadband(values, deadband):
    """Mark each sample that lies a deadband or more from the last one marked."""
    stored, last = np.zeros(len(values), np.bool_), values[0]
    stored[0] = stored[-1] = True
    for k, value in enumerate(values):
        if abs(value - last) >= deadband - 1e-9:  # Rounded readings fall right on the edge.
            stored[k], last = True, value
    return stored


@numba.njit(cache=True)
def swinging_door(values, deadband):
    """Mark a sample when, with the next, no line from the last mark passes near all since."""
    stored, last, lowest, highest = np.zeros(len(values), np.bool_), 0, -np.inf, np.inf
    stored[0] = stored[-1] = True
    for k in range(1, len(values)):
        rise = values[k] - values[last]
        lowest = max(lowest, (rise - deadband) / (k - last))
        highest = min(highest, (rise + deadband) / (k - last))
        if lowest > highest:
            last, rise = k - 1, values[k] - values[k - 1]
            stored[last], lowest, highest = True, rise - deadband, rise + deadband
    return stored
