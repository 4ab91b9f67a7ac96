"""A simulated line's history, in the forms that the product reads, and the truth about it."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from forehearth.demo.plant import START
from forehearth.tasks import Input, Record

from .plant import Actuator, Plant, settle
from .schedule import HOUR, JOB_S, MINUTE, Job, Schedule

SAMPLE_TIME_S = 5
PULL_TAGS = ("measured", "typed", "none")
RESPONSE_S = 20 * MINUTE


@dataclass(frozen=True, eq=False)
class Truth:
    """A zone's open-loop answer to a small step of `actuator`, in °C per unit of it."""

    actuator: str
    times_s: np.ndarray
    response: np.ndarray
    settled_gain: float


@dataclass(frozen=True)
class Split:
    """One recorded output, in %, that is 50 at the demand `middle`.

    `below` and `above` are the demand for each % on either side.
    """

    middle: float
    below: float
    above: float

    def output(self, demand):
        return 50 + (demand - self.middle) / np.where(demand < self.middle, self.below, self.above)


@dataclass(frozen=True, eq=False)
class Line:
    """What `simulate_line` returns.

    Attributes:
        columns: The recorded temperatures, set points and actuators, by tag.
        pulls: The pull tag, "measured" and "typed".
        states: The plant's state at the start and, if its burners weaken, just after that, by the
            second from which each holds.
        splits: The zones whose valves are recorded as one output in split range.
    """

    name: str
    plant: Plant
    jobs: tuple[Job, ...]
    schedule: Schedule
    columns: dict[str, np.ndarray]
    pulls: dict[str, np.ndarray]
    states: dict[int, object]
    splits: dict[str, Split] = field(default_factory=dict)
    _truths: dict = field(default_factory=dict, repr=False)

    @property
    def zones(self):
        return tuple(self.plant.zones)

    @property
    def job_starts(self):
        """The index of each job's first sample, where the pull begins its ramp."""
        return tuple(range(0, len(self), JOB_S // SAMPLE_TIME_S))

    def __len__(self):
        return len(self.schedule) // SAMPLE_TIME_S

    def manual(self, zone):
        """Return whether the zone's loop is in manual, at each sample."""
        return ~np.isnan(self.schedule.hand[self.zones.index(zone), ::SAMPLE_TIME_S])

    def record(self, zone, pull="measured", mode=False):
        """Return a zone's record, with one of `PULL_TAGS`, and with `mode` its spells in manual."""
        record = Record.from_columns(
            self.columns | self._pull_column(pull),
            f"{zone}_T",
            self._inputs(zone),
            float(SAMPLE_TIME_S),
            setpoint=f"{zone}_SP",
            throughput=None if pull == "none" else "PULL",
        )
        return replace(record, manual=self.manual(zone)) if mode else record

    def frame(self, pull="measured", mode=False):
        """Return the history as a wide table: `time`, then a column a tag."""
        seconds = SAMPLE_TIME_S * np.arange(len(self)) + int(START.timestamp())
        time = pl.Series("time", (seconds * 1000).view("datetime64[ms]"))
        columns = self._pull_column(pull) | self.columns
        if mode:
            columns |= {f"{zone}_MANUAL": self.manual(zone).astype(int) for zone in self.zones}
        return pl.DataFrame(columns).insert_column(0, time.dt.replace_time_zone("UTC"))

    def plant_text(self, pull="measured", mode=False):
        """Return the plant file that goes with `frame`."""
        kp, ti_s = self.plant.controller
        lines = [f'name = "{self.name}"', "simulated = true", 'timezone = "UTC"']
        lines.append(f"sample_time_s = {SAMPLE_TIME_S}")
        tags = [f'{tag} = {{ unit = "t/day" }}' for tag in self._pull_column(pull)]
        tags += [f'{tag} = {{ unit = "degC" }}' for tag in self.plant.thermocouples]
        for zone, valves in self.plant.zones.items():
            lines += [f"\n[zones.{zone}]", f'output = "{zone}_T"', f'setpoint = "{zone}_SP"']
            lines += [f'throughput = "{tag}"' for tag in self._pull_column(pull)]
            if mode:
                lines.append(f'manual_when = {{ tag = "{zone}_MANUAL", above = 0.5 }}')
                tags.append(f"{zone}_MANUAL = {{}}")
            lines += [f"controller = {{ kp = {kp}, ti_s = {ti_s} }}", "inputs = ["]
            for item in self._inputs(zone):
                keys = f'tag = "{item.name}", role = "{item.role}", sign = "{item.sign}"'
                keys += f", split_at = {item.split_at}" if item.split_at else ""
                lines.append(f"  {{ {keys} }},")
            lines.append("]")
            tags.append(f'{zone}_SP = {{ unit = "degC" }}')
            actuators = (
                [Actuator(f"{zone}_OUT", 1, "%", (0, 100))] if zone in self.splits else valves
            )
            tags += [f'{a.tag} = {{ unit = "{a.unit}", range = {[*a.limits]} }}' for a in actuators]
        return "\n".join([*lines, "\n[tags]", *tags, ""])

    def truth(self, zone, index):
        """Return the step response, without backlash, in the job that runs at a sample.

        It is taken at the job's mean operating point, and a loss of gain counts from its moment.
        An output in split range is on the side on which it is for most of the hour around it.
        """
        if not 0 <= index < len(self):
            raise IndexError(f"The line has no sample {index}.")
        second = index * SAMPLE_TIME_S
        key = (zone, second // JOB_S, max(since for since in self.states if since <= second))
        if zone in self.splits:
            key += (self._above_split(zone, index),)
        if key not in self._truths:
            self._truths[key] = self._linearised(*key)
        return self._truths[key]

    def at_rest(self, job, since=0):
        """Return a job's mean operating point, its first hour left out, and the rest there."""
        stop = min((job + 1) * JOB_S, len(self.schedule))
        point = self.schedule.mean(min(job * JOB_S + HOUR, stop - 1), stop)
        return point, settle(self.plant, deepcopy(self.states[since]), point)

    def step_response(self, zone, point, rest, seconds, quick=False):
        """Return the actuator that is open at a point of rest, and its response by second."""
        number = self.zones.index(zone)
        actuator = max(self.plant.zones[zone], key=lambda a: a.position(rest.demands[number]))
        size, schedule, readings = 1e-4 * actuator.limits[1], point.held(seconds).opened(), []
        for move in (size, -size):
            state = deepcopy(rest)
            state.demands[number] += actuator.direction * move
            readings.append(self.plant.run(state, schedule, quick=quick)[0][number + 1])
        return actuator.tag, (readings[0] - readings[1]) / (2 * size)

    def _above_split(self, zone, index):
        reach = HOUR // SAMPLE_TIME_S // 2
        return np.median(self.columns[f"{zone}_OUT"][max(index - reach, 0) : index + reach]) > 50

    def _linearised(self, zone, job, since, above=None):
        place, times_s = self.at_rest(job, since), np.arange(0, RESPONSE_S + 1, SAMPLE_TIME_S)
        split, demands, number = self.splits.get(zone), place[1].demands, self.zones.index(zone)
        if split and len(self.plant.zones[zone]) == 2 and above != (demands[number] > 0):
            demands[number] = 1.0 if above else -1.0  # The other valve is just open.
        tag, response = self.step_response(zone, *place, RESPONSE_S + 1)
        gain = self.step_response(zone, *place, 2 * HOUR, quick=True)[1][-1]
        if split:
            (valve,) = (item for item in self.plant.zones[zone] if item.tag == tag)
            factor = valve.direction * (split.above if above else split.below)
            tag, response, gain = f"{zone}_OUT", factor * response, factor * gain
        return Truth(tag, times_s.astype(float), response[times_s], float(gain))

    def _inputs(self, zone):
        actuators = [
            Input(item.tag, "actuator", "+" if item.direction > 0 else "-", limits=item.limits)
            for item in self.plant.zones[zone]
        ]
        if zone in self.splits:
            actuators = [Input(f"{zone}_OUT", "actuator", "+", limits=(0, 100), split_at=50)]
        upstream = self.plant.thermocouples[self.zones.index(zone)]
        return [*actuators, Input(upstream, "upstream", "+")]

    def _pull_column(self, pull):
        return {} if pull == "none" else {"PULL": self.pulls[pull]}
