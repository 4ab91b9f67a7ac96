"""What a stretch of data says of the parameters, in a form that can be added up and kept."""

from dataclasses import dataclass, replace

import numpy as np

from .....data.record import Floats
from ....solver import solve
from ..paths.prior import Prior
from ..paths.scheduled import Column
from ..paths.stretch import NOISE_SPREAD, Errors, Stretch


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A normal approximation to a likelihood: log p(v) = score · v - v · information · v / 2."""

    information: Floats
    score: Floats

    @classmethod
    def of(cls, fit: Errors, prior: Prior) -> "Likelihood":
        """Return a fit's likelihood of the parameters, with its noise model left free.

        What presses against a limit is held there, or each stretch would claim to lie beyond it.
        A second lag or a backlash may press, since that is the evidence that there is none.
        """
        (information, score), count = fit.normal_equations, len(prior.paths)
        lower, upper, _ = Stretch.bounds(prior, fit.values)
        held = np.where(score < 0, fit.values <= lower, fit.values >= upper)
        held[:count] &= ~np.isin(prior.columns, [Column.RATIO, Column.BACKLASH])
        spreads = np.r_[np.ones(count), np.full(len(score) - count, NOISE_SPREAD)]
        prior_information = np.diag(spreads**-2)
        if held.any():
            alone = 1 / np.linalg.inv(information + prior_information).diagonal()
            information = information * np.outer(~held, ~held) + np.diag(held * alone)
            score = score * ~held
        noise = (information + prior_information)[count:, count:]
        link = np.linalg.solve(noise, information[count:, :count]).T
        information = information[:count, :count] - link @ information[count:, :count]
        score = score[:count] - link @ score[count:]
        return cls(information, score + information @ fit.values[:count])

    def loosened(self, variances: Floats) -> "Likelihood":
        """Return the likelihood of parameters that may differ from the data's own by so much."""
        both = np.column_stack([self.information, self.score])
        both = solve(np.eye(len(both)) + self.information * variances, both)
        return Likelihood((both[:, :-1] + both[:, :-1].T) / 2, both[:, -1].copy())


@dataclass(frozen=True, eq=False)
class Basis:
    """The data behind a likelihood, the `values` about which it was taken, and its loosening.

    `scale` is the least that its innovations have had.
    The values are `outdated` once the prior in whose terms they stand has been replaced.
    """

    stretch: Stretch
    values: Floats
    scatter: Floats
    scale: float
    outdated: bool = False


@dataclass(frozen=True, eq=False)
class StretchEvidence:
    """The likelihood of one stretch, or of several that are pooled.

    Attributes:
        likelihood: What the data says of the parameters of its own operating point and time.
        levels: The mean output and inputs.
        drift: The variance by which wear and changes may since have moved each deviation.
        weight: How much it says: 1 is about the most that one stretch can.
        start: The grid index at which its data begins.
        source: The data, for as long as the likelihood may be taken again.
    """

    likelihood: Likelihood
    levels: Floats
    drift: Floats
    weight: float
    start: int
    source: Basis | None = None

    def older(
        self, deviations: Floats | float, parameters: Floats | None = None
    ) -> "StretchEvidence":
        """Return it after the deviations, and the parameters, may have moved by these variances."""
        likelihood = self.likelihood
        if parameters is not None and self.source is None:
            likelihood = likelihood.loosened(parameters)
        return replace(self, likelihood=likelihood, drift=self.drift + deviations)

    def pooled_with(self, other: "StretchEvidence") -> "StretchEvidence":
        """Return the evidence of both, as if their parameters were the same."""
        mine, theirs = self.likelihood, other.likelihood
        share = other.weight / (self.weight + other.weight)
        return StretchEvidence(
            Likelihood(mine.information + theirs.information, mine.score + theirs.score),
            self.levels + share * (other.levels - self.levels),
            self.drift + share * (other.drift - self.drift),
            self.weight + other.weight,
            min(self.start, other.start),
        )
