"""Continuous-time models: an offset plus a delayed transfer function per path."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.record import Hold, Record
from ..data.switching import is_aliased, is_on_off
from ..errors import InputError

if TYPE_CHECKING:
    from scipy.signal import TransferFunction

Interval = tuple[float, float]


class Verdict(StrEnum):
    """Whether a model or path is fit to retune a loop from."""

    TRUSTED = "trusted"
    UNTRUSTED = "untrusted"


class Reason(StrEnum):
    """Why a model or path is untrusted."""

    TOO_LITTLE_EXCITATION = "too_little_excitation"
    INPUTS_MOVE_TOGETHER = "inputs_move_together"
    FEEDBACK_ONLY = "feedback_only"
    DELAY_AT_BOUND = "delay_at_bound"
    WRONG_SIGN = "wrong_sign"
    ACTUATOR_AT_LIMIT = "actuator_at_limit"
    FROZEN_SENSOR = "frozen_sensor"
    WIDE_INTERVAL = "wide_interval"
    POOR_VALIDATION = "poor_validation"
    DYNAMICS_CHANGED = "dynamics_changed"
    UNSTABLE = "unstable"
    NO_CONTINUOUS_FORM = "no_continuous_form"
    NOT_ASSESSED = "not_assessed"
    COMPRESSED = "compressed"
    TOO_FEW_FREQUENCIES = "too_few_frequencies"
    NOT_SETTLED = "not_settled"
    RIVAL_MODELS = "rival_models"
    LOOP_NOT_REPRODUCED = "loop_not_reproduced"
    DISPUTED = "disputed"
    THROUGHPUT_NOT_SEEN = "throughput_not_seen"
    ALIASED = "aliased"
    LEVEL_NOT_SEEN = "level_not_seen"
    AT_SPLIT = "at_split"
    UNMEASURED_LOAD = "unmeasured_load"

    @property
    def explanation(self) -> str:
        """The reason as a clause for an engineer."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Reason.TOO_LITTLE_EXCITATION: "the input moved too little for its effect to show",
    Reason.INPUTS_MOVE_TOGETHER: "inputs moved together, so their effects cannot be told apart",
    Reason.FEEDBACK_ONLY: "only feedback moved the actuator; a set-point move is needed",
    Reason.DELAY_AT_BOUND: "the delay came out at its upper bound; raise max_delay_s",
    Reason.WRONG_SIGN: "the gain's sign contradicts the declared one or the controller's action",
    Reason.ACTUATOR_AT_LIMIT: "the actuator sat at a limit for much of the time",
    Reason.FROZEN_SENSOR: "a sensor was stuck at one value",
    Reason.WIDE_INTERVAL: "the 95 % interval on the response is wide",
    Reason.POOR_VALIDATION: "the model explains too little of what the output did",
    Reason.DYNAMICS_CHANGED: "newer data shows that the dynamics have changed since this fit",
    Reason.UNSTABLE: "the model is unstable",
    Reason.NO_CONTINUOUS_FORM: "the newest estimate has no stable continuous form; this is older",
    Reason.NOT_ASSESSED: "this method makes no check of its own result",
    Reason.COMPRESSED: "the historian's compression hides the response; narrow its deadband",
    Reason.TOO_FEW_FREQUENCIES: (
        "the input holds too few frequencies, as a cycle or a ramp does; a step, held until the "
        "output settles, is needed"
    ),
    Reason.NOT_SETTLED: "the record ends before the response settles; hold a step for longer",
    Reason.RIVAL_MODELS: (
        "clearly different models explain the data about as well; steps both ways, from rest, "
        "would tell them apart"
    ),
    Reason.LOOP_NOT_REPRODUCED: (
        "with the controller seen in the data, the model does not reproduce the recorded loop"
    ),
    Reason.DISPUTED: "the default estimator finds a different response in the same data",
    Reason.THROUGHPUT_NOT_SEEN: "that throughput lies far outside those in the history",
    Reason.LEVEL_NOT_SEEN: "that level of the actuator lies far outside those in the history",
    Reason.AT_SPLIT: "the actuator works at its split, where the valves of both sides take turns",
    Reason.UNMEASURED_LOAD: (
        "the set point moves so seldom that each move may be a job change, at which a load also "
        "changes that no input measures"
    ),
    Reason.ALIASED: (
        "the input is a relay that seems to switch too quickly for the log to show its duty; log "
        "the duty, or the controller's output, in its place"
    ),
}


@dataclass(frozen=True)
class StepBand:
    """The 95 % band on a path's response to a unit step: `low` to `high` at each of `times_s`."""

    times_s: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True)
class TransferPath:
    """One input's effect on the output: num(s) / den(s) · exp(-delay_s · s).

    Attributes:
        input: The input's tag.
        num: The numerator, in falling powers of s with time in seconds, as SciPy has it.
        den: The denominator, likewise. Leading zeros are dropped from both.
        delay_s: The dead time, in seconds.
        hold: The input between samples: "zoh" holds it, and "linear" interpolates it.
        input_offset: The path acts on the input less this level.
        gain_ci95: The 95 % interval on the gain, if the method gives one.
        delay_ci95_s: The 95 % interval on the delay, in seconds.
        reasons: Why the path is untrusted. With none, it is trusted.
        time_constants_ci95_s: The 95 % interval on each of `time_constants_s`.
        step_band: The 95 % band on the step response.
        backlash: The width of the backlash between an actuator and its valve, in the input's
            unit, if the data shows any. The path describes the response to the valve's position.
        minor: Whether the path is untrusted but hardly bears on the output, as with an idle valve.
            It then does not count in the model's verdict.
        rate_ci95: The 95 % interval on `rate`, for a path that integrates.

    Example:
        >>> from forehearth.tasks import TransferPath
        >>> path = TransferPath("GAS", num=(5.0,), den=(200.0, 1.0), delay_s=30.0)
        >>> path.gain, path.time_constants_s
        (5.0, (200.0,))
    """

    input: str
    num: tuple[float, ...]
    den: tuple[float, ...]
    delay_s: float = 0.0
    hold: Hold = "zoh"
    input_offset: float = 0.0
    gain_ci95: Interval | None = None
    delay_ci95_s: Interval | None = None
    reasons: tuple[Reason, ...] = (Reason.NOT_ASSESSED,)
    time_constants_ci95_s: tuple[Interval, ...] | None = None
    step_band: StepBand | None = None
    backlash: float | None = None
    minor: bool = False
    rate_ci95: Interval | None = None

    def __post_init__(self) -> None:
        num, den = _trimmed(self.num), _trimmed(self.den)
        object.__setattr__(self, "num", num)
        object.__setattr__(self, "den", den)
        if not all(map(math.isfinite, (*num, *den, self.delay_s))) or self.delay_s < 0:
            raise InputError(f"Path {self.input!r} needs finite numbers and a delay of 0 or more.")
        if den[0] == 0 or len(num) > len(den):
            raise InputError(f"Path {self.input!r} needs a denominator of num's order or higher.")
        if self.hold not in ("zoh", "linear"):
            raise InputError(f"The hold is 'zoh' or 'linear', not {self.hold!r}.")

    @property
    def gain(self) -> float | None:
        """Output change per unit of input at rest, or None for a path that integrates."""
        return self.num[-1] / self.den[-1] if self.den[-1] else None

    @property
    def rate(self) -> float | None:
        """For a path that integrates once, the output's final change per second and input unit."""
        *_, once, never = (0.0, 0.0, *self.den)
        return self.num[-1] / once if once and not never else None

    @property
    def poles(self) -> tuple[complex, ...]:
        """The denominator's roots in 1/s, slowest first."""
        return _roots(tuple(self.den))

    @property
    def stable(self) -> bool:
        """Whether every mode dies away."""
        return all(pole.real < 0 for pole in self.poles)

    @property
    def time_constants_s(self) -> tuple[float, ...]:
        """The lags, longest first. An oscillating pair gives 1 / its natural frequency twice."""
        return tuple(1 / abs(pole) for pole in self.poles if pole)

    @property
    def verdict(self) -> Verdict:
        """Trusted when no reason speaks against this path."""
        return Verdict.UNTRUSTED if self.reasons else Verdict.TRUSTED

    def doubted(self, reason: Reason) -> "TransferPath":
        """Return the same path with one more reason against it."""
        return replace(self, reasons=tuple(dict.fromkeys((*self.reasons, reason))))

    def to_scipy(self) -> "TransferFunction":
        """Return the rational part. SciPy has no dead time, so apply `delay_s` to the input."""
        from scipy.signal import TransferFunction

        return TransferFunction(self.num, self.den)

    def to_control(self, pade_order: int = 5) -> Any:
        """Return a python-control transfer function, with the delay as a Padé approximation.

        `pade_order=0` leaves the delay out.
        """
        try:
            import control
        except ImportError:
            raise ImportError("Conversion needs python-control: pip install control") from None
        num, den = np.array(self.num), np.array(self.den)
        if pade_order and self.delay_s:
            delay_num, delay_den = control.pade(self.delay_s, pade_order)
            num, den = np.polymul(num, delay_num), np.polymul(den, delay_den)
        return control.tf(num, den)

    def to_dict(self) -> dict[str, Any]:
        """Return the path as JSON values."""
        lags, band = self.time_constants_ci95_s, self.step_band
        return {
            "input": self.input,
            "input_offset": float(self.input_offset),
            "hold": self.hold,
            "num": list(self.num),
            "den": list(self.den),
            "delay_s": float(self.delay_s),
            "gain": self.gain,
            "gain_ci95": self.gain_ci95 and list(self.gain_ci95),
            "delay_ci95_s": self.delay_ci95_s and list(self.delay_ci95_s),
            "time_constants_s": list(self.time_constants_s),
            "verdict": self.verdict.value,
            "reasons": [reason.value for reason in self.reasons],
            "time_constants_ci95_s": lags and [list(interval) for interval in lags],
            "step_band": band and {key: list(row) for key, row in vars(band).items()},
            "backlash": self.backlash,
            "minor": self.minor,
            "rate": self.rate,
            "rate_ci95": self.rate_ci95 and list(self.rate_ci95),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "TransferPath":
        """Read what `to_dict` wrote."""
        gain, delay = stored.get("gain_ci95"), stored.get("delay_ci95_s")
        lags, band = stored.get("time_constants_ci95_s"), stored.get("step_band")
        return cls(
            stored["input"],
            stored["num"],
            stored["den"],
            stored["delay_s"],
            stored["hold"],
            stored["input_offset"],
            (gain[0], gain[1]) if gain else None,
            (delay[0], delay[1]) if delay else None,
            tuple(map(Reason, stored.get("reasons", [Reason.NOT_ASSESSED]))),
            tuple((low, high) for low, high in lags) if lags else None,
            StepBand(**{key: tuple(row) for key, row in band.items()}) if band else None,
            stored.get("backlash"),
            stored.get("minor", False),
            (rate[0], rate[1]) if (rate := stored.get("rate_ci95")) else None,
        )


@dataclass(frozen=True)
class Noise:
    """What a model leaves unexplained, as white noise on top of a random walk.

    Both are standard deviations in the output's unit: of one sample, and of the walk after 1 s.
    """

    white: float
    drift_per_root_s: float


@dataclass(frozen=True)
class ChosenSettings:
    """The settings that `SelfTuningMfmEstimator` chose for a model, whose paths have the delays.

    Attributes:
        support_s: The kernel's support, h.
        rise: The kernel's first exponent, N.
        fall: Its second, M.
        order: The order of each path's denominator, n.
        identification_s: The identification interval, T_ID.
        observation_s: The observer's interval, T_OB.
        rest_threshold: The operating-point search's threshold, tr1, in the output's unit.
        error_threshold: The trigger's threshold for one window, tr2, in output units² · s.
    """

    support_s: float
    rise: int
    fall: int
    order: int
    identification_s: float
    observation_s: float
    rest_threshold: float
    error_threshold: float


@dataclass(frozen=True)
class Model:
    """A zone's output as `output_offset` plus the sum of its paths' responses.

    Attributes:
        output: The output's tag.
        paths: A path for each input, or several for an input with several delays.
        output_offset: The output at rest, with every input at its path's `input_offset`.
        noise: What the model left unexplained, if the method says.
        throughput: The throughput at which the model holds, if the zone names one.
        compression: The historian's deadband on the output, in its unit, if the data shows one.
        settings: The settings under which it was identified, if they were chosen from the data.
    """

    output: str
    paths: tuple[TransferPath, ...]
    output_offset: float = 0.0
    noise: Noise | None = None
    throughput: float | None = None
    compression: float | None = None
    settings: ChosenSettings | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", tuple(self.paths))

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs that the paths read, each once."""
        return tuple(dict.fromkeys(path.input for path in self.paths))

    @property
    def reasons(self) -> tuple[Reason, ...]:
        """Every reason against any path that is not minor, each once."""
        counted = (path for path in self.paths if not path.minor)
        return tuple(dict.fromkeys(reason for path in counted for reason in path.reasons))

    @property
    def verdict(self) -> Verdict:
        """Trusted when every path is, but for minor ones."""
        return Verdict.UNTRUSTED if self.reasons else Verdict.TRUSTED

    def paths_from(self, name: str) -> tuple[TransferPath, ...]:
        """Return the paths of one input; there are several where it has several delays."""
        return tuple(path for path in self.paths if path.input == name)

    def gain_from(self, name: str) -> float | None:
        """Return the summed gain of one input's paths, or None if one of them integrates."""
        gains = [path.gain for path in self.paths_from(name)]
        return None if None in gains else math.fsum(gain or 0.0 for gain in gains)

    def delay_from(self, name: str) -> float:
        """Return the delay of one input in seconds: the middle one where it has several."""
        return float(np.median([path.delay_s for path in self.paths_from(name)]))

    def about(self, levels: Mapping[str, float]) -> "Model":
        """Return the same model written around other input levels."""
        paths, offset = [], self.output_offset
        for path in self.paths:
            if (gain := path.gain) is not None:
                offset += gain * (levels[path.input] - path.input_offset)
                path = replace(path, input_offset=levels[path.input])
            paths.append(path)
        return replace(self, paths=tuple(paths), output_offset=offset)

    def doubted(self, reason: Reason) -> "Model":
        """Return the same model with one more reason against each path."""
        return replace(self, paths=tuple(path.doubted(reason) for path in self.paths))

    def to_dict(self) -> dict[str, Any]:
        """Return the model as JSON values."""
        return {
            "output": self.output,
            "output_offset": float(self.output_offset),
            "verdict": self.verdict.value,
            "reasons": [reason.value for reason in self.reasons],
            "paths": [path.to_dict() for path in self.paths],
            "noise": self.noise and asdict(self.noise),
            "throughput": self.throughput,
            "compression": self.compression,
            "settings": self.settings and asdict(self.settings),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Model":
        """Read what `to_dict` wrote, which is also how the commands write a model."""
        noise = stored.get("noise")
        return cls(
            stored["output"],
            tuple(map(TransferPath.from_dict, stored["paths"])),
            stored["output_offset"],
            Noise(**noise) if noise else None,
            stored.get("throughput"),
            stored.get("compression"),
            ChosenSettings(**chosen) if (chosen := stored.get("settings")) else None,
        )


def doubted_if_aliased(model: Model, record: Record, *, upset: bool = False) -> Model:
    """Return a model with `aliased` against each path whose input the record does not resolve.

    A relay whose cycle divides the log's interval is always read at one phase. Its changes of duty
    then show only as an `upset`: a step in the output that no logged input explains.
    """
    rows = zip(record.input_names, record.input_values, strict=True)
    names = {name for name, row in rows if is_aliased(row) or (upset and is_on_off(row))}
    paths = (path.doubted(Reason.ALIASED) if path.input in names else path for path in model.paths)
    return replace(model, paths=tuple(paths))


def same_dynamics(one: Model, other: Model) -> bool:
    """Return whether two models simulate alike, whatever their verdicts and intervals."""

    def dynamics(model: Model) -> list[object]:
        paths = ((x.input, x.num, x.den, x.delay_s, x.hold, x.input_offset) for x in model.paths)
        return [model.output_offset, *paths]

    return one is other or dynamics(one) == dynamics(other)


def _trimmed(coefficients: Sequence[float]) -> tuple[float, ...]:
    values = tuple(map(float, coefficients))
    while len(values) > 1 and values[0] == 0:
        values = values[1:]
    return values or (0.0,)


@lru_cache(maxsize=1024)
def _roots(coefficients: tuple[float, ...]) -> tuple[complex, ...]:
    """Cached, since a path's stability, lags and rise time all ask for them."""
    return tuple(sorted(map(complex, np.roots(coefficients)), key=abs))
