"""The stored assessment: when it is used, when it is made again, and what it advises."""

import shutil
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from forehearth.catalog.plant import parse_plant
from forehearth.cli.app import app
from forehearth.demo import simulate_plant
from forehearth.report import Action, State, tune, write_report
from forehearth.report.morning.judgement import NOT_ASSESSED
from forehearth.report.morning.writing import write_nightly_report
from forehearth.storage import Workspace, files, ingest
from forehearth.storage.assessment.zones import Assessor
from forehearth.storage.results.pruning import prune
from forehearth.tasks import Pid

from support.report import identify, ingested, plant_file, store_diagnoses


def assessor(workspace, **options):
    return Assessor(workspace, "default", workspace.timelines(), **options)


@pytest.fixture(scope="module")
def assessments(untidy):
    return assessor(untidy).all_zones()


@pytest.fixture
def assessed(untidy, assessments, tmp_path):
    """A copy of the untidy workspace, with its assessments stored as by a run."""
    workspace = Workspace.open(shutil.copytree(untidy.root, tmp_path / "copy"))
    assessor(workspace).stored().write(assessments)
    return workspace


def test_what_is_stored_is_read_back_whole_and_is_what_the_report_shows(
    assessed, assessments, untidy_report, tmp_path, monkeypatch
):
    assert assessor(assessed).stored().read() == assessments
    assert assessor(assessed, retune=False).stored().read() == assessments
    monkeypatch.setattr(Assessor, "assess", lambda *_: pytest.fail("It was assessed again"))
    page = write_report(assessed, tmp_path / "stored.html").path
    assert page.read_bytes() == untidy_report.path.read_bytes()


def test_one_made_without_trying_other_settings_does_not_serve_the_report(assessed, assessments):
    assessor(assessed, retune=False).stored().write(assessments)
    assert assessor(assessed, retune=False).stored().read()
    assert not assessor(assessed).stored().read()


@pytest.mark.parametrize("change", ["plant", "results", "archive", "version", "end", "damage"])
def test_it_is_stale_after_any_change_of_what_it_rests_on(assessed, change, tmp_path, monkeypatch):
    workspace, options = assessed, {}
    if change == "plant":
        text = (assessed.root / "archive" / "plant.toml").read_text(encoding="utf-8")
        workspace = replace(assessed, plant=parse_plant(f"settling_band = 2\n{text}"))
    elif change == "results":
        store_diagnoses(assessed, "job", [])
    elif change == "archive":
        time = assessed.archive.grid.time(assessed.archive.span[1]) - timedelta(hours=1)
        corrected = {"time": [time, time + timedelta(seconds=10)], "CALM_T": [1101.0, 1102.0]}
        pl.DataFrame(corrected).write_parquet(tmp_path / "corrected.parquet")
        ingest(assessed, [tmp_path / "corrected.parquet"])
    elif change == "version":
        monkeypatch.setattr("forehearth.storage.assessment.store.ASSESSMENT_VERSION", 0)
    elif change == "end":
        options = {"stop": assessor(assessed).stop - 1}
    else:
        Path(assessor(assessed).stored().url).write_text("damaged")
    assert assessor(workspace, **options).stored().read() == {}


def test_a_report_without_a_valid_one_writes_nothing_into_the_workspace(
    assessed, tmp_path, monkeypatch
):
    store_diagnoses(assessed, "job", [])
    monkeypatch.setattr(files, "publish", lambda url, _: pytest.fail(f"It wrote {url}"))
    assert write_report(assessed, tmp_path / "afresh.html").zones["job"].change is None


def test_a_damaged_result_of_one_zone_loses_no_nightly_report(assessed, untidy_report):
    timelines, damaged = assessed.timelines(), []
    name = timelines["job"].chunks[-1].learnt.windows
    Path(assessed.results.objects.locate(name)).write_text("damaged")
    others = {zone: judged for zone, judged in untidy_report.zones.items() if zone != "job"}
    report = write_nightly_report(assessed, "default", timelines, others, None, damaged)
    assert report.zones == others | {"job": NOT_ASSESSED} and name in damaged[0]
    assert NOT_ASSESSED.sentence in report.path.read_text(encoding="utf-8")


def test_a_damaged_zone_model_loses_no_nightly_report_of_an_assessed_zone(assessed, untidy_report):
    timelines, damaged = assessed.timelines(), []
    name = timelines["job"].chunks[-1].learnt.carry
    assert timelines["job"].current
    Path(assessed.results.objects.locate(name)).write_text("damaged")
    report = write_nightly_report(
        assessed, "default", timelines, untidy_report.zones, None, damaged
    )
    assert report.zones == untidy_report.zones and name in damaged[0]


def test_tune_reads_the_timelines_once_and_makes_no_whole_assessment(untidy, monkeypatch):
    calls, read = [], Workspace.timelines
    monkeypatch.setattr(Workspace, "timelines", lambda *given: calls.append(1) or read(*given))
    monkeypatch.setattr(Assessor, "assess", lambda *_: pytest.fail("The zone was assessed"))
    assert tune(untidy, "stuck").warnings and len(calls) == 1


def test_tune_leads_with_bad_data_in_the_words_of_the_report(untidy, untidy_report):
    judged = untidy_report.zones["stuck"]
    warning = f"{judged.sentence} {judged.advice}"
    assert judged.state is State.BAD_DATA
    assert tune(untidy, "stuck").to_dict()["warnings"] == [warning]
    printed = CliRunner().invoke(app, ["tune", "stuck", "-w", str(untidy.root)]).stdout
    assert " ".join(printed.partition("\n")[2].split()).startswith(f"Warning: {warning}")
    earlier = untidy.archive.grid.time(untidy.archive.span[1]) - timedelta(hours=12)
    assert tune(untidy, "job").warnings == tune(untidy, "stuck", at=earlier).warnings == ()


def test_prune_removes_it_only_with_its_configuration(assessed):
    path = Path(assessor(assessed).stored().url)
    prune(assessed)
    assert path.exists()
    prune(assessed, drop=["default"])
    assert not path.exists()


@pytest.mark.parametrize(("valve", "action"), [("Z1_GAS", "reverse"), ("Z1_AIR", "direct")])
def test_the_report_gives_the_settings_of_tune_with_their_direction(valve, action, tmp_path):
    """The cooling valve is the mirror image of the gas valve of a loop that is tuned too slowly."""
    frame = simulate_plant(1, controllers={"Z1": Pid(0.04, 400)}).gather_every(10)
    plant = plant_file({"Z1": ("Z1_T", [valve, "WE_T"], 'setpoint = "Z1_SP"')})
    workspace = ingested(tmp_path, plant, frame.with_columns(Z1_AIR=6 - pl.col("Z1_GAS")))
    identify(workspace)
    judged, advice = write_report(workspace).zones["Z1"], tune(workspace, "Z1").outcome
    assert (judged.action, advice.action) == (Action.RETUNE, action)
    assert (advice.proposed.pid.kp < 0) == (valve == "Z1_AIR")
    settings = f"{advice.proposed.pid.describe()}, td_s = 0, {action}-acting."
    assert judged.advice.startswith(f"Set {settings}")
