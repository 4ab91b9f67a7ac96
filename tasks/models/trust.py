"""The trust test that `fit`, `run` and the judge share, and the common parts of their intervals.

A path is trusted if its intervals are narrow, the model validates, and no other reason of
docs/reference/verdicts.md applies. The equation numbers are those of
docs/explanation/one-record.md. The constants were chosen on simulated plants.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..data.record import AT_LIMIT, Floats, Input
from .model import Interval, Reason, TransferPath

# The band on a step response covers its delay and this multiple of its lags.
SETTLED_LAGS = 4.0
# The gain's interval is widened both ways by this share, for error in the model's structure.
STRUCTURE_ERROR = 0.02
# In blocks: fitting on block means leaves a delay uncertain by this much.
DELAY_RESOLUTION_BLOCKS = 0.1

# The limit of equation (16) on the half-width of the step response's 95 % band, as a share of its
# peak. At that width, one estimate in a hundred is a quarter off.
WIDEST_BAND = 0.2
# The same for a measured input, from whose path no loop is tuned.
WIDEST_MEASURED_BAND = 0.3
# The same for the static gain, which includes the less certain tail.
WIDEST_GAIN = 0.4
# The horizon of equation (18), which is one prediction window of `run`.
VALIDATION_BLOCKS = 25
# The limit of equation (18): the model's RMS error over that of holding the last output.
MAX_ERROR_RATIO = 0.7
# An untrusted path is minor if it moves the output by at most this share of the trusted paths.
MINOR_SHARE = 0.1
# Two gains cannot be told apart from this correlation between their estimates.
COLLINEAR = 0.95


def standard_errors(gradients: Floats, covariance: Floats) -> Floats:
    """Return each figure's standard error by the delta method, given its gradient as a row."""
    return np.sqrt(np.abs((gradients @ covariance * gradients).sum(axis=-1)))


def is_wide(band_width: float, gain: float, gain_ci95: Interval, *, measured: bool) -> bool:
    """Whether a path's step response or gain is too uncertain to trust, or its interval is NaN."""
    widest, (low, high) = WIDEST_MEASURED_BAND if measured else WIDEST_BAND, gain_ci95
    return not (band_width <= widest and high - low <= 2 * WIDEST_GAIN * abs(gain))


def validation_squares(
    mean_square_change: Callable[[Floats, int], float], error: Floats, output: Floats, span: int
) -> tuple[float, float]:
    """Return both differences of equation (18): that of the output error, and of the output.

    White noise is no error of the model's, and adds the same to a change over any span.
    """
    white = mean_square_change(error, 1)
    first, second = (max(mean_square_change(x, span) - white, 0.0) for x in (error, output))
    return first, second


def fails_validation(error: float, movement: float) -> bool:
    """Apply equation (18) to the mean square changes of the output error and of the output."""
    return error > MAX_ERROR_RATIO**2 * movement


def likely_causes(
    item: Input, k: int, level: float, gain_covariance: Floats, *, compressed: bool
) -> Iterator[Reason]:
    """Yield what may be why path k, whose input is `item` at `level`, is uncertain."""
    if compressed:
        yield Reason.COMPRESSED
    if item.limits and not item.measured:
        low, high = item.limits
        if not AT_LIMIT < (level - low) / (high - low) < 1 - AT_LIMIT:
            yield Reason.ACTUATOR_AT_LIMIT
    variances = gain_covariance.diagonal()
    collinear = gain_covariance[k] ** 2 > COLLINEAR**2 * variances[k] * variances
    if collinear.sum() > 1:  # Each gain is collinear with itself.
        yield Reason.INPUTS_MOVE_TOGETHER


def checked_together(
    paths: Sequence[TransferPath], inputs: Sequence[Input], input_sigmas: Sequence[float]
) -> tuple[TransferPath, ...]:
    """Return the paths with the verdicts that depend on each other.

    An untrusted path of a disturbance is marked as minor if it hardly bears on the output. So is
    that of an actuator, while another actuator is trusted. An upstream temperature's never is. The
    throughput's always is; if it is the last, it may be missing from `paths`. If an input moves and
    its path has no interval on a static gain, nothing bounds its effect, and it is not minor.
    """
    inputs = inputs[: len(paths)]
    upstream = (path for path, item in zip(paths, inputs, strict=True) if item.role == "upstream")
    if any(Reason.WRONG_SIGN in path.reasons for path in upstream):
        # Glass that arrives hotter cannot cool a zone, so the whole fit is in a local minimum.
        paths = [path.doubted(Reason.POOR_VALIDATION) for path in paths]
    pairs = list(zip(paths, inputs, strict=True))
    gains = [Reason.UNSTABLE not in path.reasons and path.gain_ci95 for path in paths]
    effects = [
        sigma and np.abs(gain or np.nan).max() * sigma
        for gain, sigma in zip(gains, input_sigmas, strict=True)
    ]
    trusted_effect = sum(x for path, x in zip(paths, effects, strict=True) if not path.reasons)
    has_trusted_actuator = any(not (item.measured or path.reasons) for path, item in pairs)

    def is_minor(item: Input, effect: float) -> bool:
        dispensable = item.role == "disturbance" or (has_trusted_actuator and not item.measured)
        small = effect < MINOR_SHARE * trusted_effect
        return item.role == "throughput" or bool(dispensable and small)

    return tuple(
        replace(path, minor=bool(path.reasons) and is_minor(item, effect))
        for (path, item), effect in zip(pairs, effects, strict=True)
    )
