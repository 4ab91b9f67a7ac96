"""The Prefect flow: from exports and the archive to models, results and MLflow runs."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.runtime import flow_run
from prefect.states import Crashed, Failed

from ..storage import files
from ..storage.results.journal import note_rewritten
from ..storage.workspace import Workspace
from .caller import current_caller
from .repeat import LastRun
from .request import RunRequest
from .stages.assess import assess
from .stages.choose_champions import choose_champions
from .stages.collect import collect
from .stages.compare import compare_configurations
from .stages.identify import identify
from .stages.ingest import ingest_inbox
from .stages.log_comparison import log_comparison
from .stages.log_to_mlflow import log_to_mlflow
from .stages.plan_chunks import plan_chunks
from .stages.report import report
from .stages.state import RunState
from .stages.summarise import summarise
from .summary import RunSummary
from .watch import RunWatch

# A scheduled run waits this long for another command to leave the workspace.
WAIT_FOR_LOCK_S = 6 * 3600


@flow(name="forehearth", persist_result=False)
def process_history(
    workspace: str,
    inbox: str | None = None,
    plant: str | None = None,
    configs: list[str] | None = None,
    zones: list[str] | None = None,
    start: str | None = None,
    end: str | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Any:
    """Bring a workspace's models up to date with its history.

    Args:
        workspace: The workspace's folder.
        inbox: A folder of exports to ingest first.
        plant: A plant file, in place of the one that the workspace remembers.
        configs: Preset names or configuration files; the plant's `config` if none.
        zones: The zones to process; all if none.
        start: An ISO 8601 time from which to process, in the plant's time zone.
        end: An ISO 8601 time up to which to process.
        force: Compute the range again even if it is stored.
        workers: The number of local Dask workers; one a core if none.
        scheduler: The address of an existing Dask scheduler.
    """
    caller = current_caller()
    watch = caller.watch or RunWatch(workspace)
    with watch.guarding():
        opened = Workspace.open(workspace, plant)
        request = RunRequest.checked(opened, configs, zones, start, end, force, workers, scheduler)
        state = RunState(opened, request, caller)
        with watch.working_in(opened, WAIT_FOR_LOCK_S), _sole_flow_run(opened.root):
            if not caller.watch:
                due = inbox or plant or opened.plant.historian or opened.plant.jobs
                refused = ingest_inbox(state, [inbox] if inbox else []) if due else []
                fed = bool(inbox or opened.plant.historian)
                watch.took_in(opened, refused, looked=bool(inbox), inbox=fed)
            last = LastRun(opened, request, state.location, watch.notices)
            repeated = last.repeated()
            summary = watch.summary = repeated or state.summary
            summary.failed += watch.refused
            if not repeated:
                state.notices = watch.notices
                last.forget()
                _run_stages(state)
                last.store(summary)
            caller.summary = watch.end(summary)
    _leave_in_prefect(summary)
    return Failed(message="\n".join(map(str, summary.failed))) if summary.failed else summary


def _run_stages(state: RunState) -> None:
    plan_chunks(state)
    with state.cluster:
        identify(state)
        collect(state)
        assess(state)
    compare_configurations(state)
    log_to_mlflow(state)
    log_comparison(state)
    choose_champions(state)
    report(state)
    summarise(state)
    if computed := state.summary.chunks_computed:
        with suppress(OSError):  # The stages report a full disk.
            share = computed / (computed + state.summary.chunks_reused)
            note_rewritten(state.workspace.results_url, share)


def _leave_in_prefect(summary: RunSummary) -> None:
    logger = get_run_logger()
    for warning in summary.warnings:
        logger.warning("%s", warning)
    logger.info("Chunks: %d computed, %d reused.", summary.chunks_computed, summary.chunks_reused)
    create_markdown_artifact(summary.to_markdown(), key="forehearth-summary")


@contextmanager
def _sole_flow_run(root: Path) -> Iterator[None]:
    """Note this flow run as the one at work, and tell Prefect of one that died without a word."""
    note = root / "prefect" / "running"
    with suppress(Exception), get_client(sync_client=True) as client:
        # There is mostly no note, and the run may have been on another server.
        dead = Crashed(message="The process was killed. A later run has taken up its work.")
        client.set_flow_run_state(UUID(note.read_text(encoding="utf-8")), dead, force=True)
    files.publish(str(note), str(flow_run.id).encode())
    try:
        yield
    finally:
        note.unlink(missing_ok=True)
