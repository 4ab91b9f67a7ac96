"""Everything that tells one way of running the window loop from another."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from ..data.record import Input, Record, declared_inputs
from ..errors import InputError
from ..operating_point import OperatingPointSearch
from .judged import Judged
from .protocols import Estimator, Judge, Observer, Trigger

FEWEST_SAMPLES = 10


@dataclass(frozen=True, kw_only=True)
class Windows:
    """How history is cut up.

    A window lasts `length_s` (the papers' T), within `min_samples` and `max_samples`. Gaps of up
    to `bridge_share` of a window are bridged. After a longer gap, a stop, or a window whose error
    passes `diverged_above`, `after_break` either starts a new episode from nothing ("restart") or
    keeps model and memory and only finds the state again ("keep").
    """

    length_s: float
    min_samples: int | None = None
    max_samples: int | None = None
    bridge_share: float = 0.1
    after_break: Literal["restart", "keep"] = "restart"
    diverged_above: float | None = None

    def __post_init__(self) -> None:
        if not (0 < self.length_s < math.inf and 0 <= self.bridge_share <= 1):
            raise InputError("length_s must be above 0, and bridge_share from 0 to 1.")
        if self.diverged_above is not None and not self.diverged_above > 0:
            raise InputError("diverged_above must be above 0.")

    def samples(self, sample_time_s: float) -> int:
        """Return a window's length in samples."""
        count = max(round(self.length_s / sample_time_s), self.min_samples or 0)
        return min(count, self.max_samples or count)


@dataclass(frozen=True, kw_only=True)
class LoopSettings:
    """The parts of the window loop. A configuration file has a table for each.

    Attributes:
        windows: How history is cut up.
        estimator: How models are found: an `OutputErrorEstimator`, `MfmEstimator`,
            `SelfTuningMfmEstimator`, `LinearFilterEstimator` or `RecursiveEstimator`.
        observer: How each window's starting state is found: an `AnchoredObserver`,
            `PathObserver` or `WholeObserver`.
        trigger: When to identify again: a `NoiseTrigger`, `ThresholdTrigger` or
            `LocalApproachTrigger`.
        operating_point: The search for a stretch at rest. Without it, an episode may begin
            anywhere.
        judge: An `OutputErrorJudge`, to give the estimator's models a verdict and intervals.

    Example:
        >>> from forehearth import tasks
        >>> settings = tasks.LoopSettings(
        ...     windows=tasks.Windows(length_s=500, after_break="keep"),
        ...     estimator=tasks.OutputErrorEstimator(order=2),
        ...     observer=tasks.AnchoredObserver(),
        ...     trigger=tasks.NoiseTrigger(factor=3),
        ... )
        >>> settings.windows.samples(sample_time_s=5)
        100
    """

    windows: Windows
    estimator: Estimator
    observer: Observer
    trigger: Trigger
    operating_point: OperatingPointSearch | None = None
    judge: Judge | None = None

    @cached_property
    def learner(self) -> Estimator:
        """The estimator as the loop calls it: together with the judge, if there is one."""
        return Judged(self.estimator, self.judge) if self.judge else self.estimator

    @property
    def follows_throughput(self) -> bool:
        """Whether the estimator takes an input of role "throughput", as its class may declare."""
        return getattr(self.learner, "follows_throughput", False)

    def visible(self, record: Record) -> Record:
        """Return a record as the loop sees it: without a throughput that it does not follow."""
        inputs = self._visible_inputs(record.inputs)
        if inputs == record.inputs:
            return record
        rows = [record.inputs.index(item) for item in inputs]
        return replace(
            record, inputs=inputs, input_values=record.input_values[rows], throughput=None
        )

    def _visible_inputs(self, inputs: tuple[Input, ...]) -> tuple[Input, ...]:
        return inputs if self.follows_throughput else declared_inputs(inputs)

    def check(self, inputs: tuple[Input, ...], sample_time_s: float) -> None:
        """Raise an InputError that says what to change, if a zone cannot be run like this."""
        window = self.windows.samples(sample_time_s)
        self.learner.check(self._visible_inputs(inputs), sample_time_s, window)
        waiting = "auto" in [*vars(self.observer).values(), *vars(self.trigger).values()]
        if waiting and not getattr(self.estimator, "chooses_settings", False):
            raise InputError(
                'Only the estimator "self-tuning-mfm" chooses a setting that is "auto". '
                "Give observation_s and threshold as numbers."
            )
        if window < FEWEST_SAMPLES:
            raise InputError(
                f"A window holds only {window} samples of {sample_time_s:g} s. "
                f"Raise length_s to at least {FEWEST_SAMPLES * sample_time_s:g}."
            )
        if search := self.operating_point:
            search.kernel.require(search.order, sample_time_s)

    def history(self, inputs: tuple[Input, ...], sample_time_s: float) -> int:
        """Return how many samples before a window can bear on it."""
        window, search = self.windows.samples(sample_time_s), self.operating_point
        search_s = search.kernel.support_s + search.average_s if search else 0.0
        return (
            self.learner.lookback(self._visible_inputs(inputs), sample_time_s, window)
            + self.observer.lookback(sample_time_s, window)
            + math.ceil(search_s / sample_time_s)
            + (self.trigger.windows + 3) * window
        )
