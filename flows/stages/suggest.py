"""What to add to the plant file."""

from prefect import task
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from ...report.suggestions import suggest_tags
from ..summary import describe
from .state import RunState


@task(name="suggest-tags", cache_policy=NO_CACHE, persist_result=False)
def suggest(state: RunState) -> None:
    """Look for archived tags that would improve a zone. This is only advice, and fails no run."""
    try:
        _, stop = state.request.samples(state.workspace.archive)
        with threadpool_limits(limits=1):
            state.summary.suggestions += suggest_tags(state.workspace, state.request.zones, stop)
    except Exception as error:
        warning = f"The search for tags that would improve a zone was given up. {describe(error)}"
        state.summary.warnings.append(warning)
