"""The simulated forehearth as its historian would record it, and its true step responses."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from ..tasks.data.record import Floats
from ..tasks.errors import InputError, suggest
from ..tasks.models.controller import Pid
from .physics import ZONES, Drive, PlantState, run
from .production import DAY, HOUR, JOBS, RAMP_S, Job, production_drive, steady_drive

START = datetime(2026, 3, 2, tzinfo=UTC)
ZONE_NAMES = tuple(f"Z{number + 1}" for number in range(ZONES))
THERMOCOUPLES = ("WE_T", *(f"{zone}_T" for zone in ZONE_NAMES))
_UNROUNDED = 1e-9
# In kPa per °C, and seconds.
ORIGINAL_CONTROLLER = Pid(kp=0.1, ti_s=240.0)


def plant_text() -> str:
    """Return the plant file of the simulated forehearth."""
    return Path(__file__).with_name("plant.toml").read_text(encoding="utf-8")


def simulate_plant(
    days: float = 2,
    seed: int = 0,
    *,
    job_changes: bool = True,
    controllers: Mapping[str, Pid] | None = None,
) -> pl.DataFrame:
    """Return simulated production as a wide table: `time`, then a column a tag, a row a second.

    Args:
        days: How long to simulate.
        seed: Chooses the noise and the moves. The same seed gives the same production.
        job_changes: False keeps the first job throughout.
        controllers: Other PID settings for some of the zones Z1 to Z4, in kPa per °C and seconds.

    Example:
        >>> from forehearth.demo import simulate_plant
        >>> frame = simulate_plant(days=0.5)
        >>> frame.shape, frame.columns[:6]
        ((43200, 15), ['time', 'PULL', 'WE_T', 'Z1_T', 'Z1_SP', 'Z1_GAS'])
    """
    if not (math.isfinite(days) and days * DAY >= 1):
        raise InputError(f"Simulate a time above 0 days, not {days}.")
    for zone, pid in (controllers or {}).items():
        if zone not in ZONE_NAMES:
            raise InputError(
                f"The simulated plant has no zone {zone!r}. {suggest(zone, ZONE_NAMES)}"
            )
        if pid.td_s and pid.derivative_on != "output":
            raise InputError("The simulated controllers' derivative acts on the output alone.")
    return record(production_drive(round(days * DAY), seed, job_changes=job_changes), controllers)


def simulate_changeover(
    history: pl.DataFrame, plan: pl.DataFrame, pull: float, inlet: float
) -> pl.DataFrame:
    """Return three simulated hours of a job change, without noise, as a table like `history`.

    Args:
        history: Production from `simulate_plant`. The line starts from rest in its last row.
        plan: The set points, as in plan.csv: `after_s`, and a column for each of Z1 to Z4.
        pull: The new pull in t/day, which is reached in ten minutes.
        inlet: The new inlet temperature in °C, likewise.
    """
    if missing := [name for name in ("after_s", *ZONE_NAMES) if name not in plan.columns]:
        raise InputError(f"The plan has no column {missing[0]!r}. Plan for all of Z1 to Z4.")
    if plan["after_s"].first() != 0 or not plan["after_s"].is_sorted():
        raise InputError("The plan's after_s must begin at 0 and rise. Write it again.")
    last, time = history.row(-1, named=True), np.arange(3 * HOUR)
    old = Job("last", last["PULL"], last["WE_T"], tuple(last[f"{z}_SP"] for z in ZONE_NAMES))
    row = np.searchsorted(plan["after_s"].to_numpy(), time, side="right") - 1
    drive = replace(
        steady_drive(old, len(time)),
        pull=np.interp(time, [0, RAMP_S], [old.pull, pull]),
        inlet=np.interp(time, [0, RAMP_S], [old.inlet, inlet]),
        setpoints=plan.select(ZONE_NAMES).to_numpy()[row].T.astype(np.float64, order="C"),
    )
    return record(drive, job=old)


def record(
    drive: Drive, controllers: Mapping[str, Pid] | None = None, job: Job = JOBS[0]
) -> pl.DataFrame:
    """Run the plant from rest in `job`. Zones not in `controllers` keep their original settings."""
    readings, gas = run(_at_rest(job), drive, _settings(controllers or {}))
    seconds = np.arange(len(drive.pull)) + int(START.timestamp())
    columns = {"PULL": drive.pull.round(1), "WE_T": readings[0].round(1)}
    for number, zone in enumerate(ZONE_NAMES):
        columns[f"{zone}_T"] = readings[number + 1].round(1)
        columns[f"{zone}_SP"] = drive.setpoints[number]
        columns[f"{zone}_GAS"] = gas[number].round(3)
    time = pl.Series("time", (seconds * 1000).view("datetime64[ms]")).dt.replace_time_zone("UTC")
    return pl.DataFrame(columns).insert_column(0, time)


def step_response(
    job: Job, zone: str, role: Literal["actuator", "upstream"], seconds: int = 2 * HOUR
) -> tuple[Floats, Floats]:
    """Return how an input and the zone's reading change in a small step with the loops open.

    Both are scaled so that the input ends one unit higher. The upstream reading cannot be stepped
    by itself: it rises as it does after a step in what drives it.
    """
    number, size = ZONE_NAMES.index(zone), 0.01
    state, drive = _at_rest(job), steady_drive(job, seconds)
    open_loops = np.tile([0.0, 1.0, 0.0], (ZONES, 1))
    calm, _ = run(_at_rest(job), drive, open_loops, resolution=_UNROUNDED)
    if role == "upstream" and number == 0:
        drive = replace(drive, inlet=drive.inlet + size)
    else:
        state.integrals[number - (role == "upstream")] += size
    change = run(state, drive, open_loops, resolution=_UNROUNDED)[0] - calm
    moved = change[number] if role == "upstream" else np.full(seconds, size)
    return moved / moved[-1], change[number + 1] / moved[-1]


def _at_rest(job: Job) -> PlantState:
    state = PlantState.rough(job.inlet, np.array(job.setpoints))
    drive = steady_drive(job, 8 * HOUR)
    # A quick refractory reaches the same rest sooner.
    run(state, drive, _settings({}), resolution=_UNROUNDED, refractory_lag_s=10.0)
    return state


def _settings(controllers: Mapping[str, Pid]) -> Floats:
    chosen = (controllers.get(zone, ORIGINAL_CONTROLLER) for zone in ZONE_NAMES)
    return np.array(
        [[item.kp, item.ti_s or math.inf, item.td_s] for item in chosen], dtype=np.float64
    )
