"""Whether a model, with the controller seen in the data, reproduces the recorded loop.

The loop is closed around the model G and driven by the record. Whatever the real controller did
beyond its linear law, as at a limit, is replayed as recorded. The recorded output y less the
simulated one is then S · y - S · G · u, where S is the simulated loop's sensitivity and u the
recorded actuator. After a set-point move, the size of that difference over the size of its two
terms is the model's relative error at the frequencies at which the loop works. Unlike the
difference alone, it does not grow as the loop is tuned more tightly.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.compression import deadband_of
from ..data.gaps import samples_since
from ..data.record import Flags, Floats, Record
from ..errors import InputError, suggest
from ..models.backlash import through_backlash
from ..models.controller import IDEAL_UNITS, ControllerUnits, Pid
from ..models.model import Model
from .sampled_loop import SampledLoop
from .seen_controller import SeenController, at_limit, find_controller, in_automatic

# A gain off twofold is a mismatch of 0.71. One 15 % high with a lag 15 % short is 0.28.
MOST_MISMATCH = 0.4
# Signals are smoothed by a moving average over this many of the closed loop's rise times.
_SMOOTHING = 0.5
# They are detrended by subtracting a moving average over this many rise times.
_DETRENDING = 4.0
# A move is followed until this share of the energy of the model's response has passed.
_ENERGY_SHARE = 0.9
# A set-point move counts if the model reproduces it, or else if its response is this many times
# the residual between moves, in RMS.
_CLEAR = 3.0
# A mismatch counts as far as it exceeds this many times that residual.
_ALLOWANCE = 1.5
# A response below this share of the largest, in RMS, is no move.
_QUIET = 0.1
# Upsets add to a move's mismatch, and a wrong model shows in every move. So this quantile counts.
_QUANTILE = 0.25
# Enough moves for that quantile; the largest are taken.
_MOST_MOVES = 40
# An actuator that reaches a limit this many times for each set-point move is in a limit cycle.
_CYCLING = 10


@dataclass(frozen=True)
class LoopCheck:
    """How a model behaves under the controller that ran the recorded loop.

    Attributes:
        pid: The controller seen in the data.
        mismatch: The model's relative error in the responses to set-point moves. It is 0 for an
            exact model, 0.71 for a gain off twofold, and infinite if the loop is unstable.
        reproduced: Whether the mismatch is at most `MOST_MISMATCH`.
        actuator: The input that the controller moves.
        derivative_filter_s: The time constant of the filter on the controller's derivative.
    """

    pid: Pid
    mismatch: float
    reproduced: bool
    actuator: str
    derivative_filter_s: float = 0.0

    @property
    def stable(self) -> bool:
        """Whether the controller stabilises the model."""
        return math.isfinite(self.mismatch)

    def describe(self, units: ControllerUnits = IDEAL_UNITS) -> str:
        """Return the outcome in one sentence, with the controller's settings in `units`."""
        seen = units.describe(self.pid, 4)
        seen = f" ({seen})" if units.as_pid else f", {seen}"
        start = f"With the controller seen in the data{seen}, the model"
        if not self.stable:
            return f"{start} gives an unstable loop, unlike the recorded one."
        does = "reproduces" if self.reproduced else "does not reproduce"
        found, allowed = (f"{100 * share:.0f} %" for share in (self.mismatch, MOST_MISMATCH))
        limit = f"a mismatch of {found}, where {allowed} is allowed"
        return f"{start} {does} the recorded loop: {limit}."

    def to_dict(self) -> dict[str, Any]:
        """Return the check as JSON values. An unstable loop's mismatch is null."""
        derivative = {"derivative_on": self.pid.derivative_on}
        derivative |= {"derivative_filter_s": self.derivative_filter_s}
        return {
            "reproduced": self.reproduced,
            "stable": self.stable,
            "mismatch": self.mismatch if self.stable else None,
            "actuator": self.actuator,
            "controller": self.pid.ideal() | derivative,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "LoopCheck":
        """Read what `to_dict` wrote."""
        seen, mismatch = stored["controller"], stored["mismatch"]
        return cls(
            Pid(seen["kp"], seen["ti_s"], seen["td_s"], seen["derivative_on"]),
            math.inf if mismatch is None else float(mismatch),
            stored["reproduced"] is True,
            stored["actuator"],
            float(seen["derivative_filter_s"]),
        )

    def for_model(self, model: Model, sample_time_s: float) -> "LoopCheck":
        """Return a stored check, failed if its controller does not stabilise this model."""
        actuator = self.actuator
        model = replace(model, paths=model.paths_from(actuator))
        columns = {model.output: [0.0], actuator: [0.0]}
        grid = Record.from_columns(columns, model.output, [actuator], sample_time_s)
        controller = SeenController(self.pid, self.derivative_filter_s)
        stable = SampledLoop(model, grid, actuator, controller).stable
        return self if stable else replace(self, mismatch=math.inf, reproduced=False)


def check_loop(model: Model, record: Record, actuator: str) -> LoopCheck | None:
    """Close the loop around a model with the controller seen in a record, and compare the two.

    Args:
        model: Stable, integrating or unstable. Its verdict is not looked at.
        record: Data with the set point and all of the model's inputs. It may have gaps.
        actuator: The input that the controller moves.

    Returns:
        The check, or None if none can be made: no set-point move in automatic stands out from
        the disturbances, no PID law explains the actuator, or the data is compressed.
    """
    if actuator not in (names := model.input_names):
        raise InputError(f"The model has no input {actuator!r}. {suggest(actuator, names)}")
    if missing := [name for name in names if name not in record.input_names]:
        raise InputError(f"The data has no input {missing[0]!r}, which the model needs.")
    if record.setpoint is None or not any(any(path.num) for path in model.paths_from(actuator)):
        return None
    rows = [record.input_names.index(name) for name in names]
    signals = np.vstack([record.setpoint, record.output, record.input_values[rows, record.lead :]])
    known, own = np.isfinite(signals), names.index(actuator)
    running = in_automatic(record)
    if record.replaced is not None:
        running &= ~record.replaced
    usable = running & known[[0, 1, 2 + own]].all(axis=0)
    if not usable.any() or not np.ptp(signals[0, usable]):
        return None
    if deadband_of(signals[1]) or deadband_of(signals[2 + own]):
        return None
    signals = np.array([_filled(row) for row in signals])
    seen = find_controller(signals[0], signals[1], signals[2 + own], usable, record.sample_time_s)
    if seen is None:
        return None
    signals -= signals[:, :1]
    setpoint, output, inputs = signals[0], signals[1], signals[2:]
    described = tuple(record.inputs[row] for row in rows)
    changes = Record(record.sample_time_s, record.output_name, output, described, inputs, setpoint)
    loop = SampledLoop(model, changes, actuator, seen)
    if loop.stable:
        mismatch = _mismatch(loop, setpoint, usable)
    else:
        mismatch = None if _cycles(setpoint, inputs[own]) else math.inf
    if mismatch is None:
        return None
    return LoopCheck(seen.pid, mismatch, mismatch <= MOST_MISMATCH, actuator, seen.filter_s)


def _mismatch(loop: SampledLoop, setpoint: Floats, usable: Flags) -> float | None:
    """Return the mismatch over the set-point moves, or None if disturbances leave it open."""
    step = 1 - loop.step_error
    rise = min(int(np.argmax(np.abs(step) >= 0.63 * abs(step[-1]))) + 1, len(setpoint) // 8)

    def filtered(signal: Floats) -> Floats:
        return _mean(signal, _SMOOTHING * rise) - _mean(signal, _DETRENDING * rise)

    energy = np.cumsum(filtered(loop.error(step[: len(setpoint)])) ** 2)
    length = min(int(np.argmax(energy >= _ENERGY_SHARE * energy[-1])) + 1, len(setpoint) // 3)
    recorded, simulated = map(filtered, _two_terms(loop))
    expected = filtered(loop.error(setpoint - loop.error(setpoint)))

    def rms(signal: Floats) -> Floats:
        """Return the RMS over the `length` samples up to each."""
        return np.sqrt(np.maximum(_mean(signal**2, length), 0.0))

    residual = recorded - simulated
    residuals, sizes, moves = rms(residual), np.sqrt(rms(recorded) * rms(simulated)), rms(expected)
    # A gap that the smoothing does not bridge acts as an upset, until its response has passed.
    lost = samples_since(usable) > _SMOOTHING * rise
    whole = samples_since(lost) >= length + rise
    whole[: length - 1] = False
    if not whole.any():
        return None
    quiet = whole & (moves <= np.quantile(moves[whole], _QUANTILE))
    corrected = _without_model_error(residual, simulated, np.where(whole, expected, 0.0))

    def level(signal: Floats) -> float:
        return min(float(np.median(rms(signal)[where])) for where in (quiet, whole))

    disturbance = min(residual, corrected, key=level)
    between = level(disturbance)
    found, ends = [], list(_move_ends(np.where(whole, moves, 0.0), length))
    for end in ends:
        # What is left of an unsettled start or an upset shows just before the move.
        before = slice(max(end - length - rise, 0), max(end - length, 0))
        left = disturbance[before][np.abs(expected[before]) < _QUIET * moves[end]]
        noise = max(between, math.sqrt(np.mean(left**2)) if len(left) else 0.0)
        if sizes[end] > min(_CLEAR * noise, residuals[end] / MOST_MISMATCH):
            found.append((residuals[end] / sizes[end], _ALLOWANCE * noise / sizes[end]))
    if not found:
        return None
    ratios, allowances = np.array(found).T
    mismatch = float(np.quantile(ratios, _QUANTILE, method="lower"))
    # A failure must exceed what disturbances explain in half of the moves that count, and in more
    # than one if there are more: a job change brings an upset along with its move.
    certain = np.sum(ratios - allowances > MOST_MISMATCH) >= max(len(found) / 2, min(len(ends), 2))
    return mismatch if certain or mismatch <= MOST_MISMATCH else None


def _two_terms(loop: SampledLoop) -> tuple[Floats, Floats]:
    """Return S · y, less what the measured inputs explain, and S · G · u."""
    record = loop.record
    own = record.input_names.index(loop.actuator)
    measured, moved = record.input_values.copy(), np.zeros_like(record.input_values)
    backlash = max(path.backlash or 0.0 for path in loop.model.paths_from(loop.actuator))
    moved[own] = through_backlash(measured[own], backlash, np.array([0, len(record)]))[0]
    measured[own] = 0.0
    return loop.error(record.output, measured), -loop.error(np.zeros(len(record)), moved)


def _without_model_error(residual: Floats, simulated: Floats, expected: Floats) -> Floats:
    """Take out what an error in gain and timing explains, with the set point as the instrument."""
    terms, instruments = (np.array([row, np.gradient(row)]) for row in (simulated, expected))
    return residual - np.linalg.lstsq(instruments @ terms.T, instruments @ residual)[0] @ terms


def _move_ends(moves: Floats, length: int) -> Iterator[int]:
    """Yield the last sample of each stretch with a move, largest first. None overlap."""
    moves, least = moves.copy(), _QUIET * moves.max()
    for _ in range(_MOST_MOVES):
        end = int(np.argmax(moves))
        if moves[end] <= least:
            return
        yield end
        moves[max(end - 2 * length, 0) : end + 2 * length] = 0.0


def _cycles(setpoint: Floats, actuator: Floats) -> bool:
    """Return whether the recorded loop is itself unstable, and held only by the limits."""
    arrivals = np.count_nonzero(np.diff(at_limit(actuator).astype(int)) > 0)
    return bool(arrivals > _CYCLING * np.count_nonzero(np.diff(setpoint)))


def _filled(signal: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(signal))
    if len(known) in (0, len(signal)):
        return np.nan_to_num(signal)
    return np.interp(np.arange(len(signal)), known, signal[known])


def _mean(signal: Floats, samples: float) -> Floats:
    """Return the mean over the given number of samples up to each, with zeros before the first."""
    count = max(round(samples), 1)
    sums = np.cumsum(np.r_[np.zeros(count), signal])
    return (sums[count:] - sums[:-count]) / count
