"""Whether a zone should be retuned or left alone, judged on the chain of zones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...tasks.line.loops import ZoneLoop
from ...tasks.line.next_job import throughput_ramp
from ...tasks.line.trials import changeover_trials, error_ratios, trim_trials
from ...tasks.models.controller import Pid
from ...tasks.tuning.margins import worst_margins
from ...tasks.tuning.process import Process
from ...tasks.tuning.rules import AIMS, Robustness
from .reading import LineHistory
from .trust import trusted_loop

# New settings are clearly better if they leave at most this share of the zone's error, and add to
# the chain's in no trial. A smaller gain is within what a trusted model may be off by.
CLEARLY_BETTER = 0.9
# The present settings are too fragile once their peak sensitivity is this many times the limit for
# new ones. That limit is on the worst case, so settings that once met it are not soon rejected.
TOO_FRAGILE = 1.12
# Settings are tried with so many zones on either side. Beyond, feedback has absorbed their effect.
_NEIGHBOURS = 3


@dataclass(frozen=True)
class Recommendation:
    """Whether to `keep` the present settings in place of the rule's `pid`, and why.

    `error_ratio` is the zone's integrated error with the rule's settings over that with the present
    ones. It is None if those are too fragile to be worth trying.
    """

    keep: bool
    pid: Pid
    error_ratio: float | None
    finding: str

    @property
    def reason(self) -> str:
        """The finding, after the settings that it is about if those are not the advised ones."""
        return (
            f"The rule gives {self.pid.describe()}. {self.finding}" if self.keep else self.finding
        )


def recommend(
    line: LineHistory,
    zone: str,
    pid: Pid,
    jobs: Sequence[Process],
    robustness: Robustness,
    throughput: float | None = None,
) -> Recommendation | None:
    """Hold a rule's settings against the present ones, or return None if those are not known.

    `jobs` are the actuator's path, with a positive gain, in each job that the settings are for:
    the one at `throughput`, or else all.
    """
    if not (loop := line.loop(zone)):
        return None
    present, limit = replace(loop.pid, kp=abs(loop.pid.kp)), AIMS[robustness].peak_sensitivity
    peak = worst_margins(jobs, present).peak_sensitivity or math.inf
    if peak > TOO_FRAGILE * limit:
        found = "is unstable" if peak == math.inf else f"has a peak sensitivity of {peak:.2g}"
        where = " in some jobs" if len(jobs) > 1 else ""
        why = f"With the present settings the loop {found}{where}, where {limit:g} is the aim."
        return Recommendation(False, pid, None, why)
    chain, tags, trials, past = _chain(line, loop), line.tags, [], line.recorded_changeovers
    if tags:
        ramp_s = throughput_ramp(past, tags)[0]
        trials = changeover_trials(past, tags.throughput, throughput, ramp_s)
    state = {tag: x for item in chain for tag, x in item.model.levels(throughput).items()}
    state |= {item.setpoint: state[item.output] for item in chain}
    tried = "changeovers and " if trials else ""
    trials += trim_trials(chain, loop, state)
    ratio, each = error_ratios(chain, loop, pid, trials, past, throughput)
    change = f"{abs(1 - ratio) * 100:.0f} % {'less' if ratio < 1 else 'more'} error"
    why = f"Simulated in {tried}small steps, that gives {change} than the present settings"
    if ratio > CLEARLY_BETTER:
        return Recommendation(True, pid, ratio, f"{why}, which is no clear gain.")
    if each.max() > 1:
        return Recommendation(True, pid, ratio, f"{why} here, but at times more along the line.")
    return Recommendation(False, pid, ratio, f"{why}.")


def _chain(line: LineHistory, zone: ZoneLoop) -> list[ZoneLoop]:
    """Return a zone with its trusted neighbours on either side, in the order of the glass."""
    described, chain = line.plant.zones, {zone.name: zone}

    def feeds(one: str, other: str) -> bool:
        return any(item.tag == described[one].output for item in described[other].inputs)

    for linked in (feeds, lambda one, other: feeds(other, one)):
        reached = [zone.name]
        for _ in range(_NEIGHBOURS):
            names = [x for x in line.zones if x not in chain and any(linked(x, y) for y in reached)]
            loops = (trusted_loop(loop, [None]) for loop in map(line.loop, names) if loop)
            found = {loop.name: loop for loop in loops if isinstance(loop, ZoneLoop)}
            chain, reached = chain | found, [*found]
    return [chain[name] for name in line.zones if name in chain]
