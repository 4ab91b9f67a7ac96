"""Tuning a plant that integrates, against the rules' own figures and python-control."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest

from forehearth.tasks import Model, Pid, TransferPath, advise
from forehearth.tasks.tuning.margins import loop_margins
from forehearth.tasks.tuning.process import Process
from forehearth.tasks.tuning.rules import AIMS, Robustness


def path(num, den, delay_s=0.0, name="valve", **more):
    return TransferPath(name, tuple(num), tuple(den), delay_s, reasons=(), **more)


LEVEL = path([0.02], [30, 1, 0], 10)
PLANTS = {
    "pure": [path([0.02], [1, 0])],
    "lag and delay": [LEVEL],
    "draining": [path([-3], [500, 0], 20)],
    "shrink and swell": [path([-0.4, 0.01], [15, 1, 0], 2)],
    "lead": [path([1.0, 0.01], [10, 1, 0], 5)],
    "lead alone": [path([0.2, 0.01], [1, 0], 5)],
    "sloshing": [path([0.01], [400, 8, 1, 0], 5)],
    "beside a lag": [LEVEL, path([0.5], [20, 1], 4)],
}


def in_control(paths, pid, hold_s=0.0):
    s = control.tf("s")
    plant = sum(control.ss(replace(p, delay_s=p.delay_s + hold_s).to_control(6)) for p in paths)
    forward = pid.kp * (1 + 1 / (pid.ti_s * s)) if pid.ti_s else control.tf(pid.kp, 1)
    feedback = forward + pid.kp * pid.td_s * s / (1 + pid.td_s * s / 10)
    return plant, control.ss(forward), control.ss(feedback)


def test_simc_gives_skogestads_settings_and_margins():
    # Skogestad (2003): kp = 1 / (2 k' θ) and ti = 8 θ, with a peak sensitivity of 1.70.
    model = Model("L", (path([0.02], [1, 0], 9),))
    loop = advise(model, "valve", 2, closed_loop_s=10).proposed
    assert (loop.pid.kp, loop.pid.ti_s) == pytest.approx((2.5, 80))
    assert loop.margins.peak_sensitivity == pytest.approx(1.70, abs=0.01)
    assert loop.margins.gain_margin == pytest.approx(2.96, abs=0.01)
    assert loop.margins.phase_margin_deg == pytest.approx(46.9, abs=0.1)
    pid = advise(Model("L", (LEVEL,)), "valve", 2, closed_loop_s=14, derivative=True).proposed.pid
    assert pid.series() == pytest.approx({"kp": 2, "ti_s": 100, "td_s": 30})
    assert advise(Model("L", (LEVEL,)), "valve", 2).reduced.delay_s == pytest.approx(10 + 1 + 15)


def test_lambda_tuning_puts_both_poles_at_the_closed_loop_time():
    item = path([0.02], [1, 0])
    pid = advise(Model("L", (item,)), "valve", 1e-3, rule="lambda", closed_loop_s=200).proposed.pid
    poles = np.roots([pid.ti_s, 0.02 * pid.kp * pid.ti_s, 0.02 * pid.kp])
    assert poles == pytest.approx([-1 / 200] * 2, rel=0.01)


@pytest.mark.parametrize(
    ("rule", "derivative"), [("simc", False), ("simc", True), ("lambda", False)]
)
@pytest.mark.parametrize("name", PLANTS)
def test_margins_and_responses_agree_with_python_control(name, rule, derivative):
    advice = advise(Model("L", PLANTS[name]), "valve", 2.0, rule=rule, derivative=derivative)
    json.dumps(advice.to_dict(), allow_nan=False)
    loop = advice.proposed
    plant, forward, feedback = in_control(PLANTS[name], loop.pid, 1.0)
    sensitivity = control.feedback(1, plant * feedback)
    assert (sensitivity.poles().real < 0).all()
    s = 1j * np.geomspace(1e-5, 20, 3000)
    exact = sum(item.to_control(0)(s) * np.exp(-(item.delay_s + 1) * s) for item in PLANTS[name])
    peak = 1 / np.abs(1 + exact * control.tf(feedback)(s)).min()
    assert loop.margins.peak_sensitivity == pytest.approx(peak, rel=0.02)
    assert loop.margins.peak_sensitivity <= AIMS[Robustness.NORMAL].peak_sensitivity
    times, closed = loop.setpoint.time_s[::64], control.feedback(plant, feedback) * forward
    misses = loop.setpoint.output[::64] - control.step_response(closed, times).outputs
    assert np.quantile(np.abs(misses), 0.99) < 0.02  # Padé's approximation rounds off any jump.
    assert loop.setpoint.output[-1] == pytest.approx(1, abs=0.01)


def test_stability_agrees_with_the_closed_loops_poles():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(100):
        rate, lag_s, delay_s = np.exp(rng.uniform([-7, 0, 0], [0, 5, 4]))
        item = path([rate], [lag_s, 1, 0], delay_s)
        kp = np.exp(rng.uniform(-5, 1)) / (rate * delay_s) * rng.choice([1, 1, 1, 1, -1])
        ti_s = (lag_s + delay_s) * np.exp(rng.uniform(-1, 4)) if rng.random() < 0.8 else None
        pid = Pid(kp, ti_s, rng.choice([0, lag_s / 2]))
        plant, _, feedback = in_control([item], pid)
        outcomes.append((control.feedback(plant * feedback).poles().real < 0).all())
        assert loop_margins(Process((item,)), pid).stable == outcomes[-1]
    assert 30 < sum(outcomes) < 70


def test_the_worst_case_is_at_the_ends_of_the_rates_interval():
    wide = replace(LEVEL, rate_ci95=(0.015, 0.03), delay_ci95_s=(5, 16))
    loop = advise(Model("L", (wide,)), "valve", 1).proposed
    corner = loop_margins(Process((path([0.03], [30, 1, 0], 16),), 0.5), loop.pid)
    assert loop.worst_case.gain_margin == pytest.approx(corner.gain_margin)
    assert loop.margins.peak_sensitivity < loop.worst_case.peak_sensitivity <= 1.7


def test_feedforward_needs_both_paths_to_integrate_or_neither():
    outflow, heat = path([-0.01], [40, 1, 0], 25, "outflow"), path([2], [50, 1], 0, "heat")
    model = Model("L", (LEVEL, outflow, heat))
    advice = advise(model, "valve", 2)
    (item,) = advice.feedforward
    expected = {"gain": 0.5, "lead_s": 30, "lag_s": 40, "delay_s": 14}
    assert item.lead_lag.to_dict() == pytest.approx(expected)
    assert item.response.peak < 0.01 * advice.proposed.disturbances["outflow"].peak
    assert any("from heat: of its path" in note for note in advice.notes)
    assert not advise(model, "heat", 2).feedforward


def test_proportional_control_alone_follows_the_set_point_but_not_the_load():
    model = Model("L", (LEVEL, path([0.01], [1, 0], 0, "inflow")))
    loop = advise(model, "valve", 1, present=Pid(0.4)).present
    assert loop.setpoint.output[-1] == pytest.approx(1, abs=0.01)
    assert loop.disturbances["inflow"].output[-1] == pytest.approx(0.01 / (0.02 * 0.4), rel=0.01)
