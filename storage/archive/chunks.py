"""One chunk of the archive: an immutable zarr store, named after its content."""

import hashlib
import json
import threading
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import zarr
from cachetools import LRUCache, cached
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer
from zarr.buffer import cpu
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from ...tasks.errors import InputError
from .. import files
from ..grid import Grid

Samples = tuple[NDArray[np.float32], NDArray[np.uint8]]

# A zone reads a few tags of many; this is how many are decompressed together.
TAGS_PER_FILE = 8
# Five tasks read each chunk of a zone. At 1 s, this holds the chunks of three zones' batches.
_RECENT_BYTES = 100 << 20


class DamagedArchiveError(InputError):
    """Something stored does not match its checksum."""


@contextmanager
def damage_noted(damaged: list[str] | None) -> Iterator[None]:
    """Given a list, name any damaged file in it and leave the block. Given None, raise."""
    try:
        yield
    except DamagedArchiveError as error:
        if damaged is None:
            raise
        damaged.append(str(error))


@dataclass(frozen=True)
class Chunk:
    """The manifest's entry for a span of whole UTC days, from sample `start` up to `stop`."""

    start: int
    stop: int
    name: str
    held: tuple[int, int]
    """The samples stored: from the first with data, up to and without the one after the last."""
    digests: Mapping[str, str] = field(hash=False)
    """A digest of values and qualities for each tag with data, in the stored order."""


def digest_of(value: object) -> str:
    """Return a digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def extent(quality: NDArray[np.uint8]) -> tuple[int, int]:
    """Return the positions of the first sample with data and of the one after the last."""
    present = quality != 0
    if not present.any():
        return 0, 0
    return int(present.argmax()), len(present) - int(present[::-1].argmax())


def digest_samples(first: int, samples: Samples) -> str:
    """Return a digest of one tag's samples, whatever empty samples surround them."""
    low, high = extent(samples[1])
    digest = hashlib.sha256(f"{first + low}:".encode())
    for array in samples:
        digest.update(np.ascontiguousarray(array[low:high]).data)
    return digest.hexdigest()[:32]


def write_chunk(url: str, grid: Grid, chunk: Chunk, signals: Mapping[str, Samples]) -> None:
    """Store a chunk under the archive at `url`. It counts only once a manifest names it."""
    content: dict[str, Buffer] = {}
    first, stop = chunk.held
    group = zarr.create_group(
        MemoryStore(content),
        attributes={"start": grid.time(first).isoformat(), "sample_time_s": grid.sample_time_s},
    )
    tags = list(chunk.digests)
    labels = group.create_array("tag", shape=(len(tags),), dtype=str, dimension_names=["tag"])
    labels[:] = np.array(tags, dtype=object)
    for part, (name, fill) in enumerate([("value", np.nan), ("quality", 0)]):
        data = np.stack([signals[tag][part] for tag in tags])
        group.create_array(
            name,
            shape=data.shape,
            dtype=data.dtype,
            chunks=(min(TAGS_PER_FILE, len(tags)), min(stop - first, 1 << 20)),
            compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
            fill_value=fill,
            dimension_names=["tag", "time"],
            config={"write_empty_chunks": True},
        )[:] = data
    for key, buffer in content.items():
        files.publish(files.join(chunk_url(url, chunk), key), buffer.to_bytes())


def read_chunk(url: str, chunk: Chunk, tags: Sequence[str]) -> dict[str, Samples]:
    """Return the stored samples of those tags that the chunk has, checked against its digests."""
    row_of = {tag: row for row, tag in enumerate(chunk.digests)}
    present = [tag for tag in tags if tag in row_of]
    if not present:
        return {}
    location = chunk_url(url, chunk)
    damaged = DamagedArchiveError(
        f"The archive's chunk {location} is damaged: it does not match its checksum. "
        "Run `forehearth ingest --rebuild` to write it again."
    )
    store = MemoryStore(_Folder(location), read_only=True)
    rows = [row_of[tag] for tag in present]
    try:
        values, quality = (
            _read_rows(zarr.open_array(store, path=name, mode="r", zarr_format=3), rows)
            for name in ("value", "quality")
        )
    except (FileNotFoundError, ValueError, RuntimeError, KeyError, TypeError, IndexError) as error:
        raise damaged from error
    found = {tag: (values[row], quality[row]) for row, tag in enumerate(present)}
    for tag, samples in found.items():
        whole = len(samples[0]) == len(samples[1]) == chunk.held[1] - chunk.held[0]
        if not whole or digest_samples(chunk.held[0], samples) != chunk.digests[tag]:
            raise damaged
        # The digest leaves out the empty ends, so what is stored there is not trusted.
        samples[0][samples[1] == 0] = np.nan
    return found


@cached(
    LRUCache(_RECENT_BYTES, lambda found: 1 + sum(a.nbytes + b.nbytes for a, b in found.values())),
    key=lambda url, chunk, tags: (url, chunk.name, *tags),
    lock=threading.Lock(),
)
def read_recent_chunk(url: str, chunk: Chunk, tags: Sequence[str]) -> dict[str, Samples]:
    """Return what `read_chunk` does, from memory if it was read lately. Do not change it."""
    return read_chunk(url, chunk, tags)


def _read_rows(array: zarr.Array, rows: list[int]) -> list[np.ndarray]:
    """Read each file that holds a row whole: zarr's own picking of rows is six times slower."""
    size = array.chunks[0]
    blocks = {n: np.asarray(array[n * size : (n + 1) * size]) for n in {r // size for r in rows}}
    return [blocks[row // size][row % size].copy() for row in rows]


def chunk_url(url: str, chunk: Chunk) -> str:
    """Return where a chunk of the archive at `url` is stored."""
    return files.join(url, "chunks", chunk.name)


class _Folder(MutableMapping[str, Buffer]):
    """A stored folder as zarr reads it; zarr's own fsspec store takes `*` in a path as a glob."""

    def __init__(self, url: str) -> None:
        self._url = url

    def __getitem__(self, key: str) -> Buffer:
        try:
            return cpu.Buffer.from_bytes(files.read(files.join(self._url, key)))
        except FileNotFoundError:
            raise KeyError(key) from None

    def __setitem__(self, key: str, value: Buffer) -> None:
        raise TypeError("A chunk is immutable.")

    def __delitem__(self, key: str) -> None:
        raise TypeError("A chunk is immutable.")

    def __iter__(self) -> Iterator[str]:
        return iter(files.names(self._url))

    def __len__(self) -> int:
        return len(files.names(self._url))
