"""The data of one estimation problem, and the properties of its signals that need no model.

Unless a comment says otherwise, the thresholds here were chosen on simulated plants.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...data.blocks import Blocks, stuck_rows
from ...data.record import Floats, Hold, Indices, Input
from ...errors import InputError
from .signals.feedback import (
    InputChanges,
    analyse_inputs,
    follows_pi_law,
    is_stepwise,
    noise_feedback_sign,
)
from .signals.smoothing import white_noise_std, without_noise
from .signals.spectrum import Cycle, find_cycle, is_random_test_signal, is_square

# The least data to fit.
MIN_BLOCKS = 30
# With a recorded set point, an input is pure feedback if a PID law explains this share of it.
FEEDBACK_SHARE_WITH_SETPOINT = 0.2
# The same without a set point, for an input that reacts to the output's noise.
FEEDBACK_SHARE_WITHOUT_SETPOINT = 0.3
# A step below this share of an input's range may be due to coarse recording.
COARSE_STEP_SHARE = 0.4
# The record is cut into this many parts to count the moves.
MOVE_COUNT_PARTS = 50
# An input with more moves than this counts as moving continually.
MAX_DISTINCT_MOVES = 8
# From this many moves on, an error that recurs with each of them can be told from drift.
SEVERAL_MOVES = 3
# A record can begin at rest only if its inputs are constant for this long at first.
MIN_QUIET_BLOCKS = 10
# An output is at rest while its range is within this many standard deviations of its noise.
QUIET_RANGE_STDS = 7.0
# The error that averaging and sampling leave in any model, over the output's standard deviation.
DISCRETISATION_ERROR = 1e-3
# The output needs this many distinct values for its smallest step to be taken as its resolution.
MIN_OUTPUT_LEVELS = 4


@dataclass(frozen=True)
class Frame:
    """The time base of a fit: how the signals were averaged, and the bounds on the delays.

    Attributes:
        inputs: The inputs' descriptions.
        sample_time_s: The record's sample time.
        block: The number of samples in a block.
        max_delay_s: The longest delay searched for an input that states none of its own.
        before: The inputs' values before block 0, if the user says that the plant was at rest then.
    """

    inputs: tuple[Input, ...]
    sample_time_s: float
    block: int
    max_delay_s: float
    before: tuple[float, ...] = ()

    @property
    def block_s(self) -> float:
        """The length of a block."""
        return self.block * self.sample_time_s

    def hold(self, k: int) -> Hold:
        """Return input k's hold between blocks. Means of several samples are joined linearly."""
        return self.inputs[k].hold if self.block == 1 else "linear"

    def hold_delay_s(self, k: int) -> float:
        """Return by how much a delay fitted to the blocks exceeds input k's true delay.

        A zero-order hold delays a signal by half a sample. Where the blocks are joined linearly
        instead, that half sample appears in the fitted delay.
        """
        return self.sample_time_s / 2 if self.hold(k) != self.inputs[k].hold else 0.0

    def delay_s(self, k: int, blocks: float) -> float:
        """Convert a fitted delay of input k to the true delay in seconds."""
        return max(0.0, blocks * self.block_s - self.hold_delay_s(k))

    def delay_range(self, k: int) -> tuple[float, float]:
        """Return the bounds on input k's delay in blocks. For a stated delay they are equal."""
        low_s, high_s = self.inputs[k].delay_range_s(self.max_delay_s)
        shift_s = self.hold_delay_s(k)
        return (low_s + shift_s) / self.block_s, (high_s + shift_s) / self.block_s

    @property
    def longest_delay(self) -> int:
        """A whole number of blocks that exceeds every input's longest delay."""
        return int(max(self.delay_range(k)[1] for k in range(len(self.inputs)))) + 1


class Problem:
    """The blocks to fit, with cached properties of their signals.

    Attributes:
        blocks: The block means.
        frame: Their time base.
        run_in: The most blocks to leave out at the start of a segment that begins in motion. It is
            the longest possible delay, unless an earlier fit has given a shorter one.
        borders: The segments.
        known: For each block, whether the output was measured.
        count: The number of such blocks.
        longest_segment: The longest segment's length in blocks.
    """

    def __init__(self, blocks: Blocks, frame: Frame, run_in: int | None = None) -> None:
        self.blocks = blocks
        self.frame = frame
        self.run_in = run_in or frame.longest_delay
        self.borders = blocks.borders
        self.known = np.isfinite(blocks.output)
        self.count = int(self.known.sum())
        self.longest_segment = blocks.longest

    @cached_property
    def output(self) -> Floats:
        """The output minus each segment's mean, with missing values interpolated."""
        rows, lengths = np.arange(len(self.blocks)), np.diff(self.borders)
        filled = np.interp(rows, rows[self.known], self.blocks.output[self.known])
        return filled - np.repeat(np.add.reduceat(filled, self.borders[:-1]) / lengths, lengths)

    @cached_property
    def inputs(self) -> list[Floats]:
        """The `driving_signal` of each input."""
        return [self.driving_signal(k) for k in range(len(self.frame.inputs))]

    def driving_signal(self, k: int) -> Floats:
        """Return input k without its noise. An actuator's noise acts on the plant, so it stays."""
        is_actuator = self.frame.inputs[k].role == "actuator" or self.feedback_signs[k]
        signal = self.blocks.inputs[k]
        return signal if is_actuator else without_noise(self.blocks, signal)

    @cached_property
    def output_std(self) -> float:
        """The output's standard deviation within its segments."""
        return float(self.output.std()) + 1e-60

    @cached_property
    def input_stds(self) -> list[float]:
        """Each input's standard deviation."""
        return [float(signal.std()) for signal in self.inputs]

    @cached_property
    def noise_floor(self) -> float:
        """The smallest credible noise level: that of quantisation, or of the discretisation."""
        steps = np.diff(np.unique(self.blocks.output[self.known]))
        resolution = float(steps.min()) if len(steps) + 1 >= MIN_OUTPUT_LEVELS else 0.0
        return max(resolution / 12**0.5, DISCRETISATION_ERROR * self.output_std)

    @cached_property
    def move_count(self) -> float:
        """The effective number of moves: n for n equal steps, and about 30 for a sinusoid.

        With p the squared range of an input in each part of the record, over its largest, this is
        (Σp)² / Σp² for the input that gives the most.
        """
        part_count = min(MOVE_COUNT_PARTS, len(self.blocks) // 2)
        edges = np.linspace(0, len(self.blocks) - 1, part_count + 1).astype(int)
        parts = (self.blocks.moves[:, first : last + 1] for first, last in pairwise(edges))
        energy = np.array([np.ptp(part, axis=1) for part in parts]) ** 2
        energy /= energy.max(axis=0) + 1e-200
        return float((energy.sum(axis=0) ** 2 / np.maximum((energy**2).sum(axis=0), 1)).max())

    @property
    def moves_continually(self) -> bool:
        """Whether some input moves all the time, and not in a few distinct moves."""
        return self.move_count > MAX_DISTINCT_MOVES

    @cached_property
    def largest_steps(self) -> list[tuple[int, float]]:
        """For each input, the block and the signed size of its largest change in one block."""
        steps = []
        for signal in self.inputs:
            changes = np.nan_to_num(self.blocks.change(signal, 1))
            row = int(np.argmax(np.abs(changes)))
            steps.append((row, float(changes[row])))
        return steps

    @cached_property
    def cycles(self) -> list[Cycle | None]:
        """For each input, its cycle if it is periodic."""
        return [find_cycle(signal) for signal in self.inputs]

    def cycles_without_settling(self, k: int) -> bool:
        """Whether input k is periodic, and too fast for the output to settle between its moves."""
        return self.cycles[k] is not None and not is_square(self.output)

    @property
    def known_at_rest(self) -> bool:
        """Whether the user has said that the plant was at rest before the only segment."""
        return bool(self.frame.before) and self.blocks.index[0] < 0 and len(self.borders) == 2

    @cached_property
    def begins_in_motion(self) -> bool:
        """Whether the inputs were probably moving before the record, with unknown effect on it."""
        if self.known_at_rest:
            return False
        one_segment = len(self.borders) == 2
        first_move = int(np.argmax(self.blocks.moves.any(axis=0))) if one_segment else 0
        cycle = min((cycle.blocks for cycle in self.cycles if cycle), default=None)
        if not cycle or self.move_count < SEVERAL_MOVES:
            return self.moves_continually and first_move < MIN_QUIET_BLOCKS
        if first_move < MIN_QUIET_BLOCKS:
            return True
        # A square wave is also constant between its edges, so look at the output. If the cycle was
        # running, it moves at least as much as a sinusoid does around its crest.
        phase = math.pi / 2 * min(first_move / cycle, 0.5)
        range_at_crest = np.ptp(self.output) * (1 - math.cos(phase)) / 2
        noise = max(white_noise_std(self.blocks, self.output), self.noise_floor)
        return bool(
            np.ptp(self.output[:first_move]) > max(range_at_crest, QUIET_RANGE_STDS * noise)
        )

    @cached_property
    def first_scored(self) -> Indices:
        """Each segment's first block that enters the loss."""
        # At most a tenth of a segment is left out, or a third of a periodic one, which repeats.
        affordable = np.diff(self.borders) // (3 if any(self.cycles) else 10)
        return self.borders[:-1] + np.minimum(self.run_in, affordable) * self.begins_in_motion

    @cached_property
    def scored(self) -> Floats:
        """1 for each block that enters the loss, and 0 for the others."""
        first = np.repeat(self.first_scored, np.diff(self.borders))
        return (self.known & (np.arange(len(first)) >= first)).astype(np.float64)

    @cached_property
    def input_changes(self) -> list[InputChanges]:
        """For each input, how much of it is feedback and how much is external excitation."""
        return analyse_inputs(self.blocks, self.frame.inputs)

    @cached_property
    def feedback_signs(self) -> list[float]:
        """For each input, the sign with which it reacts to the output's noise, or 0 if it does not.

        A sign shows that a controller sets the input. The plant's gain then has the opposite sign.
        """
        return [self._feedback_sign(k, signal) for k, signal in enumerate(self.blocks.inputs)]

    def _feedback_sign(self, k: int, signal: Floats) -> float:
        # A square wave's edges may coincide with the corners of its own response by chance.
        square_wave = is_stepwise(self.blocks, signal) and find_cycle(signal)
        measured = self.frame.inputs[k].measured
        if measured or square_wave or is_random_test_signal(self.blocks, signal):
            return 0.0
        return noise_feedback_sign(self.blocks, signal)

    @cached_property
    def pure_feedback(self) -> list[bool]:
        """For each input, whether a controller at a fixed set point explains all its changes."""
        return [self._is_pure_feedback(k) for k in range(len(self.frame.inputs))]

    def _is_pure_feedback(self, k: int) -> bool:
        signal = self.blocks.inputs[k]
        if self.frame.inputs[k].measured or is_stepwise(self.blocks, signal):
            return False
        if np.isfinite(self.blocks.setpoint).any():
            threshold = FEEDBACK_SHARE_WITH_SETPOINT
        elif self.feedback_signs[k]:
            threshold = FEEDBACK_SHARE_WITHOUT_SETPOINT
        else:
            threshold = np.inf
        changes = self.input_changes[k]
        if not changes.has_clear_move and changes.feedback_share > threshold:
            return True
        only_small_steps = changes.excitation.max() < (COARSE_STEP_SHARE * np.ptp(signal)) ** 2
        return only_small_steps and follows_pi_law(self.blocks, signal)

    def expected_sign(self, k: int) -> float:
        """Return the declared sign of input k's gain, or the one that feedback implies, or 0."""
        return {"+": 1.0, "-": -1.0, None: -self.feedback_signs[k]}[self.frame.inputs[k].sign]

    def delay_range(self, k: int, initial_sign: float) -> tuple[float, float]:
        """Return the bounds on path k's delay, if its step response begins with this sign.

        A controller reacts to the output's noise within a block. A path with the controller's sign
        and no delay could fit that relation backwards, and so identify the controller's inverse.
        Such a path must therefore have a delay of at least one block.
        """
        if k >= len(self.inputs):  # An upset's delay is its time, anywhere in the record.
            return 0.0, len(self.blocks) - 3.0
        low, high = self.frame.delay_range(k)
        if self.frame.block > 1 and initial_sign * self.feedback_signs[k] > 0:
            return max(low, 1.0), max(high, 1.0)
        return low, high


def build_problem(blocks: Blocks, frame: Frame) -> Problem:
    """Return the problem for these blocks, without a stuck output and without short segments.

    Raises:
        InputError: Too little data is left.
    """
    stuck = stuck_rows(blocks, frame.block)
    if 0 < stuck.sum() <= len(blocks) - 2 * MIN_BLOCKS:
        blocks = blocks.select(~stuck)
    blocks = blocks.without_short_segments()
    if np.isfinite(blocks.output).sum() < MIN_BLOCKS:
        raise InputError(
            f"Fewer than {MIN_BLOCKS * frame.block} usable samples come in unbroken stretches. "
            "Give a longer record, or one with fewer gaps."
        )
    if frame.before and blocks.index[0] == 0:  # Add a block -1 with the earlier inputs.
        values = np.vstack([[np.nan, *frame.before, np.nan], blocks.values])
        blocks = replace(blocks, index=np.r_[-1, blocks.index], values=values)
    return Problem(blocks, frame)
