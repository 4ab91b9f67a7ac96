"""Signals and results as files for other programs."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import polars as pl
import pyarrow.parquet as pq

from ..tasks.errors import InputError
from . import files
from .results.timeline import ZoneTimeline

_FORMULA = r"^[\s]*[=+\-@]|^[\t\r]"


def prediction_frames(timelines: Iterable[ZoneTimeline]) -> Iterator[pl.DataFrame]:
    """Yield `time`, `zone`, `measured` and `predicted`, zone after zone."""
    for timeline in timelines:
        for frame in timeline.predictions():
            yield frame.select("time", pl.lit(timeline.zone).alias("zone"), "measured", "predicted")


def window_frames(timelines: Iterable[ZoneTimeline]) -> Iterator[pl.DataFrame]:
    """Yield a frame per zone with a row per window. A window's `end` is the next one's `start`."""
    for timeline in timelines:
        step, time = timeline.grid.step_ns, pl.Datetime("ns", "UTC")
        yield timeline.windows().select(
            pl.lit(timeline.zone).alias("zone"),
            (pl.col("start").clip(lower_bound=timeline.start) * step).cast(time),
            (pl.col("stop") * step).cast(time).alias("end"),
            "status",
            "model_id",
            "rmse",
            "rmse_hold",
            "rmse_never_updated",
            "trusted",
            "triggered",
            pl.col("usable").alias("usable_samples"),
            pl.col("scored").alias("scored_samples"),
            "rmse_model",
        )


def write_table(frames: Iterable[pl.DataFrame], path: Path) -> int:
    """Write frames as one CSV or Parquet file, by the path's ending, and return the row count."""
    writer = {".csv": _write_csv, ".parquet": _write_parquet}.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"Cannot tell a format from {path.name!r}. End it in .csv or .parquet.")
    with files.output(path) as file:
        return writer(iter(frames), file)


def write_models(timelines: Iterable[ZoneTimeline], path: Path) -> int:
    """Write every model as a JSON list, and return how many there are."""
    if path.suffix.lower() in (".csv", ".parquet"):
        raise InputError(f"Models are written as JSON. Name the file {path.stem}.json.")
    models = [span.to_dict() for timeline in timelines for span in timeline.models()]
    with files.output(path) as file:
        file.write(json.dumps(models, indent=2, allow_nan=False).encode() + b"\n")
    return len(models)


def _write_csv(frames: Iterator[pl.DataFrame], file: BinaryIO) -> int:
    rows = 0
    for number, frame in enumerate(frames):
        if not number:
            names = pl.DataFrame([[name] for name in frame.columns])
            names.select(_as_text(pl.all())).write_csv(file, include_header=False)
        guarded = frame.with_columns(_as_text(pl.col(pl.String)))
        guarded.write_csv(file, include_header=False, datetime_format=_time_format(frame))
        rows += len(frame)
    return rows


def _write_parquet(frames: Iterator[pl.DataFrame], file: BinaryIO) -> int:
    first, rows = next(frames), 0
    with pq.ParquetWriter(file, first.to_arrow().schema) as writer:
        for frame in chain([first], frames):
            writer.write_table(frame.to_arrow())
            rows += len(frame)
    return rows


def _as_text(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return text.str.replace(_FORMULA, "'${0}")


def _time_format(frame: pl.DataFrame) -> str:
    """Give fractions of a second to all rows or to none, since readers expect one format."""
    times = (column for column in frame if column.dtype == pl.Datetime)
    parts = (column.dt.nanosecond().max() for column in times)
    return "%Y-%m-%dT%H:%M:%S%.6fZ" if any(parts) else "%Y-%m-%dT%H:%M:%SZ"
