"""The warning on state codes among the readings that have just been stored."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress

from ....catalog.documents import toml_value
from ....catalog.plant import Plant
from ...archive.chunks import DamagedArchiveError
from ...archive.manifest import Manifest, Segment
from ...archive.segments import SegmentReader
from ...grid import from_nanoseconds, iso_time
from .state_codes import MAX_LISTED, SignalKind, StateCodes, describe_codes


def code_warnings(plant: Plant, manifest: Manifest, segments: Iterable[Segment]) -> Iterator[str]:
    """Yield a warning for each of the plant's tags that has state codes in these segments."""
    kinds = _kinds(plant, manifest)
    found: dict[str, StateCodes] = defaultdict(StateCodes)
    for segment in segments:
        # The ingest is done by now, and damage is reported where the readings are needed.
        with suppress(DamagedArchiveError):
            stored = SegmentReader(manifest._url, segment)
            for tag, kind in kinds.items():
                if readings := stored.read(tag):
                    found[tag].add(readings, manifest.rules[tag], kind)
    return (_warning(tag, found[tag]) for tag in kinds if found[tag].counts)


def _kinds(plant: Plant, manifest: Manifest) -> dict[str, SignalKind]:
    zones = plant.zones.values()
    moved = {tag for zone in zones for tag in (zone.setpoint, zone.throughput)}
    moved |= {item.tag for zone in zones for item in zone.inputs if item.role == "actuator"}
    kinds = {t: SignalKind.SET if t in moved else SignalKind.UNKNOWN for t in plant.source_tags}
    return kinds | {tag: SignalKind.SENSOR for tag in kinds if manifest.rules[tag].spikes}


def _warning(tag: str, codes: StateCodes) -> str:
    listed = dict(codes.counts.most_common(MAX_LISTED))
    first = iso_time(from_nanoseconds(min(codes.first.values())))
    remedy = (
        f"set missing_values = [{', '.join(f'{code:.10g}' for code in listed)}] under [source], "
        "which holds for every tag, and ingest the same data again with --allow-loss"
    )
    if limits := _range(codes):
        remedy = (
            f"give the tag the values that can be real, as in range = {toml_value(limits)}, or "
            + remedy
        )
    return (
        f"{describe_codes(tag, codes, first)} If that is a state or error code, it will spoil the "
        f"models: {remedy}."
    )


def _range(codes: StateCodes) -> list[float] | None:
    """Return generous round limits between the values and the codes, if there are such."""
    low, high = codes.low, codes.high
    if low > high or any(low <= code <= high for code in codes.counts):
        return None
    room = max(abs(low), abs(high)) or 1
    below = min([room, *((low - code) / 2 for code in codes.counts if code < low)])
    above = min([room, *((code - high) / 2 for code in codes.counts if code > high)])
    return [_rounded(low - below, below), _rounded(high + above, above)]


def _rounded(limit: float, room: float) -> float:
    """Round a limit by at most half of the room on each side of it."""
    digits = -math.floor(math.log10(room))
    return round(limit, digits) if digits > 0 else int(round(limit, digits))
