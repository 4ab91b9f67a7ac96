"""The assessment of a plant's zones: the one that a run has stored, or else one made afresh."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from threadpoolctl import threadpool_limits

from ...catalog.zones import zone_signals
from ...tasks.assessment.data_faults import RecentData
from ...tasks.assessment.settings import routine_recommendation
from ...tasks.assessment.state import Assessment, assess, day_samples
from ..archive.chunks import damage_noted, digest_of
from ..line.history import LineHistory, plant_lines
from ..results.timeline import ZoneTimeline
from ..workspace import Workspace
from .recent import read_facts, read_last_day
from .store import StoredByZone, stored_url, workspace_digest


class Assessor:
    """Assesses zones on a configuration's results. What their lines share is read only once.

    Args:
        workspace: The workspace.
        config: The configuration's name.
        timelines: Its results by zone. At least one must be of a zone of the plant.
        stop: The grid index as at which to assess; by default where the results end.
        retune: Whether to try other settings for the controllers, which takes most of the time.
    """

    def __init__(
        self,
        workspace: Workspace,
        config: str,
        timelines: Mapping[str, ZoneTimeline],
        stop: int | None = None,
        *,
        retune: bool = True,
    ) -> None:
        self._workspace, self._config, self._retune = workspace, config, retune
        self._timelines = {z: timelines[z] for z in workspace.plant.zones if z in timelines}
        end, self._window = max((item.stop, item.window) for item in self._timelines.values())
        self.stop = end if stop is None else stop
        self.day = day_samples(workspace.plant.sample_time_s, self._window)

    @cached_property
    def _lines(self) -> dict[str, LineHistory]:
        return plant_lines(self._workspace, self._config, self._timelines, self.stop)

    def stored(self) -> StoredByZone[Assessment]:
        """Return the file of these assessments. One made with `retune` also serves without."""
        workspace = self._workspace
        # Pages and objects are named by their checksums, so their names stand for their content.
        results = {
            zone: [
                [item.start, item.stop, item.is_of(zone_signals(workspace.plant, zone))],
                [page.name for page in item.chunks.pages],
                [[chunk.key, *chunk.objects] for chunk in item.chunks.tail],
            ]
            for zone, item in self._timelines.items()
        }
        basis = [workspace_digest(workspace), results, self.stop]
        keys = tuple(digest_of([*basis, retune]) for retune in (self._retune, True))
        return StoredByZone(stored_url(workspace.results_url, self._config), keys, Assessment)

    def all_zones(self, damaged: list[str] | None = None) -> dict[str, Assessment]:
        """Return each zone's stored assessment, or else make it in this process."""
        stored = self.stored().read()
        zones = self._workspace.plant.zones
        return {zone: stored.get(zone) or self.assess(zone, damaged) for zone in zones}

    def recent_data(self, zone: str) -> RecentData:
        """Return the `data` of a zone's assessment alone, which reads none of its results."""
        archive, signals = self._workspace.archive, zone_signals(self._workspace.plant, zone)
        return read_last_day(archive, signals, self.stop, self._window, None)[0]

    def assess(self, zone: str, damaged: list[str] | None = None) -> Assessment:
        """Read a zone's recent data and results, and assess it.

        Given a list `damaged`, a damaged chunk is named there, and what needs it is left out.
        """
        plant, line = self._workspace.plant, self._lines[zone]
        source = line.archive, zone_signals(plant, zone), self._timelines.get(zone)
        facts = read_facts(*source, self.stop, self._window, plant.settling_band, damaged)
        facts = replace(facts, retunes=line.retune_search.retunes(zone, damaged))
        # More threads round differently, and the result must not depend on who computes it.
        with damage_noted(damaged), threadpool_limits(limits=1):
            if self._retune and line.loop(zone) and (case := line.tuning_case(zone)):
                recommendation = routine_recommendation(case, plant.sample_time_s)
                return assess(facts, case.control.present, recommendation)
        return assess(facts)
