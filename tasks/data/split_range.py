"""One controller output in split range, such as cooling air below 50 % and gas above.

Its two *sides* move different valves, so each has its own path. The upper side's input is the
output or `split_at`, whichever is higher, and the lower side's is whichever is lower. Any other
input has one side, which is the input itself.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .record import Floats, Input, Record

# A mean level within this share of the range from the split counts as at the split.
NEAR_SPLIT = 0.01
# An output that spends this share of its time on each side works at its split.
LEAST_SHARE = 0.1


class Side(NamedTuple):
    """Input number `owner`, clipped to the range from `low` to `high`."""

    item: Input
    owner: int
    low: float = -math.inf
    high: float = math.inf

    def holds(self, level: float) -> bool:
        """Return whether this side is at work when its input is at a level."""
        return self.low <= level < self.high


@lru_cache(maxsize=64)
def sides(inputs: tuple[Input, ...]) -> tuple[Side, ...]:
    """Return the sides of all inputs in their order, an upper side before its lower side."""
    found: list[Side] = []
    for k, item in enumerate(inputs):
        if (split := item.split_at) is None:
            found.append(Side(item, k))
            continue
        assert item.limits
        upper = replace(item, split_at=None, limits=(split, item.limits[1]))
        lower = replace(upper, limits=(item.limits[0], split))
        found += [Side(upper, k, low=split), Side(lower, k, high=split)]
    return tuple(found)


def by_side(record: Record) -> Record:
    """Return a record whose inputs are the sides. Both sides of an input keep its name."""
    parts = sides(record.inputs)
    if len(parts) == len(record.inputs):
        return record
    values = np.array([record.input_values[x.owner].clip(x.low, x.high) for x in parts])
    return replace(record, inputs=tuple(x.item for x in parts), input_values=values)


def side_levels(inputs: tuple[Input, ...], levels: Floats) -> Floats:
    """Return the levels of the output and the sides, given those of the output and the inputs."""
    clipped = (min(max(levels[1 + x.owner], x.low), x.high) for x in sides(inputs))
    return np.array([levels[0], *clipped])


def input_levels(inputs: tuple[Input, ...], levels: Floats) -> Floats:
    """Return the levels of the output and the inputs, given those of the output and the sides."""
    sums = np.bincount([x.owner for x in sides(inputs)], levels[1:])
    return np.r_[levels[0], sums - [item.split_at or 0.0 for item in inputs]]


def side_of(item: Input, level: float) -> int:
    """Return 1 for a level clearly above any split, -1 for one clearly below, and 0 near it."""
    if item.split_at is None or item.limits is None:
        return 1
    distance = (level - item.split_at) / (item.limits[1] - item.limits[0])
    return int(np.sign(distance)) if abs(distance) > NEAR_SPLIT else 0


def present_level(item: Input, level: float, recent: Floats) -> float:
    """Return a running mean `level`, corrected by the side on which the `recent` samples lie."""
    if item.split_at is None:
        return level
    above = float(np.mean(recent > item.split_at))
    if LEAST_SHARE < above < 1 - LEAST_SHARE:
        return item.split_at
    agrees = side_of(item, level) == (1 if above > 1 / 2 else -1)
    return level if agrees or np.isnan(recent).any() else float(recent.mean())


def sides_at(inputs: Sequence[Input], levels: Sequence[float]) -> list[int]:
    """Return `side_of` for each input that has a split, given the levels of the first inputs."""
    pairs = zip(inputs, levels, strict=False)
    return [side_of(item, level) for item, level in pairs if item.split_at is not None]
