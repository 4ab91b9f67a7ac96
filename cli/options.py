"""The options and arguments that several commands have, each declared once."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..catalog.description.config import PLANT_CONFIG

DEFAULT_WORKSPACE = Path("forehearth-workspace")

# The flags of the Python arguments that an `ArgumentError` may name, where the two differ.
_FLAGS = {"start": "from", "end": "to", "lag_s": "lag", "setpoints": "setpoint", "inlets": "inlet"}
_FLAGS |= {"ramp_s": "ramp", "inlet_ramp_s": "inlet-ramp"}


def flag_of(argument: str) -> str:
    """Return the flag that stands for an argument of the Python API."""
    return f"--{_FLAGS.get(argument, argument)}"


def option(flag: str, metavar: str, text: str) -> Any:
    """Return an option that takes a value."""
    return typer.Option(flag, metavar=metavar, help=text)


def _or_plant_config(context: typer.Context, config: str) -> str:
    source = context.get_parameter_source("config")
    return config if source and source.name == "COMMANDLINE" else PLANT_CONFIG


# A workspace, and a part of it.
WorkspaceOption = Annotated[
    Path,
    typer.Option("--workspace", "-w", metavar="DIR", help="Folder of archive, results and runs."),
]
PlantOption = Annotated[
    Path | None, option("--plant", "FILE", "Plant file. The workspace remembers it.")
]
ConfigOption = Annotated[
    str,
    typer.Option(
        "--config",
        metavar="NAME",
        help="The configuration whose results to use; else the plant's.",
        show_default=False,
        callback=_or_plant_config,
    ),
]
ConfigsOption = Annotated[
    list[str] | None, option("--config", "NAME|FILE", "Preset or file; repeats. Else the plant's.")
]
ZoneArgument = Annotated[
    str | None, typer.Argument(metavar="ZONE", help="The zone; not needed with --model.")
]
ZonesOption = Annotated[list[str] | None, option("--zone", "ZONE", "Only this zone; repeats.")]
FromOption = Annotated[str | None, option("--from", "TIME", "ISO 8601, in plant time.")]
ToOption = Annotated[str | None, option("--to", "TIME", "Up to, and without, this time.")]
AtOption = Annotated[
    str | None, option("--at", "TIME", "Use the zone's model of this time, in plant time.")
]
ModelOption = Annotated[
    Path | None,
    option("--model", "FILE", "A model from `fit --json`, `step --json` or `export models`."),
]

# Where a run computes, logs and stores.
WorkersOption = Annotated[
    int | None, option("--workers", "N", "Local Dask workers; else one a core.")
]
SchedulerOption = Annotated[
    str | None, option("--scheduler", "ADDRESS", "An existing Dask scheduler.")
]
TrackingOption = Annotated[
    str | None, option("--tracking-uri", "URI", "MLflow server or database to log to.")
]
StorageOption = Annotated[
    str | None,
    option("--storage", "URL", "Keep a new workspace's archive and results at this URL."),
]

# Reading a file without a plant file, and fitting a model to it.
FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="An export: CSV, Parquet, ...")]
OutputColumnOption = Annotated[
    str, option("--output", "COL", "The output: a name, or a number from 1.")
]
DtOption = Annotated[
    float | None, option("--dt", "S", "Sample time in seconds; the file then needs no times.")
]
TimezoneOption = Annotated[
    str, option("--timezone", "ZONE", "The time zone of timestamps that carry none.")
]
SourceOption = Annotated[
    list[str] | None,
    option("--source", "KEY=VALUE", "How to read a file, as in date_order=dmy; repeats."),
]
TagOption = Annotated[
    list[str] | None,
    option("--tag", "COL.KEY=VALUE", "A column's range or states, as in a plant file; repeats."),
]
OrderOption = Annotated[
    int | None, option("--order", "N", "Each denominator's order; else from the data.")
]
ZerosOption = Annotated[int | None, option("--zeros", "M", "Each numerator's order.")]
MaxDelayOption = Annotated[
    float | None, option("--max-delay", "S", "The longest delay to search, in seconds.")
]

# What a command gives back.
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON value; all else goes to standard error.")
]
PlotOption = Annotated[Path | None, option("--plot", "FILE", "Save a picture: .png, .svg or .pdf.")]
