"""Reading what the report shows of each zone, a chunk at a time, into a bounded size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...catalog.zones import ZoneSignals
from ...storage.archive.chunks import damage_noted
from ...storage.archive.records import line_stopped
from ...storage.archive.view import Archive, manifest_of
from ...storage.assessment.recent import (
    Codes,
    Values,
    gate_shut,
    in_force,
    needed_tags,
    read_past_damage,
    read_results,
)
from ...storage.quality import Quality, usable
from ...storage.results.timeline import ZoneTimeline
from ...tasks.assessment.state import day_samples
from ...tasks.data.record import Flags
from ...tasks.models.change import Diagnosis
from ...tasks.windows.outcome import ModelChange, Window
from ...tasks.windows.tally import Tally
from ..clock import PlantClock
from .thinning import Envelope

# Neighbouring zones share tags and stored files, so they are read together.
_ZONES_AT_ONCE = 8


class Condition(IntEnum):
    """The archive's quality codes in the few kinds that a reader needs."""

    USABLE = 0
    MISSING = 1
    REJECTED = 2
    FROZEN = 3
    STOPPED = 4


_CONDITIONS = np.where(usable(np.arange(256)), Condition.USABLE, Condition.REJECTED).astype("u1")
_CONDITIONS[Quality.NO_DATA] = Condition.MISSING
_CONDITIONS[Quality.FROZEN] = Condition.FROZEN


@dataclass(frozen=True)
class Period:
    """What is shown: grid indices `start` up to `stop`, with up to `points` values a signal.

    The data-quality strip has up to `cells` cells. `window` is the configuration's, in samples.
    """

    start: int
    stop: int
    window: int
    points: int
    cells: int
    clock: PlantClock

    @property
    def day(self) -> int:
        """The samples over which data and errors count as recent."""
        return day_samples(self.clock.grid.sample_time_s, self.window)

    @property
    def cell(self) -> int:
        """The samples in a cell of the strip."""
        return math.ceil((self.stop - self.start) / self.cells)

    def seconds(self, index: int) -> float:
        """Return the place of a sample in the charts."""
        return round((index - self.start) * self.clock.grid.sample_time_s, 3)


@dataclass(frozen=True)
class ZoneHistory:
    """A zone over a period. `changes` begins with the one in force at its start.

    `conditions` counts, for each tag that the models need, the samples of each cell in each
    `Condition`. `tally` sums the period's windows, and `last_day` those of its last day.
    """

    signals: dict[str, Envelope]
    predicted: Envelope
    conditions: dict[str, NDArray[np.int64]]
    windows: list[Window]
    changes: Sequence[ModelChange]
    tally: Tally
    last_day: Tally
    diagnoses: list[Diagnosis]


def read_histories(
    archive: Archive,
    zones: Sequence[tuple[ZoneSignals, ZoneTimeline | None]],
    period: Period,
    damaged: list[str] | None = None,
) -> Iterator[ZoneHistory]:
    """Read each zone's signals and results.

    Given a list `damaged`, a damaged file is named there, and what it holds counts as missing.
    """
    for first in range(0, len(zones), _ZONES_AT_ONCE):
        group = zones[first : first + _ZONES_AT_ONCE]
        gathered = [_Signals(zone, period) for zone, _ in group]
        tags = list(dict.fromkeys(tag for zone, _ in group for tag in zone.tags))
        for low, high in pairwise(archive.borders(period.start, period.stop)):
            values, quality = read_past_damage(archive, tags, low, high, damaged)
            excursions = manifest_of(archive).excursions(low, high)
            for signals in gathered:
                rows = [tags.index(tag) for tag in signals.zone.tags]
                stops = line_stopped(signals.zone, excursions, values[rows], low)
                signals.take(low, values[rows], quality[rows], stops)
        for signals, (_, timeline) in zip(gathered, group, strict=True):
            history = None
            with damage_noted(damaged):
                history = _history(signals, timeline, period)
            yield history or _history(signals, None, period)


def _history(signals: "_Signals", timeline: ZoneTimeline | None, period: Period) -> ZoneHistory:
    start, stop, day_start = period.start, period.stop, period.stop - period.day
    results = read_results(timeline, min(start, day_start), stop)
    predicted = Envelope(start, stop, period.points)
    if results.timeline:
        first = max(start, results.timeline.start)
        for frame in results.timeline.predictions(first):
            predicted.add(first, frame["predicted"].to_numpy())
            first += len(frame)
    tallies = [(window, Tally.of(window, never)) for window, never in results.windows]
    shown = [(window, tally) for window, tally in tallies if window.stop > start]
    return ZoneHistory(
        signals.envelopes,
        predicted,
        dict(zip(signals.needed, signals.counts, strict=True)),
        [window for window, _ in shown],
        in_force(results.changes, start),
        Tally.total([tally for _, tally in shown]),
        Tally.total([tally for window, tally in tallies if window.start >= day_start]),
        [item for item in results.diagnoses if item.stop > start],
    )


class _Signals:
    """A zone's signals over a period, gathered a chunk at a time."""

    def __init__(self, zone: ZoneSignals, period: Period) -> None:
        self.zone, self.period, self.needed = zone, period, needed_tags(zone)
        drawn = filter(None, [zone.output, *(item.name for item in zone.inputs), zone.setpoint])
        self.envelopes = {tag: Envelope(period.start, period.stop, period.points) for tag in drawn}
        cells = math.ceil((period.stop - period.start) / period.cell)
        self.counts = np.zeros((len(self.needed), cells, len(Condition)), np.int64)

    def take(self, first: int, values: Values, quality: Codes, stops: Flags) -> None:
        """Take in a row for each of the zone's tags, from grid index `first` on."""
        tags, period = self.zone.tags, self.period
        for tag, envelope in self.envelopes.items():
            envelope.add(first, values[tags.index(tag)])
        stopped = stops | gate_shut(self.zone, values, quality)
        codes = quality[[tags.index(tag) for tag in self.needed]]
        kinds = np.where(stopped, Condition.STOPPED, _CONDITIONS[codes])
        cells = (np.arange(len(stops)) + first - period.start) // period.cell
        for counts, row in zip(self.counts, kinds, strict=True):
            found = np.bincount(cells * len(Condition) + row, minlength=counts.size)
            counts += found.reshape(counts.shape)
