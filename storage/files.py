"""The few file operations that everything stored goes through, at a path or any fsspec URL.

Names are always literal: no call here expands `*`, `?` or brackets.
"""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import fsspec
from fsspec.implementations.local import LocalFileSystem

from ..tasks.errors import InputError


def join(url: str, *names: str) -> str:
    """Return the URL of something below a folder."""
    return "/".join([url.rstrip("/"), *names])


def publish(url: str, content: bytes) -> None:
    """Write a file so that a reader finds all of the old one or all of the new one."""
    system, path = _locate(url)
    if not isinstance(system, LocalFileSystem):
        # An object store shows an object only once it is whole.
        with system.open(path, "wb") as remote:
            remote.write(content)  # pyright: ignore[reportArgumentType]
        return
    with _replacing(Path(path)) as file:
        file.write(content)


def refresh(url: str, content: bytes) -> None:
    """Publish a file, unless it has this content already."""
    with suppress(FileNotFoundError):
        if read(url) == content:
            return
    publish(url, content)


@contextmanager
def output(path: Path) -> Iterator[BinaryIO]:
    """Open a file that a user asked for. It appears whole, or what was there stays."""
    try:
        with _replacing(path.absolute()) as file:
            yield file
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Name another file with -o."
        ) from None


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(url: str) -> bytes:
    """Return a file's content, or raise FileNotFoundError."""
    system, path = _locate(url)
    return bytes(system.cat_file(path))  # pyright: ignore[reportArgumentType]


def exists(url: str) -> bool:
    """Return whether there is a file or folder at the URL."""
    system, path = _locate(url)
    return system.exists(path)


def names(url: str) -> list[str]:
    """Return the sorted names in a folder; none if there is no such folder."""
    system, path = _locate(url)
    system.invalidate_cache(path)
    try:
        entries = system.ls(path, detail=False)
    except FileNotFoundError:
        return []
    return sorted(entry.rstrip("/").rpartition("/")[2] for entry in entries)


def remove(url: str) -> None:
    """Remove a file, or a folder with all in it. Nothing there is no error."""
    system, path = _locate(url)
    if system.isdir(path):
        for name in names(url):
            remove(join(url, name))
        # On an object store a folder goes with its last object.
        with suppress(FileNotFoundError):
            system.rmdir(path)
    elif system.exists(path):
        system.rm_file(path)


def _locate(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    if "://" not in url:
        return LocalFileSystem(), str(Path(url).absolute())
    return fsspec.url_to_fs(url, use_listings_cache=False)
