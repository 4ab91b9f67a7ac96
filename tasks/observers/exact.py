"""The exact integral state observer.

Byrski, Drapała and Byrski (2019), equations 30 to 35; Byrski and Drapała (2022), equation 21.

The printed observer is the least-squares fit of the initial state to the output, carried to the
end of the interval. Its formulas hold exp(-At), which overflows for fast poles, and exp(AT), which
cancels catastrophically for unstable ones. Here the same least-squares problem is solved
recursively, forward in time and in square-root form, so that neither matrix is ever formed.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import compiled
from ..data.record import Flags, Floats, Record
from ..errors import InputError
from ..models.model import Model, TransferPath
from ..models.sampling import SampledModel, canonical_form, sample_model
from ..models.simulation import advance, checked_state, forcing

EXACT = 1e-8


def observe(
    model: Model, record: Record, *, guess: ArrayLike | None = None, cutoff: float = EXACT
) -> Floats:
    """Return the model's state at the record's last sample, from its inputs and output.

    Paths with equal or nearly equal denominators leave directions of the state that the output
    does not show. A direction that moves the output by less than `cutoff` of its own size keeps
    the value simulated from `guess`, the state supposed at the first sample (default: zero).
    Missing outputs are passed over.

    Example:
        With no input, an output that decays from 2 above its rest shows the state:

        >>> import numpy as np
        >>> from forehearth.tasks import Model, Record, TransferPath, observe
        >>> model = Model("T", [TransferPath("GAS", (5.0,), (200.0, 1.0), delay_s=30.0)], 1200.0)
        >>> columns = {"T": 1200 + 2 * np.exp(-np.arange(201) / 200), "GAS": np.zeros(201)}
        >>> observe(model, Record.from_columns(columns, "T", ["GAS"], 1.0)).round(3)
        array([0.736])
    """
    sampled = sample_model(model, record)
    return _solve(sampled, record, model.output_offset, checked_state(sampled, guess), cutoff)[0]


def observe_with_level(
    model: Model, record: Record, guess: Floats, cutoff: float, length: int
) -> tuple[Floats, float]:
    """Like `observe`, with one more state: a constant that is added to the output.

    Returns the model's state, and that constant. `cutoff` holds for an interval of `length`
    samples, so a record that falls short of that, as after a gap, corrects the guess less.
    """
    sampled, known = _with_level(sample_model(model, record)), np.isfinite(record.output)
    first = record.output[known.argmax()] - model.output_offset - sampled.readout[:-1] @ guess
    level = first if known.any() else 0.0
    state = _solve(sampled, record, model.output_offset, np.append(guess, level), cutoff, length)[0]
    return state[:-1], float(state[-1])


@lru_cache(maxsize=16)
def _with_level(sampled: SampledModel) -> SampledModel:
    """Add an integrator that no input drives."""
    order, transition = sampled.order, np.eye(sampled.order + 1)
    transition[:-1, :-1] = sampled.transition
    return replace(
        sampled,
        transition=transition,
        readout=np.append(sampled.readout, 1.0),
        weights=np.insert(sampled.weights, order, 0.0, axis=1),
        blocks=(*sampled.blocks, ("", (1.0, 0.0), slice(order, order + 1))),
    )


def observe_paths(model: Model, record: Record, outputs: dict[str, Floats]) -> Floats:
    """Return the final state from one observer per input, each fed that input's own output."""
    sampled = sample_model(model, record)
    state = np.empty(sampled.order)
    for name in model.input_names:
        part = Model(model.output, model.paths_from(name))
        state[sampled.states_of(name)] = observe(part, replace(record, output=outputs[name]))
    return state


@dataclass(frozen=True, eq=False)
class ObserverKernels:
    """G1 and G2 of x(T) = ∫ G1 y dt + ∫ G2 u dt, with a row per time and a column per state."""

    times_s: Floats
    output_kernel: Floats
    input_kernel: Floats

    @property
    def norm(self) -> float:
        """The observer's norm (2019, equation 35), which bounds the error that noise can cause."""
        squares = (self.output_kernel**2).sum(axis=1) + (self.input_kernel**2).sum(axis=1)
        return float(np.sqrt(np.trapezoid(squares, self.times_s)))


def observer_kernels(path: TransferPath, duration_s: float, steps: int = 2000) -> ObserverKernels:
    """Return the kernels of a path's observer over `duration_s`; u is the delayed input."""
    if duration_s <= 0 or steps < 2:
        raise InputError("An observer needs a duration above 0 s and at least two steps.")
    step_s, silence = duration_s / steps, np.zeros(steps + 1)
    record = Record.from_columns({"y": silence, "u": silence}, "y", ["u"], step_s)
    sampled = sample_model(Model("y", (replace(path, input="u"),)), record)
    gains = _solve(sampled, record, 0.0, np.zeros(sampled.order), EXACT)[1]
    _, drive, direct = canonical_form(path)
    output_kernel, input_kernel = np.empty_like(gains), np.empty_like(gains)
    # `influence` maps the estimate just after sample k to the final estimate.
    influence = np.eye(sampled.order)
    for k in range(steps, -1, -1):
        weight = influence @ gains[k]
        before = influence - np.outer(weight, sampled.readout)
        output_kernel[k] = weight / (step_s * (0.5 if k in (0, steps) else 1.0))
        at_sample = before if k == 0 else influence if k == steps else (before + influence) / 2
        input_kernel[k] = at_sample @ drive - direct * output_kernel[k]
        influence = before @ sampled.transition
    times_s = np.linspace(0.0, steps * step_s, steps + 1, dtype=np.float64)
    return ObserverKernels(times_s, output_kernel, input_kernel)


def _solve(
    sampled: SampledModel,
    record: Record,
    offset: float,
    state: Floats,
    cutoff: float,
    length: int | None = None,
) -> tuple[Floats, Floats]:
    """Move `state` to the record's end in place. Return it, and each sample's gain."""
    known = np.isfinite(record.output).tobytes()
    gains = _gains(sampled, known, record.sample_time_s, cutoff, length or len(record))
    pushes, output = forcing(sampled, record), record.output - offset
    _correct(sampled.transition, sampled.readout, pushes, output, gains, state)
    return state, gains


@lru_cache(maxsize=16)
def _gains(
    sampled: SampledModel, known: bytes, step_s: float, cutoff: float, length: int
) -> Floats:
    """Like the papers' G1 and G2, the gains do not depend on the data, and serve every window."""
    spread = sampled.state_scale(length * step_s) / (cutoff * length**0.5)
    flags = np.frombuffer(known, dtype=np.bool_).copy()
    return _recursive_gains(sampled.transition, sampled.readout, flags, np.diag(spread))


@compiled
def _correct(
    transition: Floats,
    readout: Floats,
    pushes: Floats,
    output: Floats,
    gains: Floats,
    state: Floats,
) -> None:
    scratch = np.empty(len(state))
    for k in range(len(output)):
        if k:
            advance(transition, pushes, k, state, scratch)
        if np.isfinite(output[k]):
            surprise = output[k] - pushes[k, -1]
            for i in range(len(state)):
                surprise -= readout[i] * state[i]
            for i in range(len(state)):
                state[i] += gains[k, i] * surprise


@compiled
def _recursive_gains(transition: Floats, readout: Floats, known: Flags, root: Floats) -> Floats:
    """Potter's method. `root` is a square root of the state's uncertainty, and is overwritten."""
    count, order = len(known), len(readout)
    gains, scratch, seen = np.zeros((count, order)), np.empty(order), np.empty(order)
    for k in range(count):
        for column in range(order if k else 0):
            for i in range(order):
                total = 0.0
                for j in range(order):
                    total += transition[i, j] * root[j, column]
                scratch[i] = 0.0 if abs(total) < 1e-120 else total
            for i in range(order):
                root[i, column] = scratch[i]
        if not known[k]:
            continue
        # The integrals' trapezoid rule gives the two end samples half weight.
        total = variance = 2.0 if k == 0 or k == count - 1 else 1.0
        for j in range(order):
            seen[j] = 0.0
            for i in range(order):
                seen[j] += readout[i] * root[i, j]
            total += seen[j] * seen[j]
        shrink = 1.0 / (1.0 + np.sqrt(variance / total))
        for i in range(order):
            gain = 0.0
            for j in range(order):
                gain += root[i, j] * seen[j]
            gain /= total
            gains[k, i] = gain
            for j in range(order):
                root[i, j] -= shrink * gain * seen[j]
    return gains
