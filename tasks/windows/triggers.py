"""When a model's errors call for re-identification."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ..data.record import Record
from ..errors import InputError
from ..models.model import Model


@dataclass(frozen=True, kw_only=True)
class ThresholdTrigger:
    """Fires when the squared error, integrated over the last `windows` windows, passes `threshold`.

    The threshold is tr2 in the 2019 paper and tr in the 2022 one, in output units² · s. "auto"
    takes the one that was chosen with the model, for each of the windows.
    """

    method: Literal["threshold"] = "threshold"
    threshold: float | Literal["auto"]
    windows: int = 1

    def __post_init__(self) -> None:
        if self.windows < 1 or not (self.threshold == "auto" or self.threshold >= 0):
            raise InputError("windows must be 1 or more, and threshold 0 or more.")

    def fires(
        self, model: Model, past: Record, window: int, errors: Sequence[float], usual_error: float
    ) -> bool:
        """Judge the last windows' root-mean-square errors."""
        window_s = window * past.sample_time_s
        integrated = sum(error * error for error in errors) * window_s
        return len(errors) == self.windows and integrated > self.threshold_for(model)

    def threshold_for(self, model: Model) -> float:
        """Return the threshold on the squared error over all `windows`."""
        if self.threshold != "auto":
            return self.threshold
        assert model.settings is not None
        return model.settings.error_threshold * self.windows


@dataclass(frozen=True, kw_only=True)
class NoiseTrigger:
    """Fires when the error over the last `windows` windows is `factor` times the usual one."""

    method: Literal["noise"] = "noise"
    factor: float = 2.0
    windows: int = 1

    def __post_init__(self) -> None:
        if self.windows < 1 or not self.factor >= 1:
            raise InputError("windows and factor must be 1 or more.")

    def fires(
        self, model: Model, past: Record, window: int, errors: Sequence[float], usual_error: float
    ) -> bool:
        """Judge the last windows' root-mean-square errors."""
        mean_square = sum(error * error for error in errors) / len(errors)
        return len(errors) == self.windows and mean_square**0.5 > self.factor * usual_error


def follow_usual_error(usual: float, error: float) -> float:
    """Move a running median of the window errors a small step towards the newest."""
    if not usual:
        return error
    return usual * min(max(error / usual, 0.5), 2.0) ** 0.1
