"""A zone's model at any throughput, from all that the default estimator has learnt."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data.record import Floats, Input
from ....models.model import Model, Reason, TransferPath
from ..problem import Frame
from ..signals.readiness import THROUGHPUT_MOVE
from .assessment import simplest_table
from .judging import judged_model
from .memory import TrackerMemory
from .paths.prior import Prior
from .paths.scheduled import Column, at_operating_point, polynomials

# The power laws are used up to this factor beyond the throughputs seen. The simulated plants, on
# which they were checked, span a factor of 1.7.
FARTHEST_EXTRAPOLATION = 1.4


@dataclass(frozen=True, eq=False)
class ModelAcrossJobs:
    """The posterior of a zone's paths. A `throughput` of None stands for the present job."""

    output: str
    frame: Frame
    memory: TrackerMemory

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The input of each path."""
        return self.frame.inputs

    @property
    def prior(self) -> Prior:
        """The prior, which also holds the scales of the paths' inputs."""
        return self.memory.knowledge.posterior.prior

    @property
    def throughput(self) -> float | None:
        """The present job's throughput, or None if the zone names none."""
        return None if self._column is None else float(self._jobs[0, self._column])

    @property
    def throughput_tag(self) -> str | None:
        """The tag of the throughput."""
        return None if self._column is None else self.inputs[self._column - 1].name

    @cached_property
    def response_s(self) -> float:
        """The delay plus the main lag of the slowest actuator, in the first job."""
        table = self.memory.knowledge.posterior.table
        rows = table[self.prior.actuators] if self.prior.actuators.any() else table
        return float((rows[:, Column.DELAY] + np.exp(rows[:, Column.LOG_LAG])).max())

    @property
    def seen(self) -> tuple[float, float] | None:
        """The lowest and the highest throughput that the zone has been learnt from or runs at."""
        if self._column is None:
            return None
        return float(self._jobs[:, self._column].min()), float(self._jobs[:, self._column].max())

    def same_job(self, throughput: float) -> bool:
        """Return whether a throughput is as good as the present job's."""
        return abs(throughput / (self.throughput or throughput) - 1) <= THROUGHPUT_MOVE

    def levels_seen(self, tag: str) -> Floats:
        """Return an input's mean in the present job, and in each stretch that was learnt from."""
        return self._jobs[:, 1 + self._number(tag)]

    def extrapolation(self, throughput: float) -> float:
        """Return the factor by which a throughput lies outside those seen, which is 1 inside."""
        low, high = self.seen or (throughput, throughput)
        factor = max(low / throughput, throughput / high)
        return factor if factor > 1 + THROUGHPUT_MOVE else 1.0

    def at(self, throughput: float | None, levels: Mapping[str, float] | None = None) -> Model:
        """Return the linear model at a throughput, with its intervals and verdict.

        An input without one of `levels` is taken to rest where it did in the nearest job.
        """
        point = self._point(throughput, levels or {})
        model = judged_model(self.memory.knowledge, self.frame, self.output, point)
        for doubt in self.memory.doubts:
            model = model.doubted(Reason(doubt))
        if throughput and self.extrapolation(throughput) > FARTHEST_EXTRAPOLATION:
            model = model.doubted(Reason.THROUGHPUT_NOT_SEEN)
        return model

    def table(self, throughput: float | None) -> Floats:
        """Return the most probable table of paths, without the parts that the data do not show."""
        posterior = self.memory.knowledge.posterior
        return simplest_table(self.prior, posterior.at(self._point(throughput, {})))

    def draw_tables(
        self, throughput: float | None, pairs: int, random: np.random.Generator
    ) -> Floats:
        """Return tables of paths drawn from the posterior, in pairs on either side of its mean."""
        estimate = self.memory.knowledge.posterior.at(self._point(throughput, {}))
        variances, axes = np.linalg.eigh(estimate.covariance)
        steps = random.normal(size=(pairs, len(axes))) @ (axes * np.sqrt(variances.clip(0))).T
        drawn = (estimate.mean + np.vstack([steps, -steps])).clip(self.prior.least, self.prior.most)
        return np.array([self.prior.table(values) for values in drawn])

    def draw_paths(self, path: TransferPath, throughput: float, pairs: int) -> list[TransferPath]:
        """Return a path of `at(throughput)` as it may be, in draws that are the same each time."""
        k, prior = self._number(path.input), self.prior
        tables = self.draw_tables(throughput, pairs, np.random.default_rng(0))
        level = (path.input_offset - prior.centres[k]) / prior.spans[k]
        pace = float(prior.log_throughput(np.array(throughput)))
        rows = at_operating_point(tables[:, k], pace, level)
        rows[:, Column.GAIN] /= prior.spans[k]
        forms = ((*map(tuple, polynomials(row)), float(row[Column.DELAY])) for row in rows)
        return [
            TransferPath(path.input, num, den, max(delay_s, 0.0)) for num, den, delay_s in forms
        ]

    def _number(self, tag: str) -> int:
        return [item.name for item in self.inputs].index(tag)

    def _point(self, throughput: float | None, levels: Mapping[str, float]) -> Floats:
        """Return the output and the inputs of the job nearest to a throughput, moved to it."""
        point = self._jobs[0].copy()
        if throughput and (column := self._column):
            distances = np.abs(self._jobs[:, column] / throughput - 1)
            point = self._jobs[np.maximum(distances, THROUGHPUT_MOVE).argmin()].copy()
            point[column] = throughput
        point[1:] = [levels.get(x.name, old) for x, old in zip(self.inputs, point[1:], strict=True)]
        return point

    @cached_property
    def _jobs(self) -> Floats:
        """The mean output and inputs of the present job, then of the evidence, newest first."""
        evidence = reversed(self.memory.knowledge.posterior.evidence)
        return np.array([self.memory.situation.levels, *(item.levels for item in evidence)])

    @property
    def _column(self) -> int | None:
        number = self.memory.knowledge.posterior.throughput
        return None if number is None else 1 + number
