"""The `ingest` command, and the report that it and `run` print."""

import math
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from ..opening import open_workspace
from ..options import (
    DEFAULT_WORKSPACE,
    FromOption,
    JsonOption,
    PlantOption,
    ToOption,
    WorkspaceOption,
)
from ..terminal import console, print_json, print_table, printable

if TYPE_CHECKING:
    from ...storage.ingestion.summary import IngestReport, TagReport
    from ...storage.readers import FileReport

_MAX_WARNINGS = 20
_SET_ASIDE = {
    "no_data": "no data",
    "status_word": "status word",
    "bad_quality": "bad quality",
    "out_of_range": "out of range",
    "frozen": "frozen",
    "spike": "spike",
    "ambiguous_time": "ambiguous time",
    "implausible": "implausible",
}


def ingest(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH...", help="Export files, folders or globs."),
    ] = None,
    plant: PlantOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    partial: Annotated[
        bool, typer.Option("--partial", help="Allow tags whose exports will be ingested later.")
    ] = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Read known files again and write all chunks again.")
    ] = False,
    allow_loss: Annotated[
        bool, typer.Option("--allow-loss", help="Go on even if stored values become missing.")
    ] = False,
    forget: Annotated[
        list[str] | None,
        typer.Option("--forget", metavar="NAME", help="Remove what this export gave; repeats."),
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Read exports of plant history into the archive, or with no path pull from the historian."""
    from ...storage.ingestion.ingest import ingest as ingest_files

    opened = open_workspace(workspace, plant)
    messages = console(stderr=True)
    with messages.status("Looking for data") as status:

        def show(step: str) -> None:
            status.update(Text(printable(step)))
            if step.startswith("Pulling") and not messages.is_terminal:
                messages.print(step)

        report = ingest_files(
            opened,
            paths or [],
            partial=partial,
            rebuild=rebuild,
            allow_loss=allow_loss,
            forget=forget or [],
            start=start,
            end=end,
            progress=show,
        )
    print_ingest_report(report, console(stderr=as_json))
    if as_json:
        print_json(asdict(report, dict_factory=_json_fields))


def print_ingest_report(report: "IngestReport", console: Console) -> None:
    """Print what was understood, what each tag has, and any warnings."""
    alike: dict[tuple[str | None, ...], list[FileReport]] = {}
    for file in report.files:
        how = (file.layout, file.format, file.encoding, file.times, file.timezone)
        alike.setdefault(how, []).append(file)
    for (layout, form, encoding, times, zone), group in alike.items():
        more = f" and {len(group) - 1} more like it" if len(group) > 1 else ""
        start = min((file.start for file in group if file.start), default=None)
        end = max((file.end for file in group if file.end), default=None)
        console.print(printable(f"Read {group[0].name}{more}"))
        console.print(f"  layout  {'; '.join(filter(None, [layout, form, encoding]))}")
        console.print(f"  times   {times}; time zone {zone}")
        renamed = {tag: name for file in group for tag, name in file.renamed.items()}
        if pairs := [f"{name!r} as {tag}" for tag, name in renamed.items()]:
            rest = f" and {len(pairs) - 3} more" if len(pairs) > 3 else ""
            console.print(printable(f"  names   {', '.join(pairs[:3])}{rest}"))
        console.print(f"  rows    {sum(file.rows for file in group):,}, {_span(start, end)}")
    for name in report.unchanged[:1]:
        more = f" and {len(report.unchanged) - 1} more" if report.unchanged[1:] else ""
        console.print(printable(f"Already in the archive: {name}{more}"))
    console.print(
        f"Archive: {_span(report.start, report.end)}, a sample every {report.sample_time_s:g} s"
    )
    if counts := ", ".join(f"{count:,} on {line}" for line, count in report.jobs.items()):
        console.print(printable(f"Jobs in the schedule: {counts}"))
    heads = ("Tag", ">Usable", ">Held or filled", "Set aside (samples)")
    print_table(console, heads, map(_tag_row, report.tags))
    for warning in report.warnings[:_MAX_WARNINGS]:
        console.print(printable(f"Warning: {warning}"))
    if (more := len(report.warnings) - _MAX_WARNINGS) > 0:
        console.print(f"{more} more warnings; `forehearth ingest --json` gives them all.")


def _tag_row(tag: "TagReport") -> tuple[str, ...]:
    filled = tag.samples.get("held", 0) + tag.samples.get("interpolated", 0)
    share = filled / max(sum(tag.samples.values()), 1)
    # Rounded down, so that 100% means all.
    return tag.tag, f"{math.floor(tag.coverage * 1000) / 10}%", f"{share:.1%}", _set_aside(tag)


def _set_aside(tag: "TagReport") -> str:
    counts = {label: tag.samples.get(code, 0) for code, label in _SET_ASIDE.items()}
    counts |= {"duplicate": tag.duplicates, "conflicting": tag.conflicts}
    text = ", ".join(f"{count:,} {label}" for label, count in counts.items() if count)
    words = sorted(tag.words, key=tag.words.__getitem__, reverse=True)
    return f"{text} (read: {', '.join(map(repr, words[:3]))})" if words else text or "none"


def _span(start: datetime | None, end: datetime | None) -> str:
    return f"{start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S} UTC" if start else "no data"


def _json_fields(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        key: value.isoformat().replace("+00:00", "Z") if isinstance(value, datetime) else value
        for key, value in fields
    }
