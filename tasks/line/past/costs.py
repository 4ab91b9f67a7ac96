"""What changeovers cost: the time and the glass until the line had settled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from ...data.record import same_job
from ..changeovers import Changeover


@dataclass(frozen=True)
class Cost:
    """The time until a line had settled, and the glass pulled in it, if its pull is known."""

    time_s: float
    tonnes: float | None


@dataclass(frozen=True)
class CostComparison:
    """The mean cost of like changeovers in two periods, and how many there were in each."""

    before: Cost
    after: Cost
    counts: tuple[int, int]


def cost_of(item: Changeover, tonnes_per_s: float | None, has_spout: bool) -> Cost | None:
    """Return a changeover's cost until both the zones and any spout had settled, if they did.

    `tonnes_per_s` is one unit of the throughput, if that is a mass flow.
    """
    went = item.settling
    unsettled = (went.held_up_by and went.time_s is None) or (has_spout and went.spout_s is None)
    if went.line_s is None or unsettled:
        return None
    if tonnes_per_s is None or went.pulled is None or math.isnan(went.pulled):
        return Cost(went.line_s, None)
    return Cost(went.line_s, tonnes_per_s * went.pulled)


def total_cost(costs: Sequence[Cost]) -> Cost:
    """Return the sum of some costs. It has tonnes only if they all have."""
    tonnes = [cost.tonnes for cost in costs if cost.tonnes is not None]
    return Cost(
        sum(cost.time_s for cost in costs), sum(tonnes) if len(tonnes) == len(costs) else None
    )


def compare_like(
    before: Sequence[tuple[Changeover, Cost]], after: Sequence[tuple[Changeover, Cost]]
) -> CostComparison | None:
    """Compare the changeovers that have their like in the other period, if there are any.

    Each later one is set against the mean of its earlier likes, so both means are of one mix.
    """
    pairs = [(cost, [x for x in before if _alike(item, x[0])]) for item, cost in after]
    if not (pairs := [(cost, likes) for cost, likes in pairs if likes]):
        return None
    return CostComparison(
        _mean([_mean([cost for _, cost in likes]) for _, likes in pairs]),
        _mean([cost for cost, _ in pairs]),
        (len({item for _, likes in pairs for item, _ in likes}), len(pairs)),
    )


def _mean(costs: Sequence[Cost]) -> Cost:
    tonnes = total_cost(costs).tonnes
    return Cost(fmean(cost.time_s for cost in costs), tonnes and tonnes / len(costs))


def _alike(one: Changeover, other: Changeover) -> bool:
    """Return whether two go between the same articles, or else between the same throughputs."""
    articles = [(item.from_article, item.to_article) for item in (one, other)]
    if all(first and second and first != second for first, second in articles):
        return articles[0] == articles[1]
    first, second = one.throughput, other.throughput
    same_ends = same_job(first.before, second.before) and same_job(first.after, second.after)
    return same_ends and not same_job(first.before, first.after)
