"""Pointing Prefect's client at a server, and saying why that server cannot be used."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http import HTTPStatus
from typing import Any

from ...catalog.environment import without_credentials

_AUTH = "PREFECT_API_AUTH_STRING"


class ServiceError(ConnectionError):
    """A service did not start or does not answer. The message says where to look."""


@contextmanager
def prefect_at(url: str, password: str | None) -> Iterator[None]:
    """Use the server at `url`. With no `password`, Prefect's settings give the credentials."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import temporary_settings

    settings: Any = {"api.url": url} | ({"api.auth_string": password} if password else {})
    with ExitStack() as stack:
        stack.enter_context(temporary_settings(settings))
        if password:
            stack.enter_context(_inherited(password))
        if fault := _fault():
            raise ServiceError(without_credentials(f"The Prefect server at {url} {fault}"))
        stack.callback(APILogWorker.drain_all, timeout=10)
        stack.callback(EventsWorker.drain_all, timeout=10)
        yield


@contextmanager
def _inherited(password: str) -> Iterator[None]:
    """Hand the password to child processes, in which the environment outranks the settings."""
    before = os.environ.get(_AUTH)
    os.environ[_AUTH] = password
    try:
        yield
    finally:
        os.environ.pop(_AUTH, None)
        if before is not None:
            os.environ[_AUTH] = before


def _fault() -> str | None:
    """Ask for something that needs the credentials, which the health check does not."""
    from httpx import HTTPStatusError
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    try:
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise error
            client.read_flows(limit=1)
    except HTTPStatusError as error:
        answer, api = error.response, get_current_settings().api
        status = f"{answer.status_code} {answer.reason_phrase}"
        if answer.status_code not in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return f"answers {status}. Check PREFECT_API_URL: a server's own ends in /api."
        problem = "refuses the credentials" if api.auth_string or api.key else "wants credentials"
        return (
            f"{problem} ({status}). Set {_AUTH} to its password, or PREFECT_API_KEY for "
            "Prefect Cloud."
        )
    except Exception as error:
        return (
            f"does not answer: {error}. Start it, or unset PREFECT_API_URL to use a temporary one."
        )
    return None
