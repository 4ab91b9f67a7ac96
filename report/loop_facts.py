"""What files add to a model for tuning: the actuator, units, ranges, settings and loop check."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..catalog.documents import read_text
from ..catalog.plant import Plant
from ..catalog.zones import zone_inputs
from ..tasks.data.record import Role
from ..tasks.errors import InputError
from ..tasks.models.controller import IDEAL_UNITS, ControllerUnits, Pid
from ..tasks.models.model import Model
from ..tasks.tuning.actuator import check_actuator, find_actuator
from ..tasks.tuning.recorded_loop import LoopCheck


@dataclass(frozen=True)
class LoopFacts:
    """The arguments of `advise`, and the tags' units. `actuator_note` says how it was found."""

    zone: str | None
    actuator: str
    actuator_note: str | None
    sample_time_s: float
    present: Pid | None
    measured: Sequence[str]
    controller_units: ControllerUnits
    units: Mapping[str, str]
    throughput_unit: str

    @property
    def spans(self) -> tuple[float, float] | None:
        """The widths of the controller's input and output spans, if both are known."""
        return self.controller_units.widths


def loop_facts(
    model: Model,
    sample_time_s: float | None,
    plant: Plant | None,
    zone: str | None,
    actuator: str | None,
) -> LoopFacts:
    """Return what is known of a model's loop. Without `zone`, it is the one with its output."""
    if plant and not zone:
        zone = next((name for name, z in plant.zones.items() if z.output == model.output), None)
        if zone is None:
            raise InputError(f"No zone of the plant file has the model's output, {model.output!r}.")
    roles: Mapping[str, Role | None] = {}
    outputs, units, present, note, throughput = [], {}, None, None, None
    if plant and zone:
        described = plant.zones[plant.select_zones([zone])[0]]
        if described.output != model.output:
            raise InputError(
                f"The model is of {model.output!r}, but zone {zone!r} has the output "
                f"{described.output!r}. Name the right zone, or run `forehearth run` again."
            )
        roles = {item.name: item.role for item in zone_inputs(plant, zone)}
        units, throughput = zone_units(plant, zone), described.throughput
        outputs = [other.output for other in plant.zones.values()]
        present = described.controller and described.controller.pid
        sample_time_s = plant.sample_time_s if sample_time_s is None else sample_time_s
    if sample_time_s is None:
        raise InputError("The model does not give its sample time. Add --dt SECONDS.")
    if actuator is None:
        actuator, note = find_actuator(model, roles, outputs)
    else:
        check_actuator(model, actuator, roles, outputs)
    own = plant.controller_units(zone, actuator) if plant and zone else IDEAL_UNITS
    # A throughput may be typed in hours late, so nothing is fed forward from it.
    unfit = ("actuator", "throughput")
    measured = [name for name in model.input_names if roles.get(name) not in unfit]
    unit = units.get(throughput or "", "")
    return LoopFacts(zone, actuator, note, sample_time_s, present, measured, own, units, unit)


def zone_units(plant: Plant, zone: str) -> dict[str, str]:
    """Return the unit of each of a zone's tags that has one."""
    tags = (tag for tag in plant.zones[zone].used_tags if tag in plant.tags)
    return {tag: unit for tag in tags if (unit := plant.tags[tag].unit)}


def read_loop_check(path: Path) -> LoopCheck | None:
    """Return the check that `fit --json` stored beside a model, if it did."""
    if not path.is_file():  # A pipe was emptied by reading the model.
        return None
    try:
        stored = json.loads(read_text(path))
        entry = stored.get("loop") if isinstance(stored, dict) else None
        return None if entry is None else LoopCheck.from_dict(entry)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f'The "loop" entry of {path} is damaged ({error}). Write the file again with '
            "`forehearth fit --json`."
        ) from None
