"""Formats of named, typed columns: Parquet, NetCDF and zarr."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ....tasks.errors import InputError
from .. import limits
from ..request import NoTableError
from .sheet import HEAD_ROWS, Batch, Body, Sheet

BATCH_CELLS = 1_000_000


@contextmanager
def reading(name: str, form: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into an error about that file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # Each library written in Rust has its own class for a panic, and it is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"{name} cannot be read as {form}: {cause}. Copy or export it again."
        ) from error


def cell_text(cell: Any) -> str:
    """Return a typed cell as the text that a CSV file would have."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, timedelta):
        return str(cell.total_seconds())
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell).strip()


class FrameSheet(Sheet):
    """A table of named, typed columns; `load` gives some columns over some rows."""

    def __init__(
        self,
        name: str,
        titles: list[str],
        form: str,
        names: list[str],
        load: Callable[[list[str], int], Iterable[pl.DataFrame]],
    ) -> None:
        limits.check_columns(len(names), name)
        super().__init__(name, titles, form, [names], typed=True)
        self._load = load
        with reading(name, form):
            for frame in islice(load(names, max(20, min(HEAD_ROWS, 40_000 // len(names)))), 1):
                plain = pl.DataFrame([_plain(cells) for cells in frame.iter_columns()])
                # Python's datetimes end at microseconds and need a zone database.
                plain = plain.with_columns(
                    pl.selectors.datetime().dt.to_string("%Y-%m-%d %H:%M:%S%.f")
                )
                self.head += [[cell_text(cell) for cell in row] for row in plain.iter_rows()]

    def batches(
        self, body: Body, columns: Collection[int], numbers: Collection[int] = (), mark: str = "."
    ) -> Iterator[Batch]:
        wanted, line = sorted(columns), 1
        names = [self.head[0][index] for index in wanted]
        with reading(self.name, self.format):
            for frame in self._load(names, BATCH_CELLS // len(names) + 1):
                cells = {i: _plain(frame[name]) for i, name in zip(wanted, names, strict=True)}
                yield Batch(np.arange(line, line + len(frame)), cells)
                line += len(frame)


def _plain(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds() / 1e6
    if cells.dtype == pl.Boolean:
        return cells.cast(pl.Int8)
    if cells.dtype.is_numeric() or cells.dtype == pl.Datetime:
        return cells
    if cells.dtype.is_nested() or cells.dtype == pl.Object:
        return pl.repeat(None, len(cells), dtype=pl.String, eager=True).alias(cells.name)
    return (
        cells.dt.to_string() if cells.dtype.is_temporal() else cells.cast(pl.String, strict=False)
    )


def parquet_sheet(path: Path, name: str, titles: list[str]) -> Sheet:
    """Return the table in a Parquet file."""
    import pyarrow.parquet

    def load(names: list[str], rows: int) -> Iterator[pl.DataFrame]:
        with path.open("rb") as file:
            table = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            yield from map(pl.DataFrame, table.iter_batches(rows, columns=names))

    with reading(name, "Parquet"), path.open("rb") as file:
        names = pyarrow.parquet.read_schema(file).names
    if not names:
        raise NoTableError(f"{name} has no columns. Export it again.")
    return FrameSheet(name, titles, "Parquet", names, load)


def dataset_sheets(path: Path, name: str, titles: list[str], form: str) -> Iterator[Sheet]:
    """Yield a table for each time dimension of a NetCDF file or a zarr store."""
    import xarray

    with reading(name, form):
        if form == "zarr":
            from zarr.storage import LocalStore

            store = LocalStore(path, read_only=True)
            dataset = xarray.open_zarr(store, chunks=None, consolidated=False)
        else:
            dataset = xarray.open_dataset(path.absolute(), cache=False, decode_timedelta=True)
    with dataset:
        clocks = {
            variable.dims[0]: str(key)
            for key, variable in dataset.variables.items()
            if variable.ndim == 1 and variable.dtype.kind in "Mm"
        }
        clocks = clocks or {
            dim: str(dim) for dim in dataset.dims if str(dim).lower() in ("time", "t")
        }
        if not clocks:
            raise NoTableError(f"{name} has no time coordinate. Export it with one.")
        for dimension, clock in clocks.items():
            yield _dataset_sheet(dataset, dimension, clock, name, titles, form)


def _dataset_sheet(
    dataset: Any, dimension: Any, clock: str, name: str, titles: list[str], form: str
) -> Sheet:
    columns = {clock: dataset[clock].variable} if clock in dataset.variables else {}
    for key, array in dataset.data_vars.items():
        array = array.squeeze([d for d in array.dims if d != dimension and array.sizes[d] == 1])
        others = [other for other in array.dims if other != dimension]
        if array.dims == (dimension,):
            columns[str(key)] = array.variable
        elif array.ndim == 2 and len(others) == 1 and others[0] in dataset.coords:
            limits.check_columns(array.sizes[others[0]], name)
            for index, label in enumerate(dataset[others[0]].values):
                label = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
                alone = label not in columns and str(key).lower() not in ("quality", "status")
                columns[label if alone else f"{label} {key}"] = array.variable[{others[0]: index}]
    length = dataset.sizes[dimension]
    limits.check_unpacked(4 * length * len(columns), limits.UNPACKED_BYTES, name)

    def load(names: list[str], rows: int) -> Iterator[pl.DataFrame]:
        for start in range(0, length, rows):
            arrays = {key: columns[key][start : start + rows].values for key in names}
            # NaN is the fill value here: what xarray puts where a tag has no reading.
            yield pl.DataFrame(
                [
                    pl.Series(key, _fine(array), nan_to_null=array.dtype.kind == "f")
                    for key, array in arrays.items()
                ]
            )

    sheet = FrameSheet(name, titles, form, list(columns), load)
    # By the CF conventions, a time that names no zone is UTC.
    sheet.timezone = "UTC" if "units" in dataset[clock].encoding else None
    return sheet


def _fine(array: Any) -> Any:
    if array.dtype.kind in "Mm":
        return array.astype(f"{array.dtype.kind}8[us]")
    return array.astype(str) if array.dtype.kind in "OST" else array
