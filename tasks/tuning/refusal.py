"""When to decline to tune, and the test move that would give a model to tune from."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..models.model import Model, Reason
from ..models.responses import step_band_around, step_response
from ..models.trust import WIDEST_BAND
from .process import Process
from .rules import MOST_SPEED_UP

# A test move should be this many standard deviations of the white noise.
_OVER_NOISE = 25.0
# It should also be this many times the drift that is expected while the zone settles.
_OVER_DRIFT = 4.0
# In effective delays: the period at the phase crossover of a lag-dominant plant.
ULTIMATE_PERIOD = 4.0

# What to do before or during the test, for each reason that calls for something.
_CAUTIONS = {
    Reason.INPUTS_MOVE_TOGETHER: "Leave the other inputs, and the zones upstream, alone meanwhile.",
    Reason.DELAY_AT_BOUND: "First raise the actuator's max_delay_s; that alone may be enough.",
    Reason.WRONG_SIGN: "First check the actuator's tag and its declared sign.",
    Reason.ACTUATOR_AT_LIMIT: "Begin in the direction that takes the actuator off its limit.",
    Reason.FROZEN_SENSOR: "First have the stuck sensor repaired.",
    Reason.DYNAMICS_CHANGED: "First run on newer data: the model may have caught up by then.",
    Reason.COMPRESSED: (
        "First narrow the historian's deadband on the output and the actuator to about their "
        "noise, or export the raw values; that alone may be enough."
    ),
    Reason.UNSTABLE: (
        "The test helps only if the model is wrong. If the plant really is unstable, do not put "
        "the loop in manual, where it would run away, and tune it by a method for unstable plants."
    ),
    Reason.TOO_FEW_FREQUENCIES: "Make them sharp steps: a ramp or a steady cycle shows too little.",
    Reason.NOT_SETTLED: "Keep recording until the actuator too has come to rest after the last.",
    Reason.RIVAL_MODELS: "Begin from rest, and leave the other inputs alone meanwhile.",
    Reason.LOOP_NOT_REPRODUCED: (
        "Keep the present settings, and stay in automatic unless the plant is known to be stable."
    ),
    Reason.DISPUTED: "First tune from the default configuration's model; that alone may be enough.",
    Reason.ALIASED: "Log the relay's duty, or the controller's output, in place of its state.",
    Reason.THROUGHPUT_NOT_SEEN: "Make them once that job runs.",
    Reason.NOT_ASSESSED: "First try the default method, which checks its result, on the same data.",
}
# With any of these, the model's lags can be anything, and do not tell how long to hold a step.
_LAGS_UNKNOWN = {
    Reason.TOO_LITTLE_EXCITATION,
    Reason.FEEDBACK_ONLY,
    Reason.NOT_ASSESSED,
    Reason.TOO_FEW_FREQUENCIES,
    Reason.NOT_SETTLED,
    Reason.RIVAL_MODELS,
    Reason.LOOP_NOT_REPRODUCED,
    Reason.ALIASED,
}


@dataclass(frozen=True)
class TrialMove:
    """Set-point steps of `size`, in the output's unit, each held for `hold_s`.

    Either is None where there is no model to tell it from.
    """

    size: float | None
    hold_s: float | None
    cautions: tuple[str, ...]

    def describe(self, unit: str | None = None) -> str:
        """Return the move as instructions to an operator."""
        size = f"{_OVER_NOISE:g} times the measurement's noise"
        if self.size:
            size = f"{self.size:g} {unit or ''}".strip()
        hold = "until the zone has settled"
        if self.hold_s:
            long = self.hold_s >= 120
            hold = f"for {self.hold_s / 60:.0f} min" if long else f"for {self.hold_s:g} s"
        move = (
            f"With the loop in automatic, raise the set point by about {size}, bring it back, "
            f"lower it as much, and bring it back. Hold each step {hold}."
        )
        return " ".join([move, *self.cautions])


@dataclass(frozen=True)
class Refusal:
    """Why there is no advice, and what to do about it. Without a model there are no reasons."""

    actuator: str | None
    reasons: tuple[Reason, ...]
    move: TrialMove

    @property
    def may_run_away(self) -> bool:
        """Whether the plant may be unstable, so that no test in manual should be proposed."""
        return bool({Reason.UNSTABLE, Reason.LOOP_NOT_REPRODUCED} & {*self.reasons})

    @property
    def explanation(self) -> str:
        """The cause in one sentence."""
        if not self.reasons:
            return "There is no model of this zone at that time."
        if self.reasons == (Reason.UNSTABLE,):
            return f"The path from {self.actuator} is unstable, which the rules do not cover."
        because = "; ".join(reason.explanation for reason in self.reasons)
        return f"The path from {self.actuator} is untrusted, since {because}."

    def to_dict(self, unit: str | None = None) -> dict[str, Any]:
        """Return the refusal as JSON values, with null in the place of the settings."""
        move = {key: value for key, value in asdict(self.move).items() if key != "cautions"}
        return {
            "declined": True,
            **dict.fromkeys(("kp", "ti_s", "td_s")),
            "actuator": self.actuator,
            "reasons": [reason.value for reason in self.reasons],
            "explanation": self.explanation,
            "test_move": move | {"description": self.move.describe(unit)},
        }


def from_initial_response(
    model: Model, actuator: str, sample_time_s: float
) -> tuple[Model, str] | None:
    """Return a model to tune from and a note on it, or None if the test shows too little.

    A test that ends before the response has settled, such as an oven's heat pulse, leaves the gain
    and the longest lag open, but fixes their ratio and the delay. Those alone set the response
    around crossover, and so the loop's margins.

    Nothing but the unsettled end may speak against the path, and its step response must be known
    for one ultimate period. The band's width in that time replaces the interval on the gain.
    """
    path, *others = model.paths_from(actuator)
    unsettled = {*path.reasons} - {Reason.WIDE_INTERVAL} == {Reason.NOT_SETTLED}
    if others or not (unsettled and path.stable and path.gain and path.gain_ci95):
        return None
    reduced = Process((path,), sample_time_s / 2).reduced(1)
    span_s = ULTIMATE_PERIOD * max(reduced.delay_s, sample_time_s, reduced.lag_s / MOST_SPEED_UP)
    times, response = step_response(model, actuator, span_s)
    if (band := step_band_around(path, times)) is None or response[-1] * path.gain <= 0:
        return None
    half_width = float(np.abs(np.subtract(band, response)).max() / abs(response[-1]))
    if not half_width <= WIDEST_BAND:
        return None
    low, high = sorted(path.gain * (1 + share) for share in (-half_width, half_width))
    known = replace(path, gain_ci95=(low, high), reasons=())
    note = (
        f"The test ends before the response settles, so the gain is only known to lie between "
        f"{path.gain_ci95[0]:.3g} and {path.gain_ci95[1]:.3g}. The settings rest on the first "
        f"{span_s:.4g} s of the step response, known to within {100 * half_width:.0f} %, which "
        "set the margins. The simulated responses are uncertain after that, and no feedforward is "
        "given."
    )
    paths = tuple(known if item is path else item for item in model.paths)
    return replace(model, paths=paths), note


def refuse(model: Model | None, actuator: str | None, reasons: tuple[Reason, ...]) -> Refusal:
    """Decline, sizing the test move by what the untrusted model says of noise and lags."""
    size = hold_s = None
    paths = model.paths_from(actuator) if model and actuator else ()
    if paths and _LAGS_UNKNOWN.isdisjoint(reasons) and all(path.stable for path in paths):
        # Under feedback a zone takes about twice as long as by itself.
        hold_s = _rounded_up(2 * Process(paths).main_response().settling_s / 60)
        hold_s = hold_s and 60 * hold_s
    if model and (noise := model.noise):
        drift = noise.drift_per_root_s * math.sqrt(hold_s or 0.0)
        size = _rounded_up(max(_OVER_NOISE * noise.white, _OVER_DRIFT * drift))
    cautions = tuple(_CAUTIONS[reason] for reason in reasons if reason in _CAUTIONS)
    return Refusal(actuator, reasons, TrialMove(size, hold_s, cautions))


def _rounded_up(value: float) -> float | None:
    if not 0 < value < math.inf:
        return None
    scale = 10.0 ** math.floor(math.log10(value))
    return float(
        f"{next(n for n in (1, 1.5, 2, 3, 4, 6, 8, 10) if n * scale >= value) * scale:.2g}"
    )
