"""Choosing the work."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from ...catalog.zones import zone_signals
from ...storage.workspace import mark_format
from ..cluster.planning import plan_zone
from .state import RunState


@task(name="plan-chunks", cache_policy=NO_CACHE, persist_result=False)
def plan_chunks(state: RunState) -> None:
    """Divide each zone's history into chunks, and find those with no stored result."""
    request, plant, archive = state.request, state.workspace.plant, state.workspace.archive
    state.listener.stage("Choosing the chunks to compute")
    wanted = request.samples(archive)
    mark_format(state.workspace)
    state.summary.warnings += request.warnings
    for configuration in request.configurations:
        state.results.adopt(configuration)
    for zone in request.zones:
        place = (zone, zone_signals(plant, zone), archive, state.results, wanted)
        for configuration in request.configurations:
            plan = plan_zone(configuration, *place, force=request.force)
            state.plans.append(plan)
            state.summary.chunks_reused += plan.reused
            state.summary.warnings += (
                f"{url} was damaged, and is made anew." for url in plan.damaged
            )
            if not plan.due:
                plan.publish()
