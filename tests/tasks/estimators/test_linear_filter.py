"""The linear filter method against known truth and Ahmed's (2006) chapters 2 and 3."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from forehearth.catalog import load_configuration
from forehearth.tasks import (
    Input,
    InputError,
    LinearFilter,
    Reason,
    Record,
    fit,
    identify_linear_filter,
    run_windows,
)
from forehearth.tasks.data.rows import without_held
from forehearth.tasks.estimators.linear_filter.bank import filter_bank, whole
from forehearth.tasks.estimators.linear_filter.missing import laguerre_basis

from support import source_studies as studies
from support.linear_plant import HOUR, linear_plant
from support.source_studies import Process, experiment, values_of

SLOW = Process((5,), (100, 1), 43.5, 1.0, 0.01)


def identified(record, process=None, **settings):
    if process:
        settings |= {"order": len(process.den) - 1, "zeros": len(process.num) - 1}
    return identify_linear_filter(record, LinearFilter(**settings)).paths[0]


@pytest.mark.parametrize("hold", ["zoh", "linear"])
def test_the_bank_gives_scipys_filtered_signals(hold):
    drive, den = np.r_[0, np.random.default_rng(0).normal(size=200)], np.array([1.0, 7.0, 30.0])
    bank = filter_bank(drive, den, 0.0, hold, whole(drive), lowest=-1)
    for column, num in zip(bank.T, ([1], [1, 0], [1, 0, 0]), strict=True):
        system = (num, [30, 7, 1, 0])
        expected = signal.lsim(system, drive, np.arange(len(drive)), interp=hold == "linear")[1]
        np.testing.assert_allclose(column, expected, atol=1e-9)


def test_the_laguerre_functions_are_orthogonal():
    pulse = np.r_[1.0, np.zeros(4000)]
    basis = laguerre_basis(pulse, 100.0, "zoh", whole(pulse))
    np.testing.assert_allclose(200 * basis.T @ basis, np.eye(8), atol=0.02)


def documented_runs(process):
    """The 100 experiments behind the table in docs/explanation/reproductions.md."""
    return [experiment(process, seed) for seed in range(1000, 1100)]


def as_printed(process):
    runs = [studies.as_printed(record, process) for record in documented_runs(process)]
    return map(np.array, zip(*runs, strict=True))


@pytest.mark.parametrize(("process", "deviations"), studies.TABLE_2_1)
def test_our_means_lie_within_table_2_1s_deviations(process, deviations):
    estimates = [values_of(identified(record, process)) for record in documented_runs(process)]
    assert (np.abs(np.mean(estimates, axis=0) - process.values) < deviations).all()


@pytest.mark.parametrize(("process", "deviations"), studies.TABLE_2_1[:3])
def test_algorithm_2_1_reproduces_three_rows_of_table_2_1_where_it_converges(process, deviations):
    estimates, converged = as_printed(process)
    assert converged.sum() >= 97
    assert (np.abs(estimates[converged].mean(axis=0) - process.values) < deviations).all()


def test_algorithm_2_1_misses_the_row_of_the_inverse_response_by_three_stray_runs():
    process, deviations = studies.TABLE_2_1[3]
    estimates, converged = as_printed(process)
    strayed = estimates[:, -1] > 2 * process.delay_s
    assert converged.sum() >= 97 and strayed.sum() == 3
    assert estimates[:, -1].mean() - process.delay_s > deviations[-1]
    for centre in (np.median(estimates, axis=0), estimates[~strayed].mean(axis=0)):
        assert (np.abs(centre - process.values) < deviations).all()


def test_an_inverse_response_needs_the_reflected_update():
    process = studies.TABLE_3_1
    record = experiment(process, 0, ratio=0.0)
    delays = {
        u: studies.as_printed(record, process, u)[0][-1] for u in ("direct", "reflected", "auto")
    }
    assert abs(delays["direct"] - 0.615) > 0.3
    assert [delays["reflected"], delays["auto"]] == pytest.approx([0.615, 0.615], abs=0.01)


@pytest.mark.parametrize(
    "settings", [{}, {"refine": False}, {"refine": False, "filter": "adaptive"}]
)
def test_a_fractional_delay_is_found_from_an_unsteady_start_in_raw_units(settings):
    process = studies.FRACTIONAL_DELAY
    record = experiment(process, 0, ratio=0.0, excite=studies.multisine).cut(300, 1500)
    raw = {"y": record.output + 1200, "u": record.input_values[0, 300:] + 3}
    settings = LinearFilter(**settings)
    model = identify_linear_filter(Record.from_columns(raw, "y", ["u"], 2.0), settings)
    # The integrator sees the output as straight between samples, which costs 3 % of a sample.
    tolerance = 1e-4 if settings.refine else 1e-2
    np.testing.assert_allclose(values_of(model.paths[0]), process.values, rtol=tolerance)
    assert model.about({"u": 3.0}).output_offset == pytest.approx(1200, abs=0.01)


def test_the_intervals_hold_the_truth_and_are_no_wider_than_the_scatter():
    process = studies.FRACTIONAL_DELAY
    paths = [identified(experiment(process, seed, count=1500), process) for seed in range(25)]
    for name, truth in (("gain_ci95", 1.0), ("delay_ci95_s", 6.8)):
        low, high = np.array([getattr(path, name) for path in paths]).T
        assert np.mean((low < truth) & (truth < high)) >= 0.84
        assert np.mean(high - low) < 1.5 * 3.92 * np.std((low + high) / 2)


@pytest.mark.parametrize("percent", [33, 50, 67])
@pytest.mark.parametrize("refine", [True, False])
def test_table_3_1s_process_is_found_with_outputs_missing(percent, refine):
    process, deviations = studies.TABLE_2_1[3]
    record = studies.thinned(experiment(process, 101), percent)
    miss = values_of(identified(record, process, refine=refine)) - process.values
    assert (np.abs(miss) < 3 * np.array(deviations)).all()


@pytest.mark.parametrize("held", [False, True])
def test_a_slow_measurement_gives_the_true_delay_whether_blank_or_held_between_readings(held):
    record = experiment(SLOW, 1, ratio=0.002, count=4500)
    output = np.repeat(record.output[::30], 30)
    if not held:
        output[np.arange(len(output)) % 30 > 0] = np.nan
    path = identified(replace(record, output=output))
    np.testing.assert_allclose(values_of(path), SLOW.values, rtol=0.06)


def test_repeats_that_come_from_rounding_are_kept():
    output = linear_plant(0, hours=2).record.output
    assert np.mean(np.diff(output) == 0) > 0.4
    np.testing.assert_array_equal(without_held(output), output)


def test_two_inputs_are_found_across_a_gap_in_one():
    record = studies.validation_data(studies.MISO, 0, count=2500, ratio=0.01)
    record.input_values[1, 1000:1300] = np.nan
    for path, process in zip(
        fit(record, method="linear-filter").model.paths, studies.MISO, strict=True
    ):
        np.testing.assert_allclose(values_of(path), process.values, rtol=0.05)


def test_what_is_stated_is_kept_and_what_is_doubtful_is_said():
    record = experiment(SLOW, 0, ratio=0.01)

    def path(item):
        return identified(replace(record, inputs=(item,)), SLOW)

    stated = path(Input("u", delay_s=40.0))
    assert (stated.delay_s, stated.delay_ci95_s) == (40.0, None)
    assert Reason.DELAY_AT_BOUND in path(Input("u", max_delay_s=30.0)).reasons
    assert Reason.WRONG_SIGN in path(Input("u", sign="-")).reasons
    columns = {"y": record.output, "u": record.input_values[0], "idle": np.ones(len(record))}
    model = identify_linear_filter(Record.from_columns(columns, "y", ["idle", "u"], 1.0))
    assert Reason.TOO_LITTLE_EXCITATION in model.paths[0].reasons
    assert [path.gain for path in model.paths] == pytest.approx([0, 5], rel=0.03)


def test_unusable_records_and_settings_are_refused():
    record = experiment(SLOW, 0)
    with pytest.raises(InputError, match="'u' never moved"):
        identify_linear_filter(replace(record, input_values=np.ones((1, len(record)))))
    with pytest.raises(InputError, match="longer record"):
        identify_linear_filter(record.cut(0, 10))
    with pytest.raises(InputError, match="order above the number of zeros"):
        fit(record, method="linear-filter", order=2, zeros=2)


def test_the_preset_follows_a_change_of_gain_in_closed_loop():
    plant = linear_plant(0, hours=24)
    run = run_windows(plant.record, load_configuration("linear-filter").settings)
    for time in (11 * HOUR, 24 * HOUR):
        path = [change.model for change in run.changes if change.index <= time][-1].paths[0]
        assert path.gain == pytest.approx(plant.gain(0, time), rel=0.08)
        assert path.delay_s == pytest.approx(plant.paths[0].delay_s, abs=2)


@pytest.mark.parametrize("preset", ["linear-filter", "rls", "rls-ud"])
@pytest.mark.parametrize("step_s", [0.08, 600.0])
def test_the_presets_follow_any_sample_time(preset, step_s):
    settings = load_configuration(preset).settings
    window = settings.windows.samples(step_s)
    process = Process((2,), (window / 5, 1), window // 10 + 0.5, 1.0, 1 / window)
    record = replace(experiment(process, 0, ratio=0.002, count=60 * window), sample_time_s=step_s)
    model = run_windows(record, settings).carry.model
    assert model.gain_from("u") == pytest.approx(2, rel=0.05)
    assert model.delay_from("u") / step_s == pytest.approx(process.delay_s, rel=0.15)
