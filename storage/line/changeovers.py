"""The past changeovers of a workspace's lines, read from its archive."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...catalog.lines import PlantLine
from ...catalog.plant import Plant
from ...tasks.data.record import LATEST_ENTRY_S, Floats, same_job
from ...tasks.line.changeovers import (
    LEVEL_S,
    LONGEST_S,
    Changeover,
    LineTags,
    level_and_stops,
    measure_changeover,
    throughput_moves,
)
from ...tasks.line.jobs import ScheduledJob
from ...tasks.line.past.starts import DAY_S, JobStart, job_starts, setpoint_moves
from ..archive.scheduled import scheduled_tags
from ..archive.view import Archive, manifest_of
from .signals import block_samples, line_tags, read_blocks

# Advice and plans use at most this many of the latest changeovers.
RECENT_COUNT = 12
# They and the nightly report look back 60 days, so that a night's work does not grow with history.
RECENT_S = 60 * 86400


def line_jobs(archive: Archive, line: PlantLine) -> list[ScheduledJob]:
    """Return a line's entries in the job schedule, the oldest first."""
    return [job for job in manifest_of(archive).jobs if job.line == line.name]


def has_jobs(archive: Archive, line: PlantLine) -> bool:
    """Return whether a line is known to change jobs. A group of unrelated loops is not."""
    return bool(line.throughput or line.declared or line_jobs(archive, line))


def recent_changeovers(
    plant: Plant, archive: Archive, line: PlantLine, stop: int
) -> list[Changeover]:
    """Return the latest changeovers before grid index `stop` at which the throughput moved.

    They have all the signals of the line's models, and the oldest comes first.
    """
    if not (tags := line_tags(plant, line)).throughput:
        return []
    block, step_s, lead = _blocks(archive)
    start = (stop - round(RECENT_S / archive.grid.sample_time_s)) // block
    oldest, newest = archive.span or (0, 0)
    first, last = max(start - lead, oldest // block), min(stop, newest) // block
    throughput = read_blocks(archive, [tags.throughput], first, last)[tags.throughput]
    moves = throughput_moves(throughput, first * step_s, step_s)
    moves = [move for move in moves if move.start_s >= start * step_s][-RECENT_COUNT:]
    if line.name in scheduled_tags(manifest_of(archive)):  # Its steps are at the planned times.
        found = read_changeovers(plant, archive, line, start * block, stop)
        timed = (replace(x.throughput, start_s=x.start_s, ramp_s=None) for x in found)
        moves = [move for move in timed if not same_job(move.after, move.before)][-RECENT_COUNT:]
    begins = [*(round(move.start_s / step_s) for move in moves), last]
    needed = [tag for zone in tags.outputs for tag in plant.zones[zone].used_tags]
    measured = []
    for move, (begin, following) in zip(moves, pairwise(begins), strict=True):
        end = min(following, begin + round(LONGEST_S / step_s) + 1)
        signals = read_blocks(archive, needed, begin - lead, end)
        timing = (begin - lead) * step_s, step_s
        measured.append(measure_changeover(move, signals, *timing, tags, plant.settling_band))
    return measured


def read_changeovers(
    plant: Plant, archive: Archive, line: PlantLine, start: int, stop: int
) -> Iterator[Changeover]:
    """Yield all of a line's changeovers from grid index `start` up to `stop`, without signals."""
    if not (archive.span and has_jobs(archive, line)):
        return
    tags, jobs, (block, step_s, lead) = (
        line_tags(plant, line),
        line_jobs(archive, line),
        _blocks(archive),
    )
    oldest, last = archive.span[0] // block, min(stop, archive.span[1]) // block
    longest, margin = round(LONGEST_S / step_s) + 1, round(2 * DAY_S / step_s)
    needed = [*filter(None, [tags.throughput]), *tags.outputs.values(), *tags.setpoints.values()]
    # A long history is read in parts, each with the days around it.
    borders = [*range(max(start // block, oldest + 1), last, round(RECENT_S / step_s) + 1), last]
    for low, high in pairwise(borders):
        first, end = max(low - margin, oldest - lead), min(high + margin, last)
        signals = read_blocks(archive, needed, first, end)
        starts = _starts(plant, tags, jobs, signals, first * step_s, step_s)
        begins = [*(round(item.move.start_s / step_s) for item in starts), end]
        for item, (begin, following) in zip(starts, pairwise(begins), strict=True):
            if low <= begin < high and begin < following:
                part = slice(begin - lead - first, min(following, begin + longest) - first)
                around = {tag: row[part] for tag, row in signals.items()}
                timing = (begin - lead) * step_s, step_s
                found = measure_changeover(item.move, around, *timing, tags, plant.settling_band)
                finished = following < last or found.settling.finished
                yield replace(
                    found,
                    signals={},
                    settling=replace(
                        found.settling, finished=finished and item.sure_s < last * step_s
                    ),
                    from_article=item.from_article,
                    to_article=item.to_article,
                )


def _blocks(archive: Archive) -> tuple[int, float, int]:
    """Return a block's samples and seconds, and the blocks that are read before a changeover."""
    block = block_samples(archive)
    step_s = block * archive.grid.sample_time_s
    return block, step_s, round((LATEST_ENTRY_S + LEVEL_S) / step_s) + 3


def _starts(
    plant: Plant,
    tags: LineTags,
    jobs: list[ScheduledJob],
    signals: Mapping[str, Floats],
    first_s: float,
    step_s: float,
) -> list[JobStart]:
    length = len(next(iter(signals.values())))
    throughput = signals[tags.throughput] if tags.throughput else np.full(length, np.nan)
    setpoints = np.array([signals[tag] for tag in dict.fromkeys(tags.setpoints.values())])
    stopped = level_and_stops(throughput, step_s)[1]
    return job_starts(
        throughput_moves(throughput, first_s, step_s),
        setpoint_moves(
            setpoints.reshape(-1, length), stopped, first_s, step_s, plant.settling_band
        ),
        jobs,
        plant.timezone,
    )
