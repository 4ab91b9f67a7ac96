"""The `init` command."""

from pathlib import Path
from typing import Annotated

import typer

from ...tasks.errors import InputError
from ..options import SourceOption, option
from ..outputs import PLANT_DRAFT, check_output, is_taken
from ..source import historian_settings, source_settings
from ..terminal import console, printable

_DEFAULT_FILE = Path("plant.toml")
_MAX_WARNINGS = 10


def init(
    paths: Annotated[
        list[str],  # A Path would take a slash out of a URL.
        typer.Argument(
            metavar="FILE...", help="Exports and any job schedule, or a historian's URL."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Where to save it; else plant.toml."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option("--timezone", metavar="ZONE", help="IANA zone of times that name none."),
    ] = None,
    sample_time_s: Annotated[
        float | None,
        typer.Option(
            "--dt", metavar="S", min=0.001, max=86400, help="Sample time; else the file's."
        ),
    ] = None,
    settings: SourceOption = None,
    query: Annotated[
        str | None, option("--query", "SQL", "What to ask a database, from :start to :end.")
    ] = None,
    connection: Annotated[
        list[str] | None,
        option("--historian", "KEY=VALUE", "How to reach it, as in security=none; repeats."),
    ] = None,
) -> None:
    """Draft a plant file from exports or a historian, print it and save it. Replaces no file."""
    from ...catalog.historian import is_url
    from ...catalog.sections import check_timezone
    from ...storage import files
    from ...storage.ingestion.drafts.drafting import draft_plant
    from ...storage.ingestion.drafts.historian import survey_historian
    from ...storage.ingestion.drafts.survey import survey_exports

    target, messages = output or _DEFAULT_FILE, console(stderr=True)
    check_output(output, PLANT_DRAFT)
    zone = check_timezone(timezone or "UTC")
    url = next(filter(is_url, paths), None)
    if url and len(paths) > 1:
        raise InputError("Give either files or one historian's URL. A query goes after --query.")
    if not url and (query or connection):
        raise InputError(
            "--query and --historian are for a historian. Give its URL in place of the files, as "
            "in sqlite:///history.db or opc.tcp://host:4840."
        )
    with source_settings(settings) as source, messages.status("Reading") as status:
        if url:
            with historian_settings(url, query, connection, target.parent) as historian:
                survey = survey_historian(historian, zone, source, target.parent, status.update)
        else:
            survey = survey_exports(list(map(Path, paths)), zone, source, sample_time_s)
    name = Path.cwd().name or "plant"
    draft = draft_plant(survey, printable(name), timezone, source, sample_time_s, target.parent)
    typer.echo(draft.text.encode(), nl=False)
    for warning in survey.warnings[:_MAX_WARNINGS]:
        messages.print(printable(f"Warning: {warning}"))
    for line, zones in draft.lines.items():
        messages.print(printable(f"Line {line}: {', '.join(zones)}"))
    messages.print(printable(f"Unused tags: {', '.join(draft.unused) or 'none'}"))
    if is_taken(target):
        messages.print(f"{target} exists and was left as it is. To save the draft, use -o FILE.")
        return
    with files.output(target) as file:
        file.write(draft.text.encode())
    messages.print(
        printable(
            f"Saved as {target}. Go through the lines marked CHECK, then run "
            f"`forehearth ingest {'' if url else 'FILE... '}--plant {target}`."
        )
    )
