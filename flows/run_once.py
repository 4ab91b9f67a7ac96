"""One run from start to end, with whatever services it needs."""

from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from ..catalog.moments import Moment
from ..catalog.tracking.location import TrackingLocation
from ..storage.workspace import Workspace
from .caller import CALLER, Caller
from .intake import take_in
from .repeat import LastRun
from .request import RunRequest
from .services.servers import configured_prefect_url, prefect_server
from .summary import Listener, RunSummary
from .watch import RunWatch


def run(
    workspace: str | Path,
    paths: Sequence[str | Path] = (),
    *,
    plant: str | Path | None = None,
    configs: Sequence[str | Path] = (),
    zones: Sequence[str] = (),
    start: Moment = None,
    end: Moment = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    tracking_uri: str | None = None,
    storage: str | None = None,
    listener: Listener | None = None,
) -> RunSummary:
    """Take in new history, compute what is new, log it to MLflow and write the report.

    This is `forehearth run`. It starts whichever of Prefect and Dask is not given, and stops them
    at the end. Dask starts processes, so a script calls it under `if __name__ == "__main__":`.
    With nothing new, it starts neither. Alerts go to the addresses in FOREHEARTH_NOTIFY, if any.
    If the plant has a historian, it first pulls what is new there.

    Args:
        workspace: The workspace's folder. It is created if need be.
        paths: Files, folders or globs of exports to ingest first.
        plant: The plant file. The workspace remembers it, so only the first run needs it.
        configs: Presets, configuration files, or names that have been run; by default the plant's.
        zones: The zones to process; by default all.
        start: A datetime or ISO 8601 text from which to process. Without an offset it is in the
            plant's time zone.
        end: Likewise, the time up to which to process.
        force: Compute the range again even if it is stored.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of an existing Dask scheduler, in place of local workers.
        tracking_uri: The MLflow server or database; by default MLFLOW_TRACKING_URI, or else the
            workspace's own.
        storage: A folder or object store in which a new workspace keeps its archive and results.
        listener: Is told of the run's progress.

    Returns:
        What was computed and logged. Work that failed is listed in its `failed`.

    Raises:
        InputError: For bad input, before any service starts.

    Example:
        After `forehearth demo`, there is nothing new to compute:

        >>> from forehearth import run
        >>> summary = run("forehearth-workspace")
        >>> summary.chunks_computed, summary.chunks_reused, summary.failed
        (0, 8, [])
    """
    paths, configs, zones = _listed(paths), _listed(configs), _listed(zones)
    watch, listener = RunWatch(workspace), listener or Listener()
    with watch.guarding():
        opened = Workspace.open(workspace, plant, storage=storage)
        request = RunRequest.checked(opened, configs, zones, start, end, force, workers, scheduler)
        with watch.working_in(opened):
            refused = take_in(opened, paths, listener, request)
            watch.took_in(opened, refused, looked=bool(paths), inbox=False)
            request.samples(opened.archive)
            location = TrackingLocation.of(opened.root, tracking_uri)
            last = LastRun(opened, request, location, watch.notices)
            # A server that somebody looks at is shown every run; a temporary one need not be.
            if not configured_prefect_url() and (summary := last.repeated()):
                summary.failed += refused
                return watch.end(summary)
            listener.stage("Starting Prefect")
            with prefect_server(opened.root, meanwhile=lambda: _warm_up(location)):
                return _call_flow(
                    opened, request, configs, zones, Caller(listener, tracking_uri, watch)
                )


def _call_flow(
    workspace: Workspace, request: RunRequest, configs: list[str], zones: list[str], caller: Caller
) -> RunSummary:
    from .pipeline import process_history

    token = CALLER.set(caller)
    try:
        state = process_history(
            str(workspace.root),
            configs=configs,
            zones=zones,
            start=request.start and request.start.isoformat(),
            end=request.end and request.end.isoformat(),
            force=request.force,
            workers=request.workers,
            scheduler=request.scheduler,
            return_state=True,
        )
        return caller.summary or state.result()
    finally:
        CALLER.reset(token)


def _listed(items: Sequence[str | Path] | Path) -> list[str]:
    return [str(items)] if isinstance(items, str | Path) else [str(item) for item in items]


def _warm_up(location: TrackingLocation) -> None:
    """Use the seconds in which Prefect's server starts."""
    for module in ("pipeline", "cluster.connection", "tracking.runs"):
        import_module(f"{__package__}.{module}")
    if not location.is_server:
        with suppress(Exception):  # The stage that logs reports it.
            location.connect()
