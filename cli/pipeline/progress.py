"""A run's progress on standard error, with the libraries kept quiet."""

import logging
import os
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)

from ...catalog.environment import PASSWORD
from ...flows.summary import Listener
from ...storage.ingestion.summary import IngestReport
from ..terminal import console, printable
from .ingest import print_ingest_report


class _Bar(Listener):
    def __init__(self, progress: Progress, reports: Console) -> None:
        self._progress, self._reports = progress, reports
        self._task = progress.add_task("Opening the workspace", total=None)

    def stage(self, description: str, chunks: int | None = None) -> None:
        description = printable(description + (f": {chunks} chunks" if chunks else ""))
        self._progress.remove_task(self._task)
        self._task = self._progress.add_task(description, total=chunks)
        if not self._progress.console.is_terminal and not description.startswith("Reading"):
            self._progress.console.print(description)

    def chunk(self) -> None:
        self._progress.advance(self._task)

    def ingested(self, report: IngestReport) -> None:
        self._progress.stop()
        print_ingest_report(report, self._reports)
        self._progress.start()


@contextmanager
def progress_bar(reports: Console) -> Iterator[Listener]:
    """Show a bar on a terminal and a line per stage elsewhere. What was read goes to `reports`."""
    errors = console(stderr=True)
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn())
    with Progress(
        *columns,
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=errors,
        transient=True,
        redirect_stdout=False,
        disable=not errors.is_terminal,
        refresh_per_second=4,
    ) as progress:
        yield _Bar(progress, reports)


def quiet_libraries() -> None:
    """Keep the libraries' logs and warnings off the terminal, unless FOREHEARTH_DEBUG is set."""
    if os.environ.get("FOREHEARTH_DEBUG"):
        return
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    warnings.simplefilter("ignore")
    logging.lastResort = logging.NullHandler()


def warn_of_no_password(server: str) -> None:
    """Say what a server without a password lays open."""
    console(stderr=True).print(
        f"Warning: {server} has no password, so any user of this computer can use it with your "
        f"rights. Set {PASSWORD} to require one."
    )


def stop_on_termination() -> None:
    """Treat SIGTERM, which a service manager sends, like Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
