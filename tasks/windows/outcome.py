"""What the window loop reports."""

from dataclasses import dataclass
from enum import StrEnum

from ..data.record import Floats
from ..models.change import Diagnosis
from ..models.model import Model
from .carry import Carry


class Status(StrEnum):
    """What became of a window. Only the first two have a prediction."""

    PREDICTED = "predicted"
    DIVERGED = "diverged"
    NO_DATA = "no_data"
    FROZEN_SENSOR = "frozen_sensor"
    INACTIVE = "inactive"
    SEEKING_OPERATING_POINT = "seeking_operating_point"
    FIRST_FIT = "first_fit"
    FIT_FAILED = "fit_failed"
    FINDING_STATE = "finding_state"


@dataclass(frozen=True)
class Window:
    """One window, [start, stop) on the grid.

    `rmse` is the prediction's error and `rmse_hold` that of holding the last measured value, both
    over the `scored` samples that have a prediction and a measurement. `usable` counts the samples
    with data while the zone was active. `trusted` is the verdict on the model that predicted.
    `rmse_model` is that model's own error. It differs from `rmse` under the default estimator,
    whose predictions are combined with holding the last value.
    """

    start: int
    stop: int
    status: Status
    usable: int
    model_id: str | None = None
    scored: int = 0
    rmse: float | None = None
    rmse_hold: float | None = None
    triggered: bool = False
    trusted: bool = False
    rmse_model: float | None = None


@dataclass(frozen=True)
class ModelChange:
    """From grid index `index` on, `model` predicts; None means that the episode has ended."""

    index: int
    model_id: str | None
    model: Model | None


@dataclass(frozen=True, eq=False)
class Timeline:
    """Windows, predictions and model changes from grid index `start` on.

    A last window that the data does not fill is reported too, but `carry` stands before it, so a
    later run does that window again in full. `diagnoses` are the findings of the estimator's
    change detector, if it has one.
    """

    start: int
    measured: Floats
    predicted: Floats
    windows: tuple[Window, ...]
    changes: tuple[ModelChange, ...]
    carry: Carry
    diagnoses: tuple[Diagnosis, ...] = ()
