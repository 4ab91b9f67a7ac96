"""One input's effect on a zone at any throughput, with named parameters in the tags' own units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...data.record import Floats, Hold
from ...errors import InputError
from ..model import TransferPath
from .simulation import DiscretePid, closed_loop_responses, responses
from .table import EXPONENTS, Column, at_operating_point, log_throughput, polynomials


@dataclass(frozen=True)
class ScheduledPath:
    """One input's effect on the output, scheduled on the throughput q and on the input's level u.

    It is equations (1) to (3) of "The default estimator" in the manual::

        G(s) = K · exp(-Ls) / (1 + Ts + r(Ts)²) · Π (1 - a + a / (1 + Tₐs)) · (1 + w / (1 + T_w s))
        K = K₀ (q/q₀)^pK max(1 + c (u - u₀), 0.1),   T, Tₐ ∝ (q/q₀)^pT,   L = L₀ (q/q₀)^pL

    Attributes:
        input: The input's tag.
        gain: K₀, in output units per input unit. It does not include the tail.
        lag_s: T at q₀, the sum of the two main time constants.
        delay_s: L₀, the dead time at q₀.
        lag_ratio: r, which is 0 for one lag and 0.25 for two equal ones.
        slow_lags: The share a and the time constant Tₐ in seconds, at q₀, of each further lag.
        tail_share: w, the share of K that the refractory adds over hours.
        tail_lag_s: T_w, the time constant of that tail.
        curvature: c, the relative change of the gain per unit of input.
        backlash: The width of the actuator's backlash, in the input's unit.
        reference_level: u₀, in the input's unit.
        reference_throughput: q₀, or None for a path that does not depend on a throughput.
        gain_exponent: pK.
        lag_exponent: pT.
        delay_exponent: pL.
        hold: The input between samples: "zoh" stays put, and "linear" glides to the next.
        split_at: For an actuator in split range, the level down to which the other fields hold.
        below: The path that acts below that level.

    Example:
        >>> from forehearth.tasks import ScheduledPath
        >>> path = ScheduledPath("GAS", 5.0, 200.0, reference_throughput=60.0, gain_exponent=-1.0)
        >>> round(path.at(throughput=75.0).gain, 1)
        4.0
    """

    input: str
    gain: float
    lag_s: float
    delay_s: float = 0.0
    lag_ratio: float = 0.0
    slow_lags: tuple[tuple[float, float], ...] = ()
    tail_share: float = 0.0
    tail_lag_s: float = 7200.0
    curvature: float = 0.0
    backlash: float = 0.0
    reference_level: float = 0.0
    reference_throughput: float | None = None
    gain_exponent: float = 0.0
    lag_exponent: float = 0.0
    delay_exponent: float = 0.0
    hold: Hold = "zoh"
    split_at: float | None = None
    below: "ScheduledPath | None" = None

    def __post_init__(self) -> None:
        lags_s = (self.lag_s, self.tail_lag_s, *(lag_s for _, lag_s in self.slow_lags))
        if not (all(0 < lag_s < math.inf for lag_s in lags_s) and 0 <= self.delay_s < math.inf):
            raise InputError(f"Path {self.input!r} needs lags above 0, and a delay of 0 or more.")
        if (self.split_at is None) != (self.below is None):
            raise InputError(f"Path {self.input!r} needs both split_at and below, or neither.")

    def at(self, throughput: float | None = None, level: float | None = None) -> TransferPath:
        """Return the linear path at a throughput and input level, by default q₀ and u₀.

        It has no intervals and no verdict. `ZoneModel.at` gives those.
        """
        level = self.reference_level if level is None else level
        if self.below and level < self._sides[0][1]:
            return self.below.at(throughput, level)
        log_ratio = float(self._log_ratio(throughput, 1)[0])
        row = at_operating_point(self._row, log_ratio, level - self.reference_level)
        num, den = (tuple(part.tolist()) for part in polynomials(row))
        delay_s, backlash = max(float(row[Column.DELAY]), 0.0), self.backlash or None
        return TransferPath(self.input, num, den, delay_s, self.hold, level, backlash=backlash)

    def response(
        self,
        signal: Floats,
        step_s: float,
        throughput: Floats | float | None = None,
        extra_delay_s: float = 0.0,
    ) -> Floats:
        """Return the change of the output, from rest at the signal's first value.

        Args:
            signal: The input at even steps. With several rows, each is simulated by itself.
            step_s: The length of a step, in seconds. The signal is taken to glide between steps.
            throughput: The throughput, as one number or at each step. By default q₀.
            extra_delay_s: Added to the delay. Half a step makes a zero-order hold.
        """
        runs = np.atleast_2d(np.asarray(signal, dtype=np.float64))
        count, length = runs.shape
        if not runs.size:
            return np.zeros(np.shape(signal))
        log_ratio = np.tile(self._log_ratio(throughput, length), count)
        borders = np.arange(count + 1) * length
        out, times_s = np.zeros((1, runs.size)), (float(step_s), float(extra_delay_s))
        for path, low, high in self._sides:
            moves = runs.ravel().clip(low, high) - path.reference_level
            out += responses(path._row[None], moves, log_ratio, borders, *times_s)
        return out.reshape(np.shape(signal))

    def static_change(self, start: float, end: float, throughput: float | None = None) -> float:
        """Return by how much the settled output moves when the input goes from `start` to `end`."""
        change = 0.0
        for path, low, high in self._sides:
            first, last = (min(max(level, low), high) for level in (start, end))
            change += (path.at(throughput, (first + last) / 2).gain or 0.0) * (last - first)
        return change

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values."""
        slow_lags = [list(pair) for pair in self.slow_lags]
        return asdict(self) | {"slow_lags": slow_lags, "below": self.below and self.below.to_dict()}

    @property
    def _sides(self) -> "list[tuple[ScheduledPath, float, float]]":
        """The paths whose rows add up to this one, each with the levels between which it acts."""
        if self.below is None or self.split_at is None:
            return [(self, -math.inf, math.inf)]
        return [(self, self.split_at, math.inf), (self.below, -math.inf, self.split_at)]

    @cached_property
    def _row(self) -> Floats:
        """The path as a row of `Column`s, which acts on the input less `reference_level`."""
        row = np.zeros(Column.SHARE)
        row[Column.GAIN] = self.gain
        row[Column.LOG_LAG] = math.log(self.lag_s)
        row[Column.DELAY] = self.delay_s
        row[EXPONENTS] = self.gain_exponent, self.lag_exponent, self.delay_exponent
        row[Column.RATIO] = self.lag_ratio
        row[Column.CURVATURE] = self.curvature
        row[Column.BACKLASH] = self.backlash
        row[Column.TAIL] = self.tail_share
        row[Column.LOG_TAIL_LAG] = math.log(self.tail_lag_s)
        slow_lags = ([share, math.log(lag_s)] for share, lag_s in self.slow_lags)
        return np.concatenate([row, *slow_lags])

    def _log_ratio(self, throughput: Floats | float | None, length: int) -> Floats:
        """Return log(q/q₀) at each of `length` steps."""
        if throughput is None or self.reference_throughput is None:
            return np.zeros(length)
        return log_throughput(np.zeros(length) + throughput, self.reference_throughput)


@dataclass(frozen=True)
class Valve:
    """An actuator that stands at `rest + direction * demand`, and not below `floor`.

    The demand is the controller's output, and raises the zone's output. In split range, two valves
    of opposite `direction` share it, and each stays at its floor while the other is open.
    """

    tag: str
    direction: int
    rest: float = 0.0
    floor: float = -math.inf

    def position(self, demand: Floats) -> Floats:
        """Return where the valve is asked to stand."""
        return np.maximum(self.rest + self.direction * demand, self.floor)


def loop_response(
    paths: Mapping[str, ScheduledPath],
    valves: Sequence[Valve],
    pid: DiscretePid,
    setpoint: Floats,
    disturbance: Floats,
    throughput: Floats | None,
    step_s: float,
    extra_delay_s: float,
) -> tuple[Floats, Floats]:
    """Return the output and the demand of a loop around one zone's paths, over (run, time).

    The loop starts at rest. `setpoint`, `disturbance` and the output are changes from the output
    at rest. `extra_delay_s` is added to each valve's path.
    """
    moved, positions = [], []
    for valve in valves:
        for path, low, high in paths[valve.tag]._sides:
            levels = np.array([valve.rest, max(valve.floor, low), high]) - path.reference_level
            moved.append(path)
            positions.append((valve.direction, *levels))
    setpoint, disturbance = (x.copy() for x in np.broadcast_arrays(setpoint, disturbance))
    return closed_loop_responses(
        np.array([path._row for path in moved]),
        np.array(positions, dtype=np.float64),
        pid,
        setpoint,
        disturbance,
        moved[0]._log_ratio(throughput, setpoint.shape[1]),
        step_s,
        extra_delay_s,
    )


def path_from_row(
    row: Floats, name: str, hold: Hold, centre: float, span: float, throughput: float | None
) -> ScheduledPath:
    """Return the path of a row that acts on (input - `centre`) / `span`."""
    values = row.tolist()
    slow_lags = zip(values[Column.SHARE :: 2], values[Column.LOG_SLOW_LAG :: 2], strict=True)
    return ScheduledPath(
        input=name,
        gain=values[Column.GAIN] / span,
        lag_s=math.exp(values[Column.LOG_LAG]),
        delay_s=max(values[Column.DELAY], 0.0),
        lag_ratio=values[Column.RATIO],
        slow_lags=tuple((share, math.exp(log_lag)) for share, log_lag in slow_lags),
        tail_share=values[Column.TAIL],
        tail_lag_s=math.exp(values[Column.LOG_TAIL_LAG]),
        curvature=values[Column.CURVATURE] / span,
        backlash=max(values[Column.BACKLASH], 0.0) * span,
        reference_level=centre,
        reference_throughput=throughput,
        gain_exponent=values[Column.GAIN_EXPONENT],
        lag_exponent=values[Column.LAG_EXPONENT],
        delay_exponent=values[Column.DELAY_EXPONENT],
        hold=hold,
    )
