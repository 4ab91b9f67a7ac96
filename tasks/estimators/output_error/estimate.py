"""One model from one record, with the block length chosen from the dynamics found."""

import math
from dataclasses import replace

import numpy as np

from ...data.blocks import Blocks, average_down, stuck_rows
from ...data.gaps import bridged
from ...data.record import Record, default_max_delay_s
from ...models.free_run import fit_percent, free_run
from ...models.model import Model, Reason
from ..noise import SLOWER_DRIFTS
from .checks.assessment import assess
from .checks.change import find_change
from .checks.upsets import unprovoked
from .problem import Frame, Problem, pose
from .refinement import refine
from .shapes import Shape
from .signals.excitation import Excitation
from .signals.movement import movements
from .structure import WEAK_EFFECT, Fit, search

# These were chosen on simulated plants and on the measured records that the manual reports.
# In blocks: the rough fit's length, the limits on the final one's, and on its longest segment.
FIRST_PASS_ROWS, FEWEST_ROWS, MOST_ROWS, FEWEST_UNBROKEN = 4000, 400, 10000, 50
# In samples: the rough fit's longest block, and the longest gap over which an input is held.
LONGEST_FIRST_BLOCK, LONGEST_BRIDGE = 20, 25
# Blocks to the quickest lag. A block within the second factor of that length is kept.
BLOCKS_PER_LAG, BLOCK_TOLERANCE = 10, 1.5
# The share of frozen data from which the sensor is reported.
FROZEN_SHARE = 0.2
# A fixed noise model is tried from this error of the free run, in per cent, and is preferred if it
# leaves at most this share of it.
POOR_FREE_RUN, CLEARLY_LESS = 10.0, 0.75


def identify_output_error(
    record: Record, order: int | None = None, zeros: int | None = None
) -> Model:
    """Fit a model to a whole record by the default estimator, with intervals and a verdict.

    Modulating functions give a start, which is refined on the output error together with a noise
    model. The record may be from open or closed loop. Unlike `fit`, this holds no data out.

    Args:
        record: The data.
        order: The order of every path's denominator; by default the data decides.
        zeros: The order of every path's numerator.

    Example:
        >>> from forehearth.demo import simulate_plant
        >>> from forehearth.tasks import Record, identify_output_error
        >>> frame = simulate_plant(days=0.5)
        >>> record = Record.from_columns(frame, "Z1_T", ["Z1_GAS", "WE_T"], 1.0, setpoint="Z1_SP")
        >>> print(identify_output_error(record).paths[0].verdict)
        trusted
    """
    shape = None if order is zeros is None else (order or max(2, (zeros or 0) + 1), zeros or 0)
    record = bridged(record, min(3 + len(record) // 500, LONGEST_BRIDGE))
    frame = _suited_frame(record)
    blocks = average_down(record, frame.block)
    problem = _pose_informative(blocks, frame)
    fit = search(problem, shape, thorough=True)
    if (upsets := unprovoked(problem, fit.evaluation)).any():
        problem = pose(problem.blocks.select(~upsets), frame)
        fit = Fit.of(problem, refine(problem, fit.candidate))
    model = _with_best_free_run(record, problem, assess(problem, fit, record.output_name), shape)
    if much_is_frozen(record, blocks, frame.block):
        model = model.doubted(Reason.FROZEN_SENSOR)
    if find_change(problem, fit.evaluation) is not None:
        model = model.doubted(Reason.DYNAMICS_CHANGED)
    return model


def much_is_frozen(record: Record, blocks: Blocks, block: int) -> bool:
    """Whether a fifth or more of the data was flagged as frozen, or shows a stuck output."""
    flagged = 0.0 if record.frozen is None else float(record.frozen.mean())
    return flagged + stuck_rows(blocks, block).mean() > FROZEN_SHARE


def _pose_informative(blocks: Blocks, frame: Frame) -> Problem:
    if len(blocks) > MOST_ROWS:
        excitation = Excitation.of(blocks, movements(blocks, frame.inputs))
        blocks = blocks.select(excitation.most_informative(MOST_ROWS, recent=FEWEST_ROWS))
    return pose(blocks, frame)


def _suited_frame(record: Record) -> Frame:
    """Choose the block length by rough fits, each on the blocks that the last one called for."""
    step_s = record.sample_time_s
    max_delay_s = min(default_max_delay_s(step_s), len(record) * step_s / 5)
    block = min(math.ceil(len(record) / FIRST_PASS_ROWS), LONGEST_FIRST_BLOCK)
    frame = Frame(record.inputs, step_s, block, max_delay_s)
    for _ in range(2):
        problem = _pose_informative(average_down(record, frame.block), frame)
        block = _suited_block(problem, search(problem))
        if frame.block / BLOCK_TOLERANCE <= block <= frame.block * BLOCK_TOLERANCE:
            break
        frame = replace(frame, block=block)
    return frame


def _suited_block(problem: Problem, fit: Fit) -> int:
    """Return the block that resolves the quickest clear path and still leaves plenty of rows."""
    block = problem.frame.block
    lags = [
        path.quick_lag
        for k, path in enumerate(fit.candidate.paths)
        if path and fit.evaluation.strength(k) > WEAK_EFFECT
    ]
    if not lags:
        return block
    most = min(problem.count * block // FEWEST_ROWS, problem.longest * block // FEWEST_UNBROKEN)
    return max(1, min(round(min(lags) * block / BLOCKS_PER_LAG), most))


def _with_best_free_run(
    record: Record, problem: Problem, model: Model, shape: Shape | None
) -> Model:
    """Give the slow response more weight, for as long as that clearly improves the free run.

    A fitted noise model is best where the paths can match the plant. Where they cannot, it takes
    the slow part of the response for drift, and the fit gets only the first moments right.
    """

    def error(model: Model) -> float:
        return 100 - (fit_percent(record.output, free_run(model, record)) or 0.0)

    least = error(model)
    for noise in SLOWER_DRIFTS:
        # Under feedback alone, the inverse of the controller has the best free run.
        if least < POOR_FREE_RUN or Reason.FEEDBACK_ONLY in model.reasons:
            break
        slower = Problem(problem.blocks, problem.frame, fixed_noise=np.array(noise))
        rival = assess(slower, search(slower, shape, thorough=True), record.output_name)
        if (missed := error(rival)) < CLEARLY_LESS * least:
            model, least = rival, missed
    return model
