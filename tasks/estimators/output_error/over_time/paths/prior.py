"""What is assumed of a zone's paths before they are learnt: the physics, and a rough fit.

A pair of figures is a mean and a standard deviation.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .....data.blocks import Blocks
from .....data.record import Flags, Floats, Indices
from ...parametric import ParametricPath
from ...problem import Frame
from ...search.shapes import Shape
from ...signals.movement import jitter
from .scheduled import Column

# The powers of the throughput in the gain, the lags and the delay. Transport time goes as 1 / pull,
# and so does the heat that each tonne takes up; the burner's and the sensor's own lags do not.
POWERS = {
    "upstream": ((0.1, 0.25), (-0.9, 0.3), (-0.9, 0.3)),
    "throughput": ((-1.5, 0.6), (-0.8, 0.35), (-0.8, 0.35)),
    None: ((-0.8, 0.35), (-0.7, 0.35), (-0.7, 0.35)),
}
# The slow tail's share of the quick gain, and its time constant in windows: 2 h at 250 s.
TAIL, TAIL_WINDOWS = (0.08, 0.08), 30
# The relative change of an actuator's gain over its span. A square root gives -1 at mid-range.
CURVATURE = 0.0, 0.7
# As a share of the actuator's span. Control valves commonly have up to 3 %.
BACKLASH = 0.0, 0.02
# A further lag that the rough fit did not find: its share, its multiple of the main lag, and the
# spread of that multiple's logarithm.
SHARE, SLOWER, SLOWER_SPREAD = (0.05, 0.1), 4.0, 0.3
# The gain from the arriving glass's temperature, if the rough fit did not find it.
UPSTREAM_GAIN = 0.7, 0.7
# The rough fit gives time constants to a factor of two or so, and says little of the shape.
LOG_LAG_SPREAD, RATIO_SPREAD, SHARE_SPREAD = 0.7, 0.3, 0.2
# A second lag that has shrunk to nothing has no slope by which to grow again. It is kept to this
# ratio at least, and starts from the second where the rough fit has less.
LEAST_RATIO, FIRST_RATIO = 0.01, 0.1
# In standard deviations: how far a further lag, and any other parameter but the gain, may
# go. Beyond the first, that lag could change places with the main one.
FARTHEST = 3.0, 6.0
# The standard deviation of a gain, against that at which the input's range gives the output's.
PLAUSIBLE_GAIN = 6.0
# The step by which derivatives are taken, in standard deviations. That in the backlash is longer,
# since the actuator's noise makes the cost rough on a small scale.
STEP, BACKLASH_STEP = 1e-6, 0.05


@dataclass(frozen=True, eq=False)
class Prior:
    """A normal distribution on the table of paths. An entry with no `spread` is fixed.

    A path acts on (input - `centres`) / `spans`, so that its gain is in the output's unit. It is
    stated for the `throughput` of the first fit, which is 0 in a zone that names none. `powers` are
    the means of `POWERS`, and `noises` each input's noise as a share of its span.

    Everything else works on the *parameters*: the free entries alone, measured from their means in
    standard deviations.
    """

    mean: Floats
    spread: Floats
    centres: Floats
    spans: Floats
    powers: Floats
    noises: Floats
    throughput: float

    @cached_property
    def free(self) -> Flags:
        """Which entries of the table are estimated."""
        return self.spread > 0

    @cached_property
    def paths(self) -> Indices:
        """The path of each free parameter."""
        return np.nonzero(self.free)[0]

    @cached_property
    def columns(self) -> Indices:
        """The column of each free parameter."""
        return np.nonzero(self.free)[1]

    @property
    def actuators(self) -> Flags:
        """Which paths are those of actuators."""
        return self.spread[:, Column.BACKLASH] > 0

    @cached_property
    def least(self) -> Floats:
        """Each parameter's lower bound. No delay, second lag or backlash is negative."""
        bounded = np.isin(self.columns, [Column.DELAY, Column.RATIO, Column.BACKLASH])
        least = np.zeros(self.mean.shape)
        least[:, Column.RATIO] = LEAST_RATIO
        return np.where(bounded, self.values(least), -self.most)

    @cached_property
    def most(self) -> Floats:
        """Each parameter's upper bound."""
        most = np.where(self.columns >= Column.SHARE, *FARTHEST)
        return np.where(self.columns == Column.GAIN, np.inf, most)

    def table(self, values: Floats) -> Floats:
        """Return the table of paths with these parameters."""
        table = self.mean.copy()
        table[self.free] += values * self.spread[self.free]
        return table

    def values(self, table: Floats) -> Floats:
        """Return the parameters of a table of paths."""
        return (table - self.mean)[self.free] / self.spread[self.free]

    def variants(self, table: Floats, k: int) -> tuple[Floats, Floats]:
        """Return path k, then a copy with each free parameter moved a little, and those steps."""
        columns = self.columns[self.paths == k]
        steps = np.where(columns == Column.BACKLASH, BACKLASH_STEP, STEP)
        rows = np.tile(table[k], (len(columns) + 1, 1))
        rows[np.arange(1, len(rows)), columns] += steps * self.spread[k, columns]
        return rows, steps

    def log_throughput(self, throughput: Floats) -> Floats:
        """Return the throughput's logarithm against the first fit's, in steps of 1 %."""
        ratio: Floats = np.clip(throughput / self.throughput, 0.05, 20.0)
        return np.log(ratio).round(2)

    def with_paths_of(self, other: "Prior", paths: Flags) -> "Prior":
        """Return this prior with another's for some of the paths."""
        names = ("mean", "spread", "centres", "spans", "powers", "noises")
        parts = {
            x: np.where(paths, getattr(other, x).T, getattr(self, x).T).T.copy() for x in names
        }
        return replace(self, **parts)


def prior_around(
    rough: list[ParametricPath | None],
    blocks: Blocks,
    frame: Frame,
    window_s: float,
    throughput: int | None,
    shape: Shape | None,
) -> Prior:
    """Return the prior around a rough fit to these blocks, which has None for a path not found.

    `throughput` is that input's number, and `shape` fixes every path's orders.
    """
    centres, ranges = blocks.inputs.mean(axis=1), np.ptp(blocks.inputs, axis=1)
    spans = np.maximum(np.abs(centres), ranges)
    swing, rows = np.nanmax(blocks.output) - np.nanmin(blocks.output) + 1e-30, []
    powers = np.array([POWERS.get(item.role, POWERS[None]) for item in frame.inputs])
    for k, (item, path) in enumerate(zip(frame.inputs, rough, strict=True)):
        spans[k] = np.ptp(item.limits) if item.limits and not item.measured else spans[k] or 1.0
        # A temperature moves by far less of its level than an actuator or the throughput does.
        least_move = 1e-3 if item.role in ("upstream", "disturbance") else 0.05
        plausible = PLAUSIBLE_GAIN * swing / max(ranges[k] / spans[k], least_move)
        # A gain of exactly 0 would leave the path's other parameters without a slope.
        gain = path.gain * spans[k] if path else plausible / (-20 if item.sign == "-" else 20)
        entries = _dynamics(path, frame, k, window_s, shape)
        entries[Column.GAIN] = gain, max(plausible, 2 * abs(gain))
        if path is None and item.role == "upstream":
            entries[Column.GAIN] = np.multiply(UPSTREAM_GAIN, spans[k])
        if throughput is not None:
            entries[Column.GAIN_POWER : Column.DELAY_POWER + 1] = powers[k]
        if not item.measured and k != throughput:
            entries[Column.CURVATURE], entries[Column.BACKLASH] = CURVATURE, BACKLASH
        if item.delay_s is not None:
            entries[Column.DELAY], entries[Column.DELAY_POWER] = (item.delay_s, 0.0), 0.0
        rows.append(entries)
    mean, spread = np.moveaxis(np.array(rows), -1, 0).copy()
    usual = 0.0 if throughput is None else float(np.abs(blocks.inputs[throughput]).mean()) or 1.0
    noises = np.array([jitter(blocks, signal) for signal in blocks.inputs]) / spans
    return Prior(mean, spread, centres, spans, powers[..., 0].copy(), noises, usual)


def _dynamics(
    path: ParametricPath | None, frame: Frame, k: int, window_s: float, shape: Shape | None
) -> Floats:
    """Return the mean and spread of each column that shapes path k's response."""
    order, zeros = shape or (3, 1)
    further = order - min(max(order - zeros, 1), 2)
    lag, ratio, delay, share, slow = _main_and_slow(path, frame, k, window_s)
    entries = np.zeros((Column.SHARE + 2 * further, 2))
    entries[Column.LOG_LAG] = math.log(lag), LOG_LAG_SPREAD
    entries[Column.DELAY] = delay, delay + lag / 2
    entries[Column.LOG_TAIL_LAG, 0] = math.log(TAIL_WINDOWS * window_s)
    if shape is None:
        entries[Column.TAIL], entries[Column.LOG_TAIL_LAG, 1] = TAIL, LOG_LAG_SPREAD
    if order - further == 2:
        moved = min(max(FIRST_RATIO - ratio, 0.0) * lag * 0.7, delay)
        entries[Column.RATIO] = max(ratio, FIRST_RATIO), RATIO_SPREAD
        entries[Column.DELAY, 0] -= moved
    for number in range(further):
        column = Column.SHARE + 2 * number
        if number < zeros:
            found = share and not number
            entries[column] = (share, SHARE_SPREAD) if found else SHARE
            spread = LOG_LAG_SPREAD if found else SLOWER_SPREAD
            entries[column + 1] = math.log(slow * SLOWER**number), spread
        else:  # With the whole share, the factor is a plain lag.
            entries[column, 0] = 1.0
            entries[column + 1] = math.log(lag / SLOWER ** (number + 1)), LOG_LAG_SPREAD
    return entries


def _main_and_slow(
    path: ParametricPath | None, frame: Frame, k: int, window_s: float
) -> tuple[float, float, float, float, float]:
    """Return a path's main lag, ratio and delay, and the share and lag that go with its zero."""
    if path is None:
        delay = min(window_s, frame.inputs[k].longest_delay_s(frame.max_delay_s)) / (
            1.5 if frame.inputs[k].measured else 4
        )
        return window_s, 0.3, delay, 0.0, SLOWER * window_s
    den, share, slow = np.r_[path.denominator, 0.0], 0.0, 0.0
    real = [-1 / pole.real for pole in np.roots(den[::-1]) if not pole.imag]
    if path.zeros and path.order > 1 and real:
        slow = max(real)
        share = 1 - path.numerator[1] / path.gain / slow
        den = np.array([1.0, den[1] - slow, den[2] - slow * (den[1] - slow)])
    lag = max(float(den[1]), 0.1)
    delay = max(path.delay * frame.block_s - frame.head_start_s(k), 0.0)
    ratio = max(float(den[2]) / lag**2, 0.0)
    return lag * frame.block_s, ratio, delay, share, (slow or SLOWER * lag) * frame.block_s
