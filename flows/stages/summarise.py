"""The run's summary."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from ...catalog.lines import zone_lines
from ...report.morning.judgement import Judgement
from ...storage.results.timeline import ZoneTimeline
from ..summary import ConfigurationSummary, ZoneSummary, state_fields
from .state import RunState


@task(name="summarise", cache_policy=NO_CACHE, persist_result=False)
def summarise(state: RunState) -> None:
    """Complete the summary with each zone's figures and state."""
    lines = zone_lines(state.workspace.plant)
    for name, timelines in state.timelines.items():
        judgements = state.judgements.get(name, {})
        zones = [
            _zone_summary(timelines[zone], judgements.get(zone), lines[zone])
            for zone in state.request.zones
            if zone in timelines
        ]
        state.summary.runs.append(ConfigurationSummary(name, state.run_ids.get(name), zones))


def _zone_summary(timeline: ZoneTimeline, judgement: Judgement | None, line: str) -> ZoneSummary:
    model = timeline.current.to_dict() if timeline.current else None
    figures, judged = timeline.figures(), state_fields(judgement, timeline.grid)
    return ZoneSummary(timeline.zone, figures, timeline.tally.statuses, model, line=line, **judged)
