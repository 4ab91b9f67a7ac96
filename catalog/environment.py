"""What Prefect and MLflow must be told before they are imported, and what must never be shown."""

import os
import re

from ..tasks.errors import InputError

PASSWORD = "FOREHEARTH_PASSWORD"

# A plant network is closed, so nothing may call out.
_DEFAULTS = {
    "DO_NOT_TRACK": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_LOG_UV_FILES": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow's own seven retries take minutes to find that a server is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
}
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_USER_INFO = re.compile(r"(?<=://)[^/\s]*@")
_SECRET_QUERY = re.compile(r"(?i)([?&;][\w-]*(?:pass|pwd|secret|token|key|sig)[\w-]*=)[^&;\s]*")


def set_defaults() -> None:
    """Set the libraries' environment variables, leaving a user's own values."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    if has_proxy():
        _exempt_loopback()


def has_proxy() -> bool:
    """Return whether the environment names a proxy, as HTTP_PROXY and all_proxy do."""
    names = (name.lower() for name, value in os.environ.items() if value)
    return any(name.endswith("_proxy") and name != "no_proxy" for name in names)


def _exempt_loopback() -> None:
    """Keep requests for this computer, and their passwords, from going to the proxy."""
    # Libraries differ in which of the two spellings they read first.
    lower, upper = os.environ.get("no_proxy"), os.environ.get("NO_PROXY")
    for name, value in {"no_proxy": lower or upper, "NO_PROXY": upper or lower}.items():
        hosts = [host.strip() for host in (value or "").split(",") if host.strip()]
        if hosts != ["*"]:  # It stands for every host only while it stands alone.
            os.environ[name] = ",".join(dict.fromkeys([*hosts, *_LOOPBACK]))


def chosen_password() -> str | None:
    """Return the password for the servers of `schedule` and `ui`, if one is set.

    It is no option of those commands, since every user can list a command's options.
    """
    password = os.environ.get(PASSWORD) or None
    if password and not (password.isascii() and password.isprintable()):
        raise InputError(
            f"{PASSWORD} holds a character that Prefect cannot compare. Use only unaccented "
            "letters, digits and punctuation."
        )
    return password


def without_credentials(text: str) -> str:
    """Return text with the user, password and tokens taken out of every URL in it."""
    return _SECRET_QUERY.sub(r"\1***", _USER_INFO.sub("", text))
