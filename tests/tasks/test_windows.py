"""What must hold of the window loop, whatever the preset."""

import json
from dataclasses import is_dataclass, replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from forehearth import tasks
from forehearth.catalog import load_configuration, preset_names
from forehearth.tasks import (
    Carry,
    Diagnosis,
    Finding,
    Input,
    InputError,
    Status,
    replay,
    run_windows,
)
from forehearth.tasks.windows.episodes import identify_episode, survey_record

from support.linear_plant import HOUR, linear_plant

GAP = slice(9 * HOUR + 17, 9 * HOUR + 1500)
STOP = slice(11 * HOUR, 11 * HOUR + 2000)
FORECASTING = {Status.PREDICTED, Status.DIVERGED}
every_preset = pytest.mark.parametrize("preset", preset_names())


@cache
def history():
    record = linear_plant(4, hours=14).record
    output, active = record.output.copy(), np.ones(len(record), dtype=bool)
    output[GAP], output[5 * HOUR : 5 * HOUR + 5], active[STOP] = np.nan, np.nan, False
    return replace(record, output=output, active=active)


@cache
def whole_run(preset):
    return run_windows(history(), load_configuration(preset).settings)


@every_preset
@pytest.mark.parametrize("moment", [7 * HOUR + 123, 28000])
def test_changing_the_output_after_a_time_changes_no_prediction_up_to_it(preset, moment):
    settings, record = load_configuration(preset).settings, history().cut(0, 9 * HOUR)
    output = record.output.copy()
    output[moment:] += np.random.default_rng(0).normal(3, 1, len(output) - moment)
    changed = run_windows(replace(record, output=output), settings).predicted
    original = whole_run(preset).predicted[: len(changed)]
    window = settings.windows.samples(1.0)
    window_end = (moment // window + 1) * window
    np.testing.assert_array_equal(changed[:window_end], original[:window_end])
    assert np.isfinite(original[:moment]).any()
    assert not np.array_equal(changed, original, equal_nan=True)


@every_preset
def test_every_window_has_a_status_and_only_models_from_before_it_predict(preset):
    run = whole_run(preset)
    assert [window.start for window in run.windows] == [0, *(w.stop for w in run.windows[:-1])]
    assert run.windows[-1].stop == len(history())
    since = {change.model_id: change.index for change in run.changes}
    for window in run.windows:
        if window.status in FORECASTING:
            assert since[window.model_id] <= window.start
        else:
            assert np.isnan(run.predicted[window.start : window.stop]).all()
    assert np.isnan(run.predicted[: run.changes[0].index]).all()
    assert np.isnan(run.predicted[STOP]).all()
    assert {Status.FIRST_FIT, Status.INACTIVE} <= {window.status for window in run.windows}


@every_preset
def test_pieces_joined_by_the_stored_carry_equal_one_run(preset):
    settings, record, whole = load_configuration(preset).settings, history(), whole_run(preset)
    carry, windows, changes = Carry(0), {}, []
    predicted = np.full(len(record), np.nan)
    for stop in (1234, 3 * HOUR + 1, GAP.start + 700, 12 * HOUR, len(record)):
        start = max(0, carry.position - settings.history(record.inputs, 1.0))
        piece = replace(record.cut(start, stop), input_values=record.input_values[:, start:stop])
        run = run_windows(piece, settings, carry)
        carry = Carry.from_dict(json.loads(json.dumps(run.carry.to_dict())), settings)
        predicted[run.start : stop] = run.predicted
        windows |= {window.start: window for window in run.windows}
        changes += run.changes
    np.testing.assert_array_equal(predicted, whole.predicted)
    assert tuple(windows.values()) == whole.windows
    assert tuple(changes) == whole.changes


@every_preset
def test_searching_and_fitting_beforehand_changes_nothing(preset):
    settings, record = load_configuration(preset).settings, history()
    survey = survey_record(record, settings, 0)
    fits = [identify_episode(record, settings, opening) for opening in survey.openings]
    assert any(fits)
    run = run_windows(record, settings, searched=survey, first_fits=filter(None, fits))
    np.testing.assert_array_equal(run.predicted, whole_run(preset).predicted)
    assert run.changes == whole_run(preset).changes


@every_preset
def test_a_throughput_changes_nothing_for_an_estimator_that_does_not_follow_it(preset):
    settings, record = load_configuration(preset).settings, history().cut(0, 6 * HOUR)
    pull = np.random.default_rng(0).normal(70, 5, record.input_values.shape[1])
    pull[2 * HOUR : 3 * HOUR] = np.nan
    keyed = replace(
        record,
        inputs=(*record.inputs, Input("PULL", "throughput")),
        input_values=np.vstack([record.input_values, pull]),
        throughput="PULL",
    )
    if settings.follows_throughput:
        assert settings.visible(keyed) is keyed
        return
    assert settings.history(keyed.inputs, 1.0) == settings.history(record.inputs, 1.0)
    run, plain = run_windows(keyed, settings), run_windows(record, settings)
    np.testing.assert_array_equal(run.predicted, plain.predicted)
    assert plain.changes and (run.changes, run.windows) == (plain.changes, plain.windows)


def test_the_default_keeps_its_model_over_a_gap_and_the_papers_start_again():
    def after_gap(preset):
        return next(w for w in whole_run(preset).windows if w.start >= GAP.stop)

    assert all(change.model for change in whole_run("default").changes)
    assert after_gap("default").status is Status.PREDICTED
    for preset in ("paper2019", "paper2022"):
        assert after_gap(preset).status not in FORECASTING


def test_reported_errors_are_those_of_the_stored_predictions():
    run = whole_run("default")
    for window in (window for window in run.windows if window.scored == 250):
        measured = run.measured[window.start : window.stop]
        errors = measured - run.predicted[window.start : window.stop]
        assert window.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
        if np.isfinite(last := run.measured[window.start - 1]):
            assert window.rmse_hold == pytest.approx(np.sqrt(np.mean((measured - last) ** 2)))


def test_a_replay_never_changes_its_model():
    first = whole_run("default").changes[0]
    carry = Carry(first.index, model=first.model, model_id=first.model_id)
    run = replay(history(), load_configuration("default").settings, carry)
    assert not run.changes
    assert {window.model_id for window in run.windows} == {first.model_id, None}
    assert np.isfinite(run.predicted).mean() > 0.85


@pytest.mark.parametrize("preset", ["paper2019", "paper2019-multidelay", "paper2022"])
def test_a_paper_preset_refuses_slow_sampling_and_says_what_to_change(preset):
    with pytest.raises(InputError, match="support_s"):
        load_configuration(preset).settings.check((Input("gas"),), 60.0)


@every_preset
def test_a_presets_settings_are_built_from_public_types(preset):
    def types_in(value):
        if is_dataclass(value):
            yield type(value)
            yield from (kind for part in vars(value).values() for kind in types_in(part))

    kinds = set(types_in(load_configuration(preset).settings))
    assert len(kinds) >= 5 and kinds <= {getattr(tasks, name) for name in tasks.__all__}


class SteadyDetector:
    """A preset's estimator that keeps its first model, and diagnoses once in every 15 windows."""

    def __init__(self, estimator):
        self.estimator = estimator

    def __getattr__(self, name):
        return getattr(self.estimator, name)

    def update(self, model, memory, review):
        stop, stretch = review.past.stop, 15 * review.window
        if stop % stretch:
            return model, memory
        return model, SimpleNamespace(diagnosis=Diagnosis(stop - stretch, stop, Finding.UNCHANGED))


def test_each_diagnosis_is_collected_once_however_the_record_is_cut():
    settings, record = load_configuration("rls").settings, history().cut(0, 8 * HOUR)
    settings = replace(settings, estimator=SteadyDetector(settings.estimator))
    stretch = 15 * settings.windows.samples(1.0)
    whole = run_windows(record, settings)
    due = [stop for stop in range(0, len(record) + 1, stretch) if stop > whole.changes[0].index]
    assert [item.stop for item in whole.diagnoses] == due
    for cut in (due[1] - 1, due[1], due[1] + 1):
        first = run_windows(record.cut(0, cut), settings)
        rest = run_windows(record, settings, first.carry)
        assert first.diagnoses + rest.diagnoses == whole.diagnoses
    assert whole_run("rls").diagnoses == ()
