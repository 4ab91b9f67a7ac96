"""Retunes found in a record without a workspace, and a loop with a control system's quirks."""

import numba
import numpy as np

from forehearth.tasks import Input, Record
from forehearth.tasks.assessment.retunes.estimates import estimate_settings, estimation_day
from forehearth.tasks.assessment.retunes.search import distinct, find_retunes, narrowed

HOUR, DAY = 3600, 86400
# What a loop has beyond a plain PI law, as arguments of `quirky_loop`.
QUIRKS = {
    "plain": {},
    "derivative": {"td_s": 60.0},
    "P on the output": {"weight": 0.0},
    "set-point weight": {"weight": 0.5},
    "input filter": {"filter_s": 40.0},
    "dead zone": {"dead_zone": 0.2},
    "rate limit": {"rate": 0.01},
    "feedforward": {"feedforward": 0.7},
    "saturation": {"limit": 6.0},
    "stiction": {"stiction": 3.0},
    "manual, not recorded": {"manual": True},
    "whole per cent": {"actuator_step": 1.0},
    "whole degrees": {"output_step": 1.0},
    "whole degrees, set-point weight": {"output_step": 1.0, "weight": 0.5},
    "every 60 s": {"sample_time_s": 60},
}


def retunes_in(record):
    """Return what a workspace would find in a record."""
    day, step_s = estimation_day(record.sample_time_s), record.sample_time_s
    days = [part(record, first, first + day) for first in range(0, len(record), day)]
    found = find_retunes([item for piece in days for item in estimate_settings(piece)])

    def bracket(item):
        ends = (
            round(time_s / step_s) - record.start for time_s in (item.earliest_s, item.latest_s)
        )
        return part(record, *ends)

    return distinct((x, narrowed(item, x, bracket(item))) for x, item in found)


def part(record, first, last):
    span = slice(first, last)
    signals = record.output[span], record.inputs, record.input_values[:, span]
    return Record(
        record.sample_time_s,
        record.output_name,
        *signals,
        record.setpoint[span],
        start=record.start + first,
        manual=None if record.manual is None else record.manual[span],
    )


def quirky_loop(seed, retunes=(), *, days=6, sample_time_s=10, output_step=0.1, **quirks):
    """Return a loop under kp = 2 and ti_s = 300, scanned every 2 s, and with daily job changes.

    `retunes` has a time in seconds, kp and ti_s for each. The recorded noise is not the
    controller's. The process gain differs from job to job.
    """
    random, count = np.random.default_rng(seed), days * DAY // 2

    def held(values, hours):
        edges = np.cumsum(random.uniform(0.7, 1.3, len(values)) * hours * HOUR / 2)
        return values[np.searchsorted(edges, np.arange(count))]

    job = held(np.arange(2 * days), 24)
    levels, loads, gains = random.uniform([-5, -3, 0.4], [5, 3, 1.0], (2 * days, 3))[job].T
    setpoint = levels.round() + held(random.integers(-1, 2, 6 * days), 6)
    settings = np.tile([2.0, 300.0], (count, 1))
    for time_s, *pair in retunes:
        settings[int(time_s) // 2 :] = pair
    manual = held(random.random(12 * days) < 0.2, 3) & quirks.pop("manual", False)
    actuator_step = quirks.pop("actuator_step", 0.01)
    outside = setpoint, loads.copy(), gains.copy(), manual, random.normal(size=(count, 3))
    output, actuator = _run(*outside, settings, **quirks)[:, :: sample_time_s // 2]
    output = 1180 + output + random.normal(0, 0.05, len(output))
    columns = {
        "T": np.round(output / output_step) * output_step,
        "SP": 1180 + setpoint[:: sample_time_s // 2],
        "OUT": np.round((50 + actuator) / actuator_step) * actuator_step,
    }
    return Record.from_columns(
        columns, "T", [Input("OUT", "actuator")], sample_time_s, setpoint="SP"
    )


def _run(*signals, td_s=0.0, weight=1.0, filter_s=2.0, dead_zone=0.0, rate=9.0, **others):
    others = {"feedforward": 0.0, "limit": 50.0, "stiction": 0.0} | others
    return _steps(*signals, td_s, weight, filter_s, dead_zone, rate, *others.values())


@numba.njit(cache=True)
def _steps(
    setpoint, loads, gains, manual, noise, settings, td_s, weight, filter_s, dead_zone, rate,
    feedforward, limit, stiction,
):  # fmt: skip
    recorded = np.empty((2, len(setpoint)))
    heat = glass = output = filtered = smoothed = drift = load = last = asked = valve = 0.0
    for k in range(len(setpoint)):
        load += (loads[k] - load) / 150
        drift += -drift / 3000 + 0.008 * noise[k, 0]
        filtered += (output + 0.02 * noise[k, 1] - filtered) * 2 / filter_s
        slope = (filtered - smoothed) / (2 + td_s / 10)
        smoothed += 2 * slope
        error = setpoint[k] - filtered
        error -= min(max(error, -dead_zone), dead_zone)
        quick = error - (1 - weight) * setpoint[k] - td_s * slope
        move = settings[k, 0] * (quick - last + 2 * error / settings[k, 1])
        move -= feedforward * (loads[k] - load) / 150 / 0.7
        if manual[k]:
            move = noise[k, 2] / 2 if abs(noise[k, 2]) > 3.2 else 0.0
        asked, last = min(max(asked + min(max(move, -2 * rate), 2 * rate), -limit), limit), quick
        valve = asked if abs(asked - valve) >= stiction else valve
        heat += (gains[k] * valve - heat) / 40
        glass += (heat + load + drift - glass) / 150
        output += (glass - output) / 15
        recorded[0, k], recorded[1, k] = output, asked
    return recorded
