"""The paths that follow the throughput, against SciPy and closed forms; and compression."""

import numpy as np
import pytest
from scipy import signal

from forehearth.tasks.data.compression import deadband_of, stored_samples, with_leaps_restored
from forehearth.tasks.estimators.output_error.over_time.paths.scheduled import (
    Column,
    at_operating_point,
    polynomials,
    responses,
    time_constants,
)

from support.lines.historian import exception_deadband, exported, swinging_door

ROW = np.array(
    [2.0, np.log(120), 37, -0.8, -0.7, -1, 0.2, 0, 0, 0.1, np.log(5000), 0.3, np.log(600)]
)
TIMES = 10.0 * np.arange(600)


def response(row, moves, log_throughput=0.0):
    pace, borders = np.full(len(moves), log_throughput), np.array([0, len(moves)])
    return responses(row[None], moves, pace, borders, 10.0)[0]


@pytest.mark.parametrize("log_throughput", [0.0, 0.4])
def test_at_one_throughput_it_is_the_transfer_function_that_is_reported(log_throughput):
    def moves(times):
        return (1 - np.cos(np.maximum(times, 0) / 90)) * np.exp(-times / 3000)

    local = at_operating_point(ROW, log_throughput, 0.0)
    assert local[Column.DELAY] == pytest.approx(37 / np.exp(log_throughput))
    fine = np.arange(0, 6000.0)
    expected = signal.lsim(polynomials(local), moves(fine - local[Column.DELAY]), fine)[1][::10]
    assert response(ROW, moves(TIMES), log_throughput) == pytest.approx(expected, abs=0.003)
    lags = -1 / np.roots(polynomials(local)[1])
    assert sorted(time_constants(local[None])[0]) == pytest.approx(sorted(lags))


def test_backlash_takes_its_width_off_a_reversal_and_curvature_bends_the_gain():
    quick = ROW.copy()
    quick[[Column.TAIL, Column.SHARE]] = 0.0
    loose, curved = quick.copy(), quick.copy()
    loose[Column.BACKLASH], curved[Column.CURVATURE] = 0.2, -0.5
    there_and_back = np.r_[0.0, np.ones(300), np.zeros(299)]
    top, end = response(loose, there_and_back)[[299, -1]]
    assert top - end == pytest.approx(2.0 * (1 - 0.2))
    assert response(curved, there_and_back)[[299, -1]] == pytest.approx([2 * 0.75, 0], abs=1e-6)


def reading(seed, noise=0.05):
    random, time = np.random.default_rng(seed), np.arange(4000)
    return 1200 + 0.6 * np.sin(time / 90) + (time > 2000) + random.normal(0, noise, len(time))


@pytest.mark.parametrize("keep", [exception_deadband, swinging_door])
@pytest.mark.parametrize(("decimals", "samples_off"), [(2, 4), (6, 1)])
def test_compression_is_recognised_with_the_samples_that_were_stored(keep, decimals, samples_off):
    stored = keep(reading(0), 0.2)
    archived = exported(reading(0), stored).round(decimals).astype(np.float32).astype(np.float64)
    assert 0.15 < deadband_of(archived) < 1.3
    found, true = stored_samples(archived), np.flatnonzero(stored)
    assert np.median(np.abs(found[:, None] - true).min(axis=1)) <= samples_off


def test_a_leap_that_an_export_drew_as_a_slope_is_put_back():
    valve = reading(0) + 3 * (np.arange(4000) > 2000)
    valve[1800:2001] = valve[1800]
    archived = exported(valve, exception_deadband(valve, 0.2)).round(3)
    assert np.abs(archived - valve).max() > 3
    assert np.abs(with_leaps_restored(archived) - valve).max() < 0.5


def test_the_long_lines_of_a_swinging_door_and_an_uncompressed_step_are_left_alone():
    ramp = reading(0) + np.clip(np.arange(4000) - 3000, 0, 100) / 5
    for values in (exported(ramp, swinging_door(ramp, 0.1)).round(3), reading(0)):
        assert (with_leaps_restored(values) == values).all()


@pytest.mark.parametrize(("noise", "decimals"), [(0.05, 1), (0.05, 6), (0.0, 1), (0.0, 3), (0, 9)])
def test_noise_rounding_and_smooth_curves_are_no_compression(noise, decimals):
    assert deadband_of(reading(1, noise).round(decimals)) is None
    assert deadband_of(np.full(500, 1200.0)) is None
