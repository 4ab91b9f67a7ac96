"""A simulated zone's `ZoneModel`, from the workspace and from MLflow, against its true plant."""

import json
import re
import subprocess
import sys
import warnings
from copy import deepcopy
from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from forehearth.catalog import load_configuration, load_model
from forehearth.catalog.plant import parse_plant
from forehearth.catalog.tracking.location import TrackingLocation
from forehearth.catalog.tracking.registry import Registry
from forehearth.catalog.tracking.runs import Experiment
from forehearth.flows.tracking.champions import choose_champion
from forehearth.flows.tracking.runs import record_configuration
from forehearth.storage import ingest
from forehearth.tasks import InputError, Reason, ZoneModel, simulate_from_rest
from forehearth.tasks.estimators.pooled.state import SCHEMA
from forehearth.tasks.models.responses import step_response

from support.lines import simulate_line
from support.report import identify, ingested

ZONE, GAS, DEFAULT = "Z1", "Z1_GAS", load_configuration("default")
STEP = 0.1  # kPa
DAY, TWENTY_MINUTES = 17280, 240  # In samples.
WITHOUT_FOREHEARTH = """
import json, sys
sys.modules["forehearth"] = None
import mlflow, pandas
mlflow.set_tracking_uri(sys.argv[1])
model = mlflow.pyfunc.load_model(sys.argv[2])
print(json.dumps([model.predict(pandas.DataFrame(x)).tolist() for x in json.load(sys.stdin)]))
"""


@pytest.fixture(scope="module")
def line():
    return simulate_line("demo", "busy", 0, days=5)


@pytest.fixture(scope="module")
def logged(line, tmp_path_factory):
    """The first zone is run and logged after its first day, after the fifth, and once more."""
    folder, frame = tmp_path_factory.mktemp("zone"), line.frame()
    zones, tags = line.plant_text().split("\n[tags]")
    plant = "chunk_days = 1\n" + zones.partition("\n[zones.Z2]")[0] + "\n[tags]" + tags
    workspace, champions = ingested(folder, plant, frame[:DAY]), []
    frame[DAY:].write_parquet(folder / "later.parquet")
    location = TrackingLocation.of(workspace.root)
    for files in ([], [folder / "later.parquet"], []):
        ingest(workspace, files)
        identify(workspace)
        experiment, timelines = Experiment(location, workspace.plant, "test"), workspace.timelines()
        record_configuration(experiment, DEFAULT, timelines)
        entries = [(experiment.family(DEFAULT)[1][ZONE], timelines[ZONE])]
        registered = Registry(experiment).zone(ZONE)
        choose_champion(experiment, registered, workspace, workspace.archive, entries)
        champions.append(registered.champion)
    return SimpleNamespace(
        workspace=workspace, uri=location.uri, address=registered.uri, champions=champions
    )


@pytest.fixture(scope="module")
def zone(logged):
    return logged.workspace.zone_model(ZONE)


@pytest.fixture(scope="module")
def extremes(line):
    """The jobs with the lowest and the highest pull."""
    order = np.argsort([job.pull for job in line.jobs])
    return int(order[0]), int(order[-1])


def at_rest(line, job, samples=TWENTY_MINUTES + 2):
    point, state = line.at_rest(job)
    levels = {GAS: state.demands[0], "WE_T": point.inlet[0], "PULL": point.pull[0]}
    return pd.DataFrame(levels, index=range(samples))


def stepped(frame, tag, size):
    return frame.assign(**{tag: frame[tag] + size * (frame.index > 0)})


def test_the_champion_follows_the_pull_without_forehearth(line, logged, extremes):
    frames = [stepped(at_rest(line, job), GAS, STEP) for job in extremes]
    low, high = (line.jobs[job].pull for job in extremes)
    frames.append(stepped(at_rest(line, extremes[1]), "PULL", low - high))
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_FOREHEARTH, logged.uri, logged.address],
        input=json.dumps([frame.to_dict("list") for frame in frames]),
        capture_output=True,
        text=True,
        check=True,
    )
    *responses, after_fall = (np.subtract(x[1:], x[0]) for x in json.loads(done.stdout))
    truths = [STEP * line.truth(ZONE, line.job_starts[job]).response for job in extremes]
    assert np.abs(truths[0] - truths[1]).max() > 0.16 * truths[0][-1]  # No one model suits both.
    for response, truth in zip(responses, truths, strict=True):
        assert response == pytest.approx(truth, abs=0.08 * truth[-1])
    point, state = line.at_rest(extremes[1])
    slower = point.held(1201).opened()
    slower = replace(slower, pull=np.full(1201, low))
    truth = line.plant.run(deepcopy(state), slower)[0][1]
    assert after_fall[-1] == pytest.approx(truth[-1] - truth[0], rel=0.3) and after_fall[-1] < -1


def test_the_champion_gains_the_new_jobs_and_a_repeat_adds_no_version(logged):
    first, second, repeat = logged.champions
    assert len(first.responses["rises"]) == 1 < len(second.responses["rises"])
    assert first.version < second.version == repeat.version


def test_a_champion_that_no_model_beats_still_gets_the_newer_zone_model(logged, monkeypatch):
    workspace, first = logged.workspace, logged.champions[0]
    experiment = Experiment(TrackingLocation.of(workspace.root), workspace.plant, "test")
    registered, renewed = Registry(experiment).zone(ZONE), []
    registered.champion, run = first, experiment.family(DEFAULT)[1][ZONE]
    run.data.tags.pop("forehearth.judged")
    monkeypatch.setattr("forehearth.flows.tracking.champions.CONTENDERS", 0)
    monkeypatch.setattr(registered, "promote", lambda *given: renewed.append(given[1:3]))
    entries = [(run, workspace.timeline(ZONE))]
    choose_champion(experiment, registered, workspace, workspace.archive, entries)
    ((document, zone_model),) = renewed
    assert document == first.document and zone_model.seen == workspace.zone_model(ZONE).seen
    registered.champion = logged.champions[-1]
    choose_champion(experiment, registered, workspace, workspace.archive, entries)
    assert len(renewed) == 1


@pytest.mark.filterwarnings("ignore:.*Its own effect")
def test_a_loaded_model_runs_as_the_zone_model_does(line, logged, zone):
    loaded = load_model(ZONE, tracking_uri=logged.uri)
    assert loaded.zone_model.to_dict() == zone.to_dict()
    # The recorded hours around a job change, from the levels of the present job.
    recorded = line.frame()[line.job_starts[1] - 720 : line.job_starts[1] + 2160].to_pandas()
    recorded.loc[0, "PULL"] = zone.throughput
    assert np.ptp(recorded["PULL"]) > 5
    assert loaded.predict(recorded) == pytest.approx(zone.simulate(recorded), abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*Its own effect")
def test_a_free_run_through_a_job_change_follows_the_record(line, zone):
    recorded = line.frame()[line.job_starts[1] - 720 : line.job_starts[1] + 2160]
    with pytest.warns(UserWarning, match="Its own effect on Z1_T may be far off"):
        change = zone.simulate(recorded) - recorded["Z1_T"].to_numpy()
    with_pull_held = recorded.with_columns(PULL=recorded["PULL"][0])
    ignored = zone.simulate(with_pull_held) - recorded["Z1_T"].to_numpy()
    assert change.std() < 0.4 * ignored.std() and abs(change[0]) < 2


def test_a_past_model_knows_only_its_own_jobs_and_warns_of_the_rest(line, logged):
    noon = logged.workspace.archive.grid.time(logged.workspace.archive.span[0] + DAY // 2)
    early, frame = load_model(ZONE, noon, tracking_uri=logged.uri), at_rest(line, 0)
    assert early.zone_model.seen == pytest.approx([line.jobs[0].pull] * 2, rel=0.02)
    assert "PULL" not in early.zone_model.paths() | early.zone_model.draw_paths()[0]
    for run in (early.predict, early.zone_model.simulate):
        for changed, warning in [
            (stepped(frame, "PULL", -5), "Its own effect on Z1_T is not known"),
            (frame.assign(PULL=1.03 * frame["PULL"]), "Its own effect on Z1_T is not known"),
            (frame.assign(PULL=0.0), "PULL leaves the range from .* Do not rely on"),
            (frame.assign(Z1_GAS=300.0), "Z1_GAS leaves the range from .* Do not rely on"),
        ]:
            with warnings.catch_warnings(record=True, action="always") as given:
                assert np.isfinite(run(changed)).all()
            assert any(re.search(warning, str(item.message)) for item in given)
    with warnings.catch_warnings(action="error"):
        step = stepped(frame, GAS, STEP)
        linear = early.predict(step.drop(columns="PULL"))
    record = replace(line.record(ZONE).cut(0, len(step)), input_values=step.to_numpy().T)
    assert linear == pytest.approx(simulate_from_rest(early.model, record).output, abs=1e-6)
    with pytest.warns(UserWarning, match="PULL has missing values"):
        assert early.predict(step.assign(PULL=np.nan)).tolist() == linear.tolist()
    with pytest.warns(UserWarning, match="holds at .* only, and its dynamics do not follow PULL"):
        plain = replace(early, zone_model=None).predict(step.assign(PULL=1.2 * line.jobs[0].pull))
    assert plain.tolist() == linear.tolist()


def test_the_champion_and_the_zone_model_give_the_same_warnings(logged, zone):
    doubted = replace(zone, input_reasons=((Reason.FEEDBACK_ONLY,), (), ()))
    loaded = replace(load_model(ZONE, tracking_uri=logged.uri), zone_model=doubted)
    frame, heard = pd.DataFrame(zone.levels(), index=range(10)), []
    for tag, size in [(GAS, 0), (GAS, STEP), (GAS, 300), ("WE_T", 1), ("PULL", 5), ("PULL", 300)]:
        both = []
        for run in (loaded.predict, doubted.simulate):
            with warnings.catch_warnings(record=True, action="always") as given:
                run(stepped(frame, tag, size))
            both.append([str(item.message) for item in given])
        assert both[0] == both[1]
        heard += both[0]
    for words in ("is not trusted", "Z1_GAS leaves the range", "PULL leaves", "may be far off"):
        assert any(words in message for message in heard)


def test_the_json_form_keeps_every_bit(zone):
    text = json.dumps(zone.to_dict(), allow_nan=False)
    read = ZoneModel.from_dict(json.loads(text))
    assert json.dumps(read.to_dict()) == text
    assert read.at(75.0) == zone.at(75.0) and read.draw_paths(75.0) == zone.draw_paths(75.0)
    for damage in ({"format": 2}, {"inputs": [{}]}, {"posterior": {}}, {"inputs": []}):
        with pytest.raises(InputError, match="zone model"):
            ZoneModel.from_dict(json.loads(text) | damage)


def test_the_paths_the_draws_and_the_linear_model_agree(line, zone, extremes):
    for job in extremes:
        pull = line.jobs[job].pull
        (linear,), path = zone.at(pull).paths_from(GAS), zone.paths(pull)[GAS]
        assert path.at(pull, linear.input_offset).num == pytest.approx(linear.num)
        drawn = (x[GAS].at(pull, linear.input_offset) for x in zone.draw_paths(pull, pairs=100))
        models = (replace(zone.at(pull), paths=(item,)) for item in drawn)
        band = linear.step_band
        rises = [step_response(model, GAS, band.times_s[-1], 2)[1][-1] for model in models]
        assert 2 * 1.96 * np.std(rises) == pytest.approx(band.high[-1] - band.low[-1], rel=0.3)
        assert band.low[-1] < np.mean(rises) < band.high[-1]
    assert Reason.THROUGHPUT_NOT_SEEN in zone.at(2 * zone.seen[1]).reasons
    assert zone.at(levels={"PULL": 2 * zone.seen[1]}) == zone.at(2 * zone.seen[1])
    assert Reason.LEVEL_NOT_SEEN in zone.at(levels={GAS: 300.0}).reasons
    assert not zone.at(levels=zone.levels()).reasons


def test_a_frames_own_times_give_the_spacing_of_its_rows(line, logged, zone):
    frame = stepped(pd.DataFrame(zone.levels(), index=range(60)), GAS, STEP)
    timed = frame.set_axis(pd.to_timedelta(20 * frame.index, unit="s"))
    with warnings.catch_warnings(action="error"):
        assert zone.simulate(timed).tolist() == zone.simulate(frame, 20.0).tolist()
    assert zone.simulate(timed)[-1] - zone.simulate(frame)[-1] > 0.01
    for call in (lambda: zone.simulate(timed, 5.0), lambda: zone.simulate(timed.iloc[[0, 1, 3]])):
        with pytest.raises(InputError, match="do not keep to steps"):
            call()
    with pytest.raises(InputError, match="needs a row every 5 s"):
        load_model(ZONE, tracking_uri=logged.uri).predict(timed)


def test_bad_requests_name_their_cause(line, logged, zone):
    frame = at_rest(line, 0)
    for call, cause in [
        (lambda: zone.at(-5.0), "above 0, not -5"),
        (lambda: zone.simulate(frame.drop(columns="PULL")), r"lacks the columns \['PULL'\]"),
        (lambda: zone.simulate(frame.assign(PULL=np.nan)), "missing or infinite values"),
        (lambda: zone.at("70"), "one finite number, not '70'"),
        (lambda: zone.at(70, {"GAS": 3.0}), "no input 'GAS'"),
        (lambda: zone.at(70, [3.0]), "mapping from tags"),
        (lambda: zone.draw_paths(pairs=2.5), "whole number"),
        (lambda: ZoneModel.from_dict("{}"), "no zone model"),
        (lambda: zone.simulate(frame.assign(PULL="high")), "must hold numbers"),
        (lambda: zone.simulate(frame, 0.0), "sample_time_s must be above 0"),
        (lambda: zone.levels_seen("GAS"), "no input 'GAS'"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    edited = (logged.workspace.root.parent / "plant.toml").read_text().replace('"+"', '"-"')
    with pytest.raises(InputError, match="outdated"):
        replace(logged.workspace, plant=parse_plant(edited)).zone_model(ZONE)


def test_every_field_of_the_estimators_state_has_a_stored_key():
    for kind, stored in SCHEMA.items():
        assert sorted(stored.keys.values()) == sorted(item.name for item in fields(kind))
