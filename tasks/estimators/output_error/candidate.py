"""One explanation of a record: its paths, its upsets, its noise and how it began."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...data.record import Floats
from .parametric import ParametricPath

EVERY_WEIGHT = (0, 1, 2, 3)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A structure, and values for its parameters.

    Attributes:
        paths: One for each input, or None for an input without effect. Any further ones are
            upsets: the response to a step that nobody recorded, whose time is the path's delay.
        noise: The noise model's four weights.
        free_weights: Which of those are fitted.
        at_rest: Whether each segment begins at rest. Otherwise its initial state is fitted.
        trend: Whether each segment has a steady slope of its own.
        tether: The place in `values` of a lag that is held near a value, and that value. Such a
            candidate stands for one stretch of a ridge, which a single normal posterior would miss.
    """

    paths: tuple[ParametricPath | None, ...]
    noise: Floats
    free_weights: tuple[int, ...] = EVERY_WEIGHT
    at_rest: bool = False
    trend: bool = False
    tether: tuple[int, float] | None = None

    @cached_property
    def values(self) -> Floats:
        """All parameters in one vector."""
        return np.concatenate([*(path.parameters for path in self.paths if path), self.noise])

    @cached_property
    def places(self) -> list[slice]:
        """Where each path's parameters stand in `values`."""
        ends = [0, *accumulate(len(path.parameters) if path else 0 for path in self.paths)]
        return [slice(ends[k], ends[k + 1]) for k in range(len(self.paths))]

    @cached_property
    def structure(self) -> Hashable:
        """What two candidates share if they differ only in the values that are fitted."""
        paths = tuple(path and path.structure for path in self.paths)
        noise = self.free_weights, () if self.free_weights else tuple(self.noise.tolist())
        return paths, noise, self.at_rest, self.trend, self.tether

    def with_values(self, values: Floats) -> "Candidate":
        """Return the same structure with other parameters."""
        pairs = zip(self.paths, self.places, strict=True)
        paths = tuple(path and path.with_parameters(values[place]) for path, place in pairs)
        others = self.free_weights, self.at_rest, self.trend, self.tether
        return Candidate(paths, values[-len(self.noise) :], *others)

    def with_path(self, k: int, path: ParametricPath | None) -> "Candidate":
        """Return the same candidate with another path in place k, which may be a new last one."""
        return replace(self, paths=(*self.paths[:k], path, *self.paths[k + 1 :]))
