"""Each reason for distrust, provoked on a simulated plant, beside the case that is sound."""

from dataclasses import replace

import numpy as np
import pytest

from forehearth.tasks import Input, Reason, Verdict, fit

from support.linear_plant import INPUTS, linear_plant, undescribed
from support.open_loop import answer, noise, steps
from support.pass_rates import assert_pass_rate

COUNT = 2400
MOVES, OTHER = steps(1, COUNT, 120), steps(2, COUNT, 170)
FIRST, NOISE = answer(MOVES, 2.0, [40, 1], delay=30), noise(0, COUNT, 0.02, 0.001)


def paths(output, first=MOVES, second=None, item="a"):
    columns, inputs = (
        {"y": output, "a": first, "b": second},
        [item, "b"][: 1 + (second is not None)],
    )
    return fit(columns, "y", inputs, sample_time_s=1.0, train_fraction=1).model.paths


def closed_loop(record):
    return fit(record, train_fraction=1).model


def test_independent_moves_are_trusted():
    a, b = paths(FIRST + answer(OTHER, 1.0, [80, 1]) + NOISE, second=OTHER)
    assert (a.reasons, b.reasons) == ((), ())


@pytest.mark.parametrize("size", [0, 1e-3])
def test_too_little_excitation_falls_on_the_still_input_alone(size):
    a, b = paths(FIRST + answer(OTHER * size, 1.0, [80, 1]) + NOISE, second=OTHER * size)
    assert a.verdict is Verdict.TRUSTED
    assert Reason.TOO_LITTLE_EXCITATION in b.reasons


@pytest.mark.parametrize(("size", "minor"), [(0, True), (1, False)])
def test_a_path_without_an_interval_is_minor_only_if_its_input_is_constant(size, minor):
    a, b = paths(FIRST + NOISE, second=OTHER * size)
    assert (a.reasons, a.minor) == ((), False)
    assert (b.verdict, b.gain_ci95, b.minor) == (Verdict.UNTRUSTED, None, minor)


def test_inputs_move_together():
    second = 2 * MOVES + noise(5, COUNT, 0.01)
    for path in paths(FIRST + answer(second, 0.5, [40, 1], delay=30) + NOISE, second=second):
        assert Reason.INPUTS_MOVE_TOGETHER in path.reasons


def test_delay_at_its_bound():
    assert Reason.DELAY_AT_BOUND in paths(FIRST + NOISE, item=Input("a", max_delay_s=15))[0].reasons
    assert not paths(FIRST + NOISE, item=Input("a", max_delay_s=45))[0].reasons


def test_a_wrong_declared_sign_is_reported_and_not_obeyed():
    (path,) = paths(FIRST + NOISE, item=Input("a", sign="-"))
    assert path.reasons == (Reason.WRONG_SIGN,)
    assert path.gain == pytest.approx(2.0, rel=0.02)


def test_an_actuator_at_its_limit_but_not_a_binary_test_signal():
    item = Input("a", "actuator", limits=(0.0, 1.0))
    clipped = np.clip(answer(OTHER, 3.0, [30, 1]) - 0.5, 0, 1)
    (path,) = paths(answer(clipped, 2.0, [40, 1]) + NOISE, clipped, item=item)
    assert Reason.ACTUATOR_AT_LIMIT in path.reasons
    binary = (MOVES > 0) * 1.0
    assert not paths(answer(binary, 2.0, [40, 1]) + NOISE, binary, item=item)[0].reasons


@pytest.mark.parametrize(("half_period", "delay"), [(30, 0), (30, 20), (100, 30), (300, 5)])
def test_a_square_wave_in_open_loop_is_not_taken_for_feedback(half_period, delay):
    wave = np.arange(COUNT) // half_period % 2 * 1.0
    item = Input("a", max_delay_s=35)
    assert not paths(answer(wave, 2.0, [40, 1], delay) + NOISE, wave, item=item)[0].reasons


def test_a_frozen_sensor_is_reported_and_left_out():
    output = FIRST + NOISE
    output[800:1600] = output[800]
    (path,) = paths(output)
    assert path.reasons == (Reason.FROZEN_SENSOR,)
    assert path.gain == pytest.approx(2.0, rel=0.03)


def test_a_record_far_shorter_than_the_lag_gives_a_wide_interval():
    (path,) = paths(answer(MOVES, 60.0, [2500, 1]) + noise(1, COUNT, 0.02, 0.01))
    assert Reason.WIDE_INTERVAL in path.reasons
    assert Reason.TOO_LITTLE_EXCITATION not in path.reasons


def test_an_unrecorded_input_gives_poor_validation():
    (path,) = paths(FIRST + answer(steps(7, COUNT, 60), 3.0, [60, 1]) + NOISE)
    assert Reason.POOR_VALIDATION in path.reasons


def test_a_change_within_the_record():
    gain = np.where(np.arange(COUNT) < COUNT // 2, 1.0, 1.5)
    assert Reason.DYNAMICS_CHANGED in paths(FIRST * gain + NOISE)[0].reasons


@pytest.mark.parametrize("describe", [lambda record: record, undescribed], ids=["roles", "bare"])
@pytest.mark.parametrize("seed", range(3))
def test_feedback_alone_is_untrusted(describe, seed):
    still = linear_plant(seed, hours=10, change=False, setpoint_moves=False)
    model = closed_loop(describe(still.record))
    assert all(Reason.FEEDBACK_ONLY in path.reasons for path in model.paths)
    assert model.paths[0].gain >= 0, "a negative gain is the controller's inverse"


@pytest.mark.parametrize("describe", [lambda record: record, undescribed], ids=["roles", "bare"])
def test_set_point_moves_in_closed_loop_give_the_plant(describe):
    def check(seed):
        moved = linear_plant(seed, hours=10, change=False)
        gas = closed_loop(describe(moved.record)).paths[0]
        assert gas.verdict is Verdict.TRUSTED
        assert gas.gain == pytest.approx(moved.paths[0].gain, rel=0.06)
        assert gas.delay_s == pytest.approx(moved.paths[0].delay_s, abs=4)

    assert_pass_rate(check, at_least=3, of=6)


@pytest.mark.parametrize(
    "recorded",
    [
        lambda gas: answer(gas, 1.0, [8, 1]),
        lambda gas: gas.round(1),
        lambda gas: gas + noise(0, len(gas), 0.1),
        lambda gas: gas[::20].repeat(20),
    ],
    ids=["filtered", "coarse", "noisy", "held"],
)
def test_feedback_is_seen_however_the_actuator_is_recorded(recorded):
    record = undescribed(linear_plant(6, hours=10, change=False, setpoint_moves=False).record)
    gas = recorded(record.input_values[0])
    model = closed_loop(replace(record, input_values=np.array([gas, record.input_values[1]])))
    assert Reason.FEEDBACK_ONLY in model.paths[0].reasons


def test_a_wrong_declared_sign_in_closed_loop_does_not_give_the_controllers_inverse():
    plant = linear_plant(2, hours=10, change=False)
    gas = closed_loop(
        replace(plant.record, inputs=(Input("gas", "actuator", "-"), INPUTS[1]))
    ).paths[0]
    assert Reason.WRONG_SIGN in gas.reasons
    assert gas.gain == pytest.approx(plant.paths[0].gain, rel=0.06)
