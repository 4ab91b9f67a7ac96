"""Finding a line's past changeovers in its history, and measuring how each one went."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..data.gaps import samples_since
from ..data.record import Flags, Floats
from ..estimators.output_error.signals.readiness import THROUGHPUT_MOVE

HOUR_S = 3600.0
# A throughput is compared over twice this time, and a level is the median over it. That is longer
# than the usual ramp of the pull, and than a furnace's reversal.
LEVEL_S = HOUR_S
# Byrski and Drapała (2022), section 5, say that the pull is entered by hand. It may be this late.
LATEST_ENTRY_S = 2.5 * HOUR_S
# The error is integrated for the first time, and the line may take the second to settle.
ERROR_SPAN_S, LONGEST_S = 3 * HOUR_S, 12 * HOUR_S
# A line has settled once it stays within the band for the first time. The second is enough if an
# operator then moves a set point, since that is a new event.
STAY_S, STAY_BEFORE_MOVE_S = 1800.0, 300.0
# With more than this share of its samples missing, a changeover gets no figures.
MOST_MISSING = 0.1


@dataclass(frozen=True)
class LineTags:
    """The tags of the zones that share a throughput.

    `outputs` and `setpoints` are by zone. `inlets` are the temperatures of the arriving glass that
    no zone of the line controls.
    """

    throughput: str
    outputs: Mapping[str, str]
    setpoints: Mapping[str, str]
    inlets: tuple[str, ...]


@dataclass(frozen=True)
class ThroughputMove:
    """A lasting move of the throughput, which begins at `start_s` and takes `ramp_s`.

    A move from one sample to the next has no `ramp_s`: it may have been typed in afterwards.
    """

    start_s: float
    ramp_s: float | None
    before: float
    after: float


@dataclass(frozen=True)
class Settling:
    """How a changeover went. A figure is None where the data ends too soon or has gaps.

    Attributes:
        time_s: The time until every zone stayed within the band of its set point.
        integrated_error: The zones' summed absolute error over `ERROR_SPAN_S`, in unit · s.
        held_up_by: The zone that was the last outside the band.
        finished: Whether later data can no longer alter these figures.
    """

    time_s: float | None = None
    integrated_error: float | None = None
    held_up_by: str | None = None
    finished: bool = False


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


def throughput_moves(throughput: Floats, first_s: float, step_s: float) -> list[ThroughputMove]:
    """Return the lasting moves in a throughput that is sampled every `step_s` from `first_s`.

    A gap, or a stop with no throughput, holds the value before it.
    """
    from scipy.ndimage import median_filter

    span = max(1, round(LEVEL_S / step_s))
    if not (throughput > 0).any():
        return []
    held = hold_over_gaps(np.where(throughput > 0, throughput, np.nan))
    # A running median drops noise and brief dips, and leaves a ramp as it is.
    level = median_filter(held, span // 2 | 1, mode="nearest")
    padded = np.pad(level, span, mode="edge")
    moving = _differ(padded[: -2 * span], padded[2 * span :])
    moves = []
    for first, last in np.flatnonzero(np.diff(moving, prepend=False, append=False)).reshape(-1, 2):
        before, after = level[first], level[last - 1]
        if _differ(before, after) and (last - first) * step_s < LONGEST_S:
            done = (level[first:last] - before) / (after - before)
            early, late = np.sum(done < 0.2), np.sum(done < 0.8)
            ramp = (late - early) / 0.6 if late - early > 1 else 0.0
            start_s = first_s + float(round(first + early - 0.2 * ramp)) * step_s
            moves.append(
                ThroughputMove(start_s, ramp * step_s or None, before.item(), after.item())
            )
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
    zones = [zone for zone, tag in tags.setpoints.items() if np.isfinite(held[tag]).all()]
    outputs = np.array([signals[tags.outputs[zone]] for zone in zones])
    setpoints = np.array([held[tags.setpoints[zone]] for zone in zones])
    start, hour = round((move.start_s - first_s) / step_s), _samples(LEVEL_S, step_s)
    if zones and move.ramp_s is None:
        start = _joint_move(setpoints, start - _samples(LATEST_ENTRY_S, step_s), start)
    around = slice(start - hour, start + 2 * hour)
    before = {tag: float(np.median(row[around][:hour])) for tag, row in held.items()}
    after = {tag: float(np.median(row[around][hour:][-hour:])) for tag, row in held.items()}
    before[tags.throughput], after[tags.throughput] = move.before, move.after
    settling = Settling(finished=len(held[tags.throughput]) >= around.stop)
    if zones:
        ramp = _samples(move.ramp_s or 0.0, step_s)
        settling, targets = _settling(
            zones, outputs[:, start:], setpoints[:, start:], step_s, ramp, band
        )
        for zone, old, new in zip(zones, setpoints[:, start - 1], targets, strict=True):
            before[tags.setpoints[zone]], after[tags.setpoints[zone]] = float(old), float(new)
    shown = {tag: row[around].copy() for tag, row in signals.items()}
    times_s = (np.arange(len(shown[tags.throughput]), dtype=np.float64) - hour + 0.5) * step_s
    return Changeover(first_s + start * step_s, move, times_s, shown, before, after, settling)


def settling_time_s(errors: Floats, step_s: float, band: float) -> float:
    """Return the time up to the last sample at which a row of `errors` is outside the band."""
    outside = np.flatnonzero((np.abs(errors) > band).any(axis=0))
    return float(outside[-1] + 1) * step_s if len(outside) else 0.0


def hold_over_gaps(signal: Floats) -> Floats:
    """Return a signal with each NaN replaced by the value before, or else by the first."""
    known = np.isfinite(signal)
    return signal[np.maximum(np.arange(len(signal)) - samples_since(known), known.argmax())]


def _differ(one: Floats, other: Floats) -> Flags:
    return np.abs(one - other) > THROUGHPUT_MOVE * np.minimum(one, other)


def _samples(seconds: float, step_s: float) -> int:
    return max(1, round(seconds / step_s))


def _joint_move(setpoints: Floats, earliest: int, latest: int) -> int:
    """Return where most of the set points began to move at once, or `latest` if they did not."""
    moving = (np.diff(setpoints[:, earliest - 1 : latest + 1]) != 0).sum(axis=0)
    return earliest + int(moving.argmax()) if 2 * moving.max() > len(setpoints) else latest


def _settling(
    zones: list[str], measured: Floats, setpoints: Floats, step_s: float, ramp: int, band: float
) -> tuple[Settling, Floats]:
    """Return how the zones settled from the first sample on, and the set points that they met."""
    outputs, length = np.array([hold_over_gaps(row) for row in measured]), measured.shape[1]
    moves = np.abs(np.diff(setpoints, prepend=setpoints[:, :1])).max(axis=0) > 0
    inside = (np.abs(outputs - setpoints).max(axis=0) <= band) & ~moves
    inside[:ramp] = False
    stayed_s = samples_since(~inside) * step_s
    stays = (stayed_s >= STAY_S) | ((stayed_s >= STAY_BEFORE_MOVE_S) & np.r_[moves[1:], False])
    end, span = int(stays.argmax()) if stays.any() else length - 1, _samples(ERROR_SPAN_S, step_s)
    finished = bool(length * step_s >= LONGEST_S or (stays.any() and length >= span))
    targets = setpoints[:, end]
    if np.isnan(measured[:, : end + 1]).mean(axis=1).max() > MOST_MISSING:
        return Settling(finished=finished), targets
    # Until then the error is against the new job's set points, whatever way they took there.
    errors = outputs - np.where(np.arange(length) < end, targets[:, None], setpoints)
    times_s = [settling_time_s(row[None, : end + 1], step_s, band) for row in errors]
    return Settling(
        max(times_s) if stays.any() else None,
        float(np.abs(errors[:, :span]).sum()) * step_s if length >= span else None,
        zones[int(np.argmax(times_s))] if any(times_s) else None,
        finished,
    ), targets
