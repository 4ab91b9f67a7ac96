"""The published algorithms in the window loop, on an experiment like the papers' own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from forehearth.catalog import load_configuration
from forehearth.tasks import (
    Input,
    InputError,
    Model,
    OutputErrorJudge,
    PathObserver,
    Reason,
    Record,
    ThresholdTrigger,
    TransferPath,
    WholeObserver,
    run_windows,
    simulate,
)
from forehearth.tasks.observers.anchoring import Anchor
from forehearth.tasks.windows.tally import Tally

from support.linear_plant import linear_plant
from support.paper_experiment import JOB_CHANGE_S, LENGTH_S, paper_experiment

WINDOW = 250
GAS = TransferPath("gas", (5.0,), (3000.0, 130.0, 1.0), 13.0)
FEED = TransferPath("upstream", (0.8,), (20000.0, 450.0, 1.0), 50.0, "linear")
PLANT = Model("glass", (GAS, FEED))


@cache
def driven():
    """The plant under random steps, simulated by SciPy, with each path's own output."""
    rng, time = np.random.default_rng(0), np.arange(2000.0)
    columns = {path.input: np.repeat(rng.normal(size=20), 100) for path in PLANT.paths}
    parts = []
    for path in PLANT.paths:
        delayed = np.r_[np.zeros(int(path.delay_s)), columns[path.input]][: len(time)]
        smooth = path.hold == "linear"
        parts.append(signal.lsim((path.num, path.den), delayed, time, interp=smooth)[1])
    inputs = [Input("gas", "actuator"), Input("upstream", "upstream")]
    return Record.from_columns(columns | {"glass": sum(parts)}, "glass", inputs, 1.0), parts


def prediction(model, record, anchor, start):
    ahead = record.cut(start - 1, start + WINDOW)
    return simulate(model, ahead, anchor.state).output[1:] + anchor.offset


def test_the_path_observers_follow_the_simulation_and_never_the_measurement():
    record, parts = driven()
    anchor = Anchor(simulate(PLANT, record.cut(0, 1000)).final_state)
    misread = replace(record, output=record.output + 7).cut(0, 1250)
    state = PathObserver().advance(PLANT, PLANT, misread, anchor, WINDOW).state
    np.testing.assert_allclose(state[[1, 3]], [part[1249] for part in parts], atol=1e-6)


def test_under_the_path_observers_a_new_model_goes_on_from_the_old_ones_state():
    record, _ = driven()
    anchor, seen = Anchor(simulate(PLANT, record.cut(0, 1000)).final_state), record.cut(0, 1250)
    new = replace(PLANT, paths=(replace(GAS, num=(9.0,), den=(500.0, 60.0, 1.0)), FEED))
    old, handed = (PathObserver().advance(PLANT, x, seen, anchor, WINDOW) for x in (PLANT, new))
    np.testing.assert_array_equal(handed.state, old.state)
    first = simulate(new, record.cut(1249, 1500), handed.state).output[0]
    assert first == pytest.approx(record.output[1249], abs=1e-6)


@pytest.mark.parametrize("observation_s", [200, 500])
def test_the_whole_observer_finds_the_state_from_a_wrong_one(observation_s):
    record, _ = driven()
    observer = WholeObserver(observation_s=observation_s, cutoff=1e-8)
    anchor = observer.advance(PLANT, PLANT, record.cut(0, 1250), Anchor(np.ones(4)), WINDOW)
    found = prediction(PLANT, record, anchor, 1250)
    np.testing.assert_allclose(found, record.output[1250:1500], atol=1e-4)


def test_only_an_observer_with_a_level_follows_a_shifted_output():
    record, _ = driven()
    shifted = replace(record, output=record.output + 7)

    def error(level):
        observer = WholeObserver(observation_s=500, cutoff=1e-8, level=level)
        anchor = observer.locate(PLANT, shifted.cut(700, 1250), np.zeros(4))
        return np.abs(prediction(PLANT, shifted, anchor, 1250) - shifted.output[1250:1500]).max()

    assert error(level=True) < 1e-3 and error(level=False) > 0.1


@pytest.mark.parametrize(
    ("errors", "step_s", "fires"),
    [
        ([1.0, 0.99], 1.0, False),  # 495 °C² s
        ([1.0, 1.01], 1.0, True),
        ([0.0, 1.42], 1.0, True),
        ([0.6, 0.6], 3.0, True),  # The error is integrated over time, not over samples.
        ([9.0], 1.0, False),  # Too few windows have passed to judge by.
    ],
)
def test_the_threshold_is_on_the_squared_error_integrated_over_its_windows(errors, step_s, fires):
    past = replace(driven()[0], sample_time_s=step_s)
    trigger = ThresholdTrigger(threshold=500, windows=2)
    assert trigger.fires(PLANT, past, WINDOW, errors, usual_error=100.0) is fires


def test_auto_needs_an_estimator_that_chooses():
    settings = load_configuration("paper2022").settings
    with pytest.raises(InputError, match="self-tuning-mfm"):
        replace(settings, trigger=ThresholdTrigger(threshold="auto")).check((Input("gas"),), 1.0)


def ratio(windows):
    return 1 - Tally.total([Tally.of(item, None) for item in windows]).figures()["skill_vs_hold"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("preset", "most"), [("paper2019", 0.6), ("paper2022", 0.15), ("paper2022-second", 0.25)]
)
def test_a_paper_preset_predicts_well_and_identifies_again_after_a_job_change(preset, most, seed):
    run = run_windows(paper_experiment(seed), load_configuration(preset).settings)
    predicted = [window for window in run.windows if window.rmse is not None]
    assert predicted[0].start <= JOB_CHANGE_S and predicted[-1].stop == LENGTH_S
    assert ratio(predicted) < most
    assert min(window.start for window in predicted if window.triggered) >= JOB_CHANGE_S
    assert run.changes[1].index > JOB_CHANGE_S


def test_a_judge_can_be_added_to_a_paper_preset_and_doubts_its_wrong_models():
    plant, settings = (
        linear_plant(1, hours=16, change=False),
        load_configuration("paper2022").settings,
    )
    run = run_windows(plant.record, replace(settings, judge=OutputErrorJudge()))
    paths = [change.model.paths[0] for change in run.changes if change.model]
    wrong = [path for path in paths if abs(path.gain / plant.paths[0].gain - 1) > 0.25]
    assert wrong and all(path.reasons for path in wrong)
    assert not any(Reason.NOT_ASSESSED in path.reasons for path in paths)
    np.testing.assert_array_equal(run.predicted, run_windows(plant.record, settings).predicted)
