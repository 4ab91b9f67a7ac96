"""Keeping a simulation anchored on the measured output.

A Kalman filter carries the model's state and one more: an offset that wanders as the model's
noise says. The state itself is given no noise, so once it is found only the offset follows the
measurements, and the response to the inputs stays the model's own. The exception is a run of
surprises that the noise cannot account for: the filter then also allows for a step in a load that
acts through the paths' own lags, and so foresees the rest of that load's effect.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled import compiled
from ..data.record import Floats, Record
from ..models.model import Model
from ..models.sampling import SampledModel, sample_model
from ..models.simulation import advance, forcing, run_on

# Sizes in units of the white noise's standard deviation.
UNKNOWN_STATE, UNKNOWN_OFFSET = 10.0, 1e4
# For a model that states no noise: the offset then follows within about ten samples.
PLAIN_DRIFT = 0.01
# A surprise of more standard deviations is a spike, unless more than two come in a row.
SPIKE = 6.0
# Surprises are averaged at this rate, and count as a run from so many standard deviations.
SURPRISE_RATE, SURPRISE_LIMIT = 0.05, 4.5
# During a run, these variances are added at each sample, times its size squared.
LOAD, PLAIN_OFFSET = 0.15, 0.05
# The state counts as known once its doubt has moved the output by less than this a sample, for so
# many samples. That is an eighth of the noise over a window of 250.
KNOWN_SLOPE, KNOWN_FOR = 5e-4, 20


@dataclass(frozen=True, eq=False)
class Anchor:
    """Where a prediction starts: a state, an offset added to the output, and their uncertainty."""

    state: Floats
    offset: float = 0.0
    covariance: Floats | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the anchor as JSON values."""
        covariance = None if self.covariance is None else self.covariance.tolist()
        return {"state": self.state.tolist(), "offset": self.offset, "covariance": covariance}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Anchor":
        """Read what `to_dict` wrote."""
        covariance = stored["covariance"] and np.array(stored["covariance"])
        return cls(np.array(stored["state"]), stored["offset"], covariance)


def start_anchor(model: Model, record: Record, guess: Floats) -> Anchor:
    """Return an anchor for a record's first sample that knows little: a guess, and no offset."""
    lags = [lag for path in model.paths for lag in path.time_constants_s]
    scale = sample_model(model, record).state_scale(10 * max(lags, default=record.sample_time_s))
    return Anchor(guess, 0.0, np.diag(np.r_[UNKNOWN_STATE * scale, UNKNOWN_OFFSET] ** 2))


def follow(model: Model, record: Record, anchor: Anchor) -> Anchor:
    """Carry an anchor from a record's first sample to its last, on the outputs after the first."""
    assert anchor.covariance is not None
    sampled, noise = sample_model(model, record), model.noise
    drift, white = PLAIN_DRIFT, np.inf
    if noise and noise.white > 0:
        white = noise.white
        drift = (noise.drift_per_root_s / noise.white) ** 2 * record.sample_time_s
    state, covariance = np.append(anchor.state, anchor.offset), anchor.covariance.copy()
    output = record.output - model.output_offset
    _follow(sampled, forcing(sampled, record), output, drift, white, state, covariance)
    return Anchor(state[:-1], float(state[-1]), covariance)


def predict_ahead(
    model: Model, record: Record, anchor: Anchor, start: int, horizon: int, drift: float
) -> Floats:
    """Predict from grid index `start` on, `horizon` samples at a time, anchored before each.

    `anchor` is for the record's first sample. `drift` takes the place of the model's own noise:
    it is the offset's variance per sample, in units of the white noise's.
    """
    assert anchor.covariance is not None
    sampled = sample_model(model, record)
    pushes, output = forcing(sampled, record), record.output - model.output_offset
    state, covariance = np.append(anchor.state, anchor.offset), anchor.covariance.copy()
    parts, reached = [], 0
    for border in range(start - record.start, len(record), horizon):
        past, ahead = slice(reached, border), pushes[border - 1 : border + horizon]
        _follow(sampled, pushes[past], output[past], drift, np.inf, state, covariance)
        output_ahead = run_on(sampled.transition, sampled.readout, ahead, state[:-1].copy())
        parts.append(output_ahead[1:] + state[-1])
        reached = border - 1
    return np.concatenate(parts) + model.output_offset


def _follow(
    sampled: SampledModel,
    pushes: Floats,
    output: Floats,
    drift: float,
    white: float,
    state: Floats,
    covariance: Floats,
) -> None:
    """Filter in place. With infinite `white` noise, nothing counts as a spike or a run."""
    system = (sampled.transition, np.append(sampled.readout, 1.0), pushes, output, drift, white)
    work = np.empty((len(state) + 2, len(state)))
    _filter(*system, _load_covariance(sampled), state, covariance, work)


@lru_cache(maxsize=16)
def _load_covariance(sampled: SampledModel) -> Floats:
    """Return the covariance of a load on each path: an offset that the state first hides."""
    covariance = np.zeros((sampled.order + 1, sampled.order + 1))
    push = sampled.weights[:, :-1].sum(axis=0)
    for _, _, part in sampled.blocks:
        transition = sampled.transition[part, part]
        try:
            rest = np.linalg.solve(np.eye(len(transition)) - transition, push[part])
        except np.linalg.LinAlgError:  # An integrating path has no place of rest.
            continue
        if len(rest) and rest[-1] and np.isfinite(rest).all():
            load = np.zeros(sampled.order + 1)
            load[part], load[-1] = -rest / rest[-1], 1.0
            covariance += LOAD * np.outer(load, load)
    covariance[-1, -1] += PLAIN_OFFSET
    return covariance


@compiled
def _filter(
    transition: Floats,
    readout: Floats,
    pushes: Floats,
    output: Floats,
    drift: float,
    white: float,
    loads: Floats,
    state: Floats,
    covariance: Floats,
    work: Floats,
) -> None:
    order, size = len(transition), len(state)
    scratch, half = work[size], work
    slopes, known, settled, run, strays = work[size + 1], True, 0, 0.0, 0
    for j in range(order):
        slopes[j], known = -readout[j], known and covariance[j, j] == 0
        for i in range(order):
            slopes[j] += readout[i] * transition[i, j]
    for k in range(1, len(output)):
        advance(transition, pushes, k, state, scratch)
        # Once the state is as good as known, the offset's variance is all that is left to carry.
        if not known:
            drifting = 0.0
            for i in range(order):
                for j in range(size):
                    half[i, j] = 0.0
                for m in range(order):
                    drifting += slopes[i] * covariance[i, m] * slopes[m]
                    if transition[i, m]:
                        for j in range(size):
                            half[i, j] += transition[i, m] * covariance[m, j]
            for i in range(order):
                covariance[i, order] = covariance[order, i] = half[i, order]
                for j in range(i + 1):
                    total = 0.0
                    for m in range(order):
                        total += half[i, m] * transition[j, m]
                    covariance[i, j] = covariance[j, i] = total
            settled = settled + 1 if drifting < KNOWN_SLOPE**2 else 0
            known = settled >= KNOWN_FOR
            if known:
                for i in range(order):
                    for j in range(size):
                        covariance[i, j] = covariance[j, i] = 0.0
        covariance[order, order] += drift
        if np.isnan(output[k]):
            continue
        first = order if known else 0
        surprise, variance = output[k] - pushes[k, -1], 1.0
        for i in range(size):
            surprise -= readout[i] * state[i]
        for i in range(first, size):
            scratch[i] = 0.0
            for j in range(first, size):
                scratch[i] += covariance[i, j] * readout[j]
            variance += readout[i] * scratch[i]
        deviations = surprise / (white * variance**0.5)
        run += SURPRISE_RATE * (min(max(deviations, -SPIKE), SPIKE) - run)
        strays = strays + 1 if abs(deviations) > SPIKE else 0
        if strays > 2:
            jump = (surprise / white) ** 2
            covariance[order, order] += jump
            scratch[order] += jump
            variance += jump
        elif strays:
            continue
        for i in range(first, size):
            gain = scratch[i] / variance
            state[i] += gain * surprise
            for j in range(first, size):
                covariance[i, j] -= gain * scratch[j]
        excess = run * run - SURPRISE_LIMIT**2 * SURPRISE_RATE / 2
        if excess > 0:
            known, settled = False, 0
            for i in range(size):
                for j in range(size):
                    covariance[i, j] += excess * loads[i, j]
