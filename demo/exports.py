"""The simulated history as the files that a historian would export."""

from pathlib import Path

import polars as pl

from ..catalog.plant import parse_plant
from ..storage.exports import write_table
from ..storage.files import output
from ..storage.workspace import Workspace, make_private
from ..tasks.errors import InputError
from .plant import plant_text, simulate_plant
from .two_lines.history import simulate_two_lines
from .two_lines.plant_file import JOBS_FILE, NAME


def write_exports(workspace: Path, days: float) -> tuple[Path, Path]:
    """Write the plant file and a CSV a day into a workspace, and return file and folder."""
    _refuse_other_plant(workspace, parse_plant(plant_text()).name)
    return _write(workspace, plant_text(), simulate_plant(days))


def write_two_lines(workspace: Path, days: float) -> tuple[Path, Path]:
    """Do as `write_exports` for the plant with two lines, and put its job schedule beside it."""
    _refuse_other_plant(workspace, NAME)
    simulated = simulate_two_lines(days)
    plant, exports = _write(workspace, simulated.plant_text, simulated.history)
    write_table([simulated.schedule], plant.with_name(JOBS_FILE))
    return plant, exports


def _refuse_other_plant(workspace: Path, name: str) -> None:
    if (held := Workspace.plant_at(workspace)) and held.name != name:
        raise InputError(
            f"The workspace {workspace} holds the plant {held.name!r}, and this simulated data "
            "must stay out of it. Name another with -w."
        )


def _write(workspace: Path, text: str, history: pl.DataFrame) -> tuple[Path, Path]:
    make_private(workspace)
    plant, exports = workspace / "simulated" / "plant.toml", workspace / "simulated" / "exports"
    with output(plant) as file:
        file.write(text.encode())
    for (day,), rows in history.group_by(pl.col("time").dt.date().alias("day")):
        in_utc = rows.with_columns(pl.col("time").dt.convert_time_zone("UTC"))
        write_table([in_utc], exports / f"simulated-{day}.csv")
    return plant, exports
