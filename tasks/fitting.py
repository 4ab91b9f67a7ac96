"""One model from one record, checked on the part of the record that the fit did not see."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .data.frames import record_from_frame
from .data.record import Floats, Input, Record
from .display.model_text import describe_model
from .errors import ArgumentError, InputError, suggest
from .estimators.linear_filter.estimate import fit_linear_filter
from .estimators.output_error.checks.assessment import UNSETTLED_START
from .estimators.output_error.estimate import identify_with_remarks
from .estimators.recursive.estimate import fit_recursive
from .mfm.search import search_mfm
from .models.free_run import fit_percent, free_run
from .models.model import Model, Reason, doubted_if_aliased
from .tuning.recorded_loop import LoopCheck, check_loop
from .tuning.refusal import from_initial_response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A method takes the record, the denominator's order and the numerator's; None leaves it the choice.
Method = Callable[[Record, int | None, int | None], Model]

OTHER_METHODS: dict[str, Method] = {
    "mfm": search_mfm,
    "linear-filter": fit_linear_filter,
    "rls": partial(fit_recursive, form="lemma"),
    "rls-ud": partial(fit_recursive, form="ud"),
}
METHODS = ("default", *OTHER_METHODS)

TRAIN_FRACTION = 0.7
HIGHEST_ORDER = 6
# The fewest known samples of each signal in the part to fit.
FEWEST_SAMPLES = 20
# By default, no data is held out if that would leave fewer samples than this to fit.
FEWEST_SAMPLES_TO_SPLIT = 70
# A part of a signal is flat if its standard deviation is below this share of the whole's.
FLAT_STD_SHARE = 0.15
# The reasons that more data may remove.
_LACK_OF_DATA = {Reason.TOO_LITTLE_EXCITATION, Reason.FEEDBACK_ONLY, Reason.WIDE_INTERVAL}


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A model, the record whose first `train_samples` it was fitted to, and its free run on all.

    `notes` say why nothing was held out, and what the fit allowed for beside the model. `loop` is
    the check against the recorded loop, where the record has set-point moves.
    """

    model: Model
    method: str
    record: Record
    train_samples: int
    simulated: Floats
    notes: tuple[str, ...] = ()
    loop: LoopCheck | None = None

    @property
    def train_fit_percent(self) -> float | None:
        """The free-run fit, 100 (1 - std(error) / std(output)), on the samples that were fitted."""
        part = slice(self.train_samples)
        return fit_percent(self.record.output[part], self.simulated[part])

    @property
    def held_out_fit_percent(self) -> float | None:
        """The free-run fit on the rest, or None if there is none or its output never moves."""
        part = slice(self.train_samples, None)
        return fit_percent(self.record.output[part], self.simulated[part])

    def to_dict(self) -> dict[str, Any]:
        """Return the model as JSON values, with the method and the fits beside it."""
        return self.model.to_dict() | {
            "method": self.method,
            "sample_time_s": self.record.sample_time_s,
            "train_samples": self.train_samples,
            "held_out_samples": len(self.record) - self.train_samples,
            "train_fit_percent": self.train_fit_percent,
            "held_out_fit_percent": self.held_out_fit_percent,
            "notes": list(self.notes),
            "loop": self.loop and self.loop.to_dict(),
        }

    def plot(self) -> "Figure":
        """Draw the free run against the output, the inputs, and each path's step response."""
        from .display.fit_plot import draw_fit

        return draw_fit(self.model, self.record, self.simulated, self.train_samples, self._scores())

    def __repr__(self) -> str:
        source = (
            f"Method {self.method!r}, on the first {self.train_samples:,} of {len(self.record):,} "
            f"samples of {self.record.sample_time_s:g} s."
        )
        checked = [self.loop.describe()] if self.loop else []
        lines = [describe_model(self.model), "", source, self._scores(), *self.notes, *checked]
        return "\n".join(lines)

    def _scores(self) -> str:
        def shown(percent: float | None) -> str:
            if percent is None:
                return "none"
            return f"{percent:.1f} %" if percent > -1000 else "below -1000 %"

        if Reason.UNSTABLE in self.model.reasons and self.method == "default":
            return "An unstable plant has no free run to score."
        held_out, fitted = shown(self.held_out_fit_percent), shown(self.train_fit_percent)
        if self.train_samples == len(self.record):
            return f"Free-run fit: {fitted} on the fitted data; nothing was held out."
        rest = slice(self.train_samples, None)
        if _is_flat(self.simulated, rest) and _is_flat(self.record.output, rest):
            return f"Free-run fit: {fitted} on the fitted data; the rest is too flat to score."
        return f"Free-run fit: {held_out} on the held-out data, {fitted} on the fitted data."


def fit(
    data: Any,
    output: str | None = None,
    inputs: str | Input | Sequence[str | Input] = (),
    *,
    sample_time_s: float | None = None,
    time: str | None = None,
    setpoint: str | None = None,
    method: str = "default",
    order: int | None = None,
    zeros: int | None = None,
    train_fraction: float = TRAIN_FRACTION,
    before: Mapping[str, float] | None = None,
) -> FitResult:
    """Identify one output from its inputs, and check the model on data that the fit did not see.

    Args:
        data: A pandas or Polars DataFrame, a mapping of arrays, or a `Record`, which needs no
            column names. NaN is a missing sample.
        output: The column of the output.
        inputs: The columns that drive it. An `Input` also gives a role, sign or delay.
        sample_time_s: The time from one row to the next, in seconds, for data without times.
        time: The column of timestamps or seconds. By default it is a time index, or the only
            column of timestamps. Rows may be missing, but must keep to one step.
        setpoint: The column of the set point, if a controller was on.
        method: "default", "mfm", "linear-filter", "rls" or "rls-ud".
        order: The order of every path's denominator, from 1 to 6. By default the data decides.
        zeros: The order of every path's numerator.
        train_fraction: The first share of the data, to fit on. The rest is held out. At 0.7,
            all of it is fitted if either part lacks moves, if the response has not settled
            in the first part, or if that makes a path trusted.
        before: For a record that begins at a step, the stepped inputs' earlier values, by name.
            The output must have been at rest until then. It needs the default method.

    Returns:
        The model with its free run. Print it, or call `plot` or `to_dict`.

    Raises:
        InputError: For data or options that cannot be used. It names the cause and the remedy.

    Example:
        >>> from forehearth import fit
        >>> from forehearth.demo import simulate_plant
        >>> result = fit(simulate_plant(days=0.5), "Z1_T", ["Z1_GAS", "WE_T"], setpoint="Z1_SP")
        >>> gas = result.model.paths[0]
        >>> print(f"{gas.input}: {gas.gain:.0f} °C per kPa, {gas.verdict}")
        Z1_GAS: 6 °C per kPa, trusted
    """
    check_fit_options(method, order, zeros, train_fraction)
    if isinstance(data, Record):
        if output or inputs or sample_time_s or time or setpoint:
            raise InputError("A Record names its own signals and sample time. Leave those out.")
        record = data
    else:
        listed = [inputs] if isinstance(inputs, str | Input) else list(inputs)
        if output is None or not listed:
            raise InputError("Name the output column and at least one input column.")
        record = record_from_frame(
            data, output, listed, sample_time_s=sample_time_s, time=time, setpoint=setpoint
        )
    if before:
        record = _led_by(before, record, method)
    on_first = partial(_fit_first, record, method, order, zeros, from_rest=bool(before))
    count = int(len(record) * train_fraction + 1e-9)
    if train_fraction != TRAIN_FRACTION:
        return on_first(count)

    def on_all(why: str) -> FitResult:
        whole = on_first(len(record))
        return replace(whole, notes=(f"All of the record was fitted, since {why}.", *whole.notes))

    if count < FEWEST_SAMPLES_TO_SPLIT:
        return on_all("it is too short to hold a part out")
    rows = record.input_values[:, record.lead :]
    for name, part in (("last 30", slice(count, None)), ("first 70", slice(count))):
        if all(_is_flat(row, part) for row in rows):
            return on_all(f"no input moves in its {name} %")
    result = on_first(count)
    reasons = {reason for path in result.model.paths for reason in path.reasons}  # Minor ones too.
    unsettled = Reason.NOT_SETTLED in reasons
    if unsettled or _LACK_OF_DATA & reasons:
        whole = on_all("its first 70 % alone gives an untrusted path")
        if unsettled or _trusted_paths(whole.model) > _trusted_paths(result.model):
            return whole
    return result


def _led_by(before: Mapping[str, float], record: Record, method: str) -> Record:
    """Return a record whose lead is one sample: `before`, and the other inputs' first values."""
    if method != "default":
        raise ArgumentError("Only the default method takes earlier values", "method", "before")
    for name, value in before.items():
        if name not in record.input_names:
            raise ArgumentError(f"{name!r} is not among the inputs", "before")
        if not np.isfinite(value):
            raise ArgumentError(f"The earlier value of {name!r} must be a number", "before")
    rows = record.input_values[:, record.lead :]
    if not len(record) or np.isnan(rows[:, 0]).any():
        raise ArgumentError("Earlier values need every input's value in the first row", "before")
    first = dict(zip(record.input_names, rows[:, 0], strict=True)) | dict(before)
    return replace(record, input_values=np.column_stack([[*first.values()], rows]), start=0)


def _fit_first(
    record: Record, method: str, order: int | None, zeros: int | None, count: int, from_rest: bool
) -> FitResult:
    training = record.cut(record.start, record.start + count)
    _check_signals(training)
    if training.active is not None:
        training = replace(training, output=np.where(training.active, training.output, np.nan))
    if method == "default":
        model, remarks = identify_with_remarks(training, order, zeros, from_rest=from_rest)
    else:
        model, remarks = OTHER_METHODS[method](training, order, zeros), ()
        model = doubted_if_aliased(model, training)
    notes: list[str] = []
    if remarks:
        notes.append(f"The fit allowed for {' and '.join(remarks)}, which the free run leaves out.")
    if not from_rest and _may_begin_at_step(model, remarks):
        notes.append(
            "If the record begins just as an input was switched, give that input's earlier value "
            "with `before`."
        )
    moved = [item.name for item in record.inputs if not item.measured]
    checks = (check_loop(model, training, name) for name in moved)
    if (loop := next(filter(None, checks), None)) and not loop.reproduced:
        reason = Reason.LOOP_NOT_REPRODUCED
        paths = (p.doubted(reason) if p.input == loop.actuator else p for p in model.paths)
        model = replace(model, paths=tuple(paths))
    notes += (
        f"The response to {name} is known around crossover, which is enough for `tune`."
        for name in moved
        if from_initial_response(model, name, record.sample_time_s)
    )
    simulated = free_run(model, record, count)
    return FitResult(model, method, record, count, simulated, tuple(notes), loop)


def _may_begin_at_step(model: Model, remarks: tuple[str, ...]) -> bool:
    """Whether no path is trusted, and an input shows no move or the start was not at rest."""
    unmoved = Reason.TOO_LITTLE_EXCITATION in model.reasons
    return not _trusted_paths(model) and (unmoved or UNSETTLED_START in remarks)


def _is_flat(signal: Floats, part: slice) -> bool:
    inside, whole = (values[np.isfinite(values)] for values in (signal[part], signal))
    return len(inside) < 2 or bool(inside.std() <= FLAT_STD_SHARE * whole.std())


def _trusted_paths(model: Model) -> int:
    return sum(not path.reasons for path in model.paths)


def check_fit_options(
    method: str, order: int | None, zeros: int | None, train_fraction: float
) -> None:
    """Raise an InputError for options that no data could make good."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
    if order is not None and not 1 <= order <= HIGHEST_ORDER:
        raise InputError(f"The order must be from 1 to {HIGHEST_ORDER}, not {order}.")
    most = order or HIGHEST_ORDER - 1
    if zeros is not None and not 0 <= zeros <= most:
        raise InputError(f"The number of zeros must be from 0 to {most}, not {zeros}.")
    if not 0 < train_fraction <= 1:
        raise InputError(f"The train fraction must be above 0 and at most 1, not {train_fraction}.")


def _check_signals(training: Record) -> None:
    remedy = "Give a longer record or a larger train fraction."
    names = (training.output_name, *training.input_names)
    for name, values in zip(names, (training.output, *training.input_values), strict=True):
        if (count := int(np.isfinite(values).sum())) < FEWEST_SAMPLES:
            raise InputError(f"{name!r} has only {count} values in the part to fit. {remedy}")
    if np.nanmin(training.output) == np.nanmax(training.output):
        raise InputError(
            f"{training.output_name!r} never moves in the part to fit, as if its sensor were "
            "frozen, so there is nothing to identify. Choose another column or stretch."
        )
