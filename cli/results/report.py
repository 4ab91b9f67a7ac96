"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import DEFAULT_WORKSPACE, FromOption, JsonOption, WorkspaceOption
from ..outputs import REPORT, check_output
from ..terminal import console, print_json, print_zones, printable


def report(
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Else report.html in the workspace."),
    ] = None,
    config: Annotated[
        str | None,
        typer.Option("--config", metavar="NAME", help="Whose results to show; else the plant's."),
    ] = None,
    start: FromOption = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Zones are judged as at this time.")
    ] = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    as_json: JsonOption = False,
) -> None:
    """Write one HTML file that says which zones need attention, and shows why."""
    from ...catalog.lines import zone_lines
    from ...catalog.moments import plant_time
    from ...flows.summary import line_fields, state_fields
    from ...report.morning.writing import write_report
    from ...storage.workspace import Workspace

    check_output(output, REPORT)
    opened, terminal = Workspace.open(workspace), console(stderr=as_json)
    first, last = plant_time(start, opened.plant, "--from"), plant_time(end, opened.plant, "--to")
    written = write_report(opened, output, config=config, start=first, end=last)
    label = " (simulated data)" if opened.plant.simulated else ""
    terminal.print(printable(f"{opened.plant.name}{label}: {written.headline}"))
    rows = ([zone, item.state, item.sentence] for zone, item in written.zones.items())
    print_zones(terminal, ["Zone", "State", "Why"], rows, lines := zone_lines(opened.plant))
    for event in written.events:
        terminal.print(printable(f"Event:  {event}"))
    for zone, item in written.zones.items():
        if item.advice:
            terminal.print(printable(f"To do:  {zone}: {item.advice}"))
    terminal.print(printable(f"Report: {written.path}"))
    for failure in written.notices.rejected:
        console(stderr=True).print(printable(f"Rejected: {failure.error}"))
    for warning in written.notices.warnings:
        console(stderr=True).print(printable(f"Warning: {warning}"))
    if as_json:
        grid = opened.archive.grid
        print_json(
            {
                "plant": opened.plant.name,
                "simulated": opened.plant.simulated,
                "report": str(written.path),
                "headline": written.headline,
                "lines": line_fields(opened.plant, written.zones),
                "zones": {
                    zone: {"line": line} | state_fields(written.zones[zone], grid)
                    for zone, line in lines.items()
                },
                "events": list(written.events),
                "warnings": written.notices.warnings,
            }
        )
