"""The search for retunes over the last 60 days, which reads only the days that are new."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from ...catalog.zones import ZoneSignals, zone_signals
from ...tasks.assessment.retunes.estimates import (
    SettingsEstimate,
    estimate_settings,
    estimation_day,
)
from ...tasks.assessment.retunes.retune import Retune
from ...tasks.assessment.retunes.search import distinct, find_retunes, narrowed
from ...tasks.assessment.retunes.terms import possible_actuators
from ...tasks.data.record import Record
from ..archive.chunks import damage_noted, digest_of
from ..archive.records import read_record
from ..line.changeovers import RECENT_S
from ..workspace import Workspace
from .store import RETUNES, StoredByZone, plant_wide_url, versions

# The search reaches this much further back than its list, to see the settings before a retune.
_LEAD_S = 7 * 86400
# A bracket of more samples than this is not narrowed, which bounds the memory.
_MOST_SAMPLES = 4 * 86400


@dataclass(frozen=True)
class ZoneRetunes:
    """What a search read from a zone's samples, each under a digest of all that it depends on.

    Attributes:
        days: Each day's estimates of the settings.
        dated: Each retune with its bracket narrowed.
    """

    days: dict[str, tuple[SettingsEstimate, ...]] = field(default_factory=dict)
    dated: dict[str, Retune] = field(default_factory=dict)


class RetuneSearch:
    """Finds the retunes before grid index `stop`. What the last run stored is not read again."""

    def __init__(self, workspace: Workspace, stop: int) -> None:
        self._plant, self._archive, self._stop = workspace.plant, workspace.archive, stop
        self._step_s = self._archive.grid.sample_time_s
        url = plant_wide_url(workspace.results_url, RETUNES)
        self.stored = StoredByZone(url, (digest_of(versions()),), ZoneRetunes)

    @cached_property
    def _known(self) -> Mapping[str, ZoneRetunes]:
        return self.stored.read()

    def retunes(self, zone: str, damaged: list[str] | None = None) -> tuple[Retune, ...]:
        """Return a zone's retunes, the oldest first.

        Given a list `damaged`, a damaged chunk is named there, and its days are left out.
        """
        return self.search(zone, damaged)[0]

    def search(
        self, name: str, damaged: list[str] | None = None
    ) -> tuple[tuple[Retune, ...], ZoneRetunes]:
        """Return what `retunes` does, and what to store for the next search."""
        zone, read, found = zone_signals(self._plant, name), ZoneRetunes(), []
        if not (zone.setpoint and (actuators := possible_actuators(zone.inputs))):
            return (), read
        needed = (item for item in zone.inputs if item in actuators or item.name == zone.throughput)
        zone, known = replace(zone, inputs=tuple(needed)), self._known.get(name, ZoneRetunes())
        for span in self._days():
            if (key := self._digest(zone, span)) in known.days:
                read.days[key] = known.days[key]
                continue
            with damage_noted(damaged):
                read.days[key] = estimate_settings(self._record(zone, span))
        for series, retune in find_retunes([x for day in read.days.values() for x in day]):
            span = round(retune.earliest_s / self._step_s), round(retune.latest_s / self._step_s)
            key = digest_of([self._digest(zone, span), asdict(series), asdict(retune)])
            if key in known.dated:
                read.dated[key] = known.dated[key]
            elif span[1] - span[0] <= _MOST_SAMPLES:
                with damage_noted(damaged):
                    read.dated[key] = narrowed(retune, series, self._record(zone, span))
            found.append((series, read.dated.get(key, retune)))
        since_s = self._stop * self._step_s - RECENT_S
        return tuple(item for item in distinct(found) if item.latest_s >= since_s), read

    def _days(self) -> list[tuple[int, int]]:
        """Return the samples of each day. Days count from 1970, whatever the chunks are."""
        first, last = self._archive.span or (0, 0)
        day, stop = estimation_day(self._step_s), min(self._stop, last)
        oldest = max(first, self._stop - math.ceil((RECENT_S + _LEAD_S) / self._step_s))
        starts = range(oldest - oldest % day, stop, day) if oldest < stop else ()
        return [(max(start, first), min(start + day, stop)) for start in starts]

    def _digest(self, zone: ZoneSignals, span: tuple[int, int]) -> str:
        return digest_of([zone.to_dict(span), span, self._archive.stamp(*span)])

    def _record(self, zone: ZoneSignals, span: tuple[int, int]) -> Record:
        return read_record(self._archive.view(*span), zone, *span, keep=True)
