"""Retunes found in a workspace, and what the assessment makes of them."""

from dataclasses import replace

import polars as pl
import pytest

from forehearth.demo import simulate_two_lines
from forehearth.demo.two_lines.scenario import FH1, SCENARIO, NewSettings, on_day
from forehearth.report.morning.judgement import judgements
from forehearth.storage import Workspace, ingest
from forehearth.storage.assessment import retunes as reading
from forehearth.storage.assessment.retunes import RetuneSearch
from forehearth.storage.assessment.zones import Assessor
from forehearth.storage.line.history import LineHistory
from forehearth.storage.results.pruning import prune
from forehearth.tasks import Pid

from support.report import identify, ingested

DAY = 8640


def in_workspace(folder, plant, history=None, keys=""):
    text = keys + plant.plant_text.replace('jobs = "jobs.csv"', "")
    return ingested(folder, text, plant.history if history is None else history)


def found(workspace, stop=None):
    search = RetuneSearch(workspace, stop or workspace.archive.span[1])
    return {zone: x for zone in workspace.plant.zones if (x := search.retunes(zone))}


def store(workspace):
    search = RetuneSearch(workspace, workspace.archive.span[1])
    search.stored.write({zone: search.search(zone)[1] for zone in workspace.plant.zones})


@pytest.fixture(scope="module")
def plant():
    return simulate_two_lines(
        6, scenario=replace(SCENARIO, lines=(FH1,), replacements=(), manual_periods=())
    )


@pytest.fixture(scope="module")
def workspace(plant, tmp_path_factory):
    return in_workspace(tmp_path_factory.mktemp("retunes"), plant)


def test_both_retunes_are_dated_within_an_hour_with_their_settings(plant, workspace):
    retunes = found(workspace)
    assert list(retunes) == ["FH1_MID", "FH1_COND"]
    for truth, section in zip(plant.scenario.retunes, FH1.sections[1::2], strict=True):
        (retune,) = retunes[truth.zone]
        assert retune.earliest_s < truth.time.timestamp() < retune.latest_s
        assert retune.time_s == pytest.approx(truth.time.timestamp(), abs=3600)
        assert retune.before.ideal() == pytest.approx(section.controller.ideal(), rel=0.05)
        assert retune.after.ideal() == pytest.approx(truth.controller.ideal(), rel=0.05)


def test_a_retune_is_listed_for_60_days(workspace):
    at = round(on_day(3, 14).timestamp() / 10)
    assert found(workspace, at + 59 * DAY) == found(workspace)
    assert found(workspace, at + 61 * DAY) == found(workspace, at) == {}


def test_a_night_reads_its_new_days_and_finds_what_a_search_at_once_does(
    plant, workspace, tmp_path, monkeypatch
):
    early = pl.col("time") < on_day(5, 2)
    nightly = in_workspace(tmp_path, plant, plant.history.filter(early), "chunk_days = 1\n")
    store(nightly)
    plant.history.filter(~early).write_parquet(tmp_path / "new.parquet")
    ingest(nightly, [tmp_path / "new.parquet"])
    nightly, expected, days = Workspace.open(nightly.root), found(workspace), set()
    prune(nightly)
    estimate = reading.estimate_settings
    monkeypatch.setattr(reading, "estimate_settings", lambda x: days.add(x.start) or estimate(x))
    assert found(nightly) == expected
    assert days == {on_day(5, 2).timestamp() / 10}
    store(nightly)
    monkeypatch.setattr(reading, "read_record", lambda *_, **__: pytest.fail("It read samples"))
    assert found(nightly) == expected


def test_corrected_data_is_searched_again(plant, tmp_path):
    same = replace(plant.scenario, retunes=())
    corrected = in_workspace(tmp_path, plant)
    store(corrected)
    simulate_two_lines(6, scenario=same).history.write_parquet(tmp_path / "corrected.parquet")
    ingest(corrected, [tmp_path / "corrected.parquet"])
    assert found(Workspace.open(corrected.root)) == {}


def test_the_moves_before_a_retune_do_not_contradict_the_plant_file(tmp_path):
    line = replace(
        FH1,
        sections=FH1.sections[:1],
        articles=tuple(replace(x, setpoints=x.setpoints[:1]) for x in FH1.articles),
    )
    retune = NewSettings(on_day(2, 11), "FH1_REAR", Pid(1.2, 500.0))
    scenario = type(SCENARIO)((line,), (retune,), trim_hours=None)
    plant = simulate_two_lines(3.25, scenario=scenario)  # It ends before the next job change.
    workspace = in_workspace(tmp_path, plant)
    identify(workspace, zones=["FH1_REAR"])
    assessment = Assessor(workspace, "default", workspace.timelines()).assess("FH1_REAR")
    (seen,) = judgements(workspace, {"FH1_REAR": assessment})["FH1_REAR"].retunes
    assert seen.earliest_s < retune.time.timestamp() < seen.latest_s
    assert not assessment.controller.differs

    old = replace(plant, scenario=replace(scenario, retunes=())).plant_text
    (tmp_path / "old.toml").write_text(old.replace('jobs = "jobs.csv"', ""))
    outdated = Workspace.open(workspace.root, tmp_path / "old.toml")
    control = LineHistory(outdated, "default", outdated.timelines(), "FH1_REAR").control("FH1_REAR")
    assert control.present.differs and control.present.seen == seen.after
