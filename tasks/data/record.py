"""The one container of measured data that every estimator takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
Hold = Literal["zoh", "linear"]
Role = Literal["actuator", "upstream", "disturbance", "throughput"]

# The least relative change of the throughput that counts as a job change.
THROUGHPUT_MOVE = 0.035
# How late an operator may enter the throughput. Byrski and Drapała (2022), section 5, say that it
# is entered by hand.
LATEST_ENTRY_S = 2.5 * 3600
# The share of its range within which an actuator counts as being at a limit.
AT_LIMIT = 0.005


@dataclass(frozen=True)
class Input:
    """A signal that drives the output, and what is known about it beforehand.

    Attributes:
        name: Its tag or column.
        role: "actuator" for what a controller or operator sets, "upstream" for the temperature
            of the arriving glass, or "disturbance" for any other measured influence. "throughput"
            is for a record's `throughput` that is no input in its own right.
        sign: "+" if the output rises with it, "-" if it falls.
        delay_s: Its dead time in seconds, if known. It is then not searched.
        max_delay_s: The longest dead time to search, in seconds.
        limits: The lowest and highest value that it can take.
        split_at: For an actuator in split range, the level at which one valve has shut and the
            other begins to open. It lies within the `limits`.
    """

    name: str
    role: Role | None = None
    sign: Literal["+", "-"] | None = None
    delay_s: float | None = None
    max_delay_s: float | None = None
    limits: tuple[float, float] | None = None
    split_at: float | None = None

    def __post_init__(self) -> None:
        if self.role not in (None, *get_args(Role)):
            raise InputError(f"The role of {self.name!r} is one of {', '.join(get_args(Role))}.")
        if self.sign not in (None, "+", "-"):
            raise InputError(f"The sign of {self.name!r} is '+' or '-', not {self.sign!r}.")
        if not all(0 <= (seconds or 0) < np.inf for seconds in (self.delay_s, self.max_delay_s)):
            raise InputError(f"The delays of {self.name!r} must be 0 s or more.")
        low, high = self.limits or (0.0, 0.0)
        if self.split_at is not None and (self.measured or not low < self.split_at < high):
            raise InputError(
                f"split_at needs {self.name!r} to be an actuator, with a range that reaches to "
                f"both sides of {self.split_at:g}. Give its role and its range."
            )

    def delay_range_s(self, otherwise_s: float) -> tuple[float, float]:
        """Return the least and the greatest delay to search; a stated delay is both."""
        return self.delay_s or 0.0, self.longest_delay_s(otherwise_s)

    def longest_delay_s(self, otherwise_s: float) -> float:
        """Return the stated delay, else the stated bound on it, else `otherwise_s`."""
        return next(s for s in (self.delay_s, self.max_delay_s, otherwise_s) if s is not None)

    @property
    def measured(self) -> bool:
        """Whether this is known to be a measurement, which the zone's controller cannot move."""
        return self.role in ("upstream", "disturbance", "throughput")

    @property
    def hold(self) -> Hold:
        """The signal between samples: measurements glide, commands stay put."""
        return "linear" if self.measured else "zoh"


@dataclass(frozen=True, eq=False)
class Record:
    """One output and its inputs on an even grid, with NaN for what is missing.

    Every estimator takes one. `Record.from_columns` builds it from a DataFrame or a mapping.

    Attributes:
        sample_time_s: The grid's step, in seconds.
        output_name: The output's tag.
        output: The output at each sample.
        inputs: What is known of each input beforehand.
        input_values: A row per input. It may begin earlier than `output`: the extra samples at
            its front (the `lead`) are the past that delayed inputs reach back to.
        setpoint: The set point at each sample, if it is known.
        active: False while the zone is stopped.
        frozen: True where a sensor was flagged as stuck.
        start: The grid index of the output's first sample.
        throughput: The name of the input on which the dynamics depend, such as the pull.
        manual: True while the loop is in manual, if that is known.
        replaced: True around the time at which the sensor of the output or of an input was
            replaced. Those samples are set aside, and the readings after them have a new offset.

    Example:
        >>> from forehearth.tasks import Input, Record
        >>> columns = {"T": [1200.0, 1200.1, 1200.3], "GAS": [3.0, 3.2, 3.2]}
        >>> record = Record.from_columns(columns, "T", [Input("GAS", "actuator")], 10.0)
        >>> len(record), record.input_names
        (3, ('GAS',))
    """

    sample_time_s: float
    output_name: str
    output: Floats
    inputs: tuple[Input, ...]
    input_values: Floats
    setpoint: Floats | None = None
    active: Flags | None = None
    frozen: Flags | None = None
    start: int = 0
    throughput: str | None = None
    manual: Flags | None = None
    replaced: Flags | None = None

    @classmethod
    def from_columns(
        cls,
        columns: Mapping[str, ArrayLike],
        output: str,
        inputs: Sequence[str | Input],
        sample_time_s: float,
        *,
        setpoint: str | None = None,
        throughput: str | None = None,
    ) -> "Record":
        """Build a record from named columns of equal length."""
        described = tuple(Input(item) if isinstance(item, str) else item for item in inputs)
        described = with_throughput(described, throughput) if described else described
        names = [output, *(item.name for item in described)]
        if not described or len(set(names)) < len(names):
            raise InputError("Name one output and at least one input, each a different column.")
        if not 0 < sample_time_s < np.inf:
            raise InputError(f"The sample time must be above 0 s, not {sample_time_s}.")
        rows = [_column(columns, name) for name in names + ([setpoint] if setpoint else [])]
        if len({row.shape for row in rows}) > 1 or rows[0].ndim != 1:
            raise InputError("The columns must be one-dimensional and of the same length.")
        values = np.array(rows[1 : len(names)])
        asked = rows[-1] if setpoint else None
        return cls(sample_time_s, output, rows[0], described, values, asked, throughput=throughput)

    def __len__(self) -> int:
        return len(self.output)

    @property
    def stop(self) -> int:
        """The grid index just past the last sample."""
        return self.start + len(self.output)

    @property
    def lead(self) -> int:
        """How many input samples come before the first output sample."""
        return self.input_values.shape[1] - len(self.output)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs' names, in the order of their rows."""
        return tuple(item.name for item in self.inputs)

    def samples(self, duration_s: float) -> int:
        """Return the whole number of samples nearest to a duration."""
        return round(duration_s / self.sample_time_s)

    def cut(self, start: int, stop: int) -> "Record":
        """Return the grid range [start, stop), keeping earlier inputs as its lead."""
        if not self.start <= start <= stop <= self.stop:
            raise IndexError(f"[{start}, {stop}) is not within [{self.start}, {self.stop})")
        part = slice(start - self.start, stop - self.start)
        return Record(
            self.sample_time_s,
            self.output_name,
            self.output[part],
            self.inputs,
            self.input_values[:, : self.lead + part.stop],
            None if self.setpoint is None else self.setpoint[part],
            None if self.active is None else self.active[part],
            None if self.frozen is None else self.frozen[part],
            start,
            self.throughput,
            None if self.manual is None else self.manual[part],
            None if self.replaced is None else self.replaced[part],
        )


@dataclass(frozen=True)
class OperatingPoint:
    """Where a zone was at rest: the grid index t0, and the mean output and inputs around it."""

    index: int
    output: float
    inputs: tuple[float, ...]


def with_throughput(inputs: tuple[Input, ...], throughput: str | None) -> tuple[Input, ...]:
    """Return the inputs and, last, the throughput, unless it is one of them."""
    if throughput is None or any(item.name == throughput for item in inputs):
        return inputs
    return (*inputs, Input(throughput, "throughput"))


def declared_inputs(inputs: tuple[Input, ...]) -> tuple[Input, ...]:
    """Return the inputs without a throughput that is no input in its own right."""
    return tuple(item for item in inputs if item.role != "throughput")


def declared_part(record: Record) -> Record:
    """Return a record without a throughput that is no declared input, which comes last."""
    inputs = declared_inputs(record.inputs)
    if len(inputs) == len(record.inputs):
        return record
    return replace(record, inputs=inputs, input_values=record.input_values[: len(inputs)])


def same_job(throughput: float, reference: float) -> bool:
    """Return whether a throughput is within `THROUGHPUT_MOVE` of another."""
    return abs(throughput - reference) <= THROUGHPUT_MOVE * abs(reference)


def default_max_delay_s(sample_time_s: float) -> float:
    """Return the longest delay searched: 600 s, but no fewer than 20 samples nor more than 600."""
    return float(np.clip(600.0, 20 * sample_time_s, 600 * sample_time_s))


def _column(columns: Mapping[str, ArrayLike], name: str) -> Floats:
    try:
        values = np.array(columns[name], dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"Column {name!r} holds text. Convert it to numbers first.") from None
    values[np.isinf(values)] = np.nan
    return values
