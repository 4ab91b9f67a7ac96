"""`default` on public measured records, scored as in benchmarks/peers.py."""

import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from forehearth.catalog import load_configuration
from forehearth.tasks import Input, Reason, Record, fit, run_windows


@pytest.fixture
def folder():
    if not (named := os.environ.get("FOREHEARTH_REFERENCE_DATA")):
        pytest.skip("FOREHEARTH_REFERENCE_DATA does not name the folder of measured records")
    return Path(named)


def rig(folder, run, output, inputs=("Q1", "Q2")):
    return Record.from_columns(pl.read_csv(folder / "tclab" / f"{run}.csv"), output, inputs, 1.0)


@pytest.mark.parametrize(("output", "least"), [("T1", 74), ("T2", 69)])
def test_the_heater_rig_in_open_loop(folder, output, least):
    assert (
        fit(rig(folder, "open_loop_prbs", output), train_fraction=0.5).held_out_fit_percent > least
    )


def test_the_hot_air_process(folder):
    heater, air = np.loadtxt(folder / "pt326_hairdryer" / "dryer.dat").T
    found = fit({"u": heater, "y": air}, "y", "u", sample_time_s=0.08, train_fraction=0.5)
    assert found.held_out_fit_percent > 91
    assert not found.model.reasons


def test_the_rig_has_the_same_gain_in_closed_loop_as_in_open_loop(folder):
    opened, closed = (
        fit(rig(folder, run, "T1"), train_fraction=1).model.paths[0]
        for run in ("open_loop_prbs", "closed_loop_regularized_ml_2")
    )
    assert not closed.reasons
    assert opened.gain_ci95[0] < closed.gain < opened.gain_ci95[1]


def test_the_failed_controller_leaves_its_heaters_at_a_limit(folder):
    heaters = [Input(name, "actuator") for name in ("Q1", "Q2")]
    model = fit(rig(folder, "closed_loop_unregularized_ml", "T1", heaters), train_fraction=1).model
    assert Reason.ACTUATOR_AT_LIMIT in model.reasons


@pytest.mark.parametrize("output", ["T1", "T2"])
def test_the_window_loop_beats_holding_on_the_rigs_short_record(folder, output):
    run = run_windows(rig(folder, "open_loop_prbs", output), load_configuration("default").settings)
    errors = [(w.rmse_model, w.rmse, w.rmse_hold) for w in run.windows if w.rmse is not None]
    error, combined, hold = np.linalg.norm(errors, axis=0)
    assert len(errors) > len(run.windows) / 2
    assert error < 0.7 * hold
    assert combined < 0.75 * hold  # The model is untrusted, so its first predictions are limited.


def test_an_unchanged_oven_stays_trusted_and_near_its_plateau_gain(folder):
    parts = (pl.read_csv(folder / "oven" / "history" / f"run{n}.csv.gz") for n in (1, 2, 3))
    settings, gains = load_configuration("default").settings, []
    inputs = [Input("OP", "actuator", "+"), Input("AMB", "disturbance", "+")]
    gap = pl.DataFrame({"time": [None] * 3600})
    table = pl.concat([item for part in parts for item in (part, gap)], how="diagonal_relaxed")
    run = run_windows(Record.from_columns(table, "PV", inputs, 1.0, setpoint="SP"), settings)
    models = {change.model_id: change.model for change in run.changes}
    for window in (window for window in run.windows if window.rmse is not None):
        path = models[window.model_id].paths[0]
        gains.append(np.nan if path.reasons else path.gain)
    # Between its plateaus the oven's gain is 0.12 to 0.14, with no model at all.
    assert np.mean(np.abs(np.array(gains) / 0.13 - 1) <= 0.1) >= 0.8
    assert not any(item.changes for item in run.diagnoses)
