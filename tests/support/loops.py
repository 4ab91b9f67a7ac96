"""Random simulated PID loops with known truth, and right and wrong models of them.

The plant is sampled by SciPy and the controller is written out here, so nothing is shared with
the check that they test.
"""

from dataclasses import dataclass, replace

import numba
import numpy as np
from scipy.signal import cont2discrete, tf2ss

from forehearth.tasks import Model, Pid, Record, TransferPath

TROUBLES = ("drift", "upsets", "backlash", "limits", "unsettled", "gaps", "manual", "rounding")


@dataclass(frozen=True)
class Truth:
    """gain · exp(-delay s) / ((lag s + kind) (second s + 1)); kind 0 integrates, -1 is unstable."""

    gain: float
    lag: float
    second: float
    delay: float
    kind: int = 1
    backlash: float | None = None

    def path(self):
        den = np.polymul([self.lag, self.kind], [self.second, 1])
        return TransferPath("OP", (self.gain,), den, self.delay, reasons=(), backlash=self.backlash)

    def model(self):
        return Model("PV", (self.path(),))

    def scaled(self, gain=1.0, lag=1.0, second=1.0, delay=1.0):
        factors = {"gain": gain, "lag": lag, "second": second, "delay": delay}
        return replace(self, **{key: getattr(self, key) * by for key, by in factors.items()})


def run_loop(truth, pid, setpoint, upset=0.0, load=0.0, *, limit=np.inf, weight=1.0, manual=None):
    """Return a record at 1 s. `upset` adds to the output, and `load` to the valve's position."""
    path, zeros = truth.path(), np.zeros(len(setpoint))
    a, b, c, _, _ = cont2discrete(tf2ss(path.num, path.den), 1.0)
    plant = (a.copy(), b[:, 0].copy(), c[0].copy(), round(truth.delay), (truth.backlash or 0) / 2)
    kick = float(pid.derivative_on == "error")
    law = np.array([pid.kp, 1 / (pid.ti_s or np.inf), pid.td_s, weight, kick, limit])
    held = zeros > 0 if manual is None else manual
    output, actuator = _run(*plant, law, setpoint + zeros, upset + zeros, load + zeros, held)
    columns = {"PV": output, "OP": actuator, "SP": setpoint}
    return Record.from_columns(columns, "PV", ["OP"], 1.0, setpoint="SP")


@numba.njit(cache=True)
def _run(a, b, c, delay, play, law, setpoint, upset, load, manual):
    kp, per_ti, td, weight, kick, limit = law
    y, u, stems = np.zeros(len(load)), np.zeros(len(load)), np.zeros(len(load))
    state, integral, smoothed = np.zeros(len(b)), 0.0, 0.0
    for k in range(len(load)):
        y[k] = (c * state).sum() + upset[k]
        slope = (kick * setpoint[k] - y[k] - smoothed) / (1 + td / 10)
        smoothed += slope
        integral += kp * per_ti * (setpoint[k] - y[k])
        wanted = kp * (weight * setpoint[k] - y[k] + td * slope) + integral
        u[k] = u[k - 1] if manual[k] else min(max(wanted, -limit), limit)
        integral += (u[k] - wanted) * (1.0 if manual[k] else per_ti)
        stems[k] = min(max(stems[k - 1], u[k] - play), u[k] + play)
        state = (a * state).sum(axis=1) + b * (load[k] + (stems[k - delay] if k >= delay else 0.0))
    return y, u


def holds(truth, pid):
    """Return whether the linear loop is stable, by its response to a step."""
    output = run_loop(replace(truth, backlash=None), pid, np.ones(40_000)).output
    return bool(np.ptp(output[-5000:]) < 0.01)


def random_loop(seed):
    """Return a plant, its controller, a record of them, and the troubles that the record has."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    while True:
        kind, lag = rng.choice([1, 1, 1, 1, 0, -1]), between(15, 300)
        delay = round(lag * between(0.03, 1.5 if kind == 1 else 0.15)) + 1
        gain = between(0.1, 10) * rng.choice([1, 1, -1])
        truth = Truth(gain, lag, lag * between(0.01, 0.4 if kind == 1 else 0.05), delay, kind)
        dead = delay + truth.second / 2 + 0.5
        span = dead * between(1.1, 6)  # From a ringing loop to a sluggish one.
        ti = (min(lag + dead / 3, 4 * span) if kind == 1 else 4 * span) * between(0.7, 1.5)
        td = rng.choice([0, 0, min(truth.second + delay / 3, ti / 4)])
        pid = Pid((lag + dead / 3) / (gain * span), ti, td, rng.choice(["output", "error"]))
        # Any right model must leave the loop stable, or it would have to fail.
        if holds(truth.scaled(1.15, 0.87, 1.15, 1.15), pid) and holds(truth.scaled(0.85), pid):
            break
    troubles = {name for name in TROUBLES if rng.random() < 0.35}
    moves, hold = rng.choice([1, 2, 4, 8, 12]), int(span * between(8, 30)) + 30
    count = (moves + 1) * hold
    steps = rng.uniform(0.5, 1.5, moves) * (-1.0) ** np.arange(moves)
    setpoint = np.repeat(np.r_[0.0, steps.cumsum()], hold)
    noise, load, times = between(0.003, 0.08), np.zeros(count), np.arange(count)
    upset, push = noise * rng.normal(size=count), max(abs(pid.kp) / 3, abs(kind / gain))
    if "drift" in troubles:
        upset += np.cumsum(rng.normal(size=count)) * between(0.01, 0.08) / np.sqrt(span)
    if "upsets" in troubles:
        for start in rng.integers(count, size=1 + moves // 3):
            load += rng.normal() * push * (times >= start)
    if "unsettled" in troubles:
        upset += rng.normal() * 2 * np.exp(-times / lag)
    if "backlash" in troubles:
        truth = replace(truth, backlash=push * between(0.03, 0.3))
    manual = np.zeros(count, dtype=bool)
    if "manual" in troubles and kind == 1:
        manual[rng.integers(1, count) :][: count // 8] = True
    needed = np.abs(load).max() + abs(kind / gain) * np.abs(setpoint).max()
    limit = 1.5 * needed + abs(pid.kp) / 2 if "limits" in troubles else np.inf
    weight = rng.choice([1.0, 1.0, 1.0, 0.0])
    record = run_loop(truth, pid, setpoint, upset, load, limit=limit, weight=weight, manual=manual)
    if "rounding" in troubles:
        record.output[:] = record.output.round(2)
        record.input_values[:] = (record.input_values / push).round(2) * push
    if "gaps" in troubles:
        for signal in (record.output, record.input_values[0]):
            signal[rng.random(count) < 0.01] = np.nan
            signal[rng.integers(count) :][: count // 20] = np.nan
    return truth, pid, record, troubles


def right_model(truth, seed):
    """Return the truth with each figure up to 15 % off, and perhaps without its backlash."""
    rng = np.random.default_rng([seed, 1])
    backlash = truth.backlash if rng.random() < 0.5 else None
    return replace(truth.scaled(*1.15 ** rng.uniform(-1, 1, 4)), backlash=backlash).model()


def wrong_models(truth, pid):
    """Return grossly wrong models by name. The wrong delay adds the loop's own response time."""
    response = truth.delay + truth.lag / (pid.kp * truth.gain + max(truth.kind, 0))
    return {
        "gain doubled": truth.scaled(gain=2).model(),
        "gain halved": truth.scaled(gain=0.5).model(),
        "delay too long": replace(truth, delay=truth.delay + response).model(),
        "wrong sign": truth.scaled(gain=-1).model(),
    }
