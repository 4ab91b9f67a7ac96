"""Three simulated nonlinear lines in ordinary production, with their true step responses.

docs/explanation/demo.md describes the plants and the ways of running them.
"""

import math
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .demo_plant import DemoPlant
from .historian import exception_deadband, exported, swinging_door
from .line import PULL_TAGS, SAMPLE_TIME_S, Line, Split, Truth
from .plant import settle
from .schedule import (
    BACKLASH,
    DAY,
    HOUR,
    JOB_S,
    MINUTE,
    RESTING_WAYS,
    TRIMMED_WAYS,
    WAYS,
    draw_jobs,
    draw_schedule,
    steady,
)
from .second_plant import SecondPlant
from .third_plant import ThirdPlant

__all__ = [
    "PLANTS",
    "PULL_TAGS",
    "RESTING_WAYS",
    "SAMPLE_TIME_S",
    "TRIMMED_WAYS",
    "WAYS",
    "Line",
    "Truth",
    "simulate_line",
]

PLANTS = {"demo": DemoPlant, "second": SecondPlant, "third": ThirdPlant}
DEADBAND = 0.2  # °C
ACTUATOR_DEADBAND = 0.003  # of the range


def simulate_line(
    plant, way, seed, *, days=10, loss_at_s=None, loss_keeps_heat=True, replaced=None, retune=None
):
    """Return the history of one of `PLANTS`, run in one of `WAYS`.

    Args:
        seed: Chooses the jobs, moves and noise, and all but the demo plant's constants. Under
            "compressed", odd seeds have an exception deadband and even ones a swinging door, and
            seeds of 2 or 3 modulo 4 have their actuators compressed too.
        loss_at_s: When every burner loses a fifth of its gain.
        loss_keeps_heat: The burners give the same heat at that moment, so that only later moves
            show the loss. If false, they lose a fifth of their heat too, and the valves open.
        replaced: The number of a zone, the second at which its thermocouple is replaced, and by how
            much the new one reads higher, in °C. The controller sees that, and the old one cooling
            as it is drawn out.
        retune: A time in seconds, and each zone's factors on kp and ti_s from then on.
    """
    if way not in WAYS:
        raise ValueError(f"The way of running is one of {', '.join(WAYS)}, not {way!r}.")
    random = np.random.default_rng([seed, list(PLANTS).index(plant)])
    constants, order, events, noise, meter, typist = random.spawn(6)
    physics, seconds = PLANTS[plant](constants), round(days * DAY / SAMPLE_TIME_S) * SAMPLE_TIME_S
    jobs = draw_jobs(physics, order, math.ceil(seconds / JOB_S))
    if way == "trend":
        jobs = tuple(physics.trend(job.pull) for job in jobs)
    schedule = draw_schedule(physics, jobs, way, events, seconds)
    # To a controller that acts on the error, a reading that is high is a set point that is low.
    asked, offsets = schedule.setpoints, _offsets(schedule.setpoints.shape, replaced)
    schedule = replace(schedule, setpoints=asked - offsets)

    first = steady(jobs[0])
    state = settle(physics, physics.rough_state(first), first)
    options = {"noise": noise, "backlash": BACKLASH if way == "backlash" else 0.0}
    loss = seconds if loss_at_s is None else round(loss_at_s / SAMPLE_TIME_S) * SAMPLE_TIME_S
    retuned, factors = retune or (seconds, None)
    states, parts = {0: deepcopy(state)}, []
    for begin, end in pairwise(sorted({0, min(loss, seconds), retuned, seconds})):
        if begin == loss:
            physics.weaken(state, keep_heat=loss_keeps_heat)
            states[loss] = deepcopy(state)
        if begin == retuned:
            options["settings"] = [np.multiply(physics.controller, pair) for pair in factors]
        parts.append(physics.run(state, schedule.part(begin, end), **options))
    readings, demands = (np.hstack(rows)[:, ::SAMPLE_TIME_S] for rows in zip(*parts, strict=True))

    readings[1:] += offsets[:, ::SAMPLE_TIME_S]
    columns = dict(zip(physics.thermocouples, readings.round(2), strict=True))
    for number, (zone, actuators) in enumerate(physics.zones.items()):
        columns[f"{zone}_SP"] = asked[number, ::SAMPLE_TIME_S].round(2)
        columns |= {item.tag: item.position(demands[number]).round(3) for item in actuators}
    splits = _splits(physics, demands) if way == "split" else {}
    for zone, split in splits.items():
        columns[f"{zone}_OUT"] = split.output(demands[list(physics.zones).index(zone)]).round(3)
    if way == "compressed":
        columns |= _compressed(physics, columns, seed)
    if way == "coarse":
        columns |= {tag: _in_whole_fahrenheit(columns[tag]) for tag in physics.thermocouples}
    pull = schedule.pull[::SAMPLE_TIME_S]
    pulls = {
        "measured": (pull + meter.normal(0, physics.pull_noise, len(pull))).round(2),
        "typed": _typed(jobs, typist, len(pull)),
    }
    return Line(f"simulated-{plant}-{way}", physics, jobs, schedule, columns, pulls, states, splits)


def _offsets(shape, replaced):
    """Return by how much each zone's thermocouple reads high, at each second."""
    offsets = np.zeros(shape)
    if replaced:
        zone, second, size = replaced
        offsets[zone, second - 5 * MINUTE : second] = np.linspace(0, -20, 5 * MINUTE)
        offsets[zone, second:] = size
    return offsets


def _splits(plant, demands):
    """Return the last zone's valves as one output in split range.

    A zone with only a burner is given a split in the middle of the demands that it has seen, with
    2.25 times the gain above it. Its controller still acts on the burner itself.
    """
    zone, valves = [*plant.zones.items()][-1]
    if len(valves) == 2:
        return {zone: Split(0.0, valves[1].limits[1] / 50, valves[0].limits[1] / 50)}
    low, high = demands[-1].min(), demands[-1].max()
    below = (high - low) / 100
    return {zone: Split((low + high) / 2, below, 2.25 * below)}


def _compressed(plant, columns, seed):
    deadbands = dict.fromkeys(plant.thermocouples, DEADBAND)
    if seed % 4 >= 2:
        actuators = (item for zone in plant.zones.values() for item in zone)
        deadbands |= {item.tag: ACTUATOR_DEADBAND * item.limits[1] for item in actuators}
    store = exception_deadband if seed % 2 else swinging_door
    return {tag: exported(columns[tag], store(columns[tag], d)) for tag, d in deadbands.items()}


def _in_whole_fahrenheit(celsius):
    """Return readings that were recorded in whole °F, in °C again."""
    return (np.round(1.8 * celsius + 32) - 32) / 1.8


def _typed(jobs, random, samples):
    """Return the pull as an operator enters it: once a job, up to 2 h late and 5 % off."""
    pull = np.empty(samples)
    for number, job in enumerate(jobs):
        entered_s = number and number * JOB_S + random.uniform(0, 2 * HOUR)
        pull[int(entered_s / SAMPLE_TIME_S) :] = round(job.pull * random.uniform(0.95, 1.05), 1)
    return pull
