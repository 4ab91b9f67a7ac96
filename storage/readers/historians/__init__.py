"""Readings straight from a historian. Each driver's library is imported only when it is used."""

from pathlib import Path

from ....catalog.historian import Historian
from ..request import Request
from .driver import Driver, Findings, HistorianError, OutageError

__all__ = ["Driver", "Findings", "HistorianError", "OutageError", "open_historian"]


def open_historian(settings: Historian, request: Request, folder: Path) -> Driver:
    """Return the driver for a historian. It connects when it is first asked something."""
    if settings.is_opc_ua:
        from .opc_ua import OpcUaDriver as Kind
    else:
        from .sql import SqlDriver as Kind
    return Kind(settings, request, folder)
