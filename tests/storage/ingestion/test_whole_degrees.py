"""Readings in whole degrees: they may rest for days, and are frozen only if they ought to move."""

import numpy as np
import polars as pl
import pytest

from forehearth.storage import Quality, Workspace, ingest

from support.exports import Ingested, write

STEP_S = 30
HOUR = 3600 // STEP_S
DAY = 24 * HOUR
FIRST_S = 20500 * 86400
PLANT = """
name = "simulated"
timezone = "UTC"
sample_time_s = {step_s}
chunk_days = {chunk_days}
[zones.Z1]
output = "T"
setpoint = "SP"
inputs = [{{ tag = "GAS", role = "actuator" }}]
[tags]
GAS = {{ {gas} }}
"""
SCALES = {
    "as read": lambda whole: whole,
    "°F in °C": lambda whole: np.round((whole - 32) / 1.8, 2),
    "°C in °F": lambda whole: np.round(1.8 * whole + 32, 2),
}


def resting(days, level=1200):
    """Return a calm loop, whose reading flickers for an hour and then stays on one level."""
    random, count = np.random.default_rng(0), round(days * DAY)
    reading = np.full(count, float(level))
    reading[:HOUR] += np.arange(HOUR) % 2
    gas = 40 + 3 * np.sin(np.arange(count) / 500) + random.normal(0, 1, count)
    return {"T": reading, "SP": np.full(count, float(level)), "GAS": gas.round(2)}


def ingested(folder, columns, *, daily=False, chunk_days=1, gas='unit = "%"', step_s=STEP_S):
    plant = PLANT.format(step_s=step_s, chunk_days=chunk_days, gas=gas)
    workspace = Workspace.open(folder / "workspace", write(folder / "plant.toml", plant))
    frame = pl.DataFrame({"Time": FIRST_S + STEP_S * np.arange(len(columns["T"])), **columns})
    for number, part in enumerate(frame.fill_nan(None).iter_slices(DAY if daily else len(frame))):
        report = ingest(workspace, [write(folder / f"{number}.csv", part.write_csv())])
    return Ingested(workspace, report)


def frozen(got):
    """Return the first frozen sample and the one after the last, which must be one stretch."""
    where = np.flatnonzero(got.quality["T"] == Quality.FROZEN)
    assert (np.diff(where) == 1).all()
    return (where[0], where[-1] + 1) if len(where) else None


@pytest.mark.parametrize("scale", SCALES)
def test_a_reading_may_rest_for_days_also_after_a_gap_and_is_not_called_compressed(scale, tmp_path):
    columns = resting(3)
    columns["T"] = SCALES[scale](columns["T"])
    columns["T"][DAY : DAY + HOUR] = np.nan
    got = ingested(tmp_path, columns)
    assert frozen(got) is None and not got.warnings


def test_averaging_onto_the_grid_does_not_hide_the_steps(tmp_path):
    columns = resting(1)
    columns["T"][HOUR - 20 : HOUR] = 1200 + np.arange(20) % 7 // 6
    got = ingested(tmp_path, columns, step_s=4 * STEP_S)
    assert frozen(got) is None and not got.warnings


def test_one_flicker_of_a_low_temperature_is_no_spike(tmp_path):
    columns = resting(1, level=40)
    columns["T"][10 * HOUR] += 1
    columns["T"][20 * HOUR] += 30
    spikes = np.flatnonzero(ingested(tmp_path, columns).quality["T"] == Quality.SPIKE)
    assert spikes.tolist() == [20 * HOUR]


@pytest.mark.parametrize(
    ("tag", "move", "gas"),
    [("SP", 5, ""), ("GAS", 35, 'unit = "%"'), ("GAS", -19, "range = [0, 50]"), ("GAS", 30, "")],
)
def test_it_is_frozen_from_a_far_move_of_its_set_point_or_valve(tag, move, gas, tmp_path):
    columns = resting(1)
    columns[tag][5 * HOUR : 5 * HOUR + HOUR // 2] += move  # Too short to count.
    columns[tag][10 * HOUR :] += move
    assert frozen(ingested(tmp_path, columns, gas=gas)) == (10 * HOUR + 1, DAY)


def test_a_fine_or_noisy_reading_that_sticks_at_a_whole_degree_is_frozen(tmp_path):
    for name, noise in (("fine", 0.1), ("noisy", 1.0)):
        columns = resting(1)
        columns["T"][:HOUR] = 1200 + noise * np.random.default_rng(0).normal(0, 2, HOUR).round()
        columns["T"][HOUR - 1] = 1200 + noise
        assert frozen(ingested(tmp_path / name, columns)) == (HOUR + 1, DAY)


@pytest.mark.parametrize("moved", [3 * DAY - HOUR // 2, None])
def test_flags_depend_neither_on_the_chunks_nor_on_the_days_coming_one_by_one(moved, tmp_path):
    columns = resting(4 if moved else 9)
    columns["T"] += 0.3  # With this offset, only the steps before the rest show that it is coarse.
    if moved:
        columns["SP"][moved:] += 5
    expected = (moved or 7 * DAY + HOUR) + 1, len(columns["T"])
    assert frozen(ingested(tmp_path / "whole", columns, chunk_days=30)) == expected
    assert frozen(ingested(tmp_path / "chunks", columns)) == expected
    assert frozen(ingested(tmp_path / "daily", columns, daily=True)) == expected
