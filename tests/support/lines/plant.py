"""What the simulated plants have in common."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .schedule import HOUR

GAIN_LEFT = 0.8  # after the burners' loss


@dataclass(frozen=True)
class Actuator:
    """A recorded valve. Its `direction` is 1 if it heats, and -1 if it cools."""

    tag: str
    direction: int
    unit: str
    limits: tuple[float, float]

    def position(self, demand):
        """Return what the controller asks of this valve. A demand below zero is for cooling."""
        return np.maximum(self.direction * demand, 0)


class Plant(Protocol):
    """A row of zones under PI control, whose constants come from a random generator.

    Attributes:
        zones: Each zone's actuators, by the zone's name.
        thermocouples: The temperatures' tags, the inlet's first.
        controller: The loops' kp, in the actuator's unit per °C, and ti_s.
        pull_noise: The standard deviation of the pull's measurement, in t/day.
        ramps_setpoints: Whether set points follow the pull's ramp into a new job, or step.
    """

    zones: dict[str, tuple[Actuator, ...]]
    thermocouples: tuple[str, ...]
    controller: tuple[float, float]
    pull_noise: float
    ramps_setpoints: bool

    def job(self, pull, heavy):
        """Draw a job that the actuators can hold. `heavy` is true for the upper half of pulls."""

    def trend(self, pull):
        """Return the job whose set points are a smooth function of the pull."""

    def ripple(self, time_s):
        """Return what the furnace's reversals add to the inlet, in °C."""

    def rough_state(self, point):
        """Return a state from which the loops can settle. Its `demands` are their outputs."""

    def run(self, state, schedule, *, noise=None, backlash=0.0, quick=False, settings=None):
        """Advance the state, and return the readings and the demands, a column a second.

        Without the generator `noise`, the readings are exact. `quick` takes the refractory's
        slowness away, which leaves every point of rest where it is. `settings` has each zone's kp
        and ti_s, in place of `controller`.
        """

    def weaken(self, state, *, keep_heat):
        """Leave the burners `GAIN_LEFT` of their gain: about their present heat, or about none."""


def settle(plant, state, point):
    """Bring a state to rest at an operating point, and return it."""
    plant.run(state, point.held(8 * HOUR), quick=True)
    return state
