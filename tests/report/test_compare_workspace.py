"""The comparison of a real workspace, and the scores that it keeps."""

from datetime import timedelta

import numpy as np
import pytest

from forehearth.catalog.zones import zone_signals
from forehearth.report import compare, tune, write_report
from forehearth.report.notices import OUTDATED
from forehearth.storage import Workspace, ingest
from forehearth.storage.archive.records import read_record
from forehearth.storage.results.pruning import prune
from forehearth.tasks import InputError
from forehearth.tasks.comparison.ranking import rank
from forehearth.tasks.comparison.replay import replay_timeline

from support.pipeline import small_plant
from support.report import identify


def test_chunks_give_what_one_replay_of_the_whole_record_gives(finished):
    workspace = Workspace.open(finished)
    archive, timeline = workspace.archive, workspace.timelines()["Z3"]
    signals, changes = zone_signals(workspace.plant, "Z3"), timeline.changes()
    record = read_record(archive.view(*archive.span), signals, *archive.span)
    for horizon in (25, 37):
        scores = replay_timeline(record, changes, horizon, record.start, changes[0])
        (expected,) = rank({"default": [scores]}, {"default": 0}).standings
        (found,) = compare(workspace, horizon_s=10 * horizon).zones["Z3"]
        assert found.figures() | {"compute_s": 0} == pytest.approx(expected.figures(), rel=1e-9)


def test_a_single_configuration_has_about_its_own_figures(clean_run):
    comparison, timelines = compare(clean_run), Workspace.open(clean_run).timelines()
    assert comparison.conclusion == "default is the only configuration to rank."
    for zone, (standing,) in comparison.zones.items():
        own = timelines[zone].figures()
        for key in ("rmse", "rmse_hold", "coverage", "trusted_share", "compute_s"):
            assert standing.figures()[key] == pytest.approx(own[key], rel=0.25)
        assert standing.model_changes == own["model_changes"]


def test_a_longer_horizon_is_harder_and_a_shorter_span_has_fewer_samples(finished):
    whole = compare(finished)
    assert compare(finished, horizon_s=1000).ranking[0].rmse > whole.ranking[0].rmse
    day = compare(finished, zones=["Z1"], start=whole.end - timedelta(days=1))
    np.testing.assert_allclose(day.common_samples, 8640, atol=25)


def test_only_the_latest_windows_count(clean_run, monkeypatch):
    monkeypatch.setattr("forehearth.report.comparison.LATEST_WINDOWS", 100)
    found = compare(clean_run)
    assert found.end - found.start == timedelta(seconds=100 * 250)
    assert any("--from" in note for note in found.notes)


def test_lost_or_damaged_scores_are_made_again_and_prune_keeps_the_live_ones(finished):
    expected, folder = compare(finished), finished / "results" / "replays"
    first, second, *_ = kept = sorted(folder.iterdir())
    assert len(kept) == 6
    first.unlink()
    second.write_text(second.read_text().replace("25.0", "26.0"))
    assert compare(finished) == expected
    (folder / "superseded-0.json").write_text("")
    prune(Workspace.open(finished))
    assert sorted(folder.iterdir()) == kept


def test_results_of_a_zone_as_it_was_do_not_count_nor_a_zone_that_was_not_run(finished, tmp_path):
    plant = small_plant(tmp_path)
    plant.write_text(plant.read_text().replace('sign = "+"', 'sign = "+", max_delay_s = 300', 1))
    ingest(workspace := Workspace.open(finished, plant))
    identify(workspace, "rls", ["Z1"])
    found = compare(workspace)
    errors = {(zone, item.config): item.rmse for zone in found.zones for item in found.zones[zone]}
    assert {key for key in errors if errors[key]} == {("Z1", "rls"), ("Z3", "default")}
    assert any("changed for Z1 since default was run" in note for note in found.notes)
    states = write_report(workspace, tmp_path / "report.html").zones
    assert OUTDATED in (states["Z1"].sentence, *states["Z1"].notes)
    assert OUTDATED not in (states["Z3"].sentence, *states["Z3"].notes)


def test_advice_says_so_if_its_model_is_of_the_zone_as_it_was(finished, tmp_path):
    assert OUTDATED not in tune(finished, "Z3").outcome.notes
    plant = small_plant(tmp_path)
    plant.write_text(
        plant.read_text().replace('role = "upstream"', 'role = "upstream", sign = "+"')
    )
    assert OUTDATED in tune(Workspace.open(finished, plant), "Z3").outcome.notes


def test_bad_arguments_are_refused(clean_run):
    for arguments, message in [
        ({"configs": ["defualt"]}, "Did you mean 'default'"),
        ({"zones": ["Z9"]}, "no zone"),
        ({"horizon_s": float("nan")}, "Give a horizon"),
        ({"start": compare(clean_run).end}, "none between"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(clean_run, **arguments)
