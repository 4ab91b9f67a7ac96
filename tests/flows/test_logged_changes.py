"""What MLflow is told of diagnoses and of a model's further figures. Both are made up here."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from forehearth.catalog import load_configuration
from forehearth.catalog.tracking.location import TrackingLocation
from forehearth.catalog.tracking.runs import Experiment
from forehearth.flows.tracking.runs import record_configuration
from forehearth.tasks import Aspect, Change

from support.report import detailed_workspace, made_up_diagnoses, store_diagnoses


def test_night_by_night_each_diagnosis_is_logged_once_with_its_own_figures(tmp_path):
    workspace, configuration = detailed_workspace(tmp_path), load_configuration("default")
    whole = workspace.timeline("Z")
    # The change is confirmed at the very end of the first night's data.
    stretch, stop = 2 * whole.window, whole.chunks[0].learnt.position
    change, since = Change("GAS", Aspect.GAIN, 6.0, 4.5), stop - 3 * stretch
    diagnoses = made_up_diagnoses(since - 2 * stretch, whole.stop, since, (change,), stretch)
    store_diagnoses(workspace, "Z", diagnoses)
    whole = workspace.timeline("Z")
    experiment = Experiment(TrackingLocation.of(workspace.root), workspace.plant, "test")
    run_ids = set()
    for nights in (1, 1, 3):
        timeline = replace(whole, chunks=whole.chunks[:nights])
        record_configuration(experiment, configuration, {"Z": timeline})
        run = experiment.family(configuration)[1]["Z"]
        run_ids.add(run.info.run_id)
    (run_id,) = run_ids

    def series(key):
        points = experiment.client.get_metric_history(run_id, key)
        return sorted((point.step + whole.start, point.value) for point in points)

    assert series("change_test") == [(d.stop, d.chi_squared / d.threshold) for d in diagnoses]
    assert series("change_found") == [(d.stop, d.stop == stop) for d in diagnoses]
    assert series("change.gain.GAS") == [(stop, -1.5)]
    assert run.data.tags["last_change"] == "gain from GAS: 6 to 4.5"
    folder = experiment.artifacts_of(run).download_artifacts("changes", str(tmp_path))
    (document,) = (json.loads(path.read_text()) for path in Path(folder).iterdir())
    assert document["changes"] == [{"input": "GAS", "aspect": "gain", "before": 6, "after": 4.5}]
    expected = {
        "throughput": 78,
        "compression": 0.2,
        "backlash.GAS": 1.5,
        "time_constant_s.GAS.1": 5400,
        "time_constant_s.GAS.1.low": 3000,
        "time_constant_s.GAS.3.high": 75,
    }
    assert {key: run.data.metrics[key] for key in expected} == pytest.approx(expected)
