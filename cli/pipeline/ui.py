"""The `ui` command."""

import time
from contextlib import suppress
from typing import Annotated

import typer

from ..options import DEFAULT_WORKSPACE, TrackingOption, WorkspaceOption
from ..terminal import console


def ui(
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    port: Annotated[int, typer.Option("--port", min=1, max=65535, help="On 127.0.0.1.")] = 5000,
    tracking_uri: TrackingOption = None,
) -> None:
    """Serve MLflow's pages on the workspace's runs, until Ctrl-C.

    They ask for the password in the environment variable FOREHEARTH_PASSWORD, with any user name.
    Without one, every user of this computer can read and change the runs.
    """
    from ...catalog.environment import chosen_password
    from ...catalog.tracking.location import TrackingLocation
    from ...catalog.tracking.standings import comparison_page
    from ...flows.services.servers import ServiceError, mlflow_ui
    from ...storage.workspace import Workspace
    from .progress import quiet_libraries, stop_on_termination, warn_of_no_password

    quiet_libraries()
    stop_on_termination()
    opened = Workspace.open(workspace)
    location = TrackingLocation.last_logged(opened.root, tracking_uri)
    if location.is_server:
        console().print(f"The runs are on the MLflow server at {location.shown}")
        return
    if not chosen_password():
        warn_of_no_password("MLflow")
    console(stderr=True).print("Starting MLflow")
    with suppress(KeyboardInterrupt), mlflow_ui(location, port) as server:
        console().print(f"MLflow is at http://127.0.0.1:{port} until Ctrl-C")
        if found := location.connect().get_experiment_by_name(opened.plant.name):
            page = comparison_page(found.experiment_id)
            console().print(f"The runs, best first: http://127.0.0.1:{port}{page}")
        # A blocking wait would miss Ctrl-C: Polars' handler of it restarts system calls.
        while server.poll() is None:
            time.sleep(0.2)
        raise ServiceError(f"MLflow has stopped. Its log is {location.folder / 'ui.log'}.")
