"""The simulated history as the files that a historian would export."""

from pathlib import Path

import polars as pl

from ..catalog.plant import parse_plant
from ..storage.exports import write_table
from ..storage.files import output
from ..storage.workspace import Workspace, make_private
from ..tasks.errors import InputError
from .plant import plant_text, simulate_plant


def write_exports(workspace: Path, days: float) -> tuple[Path, Path]:
    """Write the plant file and a CSV a day into a workspace, and return file and folder."""
    if (held := Workspace.plant_at(workspace)) and held.name != parse_plant(plant_text()).name:
        raise InputError(
            f"The workspace {workspace} holds the plant {held.name!r}, and simulated data must "
            "stay out of it. Name another with -w."
        )
    make_private(workspace)
    plant, exports = workspace / "simulated" / "plant.toml", workspace / "simulated" / "exports"
    with output(plant) as file:
        file.write(plant_text().encode())
    for (day,), rows in simulate_plant(days).group_by(pl.col("time").dt.date().alias("day")):
        write_table([rows], exports / f"simulated-{day}.csv")
    return plant, exports
