"""A zone's model as a logged MLflow model."""

import json
import uuid
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mlflow.models
import mlflow.pyfunc
import numpy as np
from mlflow.entities import LoggedModel, LoggedModelStatus, Run

from ...tasks.data.record import Input, Record
from ...tasks.models.model import Model
from ...tasks.models.sampling import sample_model
from .names import short_digest
from .runs import Experiment

SCHEDULE = "zone_model"
_PREDICTOR = Path(__file__).with_name("predictor.py")
_PARTS = {"model": "artifacts/model.json", "sampled": "artifacts/sampled.json"}
_DESCRIPTION = "MLmodel"


def log_model(
    experiment: Experiment,
    run: Run,
    document: dict[str, Any],
    sample_time_s: float,
    label: str = "model",
    *,
    resumed: bool,
    scheduled: dict[str, Any] | None,
) -> LoggedModel:
    """Log a model, given as `export models` writes it, with its zone model's `scheduled_form`.

    `runs:/<run id>/<label>` finds the one that was logged last for the run. If `resumed`, an
    earlier attempt may have got some way, and is taken up.

    The model names its run, but is not made one of the run's outputs: MLflow reads all of those
    with every run that it returns, which would make each night slower than the last.
    """
    client, run_id = experiment.client, run.info.run_id
    tags = {key: str(document[key]) for key in ("zone", "model_id", "verdict", "valid_from")}
    tags[SCHEDULE] = schedule_digest(scheduled)
    logged = _newest(experiment, run_id, label) if resumed else None
    if logged is None or any(logged.tags.get(key) != tags[key] for key in ("model_id", SCHEDULE)):
        logged = client.create_logged_model(experiment.id, label, run_id, tags)
    if logged.status != LoggedModelStatus.READY:
        tag = throughput_tag(experiment, tags["zone"])
        form = predictor_form(Model.from_dict(document), sample_time_s, tag, scheduled)
        experiment.log_files(logged.artifact_location, _files(document, tags, form))
        client.finalize_logged_model(logged.model_id, "READY")
    return logged


def throughput_tag(experiment: Experiment, zone: str) -> str | None:
    """Return the tag of a zone's throughput, if the plant file names one."""
    described = experiment.plant.zones.get(zone)
    return described.throughput if described else None


def schedule_digest(scheduled: dict[str, Any] | None) -> str:
    """Return the value of a logged model's tag `SCHEDULE`, given its `scheduled_form`."""
    return short_digest(json.dumps(scheduled)) if scheduled else "none"


def _newest(experiment: Experiment, run_id: str, label: str) -> LoggedModel | None:
    found = experiment.client.search_logged_models(
        [experiment.id],
        f"source_run_id = '{run_id}' AND name = '{label}'",
        max_results=1,
        order_by=[{"field_name": "creation_time", "ascending": False}],
    )
    return next(iter(found), None)


def _files(
    document: dict[str, Any], tags: dict[str, str], form: dict[str, Any]
) -> dict[str, bytes]:
    """Return the files of a model's folder, by their relative paths."""
    shared, description = _template()
    parts = {"model": document, "sampled": form}
    files = shared | {_PARTS[name]: json.dumps(parts[name]).encode() for name in parts}
    own = {
        "metadata": tags
        | {key: form[key] for key in ("inputs", "sample_time_s", "throughput_tag")},
        "model_uuid": uuid.uuid4().hex,
        "model_size_bytes": sum(map(len, files.values())),
        "utc_time_created": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f}",
    }
    text = mlflow.models.Model.from_dict(description | own).to_yaml()
    return files | {_DESCRIPTION: text.encode()}


@cache
def _template() -> tuple[dict[str, bytes], dict[str, Any]]:
    """Return the files and the description that all models share. Saving one takes 0.1 s."""
    with TemporaryDirectory() as folder:
        empty, saved = {name: Path(folder, f"{name}.json") for name in _PARTS}, Path(folder, "m")
        for path in empty.values():
            path.write_text("{}", encoding="utf-8")
        mlflow.pyfunc.save_model(
            str(saved),
            python_model=str(_PREDICTOR),
            artifacts={name: str(path) for name, path in empty.items()},
            # A signature would refuse whole numbers as inputs; the predictor checks its frame.
            signature=False,  # pyright: ignore[reportArgumentType]
            pip_requirements=["mlflow", "numpy", "pandas"],
        )
        files = {path.name: path.read_bytes() for path in saved.iterdir() if path.is_file()}
        description = mlflow.models.Model.load(str(saved)).to_dict()
    del files[_DESCRIPTION]
    # MLflow stores the paths as this system spells them, and Linux cannot split those of Windows.
    description["flavors"][mlflow.pyfunc.FLAVOR_NAME] |= {
        "model_code_path": _PREDICTOR.name,
        "artifacts": {name: {"path": path, "uri": path} for name, path in _PARTS.items()},
    }
    return files, description


def predictor_form(
    model: Model, sample_time_s: float, throughput_tag: str | None, scheduled: dict[str, Any] | None
) -> dict[str, Any]:
    """Return a linear model, and any zone model's `scheduled_form`, as the predictor runs them."""
    names = model.input_names
    inputs = tuple(map(Input, names))
    empty = Record(sample_time_s, model.output, np.empty(0), inputs, np.empty((len(names), 0)))
    sampled = sample_model(model, empty)
    taps = (sampled.rows, sampled.lags, sampled.offsets, sampled.weights)
    return {
        "inputs": list(names),
        "sample_time_s": sample_time_s,
        "output_offset": model.output_offset,
        "transition": sampled.transition.tolist(),
        "readout": sampled.readout.tolist(),
        "taps": list(zip(*(part.tolist() for part in taps), strict=True)),
        "throughput": model.throughput,
        "throughput_tag": throughput_tag,
        "scheduled": scheduled,
    }
