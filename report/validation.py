"""Whether a zone's model still holds on its recorded history, and if not, what changed."""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ..catalog.description.config import PLANT_CONFIG
from ..catalog.zones import zone_signals
from ..storage.archive.records import read_record
from ..storage.results.timeline import ModelSpan
from ..storage.workspace import Workspace, as_workspace
from ..tasks.change.parameters import ErrorKind
from ..tasks.change.validation import ModelValidation, validate_model
from ..tasks.errors import ArgumentError, InputError
from .clock import PlantClock

# The least change to name, as a share of the parameter: a loop's tuning tolerates less.
TOLERANCE = 0.15
# By default a model is tested on six hours of data.
SPAN_S = 6 * 3600
# With slow sampling, that time is multiplied until it holds this many samples.
FEWEST_SAMPLES = 1000


@dataclass(frozen=True)
class ZoneValidation:
    """The outcome of testing a zone's model on its history.

    Attributes:
        outcome: The tests, and the changes that they found.
        span: The model that was tested, and when it was in force.
        description: Which model was tested on which data, in a sentence and in plant time.
    """

    outcome: ModelValidation
    span: ModelSpan
    description: str


def validate(
    workspace: Workspace | str | Path,
    zone: str,
    *,
    config: str = PLANT_CONFIG,
    start: datetime | None = None,
    end: datetime | None = None,
    at: datetime | None = None,
    error: ErrorKind = "output",
    false_alarm_rate: float = 0.02,
    tolerance: float = TOLERANCE,
) -> ZoneValidation:
    """Test a zone's model on its history, by the local approach (Ahmed 2006, chapter 6).

    A time without a zone is taken as UTC.

    Args:
        workspace: A workspace with results, or its folder.
        zone: The zone's name.
        config: The configuration whose model to test; by default the plant's.
        start: Where the data begins; by default six hours before its end.
        end: Where the data ends; by default with the archive.
        at: Test the model that was in force at this time; by default the current one.
        error: "output", or "equation" for data from an open loop.
        false_alarm_rate: The chance of rejecting a right model.
        tolerance: The least change to name, as a share of the parameter below 1: 0.15 is 15 %.

    Example:
        The demo's pull rises early on its second day. The model from before no longer holds:

        >>> from datetime import datetime
        >>> from forehearth.report import validate
        >>> found = validate("forehearth-workspace", "Z1", at=datetime(2026, 3, 2, 22))
        >>> found.outcome.rejected
        True
    """
    opened = as_workspace(workspace)
    timeline, archive, plant = opened.timeline(zone, config), opened.archive, opened.plant
    grid, (first, last) = archive.grid, archive.span or (timeline.start, timeline.stop)
    stop = min(grid.index(end), last) if end else last
    begin = max(first, grid.index(start) if start else stop - _span_samples(plant.sample_time_s))
    clock = PlantClock(grid, plant.timezone)
    if begin >= stop:
        held = " to ".join(clock.label(index, year=True) for index in (first, last))
        raise ArgumentError(f"The data is of {held}. Choose a stretch within it", "start", "end")
    span = timeline.model_at(at) if at else timeline.current
    if span is None and at:
        raise ArgumentError(f"Zone {zone!r} had no model at that time. Give a later one", "at")
    if span is None:
        raise InputError(f"Zone {zone!r} has no model at present. Run on more data.")
    record = read_record(archive.view(begin, stop), zone_signals(plant, zone), begin, stop)
    outcome = validate_model(
        span.model, record, error=error, false_alarm_rate=false_alarm_rate, tolerance=tolerance
    )
    since = grid.index(span.valid_from)
    description = (
        f"Zone {zone}'s model of {clock.label(since)}, on {'simulated ' * plant.simulated}data of "
        f"{clock.label(begin)} to {clock.label(stop)}."
    )
    if since > begin:
        description += " The model has seen some of that data, so an older one makes a fairer test."
    return ZoneValidation(outcome, span, description)


def _span_samples(sample_time_s: float) -> int:
    spans = math.ceil(FEWEST_SAMPLES * sample_time_s / SPAN_S)
    return round(spans * SPAN_S / sample_time_s)
