"""The two lines' recorded tags, and the truth about them."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from ...tasks.data.record import Floats
from ...tasks.errors import InputError, suggest
from ...tasks.line.jobs import ScheduledJob
from ...tasks.models.controller import Pid
from ..production import DAY, HOUR, drift
from .physics import STEP_S, LineDrive, run_line
from .plant_file import SAMPLE_TIME_S, plant_file_text
from .scenario import SCENARIO, START, TIMEZONE, Forehearth, PlantScenario, pull_of

DAYS = 8  # by default, so that each changeover of FH1 comes before and after its retune
_PULL_RAMP_S = 900  # the time that the machine takes to reach a new job's speed
_REVERSAL_S = 2400  # the period of the furnace's reversals
_DRIFT_LAG = 4 * HOUR / STEP_S  # in steps, of the inlet and the loads
_NOISE = 0.05  # °C, of a thermocouple


@dataclass(frozen=True, eq=False)
class TwoLines:
    """A simulated plant's history, with the truth about it.

    Attributes:
        history: `time`, then a column for each tag, with a row every 10 s.
        jobs: Each job's `line`, `article`, `start_s`, `throughput` and `setpoints` by zone.
        scenario: The `lines`, and the `retunes`, `replacements` of thermocouples and
            `manual_periods` that fall within the history.
    """

    history: pl.DataFrame
    jobs: tuple[ScheduledJob, ...]
    scenario: PlantScenario

    @property
    def plant_text(self) -> str:
        """The plant file. It names the job schedule `jobs.csv`, and tells of no retune."""
        return plant_file_text(self.scenario)

    @property
    def schedule(self) -> pl.DataFrame:
        """The job schedule, on the plant's clock. The set points are in the order of the glass."""
        sections = {line.name: line.sections for line in self.scenario.lines}
        return pl.DataFrame(
            {
                "Line": job.line,
                "Article": job.article,
                "Start": f"{datetime.fromtimestamp(job.start_s, START.tzinfo):%Y-%m-%d %H:%M}",
                "Pull t/d": job.throughput,
            }
            | {f"SP{n}": job.setpoints[x.zones[0]] for n, x in enumerate(sections[job.line], 1)}
            for job in self.jobs
        )


def simulate_two_lines(
    days: float = DAYS, seed: int = 0, scenario: PlantScenario = SCENARIO
) -> TwoLines:
    """Return a simulated plant of two forehearths, with its job schedule and its plant file.

    Args:
        days: How long to simulate. A longer history with the same seed begins with a shorter one.
        seed: Chooses the noise, the disturbances and the set-point trims.
        scenario: Another one, made from a result's `scenario` with `dataclasses.replace`.

    Example:
        >>> from forehearth.demo import simulate_two_lines
        >>> plant = simulate_two_lines(days=2)
        >>> plant.history.shape
        (17280, 69)
        >>> [job.article for job in plant.jobs if job.line == "FH1"]
        ['Bordeaux 750', 'Longneck 330']
    """
    if not (math.isfinite(days) and days * DAY >= SAMPLE_TIME_S):
        raise InputError(f"Simulate {SAMPLE_TIME_S} s or more, not {days} days.")
    _check(scenario)
    every = SAMPLE_TIME_S // STEP_S
    steps = np.arange(round(days * DAY / SAMPLE_TIME_S) * every, dtype=np.float64)
    times_s: Floats = START.timestamp() + STEP_S * steps
    end = datetime.fromtimestamp(times_s[-1], START.tzinfo)
    scenario = replace(
        scenario,
        retunes=tuple(sorted((x for x in scenario.retunes if x.time < end), key=lambda x: x.time)),
        replacements=tuple(x for x in scenario.replacements if x.time < end),
        manual_periods=tuple(x for x in scenario.manual_periods if x.time < end),
    )
    clock = pl.Series("time", (times_s[::every] * 1000).astype(np.int64))
    history, jobs = clock.cast(pl.Datetime("ms", TIMEZONE)).to_frame(), []
    for number, line in enumerate(scenario.lines):
        tags = _record(line, scenario, times_s, np.random.default_rng([seed, number]))
        history = history.hstack(pl.DataFrame({tag: row[::every] for tag, row in tags.items()}))
        for start, article in line.jobs(end):
            levels = zip(line.sections, article.setpoints, strict=True)
            setpoints = {zone: level for section, level in levels for zone in section.zones}
            pull = round(article.pull, 1)
            jobs.append(ScheduledJob(line.name, article.name, start.timestamp(), pull, setpoints))
    return TwoLines(history, tuple(jobs), scenario)


def _check(scenario: PlantScenario) -> None:
    def refuse_unknown(what: str, names: list[str], known: Collection[str]) -> None:
        for name in names:
            if name not in known:
                hint = suggest(name, known)
                raise InputError(f"The simulated plant has no {what} {name!r}. {hint}")

    sections = {x.name: x for line in scenario.lines for x in line.sections}
    zones = [zone for section in sections.values() for zone in section.zones]
    tags = [tag for line in scenario.lines for tag in line.thermocouples]
    refuse_unknown("zone", [x.zone for x in scenario.retunes], zones)
    refuse_unknown("thermocouple", [x.tag for x in scenario.replacements], tags)
    refuse_unknown("section", [x.section for x in scenario.manual_periods], sections)
    pids = [x.controller for x in (*sections.values(), *scenario.retunes)]
    if any(pid.td_s and pid.derivative_on != "output" for pid in pids):
        raise InputError("The simulated controllers' derivative acts on the output alone.")


def _record(
    line: Forehearth, scenario: PlantScenario, times_s: Floats, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Run a line, and return its tags at every step, rounded as a historian stores them."""
    scale, sensors, furnace, *streams = random.spawn(3 + 2 * len(line.sections))
    jobs = line.jobs(datetime.fromtimestamp(times_s[-1], START.tzinfo))
    starts_s = np.array([start.timestamp() for start, _ in jobs])
    running = np.searchsorted(starts_s, times_s, side="right") - 1
    machine = np.array([[x.gob_weight_g, x.cuts_per_min] for _, x in jobs]).T
    before, now = machine[:, np.maximum(running - 1, 0)], machine[:, running]
    weight, cuts = before + (now - before) * np.minimum(
        (times_s - starts_s[running]) / _PULL_RAMP_S, 1
    )
    targets = np.array([article.setpoints for _, article in jobs], dtype=np.float64)[running]
    if scenario.trim_hours:
        trims = [_trims(x, times_s, starts_s, scenario.trim_hours) for x in streams[::2]]
        targets += np.column_stack(trims)
    reversals = 0.3 * np.sin(2 * np.pi * times_s / _REVERSAL_S)
    thermocouples = line.thermocouples
    errors = sensors.normal(0, _NOISE, (len(times_s), len(thermocouples)))
    for item in scenario.replacements:
        if item.tag in thermocouples:
            errors[times_s >= item.time.timestamp(), thermocouples.index(item.tag)] += item.step
    drive = LineDrive(
        pull=np.asarray(pull_of(weight, cuts)),
        inlet=line.inlet + reversals + drift(furnace, len(times_s), 0.6, _DRIFT_LAG),
        targets=targets,
        loads=np.column_stack([drift(x, len(times_s), 0.15, _DRIFT_LAG) for x in streams[1::2]]),
        manual=np.column_stack([_manual(x.name, scenario, times_s) for x in line.sections]),
        settings=_settings(line, scenario, times_s),
        errors=errors,
    )
    readings, setpoints, outputs = run_line(line, drive)

    weighed = weight * scale.normal(1, 0.002, len(times_s))
    tags = {f"{line.name}_PULL.PV": np.round(pull_of(weighed, cuts), 1)}
    if not line.has_pull_tag:
        tags = {f"{line.name}_GOB_WEIGHT.PV": weighed.round(1)}
        tags[f"{line.name}_CUTS_MIN.PV"] = cuts.round(1)
    tags |= zip(thermocouples, readings.round(1).T, strict=True)
    for number, section in enumerate(line.sections):
        tags[f"{section.name}_TIC.SP"] = setpoints[:, number].round(1)
        tags |= zip(section.actuators, outputs[:, number].round(2).T, strict=False)
        tags[f"{section.name}_TIC.MODE"] = np.where(drive.manual[:, number], "MAN", "AUTO")
    return tags


def _settings(line: Forehearth, scenario: PlantScenario, times_s: Floats) -> Floats:
    def numbers(pid: Pid) -> tuple[float, float, float]:
        return pid.kp, pid.ti_s or math.inf, pid.td_s

    settings = np.empty((len(times_s), len(line.sections), 2, 3))
    for number, section in enumerate(line.sections):
        for side, zone in enumerate((section.zones[0], section.zones[-1])):
            settings[:, number, side] = numbers(section.controller)
            for item in (x for x in scenario.retunes if x.zone == zone):
                settings[times_s >= item.time.timestamp(), number, side] = numbers(item.controller)
    return settings


def _manual(section: str, scenario: PlantScenario, times_s: Floats) -> np.ndarray:
    manual = np.zeros(len(times_s), bool)
    for item in (x for x in scenario.manual_periods if x.section == section):
        end = item.time + timedelta(hours=item.hours)
        manual |= (times_s >= item.time.timestamp()) & (times_s < end.timestamp())
    return manual


def _trims(random: np.random.Generator, times_s: Floats, starts_s: Floats, hours: float) -> Floats:
    """Return the operators' steps of 1 or 2 °C. A job starts with none, and has none for 3 h."""
    trims, time_s = np.zeros(len(times_s)), times_s[0]
    while (time_s := time_s + random.uniform(0.5, 1.5) * hours * HOUR) < times_s[-1]:
        size, direction = random.integers(1, 3), random.choice([-1, 1])
        job = np.searchsorted(starts_s, time_s)
        if time_s > starts_s[job - 1] + 3 * HOUR:
            first, last = np.searchsorted(times_s, [time_s, [*starts_s, math.inf][job]])
            trims[first:last] += size * (-np.sign(trims[first]) or direction)
    return trims
