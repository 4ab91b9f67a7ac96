"""Reading the stretches of a zone's history that show its closed loop at work."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from ...catalog.zones import ZoneSignals
from ...tasks.data.record import Record
from ..archive.records import read_record
from ..archive.view import Archive, read_arrays
from .changeovers import RECENT_S

# The controller is looked for at this many set-point moves, the newest first.
_MOVES = 4
# Each record starts one response time before its move, and ends this many after it.
_RESPONSE_TIMES_AFTER = 10
# A model is checked against the last three days of the loop, which hold several trims.
LOOK_BACK_S = 3 * 86400
# Less is read at a sample time below 1 s, to bound the memory.
_MOST_SAMPLES = 3 * 86400


def recent_record(archive: Archive, zone: ZoneSignals, stop: int | None = None) -> Record | None:
    """Return a zone's last days before grid index `stop`, or before the archive's end.

    It is None if there is no data by then, or the zone names no set point.
    """
    if not (archive.span and zone.setpoint):
        return None
    first, last = archive.span
    stop = last if stop is None else min(stop, last)
    start = max(first, stop - min(round(LOOK_BACK_S / archive.grid.sample_time_s), _MOST_SAMPLES))
    return read_record(archive.view(start, stop), zone, start, stop) if start < stop else None


def records_around_moves(
    archive: Archive, zone: ZoneSignals, response_s: float, stop: int, since: int | None
) -> Iterator[Record]:
    """Yield a record around each of the last set-point moves before `stop`, the newest first.

    None of them reaches back before grid index `since`.
    """
    response = max(1, round(response_s / archive.grid.sample_time_s))
    for move in islice(_setpoint_moves(archive, zone, stop, response), _MOVES):
        start, end = move - response, min(move + _RESPONSE_TIMES_AFTER * response, stop)
        if since is not None:
            if move < since:
                return
            start = max(start, since)
        yield read_record(archive.view(start, end), zone, start, end)


def _setpoint_moves(archive: Archive, zone: ZoneSignals, stop: int, apart: int) -> Iterator[int]:
    """Yield the grid index at which each move of the set point began, the newest first."""
    oldest = max(stop - round(RECENT_S / archive.grid.sample_time_s), (archive.span or (stop,))[0])
    if zone.setpoint is None or oldest >= stop:
        return
    for high, low in pairwise(reversed(archive.borders(oldest, stop))):
        (values,), _ = read_arrays(archive.view(low - 1, high), [zone.setpoint], low - 1, high)
        changes = low + np.flatnonzero(np.abs(np.diff(values)) > 0)
        yield from changes[np.diff(changes, prepend=-math.inf) > apart][::-1].tolist()
