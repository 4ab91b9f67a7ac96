"""A path's response to its input, and the exact derivative of that by each parameter.

Every sensitivity is a polynomial in s times w = u / A², so one simulation of w and its derivatives
gives them all. The kernels take their scratch space as arguments, which halves the time that numba
needs to compile them.
"""

import math
from dataclasses import replace

import numpy as np

from ...compiled import compiled
from ...data.record import Floats, Hold, Indices
from ...models.backlash import through_backlash
from ...models.sampling import delayed_sample_weights, sample_system, split_delay
from .parametric import ParametricPath, Stability


def write_sensitivities(
    path: ParametricPath,
    hold: Hold,
    signal: Floats,
    borders: Indices,
    out: Floats,
    free: Floats,
    starts: Indices,
) -> None:
    """Write the sensitivities into the rows of `out`; B times the first rows is the response.

    Each segment starts at rest at its first input. The rows of `free`, if it has any, get the
    responses to the path's initial state, from each segment's row in `starts` on: `order` of them,
    and as many again for their derivatives by each parameter of A. A path that runs away is
    simulated in its stable form.
    """
    if path.play is not None:
        signal, slope = through_backlash(signal, path.play, borders)
        if len(out) > len(path.values):
            out[-1] = response(replace(path, play=None), hold, slope, borders)
            out = out[:-1]
    if path.stability is Stability.INTEGRATES:
        signal, hold = _integral(signal, hold, borders), "linear"
    count, size = len(path.values), 2 * path.order
    dynamics, drive = np.zeros((size, size)), np.zeros(size)
    reading = np.zeros((count + path.order * (1 + path.order), size + 3))
    _realise(
        path.values, path.order, np.zeros((path.order + 2, size + 1)), dynamics, drive, reading
    )
    whole, fraction = split_delay(path.delay)
    transition, taps = sample_system(dynamics, drive, fraction, hold)
    newest = delayed_sample_weights(fraction, hold)[0]
    system = (transition, taps, reading, newest, hold == "linear")
    _drive(*system, whole, signal, borders, starts, np.empty((2, size + 3)), out, free)


def response(path: ParametricPath, hold: Hold, signal: Floats, borders: Indices) -> Floats:
    """Return a path's output, with each segment started at rest."""
    out = np.empty((path.zeros + 1, len(signal)))
    write_sensitivities(path, hold, signal, borders, out, out[:0], borders)
    return path.numerator @ out


def _integral(signal: Floats, hold: Hold, borders: Indices) -> Floats:
    """Return the running integral of a signal's moves since the start of each segment."""
    moves = signal - np.repeat(signal[borders[:-1]], np.diff(borders))
    return np.cumsum(moves) - moves * (1.0 if hold == "zoh" else 0.5)


@compiled
def _realise(
    values: Floats, order: int, work: Floats, dynamics: Floats, drive: Floats, reading: Floats
) -> None:
    """Write the state equations of w, and how each sensitivity and free response is read from it.

    A row of `reading` weighs the states, then the input, then the input's slope.
    """
    count, size = len(values), 2 * order
    zeros = count - order - 2
    # Row p of `work` becomes the derivative of A by factor parameter p, and row `order` A itself.
    for row in range(order + 1):
        work[row, 0] = 1.0
        for place in range(0, order, 2):
            lag = math.exp(values[zeros + 1 + place])
            c0, c1, c2 = 1.0, lag, 0.0
            if place + 1 < order:
                c2 = values[zeros + 2 + place] * lag * lag
            if row == place:
                c0, c2 = 0.0, 2 * c2
            elif row == place + 1 and row < order:
                c0, c1, c2 = 0.0, 0.0, lag * lag
            for i in range(order, -1, -1):
                work[row, i] *= c0
                work[row, i] += c1 * work[row, i - 1] if i > 0 else 0.0
                work[row, i] += c2 * work[row, i - 2] if i > 1 else 0.0
    den, squared = work[order], work[order + 1]
    for i in range(order + 1):
        for j in range(order + 1):
            squared[i + j] += den[i] * den[j]
        for power in range(order):
            reading[count + power, power + i] = den[i] * den[power]
            for place in range(order):
                reading[count + order * (place + 1) + power, power + i] = (
                    -work[place, i] * den[power]
                )
        for power in range(zeros + 1):
            reading[power, power + i] = den[i]
            reading[count - 1, power + i + 1] -= values[power] * den[i]
            for place in range(order):
                reading[zeros + 1 + place, power + i] -= values[power] * work[place, i]
    # State i is squared[i] times the i-th derivative of w, which keeps all states of one size.
    drive[size - 1] = squared[size - 1] / squared[size]
    for i in range(size):
        dynamics[size - 1, i] = -drive[size - 1]
        if i + 1 < size:
            dynamics[i, i + 1] = squared[i] / squared[i + 1]
    for row in range(len(reading)):
        reading[row, size + 1] /= squared[size]
        for i in range(size + 1):
            reading[row, i] -= reading[row, size + 1] * squared[i - 1] if i else 0.0
            reading[row, i] /= squared[i]
        for i in range(size):
            reading[row, i] -= reading[row, size]


@compiled
def _drive(
    transition: Floats,
    taps: Floats,
    reading: Floats,
    newest: float,
    linear: bool,
    whole: int,
    signal: Floats,
    borders: Indices,
    starts: Indices,
    states: Floats,
    out: Floats,
    free: Floats,
) -> None:
    size = len(transition)
    first_free = len(reading) - len(free)
    for segment in range(len(borders) - 1):
        start, stop = borders[segment], borders[segment + 1]
        for i in range(size):
            states[0, i] = states[1, i] = 0.0
        now = before = 0.0
        for k in range(start, stop):
            old, new = (k + 1) & 1, k & 1
            earlier, before = before, now
            now = signal[k - whole] - signal[start] if k - whole > start else 0.0
            for i in range(size):
                # The constant keeps a state that dies away clear of the slow subnormal numbers.
                total = taps[0, i] * now + taps[1, i] * before + taps[2, i] * earlier + 1e-100
                for j in range(size):
                    total += transition[i, j] * states[old, j]
                states[new, i] = total
            level, slope = before + newest * (now - before), now - before if linear else 0.0
            for row in range(len(out)):
                total = reading[row, size] * level + reading[row, size + 1] * slope
                for j in range(size):
                    total += reading[row, j] * states[new, j]
                out[row, k] = total
        first = starts[segment]
        for i in range(size):
            states[first & 1, i] = i == size - 1
        for k in range(first, stop if len(free) else 0):
            old, new, left = k & 1, (k + 1) & 1, 0.0
            for row in range(len(free)):
                for j in range(size):
                    free[row, k] += reading[first_free + row, j] * states[old, j]
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += transition[i, j] * states[old, j]
                states[new, i] = total
                left += abs(total)
            if left < 1e-14:
                break
