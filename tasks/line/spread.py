"""How uneven the glass's temperature is over a thermocouple grid."""

import numpy as np
from numpy.typing import NDArray

from ..data.record import Floats


def grid_spread(grid: NDArray[np.floating]) -> tuple[Floats, Floats]:
    """Return the top row less the bottom row, and the left column less the right column.

    Each is the mean difference of the opposite pairs in which both thermocouples read, so that a
    failed one does not bring the other direction's gradient into it.

    Args:
        grid: Temperatures by row from the top, by column from the left, and optionally by time.
            NaN is a missing reading.

    Returns:
        The two spreads. One is NaN where it has no pair, as in a grid of one row or column.

    Example:
        >>> [float(x) for x in grid_spread(np.array([[1155.0, 1153.0], [1150.0, 1148.0]]))]
        [5.0, 2.0]
    """
    return _first_less_last(grid), _first_less_last(grid.swapaxes(0, 1))


def _first_less_last(rows: NDArray[np.floating]) -> Floats:
    differences = rows[0].astype(float) - rows[-1]
    known = np.isfinite(differences) & (len(rows) > 1)
    pairs = known.sum(axis=0)
    return np.where(known, differences, 0.0).sum(axis=0) / np.where(pairs, pairs, np.nan)
