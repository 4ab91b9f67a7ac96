"""A plant's zones in the terms of the numerics."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ..tasks.data.record import Input, with_throughput
from .description.formula import operands_of
from .plant import ActiveWhen, Plant

# Data is set aside for this long on either side of a thermocouple's replacement. Its time may be
# noted half an hour wrong, the work takes a while, and the loop then answers the new reading.
REPLACEMENT_MARGIN_S = 3600.0


@dataclass(frozen=True)
class Gate:
    """A condition that holds while `tag` is strictly between these limits."""

    tag: str
    above: float | None
    below: float | None


@dataclass(frozen=True)
class ZoneSignals:
    """All that the plant file says of a zone which bears on its results.

    The zone is active while `gate` holds, and its loop is in manual while `manual` does.
    `throughput` names one of the `inputs`. Each of the `replacements` is the range of grid indices
    within which the thermocouple of the output or of an input was replaced.
    """

    output: str
    inputs: tuple[Input, ...]
    setpoint: str | None
    gate: Gate | None
    throughput: str | None = None
    manual: Gate | None = None
    replacements: tuple[tuple[int, int], ...] = ()

    @property
    def tags(self) -> list[str]:
        """Every tag that the zone reads, each once."""
        tags = [self.output, *(item.name for item in self.inputs), self.setpoint]
        tags += [gate.tag for gate in (self.gate, self.manual) if gate]
        return [tag for tag in dict.fromkeys(tags) if tag]

    def replacements_in(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return the replacements that touch samples `start` up to `stop`."""
        return [(first, last) for first, last in self.replacements if first < stop and start < last]

    def to_dict(self, span: tuple[int, int] | None = None) -> dict[str, Any]:
        """Return it as JSON values, with only the replacements that touch a `span` of samples.

        Where there are none, that key stays out, like an unset `split_at`, as in stored digests.
        """
        described = asdict(self)
        del described["replacements"]
        if span and (replacements := self.replacements_in(*span)):
            described["replacements"] = replacements
        for item in described["inputs"]:
            if item["split_at"] is None:
                del item["split_at"]
        return described


def zone_signals(plant: Plant, zone: str) -> ZoneSignals:
    """Return a zone's signals and their parts."""
    described = plant.zones[zone]
    return ZoneSignals(
        described.output,
        zone_inputs(plant, zone),
        described.setpoint,
        _gate(described.active_when),
        described.throughput,
        _gate(described.manual_when),
        _replacements(plant, {described.output, *(item.tag for item in described.inputs)}),
    )


def zone_inputs(plant: Plant, zone: str) -> tuple[Input, ...]:
    """Return a zone's inputs with all that the plant file says of them, and its throughput."""
    declared = tuple(
        Input(
            item.tag,
            item.role,
            item.sign,
            item.delay_s,
            item.max_delay_s,
            plant.tags[item.tag].range if item.tag in plant.tags else None,
            item.split_at,
        )
        for item in plant.zones[zone].inputs
    )
    return with_throughput(declared, plant.zones[zone].throughput)


def _replacements(plant: Plant, tags: set[str]) -> tuple[tuple[int, int], ...]:
    """Return the grid indices around each replacement of a thermocouple behind these tags."""
    ranges, step_s = set(), plant.sample_time_s
    tags = tags | operands_of(plant.formulas, tags)
    for event in plant.events:
        tag = event.tag or (event.zone and plant.zones[event.zone].output)
        if event.kind == "thermocouple replaced" and tag in tags:
            time_s = event.time_s(plant.timezone)
            start_s, stop_s = time_s - REPLACEMENT_MARGIN_S, time_s + REPLACEMENT_MARGIN_S
            ranges.add((math.floor(start_s / step_s), math.ceil(stop_s / step_s)))
    return tuple(sorted(ranges))


def _gate(when: ActiveWhen | None) -> Gate | None:
    return Gate(when.tag, when.above, when.below) if when else None
