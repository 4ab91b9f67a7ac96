"""When a line changed its job, from its throughput, its set points and the job schedule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np

from ...data.gaps import stretches
from ...data.record import LATEST_ENTRY_S, Flags, Floats
from ..changeovers import ERROR_SPAN_S, LEVEL_S, SETPOINT_MOVE, ThroughputMove, hold_over_gaps
from ..jobs import ScheduledJob

# A job change lies within this time of its entry in the schedule.
OFF_SCHEDULE_S = 6 * 3600.0
# An entry with no time of day stands for this long.
DAY_S = 86400.0
# Set points move jointly if they do so within this time, which allows for typing and for ramps.
_JOINT_S = 1800.0
# The start of a ramp is known to within this time.
_SAME_TIME_S = 120.0
# An operator's trim moves a set point by up to this many settling bands.
_TRIM_BANDS = 3.0
# A set point is at rest while it has gone less than this share of its way within this time.
_STILL_SHARE = 0.03
_STILL_S = 180.0


@dataclass(frozen=True)
class JobStart:
    """The start of a changeover, with the articles where the schedule gives them.

    Until `sure_s`, later data may yet show that a scheduled job began at another time.
    """

    move: ThroughputMove
    from_article: str | None = None
    to_article: str | None = None
    sure_s: float = -math.inf


def setpoint_moves(
    setpoints: Floats, producing: Flags, first_s: float, step_s: float, band: float
) -> list[ThroughputMove]:
    """Return where most of a line's set points moved together, by more than a trim on average.

    `setpoints` has a row for each, sampled every `step_s` from `first_s`. Outside `producing` they
    count as held. The moves have no levels of the throughput.
    """
    known = np.isfinite(setpoints) & producing
    rows = [
        hold_over_gaps(np.where(usable, row, np.nan))
        for row, usable in zip(setpoints, known, strict=True)
        if usable.any()
    ]
    span = max(1, round(_JOINT_S / step_s))
    if len(rows) < 2 or setpoints.shape[1] <= span:
        return []
    held = np.array(rows)
    sizes = np.abs(held - np.pad(held, ((0, 0), (span, 0)), mode="edge")[:, :-span])
    most = 2 * (sizes > SETPOINT_MOVE * band).sum(axis=0) > len(held)
    moves = []
    for first, last in stretches(most & (sizes.mean(axis=0) > _TRIM_BANDS * band)):
        earlier = max(first - span, 0)
        moved = [row for row in held[:, earlier:last] if np.ptp(row) > SETPOINT_MOVE * band]
        begun = [_ramp_start(row, max(1, round(_STILL_S / step_s))) for row in moved]
        start = earlier + int(np.quantile(begun, 0.5, method="lower"))
        recorded = bool(known[:, start - 1].any())
        moves.append(ThroughputMove(first_s + start * step_s, 0.0, math.nan, math.nan, recorded))
    return moves


def _ramp_start(setpoint: Floats, still: int) -> int:
    """Return the sample after a set point was last at rest before it got half its way.

    So a trim that came shortly before is passed over. `still` is the samples that a rest takes.
    """
    moved = np.abs(setpoint - setpoint[0])
    samples = np.arange((moved > moved.max() / 2).argmax())
    changes = np.abs(setpoint[samples] - setpoint[np.maximum(samples - still, 0)])
    return int(samples[changes <= _STILL_SHARE * moved.max()][-1]) + 1


def job_starts(
    of_throughput: Sequence[ThroughputMove],
    of_setpoints: Sequence[ThroughputMove],
    jobs: Sequence[ScheduledJob],
    timezone: str,
) -> list[JobStart]:
    """Return a line's changeovers in the order of time.

    Each move of the throughput is one, and each new article of the schedule. An entry takes its
    time from the nearest move. Before the schedule begins, a joint move of the set points counts.
    """
    free, starts = [_from_the_first_move(move, of_setpoints) for move in of_throughput], []
    for number, job in enumerate(jobs):
        earlier = jobs[number - 1].article if number else None
        earliest_s, latest_s = _window(jobs, number, timezone)
        if number + 1 < len(jobs):
            latest_s = min(latest_s, _window(jobs, number + 1, timezone)[0])
        pull, joint = (
            _nearest(moves, job.start_s, earliest_s, latest_s) for moves in (free, of_setpoints)
        )
        if pull:
            free.remove(pull)
        move = pull or joint
        if pull and not (pull.recorded and pull.ramp_s):
            # A step may have been typed in, and a stop hides the ramp. The set points tell better.
            timed_s = job.start_s if earliest_s < job.start_s and not pull.recorded else None
            if start_s := (joint.start_s if joint and joint.recorded else timed_s):
                move = replace(pull, start_s=start_s, ramp_s=0.0, recorded=True)
        if move or earlier not in (None, job.article):
            planned = ThroughputMove(job.start_s, 0.0, math.nan, math.nan)
            sure_s = -math.inf if move else latest_s
            starts.append(JobStart(move or planned, earlier, job.article, sure_s))
    for move in free:
        article = next((x.article for x in reversed(jobs) if x.start_s <= move.start_s), None)
        starts.append(JobStart(move, article, article))
    for move in of_setpoints:
        # Set points also move ahead of a changeover, and again in the rows of its plan.
        after_s = (move.start_s - other.move.start_s for other in starts)
        belongs = any(-LATEST_ENTRY_S - LEVEL_S < x < ERROR_SPAN_S for x in after_s)
        if not belongs and not (jobs and jobs[0].start_s <= move.start_s):
            starts.append(JobStart(move))
    return sorted(starts, key=lambda start: start.move.start_s)


def _from_the_first_move(pull: ThroughputMove, joint: Sequence[ThroughputMove]) -> ThroughputMove:
    """Begin a ramp with the set points, if those moved shortly before it.

    A pull that is a gob weight times cuts may first stray the other way, and then shows late.
    """
    leads_s = (pull.start_s - move.start_s for move in joint if move.recorded)
    lead_s = next((x for x in leads_s if _SAME_TIME_S < x <= _JOINT_S), 0.0)
    if not pull.ramp_s:
        return pull
    return replace(pull, start_s=pull.start_s - lead_s, ramp_s=pull.ramp_s + lead_s)


def _window(jobs: Sequence[ScheduledJob], number: int, timezone: str) -> tuple[float, float]:
    """Return the times between which a scheduled job may have begun."""
    start_s = jobs[number].start_s
    if datetime.fromtimestamp(start_s, ZoneInfo(timezone)).time() == time():
        return start_s, start_s + DAY_S
    halfway_s = (jobs[number - 1].start_s + start_s) / 2 if number else -math.inf
    return max(start_s - OFF_SCHEDULE_S, halfway_s), start_s + OFF_SCHEDULE_S


def _nearest(
    moves: Sequence[ThroughputMove], time_s: float, earliest_s: float, latest_s: float
) -> ThroughputMove | None:
    within = (move for move in moves if earliest_s - LEVEL_S / 4 <= move.start_s < latest_s)
    return min(within, key=lambda move: abs(move.start_s - time_s), default=None)
