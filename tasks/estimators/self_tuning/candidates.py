"""The papers' identification under one kernel and order, with the delays read from the data."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...data.record import Floats, Record
from ...errors import InputError
from ...mfm.identification import MfmStructure, identify_mfm
from ...mfm.modulating import Kernel, modulate
from ...mfm.reidentification import reidentify_from_best_input
from ...models.model import Model
from ...models.simulation import simulate
from .interval import IdentificationInterval

# These were chosen on simulated plants.
# The kernels' supports that are tried.
SUPPORTS_BLOCKS = (125, 62, 30, 14)
# The highest order that is tried.
HIGHEST_ORDER = 3
# Each further order must lower the error by this share, since its states make the observer noisier.
ORDER_PENALTY = 0.03
# A thermal zone is well damped. A fit with a lower damping ratio has identified the controller.
LEAST_DAMPING = 0.4
# A path is insignificant if the energy of its output is below this share of the error's.
MIN_EFFECT_SHARE = 0.5
# The most rounds of searching the delays and re-identifying the paths.
MAX_ROUNDS = 3
# The rounds end once the error falls by less than this share.
MIN_IMPROVEMENT_SHARE = 0.01
# Modulated signals are smooth, so the delay search uses only this many values per kernel support.
VALUES_PER_SUPPORT = 8
# The number of delayed copies that represent an input whose delay is not known yet.
DELAYED_COPIES = 5


@dataclass(frozen=True)
class Identified:
    """A model of an interval's blocks, and its kernel.

    `error` is its integrated squared output error E, and `start_error` that before any path was
    re-identified.
    """

    model: Model
    kernel: Kernel
    error: float
    start_error: float

    @property
    def order(self) -> int:
        """The order of each path."""
        return max(len(path.den) for path in self.model.paths) - 1


def best_identified(
    interval: IdentificationInterval,
    kernel: Kernel | None,
    order: int | None,
    incumbent: Identified | None,
) -> Identified:
    """Return the model with the least output error, over the kernels and orders not given.

    Each order's kernels are tried from the widest down, until the error rises. A higher order is
    tried while the last one was the best. An `incumbent` model competes with these.
    """
    found = [incumbent] if incumbent else []
    for n in (order,) if order else range(1, HIGHEST_ORDER + 1):
        # As in the papers, the kernel's exponents exceed the order by one and by two.
        kernels = (
            Kernel(support * interval.frame.block_s, n + 1, n + 2) for support in SUPPORTS_BLOCKS
        )
        least = math.inf
        for each in (kernel,) if kernel else kernels:
            with suppress(InputError, np.linalg.LinAlgError):
                found.append(identify(interval, each, n))
                if found[-1].error > least:
                    break
                least = found[-1].error
        if n > 1 and found and min(found, key=_penalised).order < n:
            break
    if not found:
        raise InputError("No kernel and order gives a damped model.")
    return min(found, key=_penalised)


def _penalised(identified: Identified) -> float:
    return identified.error * (1 + ORDER_PENALTY) ** identified.order


def identify(
    interval: IdentificationInterval, kernel: Kernel, order: int, start: Model | None = None
) -> Identified:
    """Identify all paths at once, unless given a `start`, and then re-identify them one by one.

    Byrski and Drapała (2022), section 2 and Algorithm 1.

    Raises:
        InputError: The stretches are too short for the kernel, or the first model is not damped.
    """
    record, search = interval.record, _DelaySearch(interval, kernel, order)
    model, errors = start or identify_mfm(record, search.for_whole_model()), []
    if not _is_damped(model):
        raise InputError("The first model is poorly damped, or unstable.")
    for _ in range(MAX_ROUNDS):
        structure = search.path_by_path(model)
        result = reidentify_from_best_input(model, record, structure, solver="least-squares")
        errors.append(result.error_before)
        if not _is_damped(result.model):
            break
        model = result.model
        errors.append(result.error_after)
        if not result.error_after < (1 - MIN_IMPROVEMENT_SHARE) * result.error_before:
            break
    # An input that hardly moved can get any gain, and its next real move would show that.
    known = np.isfinite(record.output)
    min_energy = MIN_EFFECT_SHARE * errors[-1] / record.sample_time_s
    fallbacks = start.paths if start else [replace(path, num=(0.0,)) for path in model.paths]
    paths = (
        fallback if part[known] @ part[known] < min_energy else path
        for path, part, fallback in zip(model.paths, _parts(model, record), fallbacks, strict=True)
    )
    model = replace(model, paths=tuple(paths))
    residual = (record.output - simulate(model, record).output)[known]
    error = errors[0] if model == start else float(residual @ residual) * record.sample_time_s
    return Identified(model, kernel, error, errors[0])


def _parts(model: Model, record: Record) -> list[Floats]:
    return [simulate(Model(model.output, (path,)), record).output for path in model.paths]


def _is_damped(model: Model) -> bool:
    return all(-pole.real > LEAST_DAMPING * abs(pole) for x in model.paths for pole in x.poles)


class _DelaySearch:
    """Finds each unstated delay where the equation error is least.

    `mfm/search.py` has a different search for `fit`: it normalises by a₀, refines a fractional
    grid, and allows any sign. This one must exclude the controller's inverse; see `_best_delay`.
    """

    def __init__(self, interval: IdentificationInterval, kernel: Kernel, order: int) -> None:
        self.record, self.frame = interval.record, interval.frame
        self.kernel, self.order = kernel, order
        self.inputs = [
            modulate(row, kernel, 0, self.frame.block_s, hold=item.hold)[0]
            for item, row in zip(self.record.inputs, self.record.input_values, strict=True)
        ]

    def for_whole_model(self) -> MfmStructure:
        """Return the structure for a common denominator, moving one input's delay at a time.

        Until its turn, an input stands in the equation as several shifted copies (2019, equation
        22), so that another's delay is not biased to explain its effect.
        """
        outputs, rows = self._modulated(self.record.output)
        inputs = range(len(self.inputs))
        delays = [
            np.unique(np.linspace(*self.frame.delay_range(k), DELAYED_COPIES)) for k in inputs
        ]
        for k in [*inputs] * 2:
            others = (self.inputs[j][rows - round(x)] for j in inputs if j != k for x in delays[j])
            delays[k] = np.array([self._best_delay(k, np.vstack([outputs, *others]), rows)])
        return self._structure([float(delay[0]) for delay in delays])

    def path_by_path(self, model: Model) -> MfmStructure:
        """Return the structure in which each path best fits what the others leave unexplained."""
        parts = _parts(model, self.record)
        residual = self.record.output - sum(parts)
        delays = [
            self._best_delay(k, *self._modulated(residual + part)) for k, part in enumerate(parts)
        ]
        return self._structure(delays)

    def _structure(self, delays: list[float]) -> MfmStructure:
        pairs = zip(self.record.input_names, delays, strict=True)
        delays_s = {name: (delay * self.frame.block_s,) for name, delay in pairs}
        return MfmStructure(self.kernel, self.order, 0, delays_s)

    def _modulated(self, output: Floats) -> tuple[Floats, np.ndarray]:
        """Return the output's terms of the equation, and the rows at which they are taken."""
        terms = modulate(output, self.kernel, self.order, self.frame.block_s)
        support = math.ceil(self.kernel.support_s / self.frame.block_s)
        rows = np.flatnonzero(np.isfinite(terms[0]))[:: max(1, support // VALUES_PER_SUPPORT)]
        if len(rows) < 2 * (len(terms) + len(self.inputs)):
            raise InputError("Too few rows are left for the delay search.")
        return terms[:, rows], rows

    def _best_delay(self, k: int, terms: Floats, rows: np.ndarray) -> float:
        """Return input k's delay in blocks, for which it and the other terms best give the first.

        In closed loop the least error is often that of the controller's inverse, or of an unstable
        model. So delays count only if they leave the denominator's coefficients above zero, and
        the gain with its declared sign. Glass that arrives hotter can only warm a zone.
        """
        least, most = self.frame.delay_range(k)
        if least == most:
            return least
        delayed = self.inputs[k][rows - np.arange(int(most) + 1)[:, None]]
        terms = terms / (np.linalg.norm(terms, axis=1)[:, None] + 1e-100)
        targets = np.vstack([terms[:1], delayed])
        products = terms[1:] @ targets.T
        gram = terms[1:] @ terms[1:].T + 1e-12 * np.eye(len(terms) - 1)
        coefficients = np.linalg.solve(gram, products)
        energy = (delayed**2).sum(axis=1) - (products * coefficients).sum(axis=0)[1:]
        cross = delayed @ terms[0] - coefficients[:, 0] @ products[:, 1:]
        gains = cross / (np.abs(energy) + 1e-100)
        of_output = coefficients[: self.order]
        allowed = (of_output[:, 1:] * gains > of_output[:, :1]).all(axis=0)
        item = self.frame.inputs[k]
        if sign := item.sign or (item.role == "upstream" and "+"):
            allowed &= (gains > 0) == (sign == "+")
        explained = np.where(allowed | (not allowed.any()), cross * gains, -np.inf)
        best = int(explained.argmax())
        before, peak, after = np.r_[-np.inf, explained, -np.inf][best : best + 3].tolist()
        curvature = before - 2 * peak + after  # A parabola through the peak gives the fraction.
        fraction = (before - after) / curvature / 2 if -np.inf < curvature < 0 else 0.0
        return max(least, best + fraction)
