"""Prefect's and MLflow's web applications behind the gate. Only a server's process imports this."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from ...catalog.environment import chosen_password
from .gate import WebGate


def prefect_application() -> WebGate:
    """Return Prefect's API and pages. Prefect asks for the password itself."""
    with _uncollected():
        from prefect.server.api.server import create_app

        return WebGate(create_app())


def mlflow_application() -> WebGate:
    """Return MLflow's API and pages. `mlflow server` finds this by its entry point."""
    with _uncollected():
        from mlflow.server.fastapi_app import app

        return WebGate(app, chosen_password())


@contextmanager
def _uncollected() -> Iterator[None]:
    """Spare the garbage collector the million lasting objects that these imports make."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
