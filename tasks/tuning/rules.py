"""The tuning rules: SIMC (Skogestad 2003), lambda tuning, and lead-lag feedforward."""

import math
from dataclasses import dataclass
from enum import StrEnum

from ..errors import InputError
from ..models.controller import LeadLag, Pid
from .process import Process, ReducedPath


class Rule(StrEnum):
    """SIMC shortens the integral time of a slow zone, which lambda tuning sets to the lag."""

    SIMC = "simc"
    LAMBDA = "lambda"


class Robustness(StrEnum):
    """How much speed is given up for a loop that tolerates model error."""

    TIGHT = "tight"
    NORMAL = "normal"
    SMOOTH = "smooth"


@dataclass(frozen=True)
class TuningChoices:
    """What the user has chosen. A `closed_loop_s` takes the place of the robustness."""

    rule: Rule = Rule.SIMC
    robustness: Robustness = Robustness.NORMAL
    derivative: bool = False
    closed_loop_s: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rule", Rule(self.rule))
        object.__setattr__(self, "robustness", Robustness(self.robustness))
        check_time("closed-loop time", self.closed_loop_s)


def check_time(what: str, seconds: float | None) -> None:
    """Refuse a time that is given and not above 0."""
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"The {what} must be above 0 s, not {seconds:g}.")


@dataclass(frozen=True)
class Aim:
    """The closed-loop time in delays (SIMC) and in lags (lambda), and the highest Ms allowed.

    `peak_sensitivity` holds over the model's intervals, and `peak_at_lower_pull` at a lower pull,
    which is allowed for where the history does not show the line's other jobs.
    """

    delays: float
    lags: float
    peak_sensitivity: float
    peak_at_lower_pull: float


# Skogestad recommends one delay as the least.
AIMS = {
    Robustness.TIGHT: Aim(1, 1, 2.0, 3.0),
    Robustness.NORMAL: Aim(1.5, 2, 1.7, 2.5),
    Robustness.SMOOTH: Aim(3, 3, 1.4, 2.0),
}
# With next to no delay the rules ask for a gain that only amplifies noise, at frequencies of
# which the model knows nothing.
MOST_SPEED_UP = 30.0
# For an integrator, lambda tuning needs this many times SIMC's closed-loop time to be about as
# robust: the peak sensitivity is then 1.95 where SIMC's, at one delay, is 1.70.
LAMBDA_OVER_SIMC = 2.0
# The largest ratio of a feedforward's lead to its lag, and so of its initial move to its final.
MOST_LEAD_RATIO = 4.0


def closed_loop_time_s(reduced: ReducedPath, rule: Rule, aim: Aim, sample_time_s: float) -> float:
    """Return the closed loop's time constant to aim for: Skogestad's τc, or λ."""
    lag_s = reduced.second_lag_s if reduced.rate else reduced.lag_s
    by_delay_s = aim.delays * max(reduced.delay_s, sample_time_s, lag_s / MOST_SPEED_UP)
    if rule is Rule.SIMC:
        return by_delay_s
    return LAMBDA_OVER_SIMC * by_delay_s if reduced.rate else max(by_delay_s, aim.lags * lag_s)


def pid_settings(
    reduced: ReducedPath, rule: Rule, closed_loop_s: float, derivative: bool, on_line: bool = False
) -> Pid:
    """Return the rule's settings, converted from the series form in which it is stated.

    The derivative cancels the second lag, and is at least a third of the delay (Grimholt and
    Skogestad 2018). SIMC's PI adds that third to the lag instead (Grimholt and Skogestad 2012). A
    process that is all delay would get integral action alone, so no lag counts as less than that.

    `on_line` adds the whole delay. For the same peak sensitivity that gives more gain and less
    integral action, which passes less overshoot on to the next zone in a changeover.

    For an integrator, SIMC's are the limit of an infinite lag. Lambda tuning's place both poles at
    -1 / λ: ti = 2 λ + θ and kp = ti / (k' (λ + θ)²), with θ the delay and k' the rate.
    """
    span_s, third_s = closed_loop_s + reduced.delay_s, reduced.delay_s / 3
    lag_s = max(reduced.lag_s, third_s)
    if rule is Rule.SIMC and not derivative:
        lag_s = reduced.lag_s + (reduced.delay_s if on_line else third_s)
    integral_s = min(lag_s, 4 * span_s) if rule is Rule.SIMC else lag_s
    derivative_s = max(reduced.second_lag_s, min(third_s, reduced.lag_s))
    kp = 1 / (reduced.rate * span_s) if reduced.rate else lag_s / (reduced.gain * span_s)
    if reduced.rate and rule is Rule.LAMBDA:
        integral_s = closed_loop_s + span_s
        kp *= integral_s / span_s
    return Pid.from_series(kp, integral_s, derivative_s * derivative)


def feedforward(actuator: Process, disturbance: Process) -> LeadLag:
    """Return the lead-lag nearest to -disturbance / actuator, leaving slow tails to the feedback.

    Where the actuator is the later of the two, the lag is shortened to make up for it. Where that
    would make the lead too sharp, the lag is lengthened, at the cost of any delay. Either both
    processes integrate or neither does.
    """
    moved, disturbed = _without_integrator(actuator), _without_integrator(disturbance)
    spare_s = disturbed.delay_s - moved.delay_s
    lag_s = max(disturbed.lag_s + min(spare_s, 0.0), moved.lag_s / MOST_LEAD_RATIO)
    delay_s = max(spare_s + disturbed.lag_s - lag_s, 0.0) if spare_s > 0 else 0.0
    return LeadLag(-disturbed.gain / moved.gain, moved.lag_s, lag_s, delay_s)


def _without_integrator(process: Process) -> ReducedPath:
    """Return one lag and a delay, less the integrator that cancels in a ratio of two."""
    if not process.integrates:
        return process.reduced(1)
    reduced = process.reduced(2)
    return ReducedPath(process.gain, reduced.second_lag_s, 0.0, reduced.delay_s)
