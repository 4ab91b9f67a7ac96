"""The report on real results: states, periods, the command, and the stage of the flow."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from forehearth.flows import run
from forehearth.flows.stages import report as reporting
from forehearth.report import State, write_report
from forehearth.tasks import InputError

from support.pipeline import forehearth, logged_runs, store_of
from support.report import HOSTILE, chart_data, detailed_workspace, unpacked

JOB_CHANGE = datetime(2026, 10, 25, 2, tzinfo=UTC)


def test_each_zone_of_the_untidy_plant_gets_its_true_state(untidy, untidy_report):
    zones = untidy_report.zones
    assert {name: zones[name].state for name in zones} == {
        "calm": State.FINE,
        "job": State.CHANGED,
        "stuck": State.BAD_DATA,
        HOSTILE: State.CHANGED,
        "idle": State.NO_MODEL,
        "never run": State.NO_MODEL,
    }
    assert untidy.archive.grid.time(zones["job"].change.index) == JOB_CHANGE
    assert zones["stuck"].sentence.startswith("Z2_STUCK has been stuck at one value since Sun 25")
    assert zones["calm"].notes == ("The zone has been stopped since Sun 25 Oct, 21:26.",)
    assert untidy_report.headline == "5 of 6 zones need attention"


def test_a_change_has_the_diagnosis_figures_in_the_sentence_the_table_and_the_chart(untidy_report):
    assert "Z1_GAS is 25 % weaker and has a delay of 20.0 s instead of 50.0 s" in (
        untidy_report.zones["job"].sentence
    )
    table = untidy_report.path.read_text(encoding="utf-8").partition("What changed</h3>")[2]
    table = table.partition("</table>")[0].replace("\N{NO-BREAK SPACE}", " ")
    for words in ("6.00 °C/kPa", "4.50 °C/kPa", "25 % weaker", "30.0 s shorter"):
        assert words in table
    gas, upstream = (item["step"] for item in chart_data(untidy_report.path)[1]["inputs"])
    times, before, after = gas["dx"] * np.arange(len(gas["now"])), gas["before"], gas["after"]
    later = np.interp(times - 30, times, after)
    np.testing.assert_allclose(before, later * 6 / 4.5, atol=0.05)
    assert after[-1] == pytest.approx(4.5, rel=0.25)  # A slow tail may be still to come.
    assert "then" not in gas and not {"then", "before", "after"} & set(upstream)


def test_a_models_further_figures_are_shown_and_its_slow_tail_sets_no_scale(tmp_path):
    page = write_report(detailed_workspace(tmp_path)).path
    text = page.read_text(encoding="utf-8")
    for words in ("at 78.0 t/day", "backlash 1.50 %", "(3000 to 9000)", "deadband of about 0.2 °C"):
        assert words in text
    step = chart_data(page)[0]["inputs"][0]["step"]
    low, now, high = (np.array(step[key]) for key in ("low", "now", "high"))
    assert 500 < step["dx"] * len(now) < 1000 and step["settles"] == 6.9
    # The band is ±10 %, but known at a dozen times only. Between them it may be off by a pixel.
    np.testing.assert_allclose(low, 0.9 * now, atol=0.05)
    np.testing.assert_allclose(high, 1.1 * now, atol=0.05)


def test_the_state_rests_on_the_end_of_the_period_and_not_on_its_start(
    untidy, untidy_report, tmp_path
):
    late = write_report(untidy, tmp_path / "late.html", start=JOB_CHANGE + timedelta(hours=21))
    assert late.zones == untidy_report.zones
    early = write_report(untidy, tmp_path / "early.html", end=JOB_CHANGE - timedelta(hours=1))
    assert not early.zones["job"].change
    assert early.zones["stuck"].state is not State.BAD_DATA


def test_a_short_period_shows_every_sample_and_the_model_then_in_force(untidy, tmp_path):
    start, end = JOB_CHANGE - timedelta(hours=3), JOB_CHANGE + timedelta(hours=1)
    page = write_report(untidy, tmp_path / "short.html", start=start, end=end).path
    charts, timeline = chart_data(page)[1], untidy.timelines()["job"]
    stored = pl.concat(timeline.predictions()).filter(pl.col("time").is_between(start, end, "left"))
    for name in ("measured", "predicted"):
        times, values = unpacked(charts[name])
        np.testing.assert_allclose(values, stored[name], atol=0.006)
        np.testing.assert_array_equal(times, 10 * np.arange(1440))
    standing = [span for span in timeline.models() if span.valid_from <= start][-1].model
    first = charts["inputs"][0]["models"][0]
    assert first["x"][0] == 0
    assert first["gain"][0] == pytest.approx(standing.gain_from("Z1_GAS"), rel=1e-3)


def test_the_strip_shows_a_gap_a_stuck_sensor_and_a_stop_where_they_were(untidy_report):
    calm, job, stuck, *_ = chart_data(untidy_report.path)
    for zone, tag, kind, span in [
        (job, "Z1_GAS", "missing", (30_600, 35_000)),  # A reading is held for 600 s.
        (stuck, "Z2_STUCK", "frozen", (162_000, 172_800)),
        (calm, "CALM_T", "stopped", (160_000, 172_800)),
    ]:
        (strip,) = (strip for strip in zone["strips"] if strip["name"] == tag)
        runs = [run for run in strip["runs"] if run[2] == kind]
        assert (runs[0][0], runs[-1][1]) == pytest.approx(span, abs=300)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": "defualt"}, "no results of configuration 'defualt'"),
        ({"start": datetime(2030, 1, 1)}, "none between --from and --to"),
        ({"output": "plant.toml"}, "ends in .html"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(untidy, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        write_report(untidy, **{"output": "report.html"} | arguments)
    assert not list(tmp_path.iterdir())


def test_the_command_reads_plant_time_and_starts_no_service(untidy, tmp_path):
    page, arguments = tmp_path / "new" / "page.html", ["--to", "2026-10-24T20:00"]
    done = forehearth("report", "-w", untidy.root, "-o", page, *arguments)
    assert f"Report: {page}" in done.stdout and "(simulated data)" in done.stdout
    assert "as at Sat 24 Oct 2026, 20:00 (Europe/Warsaw)" in page.read_text(encoding="utf-8")
    assert not {"mlflow", "prefect"} & {path.name for path in untidy.root.iterdir()}


def logged_page(workspace, folder):
    client, runs = logged_runs(store_of(workspace))
    folder.mkdir(exist_ok=True)
    return Path(client.download_artifacts(runs["default"].info.run_id, "report.html", folder))


def test_a_run_writes_and_logs_the_report_and_a_repeat_logs_nothing(finished, tmp_path):
    page, (artifact,) = finished / "report.html", (finished / "mlflow").rglob("report.html")
    written, logged_at = page.read_bytes(), artifact.stat().st_mtime_ns
    page.unlink()
    assert run(finished).to_dict()["report"] == str(page)
    assert page.read_bytes() == written == logged_page(finished, tmp_path / "logged").read_bytes()
    assert artifact.stat().st_mtime_ns == logged_at


def test_a_report_that_could_not_be_written_or_logged_is_made_up(finished, tmp_path, monkeypatch):
    def refuse(*_):
        raise ConnectionError("refused")

    plant = finished / "archive" / "plant.toml"
    plant.write_text(plant.read_text() + '\n[tags.Z1_T]\nunit = "kelvin"\n')
    with monkeypatch.context() as patch:
        patch.setattr(reporting, "write_nightly_report", refuse)
        summary = run(finished)
    assert [failure.stage for failure in summary.failed] == ["report"]
    assert summary.report is None and summary.runs[0].mlflow_run_id
    with monkeypatch.context() as patch:
        patch.setattr("forehearth.catalog.tracking.location.TrackingLocation.connect", refuse)
        summary = run(finished)
    assert [failure.stage for failure in summary.failed] == ["log"]
    assert b"kelvin" in Path(summary.report).read_bytes()
    assert not run(finished).failed
    assert b"kelvin" in logged_page(finished, tmp_path / "logged").read_bytes()
