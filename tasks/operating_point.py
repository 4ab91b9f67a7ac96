"""Finding where a zone is at rest, and the levels to linearise around."""

import math
from dataclasses import dataclass

import numpy as np

from .data.record import Flags, Floats, OperatingPoint, Record
from .errors import InputError
from .mfm.modulating import Kernel, modulate


@dataclass(frozen=True)
class OperatingPointSearch:
    """Settings of Byrski, Drapała and Byrski (2019), Algorithm 2.

    `average_s` is the paper's avg, `threshold` its tr1, and `order` the highest derivative tested.
    """

    kernel: Kernel
    order: int
    average_s: float
    threshold: float

    def __post_init__(self) -> None:
        if not (0 < self.average_s < math.inf and self.threshold > 0 and self.order >= 0):
            raise InputError("average_s and threshold must be above 0, and order at least 0.")

    def width(self, sample_time_s: float) -> int:
        """Return the number of samples averaged."""
        return max(2, round(self.average_s / sample_time_s))


def find_operating_point(record: Record, search: OperatingPointSearch) -> OperatingPoint | None:
    """Return the first stretch where the output is at rest, or None.

    Byrski, Drapała and Byrski (2019), Algorithm 2.

    Example:
        >>> import numpy as np
        >>> from forehearth.tasks import Kernel, OperatingPointSearch, Record, find_operating_point
        >>> columns = {"T": 1200 - 5 * np.exp(-np.arange(3000) / 200), "GAS": np.full(3000, 3.0)}
        >>> search = OperatingPointSearch(Kernel(35.0, 6, 7), 2, average_s=100, threshold=0.005)
        >>> point = find_operating_point(Record.from_columns(columns, "T", ["GAS"], 1.0), search)
        >>> round(point.output, 1), point.inputs
        (1200.0, (3.0,))
    """
    passed = np.flatnonzero(at_rest(record, search))
    return linearise(record, record.start + int(passed[0]), search) if len(passed) else None


def at_rest(record: Record, search: OperatingPointSearch) -> Flags:
    """Return, for each sample t, whether the stretch that ends there passes Algorithm 2.

    Each modulated derivative must average to less than the threshold. The paper tests the level
    in the same way, which no raw temperature passes; here the level's root-mean-square deviation
    from its own mean is tested.
    """
    return unrest(record, search) < search.threshold


def unrest(record: Record, search: OperatingPointSearch) -> Floats:
    """Return, for each sample, the largest of the figures that `at_rest` tests, or NaN."""
    width = search.width(record.sample_time_s)
    known = np.isfinite(record.output) & np.isfinite(record.input_values[:, record.lead :]).all(0)
    if record.active is not None:
        known &= record.active
    if not known.any():
        return np.full(len(record), np.nan)
    output = np.where(known, record.output - record.output[known][0], np.nan)
    level, *derivatives = modulate(output, search.kernel, search.order, record.sample_time_s)
    variance = _trailing_mean(level**2, width) - _trailing_mean(level, width) ** 2
    means = (_trailing_mean(derivative, width) for derivative in derivatives)
    return np.abs([np.sqrt(np.maximum(variance, 0.0)), *means]).max(axis=0)


def linearise(record: Record, passed_at: int, search: OperatingPointSearch) -> OperatingPoint:
    """Return the operating point amid the stretch that ends at grid index `passed_at`."""
    width = search.width(record.sample_time_s)
    stretch = record.cut(passed_at + 1 - width, passed_at + 1)
    means = stretch.input_values[:, stretch.lead :].mean(axis=1)
    return OperatingPoint(
        passed_at - width // 2, float(stretch.output.mean()), tuple(means.tolist())
    )


def _trailing_mean(values: Floats, width: int) -> Floats:
    means = np.full(len(values), np.nan)
    if len(values) >= width:
        means[width - 1 :] = np.convolve(values, np.full(width, 1 / width), mode="valid")
    return means
