"""Finding a line's past changeovers in its history, and measuring how each one went."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..data.gaps import samples_since, stretches
from ..data.record import LATEST_ENTRY_S, THROUGHPUT_MOVE, Flags, Floats
from .plausibility.check import HOUR_S, STOP_SHARE, production_level

# A throughput is compared over twice this time, and a level is the median over it. That is longer
# than the usual ramp of the pull, and than a furnace's reversal.
LEVEL_S = HOUR_S
# The time over which the control error is integrated.
ERROR_SPAN_S = 3 * HOUR_S
# The longest time for which a changeover is followed until it settles.
LONGEST_S = 12 * HOUR_S
# The time within the band after which a line counts as settled.
SETTLED_FOR_S = 1800.0
# This shorter time is enough if an operator then moves a set point, since that is a new event.
SETTLED_BEFORE_MOVE_S = 300.0
# A job change is at least this many times the throughput's median drift over the same time.
_OVER_DRIFT = 3.0
# A change of a set point counts as a move from this share of the settling band.
SETPOINT_MOVE = 0.25
# An operator types the new set points of all zones within this time.
_TYPING_S = 600.0
# With more than this share of its samples missing, a changeover gets no figures.
MOST_MISSING = 0.1


@dataclass(frozen=True)
class LineTags:
    """The tags of a line.

    `outputs` and `setpoints` are by zone, in the order of the glass. `inlets` are the temperatures
    of the arriving glass that no zone of the line controls. `spout` is among the outputs.
    """

    throughput: str | None
    outputs: Mapping[str, str]
    setpoints: Mapping[str, str]
    inlets: tuple[str, ...]
    spout: str | None = None


@dataclass(frozen=True)
class ThroughputMove:
    """A lasting move of the throughput, which begins at `start_s` and takes `ramp_s`.

    A move from one sample to the next has no `ramp_s`: it may have been typed in afterwards. One
    that is not `recorded` came at some time up to `start_s`, as in a gap or a stop. Where only the
    set points or the schedule show a changeover, `before` and `after` are NaN until it is measured.
    """

    start_s: float
    ramp_s: float | None
    before: float
    after: float
    recorded: bool = True


@dataclass(frozen=True)
class Settling:
    """How a changeover went. A figure is None where the data ends too soon or has gaps.

    Attributes:
        time_s: The time until every zone stayed within the band of its set point.
        integrated_error: The zones' absolute errors, summed and integrated over `ERROR_SPAN_S`,
            in the outputs' unit times seconds.
        held_up_by: The zone that was the last outside the band.
        finished: Whether later data can no longer alter these figures.
        spout_s: The time until the spout stayed within the band of its level in the new job.
        pulled: The throughput, integrated over seconds up to `line_s`.
    """

    time_s: float | None = None
    integrated_error: float | None = None
    held_up_by: str | None = None
    finished: bool = False
    spout_s: float | None = None
    pulled: float | None = None

    @property
    def line_s(self) -> float | None:
        """The later of the zones' time and the spout's, as far as they are known."""
        return max((x for x in (self.time_s, self.spout_s) if x is not None), default=None)


@dataclass(frozen=True, eq=False)
class Changeover:
    """A past job change, which began `start_s` seconds after 1970.

    `signals` has each tag at the `times_s` from that moment, which run from `LEVEL_S` before it to
    twice that after. `before` and `after` are the tags' levels in the two jobs.
    """

    start_s: float
    throughput: ThroughputMove
    times_s: Floats
    signals: Mapping[str, Floats]
    before: Mapping[str, float]
    after: Mapping[str, float]
    settling: Settling
    from_article: str | None = None
    to_article: str | None = None


def level_and_stops(throughput: Floats, step_s: float) -> tuple[Floats, Flags]:
    """Return a throughput's level, and where it shows a stop or is within half an hour of one."""
    from scipy.ndimage import maximum_filter1d, median_filter

    if not (throughput > 0).any():
        return throughput, np.isfinite(throughput)
    # A running median drops noise and brief dips, and leaves a ramp as it is.
    span = _samples(LEVEL_S, step_s)
    level = median_filter(hold_over_gaps(throughput), span // 2 | 1, mode="mirror")
    stopped = (level <= STOP_SHARE * production_level(level)) & np.isfinite(throughput)
    return level, maximum_filter1d(stopped, span | 1) > 0


def throughput_moves(throughput: Floats, first_s: float, step_s: float) -> list[ThroughputMove]:
    """Return the lasting moves in a throughput that is sampled every `step_s` from `first_s`.

    A gap holds the value before it. So does a stop, with the half hour on either side.
    """
    span, (level, stopped) = _samples(LEVEL_S, step_s), level_and_stops(throughput, step_s)
    known = np.isfinite(throughput) & ~stopped
    if not known.any():
        return []
    level = hold_over_gaps(np.where(known, level, np.nan))
    padded = np.log(np.pad(level.clip(1e-30), span, mode="edge"))
    changes = np.abs(padded[2 * span :] - padded[: -2 * span])
    least, moves = max(THROUGHPUT_MOVE, _OVER_DRIFT * float(np.median(changes[known]))), []
    for first, last in stretches(changes > least):
        before, after = float(level[first]), float(level[last - 1])
        if abs(after - before) > least * min(before, after) and (last - first) * step_s < LONGEST_S:
            done = (level[first:last] - before) / (after - before)
            early, late = first + np.sum(done < 0.2), first + np.sum(done < 0.8)
            ramp = (late - early) / 0.6 if late - early > 1 else 0.0
            start = round(early - 0.2 * ramp)
            recorded = known[max(start - span // 12 - 1, 0) : late + 1].mean() > 1 - MOST_MISSING
            timing = first_s + start * step_s, float(ramp * step_s) or None
            moves.append(ThroughputMove(*timing, before, after, bool(recorded)))
    return moves


def measure_changeover(
    move: ThroughputMove,
    signals: Mapping[str, Floats],
    first_s: float,
    step_s: float,
    tags: LineTags,
    band: float,
) -> Changeover:
    """Return the changeover that goes with a move of the throughput.

    `signals` are sampled every `step_s` from `first_s`. They begin `LATEST_ENTRY_S` and `LEVEL_S`
    before the move, and end with the data, at the next move, or `LONGEST_S` after this one.
    `band` is how far a settled zone may be from its set point.
    """
    held = {tag: hold_over_gaps(values) for tag, values in signals.items()}
    zones = [*tags.setpoints]
    pairs = np.array([(signals[tags.outputs[z]], signals[tags.setpoints[z]]) for z in zones])
    setpoints = np.array([held[tags.setpoints[zone]] for zone in zones])
    start, hour = round((move.start_s - first_s) / step_s), _samples(LEVEL_S, step_s)
    stepped = bool(zones) and move.recorded and move.ramp_s is None
    joint = _joint_move(setpoints, start, step_s, band) if stepped else None
    start = start if joint is None else joint
    around = slice(start - hour, start + 2 * hour)
    before = {tag: float(np.median(row[around][:hour])) for tag, row in held.items()}
    after = {tag: float(np.median(row[around][hour:][-hour:])) for tag, row in held.items()}
    if tags.throughput and math.isnan(move.before):
        move = replace(move, before=before[tags.throughput], after=after[tags.throughput])
    elif tags.throughput:
        before[tags.throughput], after[tags.throughput] = move.before, move.after
    length = len(next(iter(signals.values())))
    settling = Settling(finished=length >= around.stop)
    if zones:
        ramp = _samples(move.ramp_s or 0.0, step_s)
        settling, targets = _settling(zones, pairs[..., start:], step_s, ramp, band)
        # A step at which neither set points nor zones move was entered late, or held over a gap.
        no_response = stepped and joint is None and (settling.time_s or 0.0) < _TYPING_S
        if no_response or not move.recorded or np.isnan(pairs[:, 0, start - 3 : start]).all():
            move, settling = replace(move, recorded=False), Settling(finished=settling.finished)
        for zone, old, new in zip(zones, setpoints[:, start - 1], targets, strict=True):
            before[tags.setpoints[zone]], after[tags.setpoints[zone]] = float(old), float(new)
    if tags.spout and move.recorded:
        last = pairs[-1, 1] if zones else np.zeros(length)
        settling = _with_spout(settling, signals[tags.spout][start:], last[start:], step_s, band)
    if tags.throughput and (until_s := settling.line_s) is not None:
        pull = held[tags.throughput][start : start + round(until_s / step_s)]
        # A step may have been entered late, so all that is no stop then counts as the new job's.
        pull = pull if move.ramp_s else np.where(pull > STOP_SHARE * move.after, move.after, pull)
        settling = replace(settling, pulled=float(pull.sum()) * step_s)
    shown = {tag: row[around].copy() for tag, row in signals.items()}
    times_s = (
        np.arange(min(around.stop, length) - around.start, dtype=np.float64) - hour + 0.5
    ) * step_s
    return Changeover(first_s + start * step_s, move, times_s, shown, before, after, settling)


def settling_time_s(errors: Floats, step_s: float, band: float) -> float:
    """Return the time up to the last sample at which a row of `errors` is outside the band."""
    outside = np.flatnonzero((np.abs(errors) > band).any(axis=0))
    return float(outside[-1] + 1) * step_s if len(outside) else 0.0


def hold_over_gaps(signal: Floats) -> Floats:
    """Return a signal with each NaN replaced by the value before, or else by the first."""
    known = np.isfinite(signal)
    return signal[np.maximum(np.arange(len(signal)) - samples_since(known), known.argmax())]


def _samples(seconds: float, step_s: float) -> int:
    return max(1, round(seconds / step_s))


def _joint_move(setpoints: Floats, entered: int, step_s: float, band: float) -> int | None:
    """Return where the set points' largest move before an entry began, if most took part."""
    earliest, typing = entered - _samples(LATEST_ENTRY_S, step_s), _samples(_TYPING_S, step_s)
    near = np.nan_to_num(setpoints[:, earliest - 1 : entered + typing])
    sizes = np.abs(near[:, typing:] - near[:, :-typing])
    first = int(np.argmax(sizes.sum(axis=0) >= 0.9 * sizes.sum(axis=0).max()))
    if 2 * np.sum(sizes[:, first] > SETPOINT_MOVE * band) <= len(setpoints):
        return None
    moved = np.abs(near[:, first:] - near[:, [first]]).sum(axis=0) > 0.03 * sizes[:, first].sum()
    return min(earliest - 1 + first + int(moved.argmax()), entered)


def _with_spout(
    zones: Settling, spout: Floats, setpoint: Floats, step_s: float, band: float
) -> Settling:
    """Add when the spout settled. Both signals begin with the changeover.

    A spout has no set point. Its target is the last zone's `setpoint`, plus the offset that it
    keeps from that once the zones have settled. So a later trim does not move its target.
    """
    settled, hour = round((zones.time_s or 0.0) / step_s), _samples(LEVEL_S, step_s)
    end = min(max(_samples(ERROR_SPAN_S, step_s), settled + 2 * hour), _samples(LONGEST_S, step_s))
    if len(spout) < end:
        return replace(zones, finished=False)
    offsets = (spout - setpoint)[end - hour : end]
    if np.isnan(offsets).mean() > 0.5:
        return zones
    pair = np.array([[spout, setpoint + np.nanmedian(offsets)]])
    own, _ = _settling(["spout"], pair, step_s, settled, band)
    return replace(zones, spout_s=own.time_s, finished=zones.finished and own.finished)


def _settling(
    zones: list[str], pairs: Floats, step_s: float, ramp: int, band: float
) -> tuple[Settling, Floats]:
    """Return how the zones settled from the first sample on, and the set points that they met.

    `pairs` has each zone's output and set point.
    """
    outputs, setpoints = np.apply_along_axis(hold_over_gaps, -1, pairs).swapaxes(0, 1)
    length, missing = pairs.shape[-1], np.isnan(pairs.sum(axis=1))
    # Set points are compared over some minutes, so that a slow ramp shows as a move.
    earlier = np.maximum(np.arange(length) - _samples(SETTLED_BEFORE_MOVE_S, step_s), 0)
    moves = np.abs(setpoints - setpoints[:, earlier]).max(axis=0) > SETPOINT_MOVE * band
    inside = (np.abs(outputs - setpoints).max(axis=0) <= band) & ~moves
    inside[:ramp] = False
    stayed_s = samples_since(~inside) * step_s
    stays = (stayed_s >= SETTLED_FOR_S) | (
        (stayed_s >= SETTLED_BEFORE_MOVE_S) & np.r_[moves[1:], False]
    )
    end, span = int(stays.argmax()) if stays.any() else length - 1, _samples(ERROR_SPAN_S, step_s)
    finished = bool(length * step_s >= LONGEST_S or (stays.any() and length >= span))
    targets = setpoints[:, end]
    if missing[:, : end + 1].mean(axis=1).max() > MOST_MISSING:
        return Settling(finished=finished), targets
    # Until then the error is against the new job's set points, whatever way they took there.
    later = np.where(missing, 0.0, outputs - setpoints)
    errors = np.where(np.arange(length) <= end, outputs - targets[:, None], later)
    times_s = [settling_time_s(row[None, : end + 1], step_s, band) for row in errors]
    return Settling(
        max(times_s) if stays.any() else None,
        float(np.abs(errors[:, :span]).sum()) * step_s if length >= span else None,
        zones[int(np.argmax(times_s))] if any(times_s) else None,
        finished,
    ), targets
