"""An error at any call to MLflow is made up in the same runs. The results are made up here."""

import itertools
import math
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient
from mlflow.entities import ViewType
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

from forehearth.catalog import load_configuration
from forehearth.catalog.tracking import metrics
from forehearth.catalog.tracking.location import TrackingLocation
from forehearth.catalog.tracking.registry import Registry
from forehearth.catalog.tracking.runs import Experiment
from forehearth.flows.stages import report
from forehearth.flows.tracking.champions import choose_champion
from forehearth.flows.tracking.runs import record_configuration
from forehearth.storage import Workspace

from support.report import detailed_workspace

WRITES = (
    *("create_run", "update_run", "log_batch", "set_terminated", "set_tag"),
    *("create_logged_model", "finalize_logged_model"),
    *("create_registered_model", "create_model_version", "set_registered_model_alias"),
)


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    workspace = detailed_workspace(tmp_path_factory.mktemp("made-up"))
    TrackingLocation.of(workspace.root).connect()
    return workspace.root


def night(root, chunks, change=lambda chunk: chunk):
    workspace, configuration = Workspace.open(root), load_configuration("default")
    whole = workspace.timeline("Z")
    timeline = replace(whole, chunks=tuple(map(change, list(whole.chunks)[:chunks])))
    experiment = Experiment(TrackingLocation.of(root), workspace.plant, "test")
    experiment.end_dead_runs()
    record_configuration(experiment, configuration, {"Z": timeline})
    registered, run = Registry(experiment).zone("Z"), experiment.family(configuration)[1]["Z"]
    choose_champion(experiment, registered, workspace, workspace.archive, [(run, timeline)])
    experiment.remove_leftovers([registered.champion.run_id])


def held(root):
    client = TrackingLocation.of(root).connect()
    runs = client.search_runs(["1"], run_view_type=ViewType.ALL, order_by=["tags.level"])
    histories = {
        (run.info.run_name, key): sorted(
            (point.step, point.timestamp, point.value)
            for point in client.get_metric_history(run.info.run_id, key)
        )
        for run in runs
        for key in run.data.metrics
    }
    models = client.search_logged_models(["1"])
    return SimpleNamespace(
        runs=[(run.info.lifecycle_stage, run.info.status, run.data.params) for run in runs],
        latest=[run.data.metrics for run in runs],
        histories=histories,
        models=sorted((model.tags["model_id"], model.status.value) for model in models),
        versions=[version.tags["model_id"] for version in client.search_model_versions()],
    )


def fail_once(patch, number):
    """Let the writing call of this number raise, after it has taken effect."""
    calls = itertools.count()

    def failing(method):
        def call(*arguments, **options):
            answer = method(*arguments, **options)
            if next(calls) == number:
                raise ConnectionError("The answer was lost.")
            return answer

        return call

    for name in WRITES:
        patch.setattr(MlflowClient, name, failing(getattr(MlflowClient, name)))


@pytest.mark.parametrize("before", [0, 1])
def test_an_error_after_any_write_ends_as_if_there_had_been_none(made_up, tmp_path, before):
    start = shutil.copytree(made_up, tmp_path / "start")
    if before:
        night(start, before)
    night(clean := shutil.copytree(start, tmp_path / "clean"), 2)
    expected = held(clean)
    for number in itertools.count():
        root = shutil.copytree(start, tmp_path / str(number))
        with pytest.MonkeyPatch.context() as patch:
            fail_once(patch, number)
            try:
                night(root, 2)
                break
            except ConnectionError:
                pass
        night(root, 2)
        assert held(root) == expected, number
    assert number > 8


@pytest.mark.parametrize("corrected", [False, True])
def test_half_logged_data_is_kept_unless_it_is_corrected(made_up, tmp_path, monkeypatch, corrected):
    root = shutil.copytree(made_up, tmp_path / "interrupted")
    night(root, 1)
    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        fail_once(patch, 3)
        night(root, 3)
    first = Workspace.open(root).timeline("Z").chunks[0].key

    def change(chunk):
        return replace(chunk, key=chunk.key + "x") if corrected and chunk.key != first else chunk

    night(root, 3, change)
    client = TrackingLocation.of(root).connect()
    assert {
        client.get_run(v.run_id).info.lifecycle_stage for v in client.search_model_versions()
    } == {"active"}
    stages = [stage for stage, *_ in held(root).runs]
    assert sorted(stages) == ["active", "active", *["deleted"] * corrected]


def test_points_written_in_bulk_are_those_that_mlflows_client_writes(
    made_up, tmp_path, monkeypatch
):
    night(direct := shutil.copytree(made_up, tmp_path / "direct"), 3)
    monkeypatch.setattr(metrics, "_INSERT", "INSERT INTO another_layout VALUES (?, ?, ?, ?, ?)")
    night(plain := shutil.copytree(made_up, tmp_path / "plain"), 3)
    found = held(direct)
    assert found == held(plain)
    rmse = found.histories["default / Z", "window_rmse"]
    assert len(rmse) > 50 and math.isclose(found.latest[1]["window_rmse"], rmse[-1][2])


def test_a_night_leaves_nothing_more_for_mlflow_to_read_with_each_run(made_up, tmp_path):
    root, sizes = shutil.copytree(made_up, tmp_path / "nightly"), []
    for chunks in (1, 2, 3):
        night(root, chunks)
        runs = TrackingLocation.of(root).connect().search_runs(["1"])
        sizes.append(sum(len(run.outputs.model_outputs) + len(run.data.tags) for run in runs))
    assert len(set(sizes)) == 1


def test_a_report_whose_upload_a_kill_cut_short_is_removed(made_up, tmp_path, monkeypatch):
    night(root := shutil.copytree(made_up, tmp_path / "workspace"), 1)
    experiment = Experiment(TrackingLocation.of(root), Workspace.open(root).plant, "test")
    (page := tmp_path / "report.html").write_text("<p>")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        for step in ("_publish_staged_artifact", "_cleanup_staged_artifact"):
            patch.setattr(LocalArtifactRepository, step, lambda *_: 1 / 0)
        report._log(experiment, list(experiment.runs()), page)
    assert list((root / "mlflow").rglob(".artifact*"))
    report._log(experiment, list(experiment.runs()), page)
    assert not list((root / "mlflow").rglob(".artifact*"))
