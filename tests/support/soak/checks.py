"""That a workspace equals the one of a clean run: its archive, its results and MLflow."""

import math
from collections import Counter
from pathlib import Path
from urllib.request import url2pathname

import pandas as pd
import pytest
import xarray.testing
from mlflow.entities import ViewType

from forehearth.catalog.zones import zone_signals
from forehearth.flows.status import find_damage
from forehearth.storage import Workspace

from support.pipeline import assert_same_results, loaded_champion, logged_runs, store_of

SERIES = ("window_", "gain.", "delay_s.", "rise_time_s.", "time_constant_s.", "backlash.")
SERIES += ("model_trusted", "throughput", "compression", "change")


def assert_like_a_clean_run(root, clean):
    workspace, reference = Workspace.open(root), Workspace.open(clean)
    assert not list(find_damage(workspace))
    span, tags = reference.archive.span, list(reference.archive.tags)
    assert workspace.archive.span == span
    signals = (item.archive.view(*span).read(tags, *span) for item in (workspace, reference))
    xarray.testing.assert_equal(*signals)
    assert_same_results(root, clean)
    found, expected = _logged(root), _logged(clean)
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        if key[1] == "documents":
            assert not (odd := found[key].keys() ^ value.keys()), (key, odd)
        assert found[key] == (pytest.approx(value) if key[1] == "figures" else value), key
    _check_models(workspace, clean)


def _logged(root):
    """Return what each run holds, less what tells of the nights: steps, processor time and ids."""
    client, runs = logged_runs(store_of(root), "soak")
    held = {}
    for name, run in runs.items():
        assert run.info.status == "FINISHED", name
        figures = held[name, "figures"] = {}
        for key, value in run.data.metrics.items():
            history = client.get_metric_history(run.info.run_id, key)
            assert len({point.step for point in history}) == len(history), (name, key)
            if key.startswith(SERIES):
                held[name, key] = sorted((p.step, p.timestamp, p.value) for p in history)
            if not key.endswith("compute_s") and not math.isnan(value):
                figures[key] = value
        tags = (key for key in run.data.tags if not key.startswith(("forehearth.", "mlflow.")))
        held[name, "tags"] = {key: run.data.tags[key] for key in tags if key != "model_uri"}
        held[name, "parameters"] = run.data.params
        folder = Path(url2pathname(run.info.artifact_uri.removeprefix("file://")))
        held[name, "documents"] = {
            str(path.relative_to(folder)): path.suffix == ".html" or path.read_bytes()
            for path in folder.rglob("*")
            if path.is_file()
        }
    return held


def _check_models(workspace, clean):
    """Which model is champion depends on the nights' contests. That it is sound does not."""
    uri = store_of(workspace.root)
    client, runs = logged_runs(uri, "soak")
    experiment = [runs["default"].info.experiment_id]
    ever = client.search_runs(experiment, "tags.zone = 'Z1'", ViewType.ALL)
    assert len(ever) == 1, "The run of a zone that only grew was logged anew"
    models = client.search_logged_models(experiment, max_results=10_000)
    assert {model.status.value for model in models} == {"READY"}
    counts = Counter((model.source_run_id, model.name, model.tags["model_id"]) for model in models)
    assert max(counts.values()) == 1, "A model was logged twice"
    crowned = logged_runs(store_of(clean), "soak")[0].search_registered_models()
    assert any(model.aliases for model in crowned), "The soak is too short to have a champion"
    for model in (model for model in crowned if model.aliases):
        zone, version = (
            model.tags["zone"],
            client.get_model_version_by_alias(model.name, "champion"),
        )
        assert version.run_id == runs[f"default / {zone}"].info.run_id
        trusted = (span for span in workspace.timeline(zone).models() if not span.model.reasons)
        (span,) = (span for span in trusted if span.model_id == version.tags["model_id"])
        inputs = {item.name: 3.0 for item in zone_signals(workspace.plant, zone).inputs}
        (predicted,) = loaded_champion(uri, model.name).predict(pd.DataFrame([inputs]))
        assert predicted == pytest.approx(span.model.about(inputs).output_offset, rel=1e-6)
