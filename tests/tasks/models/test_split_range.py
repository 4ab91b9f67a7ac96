"""One controller output in split range, with a path for each side."""

import json
from functools import cache

import numpy as np
import pytest

from forehearth.catalog import load_configuration
from forehearth.catalog.plant import parse_plant
from forehearth.tasks import Input, InputError, Reason, ScheduledPath, ZoneModel, run_windows

from support.lines import simulate_line
from support.lines.scoring import score_zone
from support.pass_rates import assert_pass_rate

SETTINGS = load_configuration("default").settings
PLANT = """name = "line"
sample_time_s = 5
zones.Z = {{ output = "T", inputs = [{{ tag = "OUT", role = "{role}", split_at = 50 }}] }}
tags.OUT = {{ {tag} }}
"""


@cache
def run(seed):
    """Return a line whose last zone has 2.25 times the gain above its split, and its results."""
    line = simulate_line("demo", "split", seed, days=7.5)
    record = line.record("Z4")
    timeline = run_windows(record, SETTINGS)
    return (
        line,
        timeline,
        SETTINGS.estimator.across_jobs(timeline.carry.memory, "Z4_T", record.inputs, 5.0),
    )


def test_the_model_in_force_is_that_of_the_side_at_work():
    def check(seed):
        line, timeline, _ = run(seed)
        score = score_zone(line, "Z4", timeline)
        assert score.share("right") > 0.7 and score.share("wrong") < 0.02

    assert_pass_rate(check, at_least=2, of=3)


def test_the_ratio_of_the_two_gains_is_found():
    def check(seed):
        path = run(seed)[2].paths()["Z4_OUT"]
        assert path.at(level=50.1).gain / path.at(level=49.9).gain == pytest.approx(2.25, rel=0.25)

    assert_pass_rate(check, at_least=2, of=3)


def test_a_model_at_the_split_is_untrusted_and_both_sides_are_stored():
    model = run(0)[2]
    stored = ZoneModel.from_dict(json.loads(json.dumps(model.to_dict())))
    assert stored.paths() == model.paths()
    for level in (30, 50.5, 70):
        linear = stored.at(levels={"Z4_OUT": level})
        assert linear == model.at(levels={"Z4_OUT": level})
        assert (Reason.AT_SPLIT in linear.paths[0].reasons) == (level == 50.5)


def test_a_step_across_the_split_is_the_sum_of_both_sides():
    below = ScheduledPath("OUT", gain=0.1, lag_s=100)
    path = ScheduledPath("OUT", gain=0.4, lag_s=300, split_at=50, below=below)
    times_s, step = np.arange(2000), np.r_[40, np.full(1999, 55.0)]
    expected = 10 * 0.1 * -np.expm1(-times_s / 100) + 5 * 0.4 * -np.expm1(-times_s / 300)
    assert path.response(step, 1.0) == pytest.approx(expected, abs=0.02)
    assert path.static_change(40, 55) == pytest.approx(3)


@pytest.mark.parametrize(
    ("role", "tag", "message"),
    [
        ("actuator", "", "needs a range"),
        ("actuator", "range = [0, 50]", "both sides"),
        ("upstream", "range = [0, 100]", "only an actuator"),
    ],
)
def test_a_split_needs_an_actuator_with_a_range_around_it(role, tag, message):
    with pytest.raises(InputError, match=message):
        parse_plant(PLANT.format(role=role, tag=tag))
    with pytest.raises(InputError, match="split_at needs"):
        Input("OUT", role, limits=(0, 50) if tag else None, split_at=50)
