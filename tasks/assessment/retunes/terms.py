"""The terms of a PID law in a record, each averaged under the same kernel.

In velocity form, with the set point r, the output y, the error e = r - y and the actuator u:

    u' = kp e' + ki e - kd y'' + b r' + c r'' + d

b and c allow for set-point weighting and for a derivative on the error. d allows for an offset
between the recorded error and the controller's. The law is linear, so it also holds between
moving averages, in which noise and rounding count for less.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...data.means import block_means
from ...data.record import Flags, Floats, Input, Record
from ...tuning.seen_controller import at_limit, in_automatic

# The rows of `LawTerms.rows`. The last is the left-hand side, u'.
P, I, D, OFFSET, SETPOINT_P, SETPOINT_D, MOVES = range(7)  # noqa: E741
# A slope below this, per second, is the rounding error in that of a constant.
STILL = 1e-9
# Faster samples are first averaged over blocks of this length.
_BLOCK_S = 10.0
# The shortest kernel. A forehearth's loop answers to a disturbance over several times this.
_KERNEL_S = 300.0
# Where sampling is slow, the kernel is stretched to this many samples.
_FEWEST_BLOCKS = 5


@dataclass(frozen=True)
class TimeScale:
    """A `block` in samples, and the shortest `kernel` in blocks."""

    block: int
    kernel: int

    @classmethod
    def of(cls, sample_time_s: float) -> "TimeScale":
        """Return the lengths that suit a sample time."""
        block = max(1, round(_BLOCK_S / sample_time_s))
        return cls(block, max(_FEWEST_BLOCKS, round(_KERNEL_S / sample_time_s / block)))


@dataclass(frozen=True, eq=False)
class LawTerms:
    """The block means of a loop's signals, which are NaN where the law need not hold.

    `valve` names the actuator and, in split range, the side: each side may have its own settings.
    """

    valve: str
    start_s: float
    step_s: float
    setpoint: Floats
    output: Floats
    actuator: Floats

    def rows(self, kernel: int) -> Floats:
        """Return the terms under a Hann kernel that is `kernel` blocks long, centred on each.

        A column is zero where the kernel reaches a block that is missing.
        """
        places = np.arange(-(kernel // 2) - 2, kernel // 2 + 3) / kernel
        mean = np.where(np.abs(places) < 0.5, np.cos(math.pi * places) ** 2, 0.0) * 2 / kernel
        slope = np.gradient(mean, self.step_s)
        bend = np.convolve(mean, [1, -2, 1], "same") / self.step_s**2

        def under(weights: Floats, signal: Floats) -> Floats:
            padded = np.pad(signal, len(weights) // 2, constant_values=np.nan)
            return np.convolve(padded, weights, "valid")

        error = self.setpoint - self.output
        rows = np.array(
            [
                under(slope, error),
                under(mean, error),
                -under(bend, self.output),
                np.ones(len(error)),
                under(slope, self.setpoint),
                under(bend, self.setpoint),
                under(slope, self.actuator),
            ]
        )
        return np.where(np.isfinite(rows).all(axis=0), rows, 0.0)


def possible_actuators(inputs: Sequence[Input]) -> tuple[Input, ...]:
    """Return the actuators, or else the inputs that have no role."""
    named = tuple(item for item in inputs if item.role == "actuator")
    return named or tuple(item for item in inputs if item.role is None)


def law_terms(record: Record) -> Iterator[LawTerms]:
    """Yield the signals of each valve, without gaps, stops, manual periods and saturation."""
    assert record.setpoint is not None
    block = TimeScale.of(record.sample_time_s).block
    timing = record.start * record.sample_time_s, block * record.sample_time_s
    setpoint, output = block_means(np.array([record.setpoint, record.output]), block)
    for item in possible_actuators(record.inputs):
        position = record.input_values[record.input_names.index(item.name)]
        known = np.isfinite(position)
        if not known.any():
            continue
        free = in_automatic(record)
        free[known] &= ~at_limit(position[known])
        for valve, elsewhere in _other_sides(item, position).items():
            ruled_out = block_means((~free | elsewhere).astype(np.float64), block) > 0
            if not ruled_out.all():
                actuator = np.where(ruled_out, np.nan, block_means(position, block))
                yield LawTerms(valve, *timing, setpoint, output, actuator)


def _other_sides(item: Input, position: Floats) -> dict[str, Flags]:
    """Return, for each valve that an actuator moves, where it moves the other one."""
    if item.split_at is None:
        return {item.name: np.zeros(len(position), bool)}
    return {
        f"{item.name} below": position >= item.split_at,
        f"{item.name} above": position <= item.split_at,
    }
