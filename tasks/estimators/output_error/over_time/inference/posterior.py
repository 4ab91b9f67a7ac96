"""All that is known of a zone's parameters: a Gaussian process over its jobs and its time.

The parameters of a stretch are the zone's own, plus a *deviation* in each path's gain, lag and
delay. Stretches at about the same operating point share their deviations, which is how a job that
returns is recognised. Stretches far apart in time share less, which lets wear show.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .....data.record import Floats
from ....solver import solve
from ..paths.prior import Prior
from ..paths.scheduled import Column
from .detector import ASPECTS, CHANGE_CHANCE, CONFIRMED, SUSPECTED, Departures
from .evidence import StretchEvidence

# These were chosen on simulated plants.
# How many stretches are kept apart, for the change detector, and how many pools of older ones.
RECENT, POOLS = 5, 12
# Jobs differ from this step in the throughput's logarithm.
THROUGHPUT_STEP = 0.08
# How far a job departs from the power laws: by an error in the throughput's logarithm, and in each
# deviation by itself. Without a throughput, the first is the whole spread of the jobs.
KNOWN_JOB, UNKNOWN_JOB = (0.03, 0.02), (0.25, 0.08)
# A delay deviates in proportion to itself plus this share of the lag.
LAG_SHARE = 0.1
# Wear of 1 % in a gain goes with this many per cent of the prior's spread in the backlash, the
# tail and the like.
SHAPE_WEAR = 3.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A normal distribution on the parameters, and the length of the data behind it."""

    mean: Floats
    covariance: Floats
    seen_s: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """A prior and the evidence since.

    Attributes:
        prior: The prior.
        table: The paths as last estimated, which give the deviations their scale.
        throughput: The number of the input that is the throughput.
        declared: How many paths have deviations: all but a throughput that is no declared input.
        load_step: The step in the load from which a job or the zone itself has changed.
        seen_s: The length of all stretches so far.
        pools: The older evidence.
        recent: The latest stretches' evidence, in order.
        suspicion: A grid index at which the load gave cause to expect a change, and its odds.
    """

    prior: Prior
    table: Floats
    throughput: int | None
    declared: int
    load_step: float = np.inf
    seen_s: float = 0.0
    pools: tuple[StretchEvidence, ...] = ()
    recent: tuple[StretchEvidence, ...] = ()
    suspicion: tuple[int, float] | None = None

    def at(self, levels: Floats) -> Estimate:
        """Return the parameters that now hold at an operating point."""
        moves, count = self.deviations, len(self.deviations)
        covariance = np.eye(count) + moves @ self.job_covariance @ moves.T
        if not self.evidence:
            return Estimate(np.zeros(count), covariance, self.seen_s)
        (score, information), departures = self._marginal, self.departures
        alike = likeness(self.place(levels), self._places)
        through_job = (moves @ self.job_covariance)[:, None] * alike[:, None]
        shared = np.hstack([np.eye(count), through_job.reshape(count, -1)])
        weighted = shared @ information
        effect = np.hstack([-weighted[:, self._first_recent :], moves])
        covariance += effect @ departures.covariance @ effect.T - weighted @ shared.T
        mean = shared @ score + effect @ departures.mean
        return Estimate(np.clip(mean, self.prior.least, self.prior.most), covariance, self.seen_s)

    def of_evidence(self) -> Floats:
        """Return the parameters of each pool and recent stretch, but for its own scatter."""
        (score, information), (count, size) = self._marginal, self.deviations.shape
        departed = self.departures.mean[:-size]
        joint = self._covariance @ (score - information[:, self._first_recent :] @ departed)
        joint[self._first_recent :] += departed
        return joint[:count] + joint[count:].reshape(-1, size) @ self.deviations.T

    @property
    def evidence(self) -> tuple[StretchEvidence, ...]:
        """The pools, then the recent stretches."""
        return self.pools + self.recent

    @property
    def has_jobs(self) -> bool:
        """Whether its throughput marks jobs. A declared input, like a controlled flow, does not."""
        return self.throughput == self.declared

    def with_evidence(self, evidence: Iterable[StretchEvidence]) -> "Posterior":
        """Return it with each item of its evidence replaced."""
        items = tuple(evidence)
        return replace(self, pools=items[: len(self.pools)], recent=items[len(self.pools) :])

    def scatter_slopes(self) -> Floats:
        """Return the log-likelihood's slope by the variance of each of the newest deviations."""
        (score, information), size = self._marginal, self.deviations.shape[1]
        return (score[-size:] ** 2 - information.diagonal()[-size:]) / 2

    @cached_property
    def departures(self) -> Departures:
        """What the change detector makes of the recent stretches."""
        (score, information), recent = self._marginal, slice(self._first_recent, None)
        actuators = self.prior.actuators[: self.declared]
        burners = np.outer(actuators, np.arange(ASPECTS) == Column.GAIN).ravel()
        score, information = score[recent], information[recent, recent]
        moves = [bool(x.source and x.source.stretch.throughput_moves) for x in self.recent]
        jobs = np.array(moves, dtype=bool) & self.has_jobs
        return Departures.weigh(score, information, burners, self._beginnings(), jobs)

    def _beginnings(self) -> Floats:
        """Return the prior odds that each recent stretch, or else the future, begins a change."""
        odds = np.r_[np.full(len(self.recent), CHANGE_CHANCE), 0.0]
        if self.suspicion:
            since, raised = self.suspicion
            odds[sum(item.start < since for item in self.recent)] = raised
        odds[:1] *= bool(self.pools)  # A change needs something to depart from.
        return odds

    def place(self, levels: Floats) -> Floats:
        """Return where operating points lie, on a scale on which 1 is a step to another job."""
        if self.throughput is None:
            return self.load(levels) / self.load_step
        return np.log(np.maximum(levels[..., 1 + self.throughput], 1e-30)) / THROUGHPUT_STEP

    def heat(self, levels: Floats) -> float:
        """Return about how far the output would move if the actuators were shut."""
        return float(np.abs(levels * self._load_weights)[1:] @ self.prior.actuators)

    def load(self, levels: Floats) -> Floats:
        """Return the part of the output's level that the declared inputs do not account for.

        It stays put when a set point moves, and follows the throughput.
        """
        return levels @ self._load_weights

    @cached_property
    def deviations(self) -> Floats:
        """How each deviation moves the parameters, with a column for each."""
        prior, sizes = self.prior, self.table[:, :ASPECTS].copy()
        sizes[:, Column.DELAY] += LAG_SHARE * np.exp(sizes[:, Column.LOG_LAG])
        sizes[:, Column.LOG_LAG] = 1.0
        moves = np.zeros((len(prior.paths), ASPECTS * self.declared))
        rows = np.flatnonzero((prior.columns < ASPECTS) & (prior.paths < self.declared))
        entries = prior.paths[rows], prior.columns[rows]
        moves[rows, ASPECTS * entries[0] + entries[1]] = sizes[entries] / prior.spread[entries]
        return moves

    @cached_property
    def job_covariance(self) -> Floats:
        """The covariance of a job's deviations."""
        common, own = UNKNOWN_JOB if self.throughput is None else KNOWN_JOB
        powers = self.prior.powers[: self.declared].ravel()
        return common**2 * np.outer(powers, powers) + own**2 * np.eye(len(powers))

    def with_room(self) -> "Posterior":
        """Return it with room for one more recent stretch: the oldest is pooled, or was upset.

        One that the next has proved upset goes at once, or it would hide a change beside it.
        """
        for number in range(len(self.recent) - 1):
            if self.departures.upset_chance(number) > CONFIRMED:
                return replace(self, recent=self.recent[:number] + self.recent[number + 1 :])
        if len(self.recent) < RECENT:
            return self
        upset = self.departures.upset_chance(0) > SUSPECTED
        return self._pooling(self.pools + self.recent[upset:1], self.recent[1:])

    def older(self, variance: float) -> "Posterior":
        """Return it after wear of this variance in each deviation."""
        shapes = np.where(self.prior.columns >= Column.RATIO, SHAPE_WEAR**2 * variance, 0.0)
        return self.with_evidence(item.older(variance, shapes) for item in self.evidence)

    def changed(self, first: int, variances: Floats) -> "Posterior":
        """Return it after a change of these variances, which recent stretch `first` began."""
        before = tuple(item.older(variances) for item in self.pools + self.recent[:first])
        return replace(self._pooling(before, self.recent[first:]), suspicion=None)

    def _pooling(
        self, older: tuple[StretchEvidence, ...], recent: tuple[StretchEvidence, ...]
    ) -> "Posterior":
        """Pool the pairs that lose least by it, as in Ward's clustering."""
        pools = list(older)
        while len(pools) > POOLS:
            places = self.place(np.array([item.levels for item in pools]))
            drifts, weights = (
                np.array([getattr(x, n) for x in pools]) for n in ("drift", "weight")
            )
            apart = 2 * (1 - likeness(places[:, None], places)) * self.job_covariance.trace()
            apart += np.abs(drifts[:, None] - drifts).sum(axis=2)
            loss = apart / (1 / weights + 1 / weights[:, None])
            loss[np.tril_indices(len(pools))] = np.inf
            early, late = np.unravel_index(loss.argmin(), loss.shape)
            pools[late] = pools[late].pooled_with(pools[early])
            del pools[early]
        return replace(self, pools=tuple(pools), recent=recent)

    @cached_property
    def _load_weights(self) -> Floats:
        gains = self.table[:, Column.GAIN] * (1 + self.table[:, Column.TAIL]) / self.prior.spans
        return np.r_[1.0, -gains * (np.arange(len(gains)) < self.declared)]

    @cached_property
    def _places(self) -> Floats:
        return self.place(np.array([item.levels for item in self.evidence]))

    @property
    def _first_recent(self) -> int:
        count, size = self.deviations.shape
        return count + size * len(self.pools)

    @cached_property
    def _covariance(self) -> Floats:
        """The prior covariance of the unknowns: the parameters, then each item's deviations."""
        (count, size), places = self.deviations.shape, self._places
        drifts = np.array([item.drift for item in self.evidence])
        kernel = likeness(places[:, None], places)[:, None, :, None] * self.job_covariance[:, None]
        kernel += np.minimum(drifts[:, :, None], drifts.T)[..., None] * np.eye(size)[:, None]
        covariance = np.eye(count + size * len(places))
        covariance[count:, count:] = kernel.reshape(size * len(places), -1)
        return covariance

    @cached_property
    def _marginal(self) -> tuple[Floats, Floats]:
        """The evidence's score and information on a shift in the unknowns' prior mean."""
        moves, items = self.deviations, [x.likelihood for x in self.evidence]
        (count, size), each = moves.shape, np.arange(len(items))
        informations = np.array([item.information for item in items])
        scores = np.array([item.score for item in items])
        cross, inner = informations @ moves, np.zeros((len(items), size, len(items), size))
        inner[each, :, each] = moves.T @ cross
        cross = cross.transpose(1, 0, 2).reshape(count, -1)
        inner = inner.reshape(cross.shape[1], -1)
        information = np.block([[informations.sum(axis=0), cross], [cross.T, inner]])
        both = np.column_stack([information, np.r_[scores.sum(axis=0), (scores @ moves).ravel()]])
        both = solve(np.eye(len(both)) + information @ self._covariance, both)
        information = (both[:, :-1] + both[:, :-1].T) / 2
        return self._within_bounds(both[:, -1], information), information

    def _within_bounds(self, score: Floats, information: Floats) -> Floats:
        """Return the score, given that each parameter that would pass its lower bound is at it."""
        least, count = self.prior.least, len(self.prior.least)
        links = np.eye(len(score), count) - information[:, :count]
        for _ in range(count):
            below = (least - score[:count]) / np.sqrt(links.diagonal().clip(1e-12))
            if below[i := int(below.argmax())] < 0.01:
                break
            link = links[:, i] / links[i, i]
            score, links = score + link * (least[i] - score[i]), links - np.outer(link, links[i])
        return score


def likeness(places: Floats, others: Floats) -> Floats:
    """Return the correlation between the deviations of operating points."""
    return np.exp(-((places - others) ** 2) / 2)
