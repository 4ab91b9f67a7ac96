"""The search for archived tags that a zone's models do not read, and that would improve them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...catalog.description.formula import operands_of
from ...catalog.plant import Plant
from ...catalog.zones import ZoneSignals, zone_signals
from ...tasks.comparison.replay import common_horizon
from ...tasks.data.means import block_means
from ...tasks.data.record import Floats, Record
from ..archive.calculated import calculated_from
from ..archive.chunks import digest_of
from ..archive.view import ArchiveView, read_arrays
from ..ingestion.drafts.guesses import guess_kind, guess_throughput
from ..quality import usable
from ..workspace import Workspace
from .recent import stopped_by
from .store import MISSING_TAGS, StoredByZone, plant_wide_url, workspace_digest

# The search uses this many of the latest block means: two days, for sample times of 1 to 10 s.
_BLOCKS = 5760
# This many tags are in memory at their full rate at once.
_TAGS_AT_ONCE = 32


@dataclass(frozen=True)
class MissingTags:
    """What a zone's description in the plant file lacks.

    Attributes:
        throughput: A tag that looks like its throughput and has varied, if it names none.
        input: A tag that clearly improves an ARX model of it.
        is_upstream: Whether that tag is a temperature.
        error_fall: The share by which that tag lowers the model's held-out prediction error.
    """

    throughput: str | None = None
    input: str | None = None
    is_upstream: bool = False
    error_fall: float = 0.0


class TagSearch:
    """Searches the data before grid index `stop`, which is read once for all zones."""

    def __init__(self, workspace: Workspace, stop: int) -> None:
        self._workspace, self._stop = workspace, stop

    def stored(self) -> StoredByZone[MissingTags]:
        """Return the file of this search's findings."""
        key = digest_of([workspace_digest(self._workspace), self._stop])
        url = plant_wide_url(self._workspace.results_url, MISSING_TAGS)
        return StoredByZone(url, (key,), MissingTags)

    def missing_tags(self, zone: str) -> MissingTags:
        """Return at most one throughput and one input for a zone."""
        # SciPy's filters take a second to import, which a run with nothing new can spare.
        from ...tasks.comparison.missing_input import find_missing_input

        plant, kinds = self._workspace.plant, self._kinds
        signals, (step_s, rows) = zone_signals(plant, zone), self._means
        pull = None if signals.throughput else guess_throughput(kinds, signals.output)
        excluded = {*signals.tags, pull, *_downstream_tags(plant, signals.output)}
        excluded |= _linked_by_formulas(plant, signals.tags)
        candidates = {
            tag: rows[tag]
            for tag in self._varying
            if tag not in excluded and kinds[tag] not in ("setpoint", "mode", "pull")
        }
        record = _record_of_means(signals, rows, step_s)
        if candidates and (found := find_missing_input(record, 1, candidates)):
            return MissingTags(pull, found.name, kinds[found.name] == "temperature", found.fall)
        return MissingTags(pull)

    @cached_property
    def _means(self) -> tuple[float, dict[str, Floats]]:
        """The length of a block in seconds, and every tag's block means."""
        from ...tasks.comparison.missing_input import HORIZON_ROWS

        plant, archive, stop = self._workspace.plant, self._workspace.archive, self._stop
        block = common_horizon(plant.sample_time_s) // HORIZON_ROWS
        start = max(stop - _BLOCKS * block, archive.span[0] if archive.span else stop)
        tags = list(dict.fromkeys([*archive.tags, *plant.used_tags]))
        rows = dict(_read_means(archive.view(start, stop), tags, start, stop, block))
        return block * plant.sample_time_s, rows

    @cached_property
    def _varying(self) -> list[str]:
        return [tag for tag, row in self._means[1].items() if np.diff(row[np.isfinite(row)]).any()]

    @cached_property
    def _kinds(self) -> dict[str, str | None]:
        """What each tag measures. What the plant file says counts for more than its name."""
        plant = self._workspace.plant
        units = {name: tag.unit for name, tag in plant.tags.items()}
        kinds = {tag: guess_kind(tag, units.get(tag)) for tag in self._varying}
        for zone in plant.zones.values():
            kinds |= {item.tag: "temperature" for item in zone.inputs if item.role == "upstream"}
            kinds |= {zone.output: "temperature"}
            kinds |= {zone.setpoint: "setpoint"} if zone.setpoint else {}
            kinds |= {zone.manual_when.tag: "mode"} if zone.manual_when else {}
        return kinds


def _downstream_tags(plant: Plant, output: str) -> set[str]:
    """Return the outputs and actuators of the zones that the plant file puts after an output."""
    tags, known = {output}, 0
    while len(tags) > known:
        known = len(tags)
        for zone in plant.zones.values():
            if any(item.role == "upstream" and item.tag in tags for item in zone.inputs):
                tags |= {
                    zone.output,
                    *(item.tag for item in zone.inputs if item.role == "actuator"),
                }
    return tags


def _linked_by_formulas(plant: Plant, tags: Sequence[str]) -> set[str]:
    """Return what some tags are calculated from, and all that is calculated from any of those."""
    formulas = plant.formulas
    read = {*tags, *operands_of(formulas, set(tags))}
    return read | {name for tag in read for name in calculated_from(formulas, tag)}


def _record_of_means(zone: ZoneSignals, rows: Mapping[str, Floats], step_s: float) -> Record:
    """Return a zone's record with a sample for each block, so that no tag is read twice."""
    active = None
    if zone.gate:
        gating = rows[zone.gate.tag].astype(np.float32)
        active = np.isfinite(gating) & ~stopped_by(zone.gate, gating)
    inputs = np.array([rows[item.name] for item in zone.inputs])
    return Record(step_s, zone.output, rows[zone.output], zone.inputs, inputs, None, active)


def _read_means(
    view: ArchiveView, tags: Sequence[str], start: int, stop: int, block: int
) -> Iterator[tuple[str, Floats]]:
    """Yield each tag with the means of its usable values over blocks of samples."""
    for first in range(0, len(tags), _TAGS_AT_ONCE):
        batch = tags[first : first + _TAGS_AT_ONCE]
        values, quality = read_arrays(view, batch, start, stop)
        means = block_means(np.where(usable(quality), values, np.nan), block)
        yield from zip(batch, means, strict=True)
