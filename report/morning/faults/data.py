"""What is wrong with a zone's data, leaving aside the time in which it was stopped."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ....catalog.zones import Gate
from ....storage.quality import Quality, usable
from ....tasks.data.record import Flags, Indices

Codes = NDArray[np.uint8]


class Condition(IntEnum):
    """The archive's quality codes in the few kinds that a reader needs."""

    USABLE = 0
    MISSING = 1
    REJECTED = 2
    FROZEN = 3
    STOPPED = 4


_CONDITIONS = np.where(usable(np.arange(256)), Condition.USABLE, Condition.REJECTED).astype("u1")
_CONDITIONS[Quality.NO_DATA] = Condition.MISSING
_CONDITIONS[Quality.FROZEN] = Condition.FROZEN


@dataclass(frozen=True)
class Fault:
    """One tag's unusable samples: how many, the commonest cause, and the stretch to name.

    That stretch, from grid index `start` up to `stop`, is the one that goes on, or the longest.
    """

    tag: str
    cause: Quality
    samples: int
    stretches: int
    start: int
    stop: int


@dataclass(frozen=True)
class RecentData:
    """A zone's data from grid index `start` up to `stop`.

    Of the `running` samples, `lost` lack some tag. `faults` has the worst tag first.
    """

    start: int
    stop: int
    running: int
    lost: int = 0
    faults: tuple[Fault, ...] = ()
    stopped_since: int | None = None


def conditions(quality: Codes) -> Codes:
    """Return the `Condition` of each quality code."""
    return _CONDITIONS[quality]


def stopped(gate: Gate, values: NDArray[np.float32], longest_hole: int = 0) -> Flags:
    """Return where the `active_when` tag shows a stop.

    A logger that is switched off during a stop is no fault, so a hole within a stop is part of it,
    up to `longest_hole` samples. A longer one may hide a day's production.
    """
    known, shut = np.isfinite(values), np.zeros(len(values), bool)
    if gate.above is not None:
        shut |= values <= np.float32(gate.above)
    if gate.below is not None:
        shut |= values >= np.float32(gate.below)
    if known.all() or not (longest_hole and shut.any()):
        return shut
    for begin, end in zip(*stretches(~known), strict=True):
        if end < len(values) and end - begin <= longest_hole:
            shut[begin:end] = shut[end] and (begin == 0 or shut[begin - 1])
    return shut


def examine(
    tags: Sequence[str], quality: Codes, idle: Flags, start: int, bridged: int = 0
) -> RecentData:
    """Find the faults in a row of quality codes per tag, while the zone was not `idle`.

    Stretches of up to `bridged` samples do not count: the window loop bridges them.
    """
    faults, lost = [], np.zeros(len(idle), bool)
    for tag, codes in zip(tags, quality, strict=True):
        bad = ~usable(codes) & ~idle
        begins, ends = stretches(bad)
        lengths = ends - begins
        counts = lengths > bridged
        if not counts.any():
            continue
        bad[bad] = np.repeat(counts, lengths)
        named = -1 if bad[-1] else int(lengths.argmax())
        cause = Quality(int(np.bincount(codes[begins[named] : ends[named]]).argmax()))
        span = start + int(begins[named]), start + int(ends[named])
        faults.append(Fault(tag, cause, int(bad.sum()), int(counts.sum()), *span))
        lost |= bad
    faults.sort(key=lambda fault: -fault.samples)
    since = start + int(stretches(idle)[0][-1]) if idle[-1] else None
    counted = int((~idle).sum()), int(lost.sum())
    return RecentData(start, start + len(idle), *counted, tuple(faults), since)


def stretches(flags: Flags) -> tuple[Indices, Indices]:
    """Return where each run of true values begins, and where it has ended."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
