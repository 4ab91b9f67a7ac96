"""Two faults of a temperature sensor that an export does not mark: freezing and lone spikes.

Both checks change quality codes in place and leave the values as they are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....tasks.data.gaps import stretches
from ...quality import Quality, usable

STILL_HISTORY = 120
"""The samples before a standstill in which noise is looked for."""
SPIKE_HISTORY = 1800
"""The samples before a spike from which the usual step may be taken."""
FLICKER_FACTOR = 4

_NOISY_REVERSALS = 8
_NOISY_LEAPS = 3
_STEPS = 60
_MIN_STEPS = 10
_SPIKE_STEPS = 12
_RESOLUTION = 1e-3
# In degrees: these bracket a whole °F in °C, a whole degree, and a whole °C in °F.
_COARSE_STEPS = 0.45, 2.0
# In degrees: a whole degree that was converted and rounded to two decimals is this near to one.
_WHOLE_WITHIN = 0.01


def flag_frozen(
    values: NDArray[Any],
    quality: NDArray[np.uint8],
    limit: int,
    noisy_limit: int | None,
    coarse_limit: Callable[[int, int], int | None],
) -> None:
    """Flag the standstills that last longer than `limit` samples, all but their first sample.

    With a `noisy_limit`, what the signal did just before decides. Noise does not stop by itself,
    so after noise that limit applies. A reading that flickers between two fine levels can settle
    on one, and gets `FLICKER_FACTOR` times as long. A smooth signal may have truly come to rest, so
    it is flagged only from `limit` on. A coarse one may rest far longer: given a standstill's first
    sample and the one after its last, `coarse_limit` returns how long, or None for a fine one.
    """
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    edges = np.concatenate([[0], changes, [len(values)]])
    for run in np.flatnonzero(np.diff(edges) > (noisy_limit or limit) + 1):
        begin, end = int(edges[run]), int(edges[run + 1])
        first = begin + 1
        if noisy_limit:
            factor = _patience(values[max(begin - STILL_HISTORY, 0) : begin + 1])
            if factor != 1 and (rest := coarse_limit(begin, end)):
                first += rest
            elif factor is None or end - begin <= factor * noisy_limit + 1:
                first += limit
        still = quality[first:end]
        still[usable(still)] = Quality.FROZEN


def is_coarse(readings: NDArray[Any]) -> bool:
    """Return whether readings move in steps of about a degree, the last change being one step.

    Readings that never change are coarse if their value is a whole degree.
    """
    steps = np.abs(np.diff(readings))
    if not len(steps := steps[steps > 0]):
        return in_whole_degrees(readings[-1:])
    return bool(steps.min() > _COARSE_STEPS[0] and steps[-1] < _COARSE_STEPS[1])


def in_whole_degrees(readings: NDArray[Any]) -> bool:
    """Return whether all readings are whole numbers, as they are or converted between °C and °F."""
    given = readings.astype(np.float64)
    scales = given, 1.8 * given + 32, (given - 32) / 1.8
    return bool(len(given)) and any(np.abs(x - x.round()).max() < _WHOLE_WITHIN for x in scales)


def first_far_move(driver: NDArray[Any], far: float | None, block: int) -> int | None:
    """Return the sample from which a signal stays `far` from its first level for long, or None.

    Levels are means over `block` samples, so that noise and on-off cycles do not count. It must
    stay away for `FLICKER_FACTOR` blocks. Without `far`, that is by half the first level.
    """
    blocks = driver[: len(driver) // block * block].astype(np.float64).reshape(-1, block)
    known = np.isfinite(blocks)
    with np.errstate(invalid="ignore"):
        levels = np.where(known, blocks, 0).sum(axis=1) / known.sum(axis=1)
    if not known.any():
        return None
    level = levels[known.any(axis=1).argmax()]
    away = stretches(np.abs(levels - level) > (far or abs(level) / 2))
    return next((int(a) * block for a, b in away if b - a >= FLICKER_FACTOR), None)


def _patience(history: NDArray[Any]) -> int | None:
    """Return 1 for a noisy history, FLICKER_FACTOR for a flickering one, and None if smooth."""
    steps = np.diff(history)
    steps = steps[np.abs(steps) > 0]
    reversals = steps[1:][(steps[1:] > 0) != (steps[:-1] > 0)]
    if len(reversals) < _NOISY_REVERSALS:
        return None
    leaps = np.count_nonzero(np.abs(reversals) > 1.5 * np.abs(steps).min())
    return 1 if leaps >= _NOISY_LEAPS else FLICKER_FACTOR


@np.errstate(over="ignore")  # Some recorders write the largest float for a fault.
def flag_spikes(values: NDArray[Any], quality: NDArray[np.uint8], max_gap: int) -> None:
    """Flag each reading that leaps away from the one before and is undone by the next.

    The leap must be over twelve times the usual step: the ninth decile of the last sixty, and at
    least the sensor's resolution. Neighbours count if they are within `max_gap` samples. Samples
    held or interpolated from a spike are flagged with it.
    """
    where = np.flatnonzero(quality == Quality.GOOD.value)
    if len(where) < _MIN_STEPS + 3:
        return
    readings = values if len(where) == len(values) else values[where]
    steps = np.diff(readings)
    size = np.abs(steps)
    height = np.minimum(size[:-1], size[1:])
    # This only spares work: at most a tenth of the steps before a spike come near its size.
    bar, near_it = height[_MIN_STEPS:] / (_SPIKE_STEPS - 1), 0
    for back in range(1, _MIN_STEPS + 1):
        near_it = near_it + (size[_MIN_STEPS - back : -1 - back] >= bar).view(np.uint8)
    found = np.flatnonzero(near_it <= _STEPS // 10) + _MIN_STEPS
    found = found[height[found] > 3 * np.abs(steps[found] + steps[found + 1])]
    found = found[height[found] > 3 * np.minimum(size[found - 1], size[found - 2])]
    near = np.maximum(where[found + 1] - where[found], where[found + 2] - where[found + 1])
    found = found[near <= max_gap]
    if not len(found):
        return

    earlier = found[:, None] - np.arange(1, _STEPS + 1)
    known = (earlier >= 0) & (where[found + 1, None] - where[earlier.clip(0)] <= SPIKE_HISTORY)
    history = np.sort(np.where(known, size[earlier.clip(0)], np.inf), axis=1)
    count = known.sum(axis=1)
    decile = history[np.arange(len(found)), (count * 9 // 10 - 1).clip(0)]
    resolution = history.min(axis=1, where=history > 0, initial=np.inf)
    # A signal that has not moved shows no resolution. A degree stands in if its value is a whole
    # one, and otherwise a thousandth of its value.
    for k in np.flatnonzero(np.isinf(resolution)):
        level = readings[found[k] : found[k] + 1]
        resolution[k] = max(_RESOLUTION * abs(level[0]), float(in_whole_degrees(level)))
    usual = np.maximum(decile, resolution)
    for step in found[(count >= _MIN_STEPS) & (usual > 0) & (height[found] > _SPIKE_STEPS * usual)]:
        leading, trailing = np.split(
            quality[where[step] + 1 : where[step + 2]], [where[step + 1] - where[step] - 1]
        )
        leading[leading == Quality.INTERPOLATED] = Quality.SPIKE
        trailing[usable(trailing)] = Quality.SPIKE
