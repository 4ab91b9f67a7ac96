"""New history into the archive."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from ...storage.results.journal import Failure
from ..intake import take_in
from .state import RunState


@task(name="ingest", cache_policy=NO_CACHE, persist_result=False)
def ingest_inbox(state: RunState, paths: list[str]) -> list[Failure]:
    """Take in what the archive does not have yet, and return what could not be taken."""
    return take_in(state.workspace, paths, state.listener, state.request)
