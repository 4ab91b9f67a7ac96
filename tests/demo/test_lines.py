"""The two simulated lines, and their scoring, are what they say."""

from copy import deepcopy
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import curve_fit

from forehearth.catalog.plant import parse_plant
from forehearth.tasks import Model, Reason, TransferPath
from forehearth.tasks.windows.outcome import ModelChange

from support.lines import PLANTS, SAMPLE_TIME_S, simulate_line
from support.lines.historian import exception_deadband, exported, swinging_door
from support.lines.schedule import DAY, HOUR, JOB_S, draw_jobs
from support.lines.scoring import score_zone

each_plant = pytest.mark.parametrize("plant", PLANTS)
SECOND_JOB = JOB_S // SAMPLE_TIME_S


@cache
def short_line(plant, way="calm", seed=1, **options):
    """Two jobs. At seed 1, the second plant's last zone cools in one and heats in the other."""
    return simulate_line(plant, way, seed, days=1.5, **options)


def after_hand_move(line, job, share, seconds, **options):
    """Return the change in the last zone's reading, with the loops open."""
    point, rest = line.at_rest(job)
    still, moved = point.held(seconds).opened(), point.held(seconds).opened()
    moved.hand[-1, 0] = share
    runs = [line.plant.run(deepcopy(rest), item, **options)[0][-1] for item in (moved, still)]
    return runs[0] - runs[1]


@each_plant
@pytest.mark.parametrize("job", [0, 1])
def test_the_truth_is_what_a_finite_step_gives(plant, job):
    line = short_line(plant)
    truth = line.truth(line.zones[-1], line.job_starts[job])
    (valve,) = (item for item in line.plant.zones[line.zones[-1]] if item.tag == truth.actuator)
    change = after_hand_move(line, job, 0.01 * valve.direction, DAY) / (0.01 * valve.limits[1])
    rise = abs(truth.response[-1])
    assert change[truth.times_s.astype(int)] == pytest.approx(truth.response, abs=0.01 * rise)
    assert change[-1] == pytest.approx(truth.settled_gain, rel=0.01)
    assert truth.settled_gain * valve.direction > 1.02 * rise


def test_the_split_range_zone_records_the_valve_that_the_truth_names():
    line = short_line("second")
    for valve, idle, start in (("AIR", "GAS", 0), ("GAS", "AIR", SECOND_JOB)):
        assert line.truth("FRONT", start).actuator == f"FRONT_{valve}"
        settled = slice(start + 2000, start + 4000)
        assert line.columns[f"FRONT_{valve}"][settled].min() > 10
        assert not line.columns[f"FRONT_{idle}"][settled].any()


@each_plant
def test_a_valve_with_backlash_loses_half_its_play_from_the_middle(plant):
    line = short_line(plant)
    for share in (0.02, -0.02):
        loose = after_hand_move(line, 1, share, HOUR, backlash=0.015)
        assert loose == pytest.approx(after_hand_move(line, 1, share * 0.625, HOUR), abs=1e-6)
    tag = line.truth(line.zones[0], 0).actuator
    assert not np.array_equal(short_line(plant, "backlash").columns[tag], line.columns[tag])


@each_plant
def test_the_loops_are_well_damped_at_the_lowest_and_highest_pull(plant):
    physics = PLANTS[plant](np.random.default_rng(0))
    line = short_line(plant)
    for pull in (55.0, 92.0):
        point, rest = line.at_rest(0)
        job = physics.job(pull, heavy=False)
        point.pull[0], point.inlet[0], point.setpoints[:, 0] = pull, job.inlet, job.setpoints
        physics.run(rest, point.held(8 * HOUR), quick=True)
        moved = point.held(3 * HOUR)
        moved.setpoints[0] += 1
        errors = physics.run(rest, moved)[0][1:] - moved.setpoints
        assert errors[0].max() < 0.25
        assert np.abs(errors[:, -HOUR:]).max() < 0.03


@each_plant
def test_in_manual_the_valve_rests_but_for_a_move_by_hand(plant):
    line = short_line(plant, "upsets")
    for zone in line.zones:
        record = line.record(zone, mode=True)
        manual = record.manual[1:] & record.manual[:-1]
        by_hand = np.count_nonzero(np.nan_to_num(line.schedule.hand[line.zones.index(zone)]))
        assert manual.sum() * SAMPLE_TIME_S >= HOUR
        assert np.diff(record.input_values[:-2]).any(axis=0)[manual].sum() == by_hand
        assert line.record(zone).manual is None


@each_plant
def test_weakened_burners_have_four_fifths_of_their_gain(plant):
    line, lost_at = short_line(plant, loss_at_s=6 * HOUR), 6 * HOUR // SAMPLE_TIME_S
    before, after = (line.truth(line.zones[0], index) for index in (lost_at - 1, lost_at))
    assert after.settled_gain / before.settled_gain == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("store", [exception_deadband, swinging_door])
def test_compression_stores_little_and_errs_by_about_twice_its_deadband_at_most(store):
    values = short_line("second").columns["REAR_T"]
    stored = store(values, 0.2)
    assert stored.mean() < 0.1
    largest = 0.4 + (store is exception_deadband) * np.abs(np.diff(values)).max()
    assert 0.2 < np.abs(exported(values, stored) - values).max() <= largest


@pytest.mark.parametrize(("seed", "store"), [(1, exception_deadband), (2, swinging_door)])
def test_the_seed_chooses_the_compression(seed, store):
    exact, line = (short_line("second", way, seed).columns for way in ("calm", "compressed"))
    assert np.array_equal(line["REAR_T"], exported(exact["REAR_T"], store(exact["REAR_T"], 0.2)))
    assert np.array_equal(line["REAR_SP"], exact["REAR_SP"])
    assert np.array_equal(line["REAR_GAS"], exact["REAR_GAS"]) == (seed == 1)


def test_every_job_change_is_one_and_two_jobs_in_eight_return():
    for seed in range(50):
        random = np.random.default_rng(seed)
        jobs = draw_jobs(PLANTS["demo"](random), random, 8)
        assert np.diff([job.pull for job in jobs]).all()
        assert len(set(jobs)) == 6


def test_a_typed_pull_is_one_late_and_rough_step():
    line = short_line("demo")
    typed = line.record("Z1", "typed").input_values[-1]
    (entered,) = np.flatnonzero(np.diff(typed)) + 1
    assert 0 < (entered - SECOND_JOB) * SAMPLE_TIME_S <= 2 * HOUR
    assert 0 < abs(typed[-1] / line.jobs[1].pull - 1) <= 0.051
    assert line.record("Z1", "none").input_names == ("Z1_GAS", "WE_T")


@each_plant
@pytest.mark.parametrize(("pull", "mode"), [("typed", True), ("none", False)])
def test_the_plant_file_names_the_tables_columns(plant, pull, mode):
    line = short_line(plant)
    described = parse_plant(line.plant_text(pull, mode))
    assert tuple(described.zones) == line.zones
    assert {"time", *described.tags} == set(line.frame(pull, mode).columns)


def test_the_score_counts_each_models_time():
    line = short_line("second")
    truth = line.truth("REAR", SECOND_JOB)

    def two_lags(time_s, gain, lag_s, delay_s):
        scaled = np.maximum(time_s - delay_s, 0) / lag_s
        return gain * (1 - (1 + scaled) * np.exp(-scaled))

    (gain, lag_s, delay_s), _ = curve_fit(two_lags, truth.times_s, truth.response, (0.4, 200, 50))
    interval = (0.9 * truth.settled_gain, 1.1 * truth.settled_gain)
    path = TransferPath("REAR_GAS", (gain,), (lag_s**2, 2 * lag_s, 1), delay_s, reasons=())
    right = Model("REAR_T", (replace(path, gain_ci95=interval),))
    middling = Model("REAR_T", (replace(path, num=(1.18 * gain,), gain_ci95=interval),))
    wrong = Model("REAR_T", (replace(path, num=(1.3 * gain,), gain_ci95=(1.0, 2.0)),))
    changed = right.doubted(Reason.DYNAMICS_CHANGED)
    by_hour = {-1: right, 2: changed, 3: middling, 4: wrong, 5: None}  # of the job's 6 hours
    changes = [ModelChange(SECOND_JOB + 720 * hour, "", model) for hour, model in by_hour.items()]
    score = score_zone(line, "REAR", SimpleNamespace(changes=changes), first_job=1)
    shares = [score.share(condition) for condition in ("right", "wrong", "trusted")]
    assert shares == pytest.approx([2 / 6, 1 / 6, 4 / 6])
    figures = (score.right_early, score.coverage, score.median_half_width)
    assert figures == pytest.approx((2 / 3, 3 / 4, 0.1))
    assert (score.adopted_a_day, score.reported_a_month) == (2 * 4, 1 * 4 * 30)
    assert (score + score).share("right") == score.share("right")
