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
class JointMove:
    """A move of most of a line's set points, by `bands` settling bands on average.

    One that is not `recorded` came at some time up to `start_s`.
    """

    start_s: float
    bands: float
    recorded: bool = True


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
    setpoints: Floats, stopped: Flags, first_s: float, step_s: float, band: float
) -> list[JointMove]:
    """Return where more than half of a line's set points moved, by over a band on average.

    `setpoints` has a row for each, sampled every `step_s` from `first_s`. They may be lowered
    while the line is `stopped`. So they count as held through a stop that outlasts a changeover,
    and a move counts only as far as it lasts that long.
    """
    span, lasting = (max(1, round(time_s / step_s)) for time_s in (_JOINT_S, ERROR_SPAN_S))
    known = np.isfinite(setpoints)
    for first, last in stretches(stopped):
        known[:, first:last] &= last - first < lasting
    held = np.array(
        [hold_over_gaps(row) for row in np.where(known, setpoints, np.nan)[known.any(axis=1)]]
    )
    if len(held) < 2 or held.shape[1] <= span:
        return []
    sizes = np.abs(held - np.pad(held, ((0, 0), (span, 0)), mode="edge")[:, :-span])
    most = 2 * (sizes > SETPOINT_MOVE * band).sum(axis=0) > len(held)
    moves = []
    for first, last in stretches(most & (sizes.mean(axis=0) > band)):
        earlier = max(first - span, 0)
        moved = [row for row in held[:, earlier:last] if np.ptp(row) > SETPOINT_MOVE * band]
        begun = [_ramp_start(row, max(1, round(_STILL_S / step_s))) for row in moved]
        start = earlier + int(np.quantile(begun, 0.5, method="lower"))
        around = held[:, max(start - lasting, 0) : start + lasting]
        levels = (held[:, earlier], held[:, last - 1]), (around[:, 0], around[:, -1])
        size = min(float(np.abs(after - before).mean()) for before, after in levels)
        if size > band:
            recorded = bool(known[:, start - 1].any())
            moves.append(JointMove(first_s + start * step_s, size / band, recorded))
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
    pulls: Sequence[ThroughputMove],
    joint: Sequence[JointMove],
    jobs: Sequence[ScheduledJob],
    timezone: str,
) -> list[JobStart]:
    """Return a line's changeovers in the order of time.

    Each move of the throughput is one, and each new article of the schedule, which takes its time
    from the history. Before the schedule begins, a joint move that is more than a trim counts too.
    """
    free, starts = [_from_the_first_move(move, joint) for move in pulls], []
    for number, job in enumerate(jobs):
        earlier, window = (
            jobs[number - 1].article if number else None,
            _window(jobs, number, timezone),
        )
        if number + 1 < len(jobs):
            window = window[0], min(window[1], _window(jobs, number + 1, timezone)[0])
        within = (move for move in free if window[0] <= move.start_s < window[1])
        if pull := min(within, key=lambda move: abs(move.start_s - job.start_s), default=None):
            free.remove(pull)
        setpoints = _largest(joint, *window)
        if pull and not pull.recorded and not setpoints and not _is_a_day(job, timezone):
            move = replace(pull, start_s=job.start_s, ramp_s=0.0, recorded=True)
        elif pull and not (pull.recorded and pull.ramp_s is not None) and setpoints:
            # A step may be the schedule's own. The set points tell the time better.
            move = replace(_without_pull(setpoints), before=pull.before, after=pull.after)
        else:
            move = pull or (setpoints and _without_pull(setpoints))
        if pull or earlier not in (None, job.article) or _is_over_a_trim(setpoints):
            planned = ThroughputMove(job.start_s, 0.0, math.nan, math.nan)
            sure_s = -math.inf if pull or _is_over_a_trim(setpoints) else window[1]
            starts.append(JobStart(move or planned, earlier, job.article, sure_s))
    for move in free:
        article = next((x.article for x in reversed(jobs) if x.start_s <= move.start_s), None)
        starts.append(JobStart(move, article, article))
    for item in filter(_is_over_a_trim, joint):
        # Set points also move ahead of a changeover, and again in the rows of its plan.
        after_s = (item.start_s - other.move.start_s for other in starts)
        belongs = any(-LATEST_ENTRY_S - LEVEL_S < x < ERROR_SPAN_S for x in after_s)
        if not belongs and not (jobs and jobs[0].start_s <= item.start_s):
            starts.append(JobStart(_without_pull(item)))
    return sorted(starts, key=lambda start: start.move.start_s)


def _from_the_first_move(pull: ThroughputMove, joint: Sequence[JointMove]) -> ThroughputMove:
    """Begin a move of the throughput with the set points, if those moved shortly before it.

    A pull that is a gob weight times cuts shows late if it first strays the other way, and only
    afterwards if the machine stops for the change.
    """
    if not pull.recorded:
        first = _largest(joint, pull.start_s - ERROR_SPAN_S, pull.start_s)
        return (
            replace(_without_pull(first), before=pull.before, after=pull.after) if first else pull
        )
    first = _largest(joint, pull.start_s - _JOINT_S, pull.start_s - _SAME_TIME_S)
    if not (pull.ramp_s and first and first.recorded):
        return pull
    return replace(pull, start_s=first.start_s, ramp_s=pull.ramp_s + pull.start_s - first.start_s)


def _without_pull(move: JointMove) -> ThroughputMove:
    return ThroughputMove(move.start_s, 0.0, math.nan, math.nan, move.recorded)


def _is_over_a_trim(move: JointMove | None) -> bool:
    return move is not None and move.bands > _TRIM_BANDS


def _largest(joint: Sequence[JointMove], earliest_s: float, latest_s: float) -> JointMove | None:
    within = (move for move in joint if earliest_s <= move.start_s < latest_s)
    return max(within, key=lambda move: move.bands, default=None)


def _is_a_day(job: ScheduledJob, timezone: str) -> bool:
    return datetime.fromtimestamp(job.start_s, ZoneInfo(timezone)).time() == time()


def _window(jobs: Sequence[ScheduledJob], number: int, timezone: str) -> tuple[float, float]:
    """Return the times between which a scheduled job may have begun."""
    start_s = jobs[number].start_s
    if _is_a_day(jobs[number], timezone):
        return start_s - _JOINT_S, start_s + DAY_S
    halfway_s = (jobs[number - 1].start_s + start_s) / 2 if number else -math.inf
    return max(start_s - OFF_SCHEDULE_S, halfway_s), start_s + OFF_SCHEDULE_S
