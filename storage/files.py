"""The few file operations that everything stored goes through, at a path or in an object store.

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

# These show an object only once it is whole, and need no folders. FTP, SFTP, SMB, WebDAV and HDFS
# write in place, so that a kill could leave half a manifest, and a cache could show an old one.
_OBJECT_STORES = {
    *("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "oci", "ocilake", "oss", "tos", "tosfs"),
    *("cos", "cosn", "obs", "swift", "lakefs", "memory"),
}
_USABLE = {"file", "local", *_OBJECT_STORES}


def join(url: str, *names: str) -> str:
    """Return the URL of something below a folder."""
    return "/".join([url.rstrip("/"), *names])


def publish(url: str, content: bytes) -> None:
    """Write a file so that a reader finds all of the old one or all of the new one."""
    system, path = _locate(url)
    if not isinstance(system, LocalFileSystem):
        system.pipe_file(path, content)  # An open file, if interrupted, would be stored as it is.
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
    if not _is_usable(protocol := url.partition("://")[0]):
        raise InputError(
            f"A workspace cannot be kept at {protocol}://, which is not known to replace a file in "
            "one step. Give --storage a folder, which may be a mounted share, or an object store "
            "such as s3://, gs:// or az://."
        )
    return fsspec.url_to_fs(url, use_listings_cache=False)


def _is_usable(protocol: str) -> bool:
    """Return whether a protocol is on the list, or its driver extends one that is."""
    if protocol in _USABLE:
        return True
    try:
        driver = fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError):
        return False
    known = (getattr(base, "protocol", ()) for base in driver.__mro__)
    return any(_USABLE & ({names} if isinstance(names, str) else set(names)) for names in known)
