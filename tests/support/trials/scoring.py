"""How far a fitted path is from the true plant."""

import numpy as np
from scipy import signal

from forehearth.tasks import Advice, advise

from .plants import Law


def step_of(num, den, delay, times):
    with np.errstate(all="ignore"):
        return np.interp(times - delay, times, signal.step((num, den), T=times)[1], left=0.0)


def judged_times(plant):
    """Until the true response has settled; an unstable one is followed for two time constants."""
    runs_away = (np.roots(plant.den).real > 0).any()
    return np.linspace(0, plant.settling * (0.5 if runs_away else 1.25), 400)


def response_error(plant, response):
    """The largest error of a step response at `judged_times`, as a share of the true one's peak."""
    truth = step_of(plant.num, plant.den, plant.delay, judged_times(plant))
    return float(np.nan_to_num(np.abs(response - truth).max() / np.abs(truth).max(), nan=np.inf))


def step_error(plant, path):
    if not any(path.num):
        return 1.0
    return response_error(plant, step_of(path.num, path.den, path.delay_s, judged_times(plant)))


def intervals_hold(plant, path):
    """Whether the intervals on gain (or rate), delay and longest time constant hold the truth."""
    size = (plant.gain, path.gain_ci95) if plant.gain else (plant.num[-1], path.rate_ci95)
    lag = plant.lags[0], (path.time_constants_ci95_s or [None])[0]
    pairs = size, (plant.delay, path.delay_ci95_s), lag
    return [bool(ends and ends[0] <= truth <= ends[1]) for truth, ends in pairs]


def advice_is_unstable(plant, model):
    """Whether the advised PI loop grows on the true plant, or None if there is no advice."""
    advice = advise(model, "OP", 1.0)
    if not isinstance(advice, Advice):
        return None
    pid = advice.proposed.pid
    count = int(20 * (plant.settling + (pid.ti_s or 0)))
    law = Law(pid.kp, pid.ti_s or np.inf)
    error = np.abs(1 - plant.under(law, np.ones(count), np.zeros(count))[0])
    return not error[-count // 4 :].max() < 0.5 * error[: count // 4].max()
