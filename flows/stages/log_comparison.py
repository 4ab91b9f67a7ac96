"""The ranking into MLflow."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from .state import RunState, not_logged


@task(name="log-comparison", cache_policy=NO_CACHE, persist_result=False)
def log_comparison(state: RunState) -> None:
    """Give every configuration's runs their figures, since one's rank depends on all."""
    from ..tracking.standings import record_comparison

    if not (state.experiment and state.ranking_due and state.comparison):
        return
    try:
        ranked = [state.results.configuration(item.config) for item in state.comparison.ranking]
        record_comparison(state.experiment, ranked, state.comparison)
    except Exception as error:
        state.fail("log", not_logged(state, error))
