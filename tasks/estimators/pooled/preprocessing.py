"""From a zone's record to block means, and from those to the data of a training segment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.blocks import Blocks, average_down, stuck_rows
from ...data.compression import deadband_of, stored_samples, with_leaps_restored
from ...data.control_error import output_from_controller
from ...data.record import Flags, Floats, Indices, Record
from ...data.rounding import rounding_step, unrounded
from ...models.scheduled.prior import Prior
from ...models.scheduled.table import log_throughput
from ..output_error.problem import MIN_BLOCKS, Frame, Problem
from ..output_error.signals.moves import moved_inputs
from ..output_error.signals.smoothing import denoised
from .segment import SegmentData

# These were chosen on simulated plants.
# A compressed output is cut into groups of this many blocks. Of each group that holds a stored
# sample, only the middle block counts: stored samples come in bursts, and are the noise's extremes.
COMPRESSED_GROUP_BLOCKS = 8
# The noise of such a block is at least this share of the historian's deadband.
COMPRESSION_NOISE = 0.5
# Of a coarsely rounded output, one change of level counts in each group of this many blocks.
FLICKER_BLOCKS = 3
# It rests if it keeps one level for this many blocks.
RESTING_BLOCKS = 25
# Between its changes of level, one in this many blocks counts.
SPACING_BLOCKS = 10
# Those blocks are as good as a compressed output's whose deadband is this share of the step.
ROUNDING_TOLERANCE = 0.25
# A segment needs this many blocks that count in the cost.
FEWEST_SCORED = 5
# A measured input's noise reaches the model's output but not the zone's. Over hours without a move,
# it would show a gain of 0. So it is removed down to periods that are longer than any lag.
DENOISED_OCTAVES = 7
# At this multiple of the noise's power, hardly any detail that is pure noise remains.
NOISE_POWERS = 5.0
# Moves of the set point and the upstream temperature are compared over this many blocks.
JOINT_MOVE_BLOCKS = 150


@dataclass(frozen=True)
class Storage:
    """How coarsely a zone's output was stored.

    Attributes:
        deadband: The historian's deadband, if it compresses the output.
        step: The step to which the output is rounded, if that is coarse.
    """

    deadband: float | None
    step: float | None

    @classmethod
    def of(cls, output: Floats, block: int) -> "Storage":
        """Recognise it from some hours of the output, given the samples in a block."""
        deadband = deadband_of(output)
        return cls(deadband, None if deadband else rounding_step(output, RESTING_BLOCKS * block))

    @property
    def tolerance(self) -> float | None:
        """About how far its best samples may be off, if only a few of them are measurements."""
        return ROUNDING_TOLERANCE * self.step if self.step else self.deadband

    def restore(self, record: Record, block: int) -> "tuple[Record, Storage, Indices | None]":
        """Return the record that is nearest to the truth, how coarse that is, and what counts.

        The last are the numbers of blocks, or None if all count. Under compression, the ramps that
        an export drew for an actuator's steps become steps again. The inputs' samples before the
        output's first are dropped, since their number depends on the chunk.
        """
        pairs = zip(record.inputs, record.input_values[:, record.lead :], strict=True)
        if self.step:
            spacing = record.start, FLICKER_BLOCKS * block, SPACING_BLOCKS * block
            rows = [
                unrounded(row, step, *spacing)[0]
                if item.role == "upstream" and (step := rounding_step(row))
                else row
                for item, row in pairs
            ]
            record = replace(record, input_values=np.array(rows))
            if (output := output_from_controller(record, self.step)) is not None:
                return replace(record, output=output), Storage(None, None), None
            output, samples = unrounded(record.output, self.step, *spacing, record.setpoint)
            return replace(record, output=output), self, (record.start + samples) // block
        if self.deadband:
            rows = [row if item.measured else with_leaps_restored(row) for item, row in pairs]
            size = COMPRESSED_GROUP_BLOCKS
            groups = (record.start + stored_samples(record.output)) // (block * size)
            return replace(record, input_values=np.array(rows)), self, groups * size + size // 2
        return record, self, None


@dataclass(frozen=True, eq=False)
class AveragedRecord:
    """A part of a record as block means.

    Attributes:
        problem: The blocks, with what their signals show before any fit.
        measured: The blocks whose output is a measurement, and not a gap or an interpolation.
        storage: How coarsely the output was stored.
    """

    problem: Problem
    measured: Flags
    storage: Storage

    @classmethod
    def of(cls, record: Record, frame: Frame, storage: Storage) -> "AveragedRecord | None":
        """Average a record, leaving out a stuck output. Return None if too little is left."""
        if record.manual is not None and record.setpoint is not None:
            # In manual, a move of the set point excites nothing.
            record = replace(record, setpoint=np.where(record.manual, np.nan, record.setpoint))
        record, storage, counted = storage.restore(record, frame.block)
        blocks = average_down(record, frame.block)
        if len(blocks) >= MIN_BLOCKS and not storage.tolerance:  # A coarse output rests anyway.
            blocks = blocks.select(~stuck_rows(blocks, frame.block))
        blocks = blocks.without_short_segments()
        measured = np.isfinite(blocks.output)
        if measured.sum() < MIN_BLOCKS:
            return None
        if counted is not None:
            measured &= np.isin(blocks.index, counted)
        return cls(Problem(blocks, frame), measured, storage)

    @property
    def blocks(self) -> Blocks:
        """The block means."""
        return self.problem.blocks

    @cached_property
    def excited(self) -> Flags:
        """Which inputs moved by more than feedback on the output's noise explains."""
        return moved_inputs(self.problem, self.storage.tolerance)

    @cached_property
    def upstream_share(self) -> float | None:
        """How far the mean upstream temperature moves with the set point, as a share of that.

        It is the regression of their changes, within ±1, or None if there is nothing to regress.
        """
        blocks, span = self.blocks, min(JOINT_MOVE_BLOCKS, len(self.blocks) // 2)
        moves = np.nan_to_num(blocks.change(blocks.setpoint, span))
        upstream = [item.role == "upstream" for item in self.problem.frame.inputs]
        if not (any(upstream) and moves.any()):
            return None
        changes = np.nan_to_num(blocks.change(blocks.inputs[upstream].mean(axis=0), span))
        return float(np.clip(changes @ moves / (moves @ moves), -1, 1))

    def segment_data(self, since: int, prior: Prior, throughput: int | None) -> SegmentData | None:
        """Return the data that counts from grid index `since` on, or None if too little does.

        The blocks before `since` are only simulated, so that the paths' transients die away.
        `throughput` is the number of that input.
        """
        blocks, frame = self.blocks, self.problem.frame
        scored = self.measured & _delays_filled(blocks, frame)
        scored &= blocks.index >= since // frame.block
        # An output that never changes shows no noise, and would prove gains of exactly 0.
        if scored.sum() < FEWEST_SCORED or not np.ptp(blocks.output[scored]):
            return None
        inputs = np.array(
            [
                denoised(blocks, blocks.inputs[k], DENOISED_OCTAVES, NOISE_POWERS)
                if item.measured
                else self.problem.driving_signal(k)
                for k, item in enumerate(frame.inputs)
            ]
        )
        log_ratio = np.zeros(len(blocks))
        if throughput is not None:
            log_ratio = log_throughput(inputs[throughput], prior.throughput)
        held = np.array([item.hold == "zoh" for item in frame.inputs])
        return SegmentData(
            output=blocks.output.copy(),
            inputs=inputs,
            log_throughput=log_ratio,
            weights=scored.astype(np.float64),
            borders=blocks.borders,
            block_s=frame.block_s,
            hold_delays_s=held * frame.sample_time_s / 2,
            least_noise=COMPRESSION_NOISE * (self.storage.tolerance or 0.0),
        )


def _delays_filled(blocks: Blocks, frame: Frame) -> Flags:
    """Return the blocks that no longer depend, through a delay, on inputs before their run.

    At most a tenth of a run is given up for that, and nothing of one that begins at rest.
    """
    starts, lengths = blocks.borders[:-1], np.diff(blocks.borders)
    later = np.minimum(starts + 2, len(blocks) - 1)
    moving = (blocks.inputs[:, starts] != blocks.inputs[:, later]).any(axis=0)
    return blocks.age >= np.repeat(np.minimum(frame.longest_delay, lengths // 10) * moving, lengths)
