"""The `default` preset where set points rest, readings are coarse, or the units differ."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from forehearth.catalog import load_configuration
from forehearth.tasks import Carry, Input, InputError, Reason, Record, ZoneModel, run_windows
from forehearth.tasks.data.compression import deadband_of
from forehearth.tasks.data.control_error import output_from_controller
from forehearth.tasks.data.rounding import rounding_step, unrounded
from forehearth.tasks.models.change import Finding

from support.lines import simulate_line
from support.lines.scoring import response_error, score_zone
from support.pass_rates import assert_pass_rate

SETTINGS = load_configuration("default").settings
HOUR = 720  # samples
line_of = cache(simulate_line)


@cache
def run(plant, way, seed, days=8.75):
    """Return a line, its first zone, and that zone's timeline."""
    line = line_of(plant, way, seed, days=days)
    return line, line.zones[0], run_windows(line.record(line.zones[0]), SETTINGS)


def zone_model(record, timeline):
    memory = timeline.carry.memory
    return SETTINGS.estimator.across_jobs(memory, record.output_name, record.inputs, 5.0)


def means(record, start, hours):
    part = record.cut(start, start + hours * HOUR)
    signals = [part.output, *part.input_values[:, part.lead :]]
    names = (record.output_name, *record.input_names)
    return {name: signal.mean() for name, signal in zip(names, signals, strict=True)}


@pytest.mark.parametrize("plant", ["second", "third"])
def test_job_changes_alone_give_a_model_that_is_close_and_never_wrong(plant):
    def check(seed):
        line, zone, timeline = run(plant, "articles", seed)
        assert score_zone(line, zone, timeline).share("wrong") == 0
        assert response_error(timeline.carry.model, line.truth(zone, len(line) - 1)) < 0.2

    assert_pass_rate(check, at_least=3, of=5)


def test_set_points_that_follow_the_pull_give_no_wrong_model():
    def check(seed):
        line, zone, timeline = run("third", "trend", seed)
        assert score_zone(line, zone, timeline).share("wrong") == 0

    assert_pass_rate(check, at_least=3, of=3)


def test_zones_that_are_trimmed_together_give_no_wrong_model():
    def check(seed):
        line = line_of("third", "together", seed, days=6.25)
        timeline = run_windows(line.record("Z2"), SETTINGS)
        assert score_zone(line, "Z2", timeline).share("wrong") < 0.01
        evidence = timeline.carry.memory.state.process.recent
        assert np.mean([item.confounded for item in evidence]) > 0.7

    assert_pass_rate(check, at_least=3, of=3)


def test_a_pull_that_is_typed_in_late_gives_no_wrong_model():
    def check(seed):
        line = line_of("demo", "trend", seed, days=6.25)
        timeline = run_windows(line.record("Z2", "typed"), SETTINGS)
        assert score_zone(line, "Z2", timeline).share("wrong") == 0

    assert_pass_rate(check, at_least=3, of=3)


def test_the_balance_holds_in_every_job_and_shows_a_thermocouple_that_reads_high():
    def check(seed):
        line, zone, timeline = run("second", "articles", seed)
        record = line.record(zone)
        model = zone_model(record, timeline)
        jobs = [means(record, start + 12 * HOUR, 12) for start in line.job_starts]
        frame = {name: np.array([job[name] for job in jobs]) for name in jobs[0]}
        residuals = model.balance_residual(frame)
        assert np.abs(residuals).max() < 1.0 < np.ptp(frame[record.output_name]) / 4
        frame[record.output_name] += 4
        stored = ZoneModel.from_dict(json.loads(json.dumps(model.to_dict())))
        assert stored.balance_residual(frame) == pytest.approx(residuals + 4)

    assert_pass_rate(check, at_least=3, of=5)


def test_a_zone_that_has_never_moved_has_no_balance_and_no_path_from_the_pull():
    line = line_of("second", "articles", 0, days=8.75)
    record = line.record("REAR").cut(0, line.job_starts[1])
    timeline = run_windows(record, SETTINGS)
    assert all(change.model.input_names == record.input_names[:2] for change in timeline.changes)
    with pytest.raises(InputError, match="no heat balance yet"):
        zone_model(record, timeline).balance_residual(means(record, 0, 1))


def test_a_replaced_thermocouple_does_not_pass_for_gain():
    def check(seed):
        line, zone, _ = run("second", "articles", seed)
        record, replaced = line.record(zone), line.job_starts[3] + 15 * HOUR
        # Its reading steps, and the operator moves the set point with it, so the valve rests.
        step = 4.0 * (np.arange(len(record)) >= replaced)
        shifted = replace(record, output=record.output + step, setpoint=record.setpoint + step)
        timeline = run_windows(shifted, SETTINGS)
        assert score_zone(line, zone, timeline).share("wrong") == 0
        assert response_error(timeline.carry.model, line.truth(zone, len(line) - 1)) < 0.25

    assert_pass_rate(check, at_least=2, of=4)


def with_replacement(record, noted):
    return replace(record, replaced=np.abs(np.arange(len(record)) - noted) <= HOUR)


@pytest.mark.parametrize("zone", ["REAR", "MIDDLE"])
def test_a_thermocouple_replaced_at_a_job_change_is_no_unmeasured_load(zone):
    def check(seed):
        index = 90 * HOUR + HOUR // 4
        line = line_of("second", "articles", seed, days=6.25, replaced=(0, 5 * index, 4.0))
        record = with_replacement(line.record(zone), index + (seed - 1) * HOUR // 2)
        timeline = run_windows(record, SETTINGS)
        assert timeline.carry.memory.state.process.heat_balance.relative_error < 0.03
        assert not any(Reason.UNMEASURED_LOAD in item.model.reasons for item in timeline.changes)
        assert score_zone(line, zone, timeline).share("wrong") == 0

    assert_pass_rate(check, at_least=3, of=3)


@pytest.mark.parametrize("zone", ["REAR", "MIDDLE"])
def test_a_recorded_replacement_is_no_jump_in_the_load(zone):
    def check(seed):
        index = 40 * HOUR
        line = line_of("second", "calm", seed, days=2, replaced=(0, 5 * index, -6.0))
        record = line.record(zone)
        carry = run_windows(record.cut(0, index - 2 * HOUR), SETTINGS).carry
        unrecorded = run_windows(record, SETTINGS, carry)
        recorded = run_windows(with_replacement(record, index - HOUR // 2), SETTINGS, carry)
        assert unrecorded.carry.memory.running.shift.is_large
        assert recorded.carry.memory.state.process.suspicion is None
        assert {item.finding for item in recorded.diagnoses} == {Finding.UNCHANGED}
        assert not recorded.carry.model.paths[0].reasons
        residual = zone_model(record, recorded).balance_residual(means(record, 47 * HOUR, 1))
        assert abs(residual) < 1

    assert_pass_rate(check, at_least=3, of=3)


def test_the_balance_takes_the_new_offset_without_a_move_also_in_a_run_that_is_cut_up():
    line = line_of("second", "articles", 0, days=2.4, replaced=(0, 45 * 3600, 4.0))
    record = with_replacement(line.record("REAR"), 45 * HOUR)
    timeline = run_windows(record, SETTINGS)
    assert timeline.diagnoses[-1].stop < 44 * HOUR
    stored = json.dumps(run_windows(record.cut(0, 46 * HOUR + 400), SETTINGS).carry.to_dict())
    rest = run_windows(record, SETTINGS, Carry.from_dict(json.loads(stored), SETTINGS))
    assert json.dumps(rest.carry.to_dict()) == json.dumps(timeline.carry.to_dict())
    before, after = (means(record, hour * HOUR, 1) for hour in (42, 56))
    residual = zone_model(record, timeline).balance_residual
    assert residual(after) - residual(before) > 2 and abs(residual(after)) < 0.5


def test_without_a_pull_tag_the_new_offset_is_not_reported_as_a_change():
    def check(seed):
        line = line_of("second", "calm", seed, days=5, replaced=(0, 100 * 3600, 4.0))
        timeline = run_windows(with_replacement(line.record("REAR", "none"), 100 * HOUR), SETTINGS)
        findings = {item.finding for item in timeline.diagnoses if item.stop > 99 * HOUR}
        assert findings == {Finding.UNCHANGED}
        assert score_zone(line, "REAR", timeline).share("wrong") < 0.01
        memory = timeline.carry.memory
        stored = SETTINGS.estimator.load_memory(json.loads(json.dumps(memory.to_dict())))
        positions = (item.state.process.posterior.positions for item in (memory, stored))
        assert np.array_equal(*positions)

    assert_pass_rate(check, at_least=3, of=3)


def test_a_burner_that_weakened_before_a_replacement_stays_suspected():
    faults = {"loss_at_s": 36 * 3600, "loss_keeps_heat": False, "replaced": (0, 42 * 3600, -2.0)}
    record = line_of("second", "articles", 0, days=2, **faults).record("REAR")
    timeline = run_windows(with_replacement(record, 42 * HOUR), SETTINGS)
    since, _ = timeline.carry.memory.state.process.suspicion
    assert abs(since - 36 * HOUR) < 2 * HOUR


@pytest.mark.parametrize("config", ["default", "byrski", "linear-filter", "rls"])
def test_nothing_is_learnt_from_the_step_in_a_replaced_thermocouples_reading(config):
    settings, index = load_configuration(config).settings, 9 * HOUR
    record = with_replacement(line_of("second", "busy", 0, days=0.6).record("REAR"), index)
    step = 50.0 * (np.arange(len(record)) >= index)
    wild = np.where(record.replaced, 300.0, 0.0)
    shifted = replace(record, output=record.output + step - wild, setpoint=record.setpoint + step)
    plain, timeline = run_windows(record, settings), run_windows(shifted, settings)
    assert timeline.changes[-1].index > index + HOUR
    gain = plain.carry.model.paths[0].gain
    assert timeline.carry.model.paths[0].gain == pytest.approx(gain, rel=0.01)
    assert max(item.rmse or 0 for item in timeline.windows if item.stop > index - HOUR) < 1


def test_a_run_that_is_cut_up_keeps_its_steady_states():
    line, zone, whole = run("second", "articles", 0)
    record, cut = line.record(zone), line.job_starts[5] + 5 * HOUR
    stored = json.dumps(run_windows(record.cut(0, cut), SETTINGS).carry.to_dict())
    rest = run_windows(record, SETTINGS, Carry.from_dict(json.loads(stored), SETTINGS))
    assert rest.changes == tuple(change for change in whole.changes if change.index > cut)
    assert rest.changes


def test_readings_in_whole_fahrenheit_give_right_models_and_are_not_called_compressed():
    def check(seed):
        line, zone, timeline = run("second", "coarse", seed)
        score = score_zone(line, zone, timeline)
        assert score.share("right") > 0.6 and score.share("wrong") == 0
        assert not any(change.model.compression for change in timeline.changes)

    assert_pass_rate(check, at_least=2, of=4)


@pytest.mark.parametrize(("scale", "offset", "digits"), [(1, 0, 0), (1 / 1.8, -160 / 9, 2)])
def test_a_rounded_reading_is_known_best_where_it_changes_level(scale, offset, digits):
    truth = 2200 + 3 * np.sin(np.arange(6000) / 400)
    noisy = truth + np.random.default_rng(0).normal(0, 0.05, len(truth))
    reading = (noisy.round() * scale + offset).round(digits)
    step = rounding_step(reading, rest=50)
    assert step == pytest.approx(scale, rel=0.01) and deadband_of(reading) is None
    lines, samples = unrounded(reading, step, 0, group=40, spacing=len(truth))
    errors = (lines - offset) / scale - truth
    assert len(samples) > 20 and errors[samples].std() < 0.1
    assert np.abs(lines - reading).max() <= 0.501 * step
    assert rounding_step(noisy.round(1), rest=50) is None


def test_a_reading_that_its_controller_keeps_flickering_is_still_coarse():
    flicker = np.random.default_rng(0).integers(0, 2, 2000)
    reading = 2200.0 + flicker + np.repeat([0, 1, 2, 3], 500)
    assert rounding_step(reading, rest=50) == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_units_of_the_tags_do_not_matter(seed):
    line, zone, timeline = run("demo", "calm", seed, days=2.5)
    random, record = np.random.default_rng(seed), line.record(zone)
    degree, valve, pull = 10 ** random.uniform(-2, 2, 3)
    zero = random.uniform(-1200, 500) * degree
    gas, inlet, flow = record.input_values
    actuator = replace(record.inputs[0], limits=tuple(valve * np.array(record.inputs[0].limits)))
    converted = replace(
        record,
        output=degree * record.output + zero,
        setpoint=degree * record.setpoint + zero,
        inputs=(actuator, *record.inputs[1:]),
        input_values=np.array([valve * gas, degree * inlet + zero, pull * flow]),
    )
    other = run_windows(converted, SETTINGS)
    # Rounding differs, and the search amplifies that, so the models are close and not equal.
    (path, *_), (same, *_) = (item.carry.model.paths for item in (timeline, other))
    assert not path.reasons and not same.reasons
    assert same.gain * valve / degree == pytest.approx(path.gain, rel=0.02)
    assert same.delay_s == pytest.approx(path.delay_s, abs=3)


def test_without_trims_or_a_pull_tag_no_model_stays_trusted():
    line = line_of("second", "articles", 0, days=8.75)
    timeline = run_windows(line.record("REAR", "none"), SETTINGS)
    assert Reason.UNMEASURED_LOAD in timeline.carry.model.reasons
    assert score_zone(line, "REAR", timeline).share("trusted") == 0


@pytest.mark.parametrize(("way", "expected"), [("dampers", True), ("articles", False)])
def test_the_heat_balance_shows_a_damper_that_is_set_for_each_job(way, expected):
    def check(seed):
        *_, timeline = run("second", way, seed)
        assert (Reason.UNMEASURED_LOAD in timeline.carry.model.reasons) == expected

    assert_pass_rate(check, at_least=4, of=5)


def test_a_throughput_that_is_a_declared_input_is_no_unmeasured_load():
    record = line_of("second", "articles", 0, days=8.75).record("REAR").cut(0, 72 * HOUR)
    inputs = (*record.inputs[:-1], replace(record.inputs[-1], role="disturbance"))
    timeline = run_windows(replace(record, inputs=inputs), SETTINGS)
    assert timeline.carry.memory.running.setpoint_moves.may_all_be_job_changes
    assert not any(Reason.UNMEASURED_LOAD in item.model.reasons for item in timeline.changes)


def test_a_line_with_trims_needs_no_pull_tag():
    line = line_of("demo", "calm", 0, days=2.5)
    timeline = run_windows(line.record("Z1", "none"), SETTINGS)
    assert not any(Reason.UNMEASURED_LOAD in item.model.reasons for item in timeline.changes)


def test_the_estimators_times_do_not_stretch_with_slow_sampling():
    inputs = line_of("demo", "calm", 0, days=2.5).record("Z1").inputs

    def lookback_s(step_s):
        return (
            SETTINGS.estimator.lookback(inputs, step_s, SETTINGS.windows.samples(step_s)) * step_s
        )

    assert lookback_s(60.0) == pytest.approx(lookback_s(1.0), rel=0.1)


@pytest.mark.parametrize("sees_rounded", [False, True])
def test_a_rounded_output_is_recovered_from_the_controller_that_saw_it_whole(sees_rounded):
    random, setpoint = np.random.default_rng(0), np.repeat([1200.0, 1202.5, 1199.0], 1000)
    truth, valve, state, integral = np.empty(3000), np.empty(3000), 1200.0, 40.0
    for k in range(3000):
        truth[k] = state + random.normal(0, 0.03)
        error = setpoint[k] - (round(truth[k]) if sees_rounded else truth[k])
        integral += 3 * error / 80
        valve[k] = integral + 3 * error
        state += (1200 + 0.4 * (valve[k] - 40) - state) / 90
    columns = {"T": truth.round(), "SP": setpoint, "GAS": valve}
    record = Record.from_columns(columns, "T", [Input("GAS", "actuator")], 5.0, setpoint="SP")
    recovered = output_from_controller(record, 1.0)
    assert recovered is None if sees_rounded else np.abs(recovered - truth).max() < 0.1


def test_an_output_that_never_changes_gives_no_trusted_model():
    valve = np.repeat(np.random.default_rng(0).uniform(20, 80, 40), 200)
    record = Record.from_columns({"T": np.full(8000, 180.0), "GAS": valve}, "T", ["GAS"], 5.0)
    assert all(item.model.reasons for item in run_windows(record, SETTINGS).changes if item.model)
