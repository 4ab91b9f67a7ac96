"""Each zone's assessment, and the search for tags that would improve its models."""

from dataclasses import replace

from prefect import task
from prefect.cache_policies import NO_CACHE

from ...catalog.lines import lines_of
from ...report.morning.judgement import judgements
from ...report.morning.writing import lead_configuration
from ...report.suggestions import suggestions
from ...storage.assessment.missing_tags import TagSearch
from ...storage.assessment.retunes import RetuneSearch
from ...storage.assessment.zones import Assessor
from ...storage.workspace import Workspace
from ...tasks.errors import InputError
from ..cluster.dask_tasks import (
    AssessmentJob,
    TagSearchJob,
    assess_zone,
    find_missing_tags,
    search_retunes,
)
from ..cluster.dispatch import Call
from ..summary import describe
from .state import RunState


@task(name="assess", cache_policy=NO_CACHE, persist_result=False)
def assess(state: RunState) -> None:
    """Assess on Dask the zones that have no valid stored assessment, and store the findings."""
    names = [name for name, timelines in state.timelines.items() if timelines]
    for name in names:
        try:
            # Other settings are tried only on the configuration that the report is on.
            _assess_zones(state, name, retune=name == lead_configuration(state.workspace, names))
        except Exception as error:
            state.fail_once("assess", error, name)
    try:
        _suggest_tags(state)
    except Exception as error:  # Suggestions are only advice, so this fails no run.
        warning = f"The search for tags that would improve a zone was given up. {describe(error)}"
        state.summary.warnings.append(warning)
    state.summary.warnings += state.cluster.warnings


def _assess_zones(state: RunState, config: str, *, retune: bool) -> None:
    workspace, timelines = state.workspace, state.timelines[config]
    assessor = Assessor(workspace, config, timelines, retune=retune)
    stored = assessor.stored()
    found = stored.read()
    job = AssessmentJob(_for_workers(workspace), config, tuple(timelines), assessor.stop, retune)
    due = {z: Call(assess_zone, job, z) for z in workspace.plant.zones if z not in found}
    if due:
        _search_retunes(state, job)
    incomplete = {}
    for zone, answer in state.cluster.call_all(due, "Assessing the zones").items():
        if isinstance(answer, Exception):
            state.fail_once("assess", answer, config, zone)
            continue
        assessment, damaged = answer
        # What was assessed past damage is not stored, since repairing that changes no digest.
        (incomplete if damaged else found)[zone] = assessment
        for message in damaged:
            state.fail_once("assess", InputError(message), config, zone)
    state.judgements[config] = judgements(workspace, found | incomplete)
    if due:
        stored.write(found)


def _search_retunes(state: RunState, job: AssessmentJob) -> None:
    """Store the search first, since a zone's assessment also needs its neighbours' retunes."""
    calls = {zone: Call(search_retunes, job, zone) for zone in state.workspace.plant.zones}
    answers = state.cluster.call_all(calls, "Looking for retunes")
    # Where it failed, the zone's assessment searches again, and reports the failure.
    found = {zone: item for zone, item in answers.items() if not isinstance(item, Exception)}
    RetuneSearch(state.workspace, job.stop).stored.write(found)


def _suggest_tags(state: RunState) -> None:
    workspace = state.workspace
    # Any thermocouple of the grid would improve a spout's model, and nothing is tuned from that.
    spouts = {line.spout for line in lines_of(workspace.plant)}
    zones = [zone for zone in state.request.zones if zone not in spouts]
    _, stop = state.request.samples(workspace.archive)
    stored = TagSearch(workspace, stop).stored()
    found, job = stored.read(), TagSearchJob(_for_workers(workspace), stop)
    due = {zone: Call(find_missing_tags, job, zone) for zone in zones if zone not in found}
    answers = state.cluster.call_all(due, "Looking for missing inputs")
    found |= {zone: item for zone, item in answers.items() if not isinstance(item, Exception)}
    for zone in filter(found.__contains__, zones):
        state.summary.suggestions += suggestions(zone, found[zone])
    if due:
        stored.write(found)
    if error := next((item for item in answers.values() if isinstance(item, Exception)), None):
        raise error


def _for_workers(workspace: Workspace) -> Workspace:
    """Return the workspace without what its plant file says of the historian and its login."""
    plant = workspace.plant.model_copy(update={"historian": None})
    return replace(workspace, plant=plant, _plant_text="")
