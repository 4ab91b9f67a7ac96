"""A training segment's likelihood, as a Gaussian approximation that can be added up and stored.

    log p(data | θ) ≈ gᵀθ - θᵀJθ / 2 + constant                                                  (6)

This is the information form: J is the Gauss-Newton information matrix, and g the score at θ = 0.
If the data's own parameters differ from θ by an error of covariance S, the likelihood of θ is

    J ← (I + J S)⁻¹ J,    g ← (I + J S)⁻¹ g                                                      (7)

which adds S to the covariance J⁻¹, and holds for a singular J too.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...data.record import Floats
from ...models.scheduled.prior import DIFFERENCE_STEP, Prior
from ...models.scheduled.table import Column
from ..solver import solve
from .segment import NOISE_WEIGHT_SIGMA, SegmentData, SegmentFit, fit_bounds


@dataclass(frozen=True, eq=False)
class Likelihood:
    """J and g of (6)."""

    information: Floats
    score: Floats

    @classmethod
    def of(cls, fit: SegmentFit, prior: Prior) -> "Likelihood":
        """Return the likelihood of θ, linearised at a fit, with the noise weights marginalised out.

        A parameter that is at a bound, with a score that points beyond it, is fixed there, so that
        the approximation does not put its mean outside the bound. That is not done for the second
        lag and the backlash: for them, such a score is the evidence that the term is absent.
        """
        (information, score), count = fit.normal_equations, prior.size
        lower, upper, _ = fit_bounds(prior, fit.values)
        # A step that ends on a bound does so only to within rounding.
        fixed = np.where(score < 0, fit.values - lower, upper - fit.values) < DIFFERENCE_STEP
        fixed[:count] &= ~np.isin(prior.columns, [Column.RATIO, Column.BACKLASH])
        sigmas = np.r_[np.ones(count), np.full(len(score) - count, NOISE_WEIGHT_SIGMA)]
        prior_information = np.diag(sigmas**-2)
        if fixed.any():
            # Each gets its marginal posterior precision, which includes the prior's, and loses its
            # coupling to the others.
            marginal = 1 / np.linalg.inv(information + prior_information).diagonal()
            information = information * np.outer(~fixed, ~fixed) + np.diag(fixed * marginal)
            score = score * ~fixed
        # The Schur complement of the noise weights' block, with their prior centred on the fit.
        noise_block = (information + prior_information)[count:, count:]
        regression = np.linalg.solve(noise_block, information[count:, :count]).T
        information = information[:count, :count] - regression @ information[count:, :count]
        score = score[:count] - regression @ score[count:]
        return cls(information, score + information @ fit.values[:count])

    def times(self, other: "Likelihood") -> "Likelihood":
        """Return the product of both likelihoods."""
        return Likelihood(self.information + other.information, self.score + other.score)

    def inflated(self, variances: Floats) -> "Likelihood":
        """Return it with its covariance inflated by S = diag(`variances`), as in (7)."""
        both = np.column_stack([self.information, self.score])
        both = solve(np.eye(len(both)) + self.information * variances, both)
        return Likelihood((both[:, :-1] + both[:, :-1].T) / 2, both[:, -1].copy())


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What is kept of a segment so that its likelihood can be relinearised.

    Attributes:
        data: The signals.
        values: The θ and noise weights at which the likelihood was linearised.
        scatter_variances: The diagonal of the S by which it was inflated.
        outdated: Whether the prior, which defines θ, has been replaced since.
        scatter_factors: Those of its `TrainingSegment`.
    """

    data: SegmentData
    values: Floats
    scatter_variances: Floats
    outdated: bool = False
    scatter_factors: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class SegmentEvidence:
    """The likelihood of one training segment, or of a pool of them, with its place and age.

    Attributes:
        likelihood: The likelihood of the parameters at its own operating point and time.
        levels: That operating point: the mean output and inputs.
        drift: v in (9): the variance by which wear and changes may since have moved each deviation.
        weight: Its information on the deviations. One segment can give at most about 1.
        start: The grid index at which its data begins.
        linearisation: Its data, for as long as that is kept.
        confounded: The share of its weight that comes from confounded segments.
        stop: The grid index at which a segment's data ends.
        displacement: What is added to its position z, once the load has a new offset.
    """

    likelihood: Likelihood
    levels: Floats
    drift: Floats
    weight: float
    start: int
    linearisation: Linearisation | None = None
    confounded: float = 0.0
    stop: int = 0
    displacement: float = 0.0

    def aged(
        self, deviations: Floats | float, parameters: Floats | None = None
    ) -> "SegmentEvidence":
        """Return it after a random walk of these variances in the deviations and in θ.

        The walk in θ is left out while the data is kept, since relinearising would undo it.
        """
        likelihood = self.likelihood
        if parameters is not None and self.linearisation is None:
            likelihood = likelihood.inflated(parameters)
        return replace(self, likelihood=likelihood, drift=self.drift + deviations)

    def pooled_with(self, other: "SegmentEvidence") -> "SegmentEvidence":
        """Return the product of both likelihoods, as if their parameters were the same."""
        share = other.weight / (self.weight + other.weight)
        return SegmentEvidence(
            likelihood=self.likelihood.times(other.likelihood),
            levels=self.levels + share * (other.levels - self.levels),
            drift=self.drift + share * (other.drift - self.drift),
            weight=self.weight + other.weight,
            start=min(self.start, other.start),
            confounded=self.confounded + share * (other.confounded - self.confounded),
            displacement=self.displacement + share * (other.displacement - self.displacement),
        )
