"""Recursive least squares inside the window loop: the classic adaptive baseline."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from ...data.record import OperatingPoint, Record
from ...data.rows import require_movement, rows_of
from ...errors import InputError
from ...models.model import Model, Reason
from ...windows.protocols import Review
from ..span import SpanEstimator
from .arx import Arx
from .discrete import NoContinuousFormError
from .estimate import DRIFT_FILTERS, Recursive, Tracked, candidates, choose, score
from .least_squares import Recursion

# The decrease of -2 ln likelihood for which new delays are adopted.
MIN_IMPROVEMENT = 30.0
# The limit against covariance wind-up, with each column scaled to a mean square of 1 at the search.
COVARIANCE_CEILING = 1e4


@dataclass(frozen=True, eq=False)
class RecursiveMemory:
    """The recursion, and the grid indices up to which it has read and at which it last searched."""

    tracked: Tracked
    read_to: int
    searched_at: int

    def to_dict(self) -> dict[str, Any]:
        """Return the memory as JSON values."""
        return {
            "structure": asdict(self.tracked.structure),
            "sizes": self.tracked.sizes.tolist(),
            "recursion": self.tracked.recursion.to_dict(),
            "read_to": self.read_to,
            "searched_at": self.searched_at,
        }


@dataclass(frozen=True, kw_only=True)
class RecursiveEstimator(SpanEstimator, Recursive):
    """Recursive least squares in the window loop, with the settings of `Recursive`.

    `span_windows`, `first_fit_windows` and `blocks_per_window` are as in `LinearFilterEstimator`.

    A row's weight falls to 1 / e in `memory_windows`. The estimate becomes the predicting model
    every `review_windows`. Delays, order and data filter are searched again once a span, and after
    half a span if the trigger fires.
    """

    method: Literal["rls"] = "rls"
    blocks_per_window: int = 25
    memory_windows: float = 100.0
    review_windows: int = 8

    def __post_init__(self) -> None:
        Recursive.__post_init__(self)
        SpanEstimator.__post_init__(self)
        if not (self.memory_windows >= 1 and 1 <= self.review_windows <= self.span_windows / 2):
            raise InputError(
                "memory_windows must be 1 or more, and review_windows from 1 to span_windows / 2."
            )

    def first_fit(
        self, past: Record, point: OperatingPoint, window: int
    ) -> tuple[Model, RecursiveMemory]:
        """Search the structure, and run the recursion over the span."""
        tracked, model, _ = self._search(self.span(past, window), window)
        return model, RecursiveMemory(tracked, past.stop, past.stop)

    def update(
        self, model: Model, memory: RecursiveMemory, review: Review
    ) -> tuple[Model, RecursiveMemory]:
        """Take in the rows since the last review, and predict with the new estimate."""
        past, window = review.past, review.window
        if (past.stop - memory.read_to) // window < self.review_windows:
            return model, memory
        span, block = self.span(past, window), self.block(window)
        unread, memory = memory.read_to // block, replace(memory, read_to=past.stop)
        try:
            rows = rows_of(span, block)
        except InputError:
            return model, memory
        regressors, targets = memory.tracked.structure.regression(rows)
        new = rows.index >= unread
        forgetting = math.exp(-block / window / self.memory_windows)
        tracked = memory.tracked.after(
            regressors[new], targets[new], forgetting, COVARIANCE_CEILING
        )
        memory, loss = replace(memory, tracked=tracked), math.inf
        with suppress(NoContinuousFormError):
            latest = tracked.model(rows, past.output_name, self.zeros)
            if Reason.UNSTABLE not in latest.reasons:
                model, loss = score(latest, rows)
        # The last usable model goes on predicting, with a reason that marks it as outdated.
        if loss == math.inf and Reason.NO_CONTINUOUS_FORM not in model.reasons:
            model = model.doubted(Reason.NO_CONTINUOUS_FORM)
        waited = (past.stop - memory.searched_at) / window / self.span_windows
        if waited < (0.5 if review.triggered or loss == math.inf else 1):
            return model, memory
        memory = replace(memory, searched_at=past.stop)
        try:
            tracked, new_model, new_loss = self._search(span, window)
        except InputError:
            return model, memory
        if new_loss < loss - MIN_IMPROVEMENT:
            return new_model, replace(memory, tracked=tracked)
        return model, memory

    def load_memory(self, stored: Mapping[str, Any]) -> RecursiveMemory:
        """Read what `RecursiveMemory.to_dict` wrote."""
        fields = stored["structure"]
        structure = Arx(**{**fields, "delays": tuple(fields["delays"])})
        tracked = Tracked(
            structure, np.array(stored["sizes"]), Recursion.from_dict(stored["recursion"])
        )
        return RecursiveMemory(tracked, stored["read_to"], stored["searched_at"])

    def _search(self, span: Record, window: int) -> tuple[Tracked, Model, float]:
        rows = rows_of(span, self.block(window))
        require_movement(rows)
        tried = candidates(rows, self, self.longest_delay_s(span.sample_time_s), DRIFT_FILTERS)
        return choose(list(tried), rows, span.output_name, self.zeros)
