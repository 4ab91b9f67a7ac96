"""A sweep in one flow, its comparison in MLflow, and the champions of the registry."""

import shutil
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime
from types import SimpleNamespace

import polars as pl
import pytest
from mlflow import MlflowClient
from typer.testing import CliRunner

from forehearth.catalog.tracking.names import safe_name
from forehearth.cli.app import app
from forehearth.flows import run
from forehearth.flows.cluster import dispatch
from forehearth.report import compare
from forehearth.storage import Workspace

from support.pipeline import logged_runs, small_history, small_plant, store_of, write_export

SWEEP = """
extends = "default"
[sweep]
trigger.factor = [2, 4]
"""
END = datetime(2026, 3, 4, 12, tzinfo=UTC)
NAME = f"{safe_name('small line')}-Z3"


@pytest.fixture(scope="module")
def nights(tmp_path_factory, prefect_api, scheduler):
    """A day of a sweep on one zone, then a day and a half in which the job changes."""
    folder, history = (
        tmp_path_factory.mktemp("nights"),
        small_history().filter(pl.col("time") < END),
    )
    (folder / "trial.toml").write_text(SWEEP)
    workspace, early = folder / "workspace", pl.col("time") < datetime(2026, 3, 3, tzinfo=UTC)
    options = {"configs": ["default", folder / "trial.toml"], "zones": ["Z3"]}
    options |= {"scheduler": scheduler, "plant": small_plant(folder)}
    tasks, submit = Counter(), dispatch._Dispatcher._submit

    def counting(self, task):
        tasks[task.call.function.__name__] += 1
        submit(self, task)

    first = run(workspace, [write_export(folder / "a.csv", history.filter(early))], **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dispatch._Dispatcher, "_submit", counting)
        later = run(workspace, [write_export(folder / "b.csv", history.filter(~early))], **options)
    assert not first.failed and not later.failed
    return SimpleNamespace(workspace=workspace, first=first, later=later, tasks=tasks, **options)


def logged(workspace):
    client, runs = logged_runs(store_of(workspace))
    history = {
        name: len(client.get_metric_history(item.info.run_id, "compare/rmse"))
        for name, item in runs.items()
    }
    return history, [item.version for item in client.search_model_versions()]


def test_variants_share_the_search_and_equal_ones_are_computed_once(nights):
    assert (nights.first.chunks_computed, nights.first.chunks_reused) == (2, 1)
    chunks = nights.tasks["search_operating_points"]
    assert chunks in (2, 3)
    assert nights.tasks["run_algorithm_1"] == nights.tasks["replay_chunk"] == 2 * chunks
    workspace = Workspace.open(nights.workspace)
    default, twin = (workspace.timelines(name)["Z3"] for name in ("default", "trial:factor=2"))
    assert default.chunks == twin.chunks


def test_a_sweeps_name_file_and_variants_work_in_other_commands(nights, tmp_path):
    for given in ("trial", str(nights.configs[1])):
        found = {item.config for item in compare(nights.workspace, [given]).ranking}
        assert found == {"trial:factor=2", "trial:factor=4"}
    export = ["export", "models", "--config", "trial:factor=4", "-o", str(tmp_path / "m.json")]
    assert CliRunner().invoke(app, [*export, "-w", str(nights.workspace)]).exit_code == 0


def test_every_run_has_the_comparisons_figures_under_the_same_keys(nights):
    comparison, (_, runs) = compare(nights.workspace), logged_runs(store_of(nights.workspace))
    assert len(runs) == 6 and nights.later.comparison == comparison.conclusion
    for standing in comparison.ranking:
        for name in (standing.config, f"{standing.config} / Z3"):
            data = runs[name].data
            found = {key[8:]: data.metrics[key] for key in data.metrics if key[:8] == "compare/"}
            assert found == pytest.approx(standing.figures()) and len(found) == 12
            assert data.tags["compare/finding"] == standing.finding
    assert runs["trial:factor=4"].data.params["trigger.factor"] == "4.0"
    names = {(run.data.params["config"], run.data.params["config_label"]) for run in runs.values()}
    assert {name for name, _ in names} == {item.config for item in comparison.ranking}
    assert {label[:10] for _, label in names} == {"default", "2 trial:fa", "4 trial:fa"}


def test_the_champion_moves_to_a_trusted_model_that_wins_on_later_data(nights):
    (first,), (later,) = nights.first.champions, nights.later.champions
    assert (first.version, first.moved, later.moved) == (1, True, True)
    assert later.uri == f"models:/{NAME}@champion"
    version = MlflowClient(store_of(nights.workspace)).get_model_version_by_alias(NAME, "champion")
    spans = Workspace.open(nights.workspace).timelines(later.config)["Z3"].models()
    (span,) = (item for item in spans if item.model_id == version.tags["model_id"])
    assert not span.model.reasons
    assert float(version.tags["contest_rmse"]) < float(version.tags["contest_rmse_beaten"])
    unseen_s = (END - span.valid_from).total_seconds()
    assert 64 <= int(version.tags["contest_windows"]) <= unseen_s / 250 + 1


def test_a_repeat_logs_nothing_and_a_new_process_loads_the_champion(nights, tmp_path):
    workspace = shutil.copytree(nights.workspace, tmp_path / "moved")
    before = logged(workspace)
    again = run(workspace, configs=nights.configs, zones=nights.zones)
    (champion,) = again.champions
    assert not (again.failed or again.chunks_computed or champion.moved)
    assert logged(workspace) == before and set(before[0].values()) == {2}
    spans = Workspace.open(workspace).timelines(champion.config)["Z3"].models()
    (model,) = (item.model for item in spans if item.model_id == champion.model_id)
    script = (
        "import sys, mlflow, pandas; mlflow.set_tracking_uri(sys.argv[1]);"
        "model = mlflow.pyfunc.load_model(sys.argv[2]);"
        "print(model.predict(pandas.DataFrame({'Z3_GAS': [3.2], 'Z2_T': [1180.0]}))[0])"
    )
    command = [sys.executable, "-c", script, store_of(workspace), champion.uri]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=tmp_path).stdout
    assert float(printed) == pytest.approx(model.about({"Z3_GAS": 3.2, "Z2_T": 1180}).output_offset)


def test_a_failure_is_named_and_made_up_by_the_next_run(finished, monkeypatch):
    client = MlflowClient(store_of(finished))
    client.delete_registered_model(NAME)

    def broken(*arguments, **options):
        raise OSError("it broke")

    with monkeypatch.context() as patch:
        patch.setattr("forehearth.report.comparison.rank", broken)
        patch.setattr(MlflowClient, "set_registered_model_alias", broken)
        summary = run(finished)
    stages = [(item.stage, item.zone) for item in summary.failed if item.stage != "report"]
    assert stages == [("compare", None), ("register", "Z3")]
    assert len(summary.runs[0].zones) == 2
    summary = run(finished)
    assert not summary.failed and summary.champions[-1].moved
    assert len(client.search_model_versions(f"name = '{NAME}'")) == 1


def test_an_untrusted_model_is_never_champion(finished, tmp_path, scheduler):
    client = MlflowClient(store_of(finished))
    client.delete_registered_model(NAME)
    summary = run(
        finished, configs=["rls"], zones=["Z3"], end="2026-03-02T12:00", scheduler=scheduler
    )
    spans = Workspace.open(finished).timelines("rls")["Z3"].models()
    assert spans and all(item.model.reasons for item in spans)
    assert not summary.failed and not summary.champions
    assert not client.get_registered_model(NAME).aliases
