"""How each window's starting state is found."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..data.record import Floats, Record
from ..errors import InputError
from ..models.model import Model
from ..models.sampling import sample_model
from ..models.simulation import simulate
from .anchoring import Anchor, follow, start_anchor
from .exact import observe, observe_paths, observe_with_level

# In windows: the longest T_OB that may be chosen with a model.
LONGEST_CHOSEN = 2


@dataclass(frozen=True, kw_only=True)
class PathObserver:
    """One exact observer per input, fed that path's simulated output (2019, section 7.3).

    The measured output never enters, so errors accumulate. A new model starts from the state that
    was observed for the old one. Each block's last entry is its path's output, so the simulated
    trajectory is continuous.
    """

    method: Literal["per-path"] = "per-path"

    def lookback(self, sample_time_s: float, window: int) -> int:
        """Return how many samples back it reads."""
        return window

    def locate(self, model: Model, stretch: Record, guess: Floats) -> Anchor:
        """Return the state at the end of a stretch, from a guess at its start."""
        return Anchor(simulate(model, stretch, guess).final_state)

    def advance(
        self, used: Model, model: Model, stretch: Record, anchor: Anchor, window: int
    ) -> Anchor | None:
        """Return the state at the end of the window that `used` predicted from `anchor`."""
        stretch, sampled = _last(stretch, window + 1), sample_model(used, stretch)
        if sample_model(model, stretch).order != sampled.order:
            return None
        outputs = {
            name: simulate(
                Model(used.output, used.paths_from(name)),
                stretch,
                anchor.state[sampled.states_of(name)],
            ).output
            for name in used.input_names
        }
        return Anchor(observe_paths(used, stretch, outputs))


@dataclass(frozen=True, kw_only=True)
class WholeObserver:
    """One exact observer for the whole model, on the measured output (2022, section 4.2).

    Attributes:
        observation_s: T_OB, or "auto" for the one that was chosen with the model.
        cutoff: As in `observe`.
        level: Whether the output's level is observed too, as one more state. That follows a
            drift, and a plant that has left its operating point.
    """

    method: Literal["whole-model"] = "whole-model"
    observation_s: float | Literal["auto"]
    cutoff: float = 1e-3
    level: bool | None = None

    def __post_init__(self) -> None:
        observation_s = 1.0 if self.observation_s == "auto" else self.observation_s
        if not (0 < observation_s < np.inf and 0 < self.cutoff < np.inf):
            raise InputError("observation_s and cutoff must be above 0.")

    def lookback(self, sample_time_s: float, window: int) -> int:
        """Return how many samples back it reads."""
        if self.observation_s == "auto":
            return LONGEST_CHOSEN * window
        return max(window, round(self.observation_s / sample_time_s))

    def locate(self, model: Model, stretch: Record, guess: Floats) -> Anchor:
        """Return the state at the end of a stretch, from a guess at its start."""
        length = self._observed(model, stretch) + 1
        observed = _last(stretch, length)
        guess = simulate(model, stretch.cut(stretch.start, observed.start + 1), guess).final_state
        if self.level:
            return Anchor(*observe_with_level(model, observed, guess, self.cutoff, length))
        return Anchor(observe(model, observed, guess=guess, cutoff=self.cutoff))

    def advance(
        self, used: Model, model: Model, stretch: Record, anchor: Anchor, window: int
    ) -> Anchor | None:
        """Return `model`'s state at the end of the window that `used` predicted from `anchor`."""
        # A slow path's state and the level look alike. As each other's next guess, they can run
        # away together, so with a level every window is observed afresh.
        if self.level or sample_model(model, stretch).order != len(anchor.state):
            return None
        if self._observed(model, stretch) > window:
            return self.locate(model, stretch, np.zeros(len(anchor.state)))
        return self.locate(model, _last(stretch, window + 1), anchor.state)

    def _observed(self, model: Model, stretch: Record) -> int:
        if self.observation_s != "auto":
            return stretch.samples(self.observation_s)
        assert model.settings is not None
        return stretch.samples(model.settings.observation_s)


@dataclass(frozen=True, kw_only=True)
class AnchoredObserver:
    """The simulated state, and an offset that follows the measured output.

    A new model is run in over the last `run_in_windows` windows.
    """

    method: Literal["anchored"] = "anchored"
    run_in_windows: int = 24

    def __post_init__(self) -> None:
        if self.run_in_windows < 1:
            raise InputError("run_in_windows must be 1 or more.")

    def lookback(self, sample_time_s: float, window: int) -> int:
        """Return how many samples back it reads."""
        return self.run_in_windows * window

    def locate(self, model: Model, stretch: Record, guess: Floats) -> Anchor:
        """Return the state at the end of a stretch, from a guess at its start."""
        return follow(model, stretch, start_anchor(model, stretch, guess))

    def advance(
        self, used: Model, model: Model, stretch: Record, anchor: Anchor, window: int
    ) -> Anchor | None:
        """Return the state at the end of the window, or None if a new model must be run in."""
        if used is not model:
            return None
        return follow(model, _last(stretch, window + 1), anchor)


def _last(record: Record, count: int) -> Record:
    return record.cut(max(record.start, record.stop - count), record.stop)
