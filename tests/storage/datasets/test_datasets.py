"""The lazy datasets, against the data that was ingested and the tables that are exported."""

import shutil
from datetime import UTC, datetime

import cloudpickle
import numpy as np
import polars as pl
import pytest
import xarray

from forehearth import Workspace
from forehearth.storage import Quality, exports, files, ingest
from forehearth.storage.results.pruning import prune
from forehearth.tasks import InputError

from support.pipeline import PLANT, small_history
from support.report import HOSTILE, HOSTILE_UNIT, identify, ingested, noise_frame, plant_file

TAGS = ["T", "GAS", HOSTILE, *(f"X{number}" for number in range(7))]
ZONES = {"Z": ("T", ["GAS"])}


def meanings(variable):
    names = dict(zip(variable.flag_values, variable.flag_meanings.split(), strict=True))
    return np.vectorize(names.get)(variable.values)


@pytest.fixture
def patchy(tmp_path):
    """Half a day, two missing days, and then a day with a tag that the plant file has gained."""
    units = dict.fromkeys(TAGS[2:], HOSTILE_UNIT) | {"T": "degC"}
    settings = {"sample_time_s": 60, "chunk_days": 1}
    early = noise_frame(TAGS, 720, 60, datetime(2026, 3, 1, 12, tzinfo=UTC))
    late = noise_frame([*TAGS, "NEW"], 1440, 60, datetime(2026, 3, 4, 6, tzinfo=UTC))
    ingested(tmp_path, plant_file(ZONES, units, **settings), early)
    workspace = ingested(tmp_path, plant_file(ZONES, units | {"NEW": "%"}, **settings), late)
    return workspace, pl.concat([early, late], how="diagonal")


@pytest.fixture(scope="module")
def identified(tmp_path_factory):
    """The small plant under two configurations. One has run on Z1 alone, before the last day."""
    folder, history = tmp_path_factory.mktemp("identified"), small_history()
    plant = PLANT.format(chunk_days=1) + '[tags.Z1_T]\nunit = "degC"'
    identify(ingested(folder, plant, history[33:15001]), "rls", ["Z1"])
    identify(workspace := ingested(folder, plant, history[15001:]))
    return workspace


def test_the_signals_are_what_was_ingested_across_missing_days_and_a_new_tag(patchy):
    workspace, frame = patchy
    signals = workspace.signals().compute()
    times = frame["time"].dt.replace_time_zone(None).to_numpy()
    assert (np.diff(signals.time) == np.timedelta64(60, "s")).all()
    assert (signals.time.values[[0, -1]] == times[[0, -1]]).all()
    assert set(signals.tag.values) == {*TAGS, "NEW"}
    for tag in signals.tag.values.tolist():
        found = signals.sel(tag=tag, time=times)
        np.testing.assert_array_equal(found.value, frame[tag].to_numpy())
        assert set(meanings(found.quality)[found.value.isnull()]) <= {"no_data"}
    assert set(meanings(signals.quality.sel(tag="GAS", time=times))) == {"good"}
    missing = signals.sel(time="2026-03-03")
    assert missing.value.isnull().all() and (missing.quality == Quality.NO_DATA).all()
    units = signals.units.sel(tag=["T", "GAS", HOSTILE, "NEW"]).values.tolist()
    assert units == ["degC", "", HOSTILE_UNIT, "%"] and signals.attrs["data"] == "simulated"
    xarray.testing.assert_identical(workspace.signals(["NEW", "T"]), signals.sel(tag=["NEW", "T"]))


def test_only_the_selected_days_are_read_and_only_when_computed(identified, monkeypatch):
    read, urls = files.read, []
    monkeypatch.setattr(files, "read", lambda url: urls.append(url) or read(url))
    signals, predictions = identified.signals(), identified.predictions()
    assert not [url for url in urls if "/index/" in url or "/chunks/" in url or ".zarr" in url]
    for dataset in (signals, predictions):
        assert len(cloudpickle.dumps(dataset.__dask_graph__())) < dataset.nbytes / 20
    identified.signals(["Z1_T"]).sel(time="2026-03-03").compute()
    (once_for_both_variables,) = (url for url in urls if "/value/c/" in url)
    assert "2026-03-03" in once_for_both_variables


@pytest.mark.parametrize("config", ["default", "rls"])
def test_the_predictions_are_those_of_the_exported_tables(identified, config):
    dataset, signals = identified.predictions(config).compute(), identified.signals()
    timelines = identified.timelines(config)
    assert dataset.zone.values.tolist() == list(timelines) and dataset.config == config
    assert dataset.time.variable.equals(signals.time.variable)
    for name, timeline in timelines.items():
        table = pl.concat(exports.prediction_frames([timeline]))
        windows = pl.concat(exports.window_frames([timeline]))
        table = table.join_asof(windows, left_on="time", right_on="start")
        whole = dataset.sel(zone=name)
        zone, rest = whole.isel(time=slice(len(table))), whole.isel(time=slice(len(table), None))
        for column in ("measured", "predicted", "trusted"):
            np.testing.assert_array_equal(zone[column], table[column].to_numpy())
        assert meanings(zone.status).tolist() == table["status"].to_list()
        assert {"predicted", "no_data"} <= set(table["status"])
        assert bool(rest.sizes["time"]) == (config == "rls")
        assert rest.predicted.isnull().all() and not rest.status.any()
        np.testing.assert_array_equal(whole.quality, signals.quality.sel(tag=f"{name}_T"))
    assert dataset.units.sel(zone="Z1") == "degC"


def test_configurations_join_along_their_name(identified):
    each = [identified.predictions(name, ["Z1"]) for name in ("default", "rls")]
    both = xarray.concat(each, "config")
    xarray.testing.assert_equal(both.sel(config="rls"), each[1])
    assert not both.predicted[0].variable.equals(both.predicted[1].variable)


def test_the_status_codes_keep_their_numbers(identified):
    assert identified.predictions().status.flag_meanings == (
        "not_run predicted diverged no_data frozen_sensor inactive seeking_operating_point "
        "first_fit fit_failed finding_state"
    )


def test_wrong_names_are_refused_with_the_choices(identified, tmp_path):
    with pytest.raises(InputError, match=r"no tag 'Z1_t'. Did you mean 'Z1_T'"):
        identified.signals(["Z1_t"])
    with pytest.raises(InputError, match="Did you mean 'rls'"):
        identified.predictions("rl")
    with pytest.raises(InputError, match="'Z3' has no results of 'rls'"):
        identified.predictions("rls", ["Z1", "Z3"])
    (tmp_path / "plant.toml").write_text(plant_file(ZONES))
    with pytest.raises(InputError, match="no data yet"):
        Workspace.open(tmp_path / "empty", tmp_path / "plant.toml").signals()


def test_a_dataset_stays_as_it_was_opened_until_its_files_are_removed(patchy, tmp_path):
    workspace, frame = patchy
    opened = workspace.signals("GAS").value
    frame.head(720).with_columns(GAS=5.0).drop("NEW").write_parquet(tmp_path / "fixed.parquet")
    ingest(workspace, [tmp_path / "fixed.parquet"])
    assert opened[0, 0] == frame["GAS"][0] and workspace.signals("GAS").value[0, 0] == 5
    prune(workspace)
    with pytest.raises(InputError, match="open it again"):
        opened.compute()


def test_a_damaged_chunk_is_refused(identified, tmp_path):
    root = shutil.copytree(identified.root, tmp_path / "copy")
    for path in root.glob("archive/chunks/*/value/c/0/0"):
        path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="ingest --rebuild"):
        Workspace.open(root).signals().compute()
