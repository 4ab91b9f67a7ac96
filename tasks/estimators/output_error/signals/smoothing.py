"""Estimating a signal's white noise, and removing it from a measured input.

Noise on an input biases a fit towards a path that attenuates it: too low a gain, and a lag in place
of part of the delay. A linear filter would also round off the input's steps. So `denoised`
shrinks the details of an undecimated wavelet transform, each by a local Wiener gain.
"""

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Floats
from ...solver import MAD_TO_STD, upper_median

# The share of white noise's variance in each octave that the filter (1, 2, 1) / 4 splits off.
OCTAVE_NOISE_SHARES = (0.375, 0.078, 0.033, 0.016, 0.008, 0.004, 0.002)
# A signal is denoised only if it moves by this many noise deviations. Chosen on simulated plants.
MIN_MOVE_STDS = 25.0
# The span within which it must make that move. Chosen likewise.
MOVE_SPAN_BLOCKS = 25
# Its successive second differences must also correlate below this. White noise gives -2/3.
WHITE_CORRELATION = -0.5


def white_noise_std(blocks: Blocks, signal: Floats) -> float:
    """Return a robust estimate of the standard deviation of a signal's white noise.

    The second difference removes the slow part, and has 6 times the variance of the noise.
    """
    magnitudes = np.abs(blocks.second_difference(signal))
    return MAD_TO_STD * upper_median(magnitudes[np.isfinite(magnitudes)]) / 6**0.5


def largest_move(blocks: Blocks, signal: Floats, span: int) -> float:
    """Return the size of a signal's largest change over `span` blocks, or 0 if none is known."""
    return float(np.fmax.reduce(np.abs(blocks.change(signal, span)), initial=0.0))


def without_noise(blocks: Blocks, signal: Floats) -> Floats:
    """Return a signal with its four highest octaves denoised, if its moves are far above noise."""
    noise = white_noise_std(blocks, signal)
    if not MIN_MOVE_STDS * noise < largest_move(blocks, signal, MOVE_SPAN_BLOCKS):
        return signal
    # Subtracting twice the noise's power sets most details that are pure noise to zero.
    return denoised(blocks, signal, octaves=4, noise_powers=2.0)


def denoised(blocks: Blocks, signal: Floats, octaves: int, noise_powers: float) -> Floats:
    """Return a signal with its highest octaves attenuated wherever they hold only white noise.

    `noise_powers` times the noise's power is subtracted from each detail's local power.
    """
    if not (noise := white_noise_std(blocks, signal)):
        return signal
    second = np.clip(np.nan_to_num(blocks.second_difference(signal)), -6 * noise, 6 * noise)
    if second[1:] @ second[:-1] > WHITE_CORRELATION * (second @ second):
        return signal
    kept_details = np.zeros(len(signal))
    for octave, noise_share in enumerate(OCTAVE_NOISE_SHARES[:octaves]):
        spacing = 2**octave
        padded = np.pad(signal, spacing, mode="edge")
        smooth = (padded[: -2 * spacing] + 2 * signal + padded[2 * spacing :]) / 4
        detail = signal - smooth
        width = min(2 * spacing + 3, len(signal))
        local_power = np.convolve(detail**2, np.full(width, 1 / width), mode="same")
        gain = np.maximum(1 - noise_powers * noise_share * noise**2 / (local_power + 1e-200), 0)
        kept_details += detail * gain
        signal = smooth
    return signal + kept_details
