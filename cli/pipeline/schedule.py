"""The `schedule` command."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ...catalog.environment import PASSWORD, has_proxy, without_credentials
from ...tasks.errors import InputError
from ..opening import open_workspace
from ..options import (
    DEFAULT_WORKSPACE,
    ConfigsOption,
    PlantOption,
    SchedulerOption,
    StorageOption,
    TrackingOption,
    WorkersOption,
    WorkspaceOption,
    ZonesOption,
)
from ..terminal import console, printable

_USUAL_PORT = 4200


def schedule(
    cron: Annotated[
        str, typer.Option("--cron", metavar="CRON", help="When to run, in the plant's time zone.")
    ] = "30 2 * * *",
    inbox: Annotated[
        Path | None,
        typer.Option("--inbox", metavar="DIR", help="Folder whose new exports each run ingests."),
    ] = None,
    plant: PlantOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    configs: ConfigsOption = None,
    zones: ZonesOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    tracking_uri: TrackingOption = None,
    storage: StorageOption = None,
    port: Annotated[
        int | None,
        typer.Option("--port", min=1, max=65535, help="Of the Prefect server that it starts."),
    ] = None,
) -> None:
    """Serve a Prefect deployment that processes new history on a schedule, until Ctrl-C.

    The Prefect server that it starts asks for the password in the environment variable
    FOREHEARTH_PASSWORD. Without one, every user of this computer can command it.
    """
    from ...catalog.configuration import preset_names
    from ...flows.nightly import next_run, serve
    from ...flows.request import RunRequest
    from ...flows.services.servers import configured_prefect_url, prefect_password
    from ...flows.services.tether import free_port, port_is_taken
    from .progress import stop_on_termination, warn_of_no_password

    if inbox and not inbox.is_dir():
        raise InputError(f"The inbox {inbox} is no folder. Create it, or mend --inbox.")
    opened = open_workspace(workspace, plant, storage=storage)
    RunRequest.checked(opened, configs, zones, None, None, False, workers, scheduler)
    first = next_run(cron, opened)
    own_server = not configured_prefect_url()
    has_password = own_server and bool(prefect_password())
    if tracking_uri:  # The runs inherit it; as a parameter, Prefect would store its password.
        os.environ["MLFLOW_TRACKING_URI"] = tracking_uri
    files = [c for c in configs or [] if c not in preset_names() and Path(c).is_file()]
    parameters = {
        "workspace": str(opened.root),
        "inbox": inbox and str(inbox.absolute()),
        "plant": plant and str(plant.absolute()),
        "configs": [str(Path(c).absolute()) if c in files else c for c in configs or []],
        "zones": zones,
        "workers": workers,
        "scheduler": scheduler,
    }

    def announce(url: str, deployment: str) -> None:
        url = without_credentials(url)
        setting = f"PREFECT_API_URL={url}"
        if own_server and has_proxy():
            setting = f"no_proxy=127.0.0.1 {setting}"
        if has_password:
            name = PASSWORD if os.environ.get(PASSWORD) else "PREFECT_SERVER_API_AUTH_STRING"
            setting = f'PREFECT_API_AUTH_STRING="${name}" {setting}'
        lines = [
            f"Serving {deployment}; the next run is at {first:%Y-%m-%d %H:%M} {first.tzinfo}.",
            f"Prefect: {url.removesuffix('/api')}",
            f"To run now: {setting} prefect deployment run {deployment}",
        ]
        console().print(printable("\n".join(lines)))

    stop_on_termination()
    port = port or (free_port() if port_is_taken(_USUAL_PORT) else _USUAL_PORT)
    if own_server and not has_password:
        warn_of_no_password("Prefect")
    console(stderr=True).print("Starting Prefect")
    with suppress(KeyboardInterrupt):
        serve(opened, cron, {k: v for k, v in parameters.items() if v}, port, announce)
