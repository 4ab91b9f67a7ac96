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

# These were chosen on simulated plants. A window has about 25 blocks.
# The data used before each move, which the widest kernel needs.
BEFORE_MOVE_BLOCKS = 100
# The data used after each move, for its response.
AFTER_MOVE_BLOCKS = 250
# The time constant of the level that each signal is linearised about. A longer one lets drift bias
# the fit, and a shorter one hides the slow paths.
LEVEL_LAG_BLOCKS = 40
# The support of the kernel in the operating-point search.
REST_SUPPORT_BLOCKS = 9
# The span that the operating-point search averages over.
REST_AVERAGE_BLOCKS = 25
# The longest gap in the output that is interpolated. A gap costs a whole kernel's support of data.
MAX_BRIDGE_BLOCKS = 3
# The data that must precede a move for it to be used.
LEAD_BLOCKS = REST_SUPPORT_BLOCKS + REST_AVERAGE_BLOCKS + BEFORE_MOVE_BLOCKS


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
            span = span.cut(max(span.start, (around[0] - LEAD_BLOCKS) * frame.block), span.stop)
        blocks = _block_record(span, frame)
        # Algorithm 2. Most of the time a zone is at rest, so the median unrest is that of noise.
        kernel = Kernel(REST_SUPPORT_BLOCKS * frame.block_s, 3, 4)
        search = OperatingPointSearch(kernel, 2, REST_AVERAGE_BLOCKS * frame.block_s, np.inf)
        figures = unrest(blocks, search)
        if not np.isfinite(figures).any():
            raise InputError("No unbroken stretch is long enough to find an operating point.")
        threshold = rest_threshold or float(np.nanmedian(figures)) or np.finfo(np.float32).tiny
        if not len(passed := np.flatnonzero(figures <= threshold)):
            raise InputError("The output never comes to rest.")
        point = linearise(blocks, blocks.start + int(passed[0]), search)
        blocks = blocks.cut(point.index, blocks.stop)
        signals = np.vstack([blocks.output, blocks.input_values[:, blocks.lead :]])
        output, *inputs = _high_pass(signals, np.array([point.output, *point.inputs]))
        # After a gap, the paths still respond to inputs that were not recorded.
        scored = np.isfinite(signals[0])
        scored &= samples_since(np.isnan(signals[1])) > frame.longest_delay
        if around is not None:
            ahead = np.arange(blocks.start, blocks.stop)[:, None] - around
            scored &= ((ahead >= -BEFORE_MOVE_BLOCKS) & (ahead < AFTER_MOVE_BLOCKS)).any(axis=1)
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
        """The interval's length, which is the papers' T_ID."""
        return (len(self.record) - self.frame.longest_delay - 1) * self.frame.block_s

    def on_blocks(self, model: Model) -> Model:
        """Return a zone's model as it acts on the blocks."""
        frame = self.frame
        paths = (
            replace(
                x, delay_s=x.delay_s + frame.hold_delay_s(k), hold=frame.hold(k), input_offset=0.0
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
    if len(short := np.flatnonzero(~known & (gap <= MAX_BRIDGE_BLOCKS) & np.isfinite(signals[1]))):
        signals[0, short] = np.interp(short, np.flatnonzero(known), signals[0, known])
    # The role sets an input's hold. Block means are joined linearly, as a measurement is.
    inputs = tuple(
        replace(item, role="disturbance" if frame.hold(k) == "linear" else None)
        for k, item in enumerate(span.inputs)
    )
    start = int(blocks.index[0])
    return Record(frame.block_s, span.output_name, signals[0], inputs, signals[1:], start=start)


def _high_pass(signals: Floats, at_rest: Floats) -> Floats:
    """Subtract levels that begin at the operating point and then follow the signals slowly.

    That is one linear filter on both sides of the model's equation, which therefore still holds.
    What the signals do in a gap counts as a change of level.
    """
    rows, known = np.arange(signals.shape[1]), np.isfinite(signals[0])
    output = np.interp(rows, rows[known], signals[0, known])
    filled = np.vstack([np.where(np.isnan(signals[1]), np.nan, output), signals[1:]])
    steps = np.nan_to_num(np.diff(filled, axis=1, prepend=at_rest[:, None]))
    _leaky_sum(steps, math.exp(-1 / LEVEL_LAG_BLOCKS))
    return steps


@compiled
def _leaky_sum(rows: Floats, pole: float) -> None:
    """Filter in place. SciPy's `lfilter` would add a second of imports to every worker."""
    for i in range(len(rows)):
        for k in range(1, rows.shape[1]):
            if abs(rows[i, k - 1]) > 1e-100:  # Subnormal numbers are very slow.
                rows[i, k] += pole * rows[i, k - 1]
