"""What to expect of the next changeover, from the past ones: its ramps, and the new inlet."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..data.record import Floats
from .changeovers import LEVEL_S, Changeover, LineTags, hold_over_gaps
from .loops import Levels

# For a ramp that the history does not show, in seconds. The simulated plants take 10 to 20 min.
USUAL_RAMP_S = 900.0
# The least standard deviation of the logarithm of a ramp's time, where that is estimated.
_LEAST_RAMP_SPREAD = 0.15
# The next three describe an inlet's Gaussian process, in units of its scatter over the past jobs.
# The standard deviations that are tried for its job-specific part and for its random walk.
_SIZES = (0.1, 0.2, 0.4, 0.8, 1.6)
# The standard deviation of the noise on one job's level.
_SCATTER = 0.15
# The prior variance of the constant term, which is large enough to leave it free.
_FREE_LEVEL = 100.0
# The prior standard deviation of the inlet from job to job, in settling bands.
_PRIOR_BANDS = 2.0
# Jobs whose figures are within about this many standard deviations count as the same.
_SAME_JOB = 0.3


@dataclass(frozen=True)
class ExpectedMove:
    """How a tag is expected to move as the job changes: straight to `after`, in `ramp_s`.

    `spread` is the standard deviation of that level, and `ramp_spread` of that time's logarithm.
    """

    before: float
    after: float
    ramp_s: float
    spread: float = 0.0
    ramp_spread: float = 0.0


def throughput_ramp(changeovers: Sequence[Changeover], tags: LineTags) -> tuple[float, float]:
    """Return the usual time of the throughput's ramp in seconds, and its spread.

    Where the throughput only ever stepped, as one that is typed in does, it is an inlet's, from the
    changeovers in which that moved by more than it wandered in the hour before.
    """
    ramps_s = np.array([x.throughput.ramp_s for x in changeovers if x.throughput.ramp_s])
    if len(ramps_s):
        return _usual(ramps_s, np.ones(len(ramps_s)))
    if not tags.inlets:
        return _usual(ramps_s, ramps_s)
    tag = tags.inlets[0]
    wandered = (np.ptp(hold_over_gaps(x.signals[tag])[x.times_s < 0]) for x in changeovers)
    pairs = zip(changeovers, wandered, strict=True)
    return inlet_ramp([x for x, size in pairs if abs(x.after[tag] - x.before[tag]) > size], tag)


def inlet_ramp(changeovers: Sequence[Changeover], tag: str) -> tuple[float, float]:
    """Return the usual time of an inlet's ramp in seconds, and its spread."""
    ramps_s, sizes = [], []
    for item in changeovers:
        size, first_hour = (
            item.after[tag] - item.before[tag],
            abs(item.times_s / LEVEL_S - 0.5) < 0.5,
        )
        if abs(size) > 0:
            # A straight ramp is half done after half its time, and drift hardly moves that moment.
            done = (hold_over_gaps(item.signals[tag])[first_hour] - item.before[tag]) / size
            ramps_s.append(2 * max(np.sum(done < 0.5), 0.5) * (item.times_s[1] - item.times_s[0]))
            sizes.append(size)
    return _usual(np.array(ramps_s), np.square(sizes))


def inlet_level(
    changeovers: Sequence[Changeover], tag: str, now: float, job: Levels, band: float
) -> tuple[float, float]:
    """Return an inlet's expected level in a job, and the standard deviation of that.

    `job` has the new throughput, then the set points, beginning with the zone that the inlet feeds.
    The level is a Gaussian process over the jobs: a straight line in the first two figures,
    plus a part that a returning job has again, plus a random walk from job to job. The sizes of
    the last two are averaged over, each pair weighted by how well it explains the past jobs.
    """
    past = [*(item.before for item in changeovers[:1]), *(item.after for item in changeovers)]
    table = np.array([[levels[name] for name in (tag, *job)] for levels in past])
    table = table.reshape(-1, 1 + len(job))
    table[-1:, 0] = now
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 2:
        return now, band
    # A few jobs may be alike by chance, so two more are counted that differ by the prior's spread.
    squares = len(table) * table[:, 0].var() + 2 * (_PRIOR_BANDS * band) ** 2
    scale = float(np.sqrt(squares / (len(table) + 1)))
    levels, figures = (table[:, 0] - now) / scale, np.vstack([table[:, 1:], [*job.values()]])
    figures = (figures - figures.mean(axis=0)) / np.where(
        np.ptp(figures, axis=0), figures.std(0), 1
    )
    apart = np.mean((figures[:, None] - figures) ** 2, axis=-1) / _SAME_JOB**2
    order = np.arange(len(figures))
    line = _FREE_LEVEL + figures[:, :2] @ figures[:, :2].T + _SCATTER**2 * np.eye(len(order))
    moments = []
    for own, walk in product(_SIZES, repeat=2):
        kernel = line + own**2 * np.exp(-apart / 2) + walk**2 * np.minimum.outer(order, order)
        known, link = kernel[:-1, :-1], kernel[-1, :-1]
        weights, solved = np.linalg.solve(known, np.c_[levels, link]).T
        evidence = -(levels @ weights + np.linalg.slogdet(known)[1]) / 2
        moments.append((evidence, link @ weights, kernel[-1, -1] - link @ solved))
    evidence, means, variances = np.array(moments).T
    weights = np.exp(evidence - evidence.max())
    mean = np.average(means, weights=weights)
    variance = np.average(variances + (means - mean) ** 2, weights=weights)
    return now + scale * float(mean), scale * float(np.sqrt(variance))


def _usual(times_s: Floats, weights: Floats) -> tuple[float, float]:
    """Return the weighted geometric mean of some times, and the spread of their logarithms."""
    if not len(times_s):
        return USUAL_RAMP_S, 2 * _LEAST_RAMP_SPREAD
    mean = np.average(np.log(times_s), weights=weights)
    spread = np.sqrt(np.average((np.log(times_s) - mean) ** 2, weights=weights))
    return float(np.exp(mean)), max(float(spread), _LEAST_RAMP_SPREAD)
