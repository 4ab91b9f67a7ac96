"""Calculated tags in the archive: their values, their gaps, and edits without an export."""

import numpy as np
import polars as pl
import pytest

from forehearth.catalog.zones import zone_signals
from forehearth.storage import Quality, Workspace, ingest
from forehearth.storage.archive.records import read_record
from forehearth.storage.archive.signals import signal_frames
from forehearth.storage.archive.view import read_arrays
from forehearth.storage.assessment.missing_tags import TagSearch
from forehearth.tasks import InputError

from support.historians.tables import Site, assert_as_from_csv, history
from support.report import ingested, noise_frame, plant_file

DAY = 144
PULL = 'PULL = { formula = "{GOB.g} * {cuts a min} * 1440 / 1e6", unit = "t/d" }'
TRUE_PULL = np.float32([400 * 120 * 1440 / 1e6] * 3 * DAY + [500 * 120 * 1440 / 1e6] * DAY)
ROW = pl.int_range(pl.len())


def plant(*tags, output="T", **settings):
    zones = {"Z": (output, ["GAS"], 'throughput = "PULL"'), "Y": ("T2", ["GAS"])}
    text = plant_file(zones, **{"sample_time_s": 600, "chunk_days": 1} | settings)
    return "\n".join([text, "[tags]", *tags])


def entered(values):
    return ROW.replace_strict(values, default=None, return_dtype=pl.Float64)


def frame():
    on_change = {"GOB.g": entered({0: 400, 3 * DAY: 500}), "cuts a min": entered({0: 120})}
    return noise_frame(["T", "T2", "GAS"], 4 * DAY, 600).with_columns(**on_change, PULL=66.0)


def samples(workspace, tag):
    archive = workspace.archive
    values, codes = read_arrays(archive.view(*archive.span), [tag], *archive.span)
    return values[0], codes[0]


def fingerprints(workspace):
    view = workspace.archive.view(*workspace.archive.span)
    return {x: view.fingerprint(zone_signals(workspace.plant, x).tags) for x in "ZY"}


def edited(workspace, text, *paths):
    (path := workspace.root.parent / "plant.toml").write_text(text)
    return (workspace := Workspace.open(workspace.root, path)), ingest(workspace, paths)


def test_a_pull_from_operands_stored_on_change_whatever_the_chunks(tmp_path):
    whole = ingested(tmp_path / "whole", plant(PULL, chunk_days=30), frame())
    first, *later = frame().iter_slices(DAY)
    daily = ingested(tmp_path / "daily", plant(PULL), first)
    for day in later[::-1]:
        day.write_csv(tmp_path / "day.csv")
        ingest(daily, [tmp_path / "day.csv"])
    for workspace in (whole, daily):
        archive = workspace.archive
        signals = zone_signals(workspace.plant, "Z")
        record = read_record(archive.view(*archive.span), signals, *archive.span)
        np.testing.assert_array_equal(record.input_values[1], TRUE_PULL)
        codes = samples(workspace, "PULL")[1]
        assert np.flatnonzero(codes == Quality.GOOD).tolist() == [0, 3 * DAY]
    table = pl.concat(signal_frames(daily.archive))
    assert table["PULL"].to_list() == TRUE_PULL.tolist() and table["cuts a min"][-1] == 120
    pull = daily.signals().sel(tag="PULL")
    assert pull.units == "t/d" and (pull.value.values == TRUE_PULL).all()


def test_it_is_missing_where_an_operand_is_unusable_or_the_result_is_no_value(tmp_path):
    noise = pl.col("T") - pl.col("T").mean()
    data = frame().with_columns(
        L=pl.when(ROW == 200).then(1390).when(ROW == 210).then(5).otherwise(1200 + noise / 10),
        R=pl.when(~ROW.is_between(300, 320)).then(1190 - noise / 20),
        D=pl.when(ROW == 5).then(0).when(ROW == 6).then(1e-3).otherwise(2.0),
    )
    tags = [
        'L = { unit = "°C", range = [800, 1400] }',
        'HALF = { formula = "{MEAN} / {D}", range = [0, 1000] }',
        'MEAN = { formula = "mean({L}, {R})" }',
    ]
    workspace = ingested(tmp_path, plant(*tags, output="MEAN"), data)
    values, codes = samples(workspace, "HALF")
    missing = dict.fromkeys([5, 6, 210], Quality.OUT_OF_RANGE) | {200: Quality.SPIKE}
    missing |= dict.fromkeys(range(303, 321), Quality.NO_DATA)  # R is held for three samples.
    assert {row: codes[row] for row in np.flatnonzero(np.isnan(values))} == missing
    kept = np.isfinite(values)
    expected = ((data["L"] + data["R"].forward_fill()) / 4).to_numpy()
    np.testing.assert_allclose(values[kept], expected[kept], rtol=1e-6)


def test_a_mistyped_gob_weight_is_set_aside_with_all_that_follows_from_it(tmp_path):
    data = frame().with_columns(entered({0: 400, 200: 4000, 230: 400}).alias("GOB.g"))
    workspace = ingested(tmp_path, plant(PULL, 'RATIO = { formula = "{GAS} / {PULL}" }'), data)
    wrong = list(range(200, 230))
    assert np.flatnonzero(samples(workspace, "PULL")[1] == Quality.IMPLAUSIBLE).tolist() == wrong
    assert np.flatnonzero(np.isnan(samples(workspace, "RATIO")[0])).tolist() == wrong


def test_edits_need_no_export_touch_only_their_zones_and_lose_no_column(tmp_path):
    as_column = plant('"GOB.g" = {}', '"cuts a min" = {}')
    workspace = ingested(tmp_path, as_column, frame())
    (tmp_path / "history.parquet").unlink()
    before = fingerprints(workspace)
    for formula, factor in ((PULL, 1), (PULL.replace("1440", "720"), 0.5)):
        workspace, report = edited(workspace, plant(formula))
        np.testing.assert_array_equal(samples(workspace, "PULL")[0], factor * TRUE_PULL)
        now = fingerprints(workspace)
        assert now["Y"] == before["Y"] and now["Z"] != before["Z"] and not report.warnings
    workspace, _ = edited(workspace, as_column)
    assert fingerprints(workspace) == before


def test_new_operands_are_read_from_the_exports_where_they_still_lie(tmp_path):
    workspace = ingested(tmp_path, plant(), frame())
    away = (tmp_path / "history.parquet").rename(tmp_path / "away.parquet")
    with pytest.raises(InputError, match=r"(?s)'GOB.g' is neither.*formula of 'PULL' needs it"):
        edited(workspace, plant(PULL))
    away.rename(tmp_path / "history.parquet")
    workspace, report = edited(workspace, plant(PULL))
    np.testing.assert_array_equal(samples(workspace, "PULL")[0], TRUE_PULL)
    assert "PULL" not in report.files[0].tags
    workspace, _ = edited(workspace, plant())
    assert set(samples(workspace, "PULL")[0]) == {66}


def test_a_column_can_be_corrected_under_its_own_name(tmp_path):
    workspace = ingested(tmp_path, plant(), frame())
    (tmp_path / "history.parquet").unlink()
    tags = 'RAW = { column = "PULL" }', 'PULL = { formula = "{RAW} + 4" }'
    assert set(samples(edited(workspace, plant(*tags))[0], "PULL")[0]) == {70}


def test_a_chain_that_doubles_at_each_link_is_calculated_once_a_link(tmp_path):
    links = [f'C{n} = {{ formula = "mean({{C{n + 1}}}, {{C{n + 1}}}) + 1" }}' for n in range(60)]
    text = plant(*links, 'C60 = { formula = "{PULL}" }', chunk_days=30)
    assert set(samples(ingested(tmp_path, text, frame()), "C0")[0]) == {126}


def test_no_tag_that_shares_a_formula_with_the_output_is_suggested_as_an_input(tmp_path):
    data = noise_frame(["L", "T2", "GAS"], 17000, 10).with_columns(PULL=66.0)
    data = data.with_columns(L=pl.col("L").gather(ROW // 6))
    data = data.with_columns(R=20 * pl.col("L").shift(30).ewm_mean(alpha=0.3) + 4 * pl.col("T2"))
    data = data.with_columns(SUM=pl.col("L") + pl.col("R"))

    def suggested(name, *tags):
        text = plant(*tags, output="SUM", sample_time_s=10)
        workspace = ingested(tmp_path / name, text, data)
        return TagSearch(workspace, workspace.archive.span[1]).missing_tags("Z").input

    assert suggested("recorded", "L = {}", "R = {}") in ("L", "R")
    formulas = 'SUM = { formula = "{L} + {R}" }', 'SKEW = { formula = "{L} - {R}" }'
    assert suggested("calculated", *formulas) is None


def test_a_historian_is_asked_for_the_operands_alone(tmp_path):
    site, rows = Site(tmp_path), history(days=1.5)
    site.fill(rows)
    terms = {"extra": "[tags]\nWE_T = { formula = '{Z1_T} - {Z1_GAS}' }"}
    report = ingest(workspace := site.open(**terms))
    assert {tag for file in report.files for tag in file.tags} == {"Z1_T", "Z1_GAS"}
    assert abs(np.nanmean(samples(workspace, "WE_T")[0])) < 1
    assert_as_from_csv(workspace, rows, **terms)
