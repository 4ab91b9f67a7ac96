"""From the archive's samples and quality codes to a zone's record."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...catalog.zones import Gate, ZoneSignals
from ...tasks.data.gaps import samples_since
from ...tasks.data.record import Flags, Floats, Record
from ...tasks.line.plausibility.findings import Excursion, in_excursions
from ..quality import Quality, usable
from .view import ArchiveView, read_arrays

# A dropout of the `active_when` or `manual_when` tag this short changes nothing.
_GATE_BRIDGE = 10


def read_record(
    view: ArchiveView, zone: ZoneSignals, start: int, stop: int, *, keep: bool = False
) -> Record:
    """Return a zone's samples from `start` up to `stop`, with NaN for all that was set aside."""
    stored, quality = read_arrays(view, zone.tags, start, stop, keep=keep)
    stops = line_stopped(zone, view.excursions, stored, start)
    return as_record(zone, stored, quality, stops, start, view.grid.sample_time_s)


def line_stopped(
    zone: ZoneSignals,
    excursions: Mapping[str, Sequence[Excursion]],
    stored: NDArray[np.float32],
    start: int,
) -> Flags:
    """Return where a zone's throughput is that of a stop. `stored` has a row a tag."""
    stops = [item for item in excursions.get(zone.throughput or "", ()) if not item.is_wrong]
    return in_excursions(stops, stored[zone.tags.index(zone.throughput or zone.output)], start)


def gate_signal(
    zone: ZoneSignals, gate: Gate, stored: NDArray[np.float32], quality: NDArray[np.uint8]
) -> NDArray[np.float32]:
    """Return the row of a gate's tag. A throughput that wrongly reads zero shows no stop."""
    row = zone.tags.index(gate.tag)
    return np.where(quality[row] == Quality.IMPLAUSIBLE.value, np.float32(np.nan), stored[row])


def as_record(
    zone: ZoneSignals,
    stored: NDArray[np.float32],
    quality: NDArray[np.uint8],
    stops: Flags,
    start: int,
    sample_time_s: float,
) -> Record:
    """Return the record of samples that have been read, with a row for each of the zone's tags."""
    tags = zone.tags
    values = np.where(usable(quality), stored, np.nan).astype(np.float64)
    measured = 1 + len(zone.inputs)
    # The throughput is left out, since most estimators never see it.
    sensed = [0, *(row for row, item in enumerate(zone.inputs, 1) if item.role != "throughput")]
    active, manual = (
        gate and _open(gate, gate_signal(zone, gate, stored, quality))
        for gate in (zone.gate, zone.manual)
    )
    if stops.any():
        active = ~stops if active is None else active & ~stops
    return Record(
        sample_time_s,
        zone.output,
        values[0],
        zone.inputs,
        values[1:measured],
        values[tags.index(zone.setpoint)] if zone.setpoint else None,
        active,
        (quality[sensed] == Quality.FROZEN.value).any(axis=0),
        start,
        zone.throughput,
        manual,
        _replaced(zone, start, start + values.shape[1]),
    )


def _replaced(zone: ZoneSignals, start: int, stop: int) -> Flags | None:
    if not (ranges := zone.replacements_in(start, stop)):
        return None
    indices = np.arange(start, stop)
    return np.any([(first <= indices) & (indices < last) for first, last in ranges], axis=0)


def _open(gate: Gate, values: Floats | np.ndarray) -> Flags:
    known = np.isfinite(values)
    inside = known.copy()
    if gate.above is not None:
        inside &= values > np.float32(gate.above)
    if gate.below is not None:
        inside &= values < np.float32(gate.below)
    if known.all():
        return inside
    age = samples_since(known)
    near = age <= _GATE_BRIDGE
    return near & inside[np.arange(len(values)) - np.where(near, age, 0)]
