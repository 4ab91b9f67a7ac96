"""Tuning advice as the terminal shows it."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from rich.console import Console

from ...report.tuning import Tuning
from ...tasks.tuning.advice import Advice, Loop
from ...tasks.tuning.closed_loop import Response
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
    output.print(printable(title))
    if isinstance(found.outcome, Refusal):
        output.print(printable("\n".join(_refusal(found, found.outcome, timezone))))
    else:
        _print_advice(found, found.outcome, output)


def _refusal(found: Tuning, refusal: Refusal, timezone: str) -> Iterator[str]:
    seen = f" {found.loop.describe()}" if found.loop else ""
    yield f"No advice. {refusal.explanation}{seen}\n"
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
    lines = [
        f"{advice.actuator} to {advice.output}, simplified for the rule: "
        f"{shape}, effective delay {short(reduced.delay_s)} s",
        f"\nProposed {'PID' if pid.td_s else 'PI'}: kp = {short(pid.kp)}, "
        f"ti_s = {short(pid.ti_s)}, td_s = {short(pid.td_s)}, {advice.action}-acting",
        f"By {', '.join(filter(None, how))}: closed-loop time {short(advice.closed_loop_s)} s\n",
    ]
    output.print(printable("\n".join(lines)))
    loops = {">Proposed": advice.proposed} | (
        {">Present": advice.present} if advice.present else {}
    )
    for head, cells in (("Settings", _settings), ("Robustness (worst case)", _robustness)):
        _print_columns(output, head, {name: cells(advice, loop) for name, loop in loops.items()})
    size = f"1 {units.get(advice.output, '')}".strip()
    steps = {name: _step(loop.setpoint, "Overshoot") for name, loop in loops.items()}
    _print_columns(output, f"Set point up by {size}", steps)
    for item in advice.feedforward:
        steps = {name: _step(loop.disturbances.get(item.input)) for name, loop in loops.items()}
        steps[">With feedforward"] = _step(item.response)
        _print_columns(output, f"{item.input} up by 1 {units.get(item.input, '')}", steps)
        block = item.lead_lag
        text = (
            f"Feedforward from {item.input}: gain {short(block.gain)}, "
            f"lead {short(block.lead_s)} s, lag {short(block.lag_s)} s, "
            f"delay {short(block.delay_s)} s\n"
        )
        output.print(printable(text))
    output.print(printable("\n".join([*advice.notes, *_legend(found, advice)])))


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


def _settings(advice: Advice, loop: Loop) -> dict[str, str]:
    pid, series = loop.pid, loop.pid.series()

    def joined(*values: float | None) -> str:
        return ", ".join(map(short, values))

    return {
        "Ideal: kp, ti_s, td_s": joined(pid.kp, pid.ti_s, pid.td_s),
        "Series: kp, ti_s, td_s": joined(*series.values()) if series else "none exists",
        "Parallel: kp, ki /s, kd s": joined(*pid.parallel().values()),
        "Proportional band, %": short(advice.proportional_band(pid)),
    }


def _robustness(advice: Advice, loop: Loop) -> dict[str, str]:
    cells = {}
    for label, key in _MARGINS.items():
        nominal, *worst = (
            "unstable" if not item.stable else short(getattr(item, key), "unlimited")
            for item in filter(None, (loop.margins, loop.worst_case))
        )
        cells[label] = f"{nominal} ({worst[0]})" if worst and loop.margins.stable else nominal
    cells["Peak sensitivity at 2/3 pull"] = short(loop.lower_pull.peak_sensitivity, "unstable")
    for name in advice.proposed.swing_gains:
        cells[f"Swing gain from {name}"] = short(loop.swing_gains.get(name), "unstable")
    return cells


def _step(response: Response | None, peak: str = "Largest error") -> dict[str, str]:
    labels = ("Integrated error, unit·s", peak, "Settles in, s")
    if response is None:
        return dict.fromkeys(labels, "unstable")
    most = f"{response.peak:.0%}" if response.target else short(response.peak)
    error = short(response.to_dict()["integrated_error"], "unlimited")
    figures = (error, most, short(response.settling_s, "never"))
    return dict(zip(labels, figures, strict=True))
