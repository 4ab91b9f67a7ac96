"""From a model to advice: settings, how robust they are, and how the loop would respond."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..display.numbers import significant
from ..errors import InputError, suggest
from ..models.controller import LeadLag, Pid
from ..models.model import Model, Reason
from ..models.responses import Response
from .closed_loop import disturbance_response, setpoint_response
from .design import Design, design_feedback
from .margins import Margins, loop_margins, swing_gain, worst_margins
from .process import Process, ReducedPath, runs_away
from .refusal import Refusal, from_initial_response, refuse
from .rules import Robustness, Rule, TuningChoices, check_time, feedforward

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Loop:
    """A controller on the model. An unstable loop has no responses.

    `worst_case` is at the edge of the model's 95 % intervals, or None where it states none.
    `lower_pull` is with gain, lags and delay half as large again, as at two thirds of the pull.
    `disturbances` are the responses to a step in each input that has feedforward, without it,
    and `swing_gains` the peak, over frequency, of the closed loop's gain from that input.
    """

    pid: Pid
    margins: Margins
    worst_case: Margins | None
    lower_pull: Margins
    setpoint: Response | None
    disturbances: Mapping[str, Response]
    swing_gains: Mapping[str, float]


@dataclass(frozen=True)
class Feedforward:
    """A lead-lag from a measured input, and the proposed loop's step response with it."""

    input: str
    lead_lag: LeadLag
    response: Response


@dataclass(frozen=True)
class Advice:
    """Proposed settings beside the present ones. `spans` are the ranges of output and actuator.

    Where the advice is to keep the present settings, those are the `proposed` ones too, and
    `set_aside` has the rule's.
    """

    output: str
    actuator: str
    rule: Rule
    robustness: Robustness | None
    closed_loop_s: float
    sample_time_s: float
    reduced: ReducedPath
    proposed: Loop
    present: Loop | None
    feedforward: tuple[Feedforward, ...]
    spans: tuple[float, float] | None
    notes: tuple[str, ...]
    set_aside: Loop | None = None

    @property
    def action(self) -> str:
        """Reverse where the actuator must fall as the measurement rises, as a heater's does."""
        return "reverse" if self.proposed.pid.kp > 0 else "direct"

    def proportional_band(self, pid: Pid) -> float:
        """Return the ideal form's band in % of the output's span. Unknown spans count as equal."""
        output, actuator = self.spans or (1.0, 1.0)
        return 100 * actuator / (abs(pid.kp) * output)

    def to_dict(self) -> dict[str, Any]:
        """Return the advice as JSON values, with the proposed loop's at the top."""
        return {
            "declined": False,
            **self._loop_to_dict(self.proposed),
            "action": self.action,
            "output": self.output,
            "actuator": self.actuator,
            "rule": self.rule.value,
            "robustness": self.robustness and self.robustness.value,
            "closed_loop_time_s": self.closed_loop_s,
            "sample_time_s": self.sample_time_s,
            "spans": self.spans and {"output": self.spans[0], "actuator": self.spans[1]},
            "reduced_model": self.reduced.to_dict(),
            "feedforward": [
                {"input": item.input, **item.lead_lag.to_dict(), "step": item.response.to_dict()}
                for item in self.feedforward
            ],
            "present": self.present and self._loop_to_dict(self.present),
            "set_aside": self.set_aside and self._loop_to_dict(self.set_aside),
            "notes": list(self.notes),
        }

    def plot(self, title: str = "", units: Mapping[str, str] | None = None) -> "Figure":
        """Draw the simulated responses to a step in the set point and in each measured input."""
        from ..display.loop_plot import draw_loop_steps

        units = units or {}

        def one(tag: str) -> str:
            return f"1 {units[tag]}" if tag in units else "1"

        loops = (self.present, self.set_aside or self.proposed)
        steps = {f"Set point up by {one(self.output)}": [loop and loop.setpoint for loop in loops]}
        for item in self.feedforward:
            without = [loop and loop.disturbances.get(item.input) for loop in loops]
            steps[f"{item.input} up by {one(item.input)}"] = [*without, item.response]
        keep = self.set_aside is not None
        return draw_loop_steps(steps, title or self.output, self.output, self.actuator, units, keep)

    def _loop_to_dict(self, loop: Loop) -> dict[str, Any]:
        series, band = loop.pid.series(), self.proportional_band(loop.pid)
        return loop.pid.ideal() | {
            "series": series,
            "parallel": loop.pid.parallel(),
            "proportional_band_percent": band,
            "series_band_percent": series and band * loop.pid.kp / (series["kp"] or 1.0),
            **loop.margins.to_dict(),
            "worst_case": loop.worst_case and loop.worst_case.to_dict(),
            "lower_pull": loop.lower_pull.to_dict(),
            "setpoint_step": loop.setpoint and loop.setpoint.to_dict(),
            "swing_gains": dict(loop.swing_gains),
            "input_steps": {name: item.to_dict() for name, item in loop.disturbances.items()},
        }


def advise(
    model: Model,
    actuator: str,
    sample_time_s: float,
    *,
    rule: Rule | str = Rule.SIMC,
    robustness: Robustness | str = Robustness.NORMAL,
    derivative: bool = False,
    closed_loop_s: float | None = None,
    present: Pid | None = None,
    measured: Sequence[str] | None = None,
    spans: tuple[float, float] | None = None,
) -> Advice | Refusal:
    """Propose PI or PID settings from a model, or refuse if the actuator's path is untrusted.

    The rule's settings are slowed until the peak sensitivity of the full model, anywhere in its
    intervals and at a lower pull, is within the limits of `robustness`. A test that ends before the
    response has settled, such as a pulse, is enough if it determines the response around crossover.

    Args:
        model: The zone's model. The actuator's path may be stable, or integrate as a level does.
        actuator: The input that the controller moves.
        sample_time_s: The controller's sample time in seconds. Half of it counts as delay.
        rule: "simc" (Skogestad 2003) or "lambda".
        robustness: "tight", "normal" or "smooth".
        derivative: True for PID, False for PI.
        closed_loop_s: A closed-loop time constant in seconds. The rule's settings for it are
            given as they are, in place of those for `robustness`.
        present: The present settings, to be judged beside the proposed ones.
        measured: The inputs to give feedforward from, if trusted; by default all the others.
        spans: The widths of the output's and the actuator's range, for the proportional band.

    Example:
        >>> from forehearth.tasks import Model, TransferPath, advise
        >>> path = TransferPath("GAS", (5.0,), (200.0, 1.0), delay_s=30.0, reasons=())
        >>> pid = advise(Model("T", [path]), "GAS", sample_time_s=1.0).proposed.pid
        >>> round(pid.kp, 2), round(pid.ti_s)
        (0.55, 210)
    """
    choices = TuningChoices(Rule(rule), Robustness(robustness), derivative, closed_loop_s)
    note = None
    if refusal := refusal_of(model, actuator, sample_time_s):
        if not (found := from_initial_response(model, actuator, sample_time_s)):
            return refusal
        (model, note), measured = found, ()
    # Holding the actuator between samples delays it by half a sample.
    process = Process(model.paths_from(actuator), sample_time_s / 2)
    design = design_feedback(process, choices)
    if design is None:
        return refuse(model, actuator, (Reason.WIDE_INTERVAL,))
    design = replace(design, notes=(note, *design.notes)) if note else design
    return advice_on(model, process, design, choices, present, measured, spans)


def refusal_of(model: Model, actuator: str, sample_time_s: float) -> Refusal | None:
    """Return a refusal if the actuator's path cannot be tuned from. Bad arguments raise."""
    if actuator not in (names := model.input_names):
        raise InputError(f"The model has no input {actuator!r}. {suggest(actuator, names)}")
    check_time("sample time", sample_time_s)
    reasons = reasons_against(model, actuator)
    return refuse(model, actuator, reasons) if reasons else None


def advice_on(
    model: Model,
    process: Process,
    design: Design,
    choices: TuningChoices,
    present: Pid | None,
    measured: Sequence[str] | None,
    spans: tuple[float, float] | None,
    *,
    keep: bool = False,
) -> Advice:
    """Return a design with its margins, responses and feedforward, as `advise` describes them.

    With `keep`, the present settings are the proposed ones, and the design's are set aside.
    """
    actuator, names = process.paths[0].input, model.input_names
    reduced, cases = process.reduced(2 if choices.derivative else 1), [process, *process.corners()]
    notes = [*design.notes, *_remarks(process, reduced, actuator)]
    if present and present.kp > 0 > process.gain:
        present = replace(present, kp=-present.kp)
        notes.append("The gain is negative, so the present controller is taken as direct-acting.")
    designed = replace(design.pid, kp=math.copysign(design.pid.kp, process.gain))
    pid = present if keep and present else designed
    others = [name for name in names if name != actuator and (measured is None or name in measured)]
    disturbances = _inputs_to_feed_forward(model, others, process, notes)
    proposed, forwards = _close(cases, pid, disturbances), []
    for name, disturbance in disturbances.items():
        lead_lag = feedforward(process, disturbance)
        response = disturbance_response(process, pid, disturbance, lead_lag)
        forwards.append(Feedforward(name, lead_lag, response))
        if proposed.swing_gains[name] > 1 > abs(disturbance.gain) and not process.integrates:
            notes.append(
                f"Without feedforward, oscillations of some periods in {name} are amplified in "
                f"{model.output}, so they grow from zone to zone. Less integral action damps "
                "them."
            )
        if response.integrated_error >= proposed.disturbances[name].integrated_error:
            notes.append(f"Feedforward from {name} does not reduce the error. Leave it off.")
    return Advice(
        model.output,
        actuator,
        choices.rule,
        None if choices.closed_loop_s else choices.robustness,
        design.closed_loop_s,
        2 * process.hold_s,
        reduced,
        proposed,
        present and _close(cases, present, disturbances),
        tuple(forwards),
        spans,
        tuple(notes),
        _close(cases, designed, disturbances) if keep else None,
    )


def reasons_against(model: Model, name: str) -> tuple[Reason, ...]:
    """Return why an input's paths cannot be tuned from: their own reasons, or their numbers."""
    paths = model.paths_from(name)
    paths = tuple(path.doubted(Reason.UNSTABLE) if runs_away(path) else path for path in paths)
    if reasons := tuple(dict.fromkeys(reason for path in paths for reason in path.reasons)):
        return reasons
    process = Process(paths)
    if any(case.gain * process.gain <= 0 for case in (process, *process.corners())):
        return (Reason.WIDE_INTERVAL if process.gain else Reason.TOO_LITTLE_EXCITATION,)
    return ()


def _remarks(process: Process, reduced: ReducedPath, actuator: str) -> Iterator[str]:
    """Yield what the settings leave out of the actuator's path."""
    if process.main_response() != process:
        yield (
            f"A slow tail takes the gain from {reduced.gain:.3g} to {process.gain:.3g}. The rule "
            "leaves it to the integral action; the margins and responses include it."
        )
    if process.integrates:
        yield (
            f"The path from {actuator} integrates, so integral action overshoots a set-point step, "
            "and a lower gain needs a longer integral time. For a calmer actuator, as on a buffer "
            "tank, give a longer closed-loop time."
        )
    if backlash := max(path.backlash or 0.0 for path in process.paths):
        yield (
            f"{actuator} has a backlash of about {significant(backlash)}, in its own unit, which "
            "the margins and responses leave out. Small moves are lost in it, so the loop may "
            "cycle slowly. Have the valve and its linkage looked at."
        )


def _inputs_to_feed_forward(
    model: Model, names: list[str], actuator: Process, notes: list[str]
) -> dict[str, Process]:
    found = {}
    for name in names:
        process = Process(model.paths_from(name))
        if reasons := reasons_against(model, name):
            because = "; ".join(reason.explanation for reason in reasons)
            notes.append(f"No feedforward from {name}: its path is untrusted, since {because}.")
        elif process.integrates != actuator.integrates:
            notes.append(
                f"No feedforward from {name}: of its path and the actuator's only one integrates, "
                "so no lead-lag cancels it."
            )
        else:
            found[name] = process
    return found


def _close(cases: list[Process], pid: Pid, disturbances: Mapping[str, Process]) -> Loop:
    process = cases[0]
    margins, worst = loop_margins(process, pid), worst_margins(cases, pid) if cases[1:] else None
    slower = loop_margins(process.at_lower_pull(), pid)
    if not margins.stable:
        return Loop(pid, margins, worst, slower, None, {}, {})
    responses = {
        name: disturbance_response(process, pid, item, None) for name, item in disturbances.items()
    }
    swings = {name: swing_gain(process, pid, item) for name, item in disturbances.items()}
    setpoint = setpoint_response(process, pid)
    return Loop(pid, margins, worst, slower, setpoint, responses, swings)
