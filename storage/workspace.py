"""The folder that holds one plant's archive, results and runs."""

import json
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from filelock import FileLock, Timeout

from ..catalog.description.config import PLANT_CONFIG
from ..catalog.documents import read_text
from ..catalog.environment import without_credentials
from ..catalog.plant import Plant, parse_plant
from ..catalog.tracking.moves import follow_move
from ..catalog.zones import zone_signals
from ..tasks.errors import InputError, suggest
from . import files
from .archive.manifest import Manifest
from .archive.scheduled import scheduled_tags, with_scheduled_pulls
from .archive.view import Archive
from .ingestion.faults.throughput import with_throughputs_checked

if TYPE_CHECKING:
    import xarray

    from ..tasks.models.zone import ZoneModel
    from .results.store import Results
    from .results.timeline import ZoneTimeline

FORMAT = 2
_MARKER = "workspace.json"
_PLANT = "plant.toml"


@dataclass(frozen=True)
class Workspace:
    """The folder that holds one plant's archive, results and runs. Get one from `Workspace.open`.

    Example:
        >>> from forehearth import Workspace
        >>> workspace = Workspace.open("forehearth-workspace")
        >>> list(workspace.plant.zones)
        ['Z1', 'Z2', 'Z3', 'Z4']
        >>> workspace.timeline("Z1").current.model.input_names
        ('Z1_GAS', 'WE_T', 'PULL')
    """

    root: Path
    plant: Plant
    """As its file describes it, with the pulls that the job schedule gave at the last ingest."""
    storage_url: str
    """The folder of the archive and the results: the root, or an object store's URL."""
    _plant_text: str = field(repr=False)
    _plant_file: Path | None = field(default=None, repr=False, compare=False)

    @classmethod
    def open(
        cls, path: str | Path, plant_file: str | Path | None = None, *, storage: str | None = None
    ) -> Self:
        """Open a workspace, creating it if a plant file is given.

        The plant file is remembered by the first `ingest` that succeeds with it, so one that does
        not fit the data never replaces one that does. That `ingest` needs no paths; it also
        applies changed tag settings to the history already held. `storage` is remembered too.
        """
        root = Path(path).absolute()
        marker = _read_marker(root)
        url = _storage_url(root, marker, storage)
        if plant_file is not None:
            text, origin = read_text(Path(plant_file)), str(plant_file)
        elif (marker or storage) and (held := _remembered_plant(url)):
            text, origin = held, files.join(url, "archive", _PLANT)
        else:
            problem = f"The workspace {root} has no data" if marker else f"{root} is no workspace"
            raise InputError(
                f"{problem} yet. Start with `forehearth run FILE --plant plant.toml`, "
                "or name another workspace with -w."
            )
        given = None if plant_file is None else Path(plant_file).absolute()
        workspace = cls(root, parse_plant(text, origin), url, text, given)
        with _reaching(url):
            manifest = manifest_for(workspace)
        follow_schedule(workspace, manifest)
        try:
            if not marker or url != marker.get("storage", str(root)):
                make_private(root)
                _update_marker(root, format=FORMAT, storage=None if url == str(root) else url)
        except OSError as error:
            raise InputError(
                f"Cannot create the workspace {root}: {error.strerror}. Name another with -w."
            ) from None
        with _reaching(url):
            if not manifest.exports and Manifest.load(workspace.archive_url) is None:
                with workspace.lock():
                    if "://" not in url:
                        make_private(Path(url))
                    manifest_for(workspace).publish()
        follow_move(root)
        return workspace

    @staticmethod
    def plant_at(path: str | Path) -> Plant | None:
        """Return the plant that a workspace remembers, or None if there is none."""
        root = Path(path).absolute()
        marker = _read_marker(root)
        text = _remembered_plant(_storage_url(root, marker, None)) if marker else None
        return parse_plant(text) if text else None

    @property
    def archive_url(self) -> str:
        """Where the archive lives."""
        return files.join(self.storage_url, "archive")

    @property
    def results_url(self) -> str:
        """Where the results live."""
        return files.join(self.storage_url, "results")

    @property
    def results(self) -> "Results":
        """The results of every configuration that has been run."""
        from .results.store import Results  # Brings SciPy and numba, which ingesting can spare.

        return Results(self.results_url)

    def config_name(self, config: str | None = PLANT_CONFIG) -> str:
        """Return the name that was given, or else that of the plant's configuration."""
        from .results.named import plant_configuration

        if config is not None and config is not PLANT_CONFIG:
            return config
        if self.plant.config is None:
            return "default"
        name = plant_configuration(self.plant.config, plant_path(self), self.results).name
        if name not in self.results.names():
            raise InputError(
                f"The plant file's configuration, {name!r}, has no results yet. Run "
                "`forehearth run`, or name another with --config."
            )
        return name

    def timelines(
        self, config: str = PLANT_CONFIG, zones: Sequence[str] | None = None
    ) -> dict[str, "ZoneTimeline"]:
        """Return a configuration's results by zone, the plant's zones first and in its order."""
        stored = self.results.timelines(self.config_name(config))
        names = list(dict.fromkeys([*self.plant.zones, *stored]))
        for zone in zones or ():
            if zone not in names:
                raise InputError(f"The plant has no zone {zone!r}. {suggest(zone, names)}")
        return {name: stored[name] for name in names if name in stored and name in (zones or names)}

    def timeline(self, zone: str, config: str = PLANT_CONFIG) -> "ZoneTimeline":
        """Return one zone's results, or raise an InputError that says how to get some."""
        config = self.config_name(config)
        found = self.timelines(config, self.plant.select_zones([zone])).get(zone)
        if found is None:
            raise InputError(
                f"Zone {zone!r} has no results of {config!r}. Run `forehearth run` first."
            )
        return found

    def zone_model(self, zone: str, config: str = PLANT_CONFIG) -> "ZoneModel":
        """Return a zone's model for all throughputs, as it stands at the end of its results.

        Raises:
            InputError: The zone has no model yet, its results are outdated, or the configuration's
                estimator is not the default one.
        """
        from .results.zone_model import current_zone_model

        config = self.config_name(config)
        return current_zone_model(
            self.timeline(zone, config),
            zone_signals(self.plant, zone),
            self.results.configuration(config).settings,
            self.archive,
        )

    @property
    def archive(self) -> Archive:
        """The archive as it stands now."""
        return with_throughputs_checked(Archive(self.archive_url), self.plant)

    def signals(self, tags: Sequence[str] | None = None) -> "xarray.Dataset":
        """Return the whole archive as a lazy dataset, backed by Dask. No sample is read yet.

        Args:
            tags: The tags to give, in this order. By default, all.

        Returns:
            `value` and `quality` over (tag, time), and each tag's `units`. `time` is in UTC, and
            has every sample from the first with data to the last. Where a tag has none, its value
            is NaN. `quality` has the codes of `Quality`, and names them in CF's flag attributes.

        Example:
            >>> from forehearth import Workspace
            >>> signals = Workspace.open("forehearth-workspace").signals()
            >>> hour = signals.sel(tag="Z1_T", time="2026-03-02T12")
            >>> hour.sizes["time"], round(float(hour.value.mean())), hour.units.item()
            (3600, 1214, 'degC')
        """
        from .datasets.signals import signal_dataset  # xarray takes a second to import.

        return signal_dataset(self.plant, self.archive, [tags] if isinstance(tags, str) else tags)

    def predictions(
        self, config: str = PLANT_CONFIG, zones: Sequence[str] | None = None
    ) -> "xarray.Dataset":
        """Return a configuration's predictions as a lazy dataset, on the times of `signals`.

        Args:
            config: The name of a configuration that has been run; by default the plant's.
            zones: The zones to give. By default, all that have results.

        Returns:
            Over (zone, time): `measured` and `predicted`, in the zone's `units` and NaN where
            there is none; the measurement's `quality`; the `status` of the sample's window; and
            whether a `trusted` model predicted it.

        Example:
            >>> from forehearth import Workspace
            >>> predictions = Workspace.open("forehearth-workspace").predictions()
            >>> error = (predictions.predicted - predictions.measured).where(predictions.trusted)
            >>> round(float(error.sel(zone="Z1").std()), 1)
            0.1
        """
        from .datasets.predictions import prediction_dataset

        config, zones = self.config_name(config), [zones] if isinstance(zones, str) else zones
        timelines = self.timelines(config, zones)
        for zone in zones or ():
            if zone not in timelines:
                self.timeline(zone, config)  # Says how to get results.
        return prediction_dataset(self.plant, self.archive, config, timelines)

    @contextmanager
    def lock(self, wait_s: float = 0) -> Iterator[None]:
        """Keep other processes from changing the workspace. A dead process holds no lock."""
        lock = FileLock(self.root.resolve() / "lock", thread_local=False, is_singleton=True)
        try:
            lock.acquire(timeout=wait_s, poll_interval=0.5)
        except Timeout:
            raise InputError(
                f"Another forehearth command is working in {self.root}. "
                "Wait until it ends, or use another workspace."
            ) from None
        try:
            yield
        finally:
            lock.release()


def as_workspace(workspace: Workspace | str | Path) -> Workspace:
    """Return a workspace as it is, or the one in a folder."""
    return workspace if isinstance(workspace, Workspace) else Workspace.open(workspace)


def manifest_for(workspace: Workspace) -> Manifest:
    """Return the archive's manifest, refusing a plant whose grid is not the archive's."""
    plant = workspace.plant
    manifest = Manifest.load(workspace.archive_url)
    if manifest is None or not manifest.exports:
        return Manifest.empty(plant, workspace.archive_url)
    for key, wanted, fixed in (
        ("sample_time_s", plant.sample_time_s, manifest.sample_time_s),
        ("chunk_days", plant.chunk_days or manifest.chunk_days, manifest.chunk_days),
    ):
        if wanted != fixed:
            raise InputError(
                f"The archive in {workspace.root} has {key} = {fixed:g}, but the plant file says "
                f"{wanted:g}. Set it back, or ingest the exports into a new workspace with -w."
            )
    return manifest


def mark_format(workspace: Workspace) -> None:
    """Make older versions refuse a workspace. Call it before writing a manifest or a timeline."""
    _update_marker(workspace.root, format=FORMAT)


def declared_plant(workspace: Workspace) -> Plant:
    """Return the plant as its file describes it, without what the job schedule adds."""
    return parse_plant(workspace._plant_text) if workspace.plant.jobs else workspace.plant


def follow_schedule(workspace: Workspace, manifest: Manifest) -> None:
    """Give the workspace's plant the pulls that the schedule gives in this manifest."""
    tags, units = scheduled_tags(manifest), manifest.schedule.units
    plant = with_scheduled_pulls(declared_plant(workspace), tags, units)
    object.__setattr__(workspace, "plant", plant)  # Whoever ingests goes on with this object.


def remember_plant(workspace: Workspace) -> None:
    """Keep the plant file beside the archive that it describes, and note where it came from."""
    files.refresh(files.join(workspace.archive_url, _PLANT), workspace._plant_text.encode())
    if path := workspace._plant_file:
        places = [str(path)]
        with suppress(ValueError):  # For when both are moved. On Windows, another drive has none.
            places.append(os.path.relpath(path, workspace.root))
        _update_marker(workspace.root, plant_file=places)


def remembered_plant(workspace: Workspace) -> Plant | None:
    """Return the plant of the last ingest, whichever one the workspace was opened with."""
    text = _remembered_plant(workspace.storage_url)
    return workspace.plant if text == workspace._plant_text else Workspace.plant_at(workspace.root)


def plant_path(workspace: Workspace) -> Path | None:
    """Return the file that the workspace's plant came from, if it is still there."""
    return workspace._plant_file or next(filter(os.path.isfile, _plant_places(workspace)), None)


def schedule_path(workspace: Workspace) -> Path | None:
    """Return the file of the plant's job schedule, which may have outlasted the plant file."""
    if not (name := workspace.plant.jobs):
        return None
    places = [path] if (path := plant_path(workspace)) else _plant_places(workspace)
    paths = [place.parent / name for place in places] or [Path(name).absolute()]
    return next(filter(os.path.isfile, paths), paths[0])


def _plant_places(workspace: Workspace) -> list[Path]:
    places = _read_marker(workspace.root).get("plant_file", ())
    return [Path(os.path.normpath(workspace.root / place)) for place in places]


def plant_notice(workspace: Workspace) -> str | None:
    """Return a sentence if the file that the workspace's plant came from now says otherwise."""
    if workspace._plant_file or not (path := plant_path(workspace)):
        return None
    with suppress(InputError):
        if parse_plant(read_text(path)) == declared_plant(workspace):
            return None
    return (
        f"{path} has changed since the workspace took its copy, and the copy is in use. "
        "To apply the change, give the file to `ingest`, `run` or `schedule` with --plant."
    )


def make_private(folder: Path) -> None:
    """Create a folder for its owner alone. One that is in use, or made for a group, is left so."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    if not any(folder.iterdir()) and not folder.stat().st_mode & stat.S_ISGID:
        with suppress(PermissionError):  # It is someone else's.
            folder.chmod(0o700)


def _remembered_plant(url: str) -> str | None:
    with _reaching(url), suppress(FileNotFoundError, NotADirectoryError):
        return files.read(files.join(url, "archive", _PLANT)).decode()
    return None


def _storage_url(root: Path, marker: dict[str, Any], wanted: str | None) -> str:
    """Return where a workspace keeps its data, refusing to leave data behind in another place."""
    present = marker.get("storage", str(root))
    if wanted is None:
        return present
    if without_credentials(wanted) != wanted and not wanted.startswith(("abfs", "az:")):
        raise InputError(
            "The storage URL holds credentials, which would be stored and shown. Give them "
            "in the environment or in fsspec's configuration."
        )
    wanted = wanted.rstrip("/") if "://" in wanted else str(Path(wanted).absolute())
    if wanted != present and marker.get("format") and _holds_data(present):
        raise InputError(
            f"The workspace {root} keeps its data in {present}. Leave out --storage, or start a "
            "new workspace with -w."
        )
    return wanted


def _holds_data(url: str) -> bool:
    with suppress(InputError):  # A URL that never worked can be put right.
        return _remembered_plant(url) is not None
    return False


@contextmanager
def _reaching(url: str) -> Iterator[None]:
    """Name the storage in whatever its driver raises; each has error types of its own."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        remedy = "Check the URL and the credentials." if "://" in url else "Name another with -w."
        problem = f"Cannot use the storage at {url}: {str(error).rstrip('.')}. {remedy}"
        raise InputError(without_credentials(problem)) from None


def _update_marker(root: Path, **changes: Any) -> None:
    marker = _read_marker(root)
    changed = {key: value for key, value in (marker | changes).items() if value is not None}
    if changed != marker:
        files.publish(str(root / _MARKER), json.dumps(changed).encode())


def _read_marker(root: Path) -> dict[str, Any]:
    """Return a workspace's marker, or nothing, refusing one that this version cannot read."""
    path = root / _MARKER
    if not path.is_file():
        return {}
    try:
        marker = json.loads(read_text(path))
        version = int(marker["format"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} does not give a workspace format. Restore it, or name another folder with -w."
        ) from None
    if version > FORMAT:
        raise InputError(
            f"The workspace {root} has format {version}, and this version of forehearth reads "
            f"up to {FORMAT}. Upgrade forehearth."
        )
    return marker
