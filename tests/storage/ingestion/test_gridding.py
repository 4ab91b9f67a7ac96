"""From readings to samples: holding, interpolating, averaging, and the faults of sensors."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from forehearth.catalog.plant import Source, Tag, parse_plant
from forehearth.storage import Grid, Quality
from forehearth.storage.archive.rules import plant_rules, tag_rules
from forehearth.storage.ingestion.gridding import Gridder
from forehearth.storage.readings import Readings

from support.exports import read

NAN = np.nan
LETTERS = dict(zip(Quality, ".ghiwqrfsap", strict=True))
HOUR = 3600


def gridded(seconds, values, stop, *, start=0, step=10, sensor=False, **tag):
    """Return the samples' values, and their qualities as a letter each."""
    values = np.array(values, float)
    codes = np.where(np.isnan(values), Quality.STATUS_WORD, Quality.GOOD).astype(np.uint8)
    readings = Readings(np.rint(np.array(seconds) * 1e9).astype(np.int64), values, codes)
    rules = tag_rules(Tag(**tag), Source(), step, sensor=sensor)
    samples, quality = Gridder(Grid(step)).samples(readings, rules, start, stop)
    return samples, "".join(LETTERS[code] for code in quality)


def flags(values, **settings):
    return gridded(np.arange(len(values)), values, len(values), step=1, sensor=True, **settings)[1]


def noisy(length, seed=0):
    return np.round(1200 + np.random.default_rng(seed).normal(0, 0.1, length), 2)


def test_a_value_is_held_up_to_the_limit():
    values, quality = gridded([10, 70], [1, 2], 8, max_hold_s=30)
    np.testing.assert_array_equal(values, [NAN, 1, 1, 1, 1, NAN, NAN, 2])
    assert quality == ".ghhh..g"


def test_a_bad_sample_ends_the_hold():
    values, quality = gridded([0, 20, 40, 60], [1, NAN, 9, 2], 8, range=(0, 5))
    np.testing.assert_array_equal(values, [1, 1, NAN, NAN, NAN, NAN, 2, 2])
    assert quality == "ghwwrrgh"


def test_linear_interpolation_joins_only_good_readings_near_enough():
    values, quality = gridded(
        [0, 40, 60, 70, 130], [0, 4, NAN, 7, 13], 14, interpolation="linear", max_hold_s=40
    )
    np.testing.assert_allclose(values, [0, 1, 2, 3, 4, 4, NAN, 7, 7, 7, 7, 7, NAN, 13])
    assert quality == "giiighwghhhh.g"


def test_faster_data_is_averaged_as_polars_does():
    values = noisy(601)
    frame = pl.DataFrame({"t": np.arange(601), "v": values})
    means = frame.group_by_dynamic("t", every="10i", closed="right").agg(pl.col("v").mean())["v"]
    np.testing.assert_allclose(gridded(np.arange(601), values, 61)[0], means, rtol=1e-12)


def test_a_jittering_logger_loses_no_sample():
    seconds = np.arange(50) * 10 + np.random.default_rng(1).uniform(-0.2, 0.2, 50)
    values, quality = gridded(seconds, np.arange(50), 50)
    assert values.tolist() == list(range(50))
    assert quality == "g" * 50


def test_a_noisy_sensor_that_stops_is_frozen_from_then_on():
    values = noisy(2 * HOUR)
    values[1000:2200] = 1200.123
    assert flags(values) == "g" * 1001 + "f" * 1199 + "g" * (2 * HOUR - 2200)


def test_a_flickering_or_smooth_signal_may_rest():
    flicker = 1200.0 + 0.1 * np.random.default_rng(0).integers(0, 2, 600)
    assert "f" not in flags(np.append(flicker, np.full(HOUR // 2, 1200)))
    assert "f" in flags(np.append(flicker, np.full(2 * HOUR, 1200)))
    settling = np.round(1200 - 5 * np.exp(-np.arange(8 * HOUR) / 300), 1)
    assert 6 * HOUR < flags(settling).index("f") < 7 * HOUR
    assert (
        flags(np.append(np.arange(100), np.full(62, 100)), frozen_after_s=60)[100:]
        == "g" + "f" * 61
    )


def test_a_lone_spike_is_flagged_and_a_step_is_not():
    values = noisy(HOUR)
    values[1000] += 30
    values[2000:] += 30
    assert flags(values) == "g" * 1000 + "s" + "g" * (HOUR - 1001)


def test_plain_noise_has_no_faults():
    assert set(flags(noisy(50 * HOUR, seed=3))) == {"g"}


def test_only_measured_temperatures_are_checked():
    plant = parse_plant("""
        name = "test"
        sample_time_s = 1
        [zones.Z1]
        output = "T"
        setpoint = "W"
        inputs = [
            { tag = "GAS" }, { tag = "UP", role = "upstream" }, { tag = "CROWN" },
            { tag = "Z0_SP" }, { tag = "FLOW" }, { tag = "BATH", role = "actuator" },
        ]
        [tags]
        W = { unit = "degC" }
        CROWN = { unit = "°C" }
        Z0_SP = { unit = "°C" }
        BATH = { unit = "°C" }
        FLOW = { sensor = true }
    """)
    checked = {tag for tag, rules in plant_rules(plant).items() if rules.frozen_after_s}
    assert checked == {"T", "UP", "CROWN", "FLOW"}


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
@pytest.mark.parametrize("seed", range(3))
def test_samples_do_not_depend_on_where_chunks_are_cut(seed, interpolation):
    random, length = np.random.default_rng(seed), 9000
    values = noisy(length, seed)
    for start, size in zip(range(300, 4000, 700), (80, 95, 300, 400, 120, 3000), strict=True):
        values[start : start + size] = values[start]
    values[random.integers(0, length, 12)] += 40
    values[random.integers(0, length, 6)] = NAN
    kept = random.random(length) < 0.8
    kept[8000:8100] = False
    given = (np.flatnonzero(kept) * 10, values[kept])
    settings = {"sensor": True, "interpolation": interpolation}
    whole = gridded(*given, length, **settings)
    assert set(".gwfs") <= set(whole[1])
    cuts = [0, *np.sort(random.choice(np.arange(1, length), 60, replace=False)), length]
    parts = [gridded(*given, b, start=a, **settings) for a, b in pairwise(cuts)]
    np.testing.assert_array_equal(np.concatenate([part[0] for part in parts]), whole[0])
    assert "".join(part[1] for part in parts) == whole[1]


def test_estimators_get_no_flagged_sample(tmp_path):
    from forehearth.catalog.zones import zone_signals
    from forehearth.storage.archive.records import read_record

    values = noisy(1000)
    values[200] += 50
    values[500:700] = 1200.125
    start = datetime(2026, 8, 14, tzinfo=UTC)
    rows = (f"{start + timedelta(seconds=10 * n)},{v},3,1210" for n, v in enumerate(values))
    got = read(tmp_path, "\n".join(["Time,Z1_T,Z1_GAS,WE_T", *rows]))
    archive, zone = got.workspace.archive, zone_signals(got.workspace.plant, "Z1")
    record = read_record(archive.view(*archive.span), zone, *archive.span)
    assert np.flatnonzero(np.isnan(record.output)).tolist() == [200, *range(501, 700)]
    assert set(got.names("Z1_GAS")) == {"good"}
    assert got.report.tags[0].samples == {"good": 800, "frozen": 199, "spike": 1}
