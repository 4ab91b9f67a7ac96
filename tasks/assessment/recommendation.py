"""Whether a zone should be retuned or left alone, from simulations of the chain of zones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..display.numbers import significant
from ..line.changeovers import Changeover, LineTags
from ..line.loops import ZoneLoop
from ..line.next_job import throughput_ramp
from ..line.trials import changeover_trials, error_ratios, trim_trials
from ..models.controller import IDEAL_UNITS, ControllerUnits, Pid
from ..tuning.margins import worst_margins
from ..tuning.process import Process
from ..tuning.rules import AIMS, Robustness
from .trust import trusted_loop

# New settings are clearly better if they leave at most this share of the zone's integrated error,
# and raise the chain's in no trial. A smaller improvement is within the error of a trusted model.
CLEARLY_BETTER = 0.9
# The present settings lack robustness once their peak sensitivity is this factor above the limit
# for new ones. That limit is on the worst case, so settings that once met it are not soon rejected.
TOO_FRAGILE = 1.12
# Settings are tried with this many zones on either side. Further on, feedback absorbs their effect.
NEIGHBOURS = 3


@dataclass(frozen=True)
class Recommendation:
    """Whether to keep the present settings or to change to those of the tuning rule.

    Attributes:
        keep: Whether to keep the present settings.
        pid: The rule's settings, on the demand for heat. Their gain is positive.
        error_ratio: The zone's integrated error with the rule's settings over that with the
            present ones. It is None if the present ones are not robust enough to be worth trying.
        finding: What the comparison showed, in a sentence.
        directions: For each valve that the controller moves, 1 if it heats and -1 if it cools.
            The valve that is open in the job comes first.
        units: The form and units in which the controller takes its settings.
    """

    keep: bool
    pid: Pid
    error_ratio: float | None
    finding: str
    directions: tuple[tuple[str, int], ...]
    units: ControllerUnits

    @property
    def settings(self) -> str:
        """The rule's settings as they are entered, with the controller's direction of action."""
        (tag, direction), *others = self.directions
        signed = replace(self.pid, kp=direction * self.pid.kp)
        text = f"{self.units.describe(signed, to_enter=True)}, {_acting(direction)}"
        if not others:
            return text
        rest = ", ".join(f"{_acting(other)} on {name}" for name, other in others)
        return (
            f"{text} on {tag} (in split range, {rest} with the same size of {self.units.keys[0]})"
        )

    @property
    def reason(self) -> str:
        """The finding, after the rule's settings if those are not the advised ones."""
        return f"The rule gives {self.settings}. {self.finding}" if self.keep else self.finding


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A zone's surroundings on its line.

    Attributes:
        loops: The known loops of the zone and of its `NEIGHBOURS`, in the order of the glass.
        tags: The line's tags.
        changeovers: The line's latest changeovers that were recorded without a gap.
    """

    loops: Mapping[str, ZoneLoop]
    tags: LineTags
    changeovers: Sequence[Changeover]


def recommend(
    line: Neighbourhood,
    zone: str,
    actuator: str,
    pid: Pid,
    jobs: Sequence[Process],
    robustness: Robustness,
    throughput: float | None = None,
    units: ControllerUnits = IDEAL_UNITS,
) -> Recommendation:
    """Compare a tuning rule's settings with the present ones.

    Args:
        line: The zone's loop and those around it.
        zone: The zone's name.
        actuator: The valve that is open in the job.
        pid: The rule's settings, with a positive gain.
        jobs: The actuator's path, with a positive gain, in each job that the settings are for.
        robustness: It sets the limit on the peak sensitivity.
        throughput: The throughput of the one job that they are for, or None for all jobs.
        units: The form and units in which to word the settings.
    """
    loop = line.loops[zone]
    valves = sorted(loop.valves, key=lambda valve: valve.tag != actuator)
    directions = tuple((valve.tag, valve.direction) for valve in valves)
    present, limit = replace(loop.pid, kp=abs(loop.pid.kp)), AIMS[robustness].peak_sensitivity
    peak = worst_margins(jobs, present).peak_sensitivity or math.inf
    if peak > TOO_FRAGILE * limit:
        where = " in some jobs" if len(jobs) > 1 else ""
        found = f"is unstable{where}"
        if peak < math.inf:
            found = f"has a peak sensitivity of {significant(peak)}{where}; the limit is {limit:g}"
        why = f"With the present settings the loop {found}."
        return Recommendation(False, pid, None, why, directions, units)
    chain, trials = _trusted_chain(line.loops, loop), []
    if line.tags.throughput:
        ramp_s = throughput_ramp(line.changeovers, line.tags)[0]
        trials = changeover_trials(line.changeovers, line.tags.throughput, throughput, ramp_s)
    state = {tag: x for item in chain for tag, x in item.model.levels(throughput).items()}
    state |= {item.setpoint: state[item.output] for item in chain}
    tried = "changeovers and small steps" if trials else "small steps"
    trials += trim_trials(chain, loop, state)
    ratio, along_chain = error_ratios(chain, loop, pid, trials, line.changeovers, throughput)
    change = f"{abs(1 - ratio) * 100:.0f} % {'less' if ratio < 1 else 'more'} integrated error"
    why, keep = f"In simulated {tried}, that gives {change} than the present settings", True
    if ratio > CLEARLY_BETTER:
        why += ", which is no clear improvement"
    elif along_chain.max() > 1:
        why += " in this zone, but in some trials more along the line"
    else:
        keep = False
    return Recommendation(keep, pid, float(ratio), f"{why}.", directions, units)


def _acting(direction: int) -> str:
    """A heater's valve must close as the temperature rises, which is called reverse action."""
    return "reverse-acting" if direction > 0 else "direct-acting"


def _trusted_chain(loops: Mapping[str, ZoneLoop], zone: ZoneLoop) -> list[ZoneLoop]:
    """Return a zone with its trusted neighbours on either side, in the order of the glass."""
    chain = {zone.name: zone}
    for linked in (lambda one, other: other.reads(one), ZoneLoop.reads):
        reached = [zone]
        for _ in range(NEIGHBOURS):
            outside = (loop for name, loop in loops.items() if name not in chain)
            next_to = [loop for loop in outside if any(linked(loop, x) for x in reached)]
            checked = (trusted_loop(loop, [None]) for loop in next_to)
            reached = [loop for loop in checked if isinstance(loop, ZoneLoop)]
            chain |= {loop.name: loop for loop in reached}
    return [chain[name] for name in loops if name in chain]
