"""A zone's figures and models, as the text of tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

from ...catalog.plant import Plant
from ...tasks.models.model import Interval, Model, TransferPath
from ...tasks.models.responses import rise_time_s
from ...tasks.windows.outcome import ModelChange
from ..clock import PlantClock
from .wording import gain_unit, number, unit_of


@dataclass(frozen=True)
class PathRow:
    """One input of a model. What the method does not give is empty."""

    input: str
    gain: str
    gain_interval: str
    gain_unit: str
    rise: str
    delay: str
    delay_interval: str
    doubts: str
    minor: bool
    time_constants: list[tuple[str, str]]
    backlash: str


@dataclass(frozen=True)
class ModelRow:
    """A model, from when it predicted, and the throughput at which it holds if it has one."""

    model_id: str
    since: str
    throughput: str
    paths: list[PathRow]


@lru_cache(maxsize=4096)
def cached_rise_time_s(model: Model, name: str) -> float | None:
    """Return `rise_time_s`, which charts and tables both ask for."""
    return rise_time_s(model, name)


def model_row(plant: Plant, zone: str, change: ModelChange, clock: PlantClock) -> ModelRow:
    """Return one model as text."""
    model = change.model
    assert model is not None
    paths = [_path_row(plant, model, name) for name in model.input_names]
    throughput = ""
    if model.throughput is not None:
        unit = unit_of(plant, plant.zones[zone].throughput or "")
        throughput = f"{'' if unit else 'a throughput of '}{number(model.throughput, unit)}"
    return ModelRow(change.model_id or "", clock.label(change.index), throughput, paths)


def latest_models(
    plant: Plant, zone: str, changes: Sequence[ModelChange], clock: PlantClock, most: int
) -> list[ModelRow]:
    """Return the last models, the newest first."""
    adopted = [change for change in changes if change.model]
    return [model_row(plant, zone, change, clock) for change in reversed(adopted[-most:])]


def _path_row(plant: Plant, model: Model, name: str) -> PathRow:
    paths = model.paths_from(name)
    only, known = paths[0] if len(paths) == 1 else None, any(any(path.num) for path in paths)
    reasons = dict.fromkeys(reason for path in paths for reason in path.reasons)
    return PathRow(
        name,
        number(model.gain_from(name) if known else None),
        _interval(only and only.gain_ci95),
        gain_unit(plant, model.output, name),
        number(cached_rise_time_s(model, name)),
        number(model.delay_from(name) if known else None),
        _interval(only and only.delay_ci95_s),
        "; ".join(reason.explanation for reason in reasons),
        all(path.minor for path in paths),
        _time_constants(paths[0]) if known and len({path.den for path in paths}) == 1 else [],
        "" if paths[0].backlash is None else number(paths[0].backlash, unit_of(plant, name)),
    )


def _time_constants(path: TransferPath) -> list[tuple[str, str]]:
    lags = zip_longest(path.time_constants_s, path.time_constants_ci95_s or ())
    return [(number(lag_s), _interval(interval)) for lag_s, interval in lags]


def _interval(interval: Interval | None) -> str:
    return " to ".join(map(number, interval or ()))
