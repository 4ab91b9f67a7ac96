"""A path whose parameters follow the throughput, and its simulation.

    K · exp(-Ls) / (1 + Ts + r(Ts)²) · Π (1 - a + a / (1 + Tₐs)) · (1 + w / (1 + T_w s))

The gain K, the lags T and Tₐ, and the delay L are each a power of the throughput. K also changes in
proportion to the input's level, and the input passes through a backlash. The last factor is the
refractory's slow tail. A path is a row of a table, in seconds, and `Column` names its entries.
"""

import math
from enum import IntEnum
from functools import reduce

import numpy as np

from .....compiled import compiled
from .....data.record import Floats, Indices
from .....models.controller import Complexes


class Column(IntEnum):
    """A path's parameters. Each further lag takes two more columns, like SHARE and LOG_SLOW_LAG."""

    GAIN = 0
    LOG_LAG = 1
    DELAY = 2
    GAIN_POWER = 3
    LAG_POWER = 4
    DELAY_POWER = 5
    RATIO = 6
    CURVATURE = 7
    BACKLASH = 8
    TAIL = 9
    LOG_TAIL_LAG = 10
    SHARE = 11
    LOG_SLOW_LAG = 12


# The least share of its gain that a curved actuator is left with, so that it keeps its sign.
LEAST_SLOPE = 0.1


def at_operating_point(rows: Floats, log_throughput: float, level: float) -> Floats:
    """Return paths with the gain, lags and delay that they have at a throughput and input level."""
    local, factors = rows.copy(), np.exp(rows[..., 3:6] * log_throughput)
    slope = np.maximum(1 + rows[..., Column.CURVATURE] * level, LEAST_SLOPE)
    local[..., Column.GAIN] *= factors[..., 0] * slope
    local[..., Column.DELAY] *= factors[..., 2]
    local[..., Column.LOG_LAG] += rows[..., Column.LAG_POWER] * log_throughput
    local[..., Column.LOG_SLOW_LAG :: 2] += rows[..., Column.LAG_POWER, None] * log_throughput
    return local


def polynomials(row: Floats) -> tuple[Floats, Floats]:
    """Return a path's numerator and denominator in falling powers of s, less any idle factors."""
    lag = math.exp(row[Column.LOG_LAG])
    nums, dens = [[row[Column.GAIN]]], [[row[Column.RATIO] * lag**2, lag, 1.0]]
    for column in range(Column.TAIL, len(row), 2):
        if weight := row[column]:
            lag = math.exp(row[column + 1])
            direct = 1.0 if column == Column.TAIL else 1 - weight
            nums.append([direct * lag, direct + weight])
            dens.append([lag, 1.0])
    return reduce(np.convolve, nums, np.ones(1)), reduce(np.convolve, dens, np.ones(1))


def frequency_responses(rows: Floats, s: Complexes) -> Complexes:
    """Return each path's transfer function at the values `s`."""
    lag, ratio = np.exp(rows[:, [Column.LOG_LAG]]) * s, rows[:, [Column.RATIO]]
    values = (
        rows[:, [Column.GAIN]] * np.exp(-rows[:, [Column.DELAY]] * s) / (1 + lag + ratio * lag**2)
    )
    for column in range(Column.TAIL, rows.shape[1], 2):
        weight = rows[:, [column]]
        direct = 1.0 if column == Column.TAIL else 1 - weight
        values *= direct + weight / (1 + np.exp(rows[:, [column + 1]]) * s)
    return values


def responses(
    rows: Floats,
    signal: Floats,
    log_throughput: Floats,
    borders: Indices,
    block_s: float,
    head_start_s: float = 0.0,
) -> Floats:
    """Return the response of each path in `rows` to one signal, with each segment started at rest.

    The gain acts on the signal's changes, so a new throughput does not by itself move the output.
    """
    out = np.empty((len(rows), len(signal)))
    work = np.empty(len(signal) + 3), np.empty((2, rows.shape[1]))
    _simulate(rows, signal, log_throughput, borders, block_s, head_start_s, *work, out)
    return out


@compiled
def _simulate(
    rows: Floats,
    signal: Floats,
    log_throughput: Floats,
    borders: Indices,
    block_s: float,
    head_start_s: float,
    drive: Floats,
    sections: Floats,
    out: Floats,
) -> None:
    """Integrate by the trapezoidal rule, and delay by cubic interpolation between four blocks."""
    columns, rates, states = rows.shape[1], sections[0], sections[1]
    for number in range(len(rows)):
        row = rows[number]
        play, curvature = row[Column.BACKLASH] / 2, row[Column.CURVATURE]
        for segment in range(len(borders) - 1):
            start, stop = borders[segment], borders[segment + 1]
            valve, scheduled_for, newest = signal[start], math.nan, 0
            total = before = output = slope = gain = inertia = rate = w0 = w1 = w2 = w3 = 0.0
            for column in range(columns):
                states[column] = 0.0
            for k in range(start, stop):
                if log_throughput[k] != scheduled_for:
                    scheduled_for = log_throughput[k]
                    gain = row[Column.GAIN] * math.exp(row[Column.GAIN_POWER] * scheduled_for)
                    pace = math.exp(row[Column.LAG_POWER] * scheduled_for) / block_s
                    lag = math.exp(row[Column.LOG_LAG]) * pace
                    inertia = 2 * row[Column.RATIO] * lag * lag
                    rate = 1 / (inertia + lag + 0.5)
                    for column in range(Column.TAIL, columns, 2):
                        scale = 1 / block_s if column == Column.TAIL else pace
                        rates[column] = 1 / (math.exp(row[column + 1]) * scale + 0.5)
                    delay = row[Column.DELAY] * math.exp(row[Column.DELAY_POWER] * scheduled_for)
                    delay = (delay + head_start_s) / block_s
                    newest = max(int(delay) - 1, 0)
                    x = delay - newest
                    w0, w1 = -(x - 1) * (x - 2) * (x - 3) / 6, x * (x - 2) * (x - 3) / 2
                    w2, w3 = -x * (x - 1) * (x - 3) / 2, x * (x - 1) * (x - 2) / 6
                moved = min(max(valve, signal[k] - play), signal[k] + play)
                steepness = max(1 + curvature * (moved + valve) / 2, LEAST_SLOPE)
                total += gain * steepness * (moved - valve)
                valve, drive[k] = moved, total
                i = k - newest
                now = w0 * drive[max(i, start)] + w1 * drive[max(i - 1, start)]
                now += w2 * drive[max(i - 2, start)] + w3 * drive[max(i - 3, start)]
                # The constant keeps a slope that dies away clear of the slow subnormal numbers.
                step = ((now + before) / 2 - output + inertia * slope) * rate + 1e-100
                mean, before, slope = output + step / 2, now, 2 * step - slope
                output += step
                value = output
                for column in range(Column.TAIL, columns, 2):
                    weight = row[column]
                    direct = 1.0 if column == Column.TAIL else 1 - weight
                    step = (mean - states[column]) * rates[column]
                    mean = direct * mean + weight * (states[column] + step / 2)
                    states[column] += step
                    value = direct * value + weight * states[column]
                out[number, k] = value


def step_responses(rows: Floats, duration_s: float, points: int = 48) -> tuple[Floats, Floats]:
    """Return even times up to `duration_s`, and each path's small-signal step response at them."""
    rows, step_s = rows.copy(), duration_s / points
    rows[:, [Column.CURVATURE, Column.BACKLASH]] = 0.0
    step, borders = np.minimum(np.arange(points + 2.0), 1), np.array([0, points + 2])
    out = responses(rows, step, np.zeros(points + 2), borders, step_s, step_s / 2)
    return np.linspace(0.0, duration_s, points + 1), out[:, 1:]


def time_constants(rows: Floats) -> Floats:
    """Return the time constants of each path's factors, with 0 for one that is idle.

    An oscillating pair gives 1 / its natural frequency twice.
    """
    lag, ratio = np.exp(rows[:, Column.LOG_LAG]), rows[:, Column.RATIO]
    longer = np.where(ratio < 0.25, (1 + np.sqrt(np.abs(1 - 4 * ratio))) / 2, np.sqrt(ratio))
    further = np.exp(rows[:, Column.LOG_TAIL_LAG :: 2]) * (rows[:1, Column.TAIL :: 2] != 0)
    return np.column_stack([lag * longer, lag * ratio / longer, further])
