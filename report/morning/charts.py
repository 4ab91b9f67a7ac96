"""The numbers behind one zone's charts, as JSON values. The page's script draws them.

Times are seconds from the start of the period.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from ...catalog.plant import Plant, Zone
from ...tasks.assessment.dynamics import DynamicsChange
from ...tasks.models.model import Interval, Model
from ...tasks.windows.outcome import ModelChange, Status, Window
from .history import Condition, Period, ZoneHistory
from .steps import step_chart
from .tables import cached_rise_time_s
from .thinning import Envelope, rounded
from .wording import gain_unit, unit_of


def then_and_now(
    changes: Sequence[ModelChange], change: DynamicsChange | None
) -> tuple[ModelChange | None, ModelChange | None]:
    """Return an earlier model to hold the latest against, and the latest.

    That is the soundest and longest-serving early one. After a change there is none, since the
    diagnosis itself says how things were.
    """
    models = [item for item in changes if item.model]
    if len(models) < 2 or change:
        return None, models[-1] if models else None

    def merit(pair: tuple[ModelChange, ModelChange]) -> tuple[bool, bool, bool, int]:
        item, following = pair
        paths = item.model.paths if item.model else ()
        early = 2 * item.index <= changes[0].index + changes[-1].index
        trusted = item.model is not None and not item.model.reasons
        stable = bool(paths) and all(path.stable for path in paths)
        return trusted, stable, early, following.index - item.index

    earlier = (pair for pair in pairwise(changes) if pair[0].model and pair[0] is not models[-1])
    return max(earlier, key=merit)[0], models[-1]


def lead_input(zone: Zone) -> int:
    """Return the place of the input that matters most: the actuator, or else the first."""
    return next((k for k, item in enumerate(zone.inputs) if item.role == "actuator"), 0)


def zone_charts(
    plant: Plant,
    zone: str,
    history: ZoneHistory,
    change: DynamicsChange | None,
    period: Period,
    across_jobs: Sequence[Model],
    across_zone: Mapping[str, Any],
) -> dict[str, Any]:
    """Return all that the page draws of a zone.

    `across_jobs` is its model by throughput, and `across_zone` its part of `Glass.across`.
    """
    described, step_s = plant.zones[zone], plant.sample_time_s
    signals = {tag: envelope.packed(step_s) for tag, envelope in history.signals.items()}
    pair = then_and_now(history.changes, change)
    adopted = (item.index for item in history.changes if item.model and item.index >= period.start)
    marks = {4 * index // period.cell: index for index in adopted}
    return {
        "unit": unit_of(plant, described.output),
        "measured": signals[described.output],
        "predicted": history.predicted.packed(step_s),
        "setpoint": signals[described.setpoint] if described.setpoint else None,
        "across": across_zone,
        **_errors(history.windows, period),
        "adopted": [period.seconds(index) for index in marks.values()],
        "throughput": described.throughput
        and {
            "tag": described.throughput,
            "unit": unit_of(plant, described.throughput),
            "signal": signals[described.throughput],
        },
        "lead": lead_input(described),
        "change": change and period.seconds(change.index),
        "strips": [
            {"name": "Model", "runs": model_runs(history.windows, period)},
            *(
                {"name": tag, "runs": _data_runs(history, tag, period)}
                for tag in history.conditions
            ),
        ],
        "inputs": [
            {
                "tag": item.tag,
                "unit": unit_of(plant, item.tag),
                "gainUnit": gain_unit(plant, described.output, item.tag),
                "signal": signals[item.tag],
                "models": list(_trend(history.changes, item.tag, period)),
                "byThroughput": [
                    _figures(model, item.tag) for model in across_jobs if model.paths_from(item.tag)
                ],
                "step": step_chart(item.tag, *pair, change),
            }
            for item in described.inputs
        ],
    }


def model_runs(windows: Sequence[Window], period: Period) -> list[list[Any]]:
    """Return [from, to, kind] for each stretch in which windows were predicted alike."""
    kinds = {}
    for window in windows:
        first = max(0, window.start - period.start) // period.cell
        last = (min(window.stop, period.stop) - 1 - period.start) // period.cell
        for cell in range(first, last + 1):
            if kinds.get(cell) != "diverged":
                kinds[cell] = _kind(window)
    cells = math.ceil((period.stop - period.start) / period.cell)
    return _runs([(kinds.get(cell, "none"),) for cell in range(cells)], period)


def _kind(window: Window) -> str:
    if window.status is Status.PREDICTED:
        return "trusted" if window.trusted else "untrusted"
    return {Status.DIVERGED: "diverged", Status.INACTIVE: "stopped"}.get(window.status, "none")


def _data_runs(history: ZoneHistory, tag: str, period: Period) -> list[list[Any]]:
    """Return [from, to, condition, whether only in part]. No fault is too short to show."""
    counts = history.conditions[tag]
    faults = counts[:, Condition.MISSING : Condition.STOPPED]
    kinds = np.where(faults.any(axis=1), faults.argmax(axis=1) + 1, counts.argmax(axis=1))
    partly = 2 * counts[np.arange(len(counts)), kinds] < counts.sum(axis=1)
    names = [condition.name.lower() for condition in Condition]
    cells = zip(kinds.tolist(), partly.tolist(), strict=True)
    return _runs([(names[kind], int(part)) for kind, part in cells], period)


def _runs(cells: Sequence[tuple[Any, ...]], period: Period) -> list[list[Any]]:
    runs, start = [], period.start
    for kind, alike in groupby(cells):
        stop = min(period.stop, start + period.cell * len(list(alike)))
        runs.append([period.seconds(start), period.seconds(stop), *kind])
        start = stop
    return runs


def _errors(windows: Sequence[Window], period: Period) -> dict[str, Any]:
    step_s = period.window * period.clock.grid.sample_time_s
    middle_s = period.seconds(windows[0].start) + step_s / 2 if windows else 0.0
    packed = {}
    for key, name in (("error", "rmse_model"), ("holdError", "rmse_hold")):
        envelope = Envelope(0, len(windows), period.points // 4)
        envelope.add(0, np.array([getattr(window, name) for window in windows], float))
        packed[key] = envelope.packed(step_s, middle_s)
    return packed


def _trend(changes: Sequence[ModelChange], name: str, period: Period) -> Iterator[dict[str, Any]]:
    """Yield the models of one input. Of too many, those with the extremes of the gain remain."""
    ends = [*(item.index for item in changes[1:]), period.stop]
    spans = [
        (max(item.index, period.start), end, item.model)
        for item, end in zip(changes, ends, strict=False)
        if item.model and name in item.model.input_names
    ]
    size = math.ceil(len(spans) / (period.cells // 4)) or 1
    for first in range(0, len(spans), size):
        group = spans[first : first + size]
        gains = [model.gain_from(name) or 0.0 for _, _, model in group]
        kept = {int(np.argmin(gains)), int(np.argmax(gains))}
        kept = sorted(kept | ({len(group) - 1} if group[-1] is spans[-1] else set()))
        borders = [group[0][0], *(group[k][0] for k in kept[1:]), group[-1][1]]
        for k, start, stop in zip(kept, borders, borders[1:], strict=False):
            yield {
                "x": [period.seconds(start), period.seconds(stop)],
                **_figures(group[k][2], name),
            }


def _figures(model: Model, name: str) -> dict[str, Any]:
    paths = model.paths_from(name)
    only = paths[0] if len(paths) == 1 else None
    # A path that the data was silent on is stored with a gain of zero and a stand-in lag.
    known = any(any(path.num) for path in paths)
    return {
        "throughput": rounded(model.throughput),
        "trusted": int(not any(path.reasons for path in paths)),
        "gain": _with_interval(model.gain_from(name) if known else None, only and only.gain_ci95),
        "rise": _with_interval(cached_rise_time_s(model, name), None),
        "delay": _with_interval(
            model.delay_from(name) if known else None, only and only.delay_ci95_s
        ),
    }


def _with_interval(value: float | None, interval: Interval | None) -> list[float | None]:
    return [rounded(item) for item in (value, *(interval or ()))]
