"""Taking the sensor noise out of a measured input, and leaving its moves as sharp as they were.

Noise on an input makes a fit prefer a path that damps it: too low a gain, and a lag in place of
part of the delay.
"""

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Floats
from .movement import jitter, largest_move

# The share of white noise's variance in each octave that the filter (1, 2, 1) / 4 splits off.
OCTAVE_NOISE = (0.375, 0.078, 0.033, 0.016)
# Chosen on simulated plants: a signal is smoothed if it moves by this many standard deviations of
# its noise within this many blocks.
LEAST_MOVE, MOVE_SPAN = 25.0, 25
# Its second differences must also correlate below this. For white noise the value is -2/3.
WHITE_CORRELATION = -0.5


def without_noise(blocks: Blocks, signal: Floats) -> Floats:
    """Shrink each of the top octaves wherever it holds no more than the noise.

    A signal is left alone unless it has white noise, and moves far beyond that.
    """
    noise = jitter(blocks, signal)
    if not 0 < LEAST_MOVE * noise < largest_move(blocks, signal, MOVE_SPAN):
        return signal
    bends = np.clip(np.nan_to_num(blocks.bends(signal)), -6 * noise, 6 * noise)
    if bends[1:] @ bends[:-1] > WHITE_CORRELATION * (bends @ bends):
        return signal
    kept = np.zeros(len(signal))
    for octave, share in enumerate(OCTAVE_NOISE):
        reach = 2**octave
        padded = np.concatenate([signal[:1].repeat(reach), signal, signal[-1:].repeat(reach)])
        smooth = (padded[: -2 * reach] + 2 * signal + padded[2 * reach :]) / 4
        detail, width = signal - smooth, 2 * reach + 3
        energy = np.convolve(detail**2, np.full(width, 1 / width), mode="same")
        kept += detail * np.maximum(1 - 2 * share * noise**2 / (energy + 1e-200), 0)
        signal = smooth
    return signal + kept
