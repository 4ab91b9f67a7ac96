"""The demo's physics, with jobs at any pull and loops that can be put in manual."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from forehearth.demo import physics
from forehearth.demo.plant import ORIGINAL_CONTROLLER, THERMOCOUPLES, ZONE_NAMES

from .plant import GAIN_LEFT, Actuator
from .schedule import MINUTE, Job

GAS_RANGE = physics.GAS_LIMITS_KPA[1]
TYPICAL_LOSS = 72.0  # °C over a zone at the nominal pull; a draught is a share of it


@dataclass(eq=False)
class DemoState:
    physics: physics.PlantState
    burners: np.ndarray
    demands: np.ndarray
    manual: np.ndarray


class DemoPlant:
    thermocouples, pull_noise, ramps_setpoints = THERMOCOUPLES, 0.0, False
    controller = (ORIGINAL_CONTROLLER.kp, ORIGINAL_CONTROLLER.ti_s)

    def __init__(self, random):
        limits = physics.GAS_LIMITS_KPA
        self.zones = {zone: (Actuator(f"{zone}_GAS", 1, "kPa", limits),) for zone in ZONE_NAMES}
        self.random = random
        self.reversal_s = random.uniform(20, 30) * MINUTE
        self.ripple_size = random.uniform(0.2, 0.4)

    def job(self, pull, heavy):
        inlet = 1240 + self.random.uniform(-4, 4)
        drops = 25 - 0.08 * (pull - 72) + self.random.uniform(-2, 2, physics.ZONES)
        return Job(pull, inlet, tuple(np.round(inlet - drops.cumsum())))

    def trend(self, pull):
        drops = np.full(physics.ZONES, 25 - 0.08 * (pull - 72))
        return Job(pull, 1240.0, tuple(np.round(1240 - drops.cumsum(), 1)))

    def ripple(self, time_s):
        return self.ripple_size * np.sin(2 * np.pi * time_s / self.reversal_s)

    def rough_state(self, point):
        state = physics.PlantState.rough(point.inlet[0], point.setpoints[:, 0])
        burners = np.tile([physics.BURNER_HEAT, 0.0], (physics.ZONES, 1))
        return DemoState(state, burners, state.integrals.copy(), np.zeros(physics.ZONES, bool))

    def weaken(self, state, *, keep_heat):
        lost = (1 - GAIN_LEFT) * state.burners[:, 0]
        state.burners[:, 0] -= lost
        state.burners[:, 1] += keep_heat * lost * state.physics.flames

    def run(self, state, schedule, *, noise=None, backlash=0.0, quick=False, settings=None):
        settings = np.array(settings or [self.controller] * physics.ZONES, dtype=float)
        options = {
            "resolution": 0.1 if noise else 1e-9,
            "refractory_lag_s": 10.0 if quick else physics.REFRACTORY_LAG_S,
            "backlash_kpa": backlash * GAS_RANGE,
            "burners": state.burners,
        }
        # The physics knows a loop in manual as one with no gain, so each spell is run apart.
        events = np.diff(np.nan_to_num(schedule.hand, nan=1.0)).any(axis=0)
        edges = [0, *(np.flatnonzero(events) + 1), len(schedule)]
        spells = (schedule.part(*ends) for ends in pairwise(edges))
        parts = [self._run(state, spell, settings, noise, options) for spell in spells]
        readings, demands = map(np.hstack, zip(*parts, strict=True))
        return readings, demands

    def _run(self, state, schedule, settings, noise, options):
        (kp, ti_s), inside = settings.T, state.physics
        manual = ~np.isnan(schedule.hand[:, 0])
        by_hand = np.clip(state.demands + GAS_RANGE * schedule.hand[:, 0], 0, GAS_RANGE)
        bumpless = state.demands - kp * (schedule.setpoints[:, 0] - inside.thermocouples[1:])
        inside.integrals[:] = np.select(
            [manual, state.manual], [by_hand, bumpless], inside.integrals
        )
        shape = (len(schedule), physics.ZONES + 1)
        drive = physics.Drive(
            schedule.pull,
            schedule.inlet,
            schedule.setpoints,
            -schedule.loads * schedule.pull / (physics.NOMINAL_PULL * TYPICAL_LOSS),
            (noise.normal(0, 0.05, shape) if noise else np.zeros(shape)).T.copy(),
        )
        controllers = np.c_[kp * ~manual, ti_s, np.zeros(physics.ZONES)]
        readings, gas = physics.run(inside, drive, controllers, **options)
        state.demands, state.manual = gas[:, -1].copy(), manual
        return readings, gas
