"""A pull and a mode that are recorded only when they change, from the export to a zone's record."""

import numpy as np
import polars as pl
import pytest

from forehearth.catalog.zones import zone_signals
from forehearth.storage import Workspace, ingest
from forehearth.storage.archive.records import read_record
from forehearth.storage.archive.segments import SegmentReader

from support.report import ingested, noise_frame, plant_file

DAY = 144
KEYS = ('throughput = "PULL"', 'manual_when = { tag = "MODE", above = 0.5 }')


def plant(*keys, inputs=("GAS",), more=""):
    zones, units = {"Z": ("T", inputs, *keys)}, {"MODE": "1", "PULL": "t/day"}
    return plant_file(zones, units, sample_time_s=600, chunk_days=1) + f"\n{more}"


def entries(days=6):
    def entered(values):
        return pl.int_range(pl.len()).replace_strict(values, default=None, return_dtype=pl.Float64)

    return noise_frame(["T", "GAS"], days * DAY, 600).with_columns(
        PULL=entered({0: 60, 4 * DAY: 80}), MODE=entered({10: 1, 2 * DAY: 0})
    )


def record_of(workspace):
    archive = workspace.archive
    signals = zone_signals(workspace.plant, "Z")
    return read_record(archive.view(*archive.span), signals, *archive.span)


def assert_entries_stand(record):
    assert [(item.name, item.role) for item in record.inputs[1:]] == [("PULL", "throughput")]
    assert record.throughput == "PULL" and not record.frozen.any()
    assert record.input_values[1].tolist() == [60] * 4 * DAY + [80] * 2 * DAY
    assert np.flatnonzero(record.manual).tolist() == list(range(10, 2 * DAY))


def test_an_entry_stands_until_the_next_also_when_the_days_come_one_by_one(tmp_path):
    first, *later = entries().iter_slices(DAY)
    workspace = ingested(tmp_path, plant(*KEYS, more="[source]\nmax_hold_s = 60"), first)
    for day in later:
        day.write_csv(tmp_path / "day.csv")
        assert not ingest(workspace, [tmp_path / "day.csv"]).warnings
    assert_entries_stand(record_of(workspace))


def test_the_keys_can_be_added_without_the_exports(tmp_path):
    before = ingested(tmp_path, plant(), entries())
    assert record_of(before).throughput is None and record_of(before).manual is None
    (tmp_path / "history.parquet").unlink()
    (tmp_path / "plant.toml").write_text(plant(*KEYS))
    ingest(workspace := Workspace.open(before.root, tmp_path / "plant.toml"))
    assert_entries_stand(record_of(workspace))


@pytest.mark.parametrize(
    ("text", "role", "held"),
    [
        (plant(*KEYS, more="max_hold_s = 6000"), "throughput", 10),
        (plant(*KEYS, inputs=("GAS", "PULL")), "disturbance", 3),
    ],
)
def test_a_stated_limit_and_a_declared_input_stay_as_they_are(text, role, held, tmp_path):
    record = record_of(ingested(tmp_path, text, entries()))
    assert (record.throughput, [item.role for item in record.inputs]) == (
        "PULL",
        ["actuator", role],
    )
    assert np.isfinite(record.input_values[1]).sum() == 2 * (1 + held)


def test_a_night_reads_no_further_back_than_the_reading_that_it_holds(tmp_path, monkeypatch):
    frame = entries(12).with_columns(pl.col("PULL", "MODE").fill_null(1))
    workspace = ingested(tmp_path, plant(*KEYS, more="[tags.T]\nsensor = false"), frame[:-DAY])
    frame[-DAY:].write_csv(tmp_path / "day.csv")
    opened, opening = set(), SegmentReader.__init__

    def noted(reader, url, segment):
        opened.add(segment.name)
        opening(reader, url, segment)

    monkeypatch.setattr(SegmentReader, "__init__", noted)
    ingest(workspace, [tmp_path / "day.csv"])
    assert 2 <= len(opened) <= 4
