"""Times for the rows between those that have one, where a logger stamps only every nth row."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...readings import Times
from .text_times import Stamps

_PACE_TOLERANCE = 0.01
"""By this share, or by half a step, the time between two stamps may differ from the usual."""


class EvenSpread:
    """Spreads rows evenly between two stamps that lie as far apart as the rows between imply.

    Where they do not, the logger paused at some row that nothing shows, and those get no time.
    """

    def __init__(
        self, parse: Callable[[pl.Series], Stamps], columns: Iterable[tuple[Times, pl.Series]]
    ) -> None:
        parts = [(lines, parse(cells)) for lines, cells in columns if len(lines)]
        self._lines = np.concatenate([lines[stamps.valid] for lines, stamps in parts])
        self._times = np.concatenate([stamps.times[stamps.valid] for _, stamps in parts])
        self._local = np.concatenate([stamps.local[stamps.valid] for _, stamps in parts])
        rows, spans = np.diff(self._lines), np.diff(self._times)
        self.step_ns = float(np.median(spans / rows)) if len(rows) else 0.0
        self._every = float(np.median(rows)) if len(rows) else 0.0
        slack = np.maximum(abs(self.step_ns) / 2, _PACE_TOLERANCE * np.abs(spans))
        even = np.abs(spans - rows * self.step_ns) <= slack
        # By stretch, with one before the first stamp and one after the last.
        self._even = np.concatenate([[True], even, [True]]) & (self.step_ns != 0)
        self._steps = np.concatenate([[self.step_ns], spans / rows, [self.step_ns]])

    def stamps(self, lines: Times, blank: NDArray[np.bool_]) -> Stamps:
        """Return the times of some rows, of which those that are `blank` may get one."""
        if not len(self._lines):
            return Stamps(np.zeros_like(lines), np.zeros_like(blank), np.zeros_like(blank))
        stretch = np.searchsorted(self._lines, lines, side="right")
        anchor = np.maximum(stretch - 1, 0)
        rows = lines - self._lines[anchor]
        inside = (stretch > 0) & (stretch < len(self._lines))
        spread = blank & self._even[stretch] & (inside | (np.abs(rows) < self._every))
        micros = np.rint(np.where(spread, rows * self._steps[stretch], 0) / 1000).astype(np.int64)
        return Stamps(
            self._times[anchor] + micros * 1000, spread | (rows == 0), self._local[anchor]
        )
