"""The check of a model against the recorded loop, on simulated loops with known truth."""

import json
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from forehearth.tasks import InputError, Model, Pid, Record, TransferPath
from forehearth.tasks.tuning.recorded_loop import LoopCheck, check_loop

from support.lines.historian import exported, swinging_door
from support.loops import Truth, random_loop, right_model, run_loop, wrong_models

ZONE, PI = Truth(2, 100, 15, 20), Pid(0.9, 100)
MOVES = np.repeat([0, 2.5, -2, 3, -1.5, 2], 1000).astype(float)
NOISE = np.random.default_rng(0).normal(0, 0.03, len(MOVES))


def check(truth, record):
    return check_loop(truth.model(), record, "OP")


@pytest.mark.parametrize("weight", [1.0, 0.0], ids=["P on error", "P on output"])
@pytest.mark.parametrize("pid", [PI, Pid(1.2, 90, 15), Pid(1.2, 90, 15, "error")])
def test_the_controller_is_found_through_limits_gaps_and_a_spell_in_manual(pid, weight):
    manual = np.arange(len(MOVES)) // 500 == 5
    record = run_loop(ZONE, pid, MOVES, NOISE, limit=2.5, weight=weight, manual=manual)
    record.output[::97] = record.input_values[0, 4400:4600] = np.nan
    found = check(ZONE, record)
    assert found.pid.ideal() == pytest.approx(pid.ideal(), rel=0.05)
    assert found.reproduced and found.mismatch < 0.05
    # A limit cuts off the derivative's kick, so that shows only without one.
    free = check(ZONE, run_loop(ZONE, pid, MOVES, NOISE, weight=weight))
    assert free.pid.derivative_on == pid.derivative_on


def test_proportional_control_alone_and_direct_action_are_found():
    cooler = ZONE.scaled(gain=-1)
    found = check(cooler, run_loop(cooler, Pid(-1.0), MOVES, NOISE))
    assert found.pid.ideal() == pytest.approx(Pid(-1.0).ideal()) and found.mismatch < 0.05


def test_a_historian_may_sample_slowly_and_add_noise_of_its_own():
    full = run_loop(ZONE, PI, MOVES, NOISE)
    columns = {"PV": full.output + NOISE[::-1], "OP": full.input_values[0], "SP": MOVES}
    columns = {tag: values[3::5] for tag, values in columns.items()}
    found = check(ZONE, Record.from_columns(columns, "PV", ["OP"], 5.0, setpoint="SP"))
    assert found.pid.ideal() == pytest.approx(PI.ideal(), rel=0.1) and found.mismatch < 0.1


@pytest.mark.parametrize("kp", [0.2, 0.9, 1.5])
@pytest.mark.parametrize("factor", [0.5, 0.87, 1.15])
def test_the_mismatch_is_the_relative_error_however_tight_the_loop(kp, factor):
    found = check(ZONE.scaled(gain=factor), run_loop(ZONE, Pid(kp, 100), MOVES, NOISE / 10))
    assert found.mismatch == pytest.approx(abs(factor - 1) / factor**0.5, abs=0.01)
    assert found.reproduced == (factor != 0.5)


def test_an_unstable_plant_passes_and_the_stable_model_fitted_to_it_fails():
    runaway = Truth(1, 50, 0, 3, kind=-1)
    record = run_loop(runaway, Pid(5, 60), MOVES, NOISE)
    assert check(runaway, record).mismatch < 0.05
    found = check(Truth(1, 50, 0, 251), record)
    assert not found.reproduced and not found.stable and "unstable loop" in found.describe()
    assert LoopCheck.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False))) == found


def test_a_measured_input_and_backlash_count():
    # The disturbance steps with the set point, so that only its path can account for it.
    sticky = replace(ZONE, backlash=1.5)
    record = run_loop(sticky, PI, MOVES, NOISE + 0.8 * MOVES)
    columns = {"PV": record.output, "UP": MOVES + 900, "OP": record.input_values[0], "SP": MOVES}
    record = Record.from_columns(columns, "PV", ["UP", "OP"], 1.0, setpoint="SP")
    upstream = TransferPath("UP", (0.8,), (1.0,))

    def mismatch(*paths):
        return check_loop(Model("PV", paths), record, "OP").mismatch

    assert mismatch(sticky.path(), upstream) < 0.05 < 0.2 < mismatch(ZONE.path(), upstream)
    alone = check(sticky, record)
    assert not (alone and alone.reproduced)


def test_an_upset_that_comes_with_the_largest_move_does_not_fail_the_true_model():
    setpoint = np.repeat([0.0, 1, 6, 5], 1000)
    upset = np.repeat([0.0, 0, 12, 12], 1000) + NOISE[:4000].cumsum() / 3
    assert check(ZONE, run_loop(ZONE, PI, setpoint, upset)).reproduced


def test_no_check_is_made_without_a_pid_law_or_a_move():
    record = run_loop(ZONE, PI, MOVES, NOISE)
    assert check(ZONE, record).reproduced
    by_hand = np.repeat(NOISE[:60], 100)[None]
    unfit = {
        "no set point": replace(record, setpoint=None),
        "no move": run_loop(ZONE, PI, 0 * MOVES, NOISE),
        "a move lost in the drift": run_loop(ZONE, PI, MOVES / 1000, NOISE.cumsum()),
        "in manual": replace(record, manual=MOVES < 9),
        "moved by hand": replace(record, input_values=by_hand),
        "relay": run_loop(ZONE, Pid(1e9), MOVES, NOISE, limit=3),
        "compressed": replace(record, output=exported(y := record.output, swinging_door(y, 0.3))),
        "no output": replace(record, output=MOVES * np.nan),
        "short": record.cut(995, 1005),
        "empty": record.cut(5, 5),
    }
    assert [name for name, item in unfit.items() if check(ZONE, item)] == []


def test_a_loop_that_hunts_between_its_limits_does_not_fail_its_true_model():
    assert (
        check(ZONE, run_loop(ZONE, Pid(4, 60), np.repeat(MOVES[:2000], 3), NOISE, limit=4)) is None
    )


def test_on_random_loops_right_models_pass_and_wrong_ones_do_not():
    right, wrong = Counter(), Counter()
    for seed in range(40):
        truth, pid, record, _ = random_loop(seed)
        found = check_loop(right_model(truth, seed), record, "OP")
        right[found and found.reproduced] += 1
        for model in wrong_models(truth, pid).values():
            found = check_loop(model, record, "OP")
            wrong[found and found.reproduced] += 1
    assert right[False] == 0 and right[True] >= 32
    assert wrong[True] <= 4 and wrong[False] >= 110


def test_an_unknown_input_is_named():
    record = run_loop(ZONE, PI, MOVES)
    with pytest.raises(InputError, match="no input 'GAS'"):
        check_loop(ZONE.model(), record, "GAS")
    with pytest.raises(InputError, match="data has no input 'UP'"):
        check_loop(Model("PV", (ZONE.path(), TransferPath("UP", (1,), (1,)))), record, "OP")


def test_the_check_imports_no_slow_part_of_scipy():
    script = (
        "import sys, forehearth.tasks.tuning.recorded_loop;"
        "sys.exit(bool({'scipy.signal', 'scipy.optimize'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
