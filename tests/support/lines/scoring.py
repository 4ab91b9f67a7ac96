"""How a timeline's models compare with the truth about a simulated line."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from forehearth.tasks import Reason
from forehearth.tasks.models.responses import step_response

from .line import SAMPLE_TIME_S
from .schedule import DAY, HOUR, JOB_S

# The largest miss in 20 minutes, as a share of the true rise by then.
RIGHT, CLOSE, WRONG = 0.10, 0.20, 0.25
LATE_JOB = 5  # counted from 0
FIRST_SCORED_JOB = 3  # counted from 0
EARLY = 3 * HOUR // SAMPLE_TIME_S  # samples at the start of a job
MONTH = 30 * DAY


@dataclass(frozen=True)
class Score:
    """Sums over the scored time, so that the scores of zones and lines can be added.

    Attributes:
        seconds: The time in each condition that `share` names, and in "all", "early" and "late".
        half_widths: The trusted time at each half-width of the gain's interval, over the true gain.
        adopted: How many new models there were. A new verdict alone does not make one.
        reported: How many changes were reported.
    """

    seconds: Counter = field(default_factory=Counter)
    half_widths: Counter = field(default_factory=Counter)
    adopted: int = 0
    reported: int = 0

    def __add__(self, other):
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Score(*(mine + theirs for mine, theirs in pairs))

    def share(self, condition, of="all"):
        """Return the share of time "right", "wrong", "trusted" or "wholly trusted"."""
        return self.seconds[condition] / self.seconds[of] if self.seconds[of] else np.nan

    @property
    def right_early(self):
        return self.share("right early", of="early")

    @property
    def close_late(self):
        return self.share("close late", of="late")

    @property
    def coverage(self):
        return self.share("covered", of="trusted")

    @property
    def median_half_width(self):
        if not self.half_widths:
            return np.nan
        widths, seconds = zip(*sorted(self.half_widths.items()), strict=True)
        return widths[np.searchsorted(np.cumsum(seconds), sum(seconds) / 2)]

    @property
    def adopted_a_day(self):
        return self.adopted * DAY / self.seconds["all"]

    @property
    def reported_a_month(self):
        return self.reported * MONTH / self.seconds["all"]


def response_error(model, truth):
    """Return the step response's largest miss in 20 minutes, over the true rise by then."""
    times_s, response = step_response(model, truth.actuator, truth.times_s[-1])
    miss = np.interp(truth.times_s, times_s, response) - truth.response
    return float(np.nan_to_num(np.abs(miss).max() / abs(truth.response[-1]), nan=np.inf))


def reported_changes(timeline):
    """Return the sample indices at which the model gains `Reason.DYNAMICS_CHANGED`."""
    models = [change for change in timeline.changes if change.model]
    changed = [False, *(Reason.DYNAMICS_CHANGED in change.model.reasons for change in models)]
    steps = zip(models, pairwise(changed), strict=True)
    return [change.index for change, (before, now) in steps if now and not before]


def score_zone(line, zone, timeline, *, first_job=FIRST_SCORED_JOB):
    """Score the model in force at every sample from the start of `first_job` on."""
    starts, models = line.job_starts[first_job:], {c.index: c.model for c in timeline.changes}
    losses = (second // SAMPLE_TIME_S for second in line.states)
    edges = {*models, *losses, *starts, *(start + EARLY for start in starts)}
    if zone in line.splits:  # The truth changes whenever the output crosses its split.
        edges |= {*range(0, len(line), HOUR // SAMPLE_TIME_S // 6)}
    seconds, half_widths, model, adopted = Counter(), Counter(), None, 0
    for start, stop in pairwise([*sorted(edge for edge in edges if edge < len(line)), len(line)]):
        before, model = model, models.get(start, model)
        if start < starts[0]:
            continue
        adopted += model is not None and _dynamics(model) != _dynamics(before)
        held, half_width = _judged(model, line.truth(zone, start))
        held["early"] = any(0 <= start - first < EARLY for first in starts)
        held["late"] = start // (JOB_S // SAMPLE_TIME_S) >= LATE_JOB
        held["close late"] = held["late"] and held.get("close")
        held["right early"] = held["early"] and held.get("right")
        length_s = (stop - start) * SAMPLE_TIME_S
        seconds.update({condition: length_s for condition, holds in held.items() if holds})
        if half_width is not None:
            half_widths[half_width] += length_s
    reported = sum(index >= starts[0] for index in reported_changes(timeline))
    return Score(seconds, half_widths, adopted, reported)


def _dynamics(model):
    return model and [(path.input, path.num, path.den, path.delay_s) for path in model.paths]


def _judged(model, truth):
    """Return which conditions hold, and the interval's half-width if the actuator is trusted."""
    paths = model.paths_from(truth.actuator) if model else ()
    if not paths or any(path.reasons for path in paths):
        return {"all": True}, None
    error = response_error(model, truth)
    held = {"all": True, "trusted": True, "wholly trusted": not model.reasons}
    held |= {"right": error <= RIGHT, "close": error <= CLOSE, "wrong": error > WRONG}
    if not all(path.gain_ci95 for path in paths):
        return held, np.inf
    low, high = np.sum([path.gain_ci95 for path in paths], axis=0)
    held["covered"] = low <= truth.settled_gain <= high
    return held, float((high - low) / 2 / abs(truth.settled_gain))
