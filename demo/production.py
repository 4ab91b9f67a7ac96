"""The simulated plant's production: its jobs, the operators' moves, and what disturbs it."""

from dataclasses import dataclass

import numpy as np

from ..tasks.data.record import Floats
from .physics import ZONES, Drive

HOUR = 3600
DAY = 86400
FIRST_CHANGE_S = 26 * HOUR  # the time of the first job change
JOB_S = 36 * HOUR  # the length of each later job
RAMP_S = 600  # the time that a job change's ramps take


@dataclass(frozen=True)
class Job:
    """An operating point: the pull rate in t/day, and the inlet and set points in °C."""

    name: str
    pull: float
    inlet: float
    setpoints: tuple[float, ...]


JOBS = (
    Job("medium", 60.0, 1240.0, (1212.0, 1184.0, 1160.0, 1136.0)),
    Job("heavy", 78.0, 1242.0, (1218.0, 1194.0, 1173.0, 1152.0)),
    Job("light", 46.0, 1238.0, (1204.0, 1171.0, 1143.0, 1116.0)),
)


def job_at(second: int) -> Job:
    """Return the job that is running at a time, in seconds from the start."""
    return JOBS[int(_job_numbers(np.array([second]))[0])]


def steady_drive(job: Job, seconds: int) -> Drive:
    """Return a job with no moves, noise or draughts."""
    return Drive(
        np.full(seconds, job.pull),
        np.full(seconds, job.inlet),
        np.repeat(np.array(job.setpoints)[:, None], seconds, axis=1),
        np.zeros((ZONES, seconds)),
        np.zeros((ZONES + 1, seconds)),
    )


def production_drive(seconds: int, seed: int, *, job_changes: bool = True) -> Drive:
    """Return ordinary production. A longer run with the same seed begins with the shorter one."""
    streams = iter(np.random.default_rng(seed).spawn(3 * ZONES + 3))
    time = np.arange(seconds) * job_changes
    table = np.array([[job.pull, job.inlet, *job.setpoints] for job in JOBS]).T
    before, now = table[:, _job_numbers(time - RAMP_S)], table[:, _job_numbers(time)]
    ramp = np.minimum((time - FIRST_CHANGE_S) % JOB_S / RAMP_S, 1)
    pull, inlet = before[:2] + ramp * (now[:2] - before[:2])
    inlet += _lagged(_moves(next(streams), seconds), 150) + drift(next(streams), seconds, 0.15)
    return Drive(
        pull,
        inlet,
        now[2:] + [_moves(next(streams), seconds) for _ in range(ZONES)],
        np.array([drift(next(streams), seconds, 0.003) for _ in range(ZONES)]),
        np.array([next(streams).normal(0, 0.05, seconds) for _ in range(ZONES + 1)]),
    )


def _job_numbers(seconds: np.ndarray) -> np.ndarray:
    return np.maximum((seconds - FIRST_CHANGE_S) // JOB_S + 1, 0) % len(JOBS)


def _moves(random: np.random.Generator, seconds: int) -> Floats:
    """Return steps of 1.5 to 3 °C, one to three hours apart, that stay near zero."""
    levels, level = np.zeros(seconds), 0.0
    moment = int(random.uniform(0.5, 2) * HOUR)
    while moment < seconds:
        direction = -np.sign(level) if abs(level) > 1 else random.choice([-1, 1])
        level += direction * random.integers(3, 7) / 2
        following = moment + int(random.uniform(1, 3) * HOUR)
        levels[moment:following], moment = level, following
    return levels


def drift(random: np.random.Generator, samples: int, size: float, lag: float = 3 * HOUR) -> Floats:
    """Return a drift of standard deviation `size`, whose time constant is `lag` samples."""
    return _lagged(random.normal(0, size * np.sqrt(2 * lag), samples), lag)


def _lagged(values: Floats, lag_s: float) -> Floats:
    """Return values through a first-order lag, whose time constant is in samples."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1 / lag_s], [1, 1 / lag_s - 1], values))
