"""The manifests of the results: which configurations there are, and how far each zone has got.

    configurations/<name>.json             the settings that a name stands for now
    timelines/<name>-<settings>/<zone>.json   the pages and latest chunks of one zone
    finished/<key>.json                    a finished chunk, found by its key after a crash
    objects/                               see `Objects`

Names from users appear in paths only as digests.
"""

import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...catalog.configuration import Configuration
from ...catalog.zones import ZoneSignals
from ...tasks.errors import InputError, suggest
from .. import files
from ..archive.chunks import digest_of
from ..grid import Grid
from .chain import ChunkChain, Page
from .chunk import ChunkResult
from .objects import DamagedResultError, Objects, read_sealed, write_sealed
from .timeline import ZoneTimeline


@dataclass(frozen=True)
class Results:
    """The results at a path or fsspec URL."""

    url: str

    @property
    def objects(self) -> Objects:
        """The files that the manifests name."""
        return Objects(self.url)

    def identity(self) -> str:
        """Return a random name that tells these results from all others, making it on first use."""
        url = files.join(self.url, "identity")
        if not files.exists(url):
            files.publish(url, uuid.uuid4().hex.encode())
        return files.read(url).decode(errors="replace")

    def names(self) -> list[str]:
        """Return the names of the configurations that have been run."""
        return sorted(entry["document"]["name"] for entry in self._read_all("configurations"))

    def configuration(self, name: str) -> Configuration:
        """Return the settings that a configuration last ran with."""
        return Configuration.from_dict(self._entry(name)["document"])

    def timelines(self, name: str) -> dict[str, ZoneTimeline]:
        """Return each zone's results under a configuration's present settings."""
        stored = self._read_all(self.folder_of(name))
        return {item["zone"]: self._timeline(item) for item in sorted(stored, key=_by_zone)}

    def folder_of(self, name: str) -> str:
        """Return the folder, below the URL, of a configuration's timelines."""
        return _folder(name, self._entry(name)["digest"])

    def adopt(self, configuration: Configuration) -> None:
        """Make a configuration's name stand for its settings."""
        entry = {"digest": configuration.digest, "document": configuration.to_dict()}
        write_sealed(self.entry_url(configuration.name), entry)

    def timeline(self, configuration: Configuration, zone: str) -> ZoneTimeline | None:
        """Return one zone's results under exactly these settings."""
        stored = read_sealed(self._timeline_url(configuration, zone))
        return self._timeline(stored) if stored else None

    def publish(
        self,
        configuration: Configuration,
        zone: str,
        grid: Grid,
        chunks: ChunkChain,
        signals: ZoneSignals,
    ) -> None:
        """Replace a zone's timeline in one step."""
        stored = {
            "zone": zone,
            "sample_time_s": grid.sample_time_s,
            "window": configuration.settings.windows.samples(grid.sample_time_s),
            "signals": digest_of(signals.to_dict((chunks.start, chunks[-1].stop))),
            "pages": [page.to_dict() for page in chunks.pages],
            "chunks": [chunk.to_dict() for chunk in chunks.tail],
        }
        write_sealed(self._timeline_url(configuration, zone), stored)

    def finish(self, chunk: ChunkResult) -> None:
        """Note that a chunk is whole, so that it is not lost if no timeline comes to name it."""
        write_sealed(self.finished_url(chunk.key), chunk.to_dict())

    def finished(self, key: str) -> ChunkResult | None:
        """Return the chunk with this key, if one was ever finished and is still whole."""
        with suppress(DamagedResultError):
            if stored := read_sealed(self.finished_url(key)):
                chunk = ChunkResult.from_dict(stored)
                for name in chunk.objects:
                    self.objects.check(name)
                return chunk
        return None

    def finished_url(self, key: str) -> str:
        """Return where a finished chunk is noted."""
        return files.join(self.url, "finished", f"{key}.json")

    def entry_url(self, name: str) -> str:
        """Return where a configuration's settings are noted."""
        return files.join(self.url, "configurations", f"{digest_of(name)}.json")

    def _entry(self, name: str) -> dict[str, Any]:
        if entry := read_sealed(self.entry_url(name)):
            return entry
        known = self.names()
        raise InputError(
            f"There are no results of configuration {name!r}. "
            + (suggest(name, known) if known else "Run `forehearth run` first.")
        )

    def _timeline_url(self, configuration: Configuration, zone: str) -> str:
        folder = _folder(configuration.name, configuration.digest)
        return files.join(self.url, folder, f"{digest_of(zone)}.json")

    def _timeline(self, stored: dict[str, Any]) -> ZoneTimeline:
        objects, pages = self.objects, map(Page.from_dict, stored.get("pages", ()))
        chunks = ChunkChain(objects, pages, map(ChunkResult.from_dict, stored["chunks"]))
        grid, signals = Grid(stored["sample_time_s"]), stored.get("signals")
        return ZoneTimeline(stored["zone"], objects, grid, stored["window"], chunks, signals)

    def _read_all(self, folder: str) -> list[Any]:
        url = files.join(self.url, folder)
        names = (name for name in files.names(url) if name.endswith(".json"))
        return list(filter(None, (read_sealed(files.join(url, name)) for name in names)))


def _folder(name: str, digest: str) -> str:
    return f"timelines/{digest_of(name)}-{digest}"


def _by_zone(stored: dict[str, Any]) -> str:
    return stored["zone"]
