"""The morning report, into the workspace and MLflow."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING

from prefect import task
from prefect.cache_policies import NO_CACHE

from ...report.morning.writing import lead_configuration, write_nightly_report
from ...tasks.errors import InputError
from .state import RunState, not_logged

if TYPE_CHECKING:
    from ...catalog.tracking.runs import Experiment

_LOGGED = "forehearth.report"


@task(name="report", cache_policy=NO_CACHE, persist_result=False)
def report(state: RunState) -> None:
    """Write the report into the workspace, and give it to each configuration's MLflow run."""
    names = [name for name, timelines in state.timelines.items() if timelines]
    if not names:
        return
    state.listener.stage("Writing the report")
    name, damaged = lead_configuration(state.workspace, names), []
    content = state.timelines[name], state.judgements.get(name, {}), state.comparison
    try:
        written = write_nightly_report(state.workspace, name, *content, damaged, state.notices)
    except Exception as error:
        state.fail("report", error)
        return
    for message in damaged:
        state.fail_once("report", InputError(message))
    state.summary.report, state.summary.headline = str(written.path), written.headline
    state.summary.report_config, state.summary.events = name, list(written.events)
    try:
        if state.experiment:
            _log(state.experiment, list(state.run_ids.values()), written.path)
    except Exception as error:
        state.fail("report", not_logged(state, error))


def _log(experiment: "Experiment", run_ids: list[str], path: Path) -> None:
    """Replace each run's copy, unless it is this one. The page holds no time of writing."""
    client, digest = experiment.client, hashlib.sha256(path.read_bytes()).hexdigest()[:32]
    for run_id in run_ids:
        run = client.get_run(run_id)
        if run.data.tags.get(_LOGGED) != digest:
            experiment.remove_half_uploads(run)
            experiment.artifacts_of(run).log_artifact(str(path))
            client.set_tag(run_id, _LOGGED, digest)
