"""Stretches in which something that nobody measured pushed the output about.

In a closed loop the actuator then moves against the output, and a fit that took this for the
plant's response would get too low a gain.
"""

import numpy as np

from ....data.record import Flags
from ...solver import middle
from ..problem import Evaluation, Problem
from ..signals.excitation import TILE, Excitation

# These were chosen on simulated plants.
# A tile fits badly from this many times the median tile's mean squared innovation.
ROUGH = 4.0
# A misfit in a larger share of the tiles is the plant's ordinary behaviour.
COMMON = 0.2
# In standard deviations: innovations are clipped here, so that one spike is not an upset.
SPIKE = 7.0


def unprovoked(problem: Problem, fit: Evaluation) -> Flags:
    """Return the rows that fit far worse than usual, although no input had lately moved."""
    tile = np.unique(problem.blocks.index // TILE, return_inverse=True)[1]
    squares = np.minimum((fit.innovation / fit.scale) ** 2, SPIKE**2)
    misfit = np.bincount(tile, squares) / np.maximum(np.bincount(tile, problem.scored), TILE / 2)
    rough = (misfit > ROUGH * max(middle(misfit), 1.0))[tile]
    if not 0 < rough.mean() < COMMON:
        return np.zeros_like(rough)
    paths = [path for path in fit.candidate.paths if path]
    lasts = max((path.delay + 2 * path.quick_lag for path in paths), default=0)
    span = int(max(lasts, problem.frame.longest_delay)) // TILE + 2
    return rough & ~Excitation.of(problem.blocks, problem.movements).after_moves(span)
