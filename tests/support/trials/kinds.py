"""The tests that engineers bring, simulated on random plants. Each takes a random generator."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from forehearth.tasks import Record

from .plants import Law, TruePlant, between, random_plant, usual_law


@dataclass(frozen=True)
class Trial:
    """A record at 1 s, and the truth of the path from its first input."""

    plant: TruePlant
    output: np.ndarray
    moves: np.ndarray
    setpoint: np.ndarray | None = None
    other: np.ndarray | None = None

    @property
    def record(self):
        columns = {"PV": 50 + self.output, "OP": 30 + self.moves, "D": self.other}
        columns["SP"] = None if self.setpoint is None else 50 + self.setpoint
        inputs = ["OP"] if self.other is None else ["OP", "D"]
        setpoint = None if self.setpoint is None else "SP"
        return Record.from_columns(columns, "PV", inputs, 1.0, setpoint=setpoint)

    def since(self, row):
        signals = (self.output, self.moves, self.setpoint, self.other)
        return Trial(self.plant, *(None if x is None else x[row:] for x in signals))


def noise(rng, count, size, settling):
    """Noise of 0.2 to 3 % of `size`, white or coloured, and half the time a drift of up to 2 %."""
    pole = rng.choice([0.0, rng.uniform(0.3, 0.9)], p=[0.7, 0.3])
    quick = signal.lfilter([(1 - pole**2) ** 0.5], [1, -pole], rng.normal(size=count))
    walk = rng.normal(size=count).cumsum() / settling**0.5 * rng.choice([0, between(rng, 0.1, 1)])
    return abs(size) * (between(rng, 0.002, 0.03) * quick + 0.02 * walk)


def open_loop(rng, plant, moves, extra=0.0):
    clean = plant.answer(moves)
    return Trial(
        plant, clean + extra + noise(rng, len(moves), np.ptp(clean), plant.settling), moves
    )


def levels(rng, count, hold):
    """Steps of 0.5 to 1 either way about zero, after half a hold at rest."""
    sizes = rng.uniform(0.25, 0.5, count) * (-1.0) ** np.arange(count)
    return np.repeat(np.r_[0.0, sizes], int(hold))[int(hold) // 2 :]


def closed_loop(rng, plant, moves=None, **valve):
    law, settling = usual_law(rng, plant)
    setpoint = levels(rng, moves or rng.integers(2, 9), max(settling, plant.settling, 40))
    valve = {name: share / abs(plant.gain) for name, share in valve.items()}
    output, command = plant.under(
        replace(law, **valve), setpoint, noise(rng, len(setpoint), 0.7, settling)
    )
    return Trial(plant, output, command, setpoint)


def step(before, after):
    return np.r_[np.zeros(max(int(before), 1)), np.ones(max(int(after), 40))]


def binary(rng, plant):
    hold = max(1, int(plant.lags[0] * rng.uniform(0.3, 1)))
    count = int(max(rng.uniform(5, 15) * plant.settling, 400))
    return np.repeat(np.r_[0, rng.choice([-1.0, 1.0], count // hold)], hold)


def upset(rng, plant, count, start):
    """A load from `start` on, of half to five times the move: at once, or through a lag."""
    load = (np.arange(count) >= start) * rng.choice([-1, 1]) * between(rng, 0.5, 5)
    lagged = TruePlant.of(1.0, [plant.lags[0] * between(rng, 0.3, 1.5)], 0).answer(load)
    return load if rng.random() < 0.5 else lagged


def bump(rng):
    plant = random_plant(rng)
    before = rng.choice([rng.integers(1, 6), plant.settling * between(rng, 0.1, 3)], p=[0.3, 0.7])
    return open_loop(rng, plant, step(before, plant.settling * rng.uniform(1.1, 3)))


def bump_on_a_trend(rng):
    plant = random_plant(rng)
    moves = step(
        max(plant.settling * rng.uniform(0.3, 1), 30), plant.settling * rng.uniform(1.3, 2)
    )
    slope = plant.gain * rng.uniform(-0.6, 0.6) / plant.settling
    return open_loop(rng, plant, moves, slope * np.arange(len(moves)))


def bump_from_unsettled(rng):
    plant = random_plant(rng)
    early = int(plant.delay + plant.lags[0] * rng.uniform(0.2, 1.5))
    moves = step(
        early + plant.settling * rng.uniform(0.2, 0.6), plant.settling * rng.uniform(1.2, 2)
    )
    return open_loop(rng, plant, moves + rng.uniform(-1.5, 1.5)).since(early)


def bump_then_upset(rng):
    plant = random_plant(rng)
    before, calm = plant.settling * rng.uniform(0.1, 0.6), plant.settling * rng.uniform(1.1, 1.6)
    moves = step(before, calm + plant.settling * rng.uniform(0.4, 1.5))
    return open_loop(rng, plant, moves, plant.gain * upset(rng, plant, len(moves), before + calm))


def steps_read_coarsely(rng):
    plant = random_plant(rng)
    trial = open_loop(rng, plant, levels(rng, rng.integers(2, 7), max(plant.settling, 30)))
    quantum = abs(plant.gain) * between(rng, 0.005, 0.04)
    return replace(trial, output=np.round(trial.output / quantum) * quantum)


def binary_sequence(rng):
    plant = random_plant(rng)
    return open_loop(rng, plant, binary(rng, plant))


def sequence_from_unsettled(rng):
    plant = random_plant(rng)
    early = int(plant.settling)
    moves = np.r_[np.full(early, rng.uniform(-8, 8)), binary(rng, plant)]
    clean = plant.answer(moves)
    output = clean + noise(rng, len(moves), plant.gain, plant.settling)
    return Trial(plant, output, moves).since(early + rng.integers(0, 2 + int(plant.delay)))


def two_inputs(rng):
    plant, second = random_plant(rng), random_plant(rng)
    moves = levels(rng, 8, max(plant.settling, second.settling))
    other = np.resize(binary(rng, second), len(moves)) * plant.gain / second.gain / 2
    return replace(open_loop(rng, plant, moves, second.answer(other)), other=other)


def response_within_the_row(rng):
    lag = between(rng, 2, 30)
    plant = TruePlant.of(rng.choice([-2, 2]), [lag], 0, lead=lag * rng.uniform(0.1, 0.6))
    return open_loop(rng, plant, rng.uniform(-1, 1, rng.integers(1000, 4000)))


def setpoint_steps(rng):
    return closed_loop(rng, random_plant(rng))


def setpoint_not_recorded(rng):
    return replace(closed_loop(rng, random_plant(rng)), setpoint=None)


def setpoint_step_then_upset(rng):
    plant = random_plant(rng)
    law, settling = usual_law(rng, plant)
    settling = max(settling, plant.settling, 60)
    setpoint = step(settling * rng.uniform(0.2, 0.6), settling * rng.uniform(2, 2.5))
    load = upset(rng, plant, len(setpoint), len(setpoint) - settling * rng.uniform(0.6, 1))
    disturbed = noise(rng, len(setpoint), 0.5, settling) + load
    return Trial(plant, *plant.under(law, setpoint, disturbed), setpoint)


def valve_with_backlash(rng):
    return closed_loop(rng, random_plant(rng), 8, play=rng.uniform(0.1, 0.4))


def level(rng):
    lag = between(rng, 2, 30)
    delay = round(lag * between(rng, 0.1, 3))
    return TruePlant.of(rng.choice([-1, 1]) * between(rng, 0.002, 0.2), [lag], delay).integrated()


def level_in_a_loop(rng):
    return closed_loop(rng, level(rng))


def level_in_manual(rng):
    plant = level(rng)
    hold = int(plant.settling * rng.uniform(1, 3))
    moves = np.repeat([0.0, 1, 0, 0, -1, 0, 1, -1, 0][: rng.integers(4, 10)], hold)
    clean = plant.answer(moves + rng.choice([0, rng.uniform(-0.2, 0.2)]))
    size = plant.num[-1] * plant.settling
    return Trial(plant, clean + noise(rng, len(moves), size, plant.settling), moves)


def relay_test(rng):
    plant = random_plant(rng)
    count = int(max(plant.settling * rng.uniform(4, 10), 400))
    law = Law(relay=np.sign(plant.gain), band=abs(plant.gain) * rng.uniform(0.02, 0.05))
    quiet = noise(rng, count, plant.gain / 5, plant.settling)
    trial = Trial(plant, *plant.under(law, np.zeros(count), quiet))
    return trial.since(rng.choice([0, count // 3]))


def one_sinusoid(rng):
    plant = random_plant(rng)
    period, early = plant.lags[0] * between(rng, 2, 20), int(3 * plant.settling)
    time = np.arange(early + int(max(period * rng.uniform(3, 10), 300)))
    return open_loop(rng, plant, np.sin(2 * np.pi * time / period)).since(early)


def square_wave(rng):
    plant = random_plant(rng)
    half = int(plant.lags[0] * between(rng, 0.3, 2)) + 2
    count = int(max(half * rng.uniform(10, 40), 3 * plant.settling))
    trial = open_loop(rng, plant, (-1.0) ** (np.arange(count) // half))
    return trial.since(rng.choice([0, count // 3]))


def one_ramp(rng):
    plant = random_plant(rng)
    law, settling = usual_law(rng, plant)
    setpoint = np.linspace(0, 1, int(max(settling * rng.uniform(4, 12), 300)))
    disturbed = noise(rng, len(setpoint), 0.3, settling)
    return Trial(plant, *plant.under(law, setpoint, disturbed), setpoint)


def bump_cut_short(rng):
    plant = random_plant(rng)
    while plant.lags[0] < 50:
        plant = random_plant(rng, 600)
    after = plant.delay + plant.lags[0] * between(rng, 0.3, 1.5)
    return open_loop(rng, plant, step(after * rng.uniform(0.1, 0.5), after))


def faint_bump(rng):
    plant = random_plant(rng)
    moves = step(plant.settling * rng.uniform(0.2, 1), plant.settling * rng.uniform(1.1, 3))
    size = plant.gain * between(rng, 5, 40)
    return Trial(plant, plant.answer(moves) + noise(rng, len(moves), size, plant.settling), moves)


def swinging_door(values, width):
    """Return what a historian's export shows of a signal that it compressed so."""
    stored, time = [0], np.arange(len(values))
    while (last := stored[-1]) < len(values) - 1:
        rise, span = values[last + 1 :] - values[last], time[1 : len(values) - last]
        door = np.maximum.accumulate((rise - width) / span) <= np.minimum.accumulate(
            (rise + width) / span
        )
        stored.append(last + int(door.sum()))
    return np.interp(time, stored, values[stored])


def compressed(rng):
    trial, share = closed_loop(rng, random_plant(rng), 8), between(rng, 0.02, 0.15)
    output = swinging_door(trial.output, share)
    return replace(
        trial, output=output, moves=swinging_door(trial.moves, share / abs(trial.plant.gain))
    )


def sticking_valve(rng):
    return closed_loop(rng, random_plant(rng), 8, stick=rng.uniform(0.03, 0.2))


def feedback_alone(rng):
    plant = random_plant(rng)
    law, settling = usual_law(rng, plant)
    law = replace(law, td=rng.choice([0, min(plant.delay, law.ti) / 4]))
    setpoint = np.zeros(int(max(settling * rng.uniform(4, 12), 600)))
    output, command = plant.under(law, setpoint, noise(rng, len(setpoint), 1, settling / 10))
    return Trial(plant, output, command, setpoint if rng.random() < 0.5 else None)


def unstable(rng):
    lag, gain = between(rng, 20, 200), between(rng, 0.3, 3)
    lags = [-lag, lag * rng.uniform(0.01, 0.04)][: rng.integers(1, 3)]
    plant = TruePlant.of(-gain, lags, round(lag * rng.uniform(0.02, 0.08)))
    setpoint = levels(rng, rng.integers(4, 14), 6 * lag)
    law, quiet = Law(rng.uniform(3, 5) / gain, 1.5 * lag), noise(rng, len(setpoint), 0.7, 4 * lag)
    return Trial(plant, *plant.under(law, setpoint, quiet), setpoint)


# Tests that hold what is needed to determine the model.
TELLING = (
    bump,
    bump_on_a_trend,
    bump_from_unsettled,
    bump_then_upset,
    steps_read_coarsely,
    binary_sequence,
    sequence_from_unsettled,
    two_inputs,
    response_within_the_row,
    setpoint_steps,
    setpoint_not_recorded,
    setpoint_step_then_upset,
    valve_with_backlash,
    level_in_a_loop,
    level_in_manual,
)
# Tests that may or may not. Here a model only has to be right if it is trusted.
DOUBTFUL = (
    relay_test,
    one_sinusoid,
    square_wave,
    one_ramp,
    bump_cut_short,
    faint_bump,
    compressed,
    sticking_valve,
    feedback_alone,
    unstable,
)
KINDS = (*TELLING, *DOUBTFUL)


def trial(kind, seed):
    return kind(np.random.default_rng([seed, KINDS.index(kind)]))
