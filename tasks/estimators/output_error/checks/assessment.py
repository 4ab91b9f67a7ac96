"""From a fit to a model in seconds, with intervals on each gain and delay."""

import numpy as np

from ....data.record import Floats
from ....models.model import Interval, Model, Noise, TransferPath
from ....models.noise import DRIFT_SPAN, noise_from
from ...delays import orthonormal
from ..problem import Problem
from ..sensitivities import response
from ..structure import Fit
from ..validation import T_95, mean_square_change
from .verdict import reasons_against

# In blocks: the error of a delay that averaging causes. Chosen on simulated plants.
DELAY_RESOLUTION = 0.1


def assess(problem: Problem, fit: Fit, output_name: str) -> Model:
    """Return the fitted model, with every reason not to trust it."""
    blocks, frame = problem.blocks, problem.frame
    offsets, firsts, paths = blocks.output.copy(), np.arange(len(blocks)) - blocks.age, []
    for k, reasons in enumerate(reasons_against(problem, fit)):
        item, fitted, signal = frame.inputs[k], fit.candidate.paths[k], blocks.inputs[k]
        level = float(signal.mean())
        if fitted is None:
            unknown = ((0.0,), (frame.block_s, 1.0), item.delay_s or 0.0)
            paths.append(TransferPath(item.name, *unknown, item.hold, level, reasons=reasons))
            continue
        offsets -= response(fitted, frame.hold(k), signal, problem.borders)
        offsets -= fitted.gain * (signal[firsts] - level)
        delay_s, delay_interval = item.delay_s, None
        if delay_s is None:
            delay_s = max(0.0, fitted.delay * frame.block_s - frame.head_start_s(k))
            delay_interval = _delay_interval(problem, fit, k, delay_s)
        half = T_95 * fit.gain_error(k)
        paths.append(
            TransferPath(
                item.name,
                _in_seconds(fitted.numerator, frame.block_s),
                _in_seconds(fitted.denominator, frame.block_s),
                delay_s,
                item.hold,
                level,
                (fitted.gain - half, fitted.gain + half),
                delay_interval,
                reasons,
            )
        )
    offset = float(offsets[problem.scored > 0].mean())
    return Model(output_name, tuple(paths), offset, _noise(problem, fit))


def _delay_interval(problem: Problem, fit: Fit, k: int, delay_s: float) -> Interval:
    """Return the interval on a delay, which for a single lag allows for a second one that hides.

    A small lag T in place of as much delay moves the response by T²/2 of its second derivative.
    """
    evaluation, path, place = fit.evaluation, fit.candidate.paths[k], fit.candidate.places[k]
    assert path is not None
    half = T_95 * float(fit.validation.deviations[place.stop - 1]) + DELAY_RESOLUTION
    hidden = 0.0
    if path.order == 1:
        basis = orthonormal(evaluation.jacobian[place])
        bend = np.nan_to_num(problem.blocks.change(evaluation.jacobian[place.stop - 1], 1))
        size = float(np.linalg.norm(bend - basis @ bend @ basis))
        hidden = min((2 * T_95 * evaluation.scale / (size + 1e-60)) ** 0.5, path.lag / 2)
    block_s = problem.frame.block_s
    return max(0.0, delay_s - (half + hidden) * block_s), delay_s + half * block_s


def _noise(problem: Problem, fit: Fit) -> Noise:
    """Match white noise and a random walk to the output error's change over one block and many."""
    frame, error = problem.frame, fit.evaluation.plain[-1]
    span = min(DRIFT_SPAN, problem.longest // 4)
    squares = [mean_square_change(problem, error, rows) for rows in (1, span)]
    return noise_from(squares, [1, span], frame.block, frame.block_s)


def _in_seconds(rising: Floats, block_s: float) -> tuple[float, ...]:
    return tuple((rising * block_s ** np.arange(len(rising)))[::-1].tolist())
