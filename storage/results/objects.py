"""The files of the results. Each is named by its checksum, so none ever changes."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import zarr
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer
from zarr.buffer import cpu
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from .. import files
from ..archive.chunks import DamagedArchiveError

_ARRAY_FILES = ("zarr.json", "series/zarr.json", "series/c.0.0")


class DamagedResultError(DamagedArchiveError):
    """A stored result is missing or does not match its checksum."""

    def __init__(self, location: str) -> None:
        super().__init__(location)
        self.location = location

    def __str__(self) -> str:
        return (
            f"The stored result {self.location} is damaged or missing. "
            "`forehearth run --force` computes it again."
        )


@dataclass(frozen=True)
class Objects:
    """Stores JSON, Parquet and zarr below a URL. A `put` returns the name to `get` by."""

    url: str

    def put_json(self, value: Any) -> str:
        """Store JSON values, NaN included."""
        return self._put(json.dumps(value, separators=(",", ":")).encode(), "json")

    def get_json(self, name: str) -> Any:
        """Return stored JSON values."""
        return json.loads(self._get(name))

    def put_table(self, table: pa.Table) -> str:
        """Store a table as Parquet."""
        buffer = io.BytesIO()
        pq.write_table(table, buffer)
        return self._put(buffer.getvalue(), "parquet")

    def get_table(self, name: str) -> pa.Table:
        """Return a stored table."""
        return pq.ParquetFile(pa.BufferReader(self._get(name))).read(use_threads=False)

    def put_series(self, rows: NDArray[np.floating], attributes: Mapping[str, Any]) -> str:
        """Store rows over time as a zarr group with one float32 array, `series`."""
        content: dict[str, Buffer] = {}
        zarr.create_group(MemoryStore(content), attributes=dict(attributes)).create_array(
            "series",
            data=rows.astype(np.float32),
            chunks=rows.shape,
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
            fill_value=np.nan,
            dimension_names=["kind", "time"],
            config={"write_empty_chunks": True},
        )
        parts = [content[key].to_bytes() for key in _ARRAY_FILES]
        name = f"{_checksum(*parts)}.zarr"
        for key, part in zip(_ARRAY_FILES, parts, strict=True):
            files.publish(files.join(self.locate(name), key), part)
        return name

    def get_series(self, name: str) -> NDArray[np.float32]:
        """Return stored rows."""
        parts = self._checked(name, [files.join(self.locate(name), key) for key in _ARRAY_FILES])
        buffers = map(cpu.Buffer.from_bytes, parts)
        content: dict[str, Buffer] = dict(zip(_ARRAY_FILES, buffers, strict=True))
        store = MemoryStore(content, read_only=True)
        return np.asarray(zarr.open_array(store, path="series", mode="r", zarr_format=3)[:])

    def check(self, name: str) -> None:
        """Raise a DamagedResultError unless an object is whole."""
        (self.get_series if name.endswith(".zarr") else self._get)(name)

    def locate(self, name: str) -> str:
        """Return an object's URL."""
        return files.join(self.url, "objects", name[:2], name)

    def _put(self, content: bytes, ending: str) -> str:
        name = f"{_checksum(content)}.{ending}"
        files.refresh(self.locate(name), content)
        return name

    def _get(self, name: str) -> bytes:
        return self._checked(name, [self.locate(name)])[0]

    def _checked(self, name: str, urls: list[str]) -> list[bytes]:
        try:
            parts = [files.read(url) for url in urls]
        except FileNotFoundError:
            raise DamagedResultError(self.locate(name)) from None
        if _checksum(*parts) != name.partition(".")[0]:
            raise DamagedResultError(self.locate(name))
        return parts


def write_sealed(url: str, value: Any) -> None:
    """Replace a JSON file in one step, with a checksum on its first line."""
    content = json.dumps(value, separators=(",", ":"))
    head = f'{{"checksum":"{_checksum(content.encode())}","content":'
    files.refresh(url, f"{head}\n{content}\n}}".encode())


def read_sealed(url: str) -> Any | None:
    """Return what `write_sealed` stored, or None if there is no such file."""
    try:
        lines = files.read(url).split(b"\n")
    except FileNotFoundError:
        return None
    if len(lines) < 3 or _checksum(lines[1]).encode() not in lines[0]:
        raise DamagedResultError(url)
    return json.loads(lines[1])


def _checksum(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]
