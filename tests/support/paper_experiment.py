"""A simulated experiment like those of the Byrski papers: a few hours around a job change.

One zone under PI control, at 1 s, with the delays known. It starts at rest, and its set point and
inlet step about every 20 minutes. At the job change both step further, and the pull rises by a
third, which lowers the gas's gain and shortens the lags. The paths are sampled by SciPy.
"""

import numpy as np
from scipy import signal

from forehearth.tasks import Input, Record

JOB_CHANGE_S, LENGTH_S = 9000, 18000
DELAYS_S = {"gas": 13, "upstream": 50}
# The gain and lags of each path, near those of the 2022 paper's Table 7, before and after.
JOBS = (
    {"gas": (3.0, 60.0, 25.0, 12.0), "upstream": (1.0, 45.0, 25.0, 12.0)},
    {"gas": (2.1, 45.0, 19.0, 9.0), "upstream": (1.0, 34.0, 19.0, 9.0)},
)
KP, TI_S, NOISE = 0.15, 80.0, 0.01


def _steps(rng, first_s):
    levels = np.zeros(LENGTH_S)
    for number, time in enumerate(range(first_s, LENGTH_S, 1300)):
        levels[time:] = rng.uniform(3, 6) * (-1) ** number
    levels[JOB_CHANGE_S:] += 8
    return levels


def _sampled(gain, *lags_s):
    """The states are the lags' outputs, which stay continuous when the lags change."""
    rates = 1 / np.array(lags_s)
    chain, drive = np.diag(rates[1:], -1) - np.diag(rates), np.eye(3)[:, :1] * gain * rates[0]
    transition, drive, *_ = signal.cont2discrete((chain, drive, np.eye(3), np.zeros((3, 1))), 1.0)
    return transition, drive[:, 0]


def paper_experiment(seed):
    rng = np.random.default_rng(seed)
    setpoint, inlet = _steps(rng, 150), signal.lfilter([0.02], [1, -0.98], _steps(rng, 300))
    inputs = {"gas": np.zeros(LENGTH_S), "upstream": inlet}
    jobs = [{name: _sampled(*path) for name, path in job.items()} for job in JOBS]
    states, glass = {name: np.zeros(3) for name in inputs}, rng.normal(0, NOISE, LENGTH_S)
    integral = 0.0
    for k in range(LENGTH_S):
        glass[k] += sum(state[-1] for state in states.values())
        integral += (setpoint[k] - glass[k]) / TI_S
        inputs["gas"][k] = KP * (setpoint[k] - glass[k] + integral)
        for name, (transition, drive) in jobs[k >= JOB_CHANGE_S].items():
            states[name] = (
                transition @ states[name] + drive * inputs[name][max(k - DELAYS_S[name], 0)]
            )
    columns = {"glass": 1150 + glass, "gas": 3 + inputs["gas"], "upstream": 1170 + inlet}
    described = [
        Input("gas", "actuator", delay_s=DELAYS_S["gas"]),
        Input("upstream", "upstream", delay_s=DELAYS_S["upstream"]),
    ]
    return Record.from_columns(columns, "glass", described, 1.0)
