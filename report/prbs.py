"""A PRBS test for a zone, sized from its model, its latest data and the plant file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.description.config import PLANT_CONFIG
from ..catalog.zones import ZoneSignals, zone_signals
from ..storage.archive.records import read_record
from ..storage.archive.view import Archive
from ..storage.workspace import Workspace, as_workspace
from ..tasks.errors import ArgumentError, InputError, suggest
from ..tasks.experiments.prbs import CannotSizeTestError, PrbsPlan, plan_prbs
from ..tasks.models.model import Model, TransferPath

# An input's present level is its median over the archive's end: this long, or ten samples.
LEVEL_SPAN_S = 1800


@dataclass(frozen=True)
class PlannedTest:
    """A test's plan, and the model that it was sized from."""

    plan: PrbsPlan
    model: Model

    @property
    def trusted(self) -> bool:
        """Whether the model is trusted for the input. If not, watch the output during the test."""
        return not any(path.reasons for path in self.model.paths_from(self.plan.input))


def plan_test(
    workspace: Workspace | str | Path,
    zone: str,
    swing: float,
    *,
    config: str = PLANT_CONFIG,
    input: str | None = None,
    level: float | None = None,
    gain: float | None = None,
    lag_s: float | None = None,
    sample_time_s: float | None = None,
    **sizing: Any,
) -> PlannedTest:
    """Plan a pseudo-random binary test of one of a zone's inputs, to be run in manual.

    Args:
        workspace: A workspace, or its folder.
        zone: The zone's name.
        swing: How far the output may deviate, either way, in its own unit.
        config: The configuration whose current model sizes the test; by default the plant's.
        input: The tag to move; by default the actuator.
        level: The value to move it around; by default its median over the last half hour.
        gain: With `lag_s`, a cautious guess that takes the place of a model.
        lag_s: The guess's lag, in seconds.
        sample_time_s: Bits last whole multiples of this; by default the plant's sample time.
        **sizing: `periods`, `bit_s` and `stages`, as in `forehearth.tasks.plan_prbs`.

    Example:
        >>> from forehearth.report import plan_test
        >>> test = plan_test("forehearth-workspace", "Z1", swing=2.0)
        >>> test.plan.input, test.plan.peak <= 2.0
        ('Z1_GAS', True)
    """
    opened = as_workspace(workspace)
    signals = zone_signals(opened.plant, *opened.plant.select_zones([zone]))
    inputs = {item.name: item for item in signals.inputs if item.role != "throughput"}
    name = _chosen(
        input, tuple(inputs), [item.name for item in signals.inputs if not item.measured]
    )
    model = _guessed_model(signals.output, name, gain, lag_s)
    if model is None:
        if (current := opened.timeline(zone, config).current) is None:
            problem = f"Zone {zone!r} has no model at present. Run on more data, or give a guess"
            raise ArgumentError(problem, "gain", "lag_s")
        model = current.model
    level = _latest_level(opened.archive, signals, name) if level is None else level
    step_s = opened.plant.sample_time_s if sample_time_s is None else sample_time_s
    return _planned(model, name, swing, step_s, level=level, limits=inputs[name].limits, **sizing)


def plan_model_test(
    model: Model | None,
    swing: float,
    sample_time_s: float,
    *,
    input: str | None = None,
    level: float | None = None,
    gain: float | None = None,
    lag_s: float | None = None,
    **sizing: Any,
) -> PlannedTest:
    """Plan a test from any model, or from a guess alone. The level is by default the model's."""
    name, output = input or "input", "output"
    if model:
        held = [path.input for path in model.paths if path.hold == "zoh"]
        name, output = _chosen(input, model.input_names, held), model.output
        level = model.paths_from(name)[0].input_offset if level is None else level
    model = _guessed_model(output, name, gain, lag_s) or model
    if model is None:
        raise ArgumentError("A test needs a model, or a guess", "gain", "lag_s")
    return _planned(model, name, swing, sample_time_s, level=level, **sizing)


def _planned(model: Model, name: str, swing: float, step_s: float, **choices: Any) -> PlannedTest:
    try:
        return PlannedTest(plan_prbs(model, name, swing, step_s, **choices), model)
    except CannotSizeTestError as error:
        raise ArgumentError(str(error).removesuffix("."), "gain", "lag_s") from None


def _guessed_model(output: str, name: str, gain: float | None, lag_s: float | None) -> Model | None:
    if gain is None and lag_s is None:
        return None
    if not (gain and lag_s and math.isfinite(gain) and 0 < lag_s < math.inf):
        problem = "A guess needs both a gain other than 0 and a lag above 0 s"
        raise ArgumentError(problem, "gain", "lag_s")
    return Model(output, (TransferPath(name, (gain,), (lag_s, 1.0)),))


def _chosen(name: str | None, names: tuple[str, ...], movable: list[str]) -> str:
    candidates = set(movable or names)
    if name is None and len(candidates) == 1:
        return candidates.pop()
    if name is None:
        raise ArgumentError(f"Say which of {', '.join(map(repr, names))} to move", "input")
    if name not in names:
        raise InputError(f"There is no input {name!r}. {suggest(name, names)}")
    return name


def _latest_level(archive: Archive, signals: ZoneSignals, name: str) -> float:
    if archive.span:
        first, stop = archive.span
        start = max(first, stop - max(round(LEVEL_SPAN_S / archive.grid.sample_time_s), 10))
        record = read_record(archive.view(start, stop), signals, start, stop)
        values = record.input_values[record.input_names.index(name)]
        if np.isfinite(values).any():
            return float(np.nanmedian(values))
    raise ArgumentError(f"There is no recent value of {name!r}. Give its level", "level")
