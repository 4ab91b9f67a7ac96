"""Which configuration predicts best: every model timeline replayed on equal terms, and ranked."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from ..catalog.configuration import load_configuration, load_configurations, preset_names
from ..catalog.documents import toml_value
from ..catalog.plant import Plant
from ..catalog.zones import zone_signals
from ..storage.archive.view import Archive
from ..storage.grid import iso_time
from ..storage.results.replays import LATEST_WINDOWS, chunk_scores, replay_jobs
from ..storage.results.timeline import ZoneTimeline
from ..storage.results.zone_model import gives_zone_models
from ..storage.workspace import Workspace, as_workspace
from ..tasks.comparison.ranking import ERROR_CAP, Placing, Standing, rank
from ..tasks.comparison.replay import Scores, common_horizon
from ..tasks.errors import InputError

# The shortest and the longest horizon, in samples.
_HORIZON_SAMPLES = (2, 20_000)


@dataclass(frozen=True)
class Comparison:
    """Configurations ranked over all zones, best first, and in each zone alone.

    Errors are on the `common_samples`, which are `common_share` of all that could be scored from
    `start` to `end`. `unit` is that of the errors, if the zones' outputs state the same one.
    `block_s` is the length of the bootstrap's blocks. `notes` are sentences to show with it.
    `advice` says how to make the best one the plant's configuration.
    """

    ranking: tuple[Standing, ...]
    zones: Mapping[str, tuple[Standing, ...]]
    horizon_s: float
    start: datetime
    end: datetime
    common_samples: int
    common_share: float
    block_s: float
    unit: str | None
    simulated: bool
    notes: tuple[str, ...]
    advice: str = ""

    @property
    def conclusion(self) -> str:
        """The outcome in one sentence."""
        best, *others = self.ranking
        if best.finding is not Placing.BEST:
            return "No configuration has predicted anything yet."
        findings = [item.finding for item in others]
        if all(finding is Placing.PREDICTS_TOO_LITTLE for finding in findings):
            return f"{best.config} is the only configuration to rank."
        if Placing.TOO_FEW_WINDOWS in findings:
            return f"{best.config} has the least error, on too few windows to rule out chance."
        if close := [item.config for item in others if item.finding is Placing.WITHIN_CHANCE]:
            tied = " and ".join(close) if len(close) < 3 else f"{len(close)} others"
            return f"{best.config} has the least error, but its lead over {tied} may be chance."
        equals = [item.config for item in others if item.finding is Placing.SAME]
        if Placing.WORSE not in findings:
            return f"{best.config} and {' and '.join(equals)} predict the same."
        shared = f", as does {' and '.join(equals)}" if equals else ""
        return f"{best.config} predicts best{shared}, by more than chance."

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as `compare --json` prints it."""
        return {
            "ranking": [item.to_dict() for item in self.ranking],
            "conclusion": self.conclusion,
            "horizon_s": self.horizon_s,
            "from": iso_time(self.start),
            "to": iso_time(self.end),
            "common_samples": self.common_samples,
            "common_share": self.common_share,
            "block_s": self.block_s,
            "unit": self.unit,
            "simulated": self.simulated,
            "notes": list(self.notes),
            "advice": self.advice,
            "zones": {zone: [item.to_dict() for item in self.zones[zone]] for zone in self.zones},
        }


def compare(
    workspace: Workspace | str | Path,
    configs: Sequence[str] | None = None,
    *,
    zones: Sequence[str] | None = None,
    horizon_s: float | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Comparison:
    """Rank configurations by their error at one horizon, on the samples that all of them predict.

    A time without a zone is taken as UTC.

    Args:
        workspace: A workspace with results, or its folder.
        configs: The configurations' names; by default all. A sweep's name or file stands for all
            its variants.
        zones: The zones to score; by default all.
        horizon_s: How far ahead to predict, in seconds; by default 250, within 25 to 250 samples.
        start: Where to begin; by default the latest 11,000 windows count, a month at 1 s.
        end: Where to end.

    Example:
        >>> from forehearth.report import compare
        >>> best = compare("forehearth-workspace").ranking[0]
        >>> best.config, best.rmse < best.rmse_hold
        ('default', True)
    """
    opened = as_workspace(workspace)
    plant, archive = opened.plant, opened.archive
    grid, horizon = archive.grid, _horizon(horizon_s, plant.sample_time_s)
    timelines = _timelines(opened, configs, plant.select_zones(_listed(zones)))
    present = [zone for zone in plant.zones if any(zone in found for found in timelines.values())]
    every = [timeline for found in timelines.values() for timeline in found.values()]
    held = min(item.start for item in every), max(item.stop for item in every)
    high = min(held[1], grid.index(end)) if end else held[1]
    low = max(held[0], grid.index(start) if start else high - LATEST_WINDOWS * horizon)
    first, stop = -(-low // horizon), high // horizon
    if low >= high:
        raise InputError(
            f"The results are of {iso_time(grid.time(held[0]))} to {iso_time(grid.time(held[1]))}, "
            "and there are none between --from and --to. Change them."
        )
    stale = _take_out_stale(opened.plant, timelines)
    scores: dict[str, dict[str, Scores]] = {name: {} for name in timelines}
    costs: dict[str, dict[str, float]] = {name: {} for name in timelines}
    for name, found in timelines.items():
        for zone in present:
            place = (zone_signals(plant, zone), archive, opened.results.objects, horizon)
            jobs = replay_jobs(found[zone].chunks, *place, (low, high)) if zone in found else ()
            scores[name][zone] = Scores.joined(list(map(chunk_scores, jobs)), first, stop)
            costs[name][zone] = _compute_s(found.get(zone), low, high)
    overall = rank(
        {name: list(scores[name].values()) for name in scores},
        {name: sum(costs[name].values()) for name in costs},
    )
    by_zone = {
        zone: rank(
            {name: [scores[name][zone]] for name in scores},
            {name: costs[name][zone] for name in costs},
        ).standings
        for zone in present
    }
    outputs = (plant.tags.get(plant.zones[zone].output) for zone in present)
    units = {tag and tag.unit for tag in outputs}
    notes = _notes(overall.standings) + [
        f"The plant file has changed for {', '.join(zones)} since {name} was run, so those "
        "results do not count. Run it again."
        for name, zones in stale.items()
    ]
    notes += [
        f"The data has changed since {name} was run. Run it again for a fair comparison."
        for name, found in timelines.items()
        if any(_out_of_date(opened, archive, item, low) for item in found.values())
    ]
    if len(units - {None}) > 1:
        notes.append("The zones' outputs have different units, so go by the ranking of each zone.")
    if low > held[0] and not start:
        notes.append(f"Only the latest {LATEST_WINDOWS:,} windows count. --from reaches further.")
    return Comparison(
        overall.standings,
        by_zone,
        horizon * plant.sample_time_s,
        grid.time(low),
        grid.time(high),
        overall.common_samples,
        overall.common_share,
        overall.block_windows * horizon * plant.sample_time_s,
        units.pop() if len(units) == 1 else None,
        plant.simulated,
        tuple(notes),
        _advice(opened, overall.standings[0]),
    )


def _advice(workspace: Workspace, best: Standing) -> str:
    """Return what would follow from adopting the best, ending in the line for the plant file."""
    if best.finding is not Placing.BEST:
        return ""
    name, ran, lines = best.config, workspace.results.configuration(best.config), []
    if not gives_zone_models(ran.settings):
        lines.append(
            f"The models of {name} hold for one job at a time. `plan` cannot use them, and they "
            "give no gain schedule and no settings in the report. For those, run `default` too, "
            "and give --config default."
        )
    with suppress(InputError):
        if workspace.config_name() == name:
            return "\n".join([*lines, f"{name} is already the plant's configuration."])
    if name in preset_names() and load_configuration(name).digest != ran.digest:
        lines.append(f"{name} ran with other settings than that preset's, so name its file.")
        name += ".toml"
    lines.append(
        f"To make {best.config} the plant's configuration, put this line above the plant file's "
        "first table, and give that file to `run` with --plant:"
    )
    return "\n".join([*lines, f"config = {toml_value(name)}"])


def _listed(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _horizon(horizon_s: float | None, sample_time_s: float) -> int:
    if horizon_s is None:
        return common_horizon(sample_time_s)
    shortest, longest = (count * sample_time_s for count in _HORIZON_SAMPLES)
    if not shortest <= horizon_s <= longest:
        raise InputError(f"Give a horizon from {shortest:g} to {longest:g} s, not {horizon_s:g}.")
    return round(horizon_s / sample_time_s)


def _timelines(
    workspace: Workspace, configs: Sequence[str] | None, zones: list[str]
) -> dict[str, dict[str, ZoneTimeline]]:
    known = workspace.results.names()
    named = [name for given in _listed(configs) for name in _meant(str(given), known)]
    found = {name: workspace.timelines(name, zones) for name in named or known}
    found = {name: item for name, item in found.items() if item or named}
    if not any(found.values()):
        raise InputError("There are no results to compare. Run `forehearth run` first.")
    return found


def _take_out_stale(
    plant: Plant, timelines: dict[str, dict[str, ZoneTimeline]]
) -> dict[str, list[str]]:
    """Remove the results of zones that are now described otherwise; name them by configuration."""
    stale: dict[str, list[str]] = {}
    for name, found in timelines.items():
        for zone in list(found):
            if not found[zone].is_of(zone_signals(plant, zone)):
                del found[zone]
                stale.setdefault(name, []).append(zone)
    return stale


def _meant(given: str, known: list[str]) -> list[str]:
    """Return the configurations behind a name, the name of a sweep, or a file."""
    if given in known:
        return [given]
    if given.endswith(".toml"):
        return [configuration.name for configuration in load_configurations(given)]
    return [name for name in known if name.startswith(f"{given}:")] or [given]


def _compute_s(timeline: ZoneTimeline | None, low: int, high: int) -> float:
    """Return the window loop's processor time, a chunk at either end counting in part."""
    return math.fsum(
        chunk.learnt.compute_s * inside / (chunk.stop - chunk.start)
        for chunk in (timeline.chunks.reaching(low) if timeline else ())
        if (inside := min(chunk.stop, high) - max(chunk.start, low)) > 0
    )


def _out_of_date(workspace: Workspace, archive: Archive, timeline: ZoneTimeline, low: int) -> bool:
    """Whether data was corrected after the run. The last chunk may merely have grown."""
    tags = zone_signals(workspace.plant, timeline.zone).tags
    return any(
        chunk.fingerprint != archive.view(chunk.start, chunk.stop).fingerprint(tags)
        for chunk in timeline.chunks.reaching(low + 1)
        if chunk.stop < timeline.stop
    )


def _notes(standings: Sequence[Standing]) -> list[str]:
    notes = []
    for item in standings:
        if item.finding is Placing.PREDICTS_TOO_LITTLE and item.rmse is not None:
            notes.append(
                f"{item.config} predicts too few of the common samples to be ranked. Where it has "
                "no model, its error is that of holding the last value."
            )
        if item.diverged_share:
            notes.append(
                f"{item.config} diverged in {100 * item.diverged_share:.2g} % of its windows. Each "
                f"counts as {ERROR_CAP:g} times the error of holding the last value."
            )
    return notes
