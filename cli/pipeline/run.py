"""The `run` and `demo` commands."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..options import (
    DEFAULT_WORKSPACE,
    ConfigsOption,
    FromOption,
    JsonOption,
    PlantOption,
    SchedulerOption,
    StorageOption,
    ToOption,
    TrackingOption,
    WorkersOption,
    WorkspaceOption,
    ZonesOption,
)
from ..terminal import console, print_json


def run(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH...", help="Exports to ingest first: files, folders or globs."),
    ] = None,
    plant: PlantOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    configs: ConfigsOption = None,
    zones: ZonesOption = None,
    start: FromOption = None,
    end: ToOption = None,
    force: Annotated[
        bool, typer.Option("--force", help="Compute the range again even if it is stored.")
    ] = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    tracking_uri: TrackingOption = None,
    storage: StorageOption = None,
    as_json: JsonOption = False,
) -> None:
    """Identify every zone's models over the history, and log them to MLflow."""
    _run(
        workspace,
        paths or [],
        as_json,
        plant=plant,
        configs=configs or [],
        zones=zones or [],
        start=start,
        end=end,
        force=force,
        workers=workers,
        scheduler=scheduler,
        tracking_uri=tracking_uri,
        storage=storage,
    )


def demo(
    context: typer.Context,
    days: Annotated[
        float, typer.Option("--days", min=0.01, max=366, help="Days of production to simulate.")
    ] = 2,
    two_lines: Annotated[
        bool,
        typer.Option("--two-lines", help="Simulate two whole lines, by default for 8 days."),
    ] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    configs: ConfigsOption = None,
    workers: WorkersOption = None,
    tracking_uri: TrackingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a forehearth of four zones, and run the main job on its history."""
    from ...demo.exports import write_exports, write_two_lines
    from ...demo.two_lines.history import DAYS

    source = context.get_parameter_source("days")
    if two_lines and source and source.name == "DEFAULT":
        days = DAYS
    what = "two forehearths" if two_lines else "a forehearth with four zones"
    console(stderr=True).print(f"Simulating {days:g} days of {what}")
    plant, exports = (write_two_lines if two_lines else write_exports)(workspace, days)
    options = {"configs": configs or [], "workers": workers, "tracking_uri": tracking_uri}
    _run(workspace, [exports], as_json, plant=plant, **options)


def _run(workspace: Path, paths: list[Path], as_json: bool, **options: Any) -> None:
    from ...flows.run_once import run as run_all
    from .progress import progress_bar, quiet_libraries, stop_on_termination
    from .summary import print_summary

    quiet_libraries()
    stop_on_termination()
    output = console(stderr=as_json)
    try:
        with progress_bar(output) as listener:
            summary = run_all(workspace, paths, listener=listener, **options)
    except KeyboardInterrupt:
        console(stderr=True).print("Interrupted. The next run goes on from what was finished.")
        raise
    print_summary(summary, workspace, output)
    if as_json:
        print_json(summary.to_dict())
    if summary.failed:
        raise typer.Exit(1)
