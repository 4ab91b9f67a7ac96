"""A zone's model as MLflow runs it.

This file is copied into each logged model. It imports nothing of forehearth, so the model loads
wherever MLflow does. `sampled.json` beside it holds the linear model's exact sampled form, and
under `scheduled` the paths of the zone model for each job. Equation numbers are those of "The
default estimator" in forehearth's manual.
"""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel

# A throughput within this share of a model's or a job's is taken as the same.
SAME_THROUGHPUT = 0.01
# The least share of its gain that a curved actuator keeps.
LEAST_SLOPE = 0.1
# The power laws are cut off at this factor on either side of their reference.
WIDEST_THROUGHPUT_RATIO = 20.0


class ZonePredictor(PythonModel):
    """Simulates the output from a frame with a column per input and a row per sample.

    The zone is taken to have rested at the first row's inputs. Given the throughput's column, it
    runs the zone model, which follows the throughput. Otherwise it runs the linear model.
    """

    def load_context(self, context: Any) -> None:
        self.form = json.loads(Path(context.artifacts["sampled"]).read_text(encoding="utf-8"))

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> Any:
        form, frame = self.form, pd.DataFrame(model_input)
        needed = {*form["inputs"], form["throughput_tag"]}
        if repeated := sorted(needed & {*frame.columns[frame.columns.duplicated()]}):
            raise ValueError(f"The frame has the columns {repeated} more than once. Keep one.")
        signals, tag = self._inputs(frame), form["throughput_tag"]
        if tag is None or tag not in frame or not len(frame):
            return _linear_run(form, signals)
        throughput = np.asarray(pd.to_numeric(frame[tag], errors="coerce"), dtype=np.float64)
        own = form["throughput"] or throughput[0]
        if not np.isfinite(throughput).all():
            _warn(f"{tag} has missing values, so the model does not follow it. Fill them.")
        elif form["scheduled"]:
            return _scheduled_run(form, signals | {tag: throughput})
        elif np.ptp(np.r_[throughput, own]) > SAME_THROUGHPUT * own:
            holds = f"{own:.4g}" if form["throughput"] else "one throughput"
            _warn(
                f"This model holds at {holds} only, and its dynamics do not follow {tag}. Those of "
                "the configuration `default` do, once they are trusted."
            )
        return _linear_run(form, signals)

    def _inputs(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        names, step_s = self.form["inputs"], self.form["sample_time_s"]
        if missing := [name for name in names if name not in frame]:
            raise ValueError(f"The frame lacks the columns {missing}. This model reads {names}.")
        times = frame["time"] if "time" in frame else frame.index.to_series()
        if not pd.api.types.is_numeric_dtype(times):
            moments = pd.Series(times)
            if not pd.api.types.is_timedelta64_dtype(times):
                moments = pd.Series(pd.to_datetime(times, utc=True, errors="coerce"))
            steps_s = moments.diff().dropna().to_numpy() / np.timedelta64(1, "s")
            if not np.allclose(steps_s, step_s, rtol=1e-3):
                raise ValueError(f"This model needs a row every {step_s:g} s. Resample the frame.")
        inputs = frame[names].to_numpy(dtype=np.float64).T
        if not np.isfinite(inputs).all():
            raise ValueError("The inputs have missing values. Fill them, for instance by ffill().")
        return dict(zip(names, inputs, strict=True))


def _linear_run(form: dict[str, Any], signals: dict[str, np.ndarray]) -> np.ndarray:
    inputs = np.array(list(signals.values()))
    order, count = len(form["readout"]), inputs.shape[1]
    transition = np.array(form["transition"]).reshape(order, order)
    pushes = np.zeros((count, order + 1))
    for row, lag, offset, weights in form["taps"]:
        pushes += np.outer(inputs[row, np.maximum(np.arange(count) - lag, 0)] - offset, weights)
    states = np.zeros((count, order))
    if count:
        rest = np.eye(order) - transition
        try:
            states[0] = np.linalg.solve(rest, pushes[0, :-1])
        except np.linalg.LinAlgError:  # An integrating path has no place of rest.
            states[0] = np.linalg.lstsq(rest, pushes[0, :-1])[0]
    for k in range(1, count):
        states[k] = transition @ states[k - 1] + pushes[k, :-1]
    return form["output_offset"] + states @ np.array(form["readout"]) + pushes[:, -1]


def _scheduled_run(form: dict[str, Any], signals: dict[str, np.ndarray]) -> np.ndarray:
    """Run the paths of the job that is nearest to the first row's throughput."""
    zone, tag = form["scheduled"], form["throughput_tag"]
    throughput = signals[tag]
    job = min(zone["jobs"], key=lambda job: abs(job["levels"][tag] - throughput[0]))
    for message in _cautions(zone, job, signals, tag):
        _warn(message)
    output = np.full(len(throughput), job["levels"][zone["output"]])
    for path in job["paths"]:
        name, split = path["input"], path.get("split_at")
        sides = [(path, -np.inf, np.inf)]
        if split is not None:
            sides = [(path, split, np.inf), (path["below"], -np.inf, split)]
        for side, low, high in sides:
            signal, level = signals[name].clip(low, high), min(max(job["levels"][name], low), high)
            output += _response(side, signal, level, throughput, form["sample_time_s"])
    return output


def _cautions(
    zone: dict[str, Any], job: dict[str, Any], signals: dict[str, np.ndarray], tag: str
) -> Iterator[str]:
    for name, signal in signals.items():
        values = np.median(signal) if name in zone["actuators"] else signal
        low, high = zone["valid_ranges"].get(name, (-np.inf, np.inf))
        if np.min(values) < low or np.max(values) > high:
            yield (
                f"{name} leaves the range from {low:.4g} to {high:.4g} in which the model holds. "
                "Do not rely on the result."
            )
        departure = np.abs(signal - job["levels"][name]).max()
        if name in zone["declared_inputs"]:
            if departure and name not in job["trusted"]:
                yield f"The path from {name} to {zone['output']} is not trusted."
        elif departure > SAME_THROUGHPUT * job["levels"][tag]:
            has_path = any(path["input"] == tag for path in job["paths"])
            known = "may be far off" if has_path else "is not known, and is left out"
            yield (
                f"{tag} departs from that of the nearest job, {job['levels'][tag]:.4g}. Its own "
                f"effect on {zone['output']} {known}."
            )


def _response(
    path: dict[str, Any], signal: np.ndarray, level: float, throughput: np.ndarray, step_s: float
) -> np.ndarray:
    """Return a path's effect on the output, measured from that of a constant input at `level`."""
    ratio = throughput / path["reference_throughput"]
    log_ratio = np.log(ratio.clip(1 / WIDEST_THROUGHPUT_RATIO, WIDEST_THROUGHPUT_RATIO)).round(2)
    gain, stretch, delay = (
        np.exp(path[f"{part}_exponent"] * log_ratio) for part in ("gain", "lag", "delay")
    )
    # The backlash, and the gain on the valve's changes: (2) and (3).
    half, position, valve = path["backlash"] / 2, signal[0], np.empty(len(signal))
    for k, command in enumerate(signal.tolist()):
        valve[k] = position = min(max(position, command - half), command + half)
    before = np.r_[level, valve[:-1]]
    slope = 1 + path["curvature"] * ((valve + before) / 2 - path["reference_level"])
    changes = path["gain"] * gain * np.maximum(slope, LEAST_SLOPE) * (valve - before)
    drive = np.cumsum(changes) - changes[0]
    # The delay, by cubic interpolation.
    steps = path["delay_s"] * delay / step_s + (0.5 if path["hold"] == "zoh" else 0.0)
    newest = np.maximum(steps.astype(int) - 1, 0)
    x, delayed = steps - newest, np.zeros(len(signal))
    for node in range(4):
        weight = np.prod([(x - j) / (node - j) for j in range(4) if j != node], axis=0)
        delayed += weight * drive[np.maximum(np.arange(len(signal)) - newest - node, 0)]
    at_rest = changes[0] * (1 + path["tail_share"])
    return at_rest + _through_lags(path, delayed, stretch, step_s)


def _through_lags(
    path: dict[str, Any], drive: np.ndarray, stretch: np.ndarray, step_s: float
) -> np.ndarray:
    """Integrate the lags of (1) by the trapezoidal rule. `stretch` is the factor on T and Tₐ."""
    # For each slow factor: its direct share, its lagged share, and its time constant in steps.
    factors = [(1.0, path["tail_share"], np.full(len(drive), path["tail_lag_s"] / step_s))]
    factors += [(1 - share, share, lag_s * stretch / step_s) for share, lag_s in path["slow_lags"]]
    lags = path["lag_s"] * stretch / step_s
    output, states, before, main, slope = np.empty(len(drive)), [0.0] * len(factors), 0.0, 0.0, 0.0
    for k, (now, lag) in enumerate(zip(drive.tolist(), lags.tolist(), strict=True)):
        inertia = 2 * path["lag_ratio"] * lag**2
        rise = ((now + before) / 2 - main + inertia * slope) / (inertia + lag + 0.5)
        mean, before, slope = main + rise / 2, now, 2 * rise - slope
        value = main = main + rise
        for j, (direct, share, slow_lags) in enumerate(factors):
            rise = (mean - states[j]) / (slow_lags[k] + 0.5)
            mean = direct * mean + share * (states[j] + rise / 2)
            states[j] += rise
            value = direct * value + share * states[j]
        output[k] = value
    return output


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


set_model(ZonePredictor())
