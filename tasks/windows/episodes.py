"""Where episodes can begin, and their first fits: the work that needs no carry.

The window loop can do both by itself. Doing them beforehand lets them run in parallel, and gives
the same results.
"""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ..data.gaps import stretches
from ..data.record import OperatingPoint, Record
from ..errors import InputError
from ..models.model import Model
from ..operating_point import at_rest, linearise
from .history import History
from .protocols import Memory
from .settings import LoopSettings


@dataclass(frozen=True)
class Survey:
    """The runs [starts[i], stops[i]) of grid indices at which the operating-point search passes.

    `openings` are the first such indices after each break in the data.
    """

    starts: tuple[int, ...]
    stops: tuple[int, ...]
    openings: tuple[int, ...]

    def first_in(self, start: int, stop: int) -> int | None:
        """Return the first index in [start, stop) at which the search passes."""
        run = bisect_right(self.stops, start)
        if run == len(self.starts) or (found := max(start, self.starts[run])) >= stop:
            return None
        return found


@dataclass(frozen=True, eq=False)
class FirstFit:
    """The first model of the episode that began at `point`, fitted when the window ended at `stop`.

    `model` is None where the fit failed.
    """

    point: OperatingPoint
    stop: int
    model: Model | None
    memory: Memory | None = None


def survey_record(record: Record, settings: LoopSettings, position: int) -> Survey:
    """Search for operating points from grid index `position` to the record's end."""
    return survey(History(record, settings, position), settings, position)


def survey(history: History, settings: LoopSettings, position: int) -> Survey:
    """Search for operating points from grid index `position` on."""
    passed = history.usable
    if settings.operating_point:
        passed = passed & at_rest(history.record, settings.operating_point)
    starts, stops = (stretches(passed) + history.start).T.tolist()
    firsts = {history.unbroken_since(start + 1): start for start in reversed(starts)}
    openings = sorted(
        start for since, start in firsts.items() if start >= position and since > history.start
    )
    return Survey(tuple(starts), tuple(stops), tuple(openings))


def point_at(history: History, settings: LoopSettings, index: int) -> OperatingPoint:
    """Return the operating point for an index at which the search passed."""
    if settings.operating_point:
        return linearise(history.record, index, settings.operating_point)
    inputs = history.record.input_values[:, index - history.start]
    return OperatingPoint(index, history.last_output(index + 1), tuple(inputs.tolist()))


def attempt_first_fit(
    history: History, settings: LoopSettings, point: OperatingPoint, stop: int
) -> FirstFit | None:
    """Fit an episode's first model at the window border `stop`, or return None if it is not due."""
    past = history.before(stop)
    if not settings.learner.ready(past, point, history.window):
        return None
    try:
        return FirstFit(point, stop, *settings.learner.first_fit(past, point, history.window))
    except (InputError, np.linalg.LinAlgError):
        return FirstFit(point, stop, None)


def identify_episode(record: Record, settings: LoopSettings, opening: int) -> FirstFit | None:
    """Return the first fit of the episode that opens at a grid index, if the record holds it."""
    history = History(record, settings, opening)
    point, window = point_at(history, settings, opening), history.window
    for stop in range((opening // window + 1) * window, record.stop + 1, window):
        if settings.windows.after_break == "restart" and history.unbroken_since(stop) > opening:
            return None
        if fit := attempt_first_fit(history, settings, point, stop):
            return fit
    return None
