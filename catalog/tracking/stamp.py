"""A cheap stamp of what MLflow holds, by which a run sees that nobody has changed it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .location import TrackingLocation

# An SQLite file's header counts the transactions that changed it.
_HEADER_BYTES = 100


def tracking_stamp(
    location: TrackingLocation, run_ids: Sequence[str], model_uris: Sequence[str]
) -> Any:
    """Return JSON values that change with these runs, their children or these registered models.

    An SQLite store is stamped as a whole, which spares the seconds that importing MLflow takes.
    """
    if location.given is None:
        return _file_stamp(location.folder / "mlflow.db")
    if location.given.startswith("sqlite"):
        from sqlalchemy import make_url

        return _file_stamp(Path(make_url(location.given).database or ""))
    client, runs = location.connect(), []
    for parent in map(client.get_run, run_ids):
        search = ([parent.info.experiment_id], f"tags.mlflow.parentRunId = '{parent.info.run_id}'")
        page = client.search_runs(*search)
        runs += [parent, *page]
        while page.token:
            page = client.search_runs(*search, page_token=page.token)
            runs += page
    names = (uri.removeprefix("models:/").rpartition("@")[0] for uri in model_uris)
    return [
        sorted(
            (run.info.run_id, run.info.status, run.info.lifecycle_stage, _items(run.data.tags))
            for run in runs
        ),
        [
            (_items(model.aliases), _items(model.tags))
            for model in map(client.get_registered_model, names)
        ],
    ]


def _file_stamp(database: Path) -> Any:
    with database.open("rb") as file:
        header = file.read(_HEADER_BYTES).hex()
    log = database.with_name(f"{database.name}-wal")
    stats = [path.stat() for path in (database, log) if path.exists()]
    return [header, [(stat.st_size, stat.st_mtime_ns) for stat in stats if stat.st_size]]


def _items(mapping: Any) -> list[tuple[str, str]]:
    return sorted((key, str(value)) for key, value in mapping.items())
