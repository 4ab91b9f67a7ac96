"""What a caller in the same process shares with the flow, apart from its parameters.

Prefect stores a flow's parameters, so a tracking URI, which may hold a password, is not one.
"""

from contextvars import ContextVar
from dataclasses import dataclass, field

from .summary import Listener, RunSummary
from .watch import RunWatch


@dataclass
class Caller:
    """A caller that gives its `watch` has taken in the exports. The flow sets `summary`."""

    listener: Listener = field(default_factory=Listener)
    tracking_uri: str | None = None
    watch: RunWatch | None = None
    summary: RunSummary | None = None


CALLER: ContextVar[Caller | None] = ContextVar("forehearth_caller", default=None)


def current_caller() -> Caller:
    """Return the caller, or a silent one. A served flow is pickled, which `CALLER` cannot be."""
    return CALLER.get() or Caller()
