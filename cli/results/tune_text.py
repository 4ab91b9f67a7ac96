"""Tuning advice as the terminal shows it."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from rich.console import Console

from ...report.morning.wording import times_unit
from ...report.tuning import Tuning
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
    seen = f" {found.loop.describe()}" if found.loop else ""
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
        f"kp = {short(pid.kp)}, ti_s = {short(pid.ti_s)}, td_s = {short(pid.td_s)}, "
        f"{advice.action}-acting",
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
        _print_schedule(found.schedule, output)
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


def _print_schedule(schedule: GainSchedule, output: Console) -> None:
    split = len({row.actuator for row in schedule.rows}) > 1
    stated = any(row.present_peak_sensitivity for row in schedule.rows)
    heads = ["Gain schedule: throughput", *["Actuator"] * split, ">kp", ">ti_s", ">td_s"]
    heads += [">Peak sensitivity", ">With the one setting", *[">With the present"] * stated]
    rows = []
    for row in schedule.rows:
        cells = [f"  {row.throughput:g}", *[row.actuator] * split]
        if row.pid:
            peaks = row.peak_sensitivity, row.robust_peak_sensitivity, row.present_peak_sensitivity
            cells += map(short, row.pid.ideal().values())
            cells += (short(peak, "unstable") for peak in peaks[: 2 + stated])
        rows.append(cells if row.pid else [*cells, "not trusted"])
    print_table(output, heads, rows)
    robust, (low, high) = schedule.robust_to_dict(), schedule.span
    settings = ", ".join(f"{key} = {short(robust[key])}" for key in ("kp", "ti_s", "td_s"))
    output.print(f"One setting for {low:g} to {high:g}: {settings}\n")


def _legend(found: Tuning, advice: Advice) -> Iterator[str]:
    moved, held = (
        found.units.get(tag, f"unit of {tag}") for tag in (advice.actuator, found.output)
    )
    band = "the range of each tag" if advice.spans else "equal spans, since a range is not given"
    yield f"kp is in {moved} per {held}. The band is for {band}."
    size = "rate" if advice.reduced.rate else "gain"
    yield f"The worst case is over the 95 % intervals of {size} and delay. Responses are simulated."
    if not advice.present:
        yield "To see the present settings too, give the zone controller = { kp, ti_s, td_s }."
    yield "This is advice only: no controller was changed."


def _print_columns(output: Console, head: str, columns: dict[str, dict[str, str]]) -> None:
    labels = next(iter(columns.values()))
    rows = ([f"  {label:<28}", *(cells[label] for cells in columns.values())] for label in labels)
    print_table(output, [head, *columns], rows)
    output.print()


def _settings(_: Tuning, advice: Advice, loop: Loop) -> dict[str, str]:
    pid, series = loop.pid, loop.pid.series()

    def joined(*values: float | None) -> str:
        return ", ".join(map(short, values))

    return {
        "Ideal: kp, ti_s, td_s": joined(pid.kp, pid.ti_s, pid.td_s),
        "Series: kp, ti_s, td_s": joined(*series.values()) if series else "none exists",
        "Parallel: kp, ki /s, kd s": joined(*pid.parallel().values()),
        "Proportional band, %": short(advice.proportional_band(pid)),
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
