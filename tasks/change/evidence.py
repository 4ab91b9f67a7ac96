"""What data says about changes of some parameters, and the χ² tests on that (Ahmed 2006, 6.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.record import Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """The score M'Σ⁻¹ξ and the information F = M'Σ⁻¹M. The change is about F⁻¹ · score."""

    score: Floats
    information: Floats

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.score + other.score, self.information + other.information)

    def __mul__(self, weight: float) -> "Evidence":
        return Evidence(self.score * weight, self.information * weight)

    @property
    def degrees(self) -> int:
        """How many independent changes the data could show."""
        return round(float(np.trace(inverse(self.information) @ self.information)))

    @property
    def estimate(self) -> Floats:
        """The change that explains the data best."""
        return inverse(self.information) @ self.score

    @property
    def chi_squared(self) -> float:
        """The global test (equation 6.2)."""
        return float(self.score @ self.estimate)

    def only(self, chosen: Sequence[int]) -> "Evidence":
        """Return the evidence on some parameters, if the others have not changed."""
        return Evidence(self.score[list(chosen)], self.information[np.ix_(chosen, chosen)])

    def sensitivity(self, chosen: Sequence[int]) -> float:
        """Test some parameters, taking the others to be unchanged (equation 6.6)."""
        return self.only(chosen).chi_squared

    def min_max(self, chosen: Sequence[int]) -> float:
        """Test some parameters, whatever the others did (equation 6.15, as a difference)."""
        others = [k for k in range(len(self.score)) if k not in chosen]
        return max(0.0, self.chi_squared - self.sensitivity(others))

    def against(self, earlier: "Evidence") -> "Evidence":
        """Return the evidence of a change since `earlier`, allowing for the noise in both.

        What was wrong with the model already then does not count.
        """
        both = inverse(self.information + earlier.information)
        new, old = self.information @ both, earlier.information @ both
        information = old @ self.information
        return Evidence(old @ self.score - new @ earlier.score, (information + information.T) / 2)


def inverse(information: Floats) -> Floats:
    """Return the inverse over the directions that the data informs, in whatever units."""
    sizes = np.sqrt(np.maximum(information.diagonal(), 0.0))
    scale = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 1e-6)
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    vectors = vectors[:, values > 1e-9] * scale[:, None]
    return vectors / values[values > 1e-9] @ vectors.T


def threshold(degrees: int, false_alarm_rate: float, learnt_degrees: float = np.inf) -> float:
    """Return the value that χ² passes by chance at the given rate.

    Where its scale was learnt from data with `learnt_degrees`, the F distribution allows for that.
    """
    from scipy.special import chdtri, fdtri

    degrees = max(degrees, 1)
    if learnt_degrees == np.inf:
        return float(chdtri(degrees, false_alarm_rate))
    return degrees * float(fdtri(degrees, learnt_degrees, 1 - false_alarm_rate))
