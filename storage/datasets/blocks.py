"""Variables over (rows, time) that Dask reads block by block, and their CF attributes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from xarray import Variable
from xarray.backends import BackendArray
from xarray.core import indexing

from ..archive.chunks import DamagedArchiveError

Reader = Callable[[Sequence[Any], int, int], Mapping[str, np.ndarray]]
"""Takes some rows, a first sample and the one after the last. Gives an array for each variable."""


def lazy_variables(
    read: Reader,
    kinds: Mapping[str, type],
    dim: str,
    rows: Sequence[Any],
    rows_per_block: int,
    borders: Sequence[int],
) -> dict[str, Variable]:
    """Return variables of these names and dtypes, with a block between each two `borders`.

    They are fields of one array, so a block is read once for all of them. Only `read` and `rows`
    go into Dask's graph.
    """
    stored = _Blocks(read, rows, borders[0], borders[-1], np.dtype(list(kinds.items())))
    lengths = tuple(stop - start for start, stop in pairwise(borders))
    whole = Variable((dim, "time"), indexing.LazilyIndexedArray(stored))
    blocks: Any = whole.chunk({dim: rows_per_block, "time": lengths}).data
    return {
        name: Variable(whole.dims, blocks.map_blocks(_field, name, meta=np.empty((0, 0), kind)))
        for name, kind in kinds.items()
    }


def flag_attributes(long_name: str, meanings: Mapping[int, str]) -> dict[str, Any]:
    """Return the attributes that name a variable's codes (CF conventions, section 3.5)."""
    return {
        "long_name": long_name,
        "flag_values": np.array(list(meanings), np.uint8),
        "flag_meanings": " ".join(meanings.values()),
    }


@dataclass(frozen=True, eq=False)
class _Blocks(BackendArray):
    read: Reader
    rows: Sequence[Any]
    start: int
    stop: int
    fields: np.dtype

    @property
    def dtype(self) -> np.dtype:
        return self.fields

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.stop - self.start

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        # Dask asks only for whole blocks, since a user's selection applies to their fields.
        picked, times = key.tuple
        rows, samples = self.rows[picked], range(self.start, self.stop)[times]
        block = np.empty((len(rows), len(samples)), self.fields)
        try:
            parts = self.read(rows, samples.start, samples.stop) if block.size else {}
        except DamagedArchiveError as error:
            raise DamagedArchiveError(
                "If the workspace has changed since this dataset was opened, open it again: "
                f"replaced files are removed. Otherwise: {error}"
            ) from error
        for name, part in parts.items():
            block[name] = part
        return block


def _field(block: np.ndarray, name: str) -> np.ndarray:
    return np.ascontiguousarray(block[name])
