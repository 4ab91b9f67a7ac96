"""The combination of a model's prediction with holding the last measured value.

With d the model's prediction and e the measurement, both less the held value, a window's
prediction is the held value plus

    w * clip(d, -a, a)                                                                   (1)

The weight w, from 0 to 1, is the exponentially weighted least-squares fit of e to the clipped d
over the earlier windows. A weight reacts only after a miss, and one large miss can outweigh a
whole record. So an untrusted model also has the limit

    a = (c² H - S) / (c √H)                                                              (2)

where S and H sum the earlier windows' mean squared errors, of (1) and of holding, and c is
`WORST_RATIO`. Whatever the output does, a window adds at most a² c² / (c² - 1) to S - c² H. With
(2), that keeps S ≤ c² H if S ≥ H. Where the predictions have beaten holding, the limit is wider,
and still keeps S ≤ c² H if the output stays at the held value.

A trusted model has no limit, since it must predict a large move after a long quiet time.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..data.record import Floats

# The RMS error that is allowed over a record, as a multiple of that of holding the last value.
WORST_RATIO = 1.02
# The weight's forgetting factor for each window. From 0.98 to 0.995, the errors hardly differ.
FORGETTING = 0.99


@dataclass(frozen=True)
class Combination:
    """Sums over the earlier windows, of means over each one's scored samples.

    Attributes:
        products: The clipped d times e, exponentially weighted.
        change_squares: The clipped d squared, weighted likewise.
        squares: S in equation 2.
        hold_squares: H in equation 2.
    """

    products: float = 0.0
    change_squares: float = 0.0
    squares: float = 0.0
    hold_squares: float = 0.0

    @property
    def weight(self) -> float:
        """The weight w in equation 1, which is 1 until there is data to fit it to."""
        if not self.change_squares:
            return 1.0
        return min(max(self.products / self.change_squares, 0.0), 1.0)

    def limited(self, change: Floats, trusted: bool) -> Floats:
        """Return a model's predicted change from the held value, within the limit of equation 2."""
        if trusted:
            return change
        margin = WORST_RATIO**2 * self.hold_squares - self.squares
        limit = margin / (WORST_RATIO * math.sqrt(self.hold_squares)) if margin > 0 else 0.0
        return np.clip(change, -limit, limit)

    def updated(self, limited: Floats, measured: Floats) -> "Combination":
        """Return the sums with one more window, given its clipped d and its e."""
        count, errors = len(measured), measured - self.weight * limited
        if not count:
            return self
        return Combination(
            FORGETTING * self.products + float(limited @ measured) / count,
            FORGETTING * self.change_squares + float(limited @ limited) / count,
            self.squares + float(errors @ errors) / count,
            self.hold_squares + float(measured @ measured) / count,
        )
