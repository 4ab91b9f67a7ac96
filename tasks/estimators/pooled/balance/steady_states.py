"""The levels at which a zone rests, and its steps from one steady state to the next.

A *steady state* is the mean of three intervals in which, and in the one before which, no signal
moved much. The refractory may still be settling then, so each steady state also has its levels
after a lag as slow as a path's tail.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....data.record import Flags, Floats, same_job
from ....models.scheduled.table import Column
from ..gaussian_process import GaussianProcess
from .levels import running_median

# These were chosen on simulated plants.
# The number of intervals that a steady state averages: about 50 minutes.
STEADY_INTERVALS = 3
# Intervals are steady if the signals' effects range over at most this multiple of the median range.
STEADY_RANGE = 3.0
# The output has moved if it steps by this multiple of the lower quartile of its steps. For normal
# noise that is five standard deviations.
MOVE_QUARTILES = 16.0
# The number of steps that are kept with a move, and likewise without one.
KEPT_STEPS = 40


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """The latest steps between steady states, the oldest first.

    A *state* has two rows: the levels of the output and the inputs, and those levels after the lag.

    Attributes:
        steps: For each step, the state before it and the state after it.
        times_s: For each step, when those two ended.
        last: The latest steady state, if there is one since a sensor was last replaced.
        last_s: When it ended.
        pending: The state in each interval since then, and in that one's last.
        lagged: The lag's present output.
        median_range: The running median of the range of the signals' effects over `pending`.
    """

    steps: Floats
    times_s: Floats
    last: Floats | None
    last_s: float
    pending: Floats
    lagged: Floats
    median_range: float

    @classmethod
    def starting_at(cls, levels: Floats) -> "SteadyStates":
        """Return none yet, for a zone that has been at these levels."""
        states = np.empty((0, 2, 2, len(levels)))
        return cls(states, np.empty((0, 2)), None, 0.0, states[:, 0], levels, 0.0)

    def moves(self, throughput_index: int | None) -> Flags:
        """Return the steps in which the output or the throughput moved.

        In the others, a controller has only answered disturbances, which shows no gain.
        """
        before, after = self.steps[:, 0, 0], self.steps[:, 1, 0]
        rises = np.abs(after[:, 0] - before[:, 0])
        moved = rises > MOVE_QUARTILES * np.sort(rises)[len(rises) // 4]
        if throughput_index is not None:
            pairs = self.steps[:, :, 0, 1 + throughput_index].tolist()
            moved |= [not same_job(*pair) for pair in pairs]
        return moved

    def after(
        self, now: Floats | None, time_s: float, interval_s: float, process: GaussianProcess
    ) -> "SteadyStates":
        """Return them after an interval with the mean levels `now`, which are None for a gap."""
        if now is None:
            return replace(self, pending=self.pending[:0])
        lag_s = math.exp(process.prior.mean[0, Column.LOG_TAIL_LAG])
        lagged = now + (self.lagged - now) * math.exp(-interval_s / lag_s)
        pending = np.concatenate([self.pending, [[now, (self.lagged + lagged) / 2]]])
        if len(pending) <= STEADY_INTERVALS:
            return replace(self, pending=pending, lagged=lagged)
        spread = float(np.ptp(pending[:, 0], axis=0) @ np.abs(process.load_weights))
        median = running_median(self.median_range, spread, len(self.steps))
        waiting = replace(self, pending=pending[1:], lagged=lagged, median_range=median)
        k = process.throughput_index
        new_job = k is not None and not same_job(pending[0, 0, 1 + k], now[1 + k])
        if new_job or spread > STEADY_RANGE * median:
            return waiting
        state = pending[1:].mean(axis=0)
        found = replace(waiting, last=state, last_s=time_s, pending=pending[-1:])
        if self.last is None:
            return found
        steps = np.concatenate([self.steps, [[self.last, state]]])
        found = replace(found, steps=steps, times_s=np.r_[self.times_s, [[self.last_s, time_s]]])
        moves = found.moves(k)
        later_of_kind = np.where(moves, moves[::-1].cumsum()[::-1], (~moves)[::-1].cumsum()[::-1])
        return found._selected(later_of_kind <= KEPT_STEPS)

    def with_new_offset(self) -> "SteadyStates":
        """Return them after a sensor was replaced. No step leads to the next steady state."""
        return replace(self, last=None)

    def since(self, time_s: float) -> "SteadyStates":
        """Return them without the steps that began before a time."""
        return self._selected(self.times_s[:, 0] >= time_s)

    def _selected(self, kept: Flags) -> "SteadyStates":
        return replace(self, steps=self.steps[kept], times_s=self.times_s[kept])
