"""All that advice and plans need of a line: its models, controllers, past and last state."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...catalog.lines import interior_temperatures, line_of, upstream_zones
from ...catalog.zones import zone_signals
from ...tasks.assessment.controllers import ZoneControl, identify_control
from ...tasks.assessment.recommendation import NEIGHBOURS, Neighbourhood
from ...tasks.assessment.settings import TuningCase
from ...tasks.data.record import Floats
from ...tasks.errors import ArgumentError, InputError
from ...tasks.line.changeovers import LEVEL_S, Changeover, hold_over_gaps
from ...tasks.line.loops import ChainSection, ZoneLoop
from ...tasks.models.zone import ZoneModel
from ..assessment.retunes import RetuneSearch
from ..results.timeline import ZoneTimeline
from ..results.zone_model import gives_zone_models, stored_zone_model
from ..workspace import Workspace
from .changeovers import recent_changeovers
from .loop_records import recent_record, records_around_moves
from .signals import block_samples, line_tags, read_blocks
from .throughput import is_outdated


class LineHistory:
    """A zone's line, up to grid index `stop` or their results' end.

    Each part is read when it is first asked for.
    """

    def __init__(
        self,
        workspace: Workspace,
        config: str,
        timelines: Mapping[str, ZoneTimeline],
        zone: str,
        stop: int | None = None,
    ) -> None:
        self.plant, self.archive = workspace.plant, workspace.archive
        self.line = line_of(self.plant, zone)
        self.zones, self.tags = list(self.line.zones), line_tags(self.plant, self.line)
        self.timelines = {name: timelines[name] for name in self.zones if name in timelines}
        self.stop = (
            max((x.stop for x in self.timelines.values()), default=0) if stop is None else stop
        )
        self.retune_search = RetuneSearch(workspace, self.stop)
        self._settings = workspace.results.configuration(config).settings
        self._models: dict[str, ZoneModel | None] = {}
        self._controls: dict[str, ZoneControl | None] = {}

    def check_follows_throughput(self, zone: str, config: str) -> None:
        """Refuse a zone that names no throughput, and an estimator that does not follow it."""
        if self.line.throughput is None:
            raise InputError(
                f"Zone {zone!r} names no throughput, so its model does not follow one. Give it "
                'throughput = "TAG" in the plant file, and run again.'
            )
        if not gives_zone_models(self._settings):
            raise ArgumentError(
                f"The models of {config!r} hold for one job at a time, and say nothing of the "
                "next. Use `default`",
                "config",
            )

    @cached_property
    def changeovers(self) -> list[Changeover]:
        """The latest changeovers at which the throughput moved, the oldest first."""
        return recent_changeovers(self.plant, self.archive, self.line, self.stop)

    @property
    def recorded_changeovers(self) -> list[Changeover]:
        """The latest changeovers that were recorded without a gap or a stop."""
        return [item for item in self.changeovers if item.throughput.recorded]

    @cached_property
    def last_hour(self) -> dict[str, Floats]:
        """Each tag's block means over the last hour."""
        block = block_samples(self.archive)
        count = max(1, round(LEVEL_S / block / self.archive.grid.sample_time_s))
        tags = [tag for zone in self.zones for tag in self.plant.zones[zone].used_tags]
        return read_blocks(self.archive, tags, self.stop // block - count, self.stop // block)

    @cached_property
    def last_state(self) -> dict[str, float]:
        """Each tag's level, with the zones at rest at their last set points. It may be NaN."""
        last = {tag: hold_over_gaps(row) for tag, row in self.last_hour.items()}
        # Twenty minutes average a furnace's reversal out, and are short against a job.
        state = {tag: float(np.median(row[-(len(row) // 3 or 1) :])) for tag, row in last.items()}
        for zone in (self.plant.zones[name] for name in self.zones):
            if zone.setpoint and not zone.passive:  # The archive keeps seven digits.
                state[zone.setpoint] = state[zone.output] = float(f"{last[zone.setpoint][-1]:.7g}")
        return state

    def control(self, zone: str) -> ZoneControl | None:
        """Return a zone's model and controller, or None if it has no model across jobs."""
        if zone not in self._controls:
            self._controls[zone] = (model := self.model(zone)) and self._control(zone, model)
        return self._controls[zone]

    def loop(self, zone: str) -> ZoneLoop | None:
        """Return a zone's closed loop, if its set point, valves and settings are all known."""
        control, setpoint = self.control(zone), self.plant.zones[zone].setpoint
        loop = control.loop(zone, setpoint) if control and setpoint else None
        per_min = self.plant.zones[zone].setpoint_ramp_per_min
        return loop and replace(loop, interior=self._interior, ramp_per_s=per_min and per_min / 60)

    def section(self, zone: str) -> ChainSection | None:
        """Return a section with no actuator, if it has a model."""
        model = self.model(zone)
        return model and ChainSection(zone, model, interior=self._interior)

    @cached_property
    def _interior(self) -> dict[str, tuple[str, ...]]:
        between = interior_temperatures(self.plant, self.line).items()
        return {tag: tuple(self.tags.outputs[name] for name in zones) for tag, zones in between}

    def tuning_case(self, zone: str) -> TuningCase | None:
        """Return all that a zone is tuned from, or None if it has no model across jobs."""
        if not (control := self.control(zone)):
            return None
        current, names = self.timelines[zone].current, self._near(zone) if self.loop(zone) else []
        assert current
        loops = {name: loop for name in names if (loop := self.loop(name))}
        line = Neighbourhood(loops, self.tags, self.recorded_changeovers)
        recent = recent_record(self.archive, zone_signals(self.plant, zone))
        return TuningCase(zone, control, current.model, line, recent)

    def model(self, zone: str) -> ZoneModel | None:
        """Return a zone's model across jobs, unless its results go on after `stop`."""
        if zone not in self._models:
            self._models[zone] = self._stored_model(zone)
        return self._models[zone]

    def _stored_model(self, zone: str) -> ZoneModel | None:
        timeline, signals = self.timelines.get(zone), zone_signals(self.plant, zone)
        if not (timeline and timeline.current) or timeline.stop > self.stop:
            return None
        if is_outdated(timeline, signals, self.archive):
            return None
        return stored_zone_model(timeline, signals, self._settings)

    def _control(self, zone: str, model: ZoneModel) -> ZoneControl:
        stated, signals = self.plant.zones[zone].controller, zone_signals(self.plant, zone)
        retune = next(reversed(self.retune_search.retunes(zone)), None)
        since = round(retune.latest_s / self.archive.grid.sample_time_s) if retune else None
        return identify_control(
            model,
            stated and stated.pid,
            self.plant.controller_units(zone),
            records_around_moves(self.archive, signals, model.response_s, self.stop, since),
            [self.last_hour, *(item.signals for item in self.changeovers)],
            [other.output for other in self.plant.zones.values()],
            retune,
        )

    def _near(self, zone: str) -> list[str]:
        """Return the zones that are at most `NEIGHBOURS` steps upstream or downstream of one."""
        links, near = upstream_zones(self.plant, self.line), {zone}
        for _ in range(NEIGHBOURS):
            downstream = {name for name, upstream in links.items() if near & {*upstream}}
            near |= downstream | {other for name in near for other in links[name]}
        return [name for name in self.zones if name in near]


def plant_lines(
    workspace: Workspace, config: str, timelines: Mapping[str, ZoneTimeline], stop: int
) -> dict[str, LineHistory]:
    """Return each zone's line up to grid index `stop`. The zones of a line share one object."""
    lines: dict[str, LineHistory] = {}
    for zone in workspace.plant.zones:
        if zone not in lines:
            line = LineHistory(workspace, config, timelines, zone, stop)
            lines |= dict.fromkeys(line.zones, line)
    return lines
