"""A zone's present controller: the valves that it moves, and its settings as stated and as seen."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import tee
from typing import Any

import numpy as np

from ..data.compression import deadband_of
from ..data.record import Floats, Record, Role
from ..errors import InputError
from ..line.changeovers import hold_over_gaps
from ..line.loops import ZoneLoop
from ..models.controller import ControllerUnits, Pid
from ..models.scheduled.path import Valve
from ..models.zone import ZoneModel
from ..tuning.actuator import find_actuator
from ..tuning.seen_controller import find_controller, in_automatic
from .retunes.retune import Retune

# Two settings differ if the gain, the integral time or the derivative time is off by this factor.
# On the simulated plants, the estimates are within 5 %.
_DIFFERENT_FACTOR = 1.2
# Two valves are in split range if both are open for less than this share of the time.
_BOTH_OPEN_SHARE = 0.05
# A valve counts as open from this share of the largest opening.
_OPEN_SHARE = 0.02


@dataclass(frozen=True)
class PresentController:
    """The settings `stated` in the plant file, and those `seen` at the newest set-point moves.

    Both act on the demand for heat, so their gain is positive also where the actuator cools.
    `units` are those in which the plant file states them, and in which all advice is given.
    """

    stated: Pid | None
    seen: Pid | None
    units: ControllerUnits

    @property
    def differs(self) -> bool:
        """Whether the loop clearly runs with other settings than the stated ones."""
        if not (self.stated and self.seen):
            return False
        # A tenth of the integral time is added to the derivative time, which may be zero.
        stated, seen = (
            np.array([abs(pid.kp), pid.ti_s or math.inf, pid.td_s + (pid.ti_s or 0.0) / 10])
            for pid in (self.stated, self.seen)
        )
        return bool((np.maximum(stated, seen) > _DIFFERENT_FACTOR * np.minimum(stated, seen)).any())

    @property
    def pid(self) -> Pid | None:
        """The settings to use. The stated ones come first, as they may be newer than the data."""
        return self.stated or self.seen

    def to_dict(self) -> dict[str, Any]:
        """Return both settings as JSON values."""
        stated, seen = (pid and pid.ideal() for pid in (self.stated, self.seen))
        tables = {"stated_settings": self.stated, "seen_settings": self.seen}
        return {"stated": stated, "seen": seen, "differs": self.differs} | {
            key: pid and self.units.table(pid) for key, pid in tables.items()
        }

    def remark(self, zone: str) -> str | None:
        """Return a sentence if the plant file states no settings, or others than those seen."""
        if self.seen is None or (self.stated and not self.differs):
            return None
        units = self.units
        seen = f"Most recently, {zone} ran with {units.describe(self.seen)}"
        seen += " (ideal form, kp as a magnitude)" * units.as_pid
        if self.stated is None:
            return f"{seen}. The plant file states none, so these are taken as its settings."
        return (
            f"{seen}, but the plant file states {units.describe(self.stated)}, which is taken as "
            "true. Unless it was retuned since, correct the plant file, and check the settings' "
            "form, units and spans."
        )


@dataclass(frozen=True, eq=False)
class ZoneControl:
    """A zone's model, the valves that its controller moves, and that controller.

    There are no `valves` if it is not known which input the controller moves.
    """

    model: ZoneModel
    valves: tuple[Valve, ...]
    present: PresentController

    def loop(self, zone: str, setpoint: str) -> ZoneLoop | None:
        """Return the closed loop, if the valves and the settings are known."""
        if not (self.valves and (pid := self.present.pid)):
            return None
        limits = {item.name: item.limits for item in self.model.inputs}
        ends = [
            valve.direction * (end - valve.rest)
            for valve in self.valves
            for end in limits[valve.tag] or (valve.floor, math.inf)
        ]
        return ZoneLoop(zone, self.model, setpoint, pid, self.valves, (min(ends), max(ends)))


def identify_control(
    model: ZoneModel,
    stated: Pid | None,
    units: ControllerUnits,
    moves: Iterable[Record],
    signals: Sequence[Mapping[str, Floats]],
    measurements: Collection[str],
    retune: Retune | None,
) -> ZoneControl:
    """Find the valves that a zone's controller moves, and the settings that explain their moves.

    Args:
        model: The zone's model.
        stated: The settings in the plant file.
        units: The form and units in which it states them.
        moves: A record around each of the latest set-point moves, the newest first. The first that
            a PID law explains gives the settings.
        signals: Stretches of the actuators' positions in various jobs, to detect split range.
        measurements: Tags that cannot be an actuator, such as other zones' outputs.
        retune: The latest retune that the history shows. The `moves` all come after it.
    """
    stated = stated and replace(stated, kp=abs(stated.kp))
    candidates = _valve_candidates(model, signals, measurements)
    for valves, records in zip(candidates, tee(moves, len(candidates)), strict=True):
        for record in records:
            if seen := _settings_in(record, valves):
                return ZoneControl(model, valves, PresentController(stated, seen, units))
    only = candidates[0] if len(candidates) == 1 else ()
    # A retune's settings are rougher than a move's, so they only replace none or the old ones.
    outdated = retune and not PresentController(stated, retune.before, units).differs
    seen = retune.after if retune and outdated else None
    return ZoneControl(model, only, PresentController(stated, seen, units))


def _valve_candidates(
    model: ZoneModel, signals: Sequence[Mapping[str, Floats]], measurements: Collection[str]
) -> list[tuple[Valve, ...]]:
    """Return what the controller may move: a pair in split range, or else each actuator alone."""
    now, inputs = model.at(None), {item.name: item for item in model.inputs}
    names = [name for name, item in inputs.items() if item.role == "actuator"]
    if not names:
        roles: dict[str, Role | None] = {name: item.role for name, item in inputs.items()}
        try:
            names = [find_actuator(now, roles, measurements)[0]]
        except InputError:
            return []
    signs = {name: inputs[name].sign or "+-"[(now.gain_from(name) or 0) < 0] for name in names}
    directions = {name: 1 if sign == "+" else -1 for name, sign in signs.items()}
    floors = {name: (inputs[name].limits or (0.0,))[0] for name in names}
    if sorted(directions.values()) == [-1, 1] and _never_both_open(signals, floors):
        return [tuple(Valve(x, directions[x], floors[x], floors[x]) for x in names)]
    return [(Valve(name, direction),) for name, direction in directions.items()]


def _never_both_open(signals: Sequence[Mapping[str, Floats]], floors: Mapping[str, float]) -> bool:
    positions = {tag: np.concatenate([part[tag] for part in signals]) for tag in floors}
    openings = np.array([hold_over_gaps(positions[tag]) - floors[tag] for tag in floors])
    both = (openings > _OPEN_SHARE * openings.max()).all(axis=0)
    return bool(both.mean() < _BOTH_OPEN_SHARE)


def _settings_in(record: Record, valves: Sequence[Valve]) -> Pid | None:
    """Return the PID law from the control error to the valves' joint demand, if there is one."""
    assert record.setpoint is not None
    positions = [record.input_values[record.input_names.index(valve.tag)] for valve in valves]
    if any(map(deadband_of, (record.output, *positions))):
        return None
    demand = np.sum([v.direction * row for v, row in zip(valves, positions, strict=True)], axis=0)
    signals = record.setpoint, record.output, demand
    usable = np.isfinite(np.sum(signals, axis=0)) & in_automatic(record)
    if not usable.any():
        return None
    setpoint, output, demand = map(hold_over_gaps, signals)
    seen = find_controller(setpoint, output, demand, usable, record.sample_time_s)
    return replace(seen.pid, kp=abs(seen.pid.kp)) if seen else None
