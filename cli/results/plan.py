"""`forehearth plan`: the set points for the next job change."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer
from rich.console import Console

from ...tasks.errors import InputError
from ..opening import open_workspace
from ..options import (
    DEFAULT_WORKSPACE,
    ConfigOption,
    JsonOption,
    PlotOption,
    WorkspaceOption,
    option,
)
from ..outputs import CHANGEOVER_PLAN, check_output
from ..pictures import check_picture, save_picture
from ..terminal import console, print_json, print_table, printable, short

if TYPE_CHECKING:
    from ...report.planning import PlannedChangeover
    from ...tasks.line.planning import SetpointPlan


def plan(
    throughput: Annotated[float, option("--throughput", "Q", "The next job's throughput.")],
    setpoints: Annotated[
        list[str] | None,
        option("--setpoint", "ZONE=VALUE", "Its set point; repeats. Other zones keep theirs."),
    ] = None,
    more: Annotated[
        list[str] | None, typer.Argument(metavar="[ZONE=VALUE]...", hidden=True)
    ] = None,
    inlets: Annotated[
        list[str] | None,
        option("--inlet", "[TAG=]VALUE", "Its inlet temperature; else as past jobs suggest."),
    ] = None,
    ramp_s: Annotated[
        float | None, option("--ramp", "S", "How long the throughput moves; else as in the past.")
    ] = None,
    inlet_ramp_s: Annotated[
        float | None, option("--inlet-ramp", "S", "How long the inlet moves; else as in the past.")
    ] = None,
    band: Annotated[
        float | None, option("--band", "X", "Settled is within this; else the plant file's.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The CSV to write.")
    ] = None,
    plot: PlotOption = None,
    config: ConfigOption = "default",
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    as_json: JsonOption = False,
) -> None:
    """Plan the set points that bring the line to its next job soonest. It changes no controller.

    If a zone has no trusted model, or cannot reach its set point, it declines with exit status 1.
    """
    from ...report.planning import plan_changeover
    from ...storage.exports import write_table

    check_picture(plot)
    if output and output.suffix.lower() != ".csv":
        raise InputError(f"The plan is written as CSV. Name the file {output.stem}.csv.")
    check_output(output, CHANGEOVER_PLAN)
    targets = _by_name("--setpoint", "ZONE", [*(setpoints or ()), *(more or ())])
    alone = inlets and len(inlets) == 1 and "=" not in inlets[0]
    levels = (
        _number("--inlet", inlets[0]) if inlets and alone else _by_name("--inlet", "TAG", inlets)
    )
    opened = open_workspace(workspace)
    told = {"ramp_s": ramp_s, "inlet_ramp_s": inlet_ramp_s, "band": band}
    found = plan_changeover(opened, throughput, targets, inlets=levels, config=config, **told)
    text = console(stderr=as_json)
    _print(found, opened.plant.name, opened.plant.timezone, text)
    if found.plan and output:
        write_table([found.to_frame()], output)
        text.print(printable(f"Wrote the plan to {output}"))
    if found.plan and plot:
        save_picture(found.plot(), plot, console(stderr=True))
    if as_json:
        print_json(found.to_dict())
    if not found.plan:
        raise typer.Exit(1)


def _by_name(flag: str, what: str, given: list[str] | None) -> dict[str, float]:
    values = {}
    for item in given or ():
        name, _, value = item.rpartition("=")
        if not name:
            raise InputError(f"Write {flag} as {what}=VALUE, not as {item!r}.")
        if name in values:
            raise InputError(f"{flag} gives {name!r} twice. Keep one.")
        values[name] = _number(flag, value)
    return values


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number such as 1180.5, not {text!r}.") from None


def _print(found: "PlannedChangeover", name: str, timezone: str, output: Console) -> None:
    name += f", line {found.line}" * (found.line != name)
    title = f"{name}{' (simulated data)' if found.simulated else ''}"
    if found.as_at:
        title += (
            f", from its state at {found.as_at.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"
        )
    if found.plan is None:
        causes = (f"  {zone}: {cause}" for zone, cause in found.declined.items())
        output.print(printable("\n".join([title, "No plan, because of these zones:", *causes])))
        return
    planned = found.plan
    output.print(printable("\n".join([title, *_assumed(found), ""])))
    rows = [["before", *(f"{found.start[zone]:.7g}" for zone in planned.zones)]]
    for after_s, values in zip(planned.after_s, planned.setpoints, strict=True):
        rows.append([f"{after_s / 60:.0f} min", *(f"{value:.7g}" for value in values)])
    print_table(output, [">After", *(f">{printable(zone)}" for zone in planned.zones)], rows)
    output.print()
    _print_outlook(planned, found.units.get(planned.zones[0], ""), output)
    closing = "This is advice only: no set point was changed."
    if len(planned.after_s) == 1:
        closing = f"No plan is clearly better than moving all set points at once.\n{closing}"
    output.print(printable("\n".join(["", *found.notes, closing])))


def _assumed(found: "PlannedChangeover") -> Iterator[str]:
    from ...report.clock import duration

    for tag, move in found.moves.items():
        deviation = f" ± {move.spread:.2g}" if move.spread else ""
        levels = f"{move.before:.5g} to {move.after:.5g}{deviation}"
        length = duration(60 * round(move.ramp_s / 60) or move.ramp_s)
        about = "about " * bool(move.ramp_spread)
        levels = f"{levels} {found.units.get(tag, '')}".strip()
        yield f"{tag} goes from {levels} in {about}{length}."


def _print_outlook(planned: "SetpointPlan", unit: str, output: Console) -> None:
    from ...report.morning.wording import times_unit

    band, outlooks = (
        f"{planned.with_plan.band:g} {unit}".strip(),
        (planned.with_plan, planned.at_once),
    )
    likely = ([f"{end / 60:.0f}" for end in item.likely_settling_s] for item in outlooks)
    errors = (short(item.to_dict()["integrated_error"] / 3600) for item in outlooks)
    rows = [
        [f"  All zones within {band} after, min", *(f"{x.settling_s / 60:.0f}" for x in outlooks)],
        ["  80 % prediction interval, min", *map(" to ".join, likely)],
        [f"  Integrated error, {times_unit(unit, 'h')}", *errors],
    ]
    print_table(output, ["Expected, by the models", ">With the plan", ">All at once"], rows)
