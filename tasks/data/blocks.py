"""A record averaged down to the block means that every estimator works on."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .gaps import samples_since, stretches
from .means import block_means
from .record import Flags, Floats, Hold, Indices, Input, Record
from .spikes import without_spikes

# All were chosen on simulated plants.
# In blocks: a shorter segment holds little information beyond its own offset and initial state.
SHORTEST_SEGMENT = 20
# An output is stuck only if it keeps one exact value for this long.
STUCK_BLOCKS = 25
# The same limit in samples; both must be reached.
STUCK_SAMPLES = 120
# Meanwhile, an input must move by this share of its range.
STUCK_MOVE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block means of a zone's signals, in time order, with gaps wherever `index` jumps.

    Block i covers the samples from index[i] * size. The columns of `values` are the output, the
    inputs and the set point; output and set point may be NaN. Averaging both sides of a linear
    differential equation leaves it true, so the blocks obey the same model as the samples.
    `sources` describes the inputs.
    """

    index: Indices
    values: Floats
    sources: tuple[Input, ...] = ()
    sample_time_s: float = 1.0
    size: int = 1

    def __len__(self) -> int:
        return len(self.index)

    @property
    def output(self) -> Floats:
        """The output's block means."""
        return self.values[:, 0]

    @property
    def setpoint(self) -> Floats:
        """The set point's block means, all NaN where the zone has none."""
        return self.values[:, -1]

    @cached_property
    def inputs(self) -> Floats:
        """The inputs' block means, a row for each."""
        return np.array(self.values[:, 1:-1].T, order="C")

    @cached_property
    def borders(self) -> Indices:
        """The first row of each unbroken segment, and the number of rows."""
        jumps = np.flatnonzero(np.diff(self.index) != 1) + 1
        return np.concatenate([[0], jumps, [len(self)]]).astype(np.int64)

    @cached_property
    def age(self) -> Indices:
        """For each row, how many rows of its segment come before it."""
        return np.arange(len(self)) - np.repeat(self.borders[:-1], np.diff(self.borders))

    @cached_property
    def segments(self) -> list[slice]:
        """The rows of each segment."""
        return list(map(slice, self.borders[:-1].tolist(), self.borders[1:].tolist()))

    @cached_property
    def moves(self) -> Floats:
        """Each input less its value at the start of the segment."""
        return np.ascontiguousarray(self.inputs - self.inputs[:, np.arange(len(self)) - self.age])

    @property
    def longest(self) -> int:
        """The length of the longest segment."""
        return int(np.diff(self.borders).max())

    @property
    def row_s(self) -> float:
        """The time from one row to the next."""
        return self.size * self.sample_time_s

    def lateness_s(self, hold: Hold) -> float:
        """Return by how much a delay fitted to the rows under this hold falls short of the truth.

        A block's mean belongs to its middle, but a zero-order hold applies it from there on.
        """
        return (self.row_s - self.sample_time_s) / 2 if hold == "zoh" else 0.0

    def select(self, rows: Flags | slice) -> "Blocks":
        """Return some of the rows."""
        return replace(self, index=self.index[rows], values=self.values[rows])

    def without_short_segments(self) -> "Blocks":
        """Drop the segments that are too short to fit their own offset and initial state."""
        lengths = np.diff(self.borders)
        long = lengths >= SHORTEST_SEGMENT
        return self if long.all() else self.select(np.repeat(long, lengths))

    def change(self, signal: Floats, span: int) -> Floats:
        """Return a signal's change over `span` rows, or NaN where that crosses a gap."""
        changes = np.full(len(self), np.nan)
        changes[span:] = signal[span:] - signal[:-span]
        changes[self.age < span] = np.nan
        return changes

    def second_difference(self, signal: Floats) -> Floats:
        """Return a signal's second differences, or NaN where they cross a gap."""
        return self.change(self.change(signal, 1), 1)


def average_down(record: Record, size: int) -> Blocks:
    """Return the means of the whole blocks of `size` samples in which every input is known."""
    first, stop = -(-record.start // size), record.stop // size
    sampling = record.inputs, record.sample_time_s, size
    if stop <= first:
        return Blocks(np.empty(0, np.int64), np.empty((0, len(record.inputs) + 2)), *sampling)
    record = record.cut(first * size, stop * size)
    active = np.ones(len(record), dtype=bool) if record.active is None else record.active
    inputs = np.where(active, record.input_values[:, record.lead :], np.nan)
    means = partial(block_means, size=size, missing="interpolate")
    output = means(without_spikes(np.where(active, record.output, np.nan)))
    columns = [
        without_spikes(output) if size > 1 else output,  # A glitch may last many samples.
        *(
            means(without_spikes(row, fill=True) if item.measured else row)
            for item, row in zip(record.inputs, inputs, strict=True)
        ),
        np.full(stop - first, np.nan) if record.setpoint is None else means(record.setpoint),
    ]
    blocks = Blocks(np.arange(first, stop), np.column_stack(columns), *sampling)
    known = np.isfinite(blocks.values[:, 1:-1]).all(axis=1) & active.reshape(-1, size).all(axis=1)
    return blocks.select(known & ~_in_long_run(np.isnan(blocks.output), SHORTEST_SEGMENT))


def stuck_rows(blocks: Blocks, size: int) -> Flags:
    """Return the rows in which the output kept one exact value although an input moved."""
    shortest = max(STUCK_BLOCKS, STUCK_SAMPLES // size)
    stuck = _in_long_run(blocks.change(blocks.output, 1) == 0, shortest)
    for start, stop in stretches(stuck).tolist():
        # Only the first half counts: a move near the end may still be within its delay.
        moves = np.ptp(blocks.inputs[:, start : (start + stop) // 2], axis=1)
        stuck[start:stop] = (moves > STUCK_MOVE_SHARE * np.ptp(blocks.inputs, axis=1)).any()
    return stuck


def _in_long_run(flags: Flags, length: int) -> Flags:
    if not flags.any():
        return flags
    behind, ahead = samples_since(~flags), samples_since(~flags[::-1])[::-1]
    rows = np.arange(len(flags))
    return flags & (np.minimum(behind, rows + 1) + np.minimum(ahead, len(flags) - rows) > length)
