"""A zone's model at any throughput and actuator level, with its uncertainty."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..data.record import THROUGHPUT_MOVE, Flags, Floats, Input, same_job
from ..data.split_range import Side, input_levels, side_levels, side_of, sides
from ..errors import InputError
from .model import Model, Noise, Reason
from .scheduled.balance import HeatBalance
from .scheduled.document import (
    balance_from_dict,
    balance_to_dict,
    posterior_from_dict,
    posterior_to_dict,
)
from .scheduled.frames import cautions, input_columns, row_spacing_s
from .scheduled.linearisation import local_paths, pruned_table
from .scheduled.path import ScheduledPath, path_from_row
from .scheduled.posterior import Estimate, ParameterPosterior
from .scheduled.table import Column
from .trust import checked_together, likely_causes

# The power laws are trusted up to this factor beyond the throughputs in the history. The simulated
# plants, on which they were checked, span a factor of 1.7.
FARTHEST_EXTRAPOLATION = 1.4
# An actuator's path is trusted up to this share of its span beyond its mean levels in the history.
# On a simulated air valve, the gain is 15 % off at a distance of 0.14.
LEVEL_EXTRAPOLATION = 0.1
# The most throughputs in `ZoneModel.schedule`.
_MOST_STEPS = 5
# The least factor between two of them.
_LEAST_STEP = 1.05
# The version of the JSON form.
_FORMAT = 1


@dataclass(frozen=True, eq=False)
class ZoneModel:
    """One model of a zone for all its jobs: a `ScheduledPath` for each input, with their posterior.

    Get one from `Workspace.zone_model`, `load_model(...).zone_model` or `from_dict`. Throughputs
    and levels are in the units of their tags. A `throughput` of None stands for the present job.

    Attributes:
        output: The output's tag.
        inputs: The inputs. The throughput is the last, unless the plant file lists it as an input.
        sample_time_s: The step of the data that it was identified from.
        block_s: The length of the blocks to which that data was averaged for the fit.
        max_delay_s: The bound on the delay of an input that states none.
        operating_points: The mean output and inputs, with a column for each. The first row is the
            present job's. The others are the training segments', the newest first.
        input_sigmas: Each input's standard deviation in the last training segment. Here and in
            `input_reasons`, an input in split range has two entries: its upper and its lower side.
        input_reasons: For each input, what speaks against its path however narrow its intervals.
        reasons: What speaks against all paths for the time being, such as a recent change.
        noise: What the model left unexplained in the last training segment.
        compression: The historian's deadband on the output, if the data shows one.

    Example:
        >>> from forehearth import Workspace
        >>> zone = Workspace.open("forehearth-workspace").zone_model("Z1")
        >>> lowest, highest = zone.seen
        >>> zone.at(lowest).gain_from("Z1_GAS") > zone.at(highest).gain_from("Z1_GAS")
        True
        >>> zone.paths()["Z1_GAS"].lag_exponent < 0
        True
    """

    output: str
    inputs: tuple[Input, ...]
    sample_time_s: float
    block_s: float
    max_delay_s: float
    operating_points: Floats = field(repr=False)
    input_sigmas: tuple[float, ...]
    input_reasons: tuple[tuple[Reason, ...], ...]
    reasons: tuple[Reason, ...]
    noise: Noise | None
    compression: float | None
    _posterior: ParameterPosterior = field(repr=False)
    _balance: HeatBalance | None = field(default=None, repr=False)
    _linear_models: dict[bytes, Model] = field(default_factory=dict, init=False, repr=False)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs' tags."""
        return tuple(item.name for item in self.inputs)

    @property
    def actuator_spans(self) -> dict[str, float]:
        """By tag, each actuator's range or, where none is stated, its level in the first fit."""
        prior, owners = self._posterior.model.prior, [side.owner for side in self._sides]
        spans = np.bincount(owners, prior.spans * prior.actuators).tolist()
        return {name: span for name, span in zip(self.input_names, spans, strict=True) if span}

    @property
    def throughput_tag(self) -> str | None:
        """The throughput's tag, or None if the zone names none."""
        number = self._posterior.model.throughput_index
        return None if number is None else self._sides[number].item.name

    @property
    def throughput(self) -> float | None:
        """The present job's throughput, or None if the zone names none."""
        tag = self.throughput_tag
        return None if tag is None else float(self.levels_seen(tag)[0])

    @property
    def seen(self) -> tuple[float, float] | None:
        """The lowest and the highest throughput among the operating points."""
        if self.throughput_tag is None:
            return None
        throughputs = self.levels_seen(self.throughput_tag)
        return float(throughputs.min()), float(throughputs.max())

    @property
    def valid_ranges(self) -> dict[str, tuple[float, float]]:
        """By tag, the range of each actuator and of the throughput in which it can be trusted."""
        ranges = {}
        for tag, span in self.actuator_spans.items():
            seen, margin = self.levels_seen(tag), LEVEL_EXTRAPOLATION * span
            ranges[tag] = float(seen.min() - margin), float(seen.max() + margin)
        if self.throughput_tag and self.seen:
            low, high = self.seen
            ranges[self.throughput_tag] = (
                low / FARTHEST_EXTRAPOLATION,
                high * FARTHEST_EXTRAPOLATION,
            )
        return ranges

    @cached_property
    def response_s(self) -> float:
        """The delay plus the main lag of the slowest actuator, at the reference throughput."""
        table, actuators = self._posterior.model.table, self._posterior.model.prior.actuators
        rows = table[actuators] if actuators.any() else table
        return float((rows[:, Column.DELAY] + np.exp(rows[:, Column.LOG_LAG])).max())

    def same_job(self, throughput: float) -> bool:
        """Return whether a throughput is within 3.5 % of the present job's."""
        return same_job(throughput, self.throughput or throughput)

    def levels(self, throughput: float | None = None) -> dict[str, float]:
        """Return the output and the inputs in the job nearest to a throughput, by tag.

        The throughput's own entry is the one given.
        """
        return self._by_tag(self._operating_point(throughput, {}))

    def levels_seen(self, tag: str) -> Floats:
        """Return an input's column of `operating_points`."""
        return self.operating_points[:, 1 + self._index(tag)]

    def extrapolation(self, throughput: float) -> float:
        """Return the factor by which a throughput lies outside those `seen`; 1 up to 3.5 %."""
        low, high = self.seen or (throughput, throughput)
        factor = max(low / throughput, throughput / high)
        return factor if factor > 1 + THROUGHPUT_MOVE else 1.0

    def at(
        self, throughput: float | None = None, levels: Mapping[str, float] | None = None
    ) -> Model:
        """Return the linear model at an operating point, with its intervals and verdict.

        Args:
            throughput: The throughput. Outside its `valid_ranges`, the model is untrusted.
            levels: The levels of some inputs, by tag. The others are as in the nearest job. The
                path of an actuator that is outside its `valid_ranges` is untrusted.
        """
        if not isinstance(levels := {} if levels is None else levels, Mapping):
            raise InputError(f"Give levels as a mapping from tags to numbers, not {levels!r}.")
        if throughput is None:
            throughput = levels.get(self.throughput_tag or "")
        point = self._operating_point(throughput, levels)
        if (key := point.tobytes()) not in self._linear_models:
            self._linear_models[key] = linear_model(self, side_levels(self.inputs, point))[0]
        model = self._linear_models[key]
        for reason in self.reasons:
            model = model.doubted(reason)
        for tag, (low, high) in self.valid_ranges.items():
            if low <= point[1 + self._index(tag)] <= high:
                continue
            if tag == self.throughput_tag:
                model = model.doubted(Reason.THROUGHPUT_NOT_SEEN)
            else:
                paths = (
                    path.doubted(Reason.LEVEL_NOT_SEEN) if path.input == tag else path
                    for path in model.paths
                )
                model = replace(model, paths=tuple(paths))
        return model

    @cached_property
    def schedule(self) -> dict[float, Model]:
        """The linear models at up to five throughputs over those `seen`; none for a single job."""
        low, high = self.seen or (1.0, 1.0)
        count = min(1 + int(math.log(high / low, _LEAST_STEP)), _MOST_STEPS) if low > 0 else 1
        steps = np.geomspace(low, high, count) if count > 1 else ()
        return {value: self.at(value) for value in (float(f"{step:.3g}") for step in steps)}

    def paths(self, throughput: float | None = None) -> dict[str, ScheduledPath]:
        """Return each input's most probable path, without the terms that the data does not support.

        The paths hold at any throughput, but include the deviation from the power laws that jobs
        near `throughput` have shown. `at` tells which of them are trusted. As there, the
        throughput has a path only if its gain can be told from 0.
        """
        table = pruned_table(self._posterior.model.prior, self._estimate(throughput))
        return self._named(table, throughput)

    def draw_paths(
        self,
        throughput: float | None = None,
        *,
        pairs: int = 20,
        random: np.random.Generator | int = 0,
    ) -> list[dict[str, ScheduledPath]]:
        """Return 2 · `pairs` sets of `paths`, drawn from the posterior with all optional terms.

        The draws are antithetic: draw i + `pairs` mirrors draw i in the posterior's mean. `random`
        is a generator or a seed.
        """
        if not (isinstance(pairs, Integral) and pairs > 0):
            raise InputError(f"pairs must be a whole number above 0, not {pairs!r}.")
        prior, estimate = self._posterior.model.prior, self._estimate(throughput)
        variances, axes = np.linalg.eigh(estimate.covariance)
        normal = np.random.default_rng(random).normal(size=(pairs, len(axes)))
        steps = normal @ (axes * np.sqrt(variances.clip(0))).T
        drawn = (estimate.mean + np.vstack([steps, -steps])).clip(prior.lower, prior.upper)
        return [self._named(prior.table(parameters), throughput) for parameters in drawn]

    def simulate(self, frame: Any, sample_time_s: float | None = None) -> Floats:
        """Return the output of a free run, from rest at the first row. The throughput may move.

        The paths are those of `paths` at the first row's throughput. There is a warning if the
        throughput departs from the nearest job's, since its own effect is uncertain; if an input
        leaves its `valid_ranges`; and if the result depends on a path that is not trusted.

        Args:
            frame: A DataFrame or a mapping, with a column for each of `input_names`.
            sample_time_s: The spacing of its rows. By default that of its times, if it has any, and
                else that of the zone's data.
        """
        signals = input_columns(frame, self.input_names)
        step_s = row_spacing_s(frame, sample_time_s, self.sample_time_s)
        if not (length := len(signals[self.input_names[0]])):
            return np.empty(0)
        throughput, first = None, None
        if tag := self.throughput_tag:
            throughput, first = signals[tag], float(signals[tag][0].clip(*self.valid_ranges[tag]))
        job = self._by_tag(self._nearest_job(first))
        for message in cautions(self.inputs, signals, self.at(first), job, self.valid_ranges):
            warnings.warn(message, stacklevel=2)
        output = np.full(length, job[self.output])
        for name, path in self.paths(first).items():
            signal = signals[name]
            # The output at rest is the nearest job's, plus the static effect of the difference.
            output += path.static_change(job[name], signal[0], first)
            output += path.response(signal, step_s, throughput, step_s / 2 * (path.hold == "zoh"))
        return output

    def balance_residual(self, frame: Any) -> Floats:
        """Return, for each row, how far the output lies above what the heat balance expects.

        The balance is fitted to the zone's steady states, and is 0 at the last of them. So give
        the output's and the inputs' means over an hour or so in which the zone rested.
        """
        if self._balance is None:
            raise InputError(
                f"{self.output} has no heat balance yet. That needs some hours at rest on either "
                "side of a move of the set point or the throughput."
            )
        output, *inputs = input_columns(frame, (self.output, *self.input_names)).values()
        clipped = [inputs[side.owner].clip(side.low, side.high) for side in self._sides]
        return output - self._balance.output(np.column_stack(clipped))

    def to_dict(self) -> dict[str, Any]:
        """Return the model as JSON values, in the form that the manual's reference describes."""
        inputs = [asdict(x) | {"limits": x.limits and list(x.limits)} for x in self.inputs]
        findings = zip(self._sides, self.input_sigmas, self.input_reasons, strict=True)
        for side, sigma, reasons in findings:
            found = {"sigma": sigma, "reasons": [reason.value for reason in reasons]}
            inputs[side.owner] |= {"below": found} if side.high < math.inf else found
        return {
            "format": _FORMAT,
            "output": self.output,
            "inputs": inputs,
            "throughput_tag": self.throughput_tag,
            "paths": [path.to_dict() for path in self.paths().values()],
            "sample_time_s": self.sample_time_s,
            "block_s": self.block_s,
            "max_delay_s": self.max_delay_s,
            "operating_points": self.operating_points.tolist(),
            "reasons": [reason.value for reason in self.reasons],
            "noise": self.noise and asdict(self.noise),
            "compression": self.compression,
            "posterior": posterior_to_dict(self._posterior),
            "balance": self._balance and balance_to_dict(self._balance),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "ZoneModel":
        """Read what `to_dict` wrote, or raise an InputError."""
        if not isinstance(stored, Mapping) or stored.get("format") != _FORMAT:
            raise InputError(
                f"This is no zone model of format {_FORMAT}. Give what ZoneModel.to_dict returned, "
                "or upgrade forehearth if a later version wrote it."
            )
        try:
            inputs = stored["inputs"]
            findings = [x for item in inputs for x in (item, item.get("below")) if x]
            model = cls(
                output=stored["output"],
                inputs=tuple(map(_input_from_dict, inputs)),
                sample_time_s=stored["sample_time_s"],
                block_s=stored["block_s"],
                max_delay_s=stored["max_delay_s"],
                operating_points=np.array(stored["operating_points"]),
                input_sigmas=tuple(item["sigma"] for item in findings),
                input_reasons=tuple(tuple(map(Reason, item["reasons"])) for item in findings),
                reasons=tuple(map(Reason, stored["reasons"])),
                noise=stored["noise"] and Noise(**stored["noise"]),
                compression=stored["compression"],
                _posterior=posterior_from_dict(stored["posterior"]),
                _balance=balance_from_dict(stored.get("balance")),
            )
            model.at()  # This fails unless the sizes of all parts agree.
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"The zone model is damaged ({error!r}). Write it again.") from None
        return model

    @property
    def _sides(self) -> tuple[Side, ...]:
        """What drives each of the posterior's paths."""
        return sides(self.inputs)

    def _estimate(self, throughput: float | None) -> Estimate:
        return self._posterior.at(side_levels(self.inputs, self._operating_point(throughput, {})))

    def _named(self, table: Floats, throughput: float | None) -> dict[str, ScheduledPath]:
        prior = self._posterior.model.prior
        scales = zip(prior.centres.tolist(), prior.spans.tolist(), strict=True)
        reference, identified = prior.throughput or None, self.at(throughput).input_names
        paths: dict[str, ScheduledPath] = {}
        for (item, *_, high), row, scale in zip(self._sides, table, scales, strict=True):
            path = path_from_row(row, item.name, item.hold, *scale, reference)
            if high < math.inf:
                paths[item.name] = replace(paths[item.name], split_at=high, below=path)
            elif item.name in identified:
                paths[item.name] = path
        return paths

    def _index(self, tag: str) -> int:
        if tag not in self.input_names:
            raise InputError(f"The model has no input {tag!r}. It has {list(self.input_names)}.")
        return self.input_names.index(tag)

    def _by_tag(self, point: Floats) -> dict[str, float]:
        return dict(zip((self.output, *self.input_names), point.tolist(), strict=True))

    def _nearest_job(self, throughput: float | None) -> Floats:
        """Return the nearest operating point; of those in the same job, the newest."""
        if throughput is None or self.throughput_tag is None:
            return self.operating_points[0]
        if _number(throughput, "A throughput") <= 0:
            raise InputError(f"A throughput must be above 0, not {throughput:g}.")
        distances = np.abs(self.levels_seen(self.throughput_tag) / throughput - 1)
        return self.operating_points[np.maximum(distances, THROUGHPUT_MOVE).argmin()]

    def _operating_point(self, throughput: float | None, levels: Mapping[str, float]) -> Floats:
        point = self._nearest_job(throughput).copy()
        if throughput is not None and self.throughput_tag is not None:
            levels = {**levels, self.throughput_tag: throughput}
        for tag, level in levels.items():
            if tag != self.output:  # So that what `levels` returns can be given back.
                point[1 + self._index(tag)] = _number(level, f"The level of {tag}")
        return point


def linear_model(zone: ZoneModel, levels: Floats) -> tuple[Model, Flags]:
    """Return a zone's linear model, without its `reasons`, and which of all its paths are trusted.

    `levels` are those of the output and of each path's input. In split range, the model has the
    path of the side that is at work. A throughput that is no declared input has a path only if its
    gain can be told from 0.
    """
    model, estimate = zone._posterior.model, zone._posterior.at(levels)
    gains, point = model.prior.columns == Column.GAIN, input_levels(zone.inputs, levels)
    gain_covariance, paths, sigmas = estimate.covariance[gains][:, gains], [], []
    trusted = np.zeros(len(zone._sides), dtype=np.bool_)
    for k, local in enumerate(local_paths(model, estimate, levels)):
        side = zone._sides[k]
        item, level = zone.inputs[side.owner], float(point[1 + side.owner])
        path = local.transfer_path(item, level, zone.block_s, zone.max_delay_s)
        causes = likely_causes(item, k, level, gain_covariance, compressed=bool(zone.compression))
        reasons = (*zone.input_reasons[k], *(causes if path.reasons else ()), *path.reasons)
        trusted[k] = not reasons
        if not side_of(item, level):
            reasons = (Reason.AT_SPLIT, *reasons)
        unseen = item.role == "throughput" and Reason.TOO_LITTLE_EXCITATION in reasons
        if side.holds(level) and not unseen:
            paths.append(replace(path, reasons=tuple(dict.fromkeys(reasons))))
            sigmas.append(zone.input_sigmas[k])
    checked = checked_together(paths, zone.inputs, sigmas)
    trusted &= not any(Reason.POOR_VALIDATION in path.reasons for path in checked)
    linear = Model(
        output=zone.output,
        paths=checked,
        output_offset=float(levels[0]),
        noise=zone.noise,
        throughput=None
        if model.throughput_index is None
        else float(levels[1 + model.throughput_index]),
        compression=zone.compression,
    )
    return linear, trusted


def _input_from_dict(stored: Mapping[str, Any]) -> Input:
    given = {key: stored[key] for key in ("name", "role", "sign", "delay_s", "max_delay_s")}
    return Input(
        **given,
        limits=stored["limits"] and tuple(stored["limits"]),
        split_at=stored.get("split_at"),
    )


def _number(value: Any, what: str) -> float:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{what} must be one finite number, not {value!r}.")
    return float(value)
