"""A run's arguments, checked before any service starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ..catalog.configuration import Configuration, delay_warnings
from ..catalog.moments import Moment, plant_range
from ..storage.archive.view import Archive
from ..storage.grid import iso_time
from ..storage.results.named import named_configurations, plant_configuration
from ..storage.workspace import Workspace, plant_path
from ..tasks.errors import InputError


@dataclass(frozen=True)
class RunRequest:
    """What to compute, and where."""

    configurations: list[Configuration]
    zones: list[str]
    start: datetime | None
    end: datetime | None
    force: bool
    workers: int | None
    scheduler: str | None
    warnings: tuple[str, ...] = ()

    @classmethod
    def checked(
        cls,
        workspace: Workspace,
        configs: Sequence[str | Path] | None,
        zones: Sequence[str] | None,
        start: Moment,
        end: Moment,
        force: bool,
        workers: int | None,
        scheduler: str | None,
    ) -> "RunRequest":
        """Return the request, or raise an InputError that says what to mend."""
        plant, results = workspace.plant, workspace.results
        chosen = plant.select_zones(list(zones or []))
        named: dict[str, Configuration] = {}
        loaded = [item for given in configs or () for item in named_configurations(given, results)]
        own = plant.config or "default"
        for configuration in loaded or [plant_configuration(own, plant_path(workspace), results)]:
            if named.setdefault(configuration.name, configuration).digest != configuration.digest:
                raise InputError(
                    f"Two different configurations are called {configuration.name!r}. "
                    'Give one another name, with `name = "..."` at the top of its file.'
                )
            configuration.check(plant, chosen)
        first, last = plant_range(start, end, plant)
        if workers is not None and (scheduler or workers < 1):
            raise InputError("Give either --workers, of 1 or more, or --scheduler.")
        warnings = tuple(x for item in named.values() for x in delay_warnings(item, plant, chosen))
        return cls(list(named.values()), chosen, first, last, force, workers, scheduler, warnings)

    def samples(self, archive: Archive) -> tuple[int, int]:
        """Return the range of the archive that was asked for."""
        if archive.span is None:
            raise InputError("The archive holds no samples. Ingest an export with data first.")
        grid, (first, last) = archive.grid, archive.span
        start = max(first, grid.index(self.start)) if self.start else first
        stop = min(last, grid.index(self.end)) if self.end else last
        if start >= stop:
            raise InputError(
                f"The archive holds {iso_time(grid.time(first))} to {iso_time(grid.time(last))}, "
                "and nothing between --from and --to. Change them, or ingest that time."
            )
        return start, stop
