"""How each tag's readings become samples: the plant file's settings with the defaults filled in."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...catalog.description.formula import operands_of
from ...catalog.plant import Plant, Source, Tag
from ...catalog.sections import MONTH_S

_SETPOINT = re.compile(r"(?i)(?<![a-z])(?:sp|sv|set|soll)(?![a-z])|set.?point|sollwert")
_TEMPERATURE_UNITS = {"degc", "°c", "c", "℃", "degf", "°f", "f", "k"}
# In degrees: a move of the set point that must change a reading in whole degrees.
_FAR_SETPOINT = 3.0
# The same for an actuator, as a share of its range.
_FAR_SHARE = 0.25


@dataclass(frozen=True)
class Rules:
    """Everything beside the readings that a tag's samples depend on."""

    max_hold_s: float
    range: tuple[float, float] | None = None
    linear: bool = False
    spikes: bool = False
    frozen_after_s: float | None = None
    """A value unchanged for longer is frozen."""
    noisy_frozen_after_s: float | None = None
    """The same, for a signal that was noisy until it stopped."""
    coarse_frozen_after_s: float | None = None
    """The same, for a reading in whole degrees."""
    drivers: tuple[tuple[str, float | None], ...] = ()
    """The tags that such a reading must follow, each with the size of a move that must change it.

    None stands for half the tag's level.
    """
    formula: str | None = None
    """What the samples are calculated by. Any readings under the tag's name are then left aside."""
    scheduled_on: str | None = None
    """The line whose pull in the job schedule the samples are."""


def is_temperature_unit(unit: str | None) -> bool:
    """Return whether a unit is one of temperature."""
    return (unit or "").replace(" ", "").casefold() in _TEMPERATURE_UNITS


def tag_rules(
    tag: Tag, source: Source, sample_time_s: float, *, sensor: bool, standing: bool = False
) -> Rules:
    """Return a tag's rules; `sensor` says whether it is one, unless the tag itself does.

    A `standing` tag is an entry that stays valid until the next, such as a job's pull.
    """
    sensor = sensor if tag.sensor is None else tag.sensor
    # Ten minutes bridge the pauses of a historian that stores on change, and not a real outage.
    usual_hold_s = min(max(600, 3 * sample_time_s), 600 * sample_time_s)
    limits = (tag.max_hold_s, MONTH_S if standing else source.max_hold_s, usual_hold_s)
    quiet_s = min(max(900, 30 * sample_time_s), 9000 * sample_time_s)
    quiet_s = quiet_s if sensor and tag.frozen_after_s is None else None
    return Rules(
        max_hold_s=next(limit for limit in limits if limit is not None),
        range=tag.range,
        linear=tag.interpolation == "linear",
        spikes=sensor,
        frozen_after_s=24 * quiet_s if quiet_s else tag.frozen_after_s,
        noisy_frozen_after_s=quiet_s,
        coarse_frozen_after_s=quiet_s and 28 * 24 * quiet_s,
    )


def plant_rules(plant: Plant) -> dict[str, Rules]:
    """Return the rules of each of a plant's tags.

    From its values alone, a resting valve looks like a frozen sensor and a short pulse like a
    spike. So only the modelled tags known to be measured temperatures are checked for either.
    A throughput or a mode may be recorded only once a job, so it stands until its next reading,
    unless a zone also has it as its output or among its inputs. A calculated tag hands both on:
    its operands stand if it does, and the temperatures among them are checked in its place.
    """
    zones = plant.zones.values()
    inputs = [item for zone in zones for item in zone.inputs]
    sensors = {name for name, tag in plant.tags.items() if is_temperature_unit(tag.unit)}
    sensors &= {item.tag for item in inputs if not _SETPOINT.search(item.tag)}
    sensors |= {item.tag for item in inputs if item.role == "upstream"}
    sensors -= {item.tag for item in inputs if item.role == "actuator"}
    sensors -= {zone.setpoint for zone in zones}
    sensors |= {zone.output for zone in zones}
    formulas = plant.formulas
    sensors |= operands_of(formulas, sensors) & _thermocouples(plant)
    standing = {zone.throughput for zone in zones if zone.throughput}
    standing |= {zone.manual_when.tag for zone in zones if zone.manual_when}
    modelled = sensors | {item.tag for item in inputs}
    standing = (standing | operands_of(formulas, standing - modelled)) - modelled
    rules = {
        name: tag_rules(
            plant.tags.get(name, Tag()),
            plant.source,
            plant.sample_time_s,
            sensor=name in sensors and name not in formulas,
            standing=name in standing,
        )
        for name in plant.recorded_tags
    }
    for name, item in rules.items():
        if name in formulas:
            rules[name] = replace(item, formula=plant.tags[name].formula)
        elif item.spikes:
            drivers = (driver for driver in _drivers(plant, name) if driver[0] not in formulas)
            rules[name] = replace(item, drivers=tuple(drivers))
    return rules


def _thermocouples(plant: Plant) -> set[str]:
    """Return the tags that the plant file shows to be measured temperatures."""
    zones = plant.zones.values()
    found = {name for name, tag in plant.tags.items() if is_temperature_unit(tag.unit)}
    found -= {zone.setpoint for zone in zones} | set(filter(_SETPOINT.search, found))
    found -= {item.tag for zone in zones for item in zone.inputs if item.role == "actuator"}
    found |= {tag for zone in zones for tag in zone.thermocouples.tags}
    return found | {tag for line in plant.lines.values() for tag in line.grid_tags}


def _drivers(plant: Plant, output: str) -> Iterator[tuple[str, float | None]]:
    """Yield the set point and the actuators of the zones with this output, as in `Rules`."""
    for zone in (zone for zone in plant.zones.values() if zone.output == output):
        if zone.setpoint:
            yield zone.setpoint, _FAR_SETPOINT
        actuators = [item.tag for item in zone.inputs if item.role == "actuator"]
        for name in actuators:
            tag = plant.tags.get(name, Tag())
            if limits := tag.range or (tag.unit == "%" and (0, 100)):
                yield name, _FAR_SHARE * (limits[1] - limits[0])
            elif len(actuators) == 1:  # Of several, one may be nearly shut, and give no scale.
                yield name, None
