"""Two faults of a temperature sensor that an export does not mark: freezing and lone spikes.

Both checks change quality codes in place and leave the values as they are.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def flag_frozen(
    values: NDArray[Any], quality: NDArray[np.uint8], limit: int, noisy_limit: int | None
) -> None:
    """Flag the standstills that last longer than `limit` samples, all but their first sample.

    With a `noisy_limit`, what the signal did just before decides. Noise does not stop by itself,
    so after noise that limit applies. A reading that flickers between two levels of a coarse
    converter can settle on one, and gets `FLICKER_FACTOR` times as long. A smooth signal may have
    truly come to rest, so it is flagged only from `limit` on.
    """
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    edges = np.concatenate([[0], changes, [len(values)]])
    for run in np.flatnonzero(np.diff(edges) > (noisy_limit or limit) + 1):
        begin, end = edges[run], edges[run + 1]
        first = begin + 1
        if noisy_limit:
            factor = _patience(values[max(begin - STILL_HISTORY, 0) : begin + 1])
            if factor is None or end - begin <= factor * noisy_limit + 1:
                first += limit
        still = quality[first:end]
        still[usable(still)] = Quality.FROZEN


def _patience(history: NDArray[Any]) -> int | None:
    """Return 1 for a noisy history, FLICKER_FACTOR for a flickering one, and None if smooth."""
    steps = np.diff(history)
    steps = steps[np.abs(steps) > 0]
    if np.count_nonzero((steps[1:] > 0) != (steps[:-1] > 0)) < _NOISY_REVERSALS:
        return None
    leaps = np.count_nonzero(np.abs(steps) > 1.5 * np.abs(steps).min())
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
    # A signal that has not moved shows no resolution; a thousandth of its value stands in.
    resolution = np.where(np.isinf(resolution), _RESOLUTION * np.abs(readings[found]), resolution)
    usual = np.maximum(decile, resolution)
    for step in found[(count >= _MIN_STEPS) & (usual > 0) & (height[found] > _SPIKE_STEPS * usual)]:
        leading, trailing = np.split(
            quality[where[step] + 1 : where[step + 2]], [where[step + 1] - where[step] - 1]
        )
        leading[leading == Quality.INTERPOLATED] = Quality.SPIKE
        trailing[usable(trailing)] = Quality.SPIKE
