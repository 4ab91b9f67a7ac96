"""PID settings and lead-lag feedforward, in the forms that control systems ask for."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..data.record import Floats
from ..errors import InputError

Complexes = NDArray[np.complexfloating]
Form = Literal["ideal", "series", "parallel"]
Span = tuple[float, float]

# The derivative acts through a lag of td_s over this.
DERIVATIVE_GAIN_LIMIT = 10.0

# The keys under which a plant file may state each term.
GAIN_KEYS = ("kp", "gain", "band")
INTEGRAL_KEYS = ("ti_s", "ti_min", "repeats_per_s", "repeats_per_min", "ki_per_s", "ki_per_min")
DERIVATIVE_KEYS = ("td_s", "td_min", "kd_s", "kd_min")
PARALLEL_KEYS = ("ki_per_s", "ki_per_min", "kd_s", "kd_min")


@dataclass(frozen=True)
class Pid:
    """A PID controller in ideal form: kp · (1 + 1 / (ti_s · s) + td_s · s) on the control error.

    Attributes:
        kp: The gain, in the actuator's unit per unit of the output. It has the sign of the zone's.
        ti_s: The integral time in seconds, or None for no integral action.
        td_s: The derivative time in seconds.
        derivative_on: "output" if the derivative acts on the measurement alone, as is usual, or
            "error" if it also kicks at a set-point step.

    Example:
        >>> from forehearth.tasks import Pid
        >>> Pid(kp=0.1, ti_s=200, td_s=20).parallel()
        {'kp': 0.1, 'ki_per_s': 0.0005, 'kd_s': 2.0}
    """

    kp: float
    ti_s: float | None = None
    td_s: float = 0.0
    derivative_on: Literal["output", "error"] = "output"

    def __post_init__(self) -> None:
        if self.ti_s == math.inf:
            object.__setattr__(self, "ti_s", None)
        if not 0 < abs(self.kp) < math.inf:
            raise InputError(f"A controller needs a kp other than 0, not {self.kp:g}.")
        if self.ti_s is not None and not self.ti_s > 0:
            raise InputError(
                f"The integral time must be above 0 s, not {self.ti_s:g}. Leave it out for a "
                "controller without integral action."
            )
        if not 0 <= self.td_s < math.inf:
            raise InputError(f"The derivative time must be 0 s or more, not {self.td_s:g}.")
        if self.derivative_on not in ("output", "error"):
            raise InputError("The derivative acts on the 'output' or on the 'error'.")

    @classmethod
    def from_series(cls, kp: float, ti_s: float, td_s: float) -> "Pid":
        """Convert kp · (1 + 1 / (ti_s · s)) · (1 + td_s · s)."""
        factor = 1 + td_s / ti_s
        return cls(kp * factor, ti_s * factor, td_s / factor)

    def ideal(self) -> dict[str, float | None]:
        """Return the three settings as they are held."""
        return {"kp": self.kp, "ti_s": self.ti_s, "td_s": self.td_s}

    def describe(self, digits: int = 3) -> str:
        """Return the settings that act, as a plant file names them."""
        return IDEAL_UNITS.describe(self, digits)

    def series(self) -> dict[str, float | None] | None:
        """Return the series (interacting) form, which exists while ti_s is 4 · td_s or more."""
        if self.ti_s is None:
            return self.ideal()
        if (room := 1 - 4 * self.td_s / self.ti_s) < -1e-9:
            return None
        factor = (1 + math.sqrt(max(room, 0))) / 2
        return {"kp": self.kp * factor, "ti_s": self.ti_s * factor, "td_s": self.td_s / factor}

    def parallel(self) -> dict[str, float]:
        """Return the gains of kp + ki / s + kd · s."""
        integral = self.kp / self.ti_s if self.ti_s else 0.0
        return {"kp": self.kp, "ki_per_s": integral, "kd_s": self.kp * self.td_s or 0.0}

    def gains(self, sample_time_s: float) -> Floats:
        """Return P, I, D on the output and D on the set point, with time in samples."""
        derivative = self.td_s / sample_time_s
        kick = derivative if self.derivative_on == "error" else 0.0
        return self.kp * np.array([1.0, sample_time_s / (self.ti_s or math.inf), derivative, kick])

    def on_setpoint(self, s: Complexes) -> Complexes:
        """Return the transfer from the set point to the actuator."""
        return self.on_measurement(s) if self.derivative_on == "error" else self._pi(s)

    def on_measurement(self, s: Complexes) -> Complexes:
        """Return the transfer from the measurement to the actuator, without its minus sign."""
        derivative = self.td_s * s / (1 + self.td_s * s / DERIVATIVE_GAIN_LIMIT)
        return self._pi(s) + self.kp * derivative

    def _pi(self, s: Complexes) -> Complexes:
        return self.kp + self.parallel()["ki_per_s"] / s


# The name under which `identify_closed_loop_step` first took its controller.
KnownPid = Pid


@dataclass(frozen=True)
class ControllerUnits:
    """The form and the units in which a control system takes its settings.

    With a gain K, an integral time Ti and a derivative time Td, the forms are:

        ideal       K · (1 + 1 / (Ti · s) + Td · s)
        series      K · (1 + 1 / (Ti · s)) · (1 + Td · s)
        parallel    K + 1 / (Ti · s) + Td · s

    K is `kp` in the tags' units, or `gain` in % of the actuator's span per % of the output's, or
    100 over the `band`. Repeats and `ki` are 1 / Ti, and `kd` is Td.

    Attributes:
        form: How the three terms combine.
        keys: The plant file's keys for the gain, the integral action and the derivative action.
        span: The output's values at 0 and 100 % of the controller's input, if they are known.
        actuator_span: The actuator's values at 0 and 100 % of the controller's output.

    Example:
        >>> keys = "band", "repeats_per_min", "td_min"
        >>> units = ControllerUnits("series", keys, (800, 1400), (0, 100))
        >>> units.pid({"band": 12, "repeats_per_min": 0.15}).describe()
        'kp = 1.39, ti_s = 400'
    """

    form: Form = "ideal"
    keys: tuple[str, str, str] = ("kp", "ti_s", "td_s")
    span: Span | None = None
    actuator_span: Span | None = None

    @property
    def in_percent(self) -> bool:
        """Whether the gain is relative to the spans."""
        return self.keys[0] != "kp"

    @property
    def as_pid(self) -> bool:
        """Whether these are the form and the units of a `Pid` itself."""
        return (self.form, self.keys) == (IDEAL_UNITS.form, IDEAL_UNITS.keys)

    @property
    def widths(self) -> tuple[float, float] | None:
        """The widths of the output's span and the actuator's, if both are known."""
        if not (self.span and self.actuator_span):
            return None
        return self.span[1] - self.span[0], self.actuator_span[1] - self.actuator_span[0]

    def pid(self, settings: Mapping[str, Any]) -> Pid:
        """Return the controller that settings under these keys give. A term left out is off."""
        gain, integral, derivative = (settings.get(key) or 0.0 for key in self.keys)
        gain = 100 / gain if self.keys[0] == "band" else gain
        ti_s, td_s = math.inf, abs(derivative) * _unit_s(self.keys[2])
        if integral:
            unit_s = _unit_s(self.keys[1])
            ti_s = unit_s / abs(integral) if "_per_" in self.keys[1] else unit_s * integral
        if self.form == "parallel":
            ti_s, td_s = ti_s * abs(gain), td_s / abs(gain)
        return (Pid.from_series if self.form == "series" else Pid)(gain * self._scale, ti_s, td_s)

    def form_of(self, pid: Pid) -> Form:
        """Return the form in which a controller is written: the ideal one if it has no other.

        A tuning rule's settings always have a series form. Those seen in the data may have none.
        """
        return "ideal" if self.form == "series" and pid.series() is None else self.form

    def settings(self, pid: Pid) -> dict[str, float]:
        """Return a controller's three settings, or two if it has no integral action.

        A band and a gain in % are magnitudes. `kp` is negative for direct action, as are the
        parallel form's other gains beside it.
        """
        form = self.form_of(pid)
        kp, ti_s, td_s = ((pid.series() if form == "series" else None) or pid.ideal()).values()
        assert kp is not None and td_s is not None
        gain = abs(kp) / self._scale if self.in_percent else kp
        if form == "parallel":
            ti_s, td_s = ti_s and ti_s / gain, td_s and td_s * gain
        gain_key, integral_key, derivative_key = self.keys
        found = {gain_key: 100 / gain if gain_key == "band" else gain}
        if ti_s:
            time = ti_s / _unit_s(integral_key)
            found[integral_key] = 1 / time if "_per_" in integral_key else time
        return found | {derivative_key: td_s / _unit_s(derivative_key)}

    def table(self, pid: Pid) -> dict[str, Any]:
        """Return the whole `controller` table that states a controller in a plant file."""
        spans = {"span": self.span, "actuator_span": self.actuator_span}
        known = {key: list(span) for key, span in spans.items() if span}
        return self.settings(pid) | {"form": self.form_of(pid)} | known

    def describe(self, pid: Pid, digits: int = 3, *, to_enter: bool = False) -> str:
        """Return the settings that act, as a plant file names them, with their form and span.

        Settings `to_enter` include a derivative of 0, since the present one must be cleared.
        """
        shown = ((key, x) for key, x in self.settings(pid).items() if x or to_enter)
        text = ", ".join(f"{key} = {float(f'{x:.{digits}g}'):g}" for key, x in shown)
        if self.as_pid:
            return text
        form = self.form_of(pid)
        label = f"{form} form" + f", as they have no {self.form} form" * (form != self.form)
        if self.in_percent and self.span:
            unit = "band in %" if self.keys[0] == "band" else "gain in % per %"
            label += f"; {unit} of the span {self.span[0]:g} to {self.span[1]:g}"
        return f"{text} ({label})"

    @property
    def _scale(self) -> float:
        """The `kp` of a gain of 1 in these units."""
        if not self.in_percent:
            return 1.0
        assert self.widths
        return self.widths[1] / self.widths[0]


# Those of a `Pid`, and of a zone whose plant file states no controller.
IDEAL_UNITS = ControllerUnits()


def _unit_s(key: str) -> float:
    """Return the length of the unit of time that a key names."""
    return 60.0 if key.endswith("_min") else 1.0


@dataclass(frozen=True)
class LeadLag:
    """gain · (lead_s · s + 1) / (lag_s · s + 1) · exp(-delay_s · s), added to the actuator."""

    gain: float
    lead_s: float
    lag_s: float
    delay_s: float

    def transfer(self, s: Complexes) -> Complexes:
        """Return the transfer from the measured disturbance to the actuator."""
        return self.gain * (self.lead_s * s + 1) / (self.lag_s * s + 1) * np.exp(-self.delay_s * s)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as JSON values."""
        return asdict(self)
