"""What a run reports, and how a caller follows it."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any, Self

from ..catalog.environment import without_credentials
from ..catalog.lines import lines_of
from ..catalog.plant import Plant
from ..report.morning.judgement import Judgement
from ..report.morning.writing import headline
from ..report.suggestions import Suggestion
from ..storage.grid import Grid, iso_time
from ..storage.ingestion.summary import IngestReport
from ..storage.results.journal import Failure
from ..tasks.assessment.retunes.retune import Retune
from ..tasks.assessment.state import State
from ..tasks.errors import InputError


@dataclass(frozen=True)
class ZoneSummary:
    """A zone's figures over its whole timeline, and its current model as it is exported.

    The rest is as in the report; see `state_fields`.
    """

    zone: str
    figures: dict[str, float]
    statuses: dict[str, int]
    model: dict[str, Any] | None
    state: str | None = None
    why: str = ""
    advice: str = ""
    changed_at: str | None = None
    action: str | None = None
    line: str = ""
    retunes: list[dict[str, Any]] = field(default_factory=list)

    @property
    def needs_attention(self) -> bool:
        """Whether the zone was judged, and is not fine."""
        return self.state not in (None, State.FINE)


@dataclass(frozen=True)
class ConfigurationSummary:
    """One configuration's parent run in MLflow, if it could be logged, and its zones."""

    config: str
    mlflow_run_id: str | None
    zones: list[ZoneSummary]


@dataclass(frozen=True)
class ChampionSummary:
    """A zone's champion in the model registry, and whether this run made it so."""

    zone: str
    uri: str
    version: int
    config: str
    model_id: str
    moved: bool


@dataclass
class RunSummary:
    """The outcome of a run. A chunk is counted once for each zone and configuration.

    `report_config` is the configuration that the report is on. `stale` says that data has stopped
    coming, and is among the `warnings` too. `events` are the report's, on the latest job changes.
    """

    plant: str
    simulated: bool
    tracking_uri: str
    runs: list[ConfigurationSummary] = field(default_factory=list)
    chunks_computed: int = 0
    chunks_reused: int = 0
    failed: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    comparison: str | None = None
    champions: list[ChampionSummary] = field(default_factory=list)
    report: str | None = None
    headline: str | None = None
    suggestions: list[Suggestion] = field(default_factory=list)
    report_config: str | None = None
    stale: str | None = None
    events: list[str] = field(default_factory=list)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Read what `to_dict` wrote."""
        runs = (run | {"zones": [ZoneSummary(**z) for z in run["zones"]]} for run in stored["runs"])
        parts: dict[str, Any] = {
            "runs": [ConfigurationSummary(**run) for run in runs],
            "failed": [Failure(**item) for item in stored["failed"]],
            "champions": [ChampionSummary(**item) for item in stored["champions"]],
            "suggestions": [Suggestion(**item) for item in stored["suggestions"]],
        }
        return cls(**stored | parts)

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as `run --json` prints it."""
        return asdict(self)

    def to_markdown(self) -> str:
        """Return the summary as Prefect's UI shows it."""
        lines = [
            f"# {_plain(self.plant)}{' (simulated data)' if self.simulated else ''}",
            "",
            *([f"{self.headline}.", ""] if self.headline else []),
            *(line for event in self.events for line in (_plain(event), "")),
            f"Chunks: {self.chunks_computed} computed, {self.chunks_reused} reused.",
            "",
            "| Configuration | Zone | Predicted | Error | Holding the last value | State | Why |",
            "|---|---|---|---|---|---|---|",
        ]
        for run in self.runs:
            for zone in run.zones:
                figures = zone.figures
                errors = (
                    f"{figures[k]:.3g}" if k in figures else "" for k in ("rmse", "rmse_hold")
                )
                cells = [_plain(run.config), _plain(zone.zone), f"{figures.get('coverage', 0):.0%}"]
                cells += [*errors, zone.state or "not judged", _plain(zone.why)]
                lines.append(f"| {' | '.join(cells)} |")
        lines += ["", *(f"- Failed: {_plain(str(failure))}" for failure in self.failed)]
        lines += [f"- Hint: {_plain(item.sentence)}" for item in self.suggestions]
        return "\n".join([*lines, *(f"- Warning: {_plain(text)}" for text in self.warnings)])


class Listener:
    """Is told how a run is going. Override what you want to hear."""

    def stage(self, description: str, chunks: int | None = None) -> None:
        """A stage begins; `chunks` is how many it will compute."""

    def chunk(self) -> None:
        """A chunk is finished."""

    def ingested(self, report: IngestReport) -> None:
        """Files, or a historian's readings, were read into the archive."""


def state_fields(judgement: Judgement | None, grid: Grid) -> dict[str, Any]:
    """Return a judgement as `run` and `status` give it in JSON. A failed assessment gives none.

    `changed_at` is when the dynamics changed, if that is what the state is about.
    """
    if judgement is None:
        unknown = dict.fromkeys(("state", "changed_at", "action"))
        return unknown | {"why": "", "advice": "", "retunes": []}
    change = judgement.change if judgement.state is State.CHANGED else None
    return {
        "state": judgement.state.value,
        "why": judgement.sentence,
        "advice": judgement.advice,
        "changed_at": change and iso_time(grid.time(change.index)),
        "action": judgement.action.value,
        "retunes": list(map(_retune_fields, judgement.retunes)),
    }


def _retune_fields(item: Retune) -> dict[str, Any]:
    times_s = {"time": item.time_s, "earliest": item.earliest_s, "latest": item.latest_s}
    times = {key: iso_time(datetime.fromtimestamp(round(x), UTC)) for key, x in times_s.items()}
    return {**times, "before": item.before.ideal(), "after": item.after.ideal()}


def line_fields(plant: Plant, judgements: Mapping[str, Judgement]) -> dict[str, dict[str, Any]]:
    """Return each line's sections, and what needs attention in those that were judged."""
    found = {}
    for line in lines_of(plant):
        judged = {zone: judgements[zone] for zone in line.zones if zone in judgements}
        found[line.name] = {
            "zones": list(line.zones),
            "spout": line.spout,
            "throughput": line.throughput,
            "headline": headline(judged) if judged else None,
        }
    return found


def describe(error: BaseException) -> str:
    """Return an error as one line that holds no credentials."""
    text = " ".join(str(error).split())
    if isinstance(error, OSError) and error.errno:
        text += ". Mend that and run again: finished chunks are kept."
    elif not isinstance(error, InputError | ConnectionError):
        text = f"{type(error).__name__}: {text}"
    return without_credentials(text)


def _plain(text: str) -> str:
    """Keep a user's text from being read as Markdown or HTML."""
    return re.sub(r"[\\`*_{}\[\]<>()#|!&~:@]", lambda m: f"&#{ord(m[0])};", " ".join(text.split()))
