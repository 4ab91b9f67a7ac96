"""One zone under its PID controller, simulated with its actuators' limits and backlash."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..compiled import compiled
from ..data.record import Floats
from ..estimators.output_error.over_time.across_jobs import ModelAcrossJobs
from ..estimators.output_error.over_time.paths.scheduled import LEAST_SLOPE, Column, responses
from ..models.controller import DERIVATIVE_GAIN_LIMIT, Pid

# Each holds an absolute value for each tag: one number, or a row for each of several runs.
Levels = Mapping[str, float]
Signals = Mapping[str, Floats]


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


@dataclass(frozen=True, eq=False)
class ZoneLoop:
    """A zone's model, and the controller that moves its `valves` within the demand's `limits`."""

    name: str
    model: ModelAcrossJobs
    setpoint: str
    pid: Pid
    valves: tuple[Valve, ...]
    limits: tuple[float, float]

    @property
    def output(self) -> str:
        """The tag that the loop controls."""
        return self.model.output

    @property
    def tags(self) -> list[str]:
        """The set point and the inputs, whose levels say where the zone is at rest."""
        return [self.setpoint, *(item.name for item in self.model.inputs)]

    def demand(self, levels: Levels) -> float:
        """Return the controller's output at which the valves stand at these levels."""
        return sum(valve.direction * (levels[valve.tag] - valve.rest) for valve in self.valves)

    def open_response(self, k: int, rows: Floats, signals: Signals, step_s: float) -> Floats:
        """Return what input k adds to the output through each of these rows, in each run."""
        prior, signal = self.model.prior, np.atleast_2d(signals[self.model.inputs[k].name])
        runs, length = signal.shape
        scaled = ((signal - prior.centres[k]) / prior.spans[k]).ravel()
        pace, borders = np.tile(self._pace(signals, length), runs), np.arange(runs + 1) * length
        return responses(rows, scaled, pace, borders, step_s).reshape(len(rows), runs, length)

    def close(
        self,
        table: Floats,
        start: Levels,
        signals: Signals,
        disturbance: Floats,
        step_s: float,
        limited: bool,
    ) -> tuple[Floats, Floats]:
        """Return the output and the demand in each run, from rest at the levels `start`.

        `disturbance` is what all other inputs add to the output. Unless `limited`, the demand may
        pass its limits, which shows by how much a plan asks too much.
        """
        names, prior = [item.name for item in self.model.inputs], self.model.prior
        paths = [names.index(valve.tag) for valve in self.valves]
        wanted = np.atleast_2d(signals[self.setpoint]) - start[self.output]
        wanted, disturbance = (x.copy() for x in np.broadcast_arrays(wanted, disturbance))
        rows = table[paths]
        # The controller holds its output between samples, which delays it by half of one.
        hold_s = self.model.frame.sample_time_s / 2
        powers = rows[:, Column.GAIN_POWER : Column.DELAY_POWER + 1, None]
        gain, lag, delay = np.exp(powers * self._pace(signals, wanted.shape[1])).swapaxes(0, 1)
        delay = (rows[:, [Column.DELAY]] * delay + hold_s) / step_s
        schedule = np.stack([rows[:, [Column.GAIN]] * gain, lag, np.maximum(delay, 1.0)], axis=-1)
        lags = np.exp(rows[:, [Column.LOG_LAG, *range(Column.LOG_TAIL_LAG, rows.shape[1], 2)]])
        valves = [
            (valve.direction, valve.rest, valve.floor, prior.centres[k], prior.spans[k])
            for valve, k in zip(self.valves, paths, strict=True)
        ]
        low, high = self.limits if limited else (-math.inf, math.inf)
        gains = np.abs(self.pid.gains(step_s))
        smoothing = self.pid.td_s / DERIVATIVE_GAIN_LIMIT / step_s
        controller = np.r_[gains, smoothing, self.demand(start), low, high]
        outputs, demands = np.empty(wanted.shape), np.empty(wanted.shape)
        plant = rows, np.array(valves, dtype=np.float64), lags / step_s, schedule
        _close(*plant, controller, wanted, disturbance, outputs, demands)
        return start[self.output] + outputs, demands

    def _pace(self, signals: Signals, length: int) -> Floats:
        """Return the logarithm of the throughput, as the paths are scheduled on it."""
        if self.model.throughput_tag is None:
            return np.zeros(length)
        return self.model.prior.log_throughput(signals[self.model.throughput_tag])


@compiled
def _close(
    rows: Floats,
    valves: Floats,
    lags: Floats,
    schedule: Floats,
    controller: Floats,
    wanted: Floats,
    disturbance: Floats,
    outputs: Floats,
    demands: Floats,
) -> None:
    """Run a PID in velocity form, which does not wind up, around the paths of `scheduled.py`.

    Times are in steps. `schedule` has each valve's gain, factor on its lags, and delay at each.
    """
    kp, ki, kd, kick, smoothing, first, low, high = controller
    count, length = len(rows), wanted.shape[1]
    heat = np.zeros((count, length + 1))
    for run in range(len(wanted)):
        stems, felt, main, slopes = np.zeros((4, count))
        slow = np.zeros(lags.shape)
        demand, last_error, smoothed, last_rate = first, 0.0, 0.0, 0.0
        for v in range(count):
            direction, rest, floor, centre, span = valves[v]
            stems[v] = (max(rest + direction * demand, floor) - centre) / span
        for k in range(length):
            output = disturbance[run, k]
            for v in range(count):
                stretch, then = schedule[v, k, 1], max(k + 1 - schedule[v, k, 2], 0.0)
                whole = int(then)
                now = heat[v, whole] + (then - whole) * (heat[v, whole + 1] - heat[v, whole])
                lag = lags[v, 0] * stretch
                inertia = 2 * rows[v, Column.RATIO] * lag * lag
                rise = ((now + felt[v]) / 2 - main[v] + inertia * slopes[v]) / (inertia + lag + 0.5)
                mean, felt[v], slopes[v] = main[v] + rise / 2, now, 2 * rise - slopes[v]
                main[v] += rise
                value = main[v]
                for j in range(1, lags.shape[1]):
                    share = rows[v, Column.TAIL + 2 * (j - 1)]
                    direct, factor = (1.0, 1.0) if j == 1 else (1 - share, stretch)
                    rise = (mean - slow[v, j]) / (lags[v, j] * factor + 0.5)
                    mean = direct * mean + share * (slow[v, j] + rise / 2)
                    slow[v, j] += rise
                    value = direct * value + share * slow[v, j]
                output += value
            error = wanted[run, k] - output
            rate = (kick * wanted[run, k] - kd * output - smoothed) / (1 + smoothing)
            move = kp * (error - last_error) + ki * (error + last_error) / 2 + rate - last_rate
            demand = min(max(demand + move, low), high)
            smoothed, last_error, last_rate = smoothed + rate, error, rate
            outputs[run, k], demands[run, k] = output, demand
            for v in range(count):
                asked = max(valves[v, 1] + valves[v, 0] * demand, valves[v, 2])
                asked, play = (asked - valves[v, 3]) / valves[v, 4], rows[v, Column.BACKLASH] / 2
                stem = min(max(stems[v], asked - play), asked + play)
                slope = max(1 + rows[v, Column.CURVATURE] * (stem + stems[v]) / 2, LEAST_SLOPE)
                heat[v, k + 1] = heat[v, k] + schedule[v, k, 0] * slope * (stem - stems[v])
                stems[v] = stem
