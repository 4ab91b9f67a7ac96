"""An estimator with a judge beside it. The judge sees the same data, and changes no prediction."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.record import Input, OperatingPoint, Record, declared_inputs, declared_part
from ..errors import InputError
from ..models.change import Diagnosis
from ..models.model import Model
from .protocols import Estimator, Judge, Memory, Review
from .triggers import NoiseTrigger

# The judge must look at the first large error, however patient the loop's own trigger is. The
# factor is above the default's 2, since an exact observer's errors scatter more.
_ALARM = NoiseTrigger(factor=3.0)


@dataclass(frozen=True, eq=False)
class JudgedMemory:
    """Each one's own model and memory. The judge has none until its first fit from `point` on."""

    point: OperatingPoint
    model: Model
    memory: Memory | None
    judges_model: Model | None = None
    judges_memory: Memory | None = None

    @property
    def diagnosis(self) -> Diagnosis | None:
        """The latest finding of the judge's change detector."""
        return getattr(self.judges_memory, "diagnosis", None)

    def to_dict(self) -> dict[str, Any]:
        """Return the memory as JSON values."""
        parts = {key: part for key, part in vars(self).items() if key != "point"}
        return {"point": vars(self.point)} | {k: x and x.to_dict() for k, x in parts.items()}


@dataclass(frozen=True)
class Judged:
    """An `Estimator` that gives `estimator`'s models, with `judge`'s verdicts and intervals."""

    estimator: Estimator
    judge: Judge

    @property
    def follows_throughput(self) -> bool:
        """Whether the judge takes the throughput. The estimator is not given it."""
        return getattr(self.judge, "follows_throughput", False)

    def check(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> None:
        """Refuse settings with which either cannot work."""
        self.estimator.check(declared_inputs(inputs), sample_time_s, window)
        self.judge.check(inputs, sample_time_s, window)

    def lookback(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> int:
        """Return how far back either reads."""
        return max(
            self.estimator.lookback(declared_inputs(inputs), sample_time_s, window),
            self.judge.lookback(inputs, sample_time_s, window),
        )

    def ready(self, past: Record, point: OperatingPoint, window: int) -> bool:
        """Return whether the estimator's first fit is due."""
        return self.estimator.ready(*_declared_at(past, point), window)

    def first_fit(
        self, past: Record, point: OperatingPoint, window: int
    ) -> tuple[Model, JudgedMemory]:
        """Identify the first model, and judge it if the judge is ready too."""
        memory = JudgedMemory(point, *self.estimator.first_fit(*_declared_at(past, point), window))
        memory = self._with_judges_first_fit(memory, past, window)
        return self._assessed(memory), memory

    def update(
        self, model: Model, memory: JudgedMemory, review: Review
    ) -> tuple[Model, JudgedMemory]:
        """Let both go on, and judge again if either has a new model."""
        past = declared_part(review.past)
        declared = review if past is review.past else replace(review, past=past)
        own = self.estimator.update(memory.model, memory.memory, declared)
        if memory.judges_model:
            latest = review.past, review.window, review.errors[-1:], review.usual_error
            alarmed = bool(review.errors) and _ALARM.fires(model, *latest)
            review = review if alarmed == review.triggered else replace(review, triggered=alarmed)
            judges = self.judge.update(memory.judges_model, memory.judges_memory, review)
            new = JudgedMemory(memory.point, *own, *judges)
        else:
            new = JudgedMemory(memory.point, *own)
            new = self._with_judges_first_fit(new, review.past, review.window)
        same = new.model is memory.model and new.judges_model is memory.judges_model
        return model if same else self._assessed(new), new

    def load_memory(self, stored: Mapping[str, Any]) -> JudgedMemory:
        """Read what `JudgedMemory.to_dict` wrote."""
        point = stored["point"]
        return JudgedMemory(
            OperatingPoint(point["index"], point["output"], tuple(point["inputs"])),
            Model.from_dict(stored["model"]),
            stored["memory"] and self.estimator.load_memory(stored["memory"]),
            stored["judges_model"] and Model.from_dict(stored["judges_model"]),
            stored["judges_memory"] and self.judge.load_memory(stored["judges_memory"]),
        )

    def _with_judges_first_fit(
        self, memory: JudgedMemory, past: Record, window: int
    ) -> JudgedMemory:
        if self.judge.ready(past, memory.point, window):
            with suppress(InputError, np.linalg.LinAlgError):  # It tries again on more data.
                model, known = self.judge.first_fit(past, memory.point, window)
                return replace(memory, judges_model=model, judges_memory=known)
        return memory

    def _assessed(self, memory: JudgedMemory) -> Model:
        return self.judge.assess(memory.model, memory.judges_model)


def _declared_at(past: Record, point: OperatingPoint) -> tuple[Record, OperatingPoint]:
    past = declared_part(past)
    return past, replace(point, inputs=point.inputs[: len(past.inputs)])
