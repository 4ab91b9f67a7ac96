"""Tuning advice as the terminal shows it."""

from collections.abc import Iterator
from dataclasses import replace
from zoneinfo import ZoneInfo

from rich.console import Console

from ...report.morning.wording import kp_legend, times_unit
from ...report.tuning import Tuning
from ...tasks.models.controller import ControllerUnits, Pid
from ...tasks.models.model import Reason
from ...tasks.tuning.advice import Advice, Loop
from ...tasks.tuning.closed_loop import Response
from ...tasks.tuning.gain_schedule import GainSchedule
from ...tasks.tuning.refusal import Refusal
from ..terminal import print_table, printable, short

_MARGINS = {
    "Peak sensitivity": "peak_sensitivity",
    "Gain margin": "gain_margin",
    "Phase margin, deg": "phase_margin_deg",
    "Delay margin, s": "delay_margin_s",
}


def print_tuning(found: Tuning, timezone: str, output: Console) -> None:
    """Print the advice, or why there is none."""
    title = f"{found.zone or found.output}{' (simulated data)' if found.simulated else ''}"
    if found.span:
        since = found.span.valid_from.astimezone(ZoneInfo(timezone))
        title += f", model {found.span.model_id} of {since:%Y-%m-%d %H:%M %Z}"
    if found.throughput:
        title += f", for a throughput of {found.throughput:g}"
    output.print(printable(title))
    for warning in found.warnings:
        output.print(printable(f"Warning: {warning}\n"))
    if isinstance(found.outcome, Refusal):
        output.print(printable("\n".join(_refusal(found, found.outcome, timezone))))
    else:
        _print_advice(found, found.outcome, output)


def _refusal(found: Tuning, refusal: Refusal, timezone: str) -> Iterator[str]:
    seen = f" {found.loop.describe(found.controller_units)}" if found.loop else ""
    yield f"No advice. {refusal.explanation}{seen}\n"
    if Reason.THROUGHPUT_NOT_SEEN in refusal.reasons:
        yield "Ask for a throughput nearer to the history's, and again once that job has run."
        return
    yield f"A test that would give a model: {refusal.move.describe(found.units.get(found.output))}"
    yield "Then run or fit again on data that holds the test.\n"
    if not refusal.may_run_away:
        yield "forehearth step  fits a model to one recorded step, in manual or in automatic."
        yield "forehearth prbs  plans a test of small actuator moves, with the loop in manual."
    if found.last_trusted:
        time = found.last_trusted.astimezone(ZoneInfo(timezone)).isoformat()
        yield f"--at {time}  tunes from the last trusted model, which may no longer hold."


def _print_advice(found: Tuning, advice: Advice, output: Console) -> None:
    pid, reduced, units = advice.proposed.pid, advice.reduced, found.units
    own = found.controller_units
    shape, second = f"gain {short(reduced.gain)}, lag {short(reduced.lag_s)} s", " and"
    if reduced.rate:
        shape, second = f"integrating at a rate of {short(reduced.rate)} per s", ", lag"
    shape += f"{second} {short(reduced.second_lag_s)} s" if reduced.second_lag_s else ""
    how = ["SIMC" if advice.rule == "simc" else "lambda tuning", advice.robustness]
    verb = "Keep the present" if advice.set_aside else "Proposed"
    lines = [
        f"{advice.actuator} to {advice.output}, simplified for the rule: "
        f"{shape}, effective delay {short(reduced.delay_s)} s",
        f"\n{verb} {'PID' if pid.td_s else 'PI'}: "
        f"{own.describe(pid, to_enter=True)}, {advice.action}-acting",
    ]
    if judged := found.recommendation:
        lead = "Better keep the present settings. " * (judged.keep and not advice.set_aside)
        lines.append(lead + judged.reason)
    by = "The candidate is by" if advice.set_aside else "By"
    lines.append(
        f"{by} {', '.join(filter(None, how))}: closed-loop time {short(advice.closed_loop_s)} s\n"
    )
    output.print(printable("\n".join(lines)))
    if found.schedule:
        _print_schedule(found.schedule, own, output)
    loops = {">Candidate": advice.set_aside} if advice.set_aside else {">Proposed": advice.proposed}
    loops |= {">Present": advice.present} if advice.present else {}
    for head, cells in (("Settings", _settings), ("Robustness (worst case)", _robustness)):
        _print_columns(output, head, {name: cells(found, advice, x) for name, x in loops.items()})
    unit = units.get(advice.output, "")
    size = f"1 {unit}".strip()
    steps = {name: _step(loop.setpoint, unit, "Overshoot") for name, loop in loops.items()}
    _print_columns(output, f"Set point up by {size}", steps)
    for item in advice.feedforward:
        steps = {
            name: _step(loop.disturbances.get(item.input), unit) for name, loop in loops.items()
        }
        steps[">With feedforward"] = _step(item.response, unit)
        _print_columns(output, f"{item.input} up by 1 {units.get(item.input, '')}", steps)
        block = item.lead_lag
        text = (
            f"Feedforward from {item.input}: gain {short(block.gain)}, "
            f"lead {short(block.lead_s)} s, lag {short(block.lag_s)} s, "
            f"delay {short(block.delay_s)} s\n"
        )
        output.print(printable(text))
    notes = (note for note in advice.notes if note not in found.warnings)
    output.print(printable("\n".join([*notes, *_legend(found, advice)])))
    if found.zone and not advice.set_aside:
        output.print("Once the settings are entered, state them in the plant file:")
        output.print(printable(_plant_file_line(own, pid)), soft_wrap=True)


def _plant_file_line(own: ControllerUnits, pid: Pid) -> str:
    entries = [f"{key} = {short(value)}" for key, value in own.settings(pid).items()]
    if not own.as_pid:
        entries.append(f'form = "{own.form_of(pid)}"')
    for key, span in (("span", own.span), ("actuator_span", own.actuator_span)):
        if span and own.in_percent:
            entries.append(f"{key} = [{span[0]:g}, {span[1]:g}]")
    return f"controller = {{ {', '.join(entries)} }}"


def _print_schedule(schedule: GainSchedule, own: ControllerUnits, output: Console) -> None:
    split = len({row.actuator for row in schedule.rows}) > 1
    stated = any(row.present_peak_sensitivity for row in schedule.rows)
    heads = ["Gain schedule: throughput", *["Actuator"] * split, *(f">{key}" for key in own.keys)]
    heads += [">Peak sensitivity", ">With the one setting", *[">With the present"] * stated]
    rows = []
    for row in schedule.rows:
        cells = [f"  {row.throughput:g}", *[row.actuator] * split]
        if row.pid:
            peaks = row.peak_sensitivity, row.robust_peak_sensitivity, row.present_peak_sensitivity
            cells += _cells(own, row.pid)
            cells += (short(peak, "unstable") for peak in peaks[: 2 + stated])
        rows.append(cells if row.pid else [*cells, "not trusted"])
    print_table(output, heads, rows)
    settings, (low, high) = own.describe(schedule.one_setting, to_enter=True), schedule.span
    output.print(f"One setting for {low:g} to {high:g}: {settings}\n")


def _cells(own: ControllerUnits, pid: Pid) -> list[str]:
    return [short(value) for value in map(own.settings(pid).get, own.keys)]


def _legend(found: Tuning, advice: Advice) -> Iterator[str]:
    own = found.controller_units
    if not own.in_percent:
        ideal = " The settings are in ideal form unless another is named." * own.as_pid
        yield kp_legend(advice.actuator, found.output, found.units) + ideal
    if own.span and own.actuator_span and (own.in_percent or own.as_pid):
        spans = {found.output: own.span, advice.actuator: own.actuator_span}
        listed = " and ".join(f"{low:g} to {high:g} in {tag}" for tag, (low, high) in spans.items())
        what = "gain" if own.keys[0] == "gain" else "band"
        yield f"The {what} takes the controller's 0 to 100 % to be {listed}. Check that it is."
    elif own.as_pid:
        yield "For a proportional band, give the zone's controller its span and actuator_span."
    size = "rate" if advice.reduced.rate else "gain"
    yield f"The worst case is over the 95 % intervals of {size} and delay. Responses are simulated."
    if not advice.present:
        yield "To see the present settings too, state them as the zone's controller."
    yield "This is advice only: no controller was changed."


def _print_columns(output: Console, head: str, columns: dict[str, dict[str, str]]) -> None:
    labels = next(iter(columns.values()))
    rows = ([f"  {label:<28}", *(cells[label] for cells in columns.values())] for label in labels)
    print_table(output, [head, *columns], rows)
    output.print()


def _settings(found: Tuning, _: Advice, loop: Loop) -> dict[str, str]:
    """Return the settings in the controller's own form, or in each if that may be any."""
    own, pid = found.controller_units, loop.pid
    forms = [own]
    if own.as_pid:
        parallel = ControllerUnits("parallel", ("kp", "ki_per_s", "kd_s"))
        forms += [replace(own, form="series"), parallel]
        if own.widths:
            forms += [replace(x, keys=("band", "ti_s", "td_s")) for x in forms[:2]]
    return {
        f"{x.form.capitalize()}: {', '.join(x.keys)}": (
            ", ".join(_cells(x, pid)) if x.form_of(pid) == x.form else "none exists"
        )
        for x in forms
    }


def _robustness(found: Tuning, advice: Advice, loop: Loop) -> dict[str, str]:
    cells = {}
    for label, key in _MARGINS.items():
        nominal, *worst = (
            "unstable" if not item.stable else short(getattr(item, key), "unlimited")
            for item in filter(None, (loop.margins, loop.worst_case))
        )
        cells[label] = f"{nominal} ({worst[0]})" if worst and loop.margins.stable else nominal
    if not (found.schedule or found.throughput):
        cells["Peak sensitivity at 2/3 pull"] = short(loop.lower_pull.peak_sensitivity, "unstable")
    for name in advice.proposed.swing_gains:
        cells[f"Peak gain from {name}"] = short(loop.swing_gains.get(name), "unstable")
    return cells


def _step(response: Response | None, unit: str, peak: str = "Largest error") -> dict[str, str]:
    labels = (f"Integrated error, {times_unit(unit, 's')}", peak, "Settles in, s")
    if response is None:
        return dict.fromkeys(labels, "unstable")
    most = f"{100 * response.peak:.0f} %" if response.target else short(response.peak)
    error = short(response.to_dict()["integrated_error"], "unlimited")
    figures = (error, most, short(response.settling_s, "never"))
    return dict(zip(labels, figures, strict=True))
