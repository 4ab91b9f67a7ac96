"""What can prevent a changeover plan for a zone, each as a cause and a remedy."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..data.record import THROUGHPUT_MOVE, Floats, Record
from ..line.changeovers import Changeover, hold_over_gaps
from ..line.loops import ChainSection, ZoneLoop
from ..line.planning import outlook
from ..line.plausibility.check import STOP_SHARE, production_level
from ..line.search import ChangeoverProblem
from ..line.throughput_effect import usable_changeovers
from ..models.controller import ControllerUnits
from ..models.model import Model
from ..tuning.gain_schedule import heating, open_valve
from ..tuning.margins import loop_margins
from ..tuning.process import Process
from .loop_check import check_newest_moves

# Above this peak sensitivity a loop is so poorly damped that no set point can be planned for it.
_HIGHEST_PEAK_SENSITIVITY = 4.0
ON_NEWER_DATA = "Run on newer data, and plan again."


def out_of_reach(problem: ChangeoverProblem) -> Iterator[tuple[str, str]]:
    """Yield each zone whose new set point is beyond its valves, with the cause."""
    demands = outlook(problem, problem.at_once, limited=False).demands[..., -1]
    for loop, target, needed in zip(
        problem.loops, problem.targets, np.median(demands, axis=0), strict=True
    ):
        low, high = loop.limits
        if not low <= needed <= high:
            side = 1 if needed > high else -1
            valve = max(loop.valves, key=lambda valve: side * valve.direction)
            end = valve.rest + valve.direction * (high if side > 0 else low)
            beyond = "above" if side == valve.direction else "below"
            yield (
                loop.name,
                (
                    f"To hold {target:g} in that job, {valve.tag} would have to go {beyond} "
                    f"{end:g}, where its range or its trusted model ends. Choose another set "
                    "point, here or upstream."
                ),
            )


def why_no_level(section: ChainSection, last_hour: Mapping[str, Floats]) -> str | None:
    """Return the cause if one of a section's signals is missing from the history's last hour."""
    missing = [tag for tag in (section.output, *section.tags) if np.isnan(last_hour[tag]).all()]
    return f"The history's last hour has no {missing[0]}. {ON_NEWER_DATA}" if missing else None


def why_not_at_rest(loop: ZoneLoop, last_hour: Mapping[str, Floats], last: Record) -> str | None:
    """Return why a plan cannot start from the end of the history, if it cannot.

    `last_hour` has each tag's block means, and `last` is the zone's last sample.
    """
    remedy, throughput_tag = ON_NEWER_DATA, loop.model.throughput_tag or ""
    if cause := why_no_level(loop, last_hour):
        return cause
    throughput = hold_over_gaps(last_hour[throughput_tag])
    # The level of the last ten minutes, against that of twenty minutes earlier.
    sixths = [part for part in np.array_split(throughput, 6) if len(part)]
    earlier, now = (float(np.median(part)) for part in (sixths[len(sixths) // 2], sixths[-1]))
    stopped = last.active is not None and not last.active.all()
    if stopped or now < STOP_SHARE * production_level(loop.model.levels_seen(throughput_tag)):
        return f"It was stopped when the history ended. {remedy}"
    if abs(now - earlier) > THROUGHPUT_MOVE * earlier:
        return f"Its throughput was still changing when the history ended. {remedy}"
    if last.manual is not None and last.manual.all():
        return f"Its loop was in manual when the history ended, so no set point moves it. {remedy}"
    return None


def why_not_this_loop(
    loop: ZoneLoop,
    throughput: float,
    current: Model,
    recent: Record | None,
    changeovers: Sequence[Changeover],
    sample_time_s: float,
    units: ControllerUnits,
) -> str | None:
    """Return why a simulation of this loop up to a new `throughput` could not be relied on.

    `current` is the model in force, which is checked against the zone's `recent` record. Settings
    are quoted in `units`.
    """
    model = loop.model
    if loop.pid.ti_s is None:
        return "Its controller has no integral action, so it does not settle at its set point."
    for job in (model.at(None), model.at(throughput)):
        paths = job.paths_from(open_valve(job, loop.valves).tag)
        margins = loop_margins(heating(Process(paths, sample_time_s / 2)), loop.pid)
        if (margins.peak_sensitivity or math.inf) > _HIGHEST_PEAK_SENSITIVITY:
            return (
                f"With {units.describe(loop.pid)}, its loop is unstable or nearly so at a "
                f"throughput of {job.throughput:.4g}. Check those settings, with their form, units "
                "and spans, or retune first."
            )
    check = check_newest_moves(recent, current, open_valve(current, loop.valves).tag)
    if check and not check.reproduced:
        return f"{check.describe(units)} Run again once there are more set-point moves."
    moves = model.inputs[-1].role == "throughput" and not model.same_job(throughput)
    if moves and not usable_changeovers(loop, changeovers):
        return (
            "Its history holds no whole changeover, so the effect of a new throughput on it is "
            "not known. Make this one as usual; the next can then be planned."
        )
    return None
