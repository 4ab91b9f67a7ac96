"""What happens to a simulated line: its jobs, the operators' moves, and what disturbs it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

MINUTE, HOUR, DAY = 60, 3600, 86400
JOB_S = 30 * HOUR
PULLS = (55.0, 92.0)  # t/day
TRIMMED_WAYS = ("busy", "calm", "upsets", "backlash", "compressed")
RESTING_WAYS = ("articles", "trend", "dampers")  # The set points move only at job changes.
WAYS = (*TRIMMED_WAYS, "coarse", "split", "together", *RESTING_WAYS)
BACKLASH = 0.015  # the whole play, as a share of the valve's range


@dataclass(frozen=True)
class Job:
    """The pull in t/day, and the inlet and set points in °C."""

    pull: float
    inlet: float
    setpoints: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Schedule:
    """A value a second, with a row per zone in all but `pull` and `inlet`.

    `loads` is unmeasured heat, in about the °C by which it moves the zone with its loop open.
    `hand` is NaN in automatic; in manual it is the operator's move in that second, as a share of
    the actuator's range.
    """

    pull: np.ndarray
    inlet: np.ndarray
    setpoints: np.ndarray
    loads: np.ndarray
    hand: np.ndarray

    def __len__(self):
        return len(self.pull)

    def part(self, start, stop):
        return Schedule(*(rows[..., start:stop].copy() for rows in vars(self).values()))

    def mean(self, start, stop):
        """Return one second, in automatic, at the mean operating point of a stretch."""
        rows = (rows[..., start:stop].mean(-1, keepdims=True) for rows in vars(self).values())
        point = Schedule(*rows)
        return replace(point, hand=np.full_like(point.hand, np.nan))

    def held(self, seconds):
        """Return the first second over and over."""
        return Schedule(*(np.repeat(rows[..., :1], seconds, -1) for rows in vars(self).values()))

    def opened(self):
        """Return the same with every loop in manual, and no move by hand."""
        return replace(self, hand=np.zeros_like(self.hand))


def steady(job):
    """Return one second of a job in automatic, with nothing to disturb it."""
    setpoints = np.array(job.setpoints, dtype=float)[:, None]
    loads, hand = np.zeros_like(setpoints), np.full_like(setpoints, np.nan)
    return Schedule(np.array([job.pull]), np.array([job.inlet]), setpoints, loads, hand)


def draw_jobs(plant, random, count):
    """Return jobs in their order. After the first three, two in five are earlier ones again."""
    pulls = []
    while len(pulls) < max(count, 8):
        for returns in random.permutation([1, 1, 0, 0, 0]) if pulls else [0, 0, 0]:
            pull = round(random.uniform(*PULLS), 1)
            while returns and (pull := random.choice(pulls[:-1])) == pulls[-1]:
                pass  # A job does not follow itself.
            while not returns and pull in pulls:
                pull = round(random.uniform(*PULLS), 1)
            pulls.append(pull)
    middle = np.median(np.unique(pulls[:8]))
    jobs = {pull: plant.job(float(pull), pull > middle) for pull in dict.fromkeys(pulls)}
    return tuple(jobs[pull] for pull in pulls[:count])


def draw_schedule(plant, jobs, way, random, seconds):
    """Return a way of running. The ways share a seed's ramps, ripple and drifts."""
    ramps, inlet_drift, drifts, moves, upsets, spells = random.spawn(6)
    time, zones = np.arange(seconds), len(plant.zones)
    starts = JOB_S * np.arange(1, len(jobs))
    ends = starts + ramps.uniform(10, 20, len(starts)) * MINUTE

    def through_jobs(levels, ramped=True):
        knots = np.r_[0, np.c_[starts - 1, ends if ramped else starts].ravel()]
        return np.interp(time, knots, np.repeat(levels, 2)[:-1])

    inlet = through_jobs([job.inlet for job in jobs]) + plant.ripple(time)
    inlet += _lagged(_drift(inlet_drift, seconds, 0.5, 6 * HOUR), 10 * MINUTE)
    levels = np.array([job.setpoints for job in jobs]).T
    setpoints = np.array([through_jobs(row, plant.ramps_setpoints) for row in levels]).round(2)
    every_s, sizes = (2 * HOUR, (1.5, 3)) if way == "busy" else (8 * HOUR, (1, 2))
    if way not in RESTING_WAYS:
        trims = [_moves(stream, seconds, every_s, sizes) for stream in moves.spawn(zones)]
        setpoints += trims[0] if way == "together" else trims
    loads = np.array([_drift(stream, seconds, 0.2, 3 * HOUR) for stream in drifts.spawn(zones)])
    hand = np.full((zones, seconds), np.nan)
    if way == "upsets":
        loads += [_upsets(stream, seconds) for stream in upsets.spawn(zones)]
        hand = np.array([_spells(stream, seconds) for stream in spells.spawn(zones)])
    if way == "dampers":
        loads += [through_jobs(row, False) for row in upsets.uniform(-3, 3, (zones, len(jobs)))]
    return Schedule(through_jobs([job.pull for job in jobs]), inlet, setpoints, loads, hand)


def _moves(random, seconds, every_s, sizes):
    """Return set-point steps that stay near zero, and are forgotten when the job ends."""
    levels, moment = np.zeros(seconds), int(random.uniform(0.1, 1) * every_s)
    while moment < seconds:
        level, size = levels[moment], round(random.uniform(*sizes), 1)
        direction = -np.sign(level) if abs(level) >= 0.5 else random.choice([-1, 1])
        levels[moment : (moment // JOB_S + 1) * JOB_S] += direction * size
        moment += int(random.uniform(0.75, 1.25) * every_s)
    return levels


def _upsets(random, seconds):
    """Return loads of 1 to 3 °C, three a day on average, that last from 15 minutes to 4 hours."""
    loads, moment = np.zeros(seconds), 0
    while (moment := moment + int(random.exponential(DAY / 3))) < seconds:
        length = int(15 * MINUTE * 16 ** random.uniform())
        loads[moment : moment + length] += random.choice([-1, 1]) * random.uniform(1, 3)
    return _lagged(loads, MINUTE)


def _spells(random, seconds):
    """Return a spell in manual of 1 to 3 hours about daily, half of them with a move by hand."""
    hand, moment = np.full(seconds, np.nan), int(random.uniform(0.1, 1) * DAY)
    while moment < seconds:
        length = int(random.uniform(1, 3) * HOUR)
        moves = np.zeros(length)
        if random.uniform() < 0.5:
            size = random.choice([-1, 1]) * random.uniform(0.02, 0.05)
            moves[int(random.uniform(0.1, 0.7) * length)] = size
        hand[moment : moment + length] = moves[: seconds - moment]
        moment += int(random.uniform(0.6, 1.4) * DAY)
    return hand


def _drift(random, seconds, deviation, lag_s):
    return _lagged(random.normal(0, deviation * np.sqrt(2 * lag_s), seconds), lag_s)


def _lagged(values, lag_s):
    return lfilter([1 / lag_s], [1, 1 / lag_s - 1], values)
