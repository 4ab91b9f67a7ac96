"""The Dask tasks of every zone, configuration and chunk that is due."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from ...tasks.errors import InputError
from ..cluster.dispatch import dispatch
from ..cluster.planning import ZonePlan
from ..cluster.shared_work import shared_chains
from .state import RunState


@task(name="identify", cache_policy=NO_CACHE, persist_result=False)
def identify(state: RunState) -> None:
    """Search operating points, identify, run the windows and simulate the baseline, on Dask."""
    from ..cluster.admission import Admission
    from ..cluster.connection import existing_cluster, local_cluster

    plans, request = [plan for plan in state.plans if plan.due], state.request
    if not plans:
        return
    state.listener.stage("Starting Dask")
    if request.scheduler:
        cluster = existing_cluster(request.scheduler)
    else:
        cluster = local_cluster(request.workers or min(_cores(), 2 * len(plans)))
    with cluster as client:
        admission = Admission(client, state.workspace) if request.scheduler else None
        if admission:
            admission.open(lambda: state.listener.stage("Waiting for a Dask worker"))
        state.listener.stage("Identifying", sum(len(plan.due) for plan in plans))
        failures: dict[ZonePlan, Exception] = {}
        try:
            chains = shared_chains(plans, state.listener.chunk, failures)
            for error in dispatch(client, chains, admission and admission.fit_workers).values():
                state.fail("identify", error)
        except (OSError, InputError) as error:
            state.fail("identify", error)
        else:
            state.summary.warnings += admission.refused if admission else []
    for plan in filter(failures.__contains__, plans):
        state.fail("identify", failures[plan], plan.configuration.name, plan.zone)
    state.summary.chunks_computed = sum(plan.computed for plan in plans)
    state.summary.chunks_reused += sum(plan.shared for plan in plans)


def _cores() -> int:
    from dask.system import cpu_count

    return cpu_count()
