"""Finding and measuring changeovers in made-up signals whose figures are known exactly."""

from dataclasses import replace

import numpy as np
import pytest

from forehearth.tasks.line.changeovers import LineTags, measure_changeover, throughput_moves
from forehearth.tasks.line.next_job import inlet_level, inlet_ramp, throughput_ramp

STEP_S, START_S = 20.0, 4 * 3600
TIME = (np.arange(1500) + 0.5) * STEP_S - START_S
TAGS = LineTags("PULL", {"A": "A_T", "B": "B_T"}, {"A": "A_SP", "B": "B_SP"}, ("IN",))


def ramp(before, after, length_s, start_s=0.0):
    return np.interp(TIME, [start_s, start_s + length_s], [before, after])


def signals(**others):
    """Both set points rise by 10. The zones follow with lags of 300 s and 600 s."""
    follow = {f"{z}_T": 10 - 10 * np.exp(-TIME.clip(0) / s) for z, s in (("A", 300), ("B", 600))}
    asked = {"A_SP": ramp(0, 10, 1), "B_SP": ramp(0, 10, 1)}
    return {"PULL": ramp(60, 80, 900), "IN": ramp(5, 9, 1200)} | follow | asked | others


def measured(columns, band=1.0):
    (move,) = throughput_moves(columns["PULL"], 0.0, STEP_S)
    return measure_changeover(move, columns, 0.0, STEP_S, TAGS, band)


@pytest.mark.parametrize("seed", range(5))
def test_a_ramp_is_found_in_noise_beside_a_dip_and_a_stop(seed):
    pull = ramp(60, 80, 900) + np.random.default_rng(seed).normal(0, 0.2, len(TIME))
    pull[100:130], pull[1100:1300], pull[400:420] = 40, 0, np.nan
    (move,) = throughput_moves(pull, 0.0, STEP_S)
    assert (move.start_s, move.ramp_s) == pytest.approx((START_S, 900), abs=3 * STEP_S)
    assert (move.before, move.after) == pytest.approx((60, 80), abs=0.2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ramp_s", [1, 900])
def test_the_history_may_end_at_any_moment_of_a_changeover(ramp_s):
    columns, found = signals(PULL=ramp(60, 80, ramp_s)), []
    for stop in range(round(START_S / STEP_S) - 2, round((START_S + 3600) / STEP_S)):
        part = {tag: row[:stop] for tag, row in columns.items()}
        for move in throughput_moves(part["PULL"], 0.0, STEP_S):
            found.append(measure_changeover(move, part, 0.0, STEP_S, TAGS, 1.0))
    assert found and not any(item.settling.finished for item in found)
    assert not throughput_moves(np.r_[np.full(500, 60.0), 70.0], 0.0, STEP_S)


def test_a_small_move_and_no_data_are_no_changeover():
    assert not throughput_moves(ramp(60, 61.5, 900), 0.0, STEP_S)
    assert not throughput_moves(np.full(100, np.nan), 0.0, STEP_S)
    assert not throughput_moves(np.empty(0), 0.0, STEP_S)


@pytest.mark.parametrize("band", [1.0, 0.2])
def test_the_figures_are_those_of_the_exponentials(band):
    went = measured(signals(), band).settling
    assert went.time_s == pytest.approx(600 * np.log(10 / band), abs=STEP_S)
    assert went.integrated_error == pytest.approx(10 * 300 + 10 * 600, rel=0.01)
    assert (went.held_up_by, went.finished) == ("B", True)
    assert went.pulled == pytest.approx(80 * went.time_s - 10 * 900, rel=0.005)


def test_a_planned_detour_and_a_later_trim_leave_the_figures_alone():
    plain = measured(signals())
    detour = measured(signals(B_SP=ramp(0, 25, 1) - ramp(0, 15, 1, 400)))
    assert detour.settling == plain.settling and detour.after["B_SP"] == 10
    trim = ramp(0, 3, 1, 2000)
    assert measured(signals(A_SP=ramp(0, 10, 1) + trim)).settling.time_s == plain.settling.time_s


def test_a_pull_that_is_typed_in_late_is_put_back_to_where_the_set_points_moved():
    typed = measured(signals(PULL=ramp(60, 80, 1, 5400)))
    assert (typed.start_s, typed.throughput.ramp_s) == (START_S, None)
    assert typed.settling == replace(
        measured(signals()).settling, pulled=80 * typed.settling.time_s
    )
    assert throughput_ramp([typed], TAGS)[0] == pytest.approx(1200, abs=2 * STEP_S)


def test_there_are_no_figures_before_their_time_or_across_a_gap():
    early = measured(
        {tag: row[: round((START_S + 1200) / STEP_S)] for tag, row in signals().items()}
    )
    assert vars(early.settling) == {
        "time_s": None, "integrated_error": None, "held_up_by": "B", "finished": False,
        "spout_s": None, "pulled": None,
    }  # fmt: skip
    lost = signals()
    lost["B_T"][(TIME > 300) & (TIME < 1500)] = np.nan
    went = measured(lost).settling
    assert (went.time_s, went.integrated_error, went.held_up_by) == (None, None, None)


@pytest.mark.parametrize("rest", [0.0, 0.3])
def test_a_stop_is_no_changeover_and_one_within_it_has_no_figures(rest):
    stop = ramp(1, 0, 180, -7200) + ramp(0, 1, 600, 1800)
    assert not throughput_moves(rest + 60 * stop, 0.0, STEP_S)
    hidden = measured(signals(PULL=rest + ramp(60, 80, 1) * stop))
    assert not hidden.throughput.recorded and hidden.settling.time_s is None
    assert (hidden.throughput.before, hidden.throughput.after) == (60 + rest, 80 + rest)


@pytest.mark.parametrize("tags", [["PULL"], ["B_SP"], ["PULL", "A_T", "A_SP", "B_T", "B_SP"]])
def test_a_gap_over_the_start_gives_no_figures(tags):
    lost = {tag: np.where(abs(TIME) < 3600, np.nan, signals()[tag]) for tag in tags}
    went = measured(signals(**lost)).settling
    assert (went.time_s, went.integrated_error) == (None, None)


def test_a_throughput_that_was_held_over_a_gap_gives_no_figures():
    lost = {tag: np.where(abs(TIME) < 3600, np.nan, row) for tag, row in signals().items()}
    for others, resumed_s in ((lost, 3600), ({}, 4 * 3600)):
        found = measured(signals(**others | {"PULL": ramp(60, 80, 1, resumed_s)}))
        assert not found.throughput.recorded and found.settling.time_s is None


def test_a_throughput_that_wanders_has_only_its_large_move():
    (move,) = throughput_moves(ramp(60, 80, 900) * (1 + 0.03 * np.sin(TIME / 3000)), 0.0, STEP_S)
    assert move.start_s == pytest.approx(START_S, abs=200)


def test_set_points_may_be_noisy_or_typed_one_after_the_other():
    plain, noise = measured(signals()), np.random.default_rng(0).normal(0, 0.01, len(TIME))
    noisy = measured(signals(B_SP=ramp(0, 10, 1) + noise))
    assert noisy.settling.time_s == pytest.approx(plain.settling.time_s, abs=2 * STEP_S)
    trim = ramp(-2, 0, 1, -3000)
    late = {"PULL": ramp(60, 80, 1, 5400), "B_SP": ramp(0, 10, 1, 120) + trim + noise}
    assert measured(signals(**late)).start_s == START_S


def test_a_large_move_of_the_inlet_tells_more_of_its_ramp_than_a_small_one():
    past = [measured(signals(IN=ramp(5, 5 + size, s))) for size, s in ((6, 600), (0.3, 3000))]
    assert inlet_ramp(past, "IN")[0] == pytest.approx(600, rel=0.05)


def test_the_inlet_is_predicted_where_it_follows_the_set_point_and_doubted_where_not():
    random = np.random.default_rng(0)
    setpoints, pulls = random.uniform(0, 10, 10), np.tile([60, 80], 5) + random.uniform(0, 9, 10)

    def expected(inlets):
        rows = {"PULL": pulls, "IN": inlets, "A_SP": setpoints}
        jobs = [{tag: row[k : k + 2] for tag, row in rows.items()} for k in range(9)]
        past = [
            measured(signals(**{t: ramp(*x, 1 + 899 * (t != "A_SP")) for t, x in job.items()}))
            for job in jobs
        ]
        return inlet_level(past, "IN", inlets[-1], {"PULL": 70, "A_SP": 9.0}, 1.0)

    level, doubt = expected(setpoints + 25)
    assert level == pytest.approx(34, abs=0.5) and doubt < 1
    assert expected(random.uniform(25, 35, 10))[1] > 2
