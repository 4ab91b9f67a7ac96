"""A coarsely rounded output at its full resolution, recovered from what its controller did.

A historian may keep whole degrees, but the controller has read the sensor itself. With the set
point r, its weight b, and the lag F = 1 / (1 + Tᵢs), a PI controller's law can be inverted:

    y = b r + (1 - b) F r - (u - F u) / kp                                                      (21)

kp and Tᵢ are fitted so that y rounds to the stored readings. Another law, a spell in manual or a
valve at its limit leaves a misfit, and then nothing is recovered.
"""

import numpy as np

from .record import Flags, Floats, Record

# In steps: the most by which y may miss rounding to the reading, at all but one sample in 100.
# It was chosen on simulated plants.
MOST_MISFIT = 0.15


def output_from_controller(record: Record, step: float) -> Floats | None:
    """Return the output that the controller saw, given the step to which the record rounds it.

    It is None if no PI law explains the actuators, or if the controller saw the rounded readings.
    """
    signs = np.array([0 if x.measured else -1 if x.sign == "-" else 1 for x in record.inputs])
    demand = signs[signs != 0] @ record.input_values[signs != 0, record.lead :]
    if record.setpoint is None or not np.isfinite(demand + record.setpoint).all():
        return None
    # The search is in the data's own scales, so that it does not depend on the tags' units.
    known, origin = np.isfinite(record.output), record.setpoint[0]
    readings = (record.output[known] - origin) / step
    # It takes three levels, and so two borders between them, to give y a scale.
    if len(np.unique(readings)) < 3 or not np.ptp(demand):
        return None
    signals = np.array([(record.setpoint - origin) / step, (demand - demand[0]) / np.ptp(demand)])
    for weight in (1.0, 0.0):
        output, misfit = _fitted(signals, weight, readings, known)
        if misfit <= MOST_MISFIT:
            jumps = np.abs(np.diff(output[known]))[np.diff(readings) != 0]
            saw_rounded = np.median(jumps) >= 1 / 2
            return None if saw_rounded else np.where(known, origin + step * output, np.nan)
    return None


def _fitted(signals: Floats, weight: float, readings: Floats, known: Flags) -> tuple[Floats, float]:
    """Return y under the best law with this set-point weight, and its misfit."""
    from scipy.optimize import least_squares
    from scipy.signal import lfilter

    samples = np.arange(signals.shape[1])

    def terms(log_lag: float) -> tuple[Floats, Floats]:
        """Return the set point's part of y, and the factors of 1 / kp and of F's initial state."""
        rate = np.exp(-np.logaddexp(0.0, log_lag))
        setpoint, demand = np.asarray(lfilter([rate], [1, rate - 1], signals))
        regressors = np.array([demand - signals[1], np.exp(-rate * samples)])
        return setpoint + weight * (signals[0] - setpoint), regressors

    def output(values: Floats) -> Floats:
        fixed, regressors = terms(values[0])
        return fixed + values[1:] @ regressors

    def excess(values: Floats) -> Floats:
        errors = output(values)[known] - readings
        # Where the readings leave the initial state open, the loop is taken to start at rest.
        return np.r_[errors - errors.clip(-1 / 2, 1 / 2), values[2] / 10]

    def by_regression(log_lag: float) -> Floats:
        fixed, regressors = terms(log_lag)
        return np.r_[log_lag, np.linalg.lstsq(regressors.T[known], readings - fixed[known])[0]]

    starts = map(by_regression, np.arange(np.log(len(samples))))
    best = least_squares(excess, min(starts, key=lambda x: np.square(excess(x)).sum()))
    return output(best.x), float(np.quantile(np.abs(best.fun), 0.99))
