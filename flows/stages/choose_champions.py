"""Each zone's champion in the model registry."""

from typing import TYPE_CHECKING

from prefect import task
from prefect.cache_policies import NO_CACHE

from ...catalog.zones import zone_signals
from ..summary import ChampionSummary
from .state import RunState, not_logged

if TYPE_CHECKING:
    from ...catalog.tracking.registry import Champion, RegisteredZone


@task(name="choose-champions", cache_policy=NO_CACHE, persist_result=False)
def choose_champions(state: RunState) -> None:
    """Let this run's trusted models challenge each zone's champion in the model registry.

    Zones that the run left alone are looked at too, since an edit may have outdated a champion.
    """
    from ...catalog.tracking.registry import Registry
    from ..tracking.champions import choose_champion

    if not (experiment := state.experiment):
        return
    state.listener.stage("Choosing the champions")
    try:
        logged = (item for item in state.request.configurations if item.name in state.run_ids)
        runs = {item.name: experiment.family(item)[1] for item in logged}
        known = {run.data.tags.get("zone") for run in experiment.runs().values()}
        workspace, registry = state.workspace, Registry(experiment)
        archive = workspace.archive
    except Exception as error:
        state.fail("register", not_logged(state, error))
        return
    sources, failures = [], len(state.summary.failed)
    for zone in filter(known.__contains__, workspace.plant.zones):
        ranking = state.comparison.zones.get(zone, ()) if state.comparison else ()
        try:
            signals = zone_signals(workspace.plant, zone)
            entries = [
                (runs[name][zone], timeline)
                for name in dict.fromkeys([*(item.config for item in ranking), *runs])
                if zone in runs.get(name, ())
                and (timeline := state.timelines[name].get(zone))
                and timeline.is_of(signals)
            ]
            registered = registry.zone(zone)
            before = registered.champion
            choose_champion(experiment, registered, workspace, archive, entries)
        except Exception as error:
            state.fail("register", not_logged(state, error), zone=zone)
            continue
        sources.append(registered.champion and registered.champion.run_id)
        _tell(state, registered, before, registry.plain_name(zone), bool(entries))
    try:
        if len(state.summary.failed) == failures:
            experiment.remove_leftovers(sources)
    except Exception as error:
        state.fail("register", not_logged(state, error))


def _tell(
    state: RunState, registered: "RegisteredZone", before: "Champion | None", plain: str, ran: bool
) -> None:
    summary, zone, now = state.summary, registered.zone, registered.champion
    if before and not now:
        summary.warnings.append(
            f"{registered.uri} is withdrawn: version {before.version} is of zone {zone} as it was "
            "described before. The zone's first trusted model will take its place."
        )
    moved = (now and now.version) != (before and before.version)
    if now and (moved or (ran and zone in state.request.zones)):
        model_id = now.document["model_id"] if now.document else ""
        summary.champions.append(
            ChampionSummary(zone, registered.uri, now.version, now.config, model_id, moved)
        )
    if now and not before and registered.name != plain:
        summary.warnings.append(
            f"The model name {plain} belongs to another workspace or zone, so the champion of "
            f"zone {zone} is {registered.uri}."
        )
