"""The Gaussian process that combines the likelihoods of all training segments.

The numbers are those of the equations in docs/explanation/default-estimator.md. θ is the vector of
the zone's parameters, in prior standard deviations. Segment i has the parameters θ + D dᵢ of (8),
where dᵢ holds the relative deviations of each path's gain, lag and delay, with the covariance Σ.
Its operating point lies at zᵢ: the scaled log throughput or, in a zone without a throughput, the
scaled *load*, which is the output's level less the inputs' levels times their static gains.

The unknowns are x = (θ, d₁, ..., dₙ). Their prior covariance P is I for θ, and for the deviations

    cov(dᵢ, dⱼ) = k(zᵢ, zⱼ) Σ + diag(min(vᵢ, vⱼ)) + cᵢ cⱼ B                                      (9)

The first term lets segments at about the same operating point share their deviations, so that a job
which returns is recognised. The second is a random walk backwards from the present, with the
variance vᵢ that has built up since segment i. It makes old evidence count for less. The third is a
bias that all confounded segments share, for which c is 1. It does not average out over many.

The likelihoods (6), and that of the heat balance on θ, add up to one information matrix J and score
g on x. Then

    Λ = (I + J P)⁻¹ J,    g̃ = (I + J P)⁻¹ g                                                     (11)

and the posterior of x has the mean P g̃ and the covariance P - P Λ P. Λ and g̃ are also the
information and score on a shift of the prior's mean, which is what the change detector tests.

Evidence enters only as a likelihood that is linearised in θ. The static gain, for one, is not
linear in θ, and an item of `recent` may be dropped as an upset.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.record import Floats
from ...models.scheduled.balance import HeatBalance
from ...models.scheduled.posterior import (
    DEVIATIONS_PER_PATH,
    DeviationModel,
    ParameterPosterior,
    correlation,
)
from ...models.scheduled.table import Column
from ..change_evidence import CHANGE_ODDS, CONFIRMED
from ..solver import solve
from .change_detector import SUSPECTED, ChangeHypotheses
from .likelihood import Likelihood, SegmentEvidence

# These were chosen on simulated plants.
# The number of latest segments that are kept apart, for the change detector to test.
RECENT = 5
# Older segments are merged into at most this many pools, which bounds the cost and the state.
POOLS = 12
# Wear of 1 % in a gain goes with this many per cent of the prior's standard deviation in each
# parameter of the shape: r, the curvature, the backlash, the tail and the slow lags.
SHAPE_WEAR = 3.0
# The constants of B in (9). This is the standard deviation of a bias in all gains and lags alike.
# While a controller holds the output, the data shows their ratios far better than their size.
CONFOUNDED_BIAS = 0.15
# That of a further bias in all gains alike.
CONFOUNDED_GAIN_BIAS = 0.05
# A distance in z that is far greater than that between any two jobs.
OUT_OF_REACH = 1e4


@dataclass(frozen=True, eq=False)
class GaussianProcess(DeviationModel):
    """The prior of `DeviationModel`, and the evidence of the training segments so far.

    Attributes:
        data_s: The length of all those segments, in seconds.
        pools: The older evidence.
        recent: The evidence of the latest segments, the oldest first.
        suspicion: A grid index at which a shift in the load gave cause to expect a change, and the
            prior odds of that change.
        balance: The likelihood of θ from the steady states, with the relations between the paths.
        heat_balance: The balance that fits those steady states best.
    """

    data_s: float = 0.0
    pools: tuple[SegmentEvidence, ...] = ()
    recent: tuple[SegmentEvidence, ...] = ()
    suspicion: tuple[int, float] | None = None
    balance: Likelihood | None = None
    heat_balance: HeatBalance | None = None

    @property
    def evidence(self) -> tuple[SegmentEvidence, ...]:
        """The pools, then the recent segments."""
        return self.pools + self.recent

    @property
    def has_jobs(self) -> bool:
        """Whether the throughput is an extra input after the declared ones, and so marks jobs.

        One that is itself a declared input, like a controlled flow, moves within a job.
        """
        return self.throughput_index == self.declared_count

    @cached_property
    def posterior(self) -> ParameterPosterior:
        """The posterior at any operating point. It holds none of the segments' data."""
        model = DeviationModel(
            self.prior, self.table, self.throughput_index, self.declared_count, self.load_scale
        )
        if not self.evidence:
            nothing = np.empty(0)
            return ParameterPosterior(model, *(nothing,) * 5, data_s=self.data_s)
        score, information = self._marginal
        change = self.hypotheses
        return ParameterPosterior(
            model, self._positions, score, information, change.mean, change.covariance, self.data_s
        )

    @cached_property
    def hypotheses(self) -> ChangeHypotheses:
        """The change detector's result on the recent segments."""
        (score, information), recent = self._marginal, slice(self._first_recent, None)
        kept = (item.linearisation for item in self.recent)
        moves = np.array([bool(x and x.data.throughput_moves) for x in kept], dtype=bool)
        return ChangeHypotheses.test(
            score[recent],
            information[recent, recent],
            actuators=self.prior.actuators[: self.declared_count],
            change_odds=self._change_odds(),
            job_changes=moves & self.has_jobs,
        )

    @cached_property
    def segment_parameters(self) -> Floats:
        """The posterior mean of θ + D dᵢ, with a row for each item of `evidence`.

        With the shift m of (13) in the prior's mean, that of x is P (g̃ - Λ m) + m.
        """
        (score, information), (count, size) = self._marginal, self.deviation_matrix.shape
        shift = self.hypotheses.mean[:-size]  # The last block is the present, which has no data.
        mean = self._covariance @ (score - information[:, self._first_recent :] @ shift)
        mean[self._first_recent :] += shift
        return mean[:count] + mean[count:].reshape(-1, size) @ self.deviation_matrix.T

    def without_evidence(self, number: int) -> tuple[Floats, Floats]:
        """Return the mean and covariance of θ + D dᵢ that all but that item of `evidence` give."""
        (count, size), matrix = self.deviation_matrix.shape, self.deviation_matrix
        own = slice(count + number * size, count + (number + 1) * size)
        cross = self._covariance[:count] + matrix @ self._covariance[own]
        covariance = cross[:, :count] + cross[:, own] @ matrix.T
        covariance -= cross @ self._marginal[1] @ cross.T
        # The item's likelihood is divided out of the posterior.
        mean, likelihood = self.segment_parameters[number], self.evidence[number].likelihood
        both = np.column_stack([covariance, mean - covariance @ likelihood.score])
        both = solve(np.eye(count) - covariance @ likelihood.information, both)
        return both[:, -1], (both[:, :-1] + both[:, :-1].T) / 2

    def variance_gradient(self) -> Floats:
        """Return the log marginal likelihood's gradient by the newest deviations' variances."""
        (score, information), size = self._marginal, self.deviation_matrix.shape[1]
        return (score[-size:] ** 2 - information.diagonal()[-size:]) / 2

    def with_evidence(self, evidence: Iterable[SegmentEvidence]) -> "GaussianProcess":
        """Return it with each item of its evidence replaced."""
        items = tuple(evidence)
        return replace(self, pools=items[: len(self.pools)], recent=items[len(self.pools) :])

    def with_room(self) -> "GaussianProcess":
        """Return it with room for one more recent segment.

        A segment that a later one has confirmed as an upset is dropped at once, since it would hide
        a change beside it. Otherwise the oldest is pooled, or dropped if an upset is suspected.
        """
        for number in range(len(self.recent) - 1):
            if self.hypotheses.upset_probability(number) > CONFIRMED:
                return replace(self, recent=self.recent[:number] + self.recent[number + 1 :])
        if len(self.recent) < RECENT:
            return self
        oldest = () if self.hypotheses.upset_probability(0) > SUSPECTED else self.recent[:1]
        return self._pooled(self.pools + oldest, self.recent[1:])

    def without_data_since(self, index: int) -> "GaussianProcess":
        """Return it without the evidence of the segments that reach past a grid index."""
        ended = sum(item.stop <= index for item in self.recent)
        # The oldest stays in any case, since some of the state is a mean over the evidence.
        return replace(self, recent=self.recent[: max(ended, 1)])

    def after_wear(self, variance: float) -> "GaussianProcess":
        """Return it after a random walk of this variance in each deviation."""
        shapes = np.where(self.prior.shapes, SHAPE_WEAR**2 * variance, 0.0)
        return self.with_evidence(item.aged(variance, shapes) for item in self.evidence)

    def after_change(self, first: int, variances: Floats) -> "GaussianProcess":
        """Return it after the deviations stepped by these variances at recent segment `first`."""
        before = tuple(item.aged(variances) for item in self.pools + self.recent[:first])
        return replace(self._pooled(before, self.recent[first:]), suspicion=None)

    def after_new_offset(self) -> "GaussianProcess":
        """Return it after the load, and with it z, has shifted by an unknown amount.

        A job could then be taken for another. So the evidence so far is moved out of reach of
        k(z, z') in (9), and bears on later jobs only through θ.
        """
        moved = (replace(x, displacement=x.displacement + OUT_OF_REACH) for x in self.evidence)
        return self.with_evidence(moved)

    def _change_odds(self) -> Floats:
        """Return the prior odds that a change begins with each recent segment or, last, after."""
        odds = np.r_[np.full(len(self.recent), CHANGE_ODDS), 0.0]
        if self.suspicion:
            since, raised = self.suspicion
            odds[sum(item.start < since for item in self.recent)] = raised
        odds[:1] *= bool(self.pools)  # The very first segment has nothing to differ from.
        return odds

    def _pooled(
        self, older: tuple[SegmentEvidence, ...], recent: tuple[SegmentEvidence, ...]
    ) -> "GaussianProcess":
        """Merge the `older` evidence into `POOLS` pools, by Ward's clustering.

        The squared distance of two items is the prior variance of their deviations' difference.
        """
        pools = list(older)
        while len(pools) > POOLS:
            positions = self._positions_of(pools)
            drifts = np.array([item.drift for item in pools])
            weights = np.array([item.weight for item in pools])
            correlations = correlation(positions[:, None], positions)
            distances = 2 * (1 - correlations) * self.job_covariance.trace()
            distances += np.abs(drifts[:, None] - drifts).sum(axis=2)
            costs = distances / (1 / weights + 1 / weights[:, None])
            costs[np.tril_indices(len(pools))] = np.inf
            early, late = np.unravel_index(costs.argmin(), costs.shape)
            pools[late] = pools[late].pooled_with(pools[early])
            del pools[early]
        return replace(self, pools=tuple(pools), recent=recent)

    @cached_property
    def _positions(self) -> Floats:
        return self._positions_of(self.evidence)

    def _positions_of(self, items: Sequence[SegmentEvidence]) -> Floats:
        positions = self.position(np.array([item.levels for item in items]))
        return positions + [item.displacement for item in items]

    @property
    def _first_recent(self) -> int:
        """The index in x of the first recent segment's first deviation."""
        count, size = self.deviation_matrix.shape
        return count + size * len(self.pools)

    @cached_property
    def _covariance(self) -> Floats:
        """P. The kernel's axes are (segment, deviation, segment, deviation)."""
        (count, size), positions = self.deviation_matrix.shape, self._positions
        drifts = np.array([item.drift for item in self.evidence])
        correlations = correlation(positions[:, None], positions)
        kernel = correlations[:, None, :, None] * self.job_covariance[:, None]
        kernel += np.minimum(drifts[:, :, None], drifts.T)[..., None] * np.eye(size)[:, None]
        covariance = np.eye(count + size * len(positions))
        covariance[count:, count:] = kernel.reshape(size * len(positions), -1)
        columns = np.arange(size) % DEVIATIONS_PER_PATH
        # Without a throughput, Σ already lets the lags vary widely with the gains.
        gains, lags = columns == Column.GAIN, (columns == Column.LOG_LAG) & self.has_jobs
        for direction in (CONFOUNDED_BIAS * (gains | lags), CONFOUNDED_GAIN_BIAS * gains):
            bias = np.outer([item.confounded for item in self.evidence], direction)
            covariance[count:, count:] += np.outer(bias, bias)
        return covariance

    @cached_property
    def _marginal(self) -> tuple[Floats, Floats]:
        """The score g̃ and the information Λ of (11)."""
        matrix, likelihoods = self.deviation_matrix, [x.likelihood for x in self.evidence]
        (count, size), each = matrix.shape, np.arange(len(likelihoods))
        informations = np.array([item.information for item in likelihoods])
        scores = np.array([item.score for item in likelihoods])
        # J has the blocks Σ Jᵢ for θ, Jᵢ D between θ and dᵢ, and Dᵀ Jᵢ D for dᵢ.
        cross = informations @ matrix
        diagonal = np.zeros((len(each), size, len(each), size))
        diagonal[each, :, each] = matrix.T @ cross
        cross = cross.transpose(1, 0, 2).reshape(count, -1)
        diagonal = diagonal.reshape(cross.shape[1], -1)
        information = np.block([[informations.sum(axis=0), cross], [cross.T, diagonal]])
        score = np.r_[scores.sum(axis=0), (scores @ matrix).ravel()]
        if self.balance:
            information[:count, :count] += self.balance.information
            score[:count] += self.balance.score
        both = np.column_stack([information, score])
        both = solve(np.eye(len(both)) + information @ self._covariance, both)
        information = (both[:, :-1] + both[:, :-1].T) / 2
        return self._within_bounds(both[:, -1], information), information

    def _within_bounds(self, score: Floats, information: Floats) -> Floats:
        """Return g̃, conditioned on each element of θ that would pass its lower bound being at it.

        P is I for θ, so the first elements of g̃ are θ's posterior mean. The worst violation, in
        standard deviations, is removed first.
        """
        lower, count = self.prior.lower, self.prior.size
        # The posterior covariance of P⁻¹x with θ.
        covariance = np.eye(len(score), count) - information[:, :count]
        for _ in range(count):
            violations = (lower - score[:count]) / np.sqrt(covariance.diagonal().clip(1e-12))
            if violations[i := int(violations.argmax())] < 0.01:
                break
            regression = covariance[:, i] / covariance[i, i]
            score = score + regression * (lower[i] - score[i])
            covariance = covariance - np.outer(regression, covariance[i])
        return score
