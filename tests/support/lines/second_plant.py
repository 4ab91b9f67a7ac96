"""A second simulated forehearth, whose physics share nothing with the demo's.

The glass moves as a quick surface layer over a slow bottom layer. Burners heat a zone's crown,
which radiates to the surface. Brick behind the crown and blocks under the glass store heat for
hours. The last zone has gas and cooling air in split range; the air blows on the glass itself.

Heat flows are in °C of the whole stream at `NOMINAL_PULL`, and conductances in that per °C.
The numbers are plausible, and measured nowhere.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from .plant import GAIN_LEFT, Actuator, settle
from .schedule import HOUR, MINUTE, Job, steady

ZONES, CELLS = 3, 14
NOMINAL_PULL = 72.0  # t/day
SCAN_S = 5  # of the controllers
KP, TI_S = 1.6, 450.0  # % per °C, and seconds
AMBIENT, KELVIN, REFERENCE = 40.0, 273.15, 1180.0  # °C; conductances are stated at the last
# Over each zone, with the glass and crown at the reference temperature.
GAS_HEAT = np.array([52.0, 48.0, 38.0])  # from a valve fully open
CROWN_LOSS = np.array([34.0, 32.0, 16.0])
FLOOR_LOSS = np.array([8.0, 8.0, 6.0])
LOWEST_DEMAND = np.array([0.0, 0.0, -100.0])  # %; below zero, the air valve opens


class Constants(NamedTuple):
    residence_s: float  # in a zone, at the nominal pull
    surface_flow: float  # the surface layer's share of the pull; it holds half of the glass
    mixing: float  # conductance between the layers
    radiation: float  # conductance between crown and surface
    crown_lag_s: float
    brick: float  # conductance between the crown and its brick
    floor: float  # conductance between the bottom layer and its blocks
    refractory_lag_s: float
    valve_lag_s: float
    valve_curve: float  # the flow's slope runs from 1 - this when shut to 1 + this when open
    air_cooling: float  # from a valve fully open
    sensor_depth: float  # the bottom layer's share in a reading
    sensor_lag_s: float


RANGES = Constants(
    residence_s=(500, 540),
    surface_flow=(0.6, 0.68),
    mixing=(0.6, 1.0),
    radiation=(0.3, 0.45),
    crown_lag_s=(150, 260),
    brick=(0.035, 0.05),
    floor=(0.04, 0.08),
    refractory_lag_s=(2 * HOUR, 4 * HOUR),
    valve_lag_s=(10, 25),
    valve_curve=(0.2, 0.35),
    air_cooling=(26, 34),
    sensor_depth=(0.2, 0.35),
    sensor_lag_s=(15, 30),
)


@dataclass(eq=False)
class SecondState:
    """The valves and flows have a column for gas and one for air; burners are (gain, constant)."""

    surface: np.ndarray
    bottom: np.ndarray
    blocks: np.ndarray
    crowns: np.ndarray
    bricks: np.ndarray
    sensors: np.ndarray
    valves: np.ndarray
    flows: np.ndarray
    burners: np.ndarray
    demands: np.ndarray
    errors: np.ndarray


class SecondPlant:
    thermocouples = ("INLET_T", "REAR_T", "MIDDLE_T", "FRONT_T")
    controller, pull_noise, ramps_setpoints = (KP, TI_S), 0.3, True

    def __init__(self, random):
        def valve(tag, direction):
            return Actuator(tag, direction, "%", (0.0, 100.0))

        self.zones = {
            "REAR": (valve("REAR_GAS", 1),),
            "MIDDLE": (valve("MIDDLE_GAS", 1),),
            "FRONT": (valve("FRONT_GAS", 1), valve("FRONT_AIR", -1)),
        }
        self.random = random
        self.constants = Constants(*(random.uniform(*ends) for ends in RANGES))
        self.ripple_size = random.uniform(0.25, 0.45)

    def job(self, pull, heavy):
        inlet, off_trend = 1205 + self.random.uniform(-4, 4), self.random.uniform(-6, 6, 2)
        front = self.random.uniform(28, 42) * (-1 if heavy else 1)
        return self._job_at(pull, inlet, off_trend, front, digits=0)

    def trend(self, pull):
        return self._job_at(pull, 1205.0, 0.0, 35 - 0.4 * (pull - NOMINAL_PULL), digits=1)

    def _job_at(self, pull, inlet, off_trend, front, digits):
        """Set the valves, and take the set points from where the glass then rests."""
        point = steady(Job(pull, inlet, (inlet,) * ZONES)).opened()
        state = self.rough_state(point)
        state.demands[:2] = 52 - 0.4 * (pull - NOMINAL_PULL) + off_trend
        state.demands[2] = front
        return Job(pull, inlet, tuple(settle(self, state, point).sensors[1:].round(digits)))

    def ripple(self, time_s):
        return self.ripple_size * (4 * np.abs(time_s / (40 * MINUTE) % 1 - 0.5) - 1)

    def rough_state(self, point):
        levels = point.setpoints[:, 0]
        glass = np.repeat(levels[:, None], CELLS, axis=1)
        return SecondState(
            *(glass.copy() for _ in range(3)),
            *(levels.copy() for _ in range(2)),
            sensors=np.r_[point.inlet[0], levels],
            valves=np.zeros((ZONES, 2)),
            flows=np.zeros((ZONES, 2)),
            burners=np.c_[GAS_HEAT, np.zeros(ZONES)],
            demands=np.array([50.0, 50.0, 0.0]),
            errors=np.zeros(ZONES),
        )

    def weaken(self, state, *, keep_heat):
        lost = (1 - GAIN_LEFT) * state.burners[:, 0]
        state.burners[:, 0] -= lost
        state.burners[:, 1] += keep_heat * lost * state.flows[:, 0]

    def run(self, state, schedule, *, noise=None, backlash=0.0, quick=False, settings=None):
        settings = np.array(settings or [self.controller] * ZONES, dtype=float)
        constants = self.constants._replace(refractory_lag_s=10.0) if quick else self.constants
        shape = (len(schedule) // SCAN_S + 1, ZONES + 1)
        errors = noise.normal(0, 0.05, shape) if noise else np.zeros(shape)
        sensing = (errors, 0.01 if noise else 1e-9, 100.0 * backlash)
        return _run(constants, settings, *sensing, *vars(schedule).values(), *vars(state).values())


@numba.njit(cache=True, error_model="numpy")
def _run(
    c, settings, noise, resolution, backlash,
    pull, inlet, setpoints, loads, hand,
    surface, bottom, blocks, crowns, bricks, sensors, valves, flows, burners, demands, errors,
):  # fmt: skip
    readings, asked = np.empty((ZONES + 1, len(pull))), np.empty((ZONES, len(pull)))
    per_second = 2 / c.residence_s  # what a unit of heat does to a layer, with half of the glass
    for k in range(len(pull)):
        for sensor in range(ZONES + 1):
            reading = sensors[sensor] + noise[k // SCAN_S, sensor]
            readings[sensor, k] = np.rint(reading / resolution) * resolution
        sensors[0] += (inlet[k] - sensors[0]) / c.sensor_lag_s
        stream = pull[k] / NOMINAL_PULL
        upper_flow = CELLS * stream * c.surface_flow
        lower_flow = CELLS * stream - upper_flow
        upper_before = lower_before = inlet[k]
        for zone in range(ZONES):
            # PI in velocity form, which neither winds up nor bumps on leaving manual.
            move = 0.0
            if k % SCAN_S == 0:
                error = setpoints[zone, k] - readings[zone + 1, k]
                kp, ti_s = settings[zone]
                move = kp * (error - errors[zone] + error * SCAN_S / ti_s)
                errors[zone] = error
            if not np.isnan(hand[zone, k]):
                move = 100 * hand[zone, k]
            demands[zone] = min(max(demands[zone] + move, LOWEST_DEMAND[zone]), 100.0)
            asked[zone, k] = demands[zone]
            for valve in range(2):
                wanted = max(demands[zone] * (1 - 2 * valve), 0.0)
                held = min(max(valves[zone, valve], wanted - backlash / 2), wanted + backlash / 2)
                valves[zone, valve], opening = held, held / 100
                flow = opening * (1 - c.valve_curve * (1 - opening))
                flows[zone, valve] += (flow - flows[zone, valve]) / c.valve_lag_s

            crown, radiated = crowns[zone], 0.0
            glow, air = _emission(crown), c.air_cooling * flows[zone, 1]
            for cell in range(CELLS):
                upper, lower = surface[zone, cell], bottom[zone, cell]
                received, mixed = (
                    c.radiation * (glow - _emission(upper)),
                    c.mixing * (upper - lower),
                )
                stored = lower - blocks[zone, cell]
                gained = received - mixed + loads[zone, k] * stream - air * _warmth(upper)
                lost = c.floor * stored + FLOOR_LOSS[zone] * _warmth(lower) - mixed
                surface[zone, cell] += per_second * (upper_flow * (upper_before - upper) + gained)
                bottom[zone, cell] += per_second * (lower_flow * (lower_before - lower) - lost)
                blocks[zone, cell] += stored / c.refractory_lag_s
                upper_before, lower_before, radiated = upper, lower, radiated + received / CELLS

            fired, stored = (
                burners[zone, 0] * flows[zone, 0] + burners[zone, 1],
                crown - bricks[zone],
            )
            net = fired - radiated - CROWN_LOSS[zone] * _warmth(crown) - c.brick * stored
            crowns[zone] += net / (c.radiation * c.crown_lag_s)
            bricks[zone] += stored / c.refractory_lag_s
            felt = upper_before + c.sensor_depth * (lower_before - upper_before)
            sensors[zone + 1] += (felt - sensors[zone + 1]) / c.sensor_lag_s
    return readings, asked


@numba.njit(cache=True)
def _emission(temperature):
    """Return the fourth-power law, scaled to a slope of 1 at the reference temperature."""
    return (temperature + KELVIN) ** 4 * (0.25 / (REFERENCE + KELVIN) ** 3)


@numba.njit(cache=True)
def _warmth(temperature):
    """Return the excess over the ambient, as a share of that at the reference temperature."""
    return (temperature - AMBIENT) * (1 / (REFERENCE - AMBIENT))
