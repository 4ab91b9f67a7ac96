"""The `export` and `preset` commands."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...tasks.errors import InputError
from ..opening import open_workspace
from ..options import (
    DEFAULT_WORKSPACE,
    AtOption,
    ConfigOption,
    WorkspaceOption,
    ZonesOption,
    option,
)
from ..outputs import MODELS, TABLE, check_output
from ..terminal import console


class What(StrEnum):
    """What can be exported."""

    SIGNALS = "signals"
    PREDICTIONS = "predictions"
    WINDOWS = "windows"
    MODELS = "models"
    CHANGEOVERS = "changeovers"


def export(
    what: What,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help=".csv or .parquet; .json for models."),
    ],
    config: ConfigOption = "default",
    zones: ZonesOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
) -> None:
    """Write the signals, the changeovers, or a configuration's predictions, windows or models."""
    from ...storage import exports
    from ...storage.archive.signals import signal_frames

    opened = open_workspace(workspace)
    check_output(output, MODELS if what is What.MODELS else TABLE, opened)
    if what is What.SIGNALS:
        frames = signal_frames(opened.archive)
        if zones:
            chosen = (opened.plant.zones[zone] for zone in opened.plant.select_zones(zones))
            tags = list(dict.fromkeys(tag for zone in chosen for tag in zone.used_tags))
            frames = (frame[["time", *tags]] for frame in frames)
        count = exports.write_table(frames, output)
    elif what is What.CHANGEOVERS:
        from ...report.line.changeovers import changeover_frame

        frame = changeover_frame(opened.plant, opened.archive, opened.plant.select_zones(zones))
        count = exports.write_table([frame], output)
    else:
        config = opened.config_name(config)
        timelines = opened.timelines(config, zones).values()
        if not timelines:
            raise InputError(f"No such zone has results of {config!r}. Run `forehearth run` first.")
        if what is What.MODELS:
            count = exports.write_models(timelines, output)
        else:
            tables = exports.window_frames if what is What.WINDOWS else exports.prediction_frames
            count = exports.write_table(tables(timelines), output)
    label = " of simulated data" if opened.plant.simulated else ""
    unit = "models" if what is What.MODELS else "rows"
    console(stderr=True).print(f"Wrote {count:,} {unit}{label} to {output}")


def preset(
    name: Annotated[str | None, typer.Argument(help="Without a name, list the presets.")] = None,
    zone: Annotated[
        str | None,
        option("--zone", "ZONE", "Write in the settings that were chosen for this zone."),
    ] = None,
    at: AtOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
) -> None:
    """Print a preset as a configuration file to copy and change."""
    from ...catalog.configuration import preset_names, preset_text

    if name and zone:
        print(_chosen(workspace, name, zone, at))
    elif zone or at:
        raise InputError("Name both, as in `forehearth preset byrski --zone Z1`.")
    else:
        print(preset_text(name).rstrip() if name else "\n".join(preset_names()))


def _chosen(workspace: Path, name: str, zone: str, at: str | None) -> str:
    from ...catalog.chosen import chosen_text
    from ...catalog.documents import toml_value
    from ...catalog.moments import plant_time
    from ...storage.grid import iso_time

    opened = open_workspace(workspace)
    timeline, time = opened.timeline(zone, name), plant_time(at, opened.plant, "--at")
    span = timeline.model_at(time) if time else timeline.current
    if span is None:
        raise InputError(
            f"Zone {zone!r} has no model of {name!r} {'at that time' if time else 'now'}. "
            "`forehearth export models` lists those that it has had; give --at a time of one."
        )
    text = chosen_text(opened.results.configuration(name), span.model, timeline.grid.sample_time_s)
    data = "simulated" if opened.plant.simulated else "recorded"
    return (
        f"# The settings of model {span.model_id}, chosen on {data} data up to "
        f"{iso_time(span.valid_from)}.\n# They suit zone {toml_value(zone)} alone: give `run` that "
        f"--zone.\n\n{text}"
    )
