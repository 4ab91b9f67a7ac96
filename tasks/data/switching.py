"""Whether a relay's state is logged too seldom to show its duty.

A log has each edge up to one sample late. That averages out if the cycle is long and drifts against
the log. Otherwise the logged duty is not the true one, and a fit gets a wrong gain from it.
"""

import numpy as np

from .record import Floats

# All were chosen on simulated time-proportioning relays.
# The shortest cycle that a log resolves.
SHORTEST_CYCLE_SAMPLES = 10
# The least change of the on-time that a log shows to within a fifth.
LEAST_CHANGE_SAMPLES = 5
# The longest lag at which edges are compared. A 4-bit PRBS repeats after one more.
LONGEST_LAG_SAMPLES = 14
# The edges are periodic if their autocorrelation reaches this at some lag.
MIN_CORRELATION = 0.25
# It must also exceed this many standard errors.
MIN_STANDARD_ERRORS = 4.0
# A sample is at one of a relay's two levels if it is within this share of the span from it.
NEAR_LEVEL_SHARE = 0.1
# The share of samples that must be at those levels. It is also the share of cycles of equal length
# from which a relay counts as synchronous with the log.
MAJORITY_SHARE = 0.9
# The fewest cycles from which to judge.
FEWEST_CYCLES = 8


def is_on_off(signal: Floats) -> bool:
    """Whether a signal is a logged state, which is only ever 0 or 1."""
    return set(np.unique(signal[np.isfinite(signal)]).tolist()) == {0.0, 1.0}


def is_aliased(signal: Floats) -> bool:
    """Whether a signal switches between two levels in a cycle that its samples do not resolve.

    A random binary test signal has no cycle, and passes however quickly it switches.
    """
    values = signal[np.isfinite(signal)]
    if not len(values):
        return False
    low, high = np.quantile(values, [0.01, 0.99])
    at_a_level = np.minimum(values - low, high - values) < NEAR_LEVEL_SHARE * (high - low)
    if at_a_level.mean() < MAJORITY_SHARE:
        return False
    on = (values > (low + high) / 2).astype(np.int64)
    edges = np.diff(on)
    rises = np.flatnonzero(edges > 0)
    if len(cycles := np.diff(rises)) < FEWEST_CYCLES:
        return False
    if (cycle := int(np.median(cycles))) < SHORTEST_CYCLE_SAMPLES:
        count = edges @ edges
        recurring = max(edges[lag:] @ edges[:-lag] for lag in range(2, LONGEST_LAG_SAMPLES + 1))
        return bool(recurring > max(MIN_CORRELATION * count, MIN_STANDARD_ERRORS * count**0.5))
    # In step with the log, each on-time is rounded the same way until the duty changes.
    on_times = np.add.reduceat(on, rises)[:-1][cycles == cycle]
    synchronous = len(on_times) >= MAJORITY_SHARE * len(cycles)
    return bool(synchronous and 0 < np.ptp(on_times) < LEAST_CHANGE_SAMPLES)
