"""PID settings and lead-lag feedforward, in the forms that control systems ask for."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..data.record import Floats
from ..errors import InputError

Complexes = NDArray[np.complexfloating]

# The derivative acts through a lag of td_s over this.
DERIVATIVE_GAIN_LIMIT = 10.0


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
        rounded = {key: float(f"{x:.{digits}g}") for key, x in self.ideal().items() if x}
        return ", ".join(f"{key} = {value:g}" for key, value in rounded.items())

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
