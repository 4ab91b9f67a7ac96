"""Random plants with known truth, and the loops around them. Time counts samples.

Nothing here uses the product's simulator: SciPy samples each plant at quarter samples.
"""

from dataclasses import dataclass
from functools import reduce

import numba
import numpy as np
from scipy import signal

SUBSTEPS = 4


@dataclass(frozen=True)
class TruePlant:
    num: tuple
    den: tuple
    delay: float

    @classmethod
    def of(cls, gain, lags, delay, lead=0.0):
        den = reduce(np.convolve, ([lag, 1.0] for lag in lags), [1.0])
        return cls((gain * lead, gain) if lead else (gain,), tuple(den), delay)

    def integrated(self):
        return TruePlant(self.num, (*self.den, 0.0), self.delay)

    @property
    def gain(self):
        return self.num[-1] / self.den[-1] if self.den[-1] else None

    @property
    def lags(self):
        return sorted((1 / abs(pole) for pole in np.roots(self.den) if pole), reverse=True)

    @property
    def settling(self):
        """About how long a step takes to come within 2 % of its end, or of its final slope."""
        decays = sorted(1 / abs(pole.real) for pole in np.roots(self.den) if pole)
        return self.delay + 4 * decays[-1] + sum(decays[:-1])

    def sampled(self):
        system = signal.tf2ss(self.num, self.den)
        a, b, c, d, _ = signal.cont2discrete(system, 1 / SUBSTEPS)
        return a, b[:, 0].copy(), c[0].copy(), float(d[0, 0]), round(self.delay * SUBSTEPS)

    def answer(self, moves):
        """The response, from rest, to samples that are held."""
        zeros = np.zeros(len(moves))
        return self.under(Law(), zeros, zeros, load=moves)[0]

    def under(self, law, setpoint, noise, load=None):
        """Return the measured output and the actuator. A load adds to the plant's input."""
        load = np.zeros(len(noise)) if load is None else load * 1.0
        settings = np.array([law.kp, law.ti, law.td, law.relay, law.band, law.play, law.stick])
        return _run(*self.sampled(), settings, setpoint * 1.0, noise, load)


@dataclass(frozen=True)
class Law:
    """A PID law, or a relay with a hysteresis `band`, and its valve's backlash or stiction."""

    kp: float = 0.0
    ti: float = np.inf
    td: float = 0.0
    relay: float = 0.0
    band: float = 0.0
    play: float = 0.0
    stick: float = 0.0


@numba.njit(cache=True)
def _run(a, b, c, d, delay, settings, setpoint, noise, load):
    kp, ti, td, relay, band, play, stick = settings
    count = len(noise)
    output, command, pipe = (
        np.zeros(count),
        np.zeros(count),
        np.zeros((count + 1) * SUBSTEPS + delay),
    )
    state, total, smooth, valve, side = np.zeros(len(b)), 0.0, 0.0, 0.0, 1.0
    for k in range(count):
        now = k * SUBSTEPS
        output[k] = (c * state).sum() + d * (pipe[now] if delay else load[k]) + noise[k]
        error = setpoint[k] - output[k]
        total += error / ti
        slope = (output[k] - smooth) / (1 + td / 8)
        smooth += slope
        side = np.sign(error) if abs(error) > band else side
        command[k] = relay * side + kp * (error + total - td * slope)
        if abs(command[k] - valve) > stick:
            valve = min(max(valve, command[k] - play / 2), command[k] + play / 2)
        pipe[now + delay : now + delay + SUBSTEPS] = valve + load[k]
        for step in range(now, now + SUBSTEPS):
            state = (a * state).sum(axis=1) + b * pipe[step]
    return output, command


def between(rng, low, high):
    """A value whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_plant(rng, longest=150):
    """One to three lags, an oscillation, an inverse response or a lead; delays of up to 5 lags."""
    gain, lag = (
        rng.choice([-1, 1], p=[0.25, 0.75]) * between(rng, 0.2, 10),
        between(rng, 6, longest),
    )
    delay = round(min(lag * between(rng, 0.03, 5), 150) * SUBSTEPS) / SUBSTEPS
    second = lag * rng.uniform(0.05, 0.9)
    ringing = (lag**2 / 4, lag * rng.uniform(0.3, 0.9), 1.0)
    choices = [
        TruePlant.of(gain, [lag], delay),
        TruePlant.of(gain, [lag, second], delay),
        TruePlant.of(gain, [lag, second, second * rng.uniform(0.2, 1)], delay),
        TruePlant((gain,), ringing, delay),
        TruePlant.of(gain, [lag, second], delay, lead=-lag * rng.uniform(0.2, 0.7)),
        TruePlant.of(gain, [lag, second / 4], delay, lead=lag * rng.uniform(0.4, 0.7)),
    ]
    return choices[rng.choice(len(choices), p=[0.28, 0.4, 0.12, 0.08, 0.06, 0.06])]


def usual_law(rng, plant):
    """PI settings by SIMC, from brisk to sluggish, and the time that the loop takes to settle."""
    lag, *others = plant.lags
    lead = plant.num[0] / plant.num[-1] if len(plant.num) > 1 else 0.0
    dead = plant.delay + 0.5 + sum(others) + max(0, -lead)
    if plant.gain is None:
        span = (dead + lag) * rng.uniform(2.5, 5)
        return Law(1 / (plant.num[-1] * span), 4 * span), 8 * span
    span = dead + max(dead, lag / 4) * rng.uniform(1.3, 3) + 2 * max(0, lead)
    return Law(lag / (plant.gain * span), min(lag, 4 * span)), 4 * span + lag
