"""From the paths that a user names to the export files behind them."""

import glob
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

from ...tasks.errors import InputError, suggest

_ENDINGS = (
    *(".csv", ".tsv", ".txt", ".dat", ".prn", ".asc", ".log", ".gz", ".bz2", ".xz", ".zip"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq", ".nc", ".nc4", ".cdf"),
)
_DAY = r"(?:19|20)\d\d(?:[-_.T ]?\d\d){1,5}"
_NAMELESS = re.compile(rf"{_DAY}|part[-_.]?\d+")
_DATE = re.compile(rf"(?:[ _.-]+{_DAY})+$|^{_DAY}[ _.-]+")


@dataclass(frozen=True)
class Export:
    """A file, or the folder of a zarr store."""

    path: Path
    named: bool
    """Whether the user named this very file, and not a folder or glob that holds it."""

    @property
    def name(self) -> str:
        """The path as messages give it."""
        return os.fsencode(self.path).decode(errors="replace")

    @property
    def modified_ns(self) -> int:
        """When it was last changed."""
        return max(part.stat().st_mtime_ns for part in self.parts())

    def digest(self) -> str:
        """Return a digest of the content."""
        digest = hashlib.sha256()
        for part in self.parts():
            try:
                with part.open("rb") as file:
                    digest.update(os.fsencode(part.relative_to(self.path)))
                    digest.update(hashlib.file_digest(file, "sha256").digest())
            except OSError as error:
                raise InputError(
                    f"Cannot read {part}: {error.strerror}. Check its permissions."
                ) from None
        return digest.hexdigest()[:32]

    def parts(self) -> list[Path]:
        """Return the files that it consists of."""
        if not self.path.is_dir():
            return [self.path]
        return sorted(part for part in self.path.rglob("*") if part.is_file())


def titles_of(path: PurePath) -> list[str]:
    """Return the names by which a path may give a tag: `Z1_T` in `Z1_T_2026-08-14.csv.gz`.

    A folder names only files that do not name themselves: `Z1_T/2026-08-14.csv` or
    `tag=Z1_T/part-0.parquet`.
    """
    stem = PurePath(path.name)
    while stem.suffix.lower() in (*_ENDINGS, ".zarr"):
        stem = PurePath(stem.stem)
    names = [_DATE.sub("", stem.name), stem.name]
    if "=" in path.parent.name or _NAMELESS.fullmatch(stem.name):
        names.insert(0, path.parent.name.rpartition("=")[2])
    return list(dict.fromkeys(filter(None, names))) or [path.name]


def looks_like_export(name: str) -> bool:
    """Return whether a file in a folder or a zip file is worth opening."""
    path = PurePath(name)
    return path.suffix.lower() in _ENDINGS and not path.name.startswith((".", "~$"))


def find_exports(paths: Iterable[str | Path]) -> list[Export]:
    """Return the exports at these files, folders and globs, each once."""
    found: dict[Path, Export] = {}
    for path in map(Path, paths):
        # A name that exists is never a glob, whatever characters it has.
        if path.exists():
            exports = list(_below(path, named=True))
        else:
            matches = sorted(glob.glob(str(path.expanduser()), recursive=True))  # noqa: PTH207
            exports = [export for match in matches for export in _below(Path(match), named=False)]
        if not exports:
            raise InputError(_nothing_at(path))
        for export in exports:
            found.setdefault(export.path.resolve(), export)
    return list(found.values())


def _below(path: Path, *, named: bool) -> Iterator[Export]:
    if path.is_file() or any((path / name).is_file() for name in ("zarr.json", ".zgroup")):
        yield Export(path, named)
    elif path.is_dir() and not (path / "workspace.json").is_file():
        try:
            children = sorted(path.iterdir())
        except OSError as error:
            raise InputError(f"Cannot list {path}: {error.strerror}. Check its rights.") from None
        for child in children:
            folder = child.is_dir() and not child.is_symlink() and not child.name.startswith(".")
            if folder or (child.is_file() and looks_like_export(child.name)):
                yield from _below(child, named=False)


def _nothing_at(path: Path) -> str:
    if path.is_dir():
        return f"{path} holds no export ({', '.join(_ENDINGS)}). Name the files themselves."
    if path.exists():
        return f"{path} is not a regular file. Save the export to a file first."
    beside = [child.name for child in path.parent.glob("*")]
    hint = suggest(path.name, beside)
    return f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}"
