"""The identification interval: from an operating point on, the stretches around recent moves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...compiled import compiled
from ...data.blocks import average_down
from ...data.gaps import samples_since
from ...data.record import Floats, Record
from ...errors import InputError
from ...mfm.modulating import Kernel
from ...models.model import Model
from ...operating_point import OperatingPointSearch, linearise, unrest
from ..output_error.problem import Frame
from .moves import Moves

# These were chosen on simulated plants. All are in blocks, of which a window has about 25.
# A move's stretch reaches this far before it, so that the widest kernel fits, and this far after.
BEFORE, AFTER = 100, 250
# The level that each signal is linearised about follows it with this lag. A longer one lets drift
# bias the fit, and a shorter one hides the slow paths.
LEVEL_LAG = 40
# The operating-point search: its kernel's support, and the stretch that it averages.
REST_SUPPORT, REST_AVERAGE = 9, 25
# So many missing outputs in a row are interpolated. Each would cost a kernel's support of data.
BRIDGED = 3
# A move needs this much data before it.
LEAD = REST_SUPPORT + REST_AVERAGE + BEFORE


@dataclass(frozen=True, eq=False)
class IdentificationInterval:
    """Block means of a zone's signals, less their levels, so that every path starts at zero.

    Attributes:
        record: The blocks as samples. The output is missing away from the moves.
        frame: How the blocks relate to the zone's own samples.
        levels: The output's mean, and then each input's.
        rest_threshold: The threshold tr1 under which the interval's start was found.
    """

    record: Record
    frame: Frame
    levels: Floats
    rest_threshold: float

    @classmethod
    def of(
        cls, span: Record, frame: Frame, moves: Moves, rest_threshold: float | None
    ) -> "IdentificationInterval":
        """Take the stretches around `moves`, or the whole span if no move was commanded."""
        around = moves.every // frame.block if moves.counts[0] else None
        if around is not None:
            span = span.cut(max(span.start, (around[0] - LEAD) * frame.block), span.stop)
        blocks = _block_record(span, frame)
        # Algorithm 2. Most of the time a zone is at rest, so the median unrest is that of noise.
        kernel = Kernel(REST_SUPPORT * frame.block_s, 3, 4)
        search = OperatingPointSearch(kernel, 2, REST_AVERAGE * frame.block_s, np.inf)
        figures = unrest(blocks, search)
        if not np.isfinite(figures).any():
            raise InputError("No unbroken stretch is long enough to find an operating point.")
        threshold = rest_threshold or float(np.nanmedian(figures)) or np.finfo(np.float32).tiny
        if not len(passed := np.flatnonzero(figures <= threshold)):
            raise InputError("The output never comes to rest.")
        point = linearise(blocks, blocks.start + int(passed[0]), search)
        blocks = blocks.cut(point.index, blocks.stop)
        signals = np.vstack([blocks.output, blocks.input_values[:, blocks.lead :]])
        output, *inputs = _less_levels(signals, np.array([point.output, *point.inputs]))
        # After a gap, the paths still answer to inputs that nobody recorded.
        scored = np.isfinite(signals[0])
        scored &= samples_since(np.isnan(signals[1])) > frame.longest_delay
        if around is not None:
            ahead = np.arange(blocks.start, blocks.stop)[:, None] - around
            scored &= ((ahead >= -BEFORE) & (ahead < AFTER)).any(axis=1)
        before = frame.longest_delay + 1  # Delayed inputs reach back into the rest before t0.
        record = replace(
            blocks,
            output=np.r_[np.full(before, np.nan), np.where(scored, output, np.nan)],
            input_values=np.pad(inputs, ((0, 0), (before, 0))),
            start=blocks.start - before,
        )
        return cls(record, frame, np.nanmean(signals, axis=1), float(threshold))

    @property
    def length_s(self) -> float:
        """T_ID."""
        return (len(self.record) - self.frame.longest_delay - 1) * self.frame.block_s

    def on_blocks(self, model: Model) -> Model:
        """Return a zone's model as it acts on the blocks."""
        frame = self.frame
        paths = (
            replace(
                x, delay_s=x.delay_s + frame.head_start_s(k), hold=frame.hold(k), input_offset=0.0
            )
            for k, x in enumerate(model.paths)
        )
        return Model(model.output, tuple(paths))

    def on_samples(self, model: Model) -> Model:
        """Return a model of the blocks as it acts on the zone's own samples."""
        frame, (level, *levels) = self.frame, self.levels.tolist()
        paths = (
            replace(
                x,
                delay_s=frame.delay_s(k, x.delay_s / frame.block_s),
                hold=frame.inputs[k].hold,
                input_offset=levels[k],
            )
            for k, x in enumerate(model.paths)
        )
        return Model(model.output, tuple(paths), level)


def _block_record(span: Record, frame: Frame) -> Record:
    """Return block means on an even grid, with NaN in the gaps."""
    blocks = average_down(span, frame.block)
    if not len(blocks):
        raise InputError("No sample has every input known.")
    signals = np.full((1 + len(span.inputs), blocks.index[-1] + 1 - blocks.index[0]), np.nan)
    signals[:, blocks.index - blocks.index[0]] = blocks.values[:, :-1].T
    known = np.isfinite(signals[0])
    gap = samples_since(known) + samples_since(known[::-1])[::-1] - 1
    if len(short := np.flatnonzero(~known & (gap <= BRIDGED) & np.isfinite(signals[1]))):
        signals[0, short] = np.interp(short, np.flatnonzero(known), signals[0, known])
    # An input's hold follows from its role, and a block's mean glides as a measurement does.
    inputs = tuple(
        replace(item, role="disturbance" if frame.hold(k) == "linear" else None)
        for k, item in enumerate(span.inputs)
    )
    start = int(blocks.index[0])
    return Record(frame.block_s, span.output_name, signals[0], inputs, signals[1:], start=start)


def _less_levels(signals: Floats, at_rest: Floats) -> Floats:
    """Subtract levels that begin at the operating point and then follow the signals slowly.

    That is one linear filter on both sides of the model's equation, which therefore still holds.
    What the signals do in a gap counts as a change of level.
    """
    rows, known = np.arange(signals.shape[1]), np.isfinite(signals[0])
    output = np.interp(rows, rows[known], signals[0, known])
    filled = np.vstack([np.where(np.isnan(signals[1]), np.nan, output), signals[1:]])
    steps = np.nan_to_num(np.diff(filled, axis=1, prepend=at_rest[:, None]))
    _sum_and_forget(steps, math.exp(-1 / LEVEL_LAG))
    return steps


@compiled
def _sum_and_forget(rows: Floats, kept: float) -> None:
    """Filter in place. SciPy's `lfilter` would add a second of imports to every worker."""
    for i in range(len(rows)):
        for k in range(1, rows.shape[1]):
            if abs(rows[i, k - 1]) > 1e-100:  # Subnormal numbers are very slow.
                rows[i, k] += kept * rows[i, k - 1]
