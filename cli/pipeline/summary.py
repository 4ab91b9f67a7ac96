"""The tables that end a run."""

import shlex
from pathlib import Path

from rich.console import Console

from ...flows.summary import RunSummary, ZoneSummary
from ...tasks.models.model import Model
from ...tasks.models.responses import rise_time_s
from ..options import DEFAULT_WORKSPACE
from ..terminal import console, print_table, print_zones, printable, short

_ERRORS = ("rmse", "rmse_hold", "rmse_never_updated")


def print_summary(summary: RunSummary, workspace: Path, output: Console) -> None:
    """Print each configuration's zones, where to look next, and what failed."""
    for run in summary.runs:
        label = " (simulated data)" if summary.simulated else ""
        output.print(printable(f"\n{summary.plant}{label}, configuration {run.config}"))
        heads = ["Zone", ">Predicted", ">Error", ">Hold last", ">Never update", ">Models", "State"]
        print_zones(output, heads, map(_zone_row, run.zones), {x.zone: x.line for x in run.zones})
        if paths := [row for zone in run.zones for row in _path_rows(zone)]:
            output.print()
            heads = ["Zone", "Input", ">Gain", "95 % interval", ">Delay, s", ">Rise time, s"]
            print_table(output, heads, paths)
        print_reasons(output, {zone.zone: zone.why for zone in run.zones if zone.needs_attention})
        if minor := [path for zone in run.zones for path in _minor_paths(zone)]:
            output.print(printable(f"Untrusted, but too minor to count: {', '.join(minor)}."))
    there = "" if workspace == DEFAULT_WORKSPACE else f" -w {shlex.quote(str(workspace))}"
    output.print(
        "\nErrors are RMS over windows predicted ahead, in the output's unit."
        f"\nChunks: {summary.chunks_computed} computed, {summary.chunks_reused} reused."
    )
    if any(run.mlflow_run_id for run in summary.runs):
        output.print(f"MLflow: {summary.tracking_uri}")
    for champion in summary.champions:
        change = ", new" if champion.moved else ""
        output.print(f"Model:  {champion.uri} (version {champion.version}{change})")
    if summary.comparison:
        output.print(printable(f"Ranked: {summary.comparison} See forehearth compare{there}"))
    if summary.report:
        output.print(printable(f"Report: {summary.report}\n        {summary.headline}."))
    for event in summary.events:
        output.print(printable(f"Event:  {event}"))
    for zone in (
        z for run in summary.runs if run.config == summary.report_config for z in run.zones
    ):
        if zone.advice:
            output.print(printable(f"To do:  {zone.zone}: {zone.advice}"))
    if any(run.zones for run in summary.runs):
        output.print(f"Next:   forehearth ui{there}")
        output.print(f"        forehearth export models -o models.json{there}")
    for suggestion in summary.suggestions:
        output.print(printable(f"Hint:   {suggestion.sentence}"))
    for warning in summary.warnings:
        console(stderr=True).print(printable(f"Warning: {warning}"))
    for failure in summary.failed:
        console(stderr=True).print(printable(f"Failed: {failure}"))


def print_reasons(output: Console, whys: dict[str, str]) -> None:
    """Print a sentence for each zone, once for those that share it."""
    for why in dict.fromkeys(whys.values()):
        alike = ", ".join(zone for zone in whys if whys[zone] == why)
        output.print(printable(f"{alike}: {why}"))


def _zone_row(zone: ZoneSummary) -> list[str]:
    figures = zone.figures
    return [
        zone.zone,
        f"{figures.get('coverage', 0):.1%}",
        *(f"{figures[key]:.3g}" if key in figures else "-" for key in _ERRORS),
        f"{figures['model_changes']:.0f}",
        zone.state or "not judged",
    ]


def _path_rows(zone: ZoneSummary) -> list[list[str]]:
    if zone.model is None:
        return []
    model, rows = Model.from_dict(zone.model), []
    for name in model.input_names:
        path, gain = model.paths_from(name)[0], model.gain_from(name)
        rows.append(
            [
                "" if rows else zone.zone,
                name,
                short(gain, "-"),
                " to ".join(map(short, path.gain_ci95 or ())) or "-",
                short(model.delay_from(name)),
                short(rise_time_s(model, name), "-"),
            ]
        )
    return rows


def _minor_paths(zone: ZoneSummary) -> list[str]:
    paths = Model.from_dict(zone.model).paths if zone.model else ()
    return [f"{path.input} in {zone.zone}" for path in paths if path.minor]
