"""`forehearth fit`: one model from one file, with no workspace and no service."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...tasks.errors import InputError, suggest
from ..options import (
    DtOption,
    FileArgument,
    JsonOption,
    OrderOption,
    OutputColumnOption,
    PlotOption,
    SourceOption,
    TimezoneOption,
    ZerosOption,
    option,
)
from ..pictures import check_picture, save_picture
from ..records import FileReader
from ..terminal import console, print_json, printable

if TYPE_CHECKING:
    from ...tasks.data.record import Input


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return option(flag, metavar, f"{text}; repeats.")


def fit(
    file: FileArgument,
    output: OutputColumnOption,
    inputs: Annotated[list[str], _repeated("--input", "COL", "An input")],
    dt: DtOption = None,
    method: Annotated[
        str, typer.Option(metavar="M", help="default, mfm, linear-filter, rls or rls-ud.")
    ] = "default",
    order: OrderOption = None,
    zeros: ZerosOption = None,
    train_fraction: Annotated[
        float,
        typer.Option(
            metavar="F", help="The share to fit on; the rest is held out if it can be spared."
        ),
    ] = 0.7,
    setpoint: Annotated[
        str | None, typer.Option(metavar="COL", help="The set point, if a controller was on.")
    ] = None,
    role: Annotated[
        list[str] | None, _repeated("--role", "COL=ROLE", "actuator, upstream or disturbance")
    ] = None,
    sign: Annotated[list[str] | None, _repeated("--sign", "COL=+|-", "A gain's known sign")] = None,
    delay: Annotated[list[str] | None, _repeated("--delay", "COL=S", "A known delay")] = None,
    max_delay: Annotated[
        list[str] | None, _repeated("--max-delay", "COL=S", "The longest delay to search")
    ] = None,
    timezone: TimezoneOption = "UTC",
    plot: PlotOption = None,
    settings: SourceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit one model to one file, and say how far it can be trusted."""
    from threadpoolctl import threadpool_limits

    from ...tasks import fitting

    fitting.check_fit_options(method, order, zeros, train_fraction)
    check_picture(plot)
    described = _describe(inputs, role or [], sign or [], delay or [], max_delay or [])
    fill = method != "linear-filter"  # It predicts the outputs that are missing.
    reader = FileReader(dt, timezone, settings)
    record = reader.record(file, output, described, setpoint=setpoint, fill_output=fill)
    with threadpool_limits(1):  # The matrices are small: more threads only wait for each other.
        result = fitting.fit(
            record, method=method, order=order, zeros=zeros, train_fraction=train_fraction
        )
    if as_json:
        print_json(result.to_dict())
    else:
        console().print(printable(str(result)))
    if plot:
        save_picture(result.plot(), plot, console(stderr=as_json))


def _describe(
    names: list[str], roles: list[str], signs: list[str], delays: list[str], longest: list[str]
) -> list["Input"]:
    from ...tasks.data.record import Input

    role = _by_input("--role", roles, names, ("actuator", "upstream", "disturbance"))
    sign = _by_input("--sign", signs, names, ("+", "-"))
    delay, most = _by_input("--delay", delays, names), _by_input("--max-delay", longest, names)
    return [Input(n, role.get(n), sign.get(n), delay.get(n), most.get(n)) for n in names]


def _by_input(
    flag: str, given: list[str], names: list[str], choices: Sequence[str] = ()
) -> dict[str, Any]:
    """Read COL=VALUE pairs, whose values are among `choices` or, without any, are seconds."""
    found: dict[str, Any] = {}
    for pair in given:
        name, equals, value = pair.rpartition("=")
        if not equals and len(names) > 1:
            raise InputError(f"Say which input {flag} is for, as in {flag} {names[0]}={value}.")
        name = name if equals else names[0]
        if name not in names:
            raise InputError(f"{flag} names {name!r}, which is no --input. {suggest(name, names)}")
        if choices and value not in choices:
            raise InputError(f"{flag} cannot be {value!r}. Choose from {', '.join(choices)}.")
        found[name] = value if choices else _seconds(flag, value)
    return found


def _seconds(flag: str, text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{flag} needs a number of seconds, 0 or more, not {text!r}.")
    return seconds
