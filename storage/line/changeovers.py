"""The past changeovers of a workspace's lines, read from its archive."""

from dataclasses import replace
from itertools import pairwise

from ...catalog.plant import Plant
from ...tasks.data.record import LATEST_ENTRY_S
from ...tasks.line.changeovers import (
    LEVEL_S,
    LONGEST_S,
    Changeover,
    LineTags,
    measure_changeover,
    throughput_moves,
)
from ..archive.view import Archive
from .signals import block_samples, read_blocks

# Advice, plans and the nightly report use at most this many of the latest changeovers.
RECENT_COUNT = 12
# They look back 60 days at most, so that a night's work does not grow with the history.
RECENT_S = 60 * 86400


def recent_changeovers(
    plant: Plant, archive: Archive, tags: LineTags, stop: int
) -> list[Changeover]:
    """Return a line's latest changeovers before grid index `stop`, the oldest first."""
    start = stop - round(RECENT_S / archive.grid.sample_time_s)
    return read_changeovers(plant, archive, tags, start, stop, RECENT_COUNT)


def read_changeovers(
    plant: Plant, archive: Archive, tags: LineTags, start: int, stop: int, most: int | None = None
) -> list[Changeover]:
    """Return a line's changeovers from grid index `start` up to `stop`, or the latest `most`."""
    block = block_samples(archive)
    step_s = block * archive.grid.sample_time_s
    lead = round((LATEST_ENTRY_S + LEVEL_S) / step_s) + 3
    oldest, newest = archive.span or (0, 0)
    first, last = max(start // block - lead, oldest // block), min(stop, newest) // block
    throughput = read_blocks(archive, [tags.throughput], first, last)[tags.throughput]
    moves = throughput_moves(throughput, first * step_s, step_s)
    moves = [move for move in moves if move.start_s >= start // block * step_s]
    moves = moves[-most:] if most else moves
    starts = [*(round(move.start_s / step_s) for move in moves), last]
    needed = [tag for zone in tags.outputs for tag in plant.zones[zone].used_tags]
    found = []
    for move, (begin, following) in zip(moves, pairwise(starts), strict=True):
        end = min(following, begin + round(LONGEST_S / step_s) + 1)
        signals = read_blocks(archive, needed, begin - lead, end)
        timing = (begin - lead) * step_s, step_s
        item = measure_changeover(move, signals, *timing, tags, plant.settling_band)
        if following < last:
            item = replace(item, settling=replace(item.settling, finished=True))
        found.append(item)
    return found
