"""One zone's results under one configuration, read as a whole across its chunks."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from ...catalog.zones import ZoneSignals
from ...tasks.models.change import Diagnosis
from ...tasks.models.model import Model
from ...tasks.windows.outcome import ModelChange
from ...tasks.windows.tally import Tally
from ..archive.chunks import digest_of
from ..grid import Grid, iso_time
from .chain import ChunkChain
from .chunk import WINDOW_COLUMNS, ChunkResult, change_from_dict, window_table
from .objects import Objects


@dataclass(frozen=True)
class ModelSpan:
    """A model and the time in which it was the one predicting; the current one has no end."""

    zone: str
    model_id: str
    model: Model
    valid_from: datetime
    valid_to: datetime | None

    def to_dict(self) -> dict[str, Any]:
        """Return the model as `export models` writes it."""
        return {
            "model_id": self.model_id,
            "zone": self.zone,
            "valid_from": iso_time(self.valid_from),
            "valid_to": self.valid_to and iso_time(self.valid_to),
            **self.model.to_dict(),
        }


@dataclass(frozen=True)
class ZoneTimeline:
    """One zone's stored results under one configuration. Get one from `Workspace.timeline`.

    Its `start`, `stop` and `window` count samples on `grid`, which turns them into times.

    Example:
        >>> from datetime import datetime
        >>> from forehearth import Workspace
        >>> timeline = Workspace.open("forehearth-workspace").timeline("Z1")
        >>> figures = timeline.figures()
        >>> figures["rmse"] < figures["rmse_hold"]
        True
        >>> print(timeline.model_at(datetime(2026, 3, 2, 22)).model.verdict)
        trusted
    """

    zone: str
    objects: Objects
    grid: Grid
    window: int
    chunks: ChunkChain
    _signals: str | None = None
    """A digest of the zone's description that it was computed for; format 1 stored none."""

    def __post_init__(self) -> None:
        if not isinstance(self.chunks, ChunkChain):
            object.__setattr__(self, "chunks", ChunkChain(self.objects, tail=self.chunks))

    def is_of(self, signals: ZoneSignals) -> bool:
        """Return whether these are results of the zone as it is described now."""
        if self._signals:
            return self._signals == digest_of(signals.to_dict((self.start, self.stop)))
        if not self.current:
            return True
        model, inputs = self.current.model, signals.inputs
        needed = {item.name for item in inputs if item.role != "throughput"}
        allowed = {item.name for item in inputs}
        return model.output == signals.output and needed <= {*model.input_names} <= allowed

    @property
    def start(self) -> int:
        """The first sample."""
        return self.chunks.start

    @property
    def stop(self) -> int:
        """The sample after the last."""
        return self.chunks[-1].stop

    @property
    def fingerprint(self) -> str:
        """A digest of the data that the results come from."""
        return self.chunks.fingerprint

    @cached_property
    def tally(self) -> Tally:
        """The sums over all windows."""
        return Tally.total([self.chunks.totals.tally, self.chunks[-1].cut_short])

    def figures(self) -> dict[str, float]:
        """Return the summary figures, under the keys that they have in MLflow."""
        return pooled_figures([self])

    @cached_property
    def current(self) -> ModelSpan | None:
        """The model that would predict the next window."""
        latest = self.objects.get_json(self.chunks[-1].learnt.carry)["latest"]
        return next(self._spans([change_from_dict(latest)] if latest else []), None)

    def model_at(self, time: datetime) -> ModelSpan | None:
        """Return the model that was in force at a time. A time without a zone is taken as UTC."""
        time = time if time.tzinfo else time.replace(tzinfo=UTC)
        begun = (span for span in self.models() if span.valid_from <= time)
        return next((span for span in begun if not span.valid_to or time < span.valid_to), None)

    def changes(self, since: int = -(2**62)) -> list[ModelChange]:
        """Return the changes of model from grid index `since` on."""
        chunks = (chunk for chunk in self.chunks.reaching(since) if chunk.learnt.position >= since)
        stored = (item for chunk in chunks for item in self.objects.get_json(chunk.learnt.models))
        return [change_from_dict(item) for item in stored if item["index"] >= since]

    def models(self, since: int = -(2**62)) -> list[ModelSpan]:
        """Return the models adopted from grid index `since` on."""
        return list(self._spans(self.changes(since)))

    def diagnoses(self, since: int = -(2**62)) -> list[Diagnosis]:
        """Return the estimator's diagnosis of each stretch that ends after grid index `since`."""
        names = (chunk.learnt.diagnoses for chunk in self.chunks.reaching(since + 1))
        stored = (item for name in names if name for item in self.objects.get_json(name))
        return [Diagnosis.from_dict(item) for item in stored if item["stop"] > since]

    def windows(self, since: int = -(2**62)) -> pl.DataFrame:
        """Return a row per window that starts at `since` or later; times are grid indices."""
        tables, errors = [WINDOW_COLUMNS.empty_table()], []
        for chunk, stop in final_parts(self, since):
            table = window_table(self.objects, chunk.learnt)
            count = -((chunk.learnt.first - stop) // self.window)
            tables.append(table.slice(0, count))
            errors += self.objects.get_json(chunk.baseline)["rmse"][:count]
        frame = pl.DataFrame(pa.concat_tables(tables))
        baseline = pl.Series("rmse_never_updated", errors, pl.Float64)
        return frame.with_columns(baseline).filter(pl.col("start") >= since)

    def predictions(self, since: int = -(2**62)) -> Iterator[pl.DataFrame]:
        """Yield `time`, `measured` and `predicted` from grid index `since`, a chunk at a time."""
        for chunk, stop in final_parts(self, since):
            first = chunk.learnt.first
            start = max(first, self.start, since)
            series = self.objects.get_series(chunk.learnt.series)[:, start - first : stop - first]
            time = pl.Series("time", self.grid.times(np.arange(start, stop)))
            rows = zip(("measured", "predicted"), series, strict=True)
            columns = (pl.Series(name, row, nan_to_null=True) for name, row in rows)
            yield pl.DataFrame([time.dt.replace_time_zone("UTC"), *columns])

    def _spans(self, changes: list[ModelChange]) -> Iterator[ModelSpan]:
        ends = [*(self.grid.time(change.index) for change in changes[1:]), None]
        for change, end in zip(changes, ends, strict=False):
            if change.model and change.model_id:
                start = self.grid.time(change.index)
                yield ModelSpan(self.zone, change.model_id, change.model, start, end)


def final_parts(timeline: ZoneTimeline, since: int) -> Iterator[tuple[ChunkResult, int]]:
    """Yield each chunk from grid index `since`, and the index up to which none replaces it."""
    for chunk in timeline.chunks.reaching(since):
        stop = chunk.stop if chunk.stop == timeline.stop else chunk.learnt.position
        if stop > max(since, timeline.start):
            yield chunk, stop


def pooled_figures(timelines: Collection[ZoneTimeline]) -> dict[str, float]:
    """Return the summary figures over all samples of some zones."""
    totals = [timeline.chunks.totals for timeline in timelines]
    figures = Tally.total([timeline.tally for timeline in timelines]).figures()
    if "rmse" in figures:  # The papers' own measures: that of 2022, and equation 39 of 2019.
        timeline = next(iter(timelines))
        figures["mse"] = figures["rmse"] ** 2
        figures["ise_per_window"] = figures["mse"] * timeline.window * timeline.grid.sample_time_s
    return figures | {
        "model_changes": sum(part.model_count for part in totals),
        "compute_s": sum(part.compute_s for part in totals),
    }
