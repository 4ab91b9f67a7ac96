"""Prefect's and MLflow's web applications behind the gate. Only a server's process imports this."""

from ...catalog.environment import chosen_password
from .gate import WebGate
from .startup import uncollected


def prefect_application() -> WebGate:
    """Return Prefect's API and pages. Prefect asks for the password itself."""
    with uncollected():
        from prefect.server.api.server import create_app

        return WebGate(create_app())


def mlflow_application() -> WebGate:
    """Return MLflow's API and pages. `mlflow server` finds this by its entry point."""
    with uncollected():
        from mlflow.server.fastapi_app import app

        return WebGate(app, chosen_password())
