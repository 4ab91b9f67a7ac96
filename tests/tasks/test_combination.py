"""The default's predictions, combined with holding the last value."""

from dataclasses import replace

import numpy as np
import pytest

from forehearth.catalog import load_configuration
from forehearth.tasks import Carry, Reason, replay, run_windows
from forehearth.tasks.windows import combination
from forehearth.tasks.windows.combination import Combination

from support.linear_plant import HOUR, linear_plant

DEFAULT = load_configuration("default").settings


def ratios(run, error="rmse"):
    """Return the error over that of holding, for a record that ends with each window."""
    errors = [(getattr(w, error), w.rmse_hold) for w in run.windows if w.rmse is not None]
    own, hold = np.cumsum(np.square(errors), axis=0).T
    return np.sqrt(own / hold)


@pytest.fixture(scope="module")
def record():
    return linear_plant(4, hours=14, change=False).record


@pytest.fixture(scope="module")
def learnt(record):
    run = run_windows(record, DEFAULT)
    assert not run.carry.model.reasons
    return run


def with_gains(model, factor):
    paths = (replace(path, num=tuple(factor * np.array(path.num))) for path in model.paths)
    return replace(model, paths=tuple(paths))


def replayed(record, model, settings=DEFAULT):
    return replay(record, settings, Carry(2000, model=model))


@pytest.mark.parametrize("factor", [-1, 5, 1000])
def test_a_useless_untrusted_model_is_no_worse_than_holding_on_a_record_of_any_length(
    record, learnt, factor
):
    run = replayed(record, with_gains(learnt.carry.model, factor).doubted(Reason.POOR_VALIDATION))
    assert ratios(run).max() <= 1.02
    assert ratios(run, "rmse_model")[-1] > 1.5


def test_a_trusted_model_that_is_wrong_loses_its_weight(record, learnt):
    run = replayed(record, with_gains(learnt.carry.model, -1))
    late = replace(run, windows=run.windows[len(run.windows) // 2 :])
    assert ratios(late)[-1] <= 1.02 and ratios(late, "rmse_model")[-1] > 1.5


def test_a_good_trusted_model_loses_nothing(record, learnt):
    run = replayed(record, learnt.carry.model)
    assert ratios(run)[-1] < 1.02 * ratios(run, "rmse_model")[-1] < 0.6


def test_the_limit_holds_against_the_worst_output_in_any_window():
    random, sums = np.random.default_rng(0), Combination()
    for _ in range(200):
        measured = random.normal(0, random.lognormal(), 25)
        sums = sums.updated(sums.limited(-1e6 * measured, trusted=False), measured)
        change = replace(sums, products=1, change_squares=1).limited(np.full(25, 1e6), False)
        for size in np.geomspace(0.1, 1000, 30):
            worst = replace(sums, products=1, change_squares=1).updated(change, -size * change)
            assert worst.squares <= 1.02**2 * worst.hold_squares * (1 + 1e-12)


def test_the_combination_does_not_depend_on_the_unit(record, learnt):
    model = with_gains(learnt.carry.model, 3).doubted(Reason.WIDE_INTERVAL)
    model = replace(model, noise=None)
    other = replace(with_gains(model, 1.8), output_offset=1.8 * model.output_offset + 32)
    fahrenheit = replayed(replace(record, output=1.8 * record.output + 32), other)
    np.testing.assert_allclose(fahrenheit.predicted, 1.8 * replayed(record, model).predicted + 32)


def test_the_trigger_and_the_models_do_not_depend_on_the_combination(record, learnt, monkeypatch):
    monkeypatch.setattr(combination.Combination, "weight", 0.0)
    held = run_windows(record, DEFAULT)
    assert ratios(held)[-1] == pytest.approx(1)
    assert held.changes == learnt.changes
    assert [replace(w, rmse=0) for w in held.windows] == [
        replace(w, rmse=0) for w in learnt.windows
    ]


@pytest.mark.parametrize("preset", ["byrski", "linear-filter", "rls"])
def test_the_papers_predictions_are_their_models_own(record, preset):
    run = run_windows(record.cut(0, 8 * HOUR), load_configuration(preset).settings)
    assert any(w.rmse for w in run.windows) and all(w.rmse == w.rmse_model for w in run.windows)


def test_a_carry_of_an_earlier_release_opens(learnt):
    stored = learnt.carry.to_dict()
    del stored["combination"]
    assert Carry.from_dict(stored, DEFAULT).combination == Combination()
