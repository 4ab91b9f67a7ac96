"""The stored result of one configuration on one zone and chunk."""

import json
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np
import pyarrow as pa

from ...tasks.models.model import Model
from ...tasks.windows.outcome import ModelChange, Status, Timeline, Window
from ...tasks.windows.tally import Tally
from ..grid import Grid
from .objects import Objects

WINDOW_COLUMNS = pa.schema(
    {
        "start": pa.int64(),
        "stop": pa.int64(),
        "status": pa.string(),
        "usable": pa.int64(),
        "model_id": pa.string(),
        "scored": pa.int64(),
        "rmse": pa.float64(),
        "rmse_hold": pa.float64(),
        "triggered": pa.bool_(),
        "trusted": pa.bool_(),
        "rmse_model": pa.float64(),
    }
)


@dataclass(frozen=True)
class Learnt:
    """The names of what the window loop stored for a chunk.

    Its windows run from grid index `first`. Those before `position` are final; one after it was
    cut short by the chunk's end, and the next chunk does it again in full. `carry` also holds the
    timeline's first model and its latest change. `diagnoses` is None if the estimator gave none in
    the chunk.
    """

    first: int
    position: int
    series: str
    windows: str
    models: str
    carry: str
    model_count: int
    has_model: bool
    compute_s: float
    diagnoses: str | None = None


@dataclass(frozen=True)
class ChunkResult:
    """A finished chunk, from grid index `start` up to `stop`.

    `key` is a digest of its data, zone, settings, algorithm version and the key before it, which
    stands for the carry. `baseline` names the never-updated model's errors and carry.
    """

    key: str
    start: int
    stop: int
    fingerprint: str
    learnt: Learnt
    baseline: str
    final: Tally
    cut_short: Tally

    @property
    def objects(self) -> tuple[str, ...]:
        """The names of all its stored objects."""
        learnt = self.learnt
        always = (learnt.series, learnt.windows, learnt.models, learnt.carry, self.baseline)
        return (*always, learnt.diagnoses) if learnt.diagnoses else always

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values."""
        nested = {name: vars(getattr(self, name)) for name in ("learnt", "final", "cut_short")}
        return vars(self) | nested

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "ChunkResult":
        """Read what `to_dict` wrote."""
        parts = stored | {"learnt": Learnt(**stored["learnt"])}
        parts |= {name: Tally(**stored[name]) for name in ("final", "cut_short")}
        return cls(**cast("dict[str, Any]", parts))


def store_timeline(
    objects: Objects,
    grid: Grid,
    timeline: Timeline,
    previous: dict[str, Any],
    compute_s: float,
) -> Learnt:
    """Store a pass of the window loop. `previous` is the stored carry that it began with."""
    diagnoses = [asdict(item) for item in timeline.diagnoses]
    changes = [change_to_dict(change) for change in timeline.changes]
    models = [change for change in changes if change["model"]]
    carry = {
        "carry": timeline.carry.to_dict(),
        "first": previous.get("first") or next(iter(models), None),
        "latest": changes[-1] if changes else previous.get("latest"),
    }
    labels = {
        "kind": ["measured", "predicted"],
        "start": grid.time(timeline.start).isoformat(),
        "sample_time_s": grid.sample_time_s,
    }
    return Learnt(
        timeline.start,
        timeline.carry.position,
        objects.put_series(np.stack([timeline.measured, timeline.predicted]), labels),
        _store_windows(objects, timeline.windows),
        objects.put_json(changes),
        objects.put_json(carry),
        len(models),
        timeline.carry.model is not None,
        compute_s,
        objects.put_json(diagnoses) if diagnoses else None,
    )


def _store_windows(objects: Objects, windows: tuple[Window, ...]) -> str:
    columns = {name: [getattr(item, name) for item in windows] for name in WINDOW_COLUMNS.names}
    # Releases up to 0.2 read this format too. They fail on a further column, but ignore metadata.
    metadata = {"rmse_model": json.dumps(columns["rmse_model"])}
    table = pa.table(columns, WINDOW_COLUMNS).drop_columns("rmse_model")
    return objects.put_table(table.replace_schema_metadata(metadata))


def window_table(objects: Objects, learnt: Learnt) -> pa.Table:
    """Return a chunk's windows, with the columns of `WINDOW_COLUMNS`."""
    table = objects.get_table(learnt.windows)
    stored = (table.schema.metadata or {}).get(b"rmse_model")
    # Up to release 0.2, every prediction was the model's own.
    errors = pa.array(json.loads(stored), pa.float64()) if stored else table["rmse"]
    return table.append_column("rmse_model", errors)


def load_windows(objects: Objects, learnt: Learnt) -> list[Window]:
    """Return a chunk's windows."""
    rows = window_table(objects, learnt).to_pylist()
    return [Window(**row | {"status": Status(row["status"])}) for row in rows]


def change_to_dict(change: ModelChange) -> dict[str, Any]:
    """Return a model change as JSON values."""
    model = change.model and change.model.to_dict()
    return {"index": change.index, "model_id": change.model_id, "model": model}


def change_from_dict(stored: dict[str, Any]) -> ModelChange:
    """Read what `change_to_dict` wrote."""
    model = stored["model"] and Model.from_dict(stored["model"])
    return ModelChange(stored["index"], stored["model_id"], model)
