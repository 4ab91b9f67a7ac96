"""Night after night: only what is new is computed, and the outcome is that of one clean run."""

import os
from datetime import UTC, datetime
from itertools import pairwise

import polars as pl
import pytest

from forehearth.catalog.configuration import preset_text
from forehearth.flows import run
from forehearth.flows.status import find_damage, workspace_status
from forehearth.storage import Workspace, ingest
from forehearth.storage.results.pruning import prune
from forehearth.tasks import InputError

from support.pipeline import (
    assert_same_results,
    logged_runs,
    logged_series,
    small_history,
    small_plant,
    store_of,
    write_export,
)

TIME = pl.col("time")


def march(day, hour=0):
    return datetime(2026, 3, day, hour, tzinfo=UTC)


def counts(summary):
    assert not summary.failed
    return summary.chunks_computed, summary.chunks_reused


def everything_logged(workspace):
    client, runs = logged_runs(store_of(workspace))
    models = client.search_logged_models([runs["default"].info.experiment_id])
    return {model.model_id for model in models}, {
        run.info.run_id: (
            run.info.end_time,
            {key: len(client.get_metric_history(run.info.run_id, key)) for key in run.data.metrics},
        )
        for run in runs.values()
    }


def test_day_by_day_equals_all_at_once(clean_run, scheduler, tmp_path):
    workspace, plant, inbox = tmp_path / "nightly", small_plant(tmp_path), tmp_path / "inbox"
    borders = [march(2), march(2, 13), march(3), march(5)]
    outcomes, run_ids = [], set()
    for night, (start, end) in enumerate(pairwise(borders)):
        rows = small_history().filter(TIME.is_between(start, end, closed="left"))
        write_export(inbox / f"{night}.csv", rows)
        outcomes.append(counts(run(workspace, [inbox], plant=plant, scheduler=scheduler)))
        run_ids |= {item.info.run_id for item in logged_runs(store_of(workspace))[1].values()}
    # Half a day; that day finished; then two missed nights, after a day that ended in a gap.
    assert outcomes == [(2, 0), (2, 0), (6, 0)]
    assert len(run_ids) == 3
    assert_same_results(workspace, clean_run)
    assert logged_series(store_of(workspace)) == logged_series(store_of(clean_run))


def test_a_new_day_costs_one_day(finished, scheduler, tmp_path):
    day = small_history().filter(march(4) <= TIME).with_columns(TIME + pl.duration(days=1))
    export = write_export(tmp_path / "next.csv", day)
    assert counts(run(finished, [export], scheduler=scheduler)) == (2, 6)


def test_a_repeat_computes_nothing_and_logs_nothing(finished, clean_run):
    before = everything_logged(finished)
    assert counts(run(finished, [clean_run.parent / "history.csv"])) == (0, 6)
    assert everything_logged(finished) == before


def test_results_do_not_depend_on_chunk_size_or_workers(clean_run, tmp_path):
    workspace, plant = tmp_path / "other", small_plant(tmp_path, chunk_days=7)
    summary = run(workspace, [clean_run.parent / "history.csv"], plant=plant, workers=1)
    assert 2 <= summary.chunks_computed <= 4
    assert_same_results(workspace, clean_run)


def test_corrected_data_recomputes_from_there_on_for_its_zone_only(finished, scheduler, tmp_path):
    hour = small_history().filter(TIME.is_between(march(3, 12), march(3, 13)))
    export = write_export(tmp_path / "late.csv", hour.select("time", pl.col("Z3_T") + 0.5))
    os.utime(export, (2e9, 2e9))
    ingest(Workspace.open(finished), [export])
    due = [
        zone["configs"][0]["chunks_due"]
        for zone in workspace_status(Workspace.open(finished))["zones"]
    ]
    assert due == [0, 2]
    assert any("/chunks/" in url for url in prune(Workspace.open(finished), dry_run=True))
    old = logged_runs(store_of(finished))[1]
    assert counts(run(finished, scheduler=scheduler)) == (2, 4)
    new = logged_runs(store_of(finished))[1]
    replaced = [name for name in old if old[name].info.run_id != new[name].info.run_id]
    assert replaced == ["default / Z3"]

    workspace = Workspace.open(finished)
    kept = pl.concat(workspace.timelines()["Z3"].predictions())
    doomed = prune(workspace, dry_run=True)
    # The run began by pruning the archive. What it superseded itself is still there.
    folders = {part for url in doomed for part in url.split("/")}
    assert {"finished", "objects"} <= folders and "chunks" not in folders
    assert prune(workspace) == doomed and not prune(workspace)
    assert not list(find_damage(workspace))
    assert pl.concat(workspace.timelines()["Z3"].predictions()).equals(kept)
    assert counts(run(finished)) == (0, 6)


def test_force_computes_a_range_again_and_keeps_the_rest(finished, clean_run, scheduler):
    day = {"start": "2026-03-03T01:00", "end": "2026-03-04T00:00Z"}  # Warsaw is an hour ahead.
    assert counts(run(finished, force=True, zones=["Z1"], scheduler=scheduler, **day)) == (1, 2)
    assert_same_results(finished, clean_run)


def test_a_range_is_all_that_a_new_configuration_sees(finished, clean_run, scheduler, tmp_path):
    config = tmp_path / "longer.toml"
    config.write_text(preset_text("default").replace("min_samples = 25", "min_samples = 50"))
    options = {"configs": [config], "zones": ["Z1"], "scheduler": scheduler}
    assert counts(run(finished, start=march(3, 6), end=march(3, 20), **options)) == (1, 0)
    workspace = Workspace.open(finished)
    timeline = workspace.timelines("longer")["Z1"]
    times = pl.concat(timeline.predictions())["time"]
    assert (times[0], len(times), timeline.window) == (march(3, 6), 14 * 360, 50)
    assert timeline.windows()["status"][0] == "first_fit"
    assert prune(workspace, drop=["longer"])
    with pytest.raises(InputError, match="no results of configuration 'longer'"):
        workspace.timelines("longer")
    assert_same_results(finished, clean_run)
