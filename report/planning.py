"""The plan for a line's next changeover, from a workspace."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ..catalog.description.config import PLANT_CONFIG
from ..catalog.lines import line_of, upstream_zones
from ..catalog.plant import Plant
from ..catalog.zones import zone_signals
from ..storage.archive.records import read_record
from ..storage.grid import iso_time
from ..storage.line.history import LineHistory
from ..storage.line.loop_records import recent_record
from ..storage.line.throughput import excursions_before
from ..storage.workspace import Workspace, as_workspace
from ..tasks.assessment.obstacles import (
    ON_NEWER_DATA,
    out_of_reach,
    why_no_level,
    why_not_at_rest,
    why_not_this_loop,
)
from ..tasks.assessment.trust import extrapolation_note, trusted_loop, why_untrusted
from ..tasks.errors import ArgumentError, InputError, suggest
from ..tasks.line.changeovers import LEVEL_S, LineTags, hold_over_gaps
from ..tasks.line.loops import ChainSection, Levels, ZoneLoop
from ..tasks.line.next_job import ExpectedMove, inlet_level, inlet_ramp, throughput_ramp
from ..tasks.line.planning import SetpointPlan, changeover_problem, plan_setpoints
from ..tasks.line.search import ChangeoverProblem
from .clock import duration
from .notices import OUTDATED
from .throughput import describe_excursion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TIME_COLUMN = "after_s"


@dataclass(frozen=True)
class PlannedChangeover:
    """A plan, or why there is none.

    Attributes:
        plan: The rows and what to expect of them, or None if it was declined.
        declined: For each zone that stands in the way of a plan, the cause and the remedy.
        moves: How the throughput and the inlets are expected to move, by tag.
        start: The set points from which the plan starts, by zone.
        as_at: When the history that it rests on ends.
        notes: Warnings, and what was assumed.
        units: The tags' units, and the zones' own by their names.
        simulated: Whether the history is simulated.
        line: The line's name.
    """

    plan: SetpointPlan | None
    declined: Mapping[str, str] = field(default_factory=dict)
    moves: Mapping[str, ExpectedMove] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    as_at: datetime | None = None
    notes: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    simulated: bool = False
    line: str = ""

    def to_frame(self) -> pl.DataFrame:
        """Return the rows as plan.csv has them: `after_s`, then a column for each zone."""
        plan = self._plan()
        columns = dict(zip(plan.zones, plan.setpoints.T, strict=True))
        return pl.DataFrame({TIME_COLUMN: plan.after_s.round().astype(int), **columns})

    def to_dict(self) -> dict[str, Any]:
        """Return the outcome as `plan --json` prints it."""
        plan = self.plan
        return {
            "declined": plan is None,
            "reasons": dict(self.declined),
            "plan": plan and self.to_frame().to_dicts(),
            "with_plan": plan and plan.with_plan.to_dict(),
            "at_once": plan and plan.at_once.to_dict(),
            "error_ratio": plan and plan.error_ratio,
            "band": plan and plan.with_plan.band,
            "moves": {tag: vars(move) for tag, move in self.moves.items()},
            "start": dict(self.start),
            "as_at": self.as_at and iso_time(self.as_at),
            "notes": list(self.notes),
            "units": dict(self.units),
            "simulated": self.simulated,
            "line": self.line,
        }

    def plot(self) -> "Figure":
        """Draw each zone's set point and expected temperature, with the plan and without it."""
        from ..tasks.line.plan_plot import draw_plan

        title = f"Planned changeover{' (simulated data)' if self.simulated else ''}"
        return draw_plan(self._plan(), self.start, self.units, title)

    def _plan(self) -> SetpointPlan:
        if self.plan is None:
            raise InputError(" ".join(["There is no plan.", *self.declined.values()]))
        return self.plan


def plan_changeover(
    workspace: Workspace | str | Path,
    throughput: float,
    setpoints: Mapping[str, float],
    *,
    inlets: Mapping[str, float] | float | None = None,
    ramp_s: float | None = None,
    inlet_ramp_s: float | None = None,
    band: float | None = None,
    config: str = PLANT_CONFIG,
) -> PlannedChangeover:
    """Plan the set points that take a line from its last state to the next job soonest.

    The plan minimises the zones' absolute error against their new set points, integrated over three
    hours or more, under the present controllers and over the models' uncertainty. It is advice.

    Args:
        workspace: A workspace with results, or its folder.
        throughput: The next job's throughput, in the unit of its tag.
        setpoints: The next job's set point for each zone. A zone that is left out keeps its own,
            unless it shares its set point with one that is given.
        inlets: The next job's level of each inlet, by tag, or a number for the only one. By
            default it is what the past jobs suggest.
        ramp_s: How long the throughput takes to change, in seconds; by default as in the past.
        inlet_ramp_s: The same for the inlets.
        band: How far a settled zone may be from its set point; by default the plant's.
        config: The configuration whose models to use; by default the plant's.

    Returns:
        The plan, or the zones for which it was declined.

    Example:
        >>> from forehearth.report import plan_changeover
        >>> job = {"Z1": 1212, "Z2": 1184, "Z3": 1160, "Z4": 1136}
        >>> planned = plan_changeover("forehearth-workspace", 60, job)
        >>> planned.to_frame().row(-1)[1:], planned.plan.error_ratio < 0.75
        ((1212.0, 1184.0, 1160.0, 1136.0), True)
    """
    opened = as_workspace(workspace)
    plant = opened.plant
    _check_numbers(throughput=throughput, band=band, ramp_s=ramp_s, inlet_ramp_s=inlet_ramp_s)
    zone = _first_zone(plant, setpoints)
    config = opened.config_name(config)
    line = LineHistory(opened, config, opened.timelines(config), zone)
    line.check_follows_throughput(zone, config)
    tags = line.tags
    assert tags.throughput
    inlets = _named_inlets(tags, inlets)
    _check_ranges(plant, setpoints, {tags.throughput: throughput, **inlets})
    setpoints = _with_shared(plant, line.zones, setpoints)
    units = {tag: unit for tag, item in plant.tags.items() if (unit := item.unit)}
    units = {tag: units[tag] for tag in (tags.throughput, *tags.inlets) if tag in units} | {
        zone: units[tag] for zone, tag in tags.outputs.items() if tag in units
    }
    as_at = line.archive.grid.time(line.stop)
    known = PlannedChangeover(None, as_at=as_at, units=units, simulated=plant.simulated)
    known = replace(known, line=line.line.name)
    found = {zone: _section_or_cause(line, zone, throughput) for zone in _planned_zones(line)}
    sections = [section for section in found.values() if not isinstance(section, str)]
    loops = [loop for loop in sections if isinstance(loop, ZoneLoop)]
    if len(sections) < len(found):
        return replace(known, declined={z: x for z, x in found.items() if isinstance(x, str)})
    start = line.last_state
    targets = {x.name: float(setpoints.get(x.name, start[x.setpoint])) for x in loops}
    moves = _moves(line, tags, start, throughput, targets, inlets, ramp_s, inlet_ramp_s)
    problem = changeover_problem(
        sections,
        start,
        np.array([*targets.values()]),
        np.array([_setpoint_range(plant, loop.name) for loop in loops]),
        moves,
        line.recorded_changeovers,
        band or plant.settling_band,
    )
    known = replace(known, moves=moves, start={x.name: start[x.setpoint] for x in loops})
    if declined := dict(out_of_reach(problem)):
        return replace(known, declined=declined)
    plan = plan_setpoints(problem)
    return replace(
        known, plan=plan, notes=tuple(filter(None, _notes(line, problem, plan, throughput)))
    )


def _planned_zones(line: LineHistory) -> list[str]:
    """Return the zones with an actuator, and the sections whose glass goes on to one of them."""
    links = upstream_zones(line.plant, line.line)
    needed = {zone for zone in line.zones if not line.plant.zones[zone].passive}
    if not needed:
        raise InputError(
            f"No zone of {line.line.name} has an actuator, so there is no set point to plan."
        )
    for zone in reversed(line.zones):
        needed |= {*links[zone]} if zone in needed else set()
    return [zone for zone in line.zones if zone in needed]


def _section_or_cause(line: LineHistory, zone: str, throughput: float) -> ChainSection | str:
    """Return a zone as it is simulated if it can be planned for, or else cause and remedy."""
    plant, archive, signals = line.plant, line.archive, zone_signals(line.plant, zone)
    tag, last = signals.throughput or "", (line.stop - 1, line.stop)
    if (past := excursions_before(archive, tag, line.stop)) and past[-1].stop >= line.stop:
        return f"{describe_excursion(plant, archive, tag, past[-1], line.stop)} {ON_NEWER_DATA}"
    if plant.zones[zone].passive and (section := line.section(zone)):
        causes = (why_untrusted(section, job) for job in (None, throughput))
        return why_no_level(section, line.last_hour) or next(filter(None, causes), section)
    if (loop := line.loop(zone)) is None:
        return _why_no_loop(line, zone)
    cause = why_not_at_rest(loop, line.last_hour, read_record(archive.view(*last), signals, *last))
    if isinstance(loop := cause or trusted_loop(loop, [None, throughput]), str):
        return loop
    current = line.timelines[zone].current
    assert current
    history = recent_record(archive, signals), line.recorded_changeovers, plant.sample_time_s
    units = plant.controller_units(zone)
    return why_not_this_loop(loop, throughput, current.model, *history, units) or loop


def _why_no_loop(line: LineHistory, zone: str) -> str:
    control, timeline = line.control(zone), line.timelines.get(zone)
    if control is None:
        none = "It has no model. The morning report says what would give one."
        return OUTDATED if timeline and timeline.current else none
    if line.plant.zones[zone].setpoint is None:
        return 'It names no set point. Give it setpoint = "TAG" in the plant file.'
    if not control.valves:
        return (
            "The history does not show which input its controller moves. Give only that one "
            'role = "actuator" in the plant file.'
        )
    return (
        "The history does not show its controller's settings. State them in the plant file, "
        "as in controller = { band = 12, ti_min = 5, span = [800, 1400] }."
    )


def _check_numbers(**numbers: float | None) -> None:
    for name, value in numbers.items():
        if value is not None and not 0 < value < math.inf:
            raise ArgumentError(f"Give a number above 0, not {value:g}", name)


def _first_zone(plant: Plant, setpoints: Mapping[str, float]) -> str:
    """Return a zone of the line that is meant."""
    zones = plant.select_zones([*setpoints])
    if len(lines := dict.fromkeys(line_of(plant, zone).name for zone in zones)) > 1:
        raise ArgumentError(f"Give the set points of one line: {' or '.join(lines)}", "setpoints")
    for zone in (zone for zone in setpoints if plant.zones[zone].passive):
        raise ArgumentError(
            f"{zone} has no actuator, so it follows no set point. Leave it out", "setpoints"
        )
    if TIME_COLUMN in plant.zones:
        raise InputError(f"A zone is called {TIME_COLUMN!r}, as the plan's times are. Rename it.")
    return zones[0]


def _with_shared(
    plant: Plant, zones: Sequence[str], setpoints: Mapping[str, float]
) -> dict[str, float]:
    """Return the given set points, each also for the zones that share its tag."""
    shared = dict(setpoints)
    for given, zone in product(setpoints, zones):
        tag = plant.zones[given].setpoint
        shares = tag and tag == plant.zones[zone].setpoint
        if shares and shared.setdefault(zone, setpoints[given]) != setpoints[given]:
            raise ArgumentError(f"{given} and {zone} share {tag}. Give them one value", "setpoints")
    return shared


def _named_inlets(tags: LineTags, inlets: Mapping[str, float] | float | None) -> dict[str, float]:
    if inlets is None or isinstance(inlets, Mapping):
        for tag in (inlets or {}).keys() - {*tags.inlets}:
            raise InputError(f"{tag!r} is no inlet of this line. {suggest(tag, tags.inlets)}")
        return dict(inlets or {})
    if len(tags.inlets) != 1:
        has = (
            f"the inlets {', '.join(tags.inlets)}" if tags.inlets else 'no input of role "upstream"'
        )
        raise ArgumentError(f"The line has {has}. Name the tag of each level", "inlets")
    return {tags.inlets[0]: inlets}


def _check_ranges(plant: Plant, setpoints: Mapping[str, float], levels: Levels) -> None:
    asked = [(f"The set point of {z}", x, _setpoint_range(plant, z)) for z, x in setpoints.items()]
    asked += [(tag, level, _range(plant, tag)) for tag, level in levels.items()]
    for what, value, (low, high) in asked:
        if not (low <= value <= high and math.isfinite(value)):
            raise InputError(
                f"{what} cannot be {value:g}: its range in the plant file is {low:g} to {high:g}. "
                "Correct the one or the other."
            )


def _range(plant: Plant, tag: str | None) -> tuple[float, float]:
    return (tag in plant.tags and plant.tags[tag or ""].range) or (-math.inf, math.inf)


def _setpoint_range(plant: Plant, zone: str) -> tuple[float, float]:
    own = plant.zones[zone]
    sharing = [x.output for x in plant.zones.values() if x.setpoint and x.setpoint == own.setpoint]
    tags = own.setpoint, own.output, *sharing
    lows, highs = zip(*(_range(plant, tag) for tag in tags), strict=True)
    return max(lows), min(highs)


def _moves(
    line: LineHistory,
    tags: LineTags,
    start: Levels,
    throughput: float,
    targets: Mapping[str, float],
    inlets: Mapping[str, float],
    ramp_s: float | None,
    inlet_ramp_s: float | None,
) -> dict[str, ExpectedMove]:
    """Return how the throughput and each inlet will move: as told, or else as in the past."""
    past = line.recorded_changeovers
    assert tags.throughput
    usual_s, spread = (ramp_s, 0.0) if ramp_s else throughput_ramp(past, tags)
    moves = {
        tags.throughput: ExpectedMove(start[tags.throughput], throughput, usual_s, 0.0, spread)
    }
    for tag in tags.inlets:
        zones = sorted(targets, key=lambda zone: tag not in line.plant.zones[zone].used_tags)
        job = {tags.throughput: throughput} | {tags.setpoints[z]: targets[z] for z in zones}
        expected = inlet_level(past, tag, start[tag], job, line.plant.settling_band)
        level, deviation = (inlets[tag], 0.0) if tag in inlets else expected
        usual_s, spread = (inlet_ramp_s, 0.0) if inlet_ramp_s else inlet_ramp(past, tag)
        moves[tag] = ExpectedMove(start[tag], level, usual_s, deviation, spread)
    return moves


def _notes(
    line: LineHistory, problem: ChangeoverProblem, plan: SetpointPlan, throughput: float
) -> Iterator[str | None]:
    loops: Sequence[ZoneLoop] = problem.loops
    yield extrapolation_note([loop.model for loop in loops], throughput)
    newer_s = ((line.archive.span or (0, 0))[1] - line.stop) * line.plant.sample_time_s
    if newer_s > LEVEL_S:
        yield (
            f"Warning: the archive goes on for {duration(newer_s)} after the results that this "
            "plan starts from. Run `forehearth run`, and plan again."
        )
    if plan.with_plan.likely_settling_s[1] > problem.times_s[-1]:
        yield f"The line may not settle within the {duration(problem.times_s[-1])} simulated."
    for loop in loops:
        control = line.control(loop.name)
        yield control and control.present.remark(loop.name)
        off = hold_over_gaps(line.last_hour[loop.output])[-1] - problem.start[loop.setpoint]
        if abs(off) > problem.band:
            yield (
                f"{loop.name} was {abs(off):.2g} off its set point when the history ended. The "
                "plan takes it to have settled by the changeover."
            )
