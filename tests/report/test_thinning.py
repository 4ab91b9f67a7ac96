"""Thinned signals keep their peaks, and a month's page stays small."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from forehearth.report import write_report
from forehearth.report.morning.judgement import judgements
from forehearth.report.morning.thinning import Envelope
from forehearth.report.morning.writing import write_nightly_report
from forehearth.storage.archive import view as archive
from forehearth.storage.assessment.zones import Assessor
from forehearth.storage.results.objects import Objects

from support.report import (
    chart_data,
    ingested,
    noise_frame,
    plant_file,
    store_made_up_results,
    unpacked,
)

DAY = 8640
ZONES = [f"Z{k}" for k in range(8)]


@pytest.mark.parametrize("seed", range(5))
def test_each_stretch_keeps_its_extremes_in_order_however_the_signal_comes(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=5000).astype(np.float32)
    values[random.random(5000) < 0.1] = values[2000:2400] = np.nan
    envelope = Envelope(100, 4901, 300)
    for low, high in pairwise([0, *np.sort(random.integers(0, 5000, 9)), 5000]):
        envelope.add(low, values[low:high])
    expected = []
    for low in range(100, 4901, envelope.width):
        part = values[low : min(low + envelope.width, 4901)]
        places = [0, 0] if np.isnan(part).all() else [np.nanargmin(part), np.nanargmax(part)]
        expected += list(part[sorted(places)])
    assert len(expected) <= 300
    np.testing.assert_array_equal(envelope.values(), expected)


@pytest.mark.parametrize("peak", [1230.0, -9999.0, 1e9, 1e29])
@pytest.mark.parametrize("count", [500, 50_000])
def test_a_wild_value_is_kept_and_does_not_flatten_the_rest(peak, count):
    values = (1200 + np.sin(np.arange(count) * 60 / count)).astype(np.float32)
    values[count // 2] = peak
    envelope = Envelope(0, count, 4000)
    envelope.add(0, values)
    times, found = unpacked(envelope.packed(2.0))
    wild = np.abs(found - 1200) > 2
    assert found[wild] == pytest.approx([peak], rel=1e-6)
    assert times[wild] == pytest.approx([count], abs=4 * envelope.width)
    np.testing.assert_allclose(found[~wild], 1200 + np.sin(times[~wild] * 30 / count), atol=0.06)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """31 days of 8 zones that thin badly: all noise, dropouts all over, 1,300 models a zone.

    At 10 s it has as many windows as at 1 s, and many times the samples that a page can hold.
    """
    zones = {
        name: (f"{name}_T", [f"{name}_GAS", f"{name}_UP"], f'setpoint = "{name}_SP"')
        for name in ZONES
    }
    tags = [f"{name}_{part}" for name in ZONES for part in ("T", "GAS", "UP", "SP")]
    frame, row = noise_frame(tags, 31 * DAY), pl.int_range(pl.len())
    frame = frame.with_columns(pl.when(row % 997 > 2).then(pl.exclude("time")))
    peaks = pl.when(row == 123_456).then(1300.0).when(row == 200_001).then(1111.0)
    frame = frame.with_columns(peaks.otherwise("Z5_T").alias("Z5_T"))
    plant = plant_file(zones, chunk_days=4)
    workspace = ingested(tmp_path_factory.mktemp("month"), plant, frame)
    for name in ZONES:
        predicted = frame[f"{name}_T"].to_numpy().copy()
        predicted[77_777] = 1e20 if name == "Z1" else 1250
        store_made_up_results(workspace, frame, name, predicted, windows_per_model=8)
    return workspace


def test_a_month_of_eight_zones_stays_under_ten_megabytes_and_keeps_its_peaks(month, tmp_path):
    path = write_report(month, tmp_path / "month.html").path
    assert path.stat().st_size < 10_000_000
    zones = chart_data(path)
    for packed, pick, peak, row in [
        (zones[5]["measured"], np.nanargmax, 1300, 123_456),
        (zones[5]["measured"], np.nanargmin, 1111, 200_001),
        (zones[0]["predicted"], np.nanargmax, 1250, 77_777),
        (zones[1]["predicted"], np.nanargmax, 1e20, 77_777),
    ]:
        times, values = unpacked(packed)
        assert values[pick(values)] == pytest.approx(peak, rel=1e-5)
        assert times[pick(values)] == pytest.approx(10 * row, abs=600)
    timeline = month.timelines()["Z0"]
    worst = np.nanmax(unpacked(zones[0]["error"])[1])
    assert worst == pytest.approx(timeline.windows()["rmse_model"].max(), rel=1e-4)
    assert worst == pytest.approx(2 * timeline.windows()["rmse"].max(), rel=1e-4)
    gains = [span.model.gain_from("Z0_GAS") for span in timeline.models()]
    drawn = [item["gain"][0] for item in zones[0]["inputs"][0]["models"]]
    assert len(drawn) < len(gains) / 3
    expected = min(gains), max(gains), gains[-1]
    assert (min(drawn), max(drawn), drawn[-1]) == pytest.approx(expected, abs=1e-3)


def test_the_nightly_report_reads_only_the_latest_chunks(month, monkeypatch):
    timeline, read = month.timelines()["Z0"], set()
    read_chunk, locate = archive.read_chunk, Objects.locate
    monkeypatch.setattr(archive, "read_chunk", lambda *a: read.add(a[1].name) or read_chunk(*a))
    monkeypatch.setattr(Objects, "locate", lambda *a: read.add(a[1]) or locate(*a))
    judged = judgements(month, Assessor(month, "default", {"Z0": timeline}).all_zones())
    write_nightly_report(month, "default", {"Z0": timeline}, judged, None)
    assert len(timeline.chunks) >= 8
    for chunks, names in [
        (month.archive.chunks, lambda chunk: {chunk.name}),
        (timeline.chunks, lambda chunk: {chunk.learnt.series, chunk.learnt.models}),
    ]:
        assert names(chunks[-1]) <= read
        assert not any(names(chunk) & read for chunk in chunks[:-5])
