"""The `compare` command."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer
from rich.console import Console

from ..opening import open_workspace
from ..options import (
    DEFAULT_WORKSPACE,
    FromOption,
    JsonOption,
    ToOption,
    WorkspaceOption,
    ZonesOption,
)
from ..terminal import console, print_json, print_table, printable

if TYPE_CHECKING:
    from ...catalog.plant import Plant
    from ...report.comparison import Comparison
    from ...tasks.comparison.ranking import Standing


def compare(
    configs: Annotated[
        list[str] | None,
        typer.Option("--config", metavar="NAME|FILE", help="Only these; repeats. Else all."),
    ] = None,
    zones: ZonesOption = None,
    horizon_s: Annotated[
        float | None,
        typer.Option("--horizon", metavar="SECONDS", help="How far ahead; else about 250 s."),
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    as_json: JsonOption = False,
) -> None:
    """Rank the configurations that have been run, at one horizon and on the same samples."""
    from ...catalog.moments import plant_time
    from ...report import comparison

    opened = open_workspace(workspace)
    found = comparison.compare(
        opened,
        configs,
        zones=zones,
        horizon_s=horizon_s,
        start=plant_time(start, opened.plant, "--from"),
        end=plant_time(end, opened.plant, "--to"),
    )
    if as_json:
        print_json(found.to_dict())
    else:
        _print_comparison(found, opened.plant, console())


def _print_comparison(found: "Comparison", plant: "Plant", output: Console) -> None:
    start, end = (time.astimezone(ZoneInfo(plant.timezone)) for time in (found.start, found.end))
    label, best = " (simulated data)" if found.simulated else "", found.ranking[0]
    lines = [f"{plant.name}{label}, {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M %Z}"]
    output.print(printable("\n".join([*lines, found.conclusion, ""])))
    names = [f"{item.rank}. {item.config}" for item in found.ranking]
    heads = ["Configuration", ">Error", "Above the best (95 %)", "Finding"]
    _print_rows(output, heads, names, [_error_cells(item) for item in found.ranking])
    heads = ["\nConfiguration", ">Skill vs\nhold", ">Skill vs\nnever update", ">\nCoverage"]
    heads += [">\nTrusted", ">Model\nchanges", ">Compute,\ns"]
    _print_rows(output, heads, names, [_figure_cells(item) for item in found.ranking])
    if len(found.zones) > 1:
        errors = [{item.config: item.rmse for item in zone} for zone in found.zones.values()]
        cells = [[_number(zone[item.config]) for zone in errors] for item in found.ranking]
        _print_rows(output, ["Error by zone", *(f">{zone}" for zone in found.zones)], names, cells)
    unit = f", in {found.unit}" if found.unit else ""
    lines = [
        f"Errors are RMS over windows of {found.horizon_s:g} s predicted ahead{unit}.",
        f"All are scored on the same {found.common_samples:,} samples, "
        f"{found.common_share:.0%} of those with data.",
        f"Skill is the share of a baseline's error saved: {_number(best.rmse_hold)} by holding "
        f"the last value, {_number(best.rmse_never_updated)} by never updating the first model.",
    ]
    output.print(printable("\n".join([*lines, *found.notes])))
    if found.advice:  # The line for the plant file must not be broken.
        output.print(printable(f"\n{found.advice}"), soft_wrap=True)


def _print_rows(
    output: Console, heads: list[str], names: list[str], cells: Sequence[list[str]]
) -> None:
    print_table(output, heads, ([name, *row] for name, row in zip(names, cells, strict=True)))
    output.print()


def _error_cells(item: "Standing") -> list[str]:
    above = ""
    if item.rmse_above_best:
        above = f"{item.rmse_above_best:+.2g}"
        if interval := item.rmse_above_best_ci95:
            above += f" ({interval[0]:.2g} to {interval[1]:.2g})"
    return [_number(item.rmse), above, item.finding.explanation]


def _figure_cells(item: "Standing") -> list[str]:
    shares = (item.skill_vs_hold, item.skill_vs_never_updated, item.coverage, item.trusted_share)
    cells = ["-" if share is None else f"{share:.0%}" for share in shares]
    return [*cells, str(item.model_changes), f"{item.compute_s:.1f}"]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:#.3g}".removesuffix(".")
