"""A plant's zones in the terms of the numerics."""

from dataclasses import asdict, dataclass
from typing import Any

from ..tasks.data.record import Input, with_throughput
from .plant import ActiveWhen, Plant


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
    `throughput` names one of the `inputs`.
    """

    output: str
    inputs: tuple[Input, ...]
    setpoint: str | None
    gate: Gate | None
    throughput: str | None = None
    manual: Gate | None = None

    @property
    def tags(self) -> list[str]:
        """Every tag that the zone reads, each once."""
        tags = [self.output, *(item.name for item in self.inputs), self.setpoint]
        tags += [gate.tag for gate in (self.gate, self.manual) if gate]
        return [tag for tag in dict.fromkeys(tags) if tag]

    def to_dict(self) -> dict[str, Any]:
        """Return it as JSON values. An unset `split_at` stays out, as in the stored digests."""
        described = asdict(self)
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


def _gate(when: ActiveWhen | None) -> Gate | None:
    return Gate(when.tag, when.above, when.below) if when else None
