"""What kind of test signal an input is: a random one, a cycle or a ramp."""

import numpy as np
from numpy.fft import irfft, rfft

from ....data.blocks import Blocks
from ....data.record import Floats

# A random signal's power is compared in three bands, each of so many of the slowest frequencies.
# It is flat if they are within the first factor, which chance seldom exceeds.
BAND_EDGES, FLAT = (1, 9, 25, 65), 4.0
# As ratios of the slow power to the mean power: the least that a signal has which is not
# differentiated, and by how much a plant's output exceeds its input in this.
UNDIFFERENTIATED, SMOOTHER = 0.65, 1.5
# A cycle correlates this well with itself, half or all of a period later, and a ramp with time.
REPEATS = 0.9
# The mean size over the standard deviation: 1 for a square wave, and 0.9 for a sinusoid. One lag's
# response to steps that are held for five time constants has this.
SQUARE = 0.935
# A cycle must repeat itself this often.
FEWEST_CYCLES = 3


def drives_at_random(blocks: Blocks, signal: Floats) -> bool:
    """Whether a signal is a random test signal, whose slow part the output follows most.

    A plant that answers such a signal within the row looks like a controller that echoes the
    output's noise. But a controller's integral action gives it more slow power than the output
    has, and so do set-point moves; its derivative action gives it less than white noise has.
    """
    if np.isfinite(blocks.setpoint).any() or len(blocks) < 4 * BAND_EDGES[-1]:
        return False
    output = np.nan_to_num(blocks.output - np.nanmean(blocks.output))
    power = np.abs(rfft([signal - signal.mean(), output])) ** 2
    bands = np.add.reduceat(power, BAND_EDGES, axis=1)[:, :-1] / np.diff(BAND_EDGES)
    quick = power[:, power.shape[1] // 2 :].mean(axis=1) + 1e-200
    own, answer = power[:, 1 : BAND_EDGES[-1]].mean(axis=1) / quick
    flat = bands[0].max() < FLAT * bands[0].min()
    return bool(flat and own > UNDIFFERENTIATED and answer > SMOOTHER * own)


def repetition(signal: Floats) -> tuple[int, float] | None:
    """Return the rows after which a cycle repeats, with -1 if it is then upside down, or None."""
    count, centred = len(signal), signal - signal.mean()
    sums = irfft(np.abs(rfft(centred, 2 * count)) ** 2)[: int(count / FEWEST_CYCLES)]
    likeness = sums / (sums[0] + 1e-200) * count / (count - np.arange(len(sums)))
    size, crossed = np.abs(likeness), np.maximum.accumulate(likeness < 0)
    peaks = (size[1:-1] >= size[:-2]) & (size[1:-1] >= size[2:]) & (size[1:-1] > REPEATS)
    found = np.flatnonzero(peaks & crossed[1:-1]) + 1
    return (int(found[0]), float(np.sign(likeness[found[0]]))) if len(found) else None


def is_square(signal: Floats) -> bool:
    """Whether a cycle about zero dwells at two levels, as the response to held steps does."""
    return bool(np.abs(signal).mean() > SQUARE * signal.std())


def is_ramp(signal: Floats) -> bool:
    """Whether a straight line explains nearly all of a signal; of a step, it is 3/4 at most."""
    known = np.flatnonzero(np.isfinite(signal))
    varies = len(known) > 2 and np.ptp(signal[known]) > 0
    return bool(varies and np.corrcoef(known, signal[known])[0, 1] ** 2 > REPEATS)
