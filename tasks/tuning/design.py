"""A rule's settings, checked on the full model and slowed until they are robust enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..display.numbers import significant
from ..errors import InputError
from ..models.controller import Pid
from .margins import peak_on_grid, worst_margins
from .process import Process
from .rules import AIMS, Aim, Robustness, Rule, TuningChoices, closed_loop_time_s, pid_settings

# Each step of the search lengthens the closed-loop time, or the integral time, by this factor.
_SLOWER = 1.05
# The search gives up after this many steps, which is a factor of two million.
_MOST_SLOWINGS = 300
# Where the worst case comes from a posterior, it is accurate enough to set the speed by. SIMC then
# starts this many times faster than its aim, and is slowed until it meets the limit.
_HEAD_START = 2.0
# The integral time is at most doubled, which takes this many steps.
_MOST_LENGTHENINGS = 14


@dataclass(frozen=True)
class Design:
    """Settings, the closed-loop time that the rule made them for, and remarks for the engineer."""

    pid: Pid
    closed_loop_s: float
    notes: tuple[str, ...]


def design_feedback(
    process: Process, choices: TuningChoices, other_jobs: Sequence[Process] | None = None
) -> Design | None:
    """Return the settings, or None if no speed is robust. A `closed_loop_s` is kept as it is.

    Given `other_jobs`, even none, they are made for a line whose jobs are known, and hold in those
    too. Otherwise a lower pull is allowed for by a rule of thumb.
    """
    rule, derivative, closed_loop_s = choices.rule, choices.derivative, choices.closed_loop_s
    on_line = other_jobs is not None and not closed_loop_s
    guarded = other_jobs is None and not closed_loop_s
    aim, reduced = AIMS[choices.robustness], process.reduced(2 if derivative else 1)
    # The data fixes the sum of delay and lags, and may leave open how it divides. A delay far
    # beyond that sum is then an artefact of the interval, and no reason to slow the loop.
    mean_s = reduced.delay_s + reduced.lag_s + reduced.second_lag_s
    corners = process.corners(max(mean_s - process.longest_delay_s, mean_s / 2))
    cases = [process, *corners, *(x for job in other_jobs or () for x in (job, *job.corners()))]
    aimed_s = chosen_s = closed_loop_s or closed_loop_time_s(reduced, rule, aim, 2 * process.hold_s)
    if on_line and rule is Rule.SIMC:
        chosen_s /= _HEAD_START
    rough_peak = peak_on_grid(cases)
    for _ in range(_MOST_SLOWINGS):
        by_rule = pid_settings(reduced, rule, chosen_s, derivative, on_line)
        pid = _for_lower_pull(process, by_rule, aim) if guarded else by_rule
        promising = pid and (closed_loop_s or rough_peak(pid) <= aim.peak_sensitivity)
        peak = _peak(cases, pid) if pid and promising else math.inf
        if pid and (closed_loop_s or peak <= aim.peak_sensitivity):
            break
        chosen_s *= _SLOWER
    else:
        return None
    if peak == math.inf:
        raise InputError(
            f"A closed-loop time of {chosen_s:g} s can make this loop unstable. "
            "Give a longer one, or leave it out."
        )
    notes = []
    if chosen_s > aimed_s:
        lower = f", and {aim.peak_at_lower_pull:g} at the lower pull" if guarded else ""
        notes.append(
            f"The closed-loop time was raised from {round(aimed_s, 1):g} s, to keep the peak "
            f"sensitivity within {aim.peak_sensitivity:g}{lower}."
        )
    if pid != by_rule:
        notes.append(
            "The integral action is weaker than the rule's, to keep the peak sensitivity within "
            f"{aim.peak_at_lower_pull:g} at the lower pull."
        )
    if peak > AIMS[Robustness.TIGHT].peak_sensitivity:
        notes.append(
            f"A peak sensitivity of {significant(peak, 3)} leaves little robustness. Lengthen the "
            "closed-loop time."
        )
    if not corners:
        notes.append("The model states no intervals, so there is no worst case.")
    elif corners != process.corners():
        notes.append(
            "The delay's interval reaches far past the time in which the zone responds. The worst "
            "case shows all of it, but the settings allow only for the part up to that time."
        )
    return Design(pid, chosen_s, tuple(notes))


def _for_lower_pull(process: Process, pid: Pid, aim: Aim) -> Pid | None:
    """Lengthen the integral time until the loop is robust at a lower pull, or else return None.

    A lower pull acts on the integral action twice, through the gain and through the time scale.
    """
    slower, integral_s = [process.at_lower_pull()], pid.ti_s or 0.0
    tried = [replace(pid, ti_s=integral_s * _SLOWER**n) for n in range(_MOST_LENGTHENINGS + 1)]
    if min(_peak(slower, tried[0]), _peak(slower, tried[-1])) > aim.peak_at_lower_pull:
        return None
    return next(item for item in tried if _peak(slower, item) <= aim.peak_at_lower_pull)


def _peak(cases: list[Process], pid: Pid) -> float:
    return worst_margins(cases, pid).peak_sensitivity or math.inf
