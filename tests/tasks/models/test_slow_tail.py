"""A model with a slow tail, in the text, the tuning and the planned test. Truth is without it."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy import optimize, signal

from forehearth.tasks import Model, Reason, TransferPath, advise, plan_prbs
from forehearth.tasks.display.model_text import describe_model
from forehearth.tasks.models.responses import rise_time_s
from forehearth.tasks.models.slow_tail import tail_share, without_slow_tail

from support.report import detailed_model

MAIN = TransferPath("GAS", (6.0,), (4500.0, 130.0, 1.0), 40.0, reasons=())


def tailed(share, lag_s, path=MAIN):
    num, den = np.polymul(path.num, [lag_s, 1 + share]), np.polymul(path.den, [lag_s, 1])
    return replace(path, num=tuple(num), den=tuple(den))


@pytest.mark.parametrize(
    "path", [tailed(0.15, 5400), tailed(-0.1, 3600), tailed(0.05, 30000, tailed(0.2, 3600))]
)
def test_the_main_response_is_found_and_sets_the_tuning_and_the_tests(path):
    found = without_slow_tail(path)
    assert (found.gain, *found.time_constants_s) == pytest.approx((6, *MAIN.time_constants_s))
    assert tail_share(path) == pytest.approx(1 - 6 / path.gain)
    models = Model("T", (path,)), Model("T", (MAIN,))
    advice, plain = (advise(model, "GAS", 5.0) for model in models)
    assert vars(advice.reduced) == pytest.approx(vars(plain.reduced), rel=1e-4)
    assert advice.proposed.pid.kp == pytest.approx(plain.proposed.pid.kp, rel=0.06)
    assert any("slow tail" in note for note in advice.notes)
    refusals = (advise(model.doubted(Reason.WIDE_INTERVAL), "GAS", 5.0) for model in models)
    assert [refusal.move.hold_s for refusal in refusals] == [1200, 1200]
    assert len({plan_prbs(model, "GAS", 2.0, 5.0).bit_s for model in models}) == 1


@pytest.mark.parametrize(
    "path", [MAIN, tailed(0.15, 200), tailed(3.0, 5400), tailed(0.15, -5400), tailed(-2.0, 5400)]
)
def test_a_quick_a_dominant_or_an_unstable_mode_is_no_tail(path):
    assert without_slow_tail(path) is path and tail_share(path) == 0


@pytest.mark.parametrize("lag_s", [5400, 50000])
def test_the_rise_time_agrees_with_scipy(lag_s):
    path = tailed(0.15, lag_s)

    def short_by(time):
        return signal.step((path.num, path.den), T=[0, time])[1][-1] - 6.9 * (1 - np.exp(-1))

    expected = optimize.brentq(short_by, 1, 1000)
    assert rise_time_s(Model("T", (path,)), "GAS") == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("lag_s", [5400, 30000])
def test_the_closed_loop_agrees_with_python_control(lag_s):
    path = tailed(0.15, lag_s)
    loop = advise(Model("T", (path,)), "GAS", 5.0).proposed
    controller = loop.pid.kp * (1 + 1 / (loop.pid.ti_s * control.tf("s")))
    closed = control.feedback(controller * replace(path, delay_s=42.5).to_control(6))
    times = np.arange(0, 2000, 2.0)
    found = np.interp(times, loop.setpoint.time_s, loop.setpoint.output)
    np.testing.assert_allclose(found, control.step_response(closed, times).outputs, atol=0.01)
    assert 200 < loop.setpoint.settling_s < 1000


def test_the_text_and_the_advice_give_a_models_further_figures():
    model = detailed_model()
    lines = [" ".join(line.split()) for line in describe_model(model).splitlines()]
    assert {
        "It holds at a throughput of 78.",
        "The historian seems to compress T, with a deadband of about 0.2.",
        "G(s) 6.9 (4696 s + 1) exp(-40 s) / ((5400 s + 1)(4500 s^2 + 130 s + 1))",
        "time constants 5400 s (95 %: 3000 to 9000 s)",
        "67.08 s twice (damping 0.97) (95 %: 60 to 75 s)",
        "slow tail 13 % of the gain",
        "backlash 1.5, in the unit of GAS",
    } <= set(lines)
    assert any("backlash of about 1.5" in note for note in advise(model, "GAS", 5.0).notes)
    refusal = advise(model.doubted(Reason.COMPRESSED), "GAS", 5.0)
    assert "export the raw values" in refusal.move.describe()
