"""A model in words and formulas, for an engineer to read."""

from collections.abc import Iterator, Sequence

from ..models.model import Interval, Model, TransferPath
from ..models.slow_tail import tail_share

_POWERS = {0: "", 1: " s", 2: " s^2"}


def describe_model(model: Model) -> str:
    """Return each path's transfer function, figures and verdict, under the model's verdict."""
    lines = [f"Model of {model.output}: {model.verdict.value}"]
    if model.throughput is not None:
        lines.append(f"It holds at a throughput of {_number(model.throughput)}.")
    if model.compression is not None:
        lines.append(
            f"The historian seems to compress {model.output}, with a deadband of about "
            f"{model.compression:.2g}."
        )
    for path in model.paths:
        lines += ["", f"{path.input} -> {model.output}"]
        lines += [f"  {label:<15} {text}" for label, text in _rows(path)]
    levels = dict.fromkeys(f"{path.input} = {path.input_offset:.6g}" for path in model.paths)
    around = f"Around {model.output} = {model.output_offset:.6g} at {', '.join(levels)}."
    return "\n".join([*lines, "", around])


def transfer_function_text(path: TransferPath) -> str:
    """Return a path as one line, with real lags as separate factors. Time is in seconds."""
    delay = f" exp(-{_number(path.delay_s)} s)" if path.delay_s else ""
    if not (size := path.gain or path.rate):
        return f"({_polynomial(path.num)}){delay} / ({_polynomial(path.den)})"
    lead = [value / path.num[-1] for value in path.num]
    zeros = f" ({_polynomial(lead)})" if len(lead) > 1 else ""
    factors = [
        f"({_polynomial([1 / abs(pole) ** 2, -2 * pole.real / abs(pole) ** 2, 1])})"
        if pole.imag
        else f"({_polynomial([-1 / pole.real, 1])})"
        for pole in path.poles
        if pole and pole.imag >= 0
    ]
    if path.rate:
        factors.insert(0, "s " if factors else "s")
    below = f"({''.join(factors)})" if len(factors) > 1 else "".join(factors)
    return f"{_number(size)}{zeros}{delay}" + (f" / {below}" if below else "")


def _rows(path: TransferPath) -> Iterator[tuple[str, str]]:
    if any(path.num):
        yield "G(s)", transfer_function_text(path)
        gain = "none: the path integrates" if path.gain is None else _number(path.gain)
        yield "gain", gain + _interval(path.gain_ci95, "")
        if path.rate is not None:
            yield "rate", f"{_number(path.rate)} per s{_interval(path.rate_ci95, '')}"
        lags = list(_lags(path))
        first, *others = lags if path.time_constants_ci95_s and lags else [", ".join(lags)]
        yield "time constants", first or "none"
        yield from (("", lag) for lag in others)
        if share := tail_share(path):
            yield "slow tail", f"{100 * share:.2g} % of the gain"
        yield "delay", f"{_number(path.delay_s)} s{_interval(path.delay_ci95_s, ' s')}"
        if path.backlash is not None:
            yield "backlash", f"{path.backlash:.3g}, in the unit of {path.input}"
    else:
        yield "G(s)", "0: no effect was found"
    minor = ", but minor: it does not count against the model" if path.minor else ""
    yield "verdict", path.verdict.value + minor
    for reason in path.reasons:
        yield "", f"{reason.value}: {reason.explanation}"


def _lags(path: TransferPath) -> Iterator[str]:
    poles = [pole for pole in path.poles if pole]
    stated = list(zip(poles, path.time_constants_ci95_s or (), strict=False))
    for pole in (pole for pole in poles if pole.imag >= 0):
        damping = f" twice (damping {-pole.real / abs(pole):.2f})" if pole.imag else ""
        text = f"{_number(1 / abs(pole))} s{damping}{' (unstable)' if pole.real > 0 else ''}"
        # An oscillating pair is shown once, with an interval that covers both.
        ends = [end for other, pair in stated if other in (pole, pole.conjugate()) for end in pair]
        yield text + _interval((min(ends), max(ends)) if ends else None, " s")


def _interval(interval: Interval | None, unit: str) -> str:
    return f"   (95 %: {_number(interval[0])} to {_number(interval[1])}{unit})" if interval else ""


def _polynomial(falling: Sequence[float]) -> str:
    terms = [
        _number(value) + _POWERS.get(power, f" s^{power}")
        for power, value in zip(range(len(falling) - 1, -1, -1), falling, strict=True)
        if value
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"
