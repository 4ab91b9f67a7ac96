"""Stretches in which something that nobody measured pushed the output about.

In a closed loop the actuator then moves against the output, and a fit that took this for the
plant's response would get too low a gain.
"""

import numpy as np

from ....data.record import Flags, Floats, Indices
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


def rough_rows(problem: Problem, fit: Evaluation) -> Flags:
    """Return the rows that fit far worse than usual."""
    tile, misfit = _misfit(problem, fit, largest=SPIKE)
    return (misfit > ROUGH * max(middle(misfit), 1.0))[tile]


def unprovoked(problem: Problem, fit: Evaluation) -> Flags:
    """Return the rough rows before which no input had lately moved by itself."""
    rough = rough_rows(problem, fit)
    if not 0 < rough.mean() < COMMON:
        return np.zeros_like(rough)
    paths = [path for path in fit.candidate.paths if path]
    lasts = max((path.delay + 2 * path.quick_lag for path in paths), default=0)
    span = int(max(lasts, problem.frame.longest_delay)) // TILE + 2
    return rough & ~Excitation.of(problem.blocks, problem.movements).after_moves(span)


def unexplained(problem: Problem, fit: Evaluation) -> Flags:
    """Return the rows that fit far worse than even the other large moves do."""
    tile, misfit = _misfit(problem, fit, largest=20.0)
    effects = np.bincount(tile, np.sum([fit.effect(k) ** 2 for k in range(len(problem.inputs))], 0))
    liveliest = np.argsort(effects, kind="stable")[-max(9, len(misfit) // 10) :]
    rough = misfit > ROUGH * max(middle(misfit), middle(misfit[liveliest]), 1.0)
    return rough[tile] & (rough.mean() < COMMON)


def _misfit(problem: Problem, fit: Evaluation, largest: float) -> tuple[Indices, Floats]:
    """Return each row's tile, and each tile's mean squared innovation in standard deviations."""
    numbers = problem.blocks.index // TILE
    tile = np.cumsum(np.diff(numbers, prepend=numbers[0]) > 0, dtype=np.int64)
    counts = np.maximum(np.bincount(tile, problem.scored), TILE / 2)
    return tile, np.bincount(
        tile, np.minimum((fit.innovation / fit.scale) ** 2, largest**2)
    ) / counts
