"""Bringing MLflow up to date with the stored results.

Each run's tags say how much it holds, so a new day is appended, a repeat logs nothing, and what
could not be logged is made up the next time.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass

import polars as pl
from mlflow.entities import Run

from ...catalog.configuration import Configuration
from ...catalog.tracking.models import log_model
from ...catalog.tracking.names import safe_name
from ...catalog.tracking.runs import Experiment
from ...catalog.tracking.standings import log_standing
from ...report.comparison import Comparison
from ...storage.archive.chunks import digest_of
from ...storage.grid import iso_time, to_nanoseconds
from ...storage.results.timeline import ModelSpan, ZoneTimeline, pooled_figures
from ...tasks.comparison.ranking import Standing
from ...tasks.models.change import Diagnosis, Finding
from ...tasks.models.responses import rise_time_s

Point = tuple[str, float | None, int, int]

# Windows are pooled into a point about this often: a point for each would outweigh the numerics.
POINT_S = 1000
_LOGGED = "forehearth.logged"
_ERRORS = ("rmse", "rmse_hold", "rmse_never_updated")


@dataclass(frozen=True)
class _Logged:
    """How far a zone's run has got: to grid index `position`, in the chunk with `key`.

    That chunk may yet grow. `settled` is the key before it, and `tail` a digest of what was logged
    from `tail_start` on, which tells a longer chunk from a corrected one. The data ended at `stop`.
    """

    key: str
    settled: str | None
    start: int
    tail_start: int
    position: int
    tail: str
    stop: int = 0

    @classmethod
    def of(cls, timeline: ZoneTimeline) -> "_Logged":
        *earlier, last = timeline.chunks
        span = (last.learnt.first, last.learnt.position)
        settled = earlier[-1].key if earlier else None
        return cls(last.key, settled, timeline.start, *span, _tail(timeline, *span), timeline.stop)

    def leads_to(self, timeline: ZoneTimeline) -> bool:
        keys = {None, *(chunk.key for chunk in timeline.chunks)}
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
) -> str:
    """Log what is new in a configuration's timelines, and return the id of its parent run."""
    parent, children = experiment.family(configuration)
    if parent is None:
        parent = experiment.start_parent(configuration)
        if comparison:  # MLflow's charts open on the metric logged first: let it be the fair one.
            _record_standing(experiment, parent, comparison, comparison.ranking)
    for zone, timeline in timelines.items():
        _record_zone(experiment, configuration, parent, children.get(zone), timeline)
    state = digest_of([timeline.chunks[-1].key for timeline in timelines.values()])
    if parent.data.tags.get(_LOGGED) != state or parent.info.status != "FINISHED":
        experiment.log_documents(parent, {"configuration.json": configuration.to_dict()})
        _close(experiment, parent, list(timelines.values()), {_LOGGED: state})
    return parent.info.run_id


def record_comparison(
    experiment: Experiment, configuration: Configuration, comparison: Comparison
) -> None:
    """Bring the comparison's figures up to date on whichever runs a configuration has."""
    parent, children = experiment.family(configuration)
    for zone, run in children.items():
        _record_standing(experiment, run, comparison, comparison.zones.get(zone, ()))
    if parent:
        _record_standing(experiment, parent, comparison, comparison.ranking)


def _record_standing(
    experiment: Experiment, run: Run, comparison: Comparison, ranking: Iterable[Standing]
) -> None:
    """Log the standing that a run's configuration has in a ranking."""
    terms = {"from": iso_time(comparison.start), "to": iso_time(comparison.end)}
    terms["horizon_s"] = f"{comparison.horizon_s:g}"
    for standing in ranking:
        if standing.config == run.data.tags["config"]:
            time_ms = to_nanoseconds(comparison.end) // 10**6
            log_standing(experiment.client, run, standing, terms, time_ms)


def _record_zone(
    experiment: Experiment,
    configuration: Configuration,
    parent: Run,
    run: Run | None,
    timeline: ZoneTimeline,
) -> None:
    client, logged = experiment.client, None
    if run and run.info.status == "FINISHED" and _LOGGED in run.data.tags:
        logged = _Logged(**json.loads(run.data.tags[_LOGGED]))
        if logged.key == timeline.chunks[-1].key:
            return
    if run and logged and logged.leads_to(timeline):
        client.update_run(run.info.run_id, "RUNNING")
    else:
        # MLflow cannot rewrite a series. The old run can be restored from its deleted runs.
        if run:
            client.delete_run(run.info.run_id)
        run, logged = experiment.start_child(configuration, parent, timeline.zone), None
    models = timeline.models(logged.position + 1) if logged else timeline.models()
    experiment.log_points(run, [*_error_points(timeline, logged), *_model_points(timeline, models)])
    experiment.log_documents(run, dict(map(_model_document, models)))
    tags = {_LOGGED: json.dumps(asdict(_Logged.of(timeline)))}
    diagnoses = timeline.diagnoses(logged.stop) if logged else timeline.diagnoses()
    tags |= _record_diagnoses(experiment, run, timeline, diagnoses)
    # A paper preset may be between episodes; its last model is then the best there is.
    if models:
        newest = models[-1]
        step = _moment(timeline, timeline.grid.index(newest.valid_from))[1]
        uri = log_model(experiment, run, newest.to_dict(), timeline.grid.sample_time_s, step)
        tags |= {"model_uri": uri, "model_id": newest.model_id, "verdict": newest.model.verdict}
    _close(experiment, run, [timeline], tags)


def _record_diagnoses(
    experiment: Experiment, run: Run, timeline: ZoneTimeline, diagnoses: list[Diagnosis]
) -> dict[str, str]:
    """Log each diagnosis and each confirmed change, and return the tags of the latest change."""
    points: list[Point] = []
    documents, tags = {}, {}
    for item in diagnoses:
        moment, changed = _moment(timeline, item.stop), item.finding is Finding.CHANGED
        if item.chi_squared is not None and item.threshold:
            points.append(("change_test", item.chi_squared / item.threshold, *moment))
        if changed or item.chi_squared is not None:
            points.append(("change_found", float(changed), *moment))
        if changed and item.since is not None:
            for change in item.changes:
                key = f"change.{change.aspect.value}.{safe_name(change.input)}"
                points.append((key, change.after - change.before, *moment))
            since = timeline.grid.time(item.since)
            document = {"since": iso_time(since), "changes": list(map(asdict, item.changes))}
            documents[f"changes/{since:%Y-%m-%dT%H%M%S}.json"] = document
            what = "; ".join(map(str, item.changes))[:4000] or "no single figure stands out"
            tags = {"last_change": what, "last_change_since": iso_time(since)}
    experiment.log_points(run, points)
    experiment.log_documents(run, documents)
    return tags


def _close(
    experiment: Experiment, run: Run, timelines: list[ZoneTimeline], tags: dict[str, str]
) -> None:
    """Log the summary figures one step on from the last, and finish the run."""
    step = int(run.data.tags.get("forehearth.updates", 0))
    start = min(timeline.grid.time(timeline.start) for timeline in timelines)
    end = max(timeline.grid.time(timeline.stop) for timeline in timelines)
    time_ms = to_nanoseconds(end) // 10**6
    figures = pooled_figures(timelines)
    experiment.log_points(run, ((key, value, time_ms, step) for key, value in figures.items()))
    described = {
        "forehearth.updates": str(step + 1),
        "data_fingerprint": digest_of([timeline.fingerprint for timeline in timelines]),
        "data_from": iso_time(start),
        "data_to": iso_time(end),
    }
    experiment.finish(run, tags | described)


def _error_points(timeline: ZoneTimeline, logged: _Logged | None) -> Iterator[Point]:
    """Yield the pooled errors of each whole group of windows, at the group's end."""
    group = timeline.window * max(1, round(POINT_S / timeline.grid.sample_time_s / timeline.window))
    windows = timeline.windows(logged.position // group * group) if logged else timeline.windows()
    pooled = (
        (pl.col(name).pow(2).dot("scored") / pl.col(name).is_not_null().dot("scored")).sqrt()
        for name in _ERRORS
    )
    frame = (
        windows.group_by(end=(pl.col("start") // group + 1) * group, maintain_order=True)
        .agg(pooled)
        .filter(pl.col("end") <= timeline.chunks[-1].learnt.position)
    )
    for end, *errors in frame.iter_rows():
        for name, error in zip(_ERRORS, errors, strict=True):
            yield f"window_{name}", error, *_moment(timeline, end)


def _model_points(timeline: ZoneTimeline, spans: list[ModelSpan]) -> Iterator[Point]:
    for span in spans:
        model, moment = span.model, _moment(timeline, timeline.grid.index(span.valid_from))
        yield "model_trusted", float(not model.reasons), *moment
        yield "throughput", model.throughput, *moment
        yield "compression", model.compression, *moment
        for name in model.input_names:
            key = safe_name(name)
            yield f"gain.{key}", model.gain_from(name), *moment
            yield f"delay_s.{key}", model.delay_from(name), *moment
            yield f"rise_time_s.{key}", rise_time_s(model, name), *moment
            path = model.paths_from(name)[0]
            yield f"backlash.{key}", path.backlash, *moment
            lags = zip(path.time_constants_s, path.time_constants_ci95_s or (), strict=False)
            for place, (lag_s, (low_s, high_s)) in enumerate(lags, start=1):
                for end, value in (("", lag_s), (".low", low_s), (".high", high_s)):
                    yield f"time_constant_s.{key}.{place}{end}", value, *moment


def _model_document(span: ModelSpan) -> tuple[str, dict[str, object]]:
    document = span.to_dict()
    del document["valid_to"]  # An artifact is written once, and the end comes later.
    return f"models/{span.valid_from:%Y-%m-%d/%H%M%S}-{span.model_id}.json", document


def _moment(timeline: ZoneTimeline, index: int) -> tuple[int, int]:
    """Return a sample's time in ms since the epoch, and its step: samples since the start."""
    return index * timeline.grid.step_ns // 10**6, index - timeline.start


def _tail(timeline: ZoneTimeline, start: int, position: int) -> str:
    windows = timeline.windows(start).filter(pl.col("stop") <= position)
    models = [change.model_id for change in timeline.changes(start) if change.index <= position]
    findings = [asdict(item) for item in timeline.diagnoses(start) if item.stop <= position]
    return digest_of([windows.select("start", "scored", *_ERRORS).rows(), models, findings])
