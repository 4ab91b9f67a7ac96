"""The `status` and `prune` commands."""

from datetime import datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer
from rich.console import Console

from ..options import DEFAULT_WORKSPACE, JsonOption, WorkspaceOption
from ..terminal import console, print_json, print_zones, printable

_FAILURES_SHOWN = 5


def status(
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    verify: Annotated[
        bool, typer.Option("--verify", help="Also check every stored chunk against its checksum.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Show each zone's data, state and advice, how far the runs have got, and the last failures."""
    from ...flows.status import find_damage, workspace_status
    from ...storage.workspace import Workspace

    opened = Workspace.open(workspace)
    found, output = workspace_status(opened), console(stderr=as_json)
    _print_status(found, ZoneInfo(opened.plant.timezone), output)
    if verify:
        found["damaged"] = list(find_damage(opened))
        for line in found["damaged"] or ["Every stored chunk matches its checksum."]:
            output.print(printable(line))
    if as_json:
        print_json(found)
    if found.get("damaged"):
        raise typer.Exit(1)


def prune(
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    drop: Annotated[
        list[str] | None,
        typer.Option("--drop", metavar="NAME", help="Remove this configuration's results too."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
) -> None:
    """Remove chunks that newer data or newer settings have superseded."""
    from ...storage.results.pruning import prune as remove_superseded
    from ...storage.workspace import Workspace

    urls = remove_superseded(Workspace.open(workspace), drop=drop or [], dry_run=dry_run)
    for url in urls if dry_run else []:
        console().print(printable(url))
    console().print(f"{'Would remove' if dry_run else 'Removed'} {len(urls):,} superseded items.")


def _print_status(found: dict[str, Any], timezone: ZoneInfo, output: Console) -> None:
    from ...storage.results.journal import Failure
    from .summary import print_reasons

    def local(time: str | None) -> str:
        return (
            f"{datetime.fromisoformat(time).astimezone(timezone):%Y-%m-%d %H:%M}" if time else "-"
        )

    label = " (simulated data)" if found["simulated"] else ""
    output.print(printable(f"{found['plant']}{label}; times in {timezone}\n"))
    lines = {zone: name for name, line in found["lines"].items() for zone in line["zones"]}
    held = (
        [zone["zone"], local(zone["data_from"]), local(zone["data_to"]), _usable(zone)]
        for zone in found["zones"]
    )
    print_zones(output, ["Zone", "Data from", "Data to", "Usable"], held, lines)
    done = [
        [zone["zone"], row["config"], local(row["done_to"]), str(row["chunks_due"]), *_model(row)]
        for zone in found["zones"]
        for row in zone["configs"]
    ]
    output.print()
    if done:
        heads = ["Zone", "Configuration", "Done to", ">Chunks due", ">Model's age", "State"]
        print_zones(output, heads, done, lines)
        output.print()
    if found["headline"]:
        output.print(printable(f"{found['headline']}, by configuration {found['report_config']}."))
        for title, line in found["lines"].items():
            zones = [zone for zone in found["zones"] if zone["line"] == title]
            if len(found["lines"]) > 1:
                output.print(printable(f"\nLine {title}: {line['headline']}."))
            print_reasons(output, {x["zone"]: x["why"] for x in zones if x["state"] != "fine"})
            for name, item in ((zone["zone"], item) for zone in zones for item in zone["retunes"]):
                when = " and ".join(local(item[end]) for end in ("earliest", "latest"))
                output.print(printable(f"{name} was retuned between {when}."))
            for zone in (zone for zone in zones if zone["advice"]):
                output.print(printable(f"To do in {zone['zone']}: {zone['advice']}"))
    for sentence in found["stops"]:
        output.print(printable(sentence))
    if last := found["last_run"]:
        output.print(
            f"Last run {local(last['time'])}: {last['chunks_computed']} chunks computed, "
            f"{last['chunks_reused']} reused, {last['failed']} failed."
        )
    else:
        output.print("No run has ended yet. `forehearth run` starts one.")
    for failure in found["failures"][-_FAILURES_SHOWN:]:
        parts = {key: value for key, value in failure.items() if key != "time"}
        output.print(printable(f"Failed {local(failure['time'])}: {Failure(**parts)}"))
    shown = {failure["error"] for failure in found["failures"][-_FAILURES_SHOWN:]}
    for failure in found["rejected"]:
        if failure["error"] not in shown:
            output.print(printable(f"Rejected: {failure['error']}"))
    for warning in found["warnings"]:
        output.print(printable(f"Warning: {warning}"))


def _usable(zone: dict[str, Any]) -> str:
    least = f" ({zone['scarcest_tag']})" if zone["usable_share"] < 0.9995 else ""
    return f"{zone['usable_share']:.1%}{least}"


def _model(row: dict[str, Any]) -> list[str]:
    state = row["state"] or "not judged"
    if row["model_id"] is None:
        return ["-", state]
    hours = row["model_age_s"] / 3600
    return [f"{hours:.1f} h" if hours < 48 else f"{hours / 24:.1f} days", state]
