"""A zone's steady-state heat balance: the output at which it rests under constant inputs.

With x = log(q/q₀), and v = u - u₀ for each declared input, the balance is

    y = y₀ + Σ K₀ exp(pK x) (v + c v² / 2) (1 + w) + h₁ (1 - exp(-0.8 x)) / 0.8 + h₂ x² / 2     (17)

Its slope by an input is the static gain of that input's path, by (1) and (2). The terms in h are
the throughput's own effect, which goes about as 1 / q, since the zone's heat is spread over it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...data.record import Floats
from .table import LEAST_SLOPE, WIDEST_THROUGHPUT_RATIO, Column

# The exponent of the throughput in the term h₁. It is the prior mean of an actuator's pK.
THROUGHPUT_EXPONENT = -0.8


@dataclass(frozen=True, eq=False)
class HeatBalance:
    """The parameters of (17), in the units of a `Prior`.

    Attributes:
        table: The declared inputs' paths. Only K₀, pK, c and w matter.
        centres: u₀ of each.
        spans: The scale of each.
        throughput: q₀, or 0 in a zone that names none.
        throughput_index: The index of the input that is the throughput, if there is one.
        throughput_terms: h₁ and h₂.
        offset: y₀, as it was in the latest steady state.
        relative_error: ρ of (18): the share of a move that the balance does not explain.
    """

    table: Floats
    centres: Floats
    spans: Floats
    throughput: float
    throughput_index: int | None
    throughput_terms: Floats
    offset: float = 0.0
    relative_error: float = 0.0

    def output(self, inputs: Floats) -> Floats:
        """Return y of (17) for each row of all inputs' levels."""
        effects = self.effects(inputs)[0] @ (1 + self.table[:, Column.TAIL])
        return self.offset + effects + self.throughput_shapes(inputs) @ self.throughput_terms

    def through(self, levels: Floats) -> "HeatBalance":
        """Return it with the y₀ at which it holds for these levels of the output and the inputs."""
        return replace(
            self, offset=self.offset + float(levels[0] - self.output(levels[None, 1:])[0])
        )

    def effects(self, inputs: Floats, tables: Floats | None = None) -> tuple[Floats, Floats]:
        """Return each declared input's term in (17) without its tail, and that term's slope.

        The last two axes are the rows of `inputs` and the paths. Several `tables` add a first one.
        """
        rows = (self.table if tables is None else tables)[..., None, :, :]
        scaled = (inputs[:, : len(self.centres)] - self.centres) / self.spans
        exponents = rows[..., Column.GAIN_EXPONENT] * self.log_ratios(inputs)[:, None]
        gains = rows[..., Column.GAIN] * np.exp(exponents)
        bend = rows[..., Column.CURVATURE] * scaled
        return gains * scaled * (1 + bend / 2), gains * np.maximum(1 + bend, LEAST_SLOPE)

    def throughput_shapes(self, inputs: Floats) -> Floats:
        """Return the factors of h₁ and h₂ in (17), for each row of the inputs' levels."""
        x = self.log_ratios(inputs)
        return np.column_stack([np.expm1(THROUGHPUT_EXPONENT * x) / THROUGHPUT_EXPONENT, x**2 / 2])

    def log_ratios(self, inputs: Floats) -> Floats:
        """Return x of (17) for each row of the inputs' levels, or 0 without a throughput."""
        if self.throughput_index is None:
            return np.zeros(len(inputs))
        ratios = inputs[:, self.throughput_index] / self.throughput
        return np.log(ratios.clip(1 / WIDEST_THROUGHPUT_RATIO, WIDEST_THROUGHPUT_RATIO))
