"""The digests of exports, remembered so that an inbox is not read through every night."""

import json
import time
from contextlib import suppress
from pathlib import Path

from .. import files
from ..archive.chunks import digest_of
from ..readers import Export

# FAT and some network shares keep a file's times to 2 s. A file that changed more lately could
# change again and keep its times, so only its path is remembered.
_SETTLED_NS = 3_000_000_000


class KnownDigests:
    """Digests by path. One is used while the file's size, times and inode are as they were."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._known: dict[str, list[str]] = {}
        self._confirmed: dict[str, list[str]] = {}
        with suppress(OSError, ValueError, TypeError):  # It only saves time.
            self._known = dict(json.loads(path.read_bytes()))

    def of(self, export: Export, *, anew: bool = False) -> str:
        """Return the digest of an export's content."""
        path, now = str(export.path.absolute()), time.time_ns()
        found = [(str(part), part.stat()) for part in export.parts()]
        stamp = digest_of(
            [(name, s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for name, s in found]
        )
        match self._known.pop(path, None):
            case [known, str(digest)] if known == stamp and not anew:
                pass
            case _:
                digest = export.digest()
        settled = all(s.st_ctime_ns < now - _SETTLED_NS for _, s in found)
        self._confirmed[path] = [stamp if settled else "", digest]
        return digest

    def earlier_exports(self) -> list[Export]:
        """Return the files of earlier ingests that are still there, and not of this one."""
        return [Export(Path(path), named=False) for path in self._known if Path(path).exists()]

    def save(self) -> None:
        """Keep the digests of the files that are still there."""
        others = {path: known for path, known in self._known.items() if Path(path).exists()}
        content = json.dumps(others | self._confirmed, sort_keys=True)
        with suppress(OSError):
            files.refresh(str(self._path), content.encode())
