"""Faults in a zone's data, leaving out the time in which the zone was stopped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..data.gaps import stretches
from ..data.record import Flags

# The data is bad if this share of the last day's running time was lost.
BAD_SHARE = 0.1
# It is also bad if a fault that is still present has lasted this share of a day, which is an hour.
ONGOING_SHARE = 1 / 24
# The running time is counted as at least this share of the record, so that a few minutes lost on a
# day with little production are not taken for a tenth of it.
_LEAST_RUNNING_SHARE = 1 / 4
# A smaller loss is reported from this share of the record, without changing the zone's state.
_REPORTED_SHARE = BAD_SHARE / 10


@dataclass(frozen=True)
class DataFault:
    """One tag's unusable samples.

    Attributes:
        tag: The tag.
        cause: The most frequent quality code from `start` to `stop`.
        samples: The number of unusable samples.
        stretches: The number of separate stretches that they form.
        start: The first grid index of the stretch that is still going on, or else of the longest.
        stop: The grid index after that stretch.
    """

    tag: str
    cause: int
    samples: int
    stretches: int
    start: int
    stop: int


@dataclass(frozen=True)
class RecentData:
    """A zone's data from grid index `start` up to `stop`.

    Of the `running` samples, `lost` lack at least one tag. `faults` has the worst tag first.
    """

    start: int
    stop: int
    running: int
    lost: int = 0
    faults: tuple[DataFault, ...] = ()
    stopped_since: int | None = None

    def is_bad(self, day: int) -> bool:
        """Return whether too much was lost to rely on the zone's results. `day` is in samples."""
        running = max(self.running, _LEAST_RUNNING_SHARE * (self.stop - self.start))
        return bool(self._ongoing(day)) or self.lost >= BAD_SHARE * running

    def faults_to_report(self, day: int) -> tuple[DataFault, ...]:
        """Return the lasting faults that are still present, or else all if the loss matters."""
        matters = self.lost >= _REPORTED_SHARE * (self.stop - self.start)
        return self._ongoing(day) or (self.faults if matters else ())

    def _ongoing(self, day: int) -> tuple[DataFault, ...]:
        return tuple(
            fault
            for fault in self.faults
            if fault.stop == self.stop and fault.stop - fault.start >= ONGOING_SHARE * day
        )


def find_data_faults(
    tags: Sequence[str],
    quality: NDArray[np.uint8],
    usable: Flags,
    stopped: Flags,
    start: int,
    bridged: int = 0,
) -> RecentData:
    """Find the stretches in which a tag was unusable while the zone was running.

    Args:
        tags: The tags that the zone's model needs.
        quality: Their quality codes, over (tag, sample).
        usable: Which of those samples can be modelled.
        stopped: At which samples the zone was stopped.
        start: The grid index of the first sample.
        bridged: The longest stretch to ignore, in samples, since the window loop bridges it.
    """
    faults, lost = [], np.zeros(len(stopped), bool)
    for tag, codes, good in zip(tags, quality, usable, strict=True):
        bad = ~good & ~stopped
        begins, ends = stretches(bad).T
        lengths = ends - begins
        counts = lengths > bridged
        if not counts.any():
            continue
        bad[bad] = np.repeat(counts, lengths)
        named = -1 if bad[-1] else int(lengths.argmax())
        cause = int(np.bincount(codes[begins[named] : ends[named]]).argmax())
        span = start + int(begins[named]), start + int(ends[named])
        faults.append(DataFault(tag, cause, int(bad.sum()), int(counts.sum()), *span))
        lost |= bad
    faults.sort(key=lambda fault: -fault.samples)
    since = start + int(stretches(stopped)[-1, 0]) if stopped[-1] else None
    counted = int((~stopped).sum()), int(lost.sum())
    return RecentData(start, start + len(stopped), *counted, tuple(faults), since)
