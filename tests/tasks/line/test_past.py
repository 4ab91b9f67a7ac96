"""Job starts, the spout's settling and the cost of changeovers, where the answers are exact."""

from dataclasses import replace

import numpy as np
import pytest

from forehearth.storage.readers.schedule.words import pull_factor
from forehearth.tasks.line.changeovers import (
    Changeover,
    LineTags,
    Settling,
    ThroughputMove,
    measure_changeover,
)
from forehearth.tasks.line.jobs import ScheduledJob
from forehearth.tasks.line.past.costs import Cost, compare_like, cost_of
from forehearth.tasks.line.past.starts import JointMove, job_starts, setpoint_moves
from forehearth.tasks.line.search import ramped

HOUR, STEP_S = 3600.0, 20.0
START_S = 4 * HOUR
TIME = (np.arange(3000) + 0.5) * STEP_S - START_S
MIDNIGHT_S = 20000 * 24 * HOUR


def ramp(size, length_s=1.0, start_s=0.0):
    return np.interp(TIME, [start_s, start_s + length_s], [0, size])


def joint(*rows, stopped=False):
    """Return when the set points moved jointly by more than a trim."""
    found = setpoint_moves(np.array(rows), np.broadcast_to(stopped, len(TIME)), -START_S, STEP_S, 1)
    return [move.start_s for move in found if move.bands > 3]


def test_set_points_that_move_together_are_a_changeover_and_trims_are_none():
    assert joint(ramp(6, 360), ramp(8, 480, 60), ramp(10, 600)) == pytest.approx([0], abs=40)
    after_a_trim = ramp(6, 360) + ramp(2, 1, -900)
    assert joint(after_a_trim, after_a_trim, ramp(10, 600)) == pytest.approx([0], abs=40)
    assert not joint(ramp(2), ramp(3), ramp(2))
    assert not joint(ramp(4), ramp(3, 1, 600), ramp(0))
    assert not joint(ramp(20), ramp(0), ramp(0))
    assert not joint(ramp(20))


def test_set_points_that_are_lowered_for_a_stop_are_no_changeover():
    lowered = ramp(-30) + ramp(30, 1, 5 * HOUR)
    assert len(joint(lowered, lowered)) == 2
    assert not joint(lowered, lowered, stopped=abs(TIME - 2.5 * HOUR) < 3 * HOUR)
    briefly, stopped = ramp(-30) + ramp(30, 1, HOUR), abs(TIME - HOUR / 2) < HOUR
    assert not joint(briefly, briefly, stopped=stopped)
    assert joint(ramp(8), ramp(8), stopped=stopped) == [0]


def starts(jobs, pulls=(), setpoints=()):
    """Return each start's hour and articles. Jobs, moves and the result count from a midnight."""
    schedule = [ScheduledJob("L", name, MIDNIGHT_S + hour * HOUR) for name, hour in jobs]
    moves = [replace(move, start_s=MIDNIGHT_S + move.start_s * HOUR) for move in pulls]
    others = [JointMove(MIDNIGHT_S + hour * HOUR, 8.0) for hour in setpoints]
    found = job_starts(moves, others, schedule, "UTC")
    return [((x.move.start_s - MIDNIGHT_S) / HOUR, x.from_article, x.to_article) for x in found]


def pull(hour, ramp_s=900.0, recorded=True):
    return ThroughputMove(hour, ramp_s, 60, 80, recorded)


@pytest.mark.parametrize(
    ("entry", "pulls", "setpoints", "began"),
    [
        (31, [pull(33)], [32, 33.5], 33),  # Late, with set points ahead of it and in a plan.
        (31, [pull(31.25)], [31], 31),  # The pull shows late.
        (31, [], [30], 30),  # At the same pull.
        (31, [], [], 31),  # Nothing moved.
        (31, [pull(31, None)], [32], 32),  # The pull is the schedule's own.
        (31, [pull(34, recorded=False)], [], 31),  # The machine stopped for it.
        (31, [pull(34, recorded=False)], [33], 33),
        (24, [pull(38)], [], 38),  # The schedule has only the day.
    ],
)
def test_a_scheduled_job_takes_its_time_from_the_history(entry, pulls, setpoints, began):
    assert starts([("A", 7), ("B", entry)], pulls, setpoints) == [(began, "A", "B")]


def test_a_job_leaves_a_move_to_the_next_job_that_is_nearer_to_it():
    assert starts([("A", 0), ("B", 7)], [pull(7)]) == [(7, "A", "B")]
    assert starts([("A", 1), ("B", 5), ("C", 9)], [pull(8)]) == [(5, "A", "B"), (8, "B", "C")]


def test_moves_outside_the_schedule():
    found = starts([("A", 31), ("A", 55)], [pull(70)], [5, 6, 45])
    assert found == [(5, None, None), (70, "A", "A")]
    assert starts([], [pull(34, recorded=False)], [33]) == [(33, None, None)]


def spout_settling(spout, setpoint=None, samples=None):
    setpoint = ramp(10) if setpoint is None else setpoint
    signals = {"T": setpoint, "SP": setpoint, "SPOUT": spout}
    tags = LineTags(None, {"Z": "T", "S": "SPOUT"}, {"Z": "SP"}, (), "SPOUT")
    move = ThroughputMove(START_S, 0, np.nan, np.nan)
    part = {tag: row[:samples] for tag, row in signals.items()}
    return measure_changeover(move, part, 0.0, STEP_S, tags, 1.0).settling


def test_the_spout_settles_at_its_own_level_whatever_trim_follows():
    def lag(size, start_s=0.0):
        return size * (1 - np.exp(-(TIME - start_s - 300).clip(0) / 600))

    expected = pytest.approx(300 + 600 * np.log(12), abs=2 * STEP_S)
    assert spout_settling(lag(12) - 5).spout_s == expected
    trimmed = spout_settling(lag(12) - 5 + lag(3, HOUR), ramp(10) + ramp(3, 1, HOUR))
    assert trimmed.spout_s == expected and trimmed.finished
    early = spout_settling(lag(12), samples=round((START_S + 2 * HOUR) / STEP_S))
    assert early.spout_s is None and not early.finished


def test_a_zone_that_follows_a_slow_ramp_has_not_settled_before_its_end():
    slow = ramp(10, 6000)
    assert spout_settling(slow, slow).time_s == pytest.approx(5400, abs=2 * STEP_S)


def test_a_set_point_ramps_from_where_it_is_to_each_entry():
    times_s = np.array([0, 60, 120, 180, 240, 600.0])
    found = ramped(times_s, 100.0, np.array([0, 120.0]), np.array([110, 100.5]), 1 / 60)
    assert found == pytest.approx([100, 101, 102, 101, 100.5, 100.5])


def changeover(articles, before=60.0, after=80.0, settling=None):
    move = ThroughputMove(0, 1200, before, after)
    return Changeover(0, move, TIME, {}, {}, {}, settling or Settling(), *articles)


def test_the_cost_lasts_until_both_the_zones_and_the_spout_have_settled():
    went = Settling(1800.0, held_up_by="Z", spout_s=3600.0, pulled=80 * 3600.0)
    tonnes = 80 / 24
    assert cost_of(changeover("AB", settling=went), 1 / 86400, True) == Cost(
        3600, pytest.approx(tonnes)
    )
    assert cost_of(changeover("AB", settling=went), None, True) == Cost(3600, None)
    assert cost_of(changeover("AB", settling=replace(went, time_s=None)), 1 / 86400, True) is None
    flows = [pull_factor(unit, "t/d") for unit in ("t/day", "TPD", "t / h", "kg/min", "st/d")]
    assert flows == pytest.approx([1, 1, 24, 1.44, 0.90718474])


def test_only_like_changeovers_are_compared():
    before = [(changeover(x), Cost(s, 1.0)) for x, s in (("AB", 40), ("AB", 60), ("BC", 900))]
    after = [(changeover(x), Cost(s, 0.5)) for x, s in (("AB", 20), ("BA", 1))]
    like = compare_like(before, after)
    assert (like.before, like.after, like.counts) == (Cost(50, 1), Cost(20, 0.5), (2, 1))
    assert compare_like(before[2:], after) is None
    unnamed = [(changeover((), *x), Cost(x[0], None)) for x in ((60, 80), (80, 60), (61, 79))]
    assert compare_like(unnamed[:2], unnamed[2:]).before == Cost(60, None)
