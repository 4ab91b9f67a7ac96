import json
import urllib.request
from datetime import UTC, datetime

import polars as pl
import pytest

from forehearth.flows import run
from forehearth.flows.services.tether import free_port
from forehearth.storage import Workspace
from forehearth.tasks import Model

from support.pipeline import (
    COMMAND,
    alive,
    logged_runs,
    small_history,
    small_plant,
    started,
    wait_for,
    write_export,
)


def test_the_demo_meets_its_targets_and_prints_no_chatter(demo):
    folder, done = demo
    summary = json.loads(done.stdout)
    assert (summary["chunks_computed"], summary["chunks_reused"], summary["failed"]) == (8, 0, [])
    runs = logged_runs(summary["tracking_uri"], "simulated-forehearth")[1]
    assert summary["runs"][0]["mlflow_run_id"] == runs["default"].info.run_id
    assert summary["suggestions"] == []
    assert "(simulated data)" in done.stderr and "forehearth ui" in done.stderr
    assert not [
        word for word in ("INFO", "WARNING", "Warning:", "site-packages") if word in done.stderr
    ]
    assert [path.name for path in folder.iterdir()] == ["forehearth-workspace"]
    timelines = Workspace.open(folder / "forehearth-workspace").timelines()
    assert len(timelines) == 4
    for timeline in timelines.values():
        late = timeline.windows(timeline.start + 6 * 3600)
        assert late["scored"].sum() > 0.9 * 42 * 3600
        squares = late.select(pl.col("rmse", "rmse_hold").pow(2).dot("scored")).row(0)
        assert (squares[0] / squares[1]) ** 0.5 < 0.7


@pytest.mark.parametrize(
    ("typo", "options", "expected"),
    [
        (("setpoint", "setpont"), [], "Did you mean 'setpoint'"),
        (("Z1_GAS", "Z1_GAZ"), [], "Did you mean 'Z1_GAS'"),
        (("", ""), ["--zone", "z1"], "Did you mean 'Z1'"),
        (("", ""), ["--config", "paper2109"], "Did you mean 'paper2019'"),
        (("", ""), ["--config", "paper2019"], "support_s"),
        (("", ""), ["--from", "2 March"], "ISO 8601"),
        (("", ""), ["--from", "2026-03-29T02:30"], "clock change"),
        (("", ""), ["--from", "2027-01-01"], "The archive holds 2026-03-02"),
        (("", ""), ["--workers", "0"], "1 or more"),
    ],
)
def test_bad_input_is_reported_before_any_service_starts(
    command, tmp_path, typo, options, expected
):
    plant, workspace = small_plant(tmp_path), tmp_path / "w"
    plant.write_text(plant.read_text().replace(*typo))
    export = write_export(tmp_path / "history.csv", small_history().head(100))
    assert expected in command("run", export, "--plant", plant, "-w", workspace, *options, status=2)
    assert not (workspace / "prefect").exists() and not (workspace / "mlflow").exists()


def test_the_demo_stays_out_of_another_plants_workspace(command, clean_run):
    assert "simulated data must stay out" in command("demo", "-w", clean_run, status=2)


@pytest.mark.parametrize(("options", "files"), [((), 8), (("--days", "2"), 2)])
def test_the_demo_with_two_lines_has_its_own_length(command, tmp_path, monkeypatch, options, files):
    monkeypatch.setattr("forehearth.cli.pipeline.run._run", lambda *_, **__: None)
    command("demo", "--two-lines", *options, "-w", tmp_path)
    assert len(list((tmp_path / "simulated" / "exports").iterdir())) == files


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_exported_tables(command, clean_run, tmp_path, ending):
    def exported(what):
        path = tmp_path / f"{what}.{ending}"
        command("export", what, "-o", path, "-w", clean_run)
        if ending == "parquet":
            return pl.read_parquet(path)
        return pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)

    signals, predictions, windows = map(exported, ["signals", "predictions", "windows"])
    assert signals["time"][0] == datetime(2026, 3, 2, tzinfo=UTC)
    assert signals["Z1_T"][:8000].to_list() == pytest.approx(
        small_history()["Z1_T"][:8000].to_list()
    )
    assert predictions.columns == ["time", "zone", "measured", "predicted"]
    assert windows.columns[:6] == ["zone", "start", "end", "status", "model_id", "rmse"]
    for zone in ("Z1", "Z3"):
        rows, spans = (frame.filter(zone=zone) for frame in (predictions, windows))
        assert rows["time"].equals(signals["time"]) and rows["predicted"][0] is None
        assert spans["start"][0] == signals["time"][0]
        assert spans["start"][1:].to_list() == spans["end"][:-1].to_list()


def test_exported_models_tile_the_time_in_which_they_predicted(command, clean_run, tmp_path):
    command("export", "models", "-o", tmp_path / "m.json", "--zone", "Z3", "-w", clean_run)
    models = json.loads((tmp_path / "m.json").read_text())
    assert {model["zone"] for model in models} == {"Z3"}
    assert [m["valid_to"] for m in models] == [*(m["valid_from"] for m in models[1:]), None]
    assert Model.from_dict(models[-1]) == Workspace.open(clean_run).timelines()["Z3"].current.model


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["windows", "-o", "w.xlsx"], ".csv or .parquet"),
        (["models", "-o", "m.csv"], "m.json"),
        (["models", "-o", "m.json", "--config", "defualt"], "Did you mean 'default'"),
        (["signals", "-o", "plant.toml/s.csv"], "Cannot write"),
    ],
)
def test_a_bad_export_is_refused(command, clean_run, monkeypatch, arguments, expected):
    monkeypatch.chdir(clean_run.parent)
    assert expected in command("export", *arguments, "-w", clean_run, status=2)


def test_awkward_names_stay_text(command, prefect_api, scheduler, tmp_path):
    zone, gas, name = "=1+1 ../[b]'Zone'", "Gas [kPa] (Ż/1) 50%", 'line "1"/ż\'s'
    rows = small_history().head(5000).rename({"Z1_GAS": gas})
    (plant := tmp_path / "plant.toml").write_text(
        f"name = {json.dumps(name)}\nsample_time_s = 10\n[zones.{json.dumps(zone)}]\n"
        f'output = "Z1_T"\ninputs = [{{ tag = {json.dumps(gas)} }}, {{ tag = "WE_T" }}]\n'
    )
    workspace, export = tmp_path / "a b#c?d%20[e]*", write_export(tmp_path / "h.csv", rows)
    summary = run(workspace, [export], plant=plant, scheduler=scheduler)
    assert not summary.failed
    assert {path.name for path in tmp_path.iterdir()} == {"plant.toml", "h.csv", workspace.name}
    child = logged_runs(summary.tracking_uri, name)[1][f"default / {zone}"]
    assert any(key.startswith("gain.Gas_kPa") for key in child.data.metrics)
    assert zone in command("status", "-w", workspace)
    command("export", "windows", "-o", tmp_path / "w.csv", "-w", workspace)
    assert set(pl.read_csv(tmp_path / "w.csv")["zone"]) == {f"'{zone}"}


def test_a_hint_is_printed_and_a_failure_to_find_hints_fails_no_run(
    command, finished, prefect_api, scheduler, monkeypatch
):
    printed = command("run", "--json", "--zone", "Z1", "--scheduler", scheduler, "-w", finished)
    (hint,) = json.JSONDecoder().raw_decode(printed)[0]["suggestions"]
    assert (hint["zone"], hint["key"], hint["line"]) == ("Z1", "throughput", 'throughput = "PULL"')
    assert f"Hint:   {hint['sentence']}" in printed
    (finished / "results" / "assessments" / "missing-tags.json").unlink()
    monkeypatch.setattr("forehearth.flows.cluster.dispatch.RETRY_PAUSES_S", ())
    monkeypatch.setattr("forehearth.flows.stages.assess.find_missing_tags", lambda *_: 1 / 0)
    summary = run(finished, scheduler=scheduler)
    assert not summary.failed and "ZeroDivisionError" in summary.warnings[-1]


def test_status_shows_how_far_each_zone_has_got(command, clean_run):
    found, _ = json.JSONDecoder().raw_decode(command("status", "--json", "-w", clean_run))
    (progress,) = found["zones"][0]["configs"]
    current = Workspace.open(clean_run).timelines()["Z1"].current
    assert found["zones"][0]["data_to"] == progress["done_to"] == "2026-03-05T00:00:00Z"
    assert (progress["chunks_due"], progress["verdict"]) == (0, current.model.verdict)
    age = datetime(2026, 3, 5, tzinfo=UTC) - current.valid_from
    assert progress["model_age_s"] == age.total_seconds()
    assert found["last_run"]["chunks_computed"] == 6


def test_a_printed_preset_loads_as_the_preset(command, tmp_path):
    from forehearth.catalog import load_configuration

    (path := tmp_path / "mine.toml").write_text(command("preset", "paper2022"))
    assert load_configuration(path).settings == load_configuration("paper2022").settings


def test_ui_serves_the_runs_until_it_is_stopped(finished, tmp_path):
    port, log = free_port(), tmp_path / "log"
    with started([*COMMAND, "ui", "-w", finished, "--port", port], log) as ui:
        wait_for(lambda: f"http://127.0.0.1:{port}" in log.read_text() or ui.poll(), "the address")
        query = "api/2.0/mlflow/experiments/get-by-name?experiment_name=small%20line"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}/{query}") as answer:
            assert json.load(answer)["experiment"]["name"] == "small line"
        family = ui.children(recursive=True)
        ui.terminate()
        assert ui.wait(timeout=60) == 0
    assert not alive(family)
