"""The estimator's settings, which count windows, as lengths in samples for one zone.

Jobs, trims and wear take as long however slowly a zone is sampled. A window cannot: it needs
some 25 samples, which are 25 minutes of one-minute data. So the settings count a *unit*, which is
the window unless that has been stretched in this way.
"""

import math
from dataclasses import dataclass

from ..output_error.problem import Frame

# The unit for slowly sampled data. It is the window of `default`.
UNIT_S = 250.0
# It has at least this many samples.
FEWEST_PER_UNIT = 4
# The longest delay is at most this many units, so a slow plant's stated delay lengthens them.
DELAY_UNITS = 5
# The constants below were chosen on simulated plants.
# Before a segment, the paths are simulated for the longest delay and this many units.
RUN_IN_UNITS = 8
# A check for excitation reaches this many units back into the data of the last check.
OVERLAP_UNITS = 4
# A first fit needs this many units of data with a move, and as many after it for the response.
RESPONSE_UNITS = 3
# About one cycle of the furnace's reversals.
CYCLE_UNITS = 8


@dataclass(frozen=True)
class Lengths:
    """Lengths in samples.

    Attributes:
        frame: The inputs, the bound on their delays, and the longest block that may be used.
        window: The time from one call of the estimator to the next.
        unit: What its settings count.
        review: The time between checks for excitation, in whole windows.
        segment: A training segment.
        patience: The longest wait for a first fit, and the data that an initial fit may read.
        half_life: The time in which wear moves each gain, lag and delay by 1 %.
    """

    frame: Frame
    window: int
    unit: int
    review: int
    segment: int
    patience: int
    half_life: float

    @property
    def run_in(self) -> int:
        """What is simulated before a segment, besides the longest delay."""
        return RUN_IN_UNITS * self.unit

    @property
    def overlap(self) -> int:
        """The overlap of two checks for excitation."""
        return OVERLAP_UNITS * self.unit

    @property
    def response(self) -> int:
        """The time that a response needs to show."""
        return RESPONSE_UNITS * self.unit

    @property
    def cycle(self) -> int:
        """The time over which an actuator's side of its split is judged."""
        return CYCLE_UNITS * self.unit

    @property
    def lookback(self) -> int:
        """The span of a first fit or a segment, with its run-in and the longest delay."""
        segment = max(self.segment, 3 * self.review + self.overlap) + self.review
        delay = (self.frame.longest_delay + 1) * self.frame.block
        return max(self.patience, segment) + self.run_in + delay


def unit_of(frame: Frame, window: int) -> int:
    """Return the samples in a unit. A window that is averaged into blocks was not stretched."""
    if frame.block > 1:
        return window
    for_delay = math.ceil((frame.longest_delay - 1) / DELAY_UNITS)
    return min(window, max(round(UNIT_S / frame.sample_time_s), FEWEST_PER_UNIT, for_delay))
