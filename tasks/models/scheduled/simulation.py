"""The simulation of scheduled paths, in open loop and under a PID controller.

Both use one step, `_advance`, so a plan runs on the discretisation that the model was fitted with.
In each step the input u passes a backlash of width b, and the gain of (2) acts on its *change*:

    ηₖ = clip(ηₖ₋₁, uₖ - b/2, uₖ + b/2),    ξₖ = ξₖ₋₁ + K(qₖ, (ηₖ + ηₖ₋₁) / 2) · (ηₖ - ηₖ₋₁)     (3)

So a new throughput changes the gain without moving the output by itself. ξ is then delayed by cubic
Lagrange interpolation, and passes the lags of (1), which are integrated by the trapezoidal rule.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled, inlined
from ...data.record import Floats, Indices
from .table import LEAST_SLOPE, Column

# A path's discrete form at one throughput: its gain; 2rT² and 1 / (2rT² + T + 1/2), with T in
# steps; the age of the newest of the four samples that the delay interpolates, and their weights.
Coefficients = tuple[float, float, float, float, float, float, float, float]
# η and ξ of (3), the delayed ξ, and the output and slope of the second-order lag.
PathState = tuple[float, float, float, float, float]


class DiscretePid(NamedTuple):
    """A PID controller in velocity form, with time in steps.

    The derivative acts on `setpoint_kd` · set point - `kd` · output, through a lag of
    `filter_steps`. The controller's output, the demand, starts at `demand` and stays within
    `low` and `high`.
    """

    kp: float
    ki: float
    kd: float
    setpoint_kd: float
    filter_steps: float
    demand: float
    low: float
    high: float


def responses(
    rows: Floats,
    signal: Floats,
    log_throughput: Floats,
    borders: Indices,
    step_s: float,
    extra_delay_s: float = 0.0,
) -> Floats:
    """Return the response of each path in `rows` to one signal.

    The signal consists of unbroken runs that begin at `borders`, and each starts at rest.
    """
    out = np.empty((len(rows), len(signal)))
    history, slow_lags = np.empty((1, len(signal))), np.empty((1, 2, rows.shape[1]))
    _open_loop(
        rows, signal, log_throughput, borders, step_s, extra_delay_s, history, slow_lags, out
    )
    return out


def step_responses(rows: Floats, duration_s: float, points: int = 48) -> tuple[Floats, Floats]:
    """Return even times up to `duration_s`, and each path's small-signal step response at them."""
    rows, step_s = rows.copy(), duration_s / points
    rows[:, [Column.CURVATURE, Column.BACKLASH]] = 0.0
    step, borders = np.minimum(np.arange(points + 2.0), 1), np.array([0, points + 2])
    out = responses(rows, step, np.zeros(points + 2), borders, step_s, step_s / 2)
    return np.linspace(0.0, duration_s, points + 1), out[:, 1:]


def closed_loop_responses(
    rows: Floats,
    valves: Floats,
    pid: DiscretePid,
    setpoint: Floats,
    disturbance: Floats,
    log_throughput: Floats,
    step_s: float,
    extra_delay_s: float,
) -> tuple[Floats, Floats]:
    """Return the output and the demand of a loop that starts at rest, over (run, time).

    The demand moves a valve for each of `rows`. `valves` has a row (direction, rest, floor,
    ceiling) for each: it stands at rest + direction · demand, within the last two. `setpoint`,
    `disturbance` and the output are measured from the output at rest.
    """
    outputs, demands = np.empty(setpoint.shape), np.empty(setpoint.shape)
    # A demand is computed from the step's output, so it reaches the paths in the next step.
    extra_delay_s -= step_s
    _closed_loop(
        rows,
        valves,
        pid,
        setpoint,
        disturbance,
        log_throughput,
        step_s,
        extra_delay_s,
        outputs,
        demands,
    )
    return outputs, demands


@inlined
def _delay_s(rows: Floats, path: int, log_throughput: float) -> float:
    return rows[path, Column.DELAY] * math.exp(rows[path, Column.DELAY_EXPONENT] * log_throughput)


@inlined
def _discretise(
    rows: Floats,
    path: int,
    log_throughput: float,
    step_s: float,
    delay_s: float,
    slow_lags: Floats,
    slot: int,
) -> Coefficients:
    """Schedule a path by (2). The slow lags' coefficients are written to `slow_lags[slot, 0]`."""
    gain = rows[path, Column.GAIN] * math.exp(rows[path, Column.GAIN_EXPONENT] * log_throughput)
    to_steps = math.exp(rows[path, Column.LAG_EXPONENT] * log_throughput) / step_s
    lag = math.exp(rows[path, Column.LOG_LAG]) * to_steps
    inertia = 2 * rows[path, Column.RATIO] * lag * lag
    for column in range(Column.TAIL, rows.shape[1], 2):
        scale = 1 / step_s if column == Column.TAIL else to_steps
        slow_lags[slot, 0, column] = 1 / (math.exp(rows[path, column + 1]) * scale + 0.5)
    delay = delay_s / step_s
    newest = max(int(delay) - 1, 0)
    x = delay - newest
    w0, w1 = -(x - 1) * (x - 2) * (x - 3) / 6, x * (x - 2) * (x - 3) / 2
    w2, w3 = -x * (x - 1) * (x - 3) / 2, x * (x - 1) * (x - 2) / 6
    return gain, inertia, 1 / (inertia + lag + 0.5), float(newest), w0, w1, w2, w3


@inlined
def _advance(
    rows: Floats,
    path: int,
    coefficients: Coefficients,
    state: PathState,
    command: float,
    k: int,
    start: int,
    history: Floats,
    slow_lags: Floats,
    slot: int,
) -> tuple[PathState, float]:
    """Take step k of a run that began at `start`. Return the path's new state, and its output.

    `history[slot]` keeps ξ for the delay, and `slow_lags[slot, 1]` has the slow lags' states.
    """
    gain, inertia, rate, newest, w0, w1, w2, w3 = coefficients
    valve, total, delayed_before, main, slope = state
    # Backlash and gain, (3).
    half_backlash = rows[path, Column.BACKLASH] / 2
    moved = min(max(valve, command - half_backlash), command + half_backlash)
    steepness = max(1 + rows[path, Column.CURVATURE] * (moved + valve) / 2, LEAST_SLOPE)
    total += gain * steepness * (moved - valve)
    history[slot, k] = total
    # Delay.
    i = k - int(newest)
    delayed = w0 * history[slot, max(i, start)] + w1 * history[slot, max(i - 1, start)]
    delayed += w2 * history[slot, max(i - 2, start)] + w3 * history[slot, max(i - 3, start)]
    # Second-order lag. The constant keeps a decaying slope clear of the slow subnormal numbers.
    rise = ((delayed + delayed_before) / 2 - main + inertia * slope) * rate + 1e-100
    mean, slope = main + rise / 2, 2 * rise - slope
    main += rise
    # The tail and the slow lags in series. Each is driven by the mean of its input over the step.
    output = main
    for column in range(Column.TAIL, rows.shape[1], 2):
        share = rows[path, column]
        direct = 1.0 if column == Column.TAIL else 1 - share
        lagged = slow_lags[slot, 1, column]
        rise = (mean - lagged) * slow_lags[slot, 0, column]
        mean = direct * mean + share * (lagged + rise / 2)
        slow_lags[slot, 1, column] = lagged = lagged + rise
        output = direct * output + share * lagged
    return (moved, total, delayed, main, slope), output


@compiled
def _open_loop(
    rows: Floats,
    signal: Floats,
    log_throughput: Floats,
    borders: Indices,
    step_s: float,
    extra_delay_s: float,
    history: Floats,
    slow_lags: Floats,
    out: Floats,
) -> None:
    coefficients = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for path in range(len(rows)):
        for run in range(len(borders) - 1):
            start, scheduled_for = borders[run], math.nan
            state = (float(signal[start]), 0.0, 0.0, 0.0, 0.0)
            for column in range(rows.shape[1]):
                slow_lags[0, 1, column] = 0.0
            for k in range(start, borders[run + 1]):
                if log_throughput[k] != scheduled_for:
                    scheduled_for = log_throughput[k]
                    delay_s = _delay_s(rows, path, scheduled_for) + extra_delay_s
                    coefficients = _discretise(
                        rows, path, scheduled_for, step_s, delay_s, slow_lags, 0
                    )
                state, out[path, k] = _advance(
                    rows, path, coefficients, state, signal[k], k, start, history, slow_lags, 0
                )


@compiled
def _closed_loop(
    rows: Floats,
    valves: Floats,
    pid: DiscretePid,
    setpoint: Floats,
    disturbance: Floats,
    log_throughput: Floats,
    step_s: float,
    extra_delay_s: float,
    outputs: Floats,
    demands: Floats,
) -> None:
    count, length = len(rows), setpoint.shape[1]
    history = np.empty((count, length))
    coefficients = [(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)] * count
    for run in range(len(setpoint)):
        demand, last_error, filtered, last_derivative = pid.demand, 0.0, 0.0, 0.0
        states = [(_position(valves, v, demand), 0.0, 0.0, 0.0, 0.0) for v in range(count)]
        slow_lags = np.zeros((count, 2, rows.shape[1]))
        for k in range(length):
            output = disturbance[run, k]
            for v in range(count):
                if k == 0 or log_throughput[k] != log_throughput[k - 1]:
                    delay_s = max(_delay_s(rows, v, log_throughput[k]) + extra_delay_s, 0.0)
                    coefficients[v] = _discretise(
                        rows, v, log_throughput[k], step_s, delay_s, slow_lags, v
                    )
                command = _position(valves, v, demand)
                states[v], response = _advance(
                    rows, v, coefficients[v], states[v], command, k, 0, history, slow_lags, v
                )
                output += response
            error = setpoint[run, k] - output
            derivative = pid.setpoint_kd * setpoint[run, k] - pid.kd * output - filtered
            derivative /= 1 + pid.filter_steps
            move = pid.kp * (error - last_error) + pid.ki * (error + last_error) / 2
            demand = min(max(demand + move + derivative - last_derivative, pid.low), pid.high)
            filtered, last_error, last_derivative = filtered + derivative, error, derivative
            outputs[run, k], demands[run, k] = output, demand


@inlined
def _position(valves: Floats, v: int, demand: float) -> float:
    return min(max(valves[v, 1] + valves[v, 0] * demand, valves[v, 2]), valves[v, 3])
