"""The papers' estimator: one MFM fit per episode, then re-identification path by path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..data.record import Floats, Input, OperatingPoint, Record, Role
from ..errors import InputError
from ..mfm.identification import Constraint, Eta, MfmStructure, identify_mfm
from ..mfm.modulating import Kernel
from ..mfm.reidentification import reidentify_from_best_input, reidentify_from_each_input
from ..models.model import Model, Reason
from ..windows.protocols import Review


@dataclass(frozen=True, kw_only=True)
class MfmEstimator:
    """The estimators of Byrski, Drapała and Byrski (2019) and Byrski and Drapała (2022).

    `first_fit_s` is T_start. `delays_s` gives a delay by role, for inputs that state none.
    `copies` gives a number of shifted copies by role (Q), `copy_spacing_s` apart and centred on
    the delay. `reidentify` picks 2019's Algorithm 3 ("each-input") or 2022's Algorithm 1
    ("best-input"), which also follows the first fit and uses `solver` and `sweeps`.
    """

    method: Literal["mfm"] = "mfm"
    kernel: Kernel
    order: int
    zeros: int = 0
    constraint: Literal["a0", "eigenvector", "eta"] = "a0"
    eta: Eta | None = None
    first_fit_s: float
    delays_s: dict[Role, float] = field(default_factory=dict)
    copies: dict[Role, int] = field(default_factory=dict)
    copy_spacing_s: float = 2.0
    reidentify: Literal["each-input", "best-input"] = "each-input"
    solver: Literal["least-squares", "gauss-seidel"] = "gauss-seidel"
    iterations: int = 10
    sweeps: int = 5

    def __post_init__(self) -> None:
        if self.order < 1 or not 0 <= self.zeros <= self.order:
            raise InputError("order must be 1 or more, and zeros from 0 to the order.")
        if (
            self.constraint == "eta"
            and len(self.eta.denominator if self.eta else ()) != self.order + 1
        ):
            raise InputError(f"eta.denominator needs {self.order + 1} numbers, for a0 to an.")
        if min(self.iterations, self.sweeps, *self.copies.values()) < 1:
            raise InputError("iterations, sweeps and copies must be 1 or more.")
        if min(self.copy_spacing_s, 0, *self.delays_s.values()) < 0:
            raise InputError("delays_s and copy_spacing_s cannot be negative.")

    def delay_of(self, item: Input) -> float:
        """Return an input's stated delay, or else that of its role, or else 0."""
        if item.delay_s is not None:
            return item.delay_s
        return self.delays_s.get(item.role, 0.0) if item.role else 0.0

    def structure(self, inputs: tuple[Input, ...]) -> MfmStructure:
        """Return the model's shape for a zone's inputs."""
        delays = {}
        for item in inputs:
            count = self.copies.get(item.role, 1) if item.role else 1
            first = max(0.0, self.delay_of(item) - (count - 1) / 2 * self.copy_spacing_s)
            delays[item.name] = tuple(first + copy * self.copy_spacing_s for copy in range(count))
        return MfmStructure(self.kernel, self.order, self.zeros, delays)

    def check(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> None:
        """Refuse a kernel or a spacing of copies that the sampling cannot resolve."""
        self.kernel.require(self.order, sample_time_s)
        if min(self.first_fit_s, window * sample_time_s) < 2 * self.kernel.support_s:
            raise InputError(
                f"first_fit_s and the window's length_s must be at least twice the kernel's "
                f"support_s. Raise them to {2 * self.kernel.support_s:g} or more."
            )
        copied = any(len(delays) > 1 for delays in self.structure(inputs).delays_s.values())
        if copied and self.copy_spacing_s < sample_time_s:
            raise InputError(
                f"Copies of an input {self.copy_spacing_s:g} s apart cannot be told apart in "
                f"samples of {sample_time_s:g} s. Raise copy_spacing_s to that or more."
            )

    def lookback(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> int:
        """Return the length of the first fit and the longest delay."""
        delay_s = max(max(delays) for delays in self.structure(inputs).delays_s.values())
        return math.ceil((self.first_fit_s + delay_s) / sample_time_s)

    def ready(self, past: Record, point: OperatingPoint, window: int) -> bool:
        """Return whether the first fit's interval is complete.

        The 2022 paper counts its intervals from the start of the one that holds t0.
        """
        begin = point.index - (point.index % window if self.reidentify == "best-input" else 0)
        return past.stop >= begin + past.samples(self.first_fit_s)

    def first_fit(self, past: Record, point: OperatingPoint, window: int) -> tuple[Model, None]:
        """Identify all paths at once, from the operating point on."""
        stop = min(past.stop, point.index + past.samples(self.first_fit_s))
        stretch = past.cut(point.index, stop)
        model = identify_mfm(stretch, self.structure(past.inputs), self._constraint, point)
        if self.reidentify == "best-input":
            model = self._reidentified(model, stretch, None)
        return _with_stability(model), None

    def update(self, model: Model, memory: None, review: Review) -> tuple[Model, None]:
        """Re-identify on the windows that fired the trigger."""
        if not review.triggered:
            return model, None
        stretch = review.past.cut(review.since - 1, review.past.stop)
        better = self._reidentified(model, stretch, review.state)
        return model if better.paths == model.paths else _with_stability(better), None

    def load_memory(self, stored: Mapping[str, Any]) -> None:
        """This estimator remembers nothing."""

    @property
    def _constraint(self) -> Constraint:
        return (self.eta or "a0") if self.constraint == "eta" else self.constraint

    def _reidentified(self, model: Model, stretch: Record, state: Floats | None) -> Model:
        structure = self.structure(stretch.inputs)
        if self.reidentify == "each-input":
            return reidentify_from_each_input(
                model, stretch, structure, self._constraint, state=state, iterations=self.iterations
            ).model
        return reidentify_from_best_input(
            model,
            stretch,
            structure,
            solver=self.solver,
            state=state,
            iterations=self.iterations,
            sweeps=self.sweeps,
        ).model


def _with_stability(model: Model) -> Model:
    paths = (path if path.stable else path.doubted(Reason.UNSTABLE) for path in model.paths)
    return Model(model.output, tuple(paths), model.output_offset)
