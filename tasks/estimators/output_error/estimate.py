"""The default estimator's entry point: one model from one record.

1. Average the record into blocks, and search for the probable models (`search/`). If the dynamics
   found call for another block length, search again.
2. Take the best model, with intervals from all the candidates and a verdict (`checks/`).
3. If the noise model has absorbed a structural error, refit for the free run instead.
4. Check for a frozen sensor, a change of the dynamics, and an aliased input.

The constants were chosen on simulated plants and on the measured records that the manual reports.
"""

import math
from dataclasses import replace

import numpy as np

from ...data.blocks import Blocks, average_down, stuck_rows
from ...data.gaps import bridged
from ...data.record import Record, default_max_delay_s
from ...models.free_run import fit_percent, free_run
from ...models.model import Model, Reason, doubted_if_aliased
from ...models.trust import checked_together
from .candidate import Candidate
from .checks.assessment import assess, notable_upsets, remarks_on, to_model
from .checks.change import has_changed
from .evaluation import MIN_SIGNAL_TO_NOISE
from .problem import Frame, Problem, build_problem
from .search.candidate_set import CandidateSet
from .search.shapes import Shape
from .search.slow_response import refit_for_free_run
from .search.structure import search, search_thoroughly
from .signals.excitation import Excitation
from .signals.feedback import analyse_inputs

# The first search averages the record down to about this length.
FIRST_SEARCH_BLOCKS = 4000
# The longest block of the first search, which must not yet hide fast dynamics.
MAX_FIRST_BLOCK_SAMPLES = 20
# A record is not averaged down to less than this.
MIN_RECORD_BLOCKS = 800
# Nor is its longest segment averaged down to less than this.
MIN_SEGMENT_BLOCKS = 50
# Of a longer record, only the most informative parts are fitted. This bounds the computing time.
MAX_RECORD_BLOCKS = 8000
# The resolution that is aimed at, for the fastest path's lag.
BLOCKS_PER_LAG = 10
# The coarsest resolution that is accepted in order to fit a long record whole.
MIN_BLOCKS_PER_LAG = 3
# The search is not repeated if its block length is within this factor of the ideal one.
BLOCK_TOLERANCE = 1.5
# The longest gap over which an input's last value is held.
MAX_BRIDGE_SAMPLES = 25
# The delay search covers at least this range by default, whatever the sample time.
MIN_DELAY_RANGE_SAMPLES = 100
# By default, it covers no more than this share of the record.
MAX_DELAY_SHARE = 0.6
# A frozen sensor is reported if it affects more than this share of the data.
FROZEN_SHARE = 0.2


def identify_output_error(
    record: Record, order: int | None = None, zeros: int | None = None
) -> Model:
    """Fit a model to a whole record by the default estimator, with intervals and a verdict.

    Modulating functions give an initial estimate, which a prediction-error method refines together
    with a noise model. The record may be from open or closed loop. Unlike `fit`, this holds no data
    out.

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
    return identify_with_remarks(record, order, zeros)[0]


def identify_with_remarks(
    record: Record, order: int | None, zeros: int | None, *, from_rest: bool = False
) -> tuple[Model, tuple[str, ...]]:
    """Return the model, and a phrase for each disturbance that was fitted along with it.

    With `from_rest`, the record starts at index 0, and the plant was at rest until then under the
    first column of `record.input_values`.
    """
    shape = None
    if order is not None or zeros is not None:
        zeros = zeros or 0
        shape = (order or max(2, zeros + 1), zeros)
    record = bridged(record, min(3 + len(record) // 500, MAX_BRIDGE_SAMPLES))
    before = tuple(record.input_values[:, 0].tolist()) if from_rest else ()
    candidates = _search_with_suitable_blocks(record, shape, before)
    problem = candidates.problem

    def free_run_error(candidate: Candidate) -> float:
        simulated = free_run(to_model(problem, candidate, record.output_name), record)
        return 1 - (fit_percent(record.output, simulated) or 0.0) / 100

    model, fit = assess(candidates, record), candidates.best.evaluation
    changed = has_changed(problem, fit)
    # Under pure feedback the controller's inverse has the best free run. An unstable path has none.
    free_run_is_valid = not {Reason.FEEDBACK_ONLY, Reason.UNSTABLE} & set(model.reasons)
    if free_run_is_valid and (refit := refit_for_free_run(candidates, free_run_error)):
        model, fit = _with_delay_intervals(assess(refit, record), model), refit.best.evaluation
        changed = changed and has_changed(refit.problem, fit)
    if _frozen_share(record, problem.frame.block) > FROZEN_SHARE:
        model = model.doubted(Reason.FROZEN_SENSOR)
    if changed:
        model = model.doubted(Reason.DYNAMICS_CHANGED)
    model = doubted_if_aliased(model, record, upset=bool(notable_upsets(problem, fit.candidate)))
    sigmas = np.nanstd(record.input_values, axis=1).tolist()
    model = replace(model, paths=checked_together(model.paths, record.inputs, sigmas))
    return model, tuple(remarks_on(problem, fit, record.start))


def _with_delay_intervals(refitted: Model, first: Model) -> Model:
    """Give each delay that the refit held fixed its interval from the first fit.

    A path whose delay did not come from the first fit has no such interval, and is untrusted.
    """
    paths = []
    for new, old in zip(refitted.paths, first.paths, strict=True):
        if any(old.num) and math.isclose(new.delay_s, old.delay_s, abs_tol=1e-9):
            paths.append(replace(new, delay_ci95_s=old.delay_ci95_s))
        elif any(new.num):
            paths.append(new.doubted(Reason.WIDE_INTERVAL))
        else:
            paths.append(new)
    return replace(refitted, paths=tuple(paths))


def _frozen_share(record: Record, block: int) -> float:
    """Return the share of the data that was flagged as frozen, or in which the output is stuck."""
    flagged = 0.0 if record.frozen is None else float(record.frozen.mean())
    return flagged + stuck_rows(average_down(record, block), block).mean()


def _informative_problem(blocks: Blocks, frame: Frame) -> Problem:
    """Return the problem for these blocks, or for the best excited ones if there are too many."""
    if len(blocks) > MAX_RECORD_BLOCKS:
        excitation = Excitation.of(blocks, analyse_inputs(blocks, frame.inputs))
        kept = excitation.most_informative(MAX_RECORD_BLOCKS, recent=MIN_RECORD_BLOCKS // 2)
        blocks = blocks.select(kept)
    return build_problem(blocks, frame)


def _search_with_suitable_blocks(
    record: Record, shape: Shape | None, before: tuple[float, ...]
) -> CandidateSet:
    """Search quickly until the block length suits the dynamics found, and then thoroughly."""
    step_s = record.sample_time_s
    max_delay_s = max(default_max_delay_s(step_s), MIN_DELAY_RANGE_SAMPLES * step_s)
    max_delay_s = min(max_delay_s, MAX_DELAY_SHARE * len(record) * step_s)

    def search_quickly(block: int) -> CandidateSet:
        frame = Frame(record.inputs, step_s, block, max_delay_s, before)
        return search(_informative_problem(average_down(record, block), frame), shape)

    block = min(math.ceil(len(record) / FIRST_SEARCH_BLOCKS), MAX_FIRST_BLOCK_SAMPLES)
    candidates = search_quickly(block)
    for _ in range(2):
        ideal = _ideal_block(candidates, len(record))
        if not block / BLOCK_TOLERANCE <= ideal <= block * BLOCK_TOLERANCE:
            block, candidates = ideal, search_quickly(ideal)
    return search_thoroughly(candidates)


def _ideal_block(candidates: CandidateSet, samples: int) -> int:
    """Return the block length in samples that resolves the best fit's fastest significant path."""
    problem, fit = candidates.problem, candidates.best
    block = problem.frame.block
    lags = [
        path.quick_lag * block if path.zeros < path.order else 0.0  # Feedthrough has no lag.
        for k, path in enumerate(fit.candidate.paths[: len(problem.inputs)])
        if path and fit.evaluation.signal_to_noise(k) > MIN_SIGNAL_TO_NOISE
    ]
    if not lags:
        return block
    lag_samples = min(lags)
    for_resolution = round(lag_samples / BLOCKS_PER_LAG)
    for_whole_record = min(
        math.ceil(samples / MAX_RECORD_BLOCKS), round(lag_samples / MIN_BLOCKS_PER_LAG)
    )
    longest_allowed = min(
        problem.count * block // MIN_RECORD_BLOCKS,
        problem.longest_segment * block // MIN_SEGMENT_BLOCKS,
    )
    return max(1, min(max(for_resolution, for_whole_record), longest_allowed))
