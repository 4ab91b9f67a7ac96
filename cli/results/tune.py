"""The `tune` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ...tasks.errors import InputError
from ..opening import open_workspace
from ..options import (
    DEFAULT_WORKSPACE,
    AtOption,
    ConfigOption,
    JsonOption,
    ModelOption,
    PlotOption,
    WorkspaceOption,
    ZoneArgument,
)
from ..pictures import check_picture, save_picture
from ..terminal import console, print_json

if TYPE_CHECKING:
    from ...report.tuning import Tuning


def tune(
    zone: ZoneArgument = None,
    throughput: Annotated[
        float | None, typer.Option(metavar="Q", help="Advise for a job at this throughput.")
    ] = None,
    rule: Annotated[Literal["simc", "lambda"], typer.Option(help="The tuning rule.")] = "simc",
    robustness: Annotated[
        Literal["tight", "normal", "smooth"], typer.Option(help="From fast to robust.")
    ] = "normal",
    pid: Annotated[bool, typer.Option("--pid", help="Add derivative action; else PI.")] = False,
    closed_loop_s: Annotated[
        float | None,
        typer.Option("--closed-loop-time", metavar="SECONDS", help="In place of --robustness."),
    ] = None,
    actuator: Annotated[
        str | None, typer.Option(metavar="TAG", help="The input that the controller moves.")
    ] = None,
    dt: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The controller's sample time; else the data's."),
    ] = None,
    at: AtOption = None,
    model: ModelOption = None,
    plant: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plant file to read, in place of the remembered one."),
    ] = None,
    plot: PlotOption = None,
    config: ConfigOption = "default",
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    as_json: JsonOption = False,
) -> None:
    """Propose PI or PID settings and feedforward for a zone. It changes no controller.

    It says whether to keep the present settings, and gives a gain schedule over the throughputs in
    the history. Without a trusted model that reproduces the recorded loop it declines, with exit
    status 1, and says what test move would give one.
    """
    from ...tasks.tuning.advice import Advice
    from .tune_text import print_tuning

    check_picture(plot)
    if model and at:
        raise InputError("--at chooses among a workspace's models. Leave it out with --model.")
    if model and throughput is not None:
        raise InputError(
            "A model file holds for one throughput. Leave --throughput out with --model."
        )
    choices = {"rule": rule, "robustness": robustness, "derivative": pid}
    choices |= {"closed_loop_s": closed_loop_s, "actuator": actuator}
    if model:
        found, timezone = _from_file(model, zone, workspace, plant, dt, choices), "UTC"
    elif zone:
        found, timezone = _from_workspace(
            workspace, plant, zone, config, at, dt, choices | {"throughput": throughput}
        )
    else:
        raise InputError("Name a zone, as in `forehearth tune Z1`, or give --model FILE.")
    if plot and isinstance(found.outcome, Advice):
        label = " (simulated data)" if found.simulated else ""
        figure = found.outcome.plot(f"{zone or found.output}{label}", found.units)
        save_picture(figure, plot, console(stderr=True))
    print_tuning(found, timezone, console(stderr=as_json))
    if as_json:
        print_json(found.to_dict())
    if not isinstance(found.outcome, Advice):
        raise typer.Exit(1)


def _from_workspace(
    workspace: Path,
    plant: Path | None,
    zone: str,
    config: str,
    at: str | None,
    dt: float | None,
    choices: dict[str, Any],
) -> tuple["Tuning", str]:
    from dataclasses import replace

    from ...catalog.moments import plant_time
    from ...catalog.plant import load_plant
    from ...report import tuning
    from ...storage.workspace import Workspace

    if plant:
        opened = replace(Workspace.open(workspace), plant=load_plant(plant), _plant_file=plant)
    else:
        opened = open_workspace(workspace)
    time = plant_time(at, opened.plant, "--at")
    found = tuning.tune(opened, zone, config=config, at=time, sample_time_s=dt, **choices)
    return found, opened.plant.timezone


def _from_file(
    path: Path,
    zone: str | None,
    workspace: Path,
    plant_file: Path | None,
    dt: float | None,
    choices: dict[str, Any],
) -> "Tuning":
    from ...catalog.model_files import read_model
    from ...catalog.plant import load_plant
    from ...report.loop_facts import read_loop_check
    from ...report.tuning import tune_model, with_stored_check
    from ...storage.workspace import Workspace

    model, sample_time_s = read_model(path, zone)
    plant = (
        load_plant(plant_file) if plant_file else Workspace.plant_at(workspace) if zone else None
    )
    found = tune_model(model, sample_time_s if dt is None else dt, plant, zone, **choices)
    return with_stored_check(found, model, read_loop_check(path), sample_time_s)
