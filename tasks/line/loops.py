"""A section of a line, and a zone under its PID controller with its valves' limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..data.record import Floats
from ..models.controller import DERIVATIVE_GAIN_LIMIT, Pid
from ..models.scheduled.path import ScheduledPath, Valve, loop_response
from ..models.scheduled.simulation import DiscretePid
from ..models.zone import ZoneModel

# Each holds an absolute value for each tag: one number, or a row for each of several runs.
Levels = Mapping[str, float]
Signals = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class ChainSection:
    """A length of a line, and its model.

    `interior` has the line's temperatures that are no section's output, such as the centre between
    a left and a right loop, each with the outputs whose mean it follows.
    """

    name: str
    model: ZoneModel
    interior: Mapping[str, tuple[str, ...]] = field(default_factory=dict, kw_only=True)

    @property
    def output(self) -> str:
        """The tag of its temperature."""
        return self.model.output

    @property
    def tags(self) -> list[str]:
        """The tags whose levels say where it is at rest."""
        return [*self.model.input_names]

    def reads(self, other: "ChainSection") -> bool:
        """Return whether another section's temperature arrives at this one."""
        return any(other.output in self.interior.get(x, (x,)) for x in self.model.input_names)

    def throughput(self, signals: Signals) -> Floats | None:
        """Return the signal on which its paths are scheduled, if it names one."""
        return None if self.model.throughput_tag is None else signals[self.model.throughput_tag]

    def open_response(self, path: ScheduledPath, signals: Signals, step_s: float) -> Floats:
        """Return what a path adds to the output, in the shape of its input's signal."""
        return path.response(signals[path.input], step_s, self.throughput(signals))


@dataclass(frozen=True, eq=False)
class ZoneLoop(ChainSection):
    """A zone's model, and the controller that moves its `valves` within the demand's `limits`.

    The controller moves its set point to a new entry at `ramp_per_s`, or else at once.
    """

    setpoint: str
    pid: Pid
    valves: tuple[Valve, ...]
    limits: tuple[float, float]
    ramp_per_s: float | None = None

    @property
    def tags(self) -> list[str]:
        """The set point and the inputs, whose levels say where the zone is at rest."""
        return [self.setpoint, *self.model.input_names]

    def demand(self, levels: Levels) -> float:
        """Return the controller's output at which the valves stand at these levels."""
        return sum(valve.direction * (levels[valve.tag] - valve.rest) for valve in self.valves)

    def close(
        self,
        paths: Mapping[str, ScheduledPath],
        start: Levels,
        signals: Signals,
        disturbance: Floats,
        step_s: float,
        limited: bool,
    ) -> tuple[Floats, Floats]:
        """Return the output and the demand in each run, from rest at the levels `start`.

        `disturbance` is what all other inputs add to the output. Unless `limited`, the demand may
        pass its limits, which shows by how much a plan asks too much.
        """
        low, high = self.limits if limited else (-math.inf, math.inf)
        gains = np.abs(self.pid.gains(step_s))
        filter_steps = self.pid.td_s / DERIVATIVE_GAIN_LIMIT / step_s
        pid = DiscretePid(*map(float, (*gains, filter_steps, self.demand(start), low, high)))
        outputs, demands = loop_response(
            paths,
            self.valves,
            pid,
            setpoint=np.atleast_2d(signals[self.setpoint]) - start[self.output],
            disturbance=disturbance,
            throughput=self.throughput(signals),
            step_s=step_s,
            # The controller holds its output between samples, which delays it by half of one.
            extra_delay_s=self.model.sample_time_s / 2,
        )
        return start[self.output] + outputs, demands
