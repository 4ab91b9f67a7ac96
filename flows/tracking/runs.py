"""Bringing MLflow up to date with the stored results.

A zone's run has two marks in its tags: how much it is sure to hold, and, set before any writing,
how much it may hold. While the results still lead on from the second, logging goes on from the
first. So a new day is appended, a repeat logs nothing, and an interrupted night is taken up.

MLflow cannot rewrite a series, so what rests on provisional data is left for a later run.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import polars as pl
from mlflow.entities import Metric, Run

from ...catalog.configuration import Configuration
from ...catalog.tracking.metrics import new_figures, new_points
from ...catalog.tracking.models import log_model, throughput_tag
from ...catalog.tracking.names import THROUGHPUT_TAG, zone_model_path
from ...catalog.tracking.runs import Experiment
from ...catalog.tracking.scheduled import scheduled_form
from ...catalog.zones import zone_signals
from ...report.comparison import Comparison
from ...storage.archive.chunks import digest_of
from ...storage.grid import iso_time, to_nanoseconds
from ...storage.results.timeline import ZoneTimeline, pooled_figures
from ...storage.results.zone_model import gives_zone_models, stored_zone_model
from ...tasks.models.zone import ZoneModel
from . import series
from .standings import record_standing

_LOGGED = "forehearth.logged"
_BEGUN = "forehearth.begun"


@dataclass(frozen=True)
class _Logged:
    """How far a zone's run has got: to grid index `position`, in the chunk with `key`.

    That chunk may yet grow. `settled` is the key before it, and `tail` a digest of what was logged
    from `tail_start` on, which tells a longer chunk from a corrected one. The data ended at `stop`.
    `key` is empty if the rest of the chunk was left for later.
    """

    key: str
    settled: str | None
    start: int
    tail_start: int
    position: int
    tail: str
    stop: int = 0

    @classmethod
    def of(cls, timeline: ZoneTimeline, until: int | None = None) -> "_Logged":
        chunks, number = timeline.chunks, len(timeline.chunks) - 1
        stop = timeline.stop if until is None else min(until, timeline.stop)
        while number and chunks[number].start > stop:
            number -= 1
        last, settled = chunks[number], chunks[number - 1].key if number else None
        span = (last.learnt.first, min(last.learnt.position, stop))
        key = last.key if stop == timeline.stop else ""
        return cls(key, settled, timeline.start, *span, _tail(timeline, *span), stop)

    @classmethod
    def read(cls, run: Run | None, tag: str) -> "_Logged | None":
        return cls(**json.loads(run.data.tags[tag])) if run and tag in run.data.tags else None

    def leads_to(self, timeline: ZoneTimeline) -> bool:
        keys: set[str | None] = {None}
        for chunk in reversed(timeline.chunks):
            keys.add(chunk.key)
            if chunk.learnt.first < self.tail_start:
                break
        return (
            self.start == timeline.start
            and self.settled in keys
            and (self.key in keys or self.tail == _tail(timeline, self.tail_start, self.position))
        )


def record_configuration(
    experiment: Experiment,
    configuration: Configuration,
    timelines: Mapping[str, ZoneTimeline],
    comparison: Comparison | None = None,
    until: int | None = None,
) -> tuple[str, bool]:
    """Log what is new in a configuration's timelines, up to grid index `until`.

    Return the id of its parent run, and whether anything was new.
    """
    parent, children = experiment.family(configuration)
    parent = parent or experiment.start_parent(configuration)
    state = digest_of([_state(timeline, until) for timeline in timelines.values()])
    due = parent.data.tags.get(_LOGGED) != state or parent.info.status != "FINISHED"
    if due:
        experiment.begin(parent, configuration, {})
    if comparison and not parent.data.metrics:
        # MLflow's charts open on the metric logged first: let it be the fair one.
        record_standing(experiment, parent, comparison, comparison.ranking)
    for zone, timeline in timelines.items():
        _record_zone(experiment, configuration, parent, children.get(zone), timeline, until)
    if due:
        experiment.log_documents(parent, {"configuration.json": configuration.to_dict()})
        _close(experiment, parent, list(timelines.values()), [], {_LOGGED: state})
    return parent.info.run_id, due


def _state(timeline: ZoneTimeline, until: int | None) -> object:
    whole = until is None or until >= timeline.stop
    return timeline.chunks[-1].key if whole else asdict(_Logged.of(timeline, until))


def _record_zone(
    experiment: Experiment,
    configuration: Configuration,
    parent: Run,
    run: Run | None,
    timeline: ZoneTimeline,
    until: int | None,
) -> None:
    logged = _Logged.read(run, _LOGGED)
    begun = _Logged.read(run, _BEGUN) or logged
    resumed = run is not None and run.info.status != "FINISHED"
    if logged and not resumed and logged.key == timeline.chunks[-1].key:
        return
    if run is None or (begun and not begun.leads_to(timeline)):
        # The old run is deleted once no champion rests on it.
        run, logged = experiment.start_child(configuration, parent, timeline.zone, run), None
    elif begun and until is not None:
        until = max(until, begun.stop)
    reached = _Logged.of(timeline, until)
    if reached == logged and not resumed:
        return
    mark = json.dumps(asdict(reached))
    experiment.begin(run, configuration, {_BEGUN: mark})
    models = timeline.models(logged.position + 1) if logged else timeline.models()
    diagnoses = timeline.diagnoses(logged.stop) if logged else timeline.diagnoses()
    if not reached.key:
        models = [
            item for item in models if item.valid_from <= timeline.grid.time(reached.position)
        ]
        diagnoses = [item for item in diagnoses if item.stop <= reached.stop]
    documents, tags = series.confirmed_changes(timeline, diagnoses)
    experiment.log_documents(run, documents | dict(map(series.model_document, models)))
    since = logged.tail_start if logged else timeline.chunks[0].learnt.first
    zone_model = _log_zone_models(experiment, configuration, run, timeline, since, reached.stop)
    if tag := throughput_tag(experiment, timeline.zone):
        tags[THROUGHPUT_TAG] = tag
    # A paper preset may be between episodes; its last model is then the best there is.
    if models:
        newest, sample_time_s = models[-1], timeline.grid.sample_time_s
        scheduled = scheduled_form(zone_model)
        uri = log_model(
            experiment, run, newest.to_dict(), sample_time_s, resumed=resumed, scheduled=scheduled
        ).model_uri
        tags |= {"model_uri": uri, "model_id": newest.model_id, "verdict": newest.model.verdict}
    points = [
        *series.error_points(timeline, logged.position if logged else None, reached.position),
        *series.model_points(timeline, models),
        *series.diagnosis_points(timeline, diagnoses),
    ]
    _close(experiment, run, [timeline], new_points(run, points), tags | {_LOGGED: mark})


def _log_zone_models(
    experiment: Experiment,
    configuration: Configuration,
    run: Run,
    timeline: ZoneTimeline,
    since: int,
    stop: int,
) -> ZoneModel | None:
    """Log the zone model at the end of each chunk between two grid indices, and return the last.

    An artifact is named by its chunk's start, so it is replaced while that chunk grows.
    """
    if not (gives_zone_models(configuration.settings) and timeline.zone in experiment.plant.zones):
        return None
    signals, model = zone_signals(experiment.plant, timeline.zone), None
    for chunk in timeline.chunks.reaching(since):
        if chunk.learnt.first < since or chunk.start >= stop:
            continue
        if model := stored_zone_model(timeline, signals, configuration.settings, chunk):
            start, end = timeline.grid.time(chunk.start), timeline.grid.time(chunk.stop)
            text = json.dumps({"data_to": iso_time(end), **model.to_dict()}, separators=(",", ":"))
            experiment.log_files(
                str(run.info.artifact_uri), {zone_model_path(start): text.encode()}
            )
    return model


def _close(
    experiment: Experiment,
    run: Run,
    timelines: list[ZoneTimeline],
    points: list[Metric],
    tags: dict[str, str],
) -> None:
    """Log points and the summary figures, and finish the run."""
    start = min(timeline.grid.time(timeline.start) for timeline in timelines)
    end = max(timeline.grid.time(timeline.stop) for timeline in timelines)
    figures = new_figures(run, pooled_figures(timelines), to_nanoseconds(end) // 10**6)
    described = {
        "data_fingerprint": digest_of([timeline.fingerprint for timeline in timelines]),
        "data_from": iso_time(start),
        "data_to": iso_time(end),
    }
    experiment.finish(run, points + figures, tags | described)


def _tail(timeline: ZoneTimeline, start: int, position: int) -> str:
    windows = timeline.windows(start).filter(pl.col("stop") <= position)
    models = [change.model_id for change in timeline.changes(start) if change.index <= position]
    findings = [asdict(item) for item in timeline.diagnoses(start) if item.stop <= position]
    return digest_of([windows.select("start", "scored", *series.ERRORS).rows(), models, findings])
