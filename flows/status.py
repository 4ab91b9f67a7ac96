"""Where a workspace stands: its data, its results and its last failures. Starts no service."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from ..catalog.lines import zone_lines
from ..catalog.zones import zone_signals
from ..report.morning.judgement import Judgement, judgements
from ..report.morning.writing import headline, lead_configuration
from ..report.notices import read_notices
from ..report.throughput import recent_stop
from ..storage.archive.chunks import DamagedArchiveError
from ..storage.archive.manifest import Manifest
from ..storage.archive.view import manifest_of, read_arrays
from ..storage.assessment.zones import Assessor
from ..storage.grid import iso_time
from ..storage.results.journal import read_journal
from ..storage.results.timeline import ZoneTimeline
from ..storage.workspace import Workspace
from ..tasks.errors import InputError
from .cluster.planning import plan_zone
from .summary import describe, line_fields, state_fields


def workspace_status(workspace: Workspace) -> dict[str, Any]:
    """Return the status as `status --json` prints it."""
    archive = workspace.archive
    manifest = manifest_of(archive)
    zones = {zone: _data_held(manifest, workspace, zone) for zone in workspace.plant.zones}
    names, notices = workspace.results.names(), read_notices(workspace, archive.span)
    warnings, judged = notices.warnings, dict[str, Mapping[str, Judgement]]()
    for name in names:
        configuration = workspace.results.configuration(name)
        timelines = {
            zone: item for zone, item in workspace.timelines(name).items() if zone in zones
        }
        if not (timelines and archive.span):
            continue
        retune = name == lead_configuration(workspace, names)
        assessor = Assessor(workspace, name, timelines, retune=retune)
        try:
            judged[name] = judgements(workspace, assessor.all_zones(damaged=[]))
        except DamagedArchiveError as error:
            warnings.append(f"The zones of {name} cannot be judged. {describe(error)}")
        for zone, timeline in timelines.items():
            place = (zone, zone_signals(workspace.plant, zone), archive, workspace.results)
            plan = plan_zone(configuration, *place, (timeline.start, archive.span[1]))
            state = state_fields(judged.get(name, {}).get(zone), archive.grid)
            zones[zone]["configs"].append(_progress(name, timeline, len(plan.due)) | state)
    lead = lead_configuration(workspace, list(judged))
    try:
        workspace.config_name()
    except InputError as error:
        warnings.append(str(error))
    for zone, line in zone_lines(workspace.plant).items():
        zones[zone] |= {"line": line} | state_fields(judged.get(lead, {}).get(zone), archive.grid)
    journal = read_journal(workspace.results_url)
    end = (archive.span or (0, 0))[1]
    stops = (recent_stop(workspace.plant, archive, tag, end) for tag in manifest.throughputs)
    return {
        "plant": workspace.plant.name,
        "simulated": workspace.plant.simulated,
        "lines": line_fields(workspace.plant, judged.get(lead, {})),
        "zones": list(zones.values()),
        "last_run": journal["last_run"],
        "failures": journal["failures"],
        "report_config": lead if judged else None,
        "headline": headline(judged[lead]) if judged else None,
        "stops": [sentence for found in stops for sentence in found],
        "stale": notices.stale,
        "rejected": list(map(asdict, notices.rejected)),
        "warnings": warnings,
    }


def find_damage(workspace: Workspace) -> Iterator[str]:
    """Read everything that the manifests name, and yield a message for each damaged part."""
    archive = workspace.archive
    for start, stop in pairwise(archive.borders(*archive.span) if archive.span else ()):
        try:
            read_arrays(archive.view(start, stop), archive.tags, start, stop)
        except DamagedArchiveError as error:
            yield str(error)
    for name in workspace.results.names():
        for timeline in workspace.timelines(name).values():
            for error in timeline.chunks.damage():
                yield f"{name}, zone {timeline.zone}: {error}"


def _data_held(manifest: Manifest, workspace: Workspace, zone: str) -> dict[str, Any]:
    """Describe a zone's data by the tag that has least of it."""
    first, stop = manifest.span or (0, 0)
    tags = workspace.plant.zones[zone].used_tags
    counts = {tag: manifest.plausible_samples(tag) for tag in tags}
    scarcest = min(counts, key=counts.__getitem__)

    def end(numbers: Iterator[int], side: int) -> str | None:
        chunks = (entry.chunk for entry in map(manifest.entry, numbers) if entry)
        whole = next((chunk for chunk in chunks if counts.keys() <= chunk.digests.keys()), None)
        return whole and iso_time(manifest.grid.time(whole.held[side]))

    return {
        "zone": zone,
        "data_from": end(iter(manifest.chunks), 0),
        "data_to": end(reversed(manifest.chunks), 1),
        "scarcest_tag": scarcest,
        "usable_share": counts[scarcest] / max(stop - first, 1),
        "configs": [],
    }


def _progress(name: str, timeline: ZoneTimeline, due: int) -> dict[str, Any]:
    end, current = timeline.grid.time(timeline.stop), timeline.current
    return {
        "config": name,
        "done_from": iso_time(timeline.grid.time(timeline.start)),
        "done_to": iso_time(end),
        "chunks_due": due,
        "model_id": current and current.model_id,
        "model_since": current and iso_time(current.valid_from),
        "model_age_s": current and (end - current.valid_from).total_seconds(),
        "verdict": current and current.model.verdict.value,
        "reasons": [reason.value for reason in current.model.reasons] if current else [],
    }
