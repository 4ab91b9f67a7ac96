"""The faults of a loop, and the one action that each kind of zone gets."""

from dataclasses import replace

import numpy as np
import pytest

from forehearth.demo import simulate_plant
from forehearth.report import Action, State
from forehearth.report.clock import PlantClock
from forehearth.report.morning.judgement import judgement
from forehearth.storage import Grid
from forehearth.tasks import Input, Model, ModelChange, Pid, Reason, Record
from forehearth.tasks.assessment.data_faults import RecentData
from forehearth.tasks.assessment.loop_faults import find_loop_fault
from forehearth.tasks.assessment.model_faults import NEEDS_A_CHECK
from forehearth.tasks.assessment.state import ZoneFacts, assess

from support.lines import simulate_line
from support.report import model

DAY = 8640
TRUSTED = model()


def record_of(frame, zone, upstream):
    inputs = [Input(f"{zone}_GAS", "actuator", limits=(0, 6)), Input(upstream, "upstream")]
    return Record.from_columns(frame, f"{zone}_T", inputs, 10.0, setpoint=f"{zone}_SP")


@pytest.fixture(scope="module")
def healthy():
    return record_of(simulate_plant(1).gather_every(10), "Z2", "Z1_T")


def judged(record=None, held=TRUSTED):
    fault = record and find_loop_fault(record, DAY, 1.0)
    known = 10.0, DAY, RecentData(0, DAY, DAY), [ModelChange(0, "m", held)]
    found = assess(ZoneFacts(*known, (), DAY, loop_fault=fault))
    return judgement(found, "Z", PlantClock(Grid(10.0), "UTC"), "°C", {"GAS": "%"})


def stuck(record, hours, gas, off):
    values, output = record.input_values.copy(), record.output.copy()
    values[0, -hours * 360 :] = gas
    output[-hours * 360 :] -= off
    return replace(record, input_values=values, output=output)


def test_a_record_of_any_shortness_has_no_fault(healthy):
    for start in range(0, 2000, 100):
        for length in range(1, 20):
            assert (
                find_loop_fault(
                    replace(healthy.cut(0, length), output=healthy.output[start:][:length]),
                    DAY,
                    1.0,
                )
                is None
            )


@pytest.mark.parametrize("plant", ["demo", "second"])
@pytest.mark.parametrize("way", ["busy", "upsets", "backlash", "compressed"])
def test_ordinary_production_has_no_fault(plant, way):
    line, day = simulate_line(plant, way, 2, days=2), 2 * DAY
    for zone in line.zones:
        record = line.record(zone, mode=True)
        for stop in range(day, len(record) + 1, day // 3):
            last = record.cut(stop - day, stop)
            last = replace(last, input_values=last.input_values[:, last.lead :])
            assert find_loop_fault(last, day, 1.0) is None


def test_a_loop_tuned_too_hard_oscillates_and_the_next_zone_points_to_it():
    frame = simulate_plant(1, controllers={"Z2": Pid(0.4, 150)}).gather_every(10)
    before, own, after = (
        judged(record_of(frame, *tags)) for tags in (("Z1", "WE_T"), ("Z2", "Z1_T"), ("Z3", "Z2_T"))
    )
    assert (before.state, before.action) == (State.FINE, Action.NOTHING)
    assert (own.state, own.action) == (State.LOOP_FAULT, Action.LOOP)
    crossings = np.count_nonzero(np.diff(np.sign(frame["Z2_GAS"][-2160:] - frame["Z2_GAS"].mean())))
    period_s = 10 * find_loop_fault(record_of(frame, "Z2", "Z1_T"), DAY, 1.0).samples
    assert period_s == pytest.approx(2 * 6 * 3600 / crossings, rel=0.15)
    assert "in manual for two periods" in own.advice and "arrives with Z2_T" in after.advice


def test_a_long_spell_in_manual_is_a_fault_and_a_short_one_is_not(healthy):
    short, long = (replace(healthy, manual=np.arange(DAY) >= DAY - h * 360) for h in (2, 5))
    assert judged(short).state is State.FINE
    assert judged(long).sentence == "The loop has been in manual for the last 5 h."
    assert judged(replace(long, active=np.zeros(DAY, bool))).state is State.FINE


def test_an_actuator_that_rests_is_a_fault_only_while_the_zone_is_off(healthy):
    assert judged(stuck(healthy, 5, 6.0, 0)).state is State.FINE
    limited, idle = judged(stuck(healthy, 3, 6.0, 8)), judged(stuck(healthy, 5, 3.0, 4))
    assert limited.action is Action.VALVE and "Z2_GAS was at a limit for 3 h" in limited.sentence
    assert idle.action is Action.LOOP and "has not moved for the last 5 h" in idle.sentence


def test_an_inlet_that_hardly_moves_is_no_alarm_but_a_wrong_path_from_it_is():
    def with_inlet(reason):
        (inlet,) = model(0.7, 180, 60, reason, inputs=["INLET"]).paths
        return judged(held=Model("T", [*TRUSTED.paths, replace(inlet, hold="linear")]))

    calm = with_inlet(Reason.WIDE_INTERVAL)
    assert calm.state is State.FINE and "INLET has varied too little" in calm.sentence
    assert calm.notes == ("Its response to GAS is trusted.",)
    assert with_inlet(Reason.POOR_VALIDATION).state is State.NO_MODEL


def test_backlash_and_too_little_excitation_each_have_their_action_with_numbers():
    loose = judged(held=Model("T", [replace(TRUSTED.paths[0], backlash=1.5)]))
    assert (loose.state, loose.action) == (State.FINE, Action.VALVE)
    assert "backlash of about 1.5 %" in loose.advice
    quiet = judged(held=model(5, 180, 60, Reason.FEEDBACK_ONLY))
    assert (quiet.state, quiet.action) == (State.NO_MODEL, Action.MOVE)
    assert "by about 2 °C" in quiet.advice and "for 30 min" in quiet.advice


@pytest.mark.parametrize("reason", Reason)
def test_each_reason_for_distrust_has_an_action_and_says_what_to_do(reason):
    found = judged(held=model(5, 180, 60, reason))
    if reason in (Reason.DYNAMICS_CHANGED, Reason.AT_SPLIT):
        assert (found.action, found.advice) == (Action.NOTHING, "")
    else:
        assert found.action is (Action.CHECK if reason in NEEDS_A_CHECK else Action.MOVE)
        assert found.advice and ("raise the set point" in found.advice) == (
            found.action is Action.MOVE
        )
    assert reason is not Reason.WRONG_SIGN or found.action is Action.CHECK
