"""The `notify` command, and the alert on a schedule that breaks down."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import typer

from ...tasks.errors import InputError
from ..terminal import console


def notify() -> None:
    """Send a test message to each address in FOREHEARTH_NOTIFY."""
    from ...flows.alerts.sending import VARIABLE, addresses, send

    if not (count := len(addresses())):
        raise InputError(
            f"{VARIABLE} is not set, so no alerts are sent. Set it to one or more Apprise URLs, "
            "such as mailtos://user:password@host?to=you@example.com or json://host/path."
        )
    text = "This is a test. Failed runs, stale data and zones that need attention are told here."
    status = 0
    for number in range(1, count + 1):
        try:
            service = send(number, "forehearth: a test", [text])
        except (InputError, ConnectionError) as error:
            console(stderr=True).print(f"Error: {error}")
            status = max(status, 2 if isinstance(error, InputError) else 1)
        else:
            console().print(f"Sent a test to address {number} ({service}).")
    if status:
        raise typer.Exit(status)


def alerting(command: Callable[..., None]) -> Callable[..., None]:
    """Make the failure of a command count as a failed run, since no run follows it."""

    @wraps(command)
    def watched(**options: Any) -> None:
        try:
            command(**options)
        except Exception as error:
            from httpx import TransportError

            from ...flows.watch import RunWatch

            with RunWatch(options["workspace"]).guarding():
                if isinstance(error, TransportError):  # Prefect's runner has given up.
                    raise ConnectionError(
                        "The schedule has stopped, since its Prefect server does not answer. "
                        "Start both again."
                    ) from None
                raise

    return watched
