"""One logged model, loaded and ready to predict."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
from mlflow import MlflowClient
from numpy.typing import NDArray

from ...tasks.errors import InputError
from ...tasks.models.model import Model
from ...tasks.models.zone import ZoneModel
from ..moments import parse_time
from ..tracking.models import predictor_form
from ..tracking.names import THROUGHPUT_TAG
from ..tracking.predictor import ZonePredictor
from ..tracking.scheduled import scheduled_form
from .history import ModelHistory, start_of
from .runs import ZoneRun, present_run, zone_runs
from .store import open_store


@dataclass(frozen=True)
class LoadedModel:
    """A model from an MLflow store. Get one from `load_model`.

    Attributes:
        plant: The plant's name.
        zone: The zone's name.
        config: The configuration that found it.
        model_id: Its id, as in `export models` and `export windows`.
        valid_from: When it became the model that predicted, in UTC.
        valid_to: When that ended, or None while it lasts.
        sample_time_s: The spacing of the rows that `predict` takes, in seconds.
        run_id: The zone's MLflow run that holds it.
        model: Its paths, with their gains, delays and intervals, and its verdict.
        zone_model: The zone's model for all throughputs, from the end of the chunk of history in
            which `model` was adopted. Only the default estimator gives one.
        throughput_tag: The tag of the zone's throughput, if it names one.
    """

    plant: str
    zone: str
    config: str
    model_id: str
    valid_from: datetime
    valid_to: datetime | None
    sample_time_s: float
    run_id: str
    model: Model = field(repr=False)
    zone_model: ZoneModel | None = field(default=None, repr=False, compare=False)
    throughput_tag: str | None = None

    def predict(self, frame: Any) -> NDArray[np.float64]:
        """Return the output for each row, in its own unit, as the registered champion would.

        `frame` is a pandas or Polars DataFrame with a column for each of `model.input_names`, and
        a row every `sample_time_s`. This is a free run, from rest at the first row's inputs.

        With the column `throughput_tag` it runs `zone_model`, whose dynamics follow that column,
        and warns where those or the throughput's own effect are not known. Else it runs `model`.
        """
        predictor = ZonePredictor()
        predictor.form = predictor_form(
            self.model, self.sample_time_s, self.throughput_tag, scheduled_form(self.zone_model)
        )
        try:
            return predictor.predict(None, getattr(frame, "to_pandas", lambda: frame)())
        except ValueError as error:
            raise InputError(str(error)) from None


def load_model(
    zone: str | None = None,
    at: datetime | str | None = None,
    *,
    model_id: str | None = None,
    tracking_uri: str | None = None,
    plant: str | None = None,
    config: str | None = None,
    run_id: str | None = None,
) -> LoadedModel:
    """Load any logged model, by zone and time or by id. It needs no workspace.

    Args:
        zone: The zone's name. With `model_id`, it only shortens the search.
        at: The time in the plant's history at which the model was in force, as a datetime or in
            ISO 8601. A time without a zone is taken as UTC. By default, the zone's newest model.
        model_id: The model's id, in place of `at`.
        tracking_uri: The MLflow store: a database or a tracking server. By default, the one of
            `mlflow.set_tracking_uri` or MLFLOW_TRACKING_URI.
        plant: The plant's name, if several in the store have this zone.
        config: The configuration. By default "default", or else the only one.
        run_id: The MLflow run of the zone or of its configuration, to choose among workspaces or
            to get a model of earlier settings.

    Raises:
        InputError: No model fits, or several runs do. The message names the choices.
        ConnectionError: The store does not answer.

    Example:
        >>> import pandas
        >>> from forehearth.catalog import load_model
        >>> store = "sqlite:///forehearth-workspace/mlflow/mlflow.db"
        >>> loaded = load_model("Z1", "2026-03-02T22:00Z", tracking_uri=store)
        >>> print(loaded.model.verdict)
        trusted
        >>> step = pandas.DataFrame({"Z1_GAS": [3.0] + [3.2] * 600, "WE_T": 1240.0, "PULL": 60.0})
        >>> output = loaded.predict(step)
        >>> round(float(output[-1] - output[0]))
        1
    """
    if model_id is not None and at is not None:
        raise InputError("Give `at` or `model_id`, not both.")
    if zone is None and model_id is None:
        raise InputError("Give the name of a `zone`, or a `model_id`.")
    time = None if at is None else _in_utc(at)
    client = open_store(tracking_uri)
    runs = zone_runs(client, {"plant": plant, "zone": zone, "config": config, "run_id": run_id})
    if model_id is not None:
        return _with_id(client, runs, model_id)
    run = runs[0] if runs[0].id == run_id else present_run(runs)
    return _in_force(ModelHistory(client, run), time)


def _with_id(client: MlflowClient, runs: list[ZoneRun], model_id: str) -> LoadedModel:
    """Take the latest run that has the id: it is a digest of the model and of its start."""
    unread = ""
    for run in runs:
        history = ModelHistory(client, run)
        try:
            if document := history.named(model_id):
                return _loaded(history, document)
        except InputError as error:  # Another run may still have it.
            unread = f" Not all could be searched. {error}"
    raise InputError(
        f"None of the {len(runs)} runs that fit has a model {model_id!r}. Give the twelve "
        f"characters of a `model_id`, as in `forehearth export models`.{unread}"
    )


def _in_force(history: ModelHistory, time: datetime | None) -> LoadedModel:
    document = history.last_begun(time)
    loaded = _loaded(history, document) if document else None
    if loaded and not (time and loaded.valid_to and loaded.valid_to <= time):
        return loaded
    following = history.next_start(time) if time else None
    if not (time and (loaded or following)):
        raise InputError(
            f"No model has been logged for {history.source}. `forehearth status` says why."
        )
    facts = []
    if loaded and loaded.valid_to:
        facts.append(
            f"Model {loaded.model_id!r} was dropped at a break, at about "
            f"{loaded.valid_to.isoformat()}."
        )
    if following:
        facts.append(f"The {'next' if loaded else 'first'} began at {following.isoformat()}.")
    raise InputError(
        f"No model was in force at {time.isoformat()} in {history.source}. {' '.join(facts)} "
        "Give another time, or a `model_id`."
    )


def _loaded(history: ModelHistory, document: dict[str, Any]) -> LoadedModel:
    return LoadedModel(
        **history.source.names,
        model_id=document["model_id"],
        valid_from=start_of(document),
        valid_to=history.end_of(document),
        sample_time_s=history.sample_time_s,
        model=Model.from_dict(document),
        zone_model=history.zone_model(start_of(document)),
        throughput_tag=history.source.tags.get(THROUGHPUT_TAG),
    )


def _in_utc(at: datetime | str) -> datetime:
    time = parse_time(at.isoformat() if isinstance(at, datetime) else str(at), "at", "UTC")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
