"""Readings that are rounded far more coarsely than their noise, such as to whole degrees.

Such a reading stays on one level for long, and is then known only to half a step. At the moment
when it changes level, however, the true value lies midway between the two levels.
"""

import numpy as np

from .record import Floats, Indices

# These were chosen on simulated plants.
# At least this share of a coarse reading's changes are of a single step.
LEAST_SINGLE_STEPS = 0.95
# In steps: how far a level may lie off their grid, as it does after a change of unit.
GRID_TOLERANCE = 0.2
# A coarse reading spends at least this share of its time in long rests on one level.
LEAST_RESTING = 0.2
# Or it takes at most this many levels. A controller that acts on it may never let it rest.
MOST_LEVELS = 8


def rounding_step(signal: Floats, rest: int = 1) -> float | None:
    """Return the step to which a signal is rounded, if that is coarse beside its noise.

    The signal must often stay on one level for `rest` samples, or take only a few levels.
    """
    values = signal[np.isfinite(signal)]
    changes = np.flatnonzero(np.diff(values))
    rests = np.diff(changes, prepend=-1, append=len(values) - 1)
    rested = rests[rests >= rest].sum() >= LEAST_RESTING * len(values)
    sizes = np.abs(values[changes + 1] - values[changes])
    if not len(changes) or not (rested or np.ptp(values) < MOST_LEVELS * sizes.min()):
        return None
    single = np.abs(sizes / np.median(sizes) - 1) < 2 * GRID_TOLERANCE
    if single.mean() < LEAST_SINGLE_STEPS:
        return None
    levels = np.unique(values[np.r_[changes, -1]])
    step = np.ptp(levels) / np.round(np.diff(levels) / sizes[single].mean()).sum().clip(1)
    places = (levels - levels[0]) / step
    on_grid = np.abs(places - places.round()).max() < GRID_TOLERANCE
    return float(step) if on_grid and (np.diff(places.round()) > 0).all() else None


def unrounded(
    signal: Floats,
    step: float,
    start: int,
    group: int,
    spacing: int,
    setpoint: Floats | None = None,
) -> tuple[Floats, Indices]:
    """Return straight lines through the best known samples of a rounded signal, and those samples.

    They are the middle change of level in each `group` samples, since noise makes a reading flicker
    there, and one in every `spacing` samples that hold no change. At those, a set point that rounds
    to the reading stands in for it. `start` is the grid index of the first sample.
    """
    changes = np.flatnonzero(np.abs(np.diff(signal)) > step / 2) + 1
    _, firsts, counts = np.unique((start + changes) // group, return_index=True, return_counts=True)
    crossings, values = changes[firsts + counts // 2], signal.copy()
    if setpoint is not None:
        values = np.where(np.abs(setpoint - signal) < step / 2, setpoint, signal)
    values[crossings] = (signal[crossings] + signal[crossings - 1]) / 2
    resting = np.arange(-start % spacing, len(signal), spacing)
    before, after = (np.searchsorted(changes, resting + side * spacing // 2) for side in (-1, 1))
    samples = np.union1d(crossings, resting[(before == after) & np.isfinite(values[resting])])
    if not len(samples):
        return signal, samples
    lines = np.interp(np.arange(len(signal)), samples, values[samples])
    return np.clip(lines, signal - step / 2, signal + step / 2), samples
