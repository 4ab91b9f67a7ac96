"""The search for retunes, on loops that do more than a plain PI law."""

from dataclasses import replace

import numpy as np
import pytest

from forehearth.tasks import Input

from support.lines import simulate_line
from support.lines.retunes import DAY, HOUR, QUIRKS, part, quirky_loop, retunes_in
from support.pass_rates import assert_pass_rate

AT_S = 3 * DAY + 5 * HOUR


def assert_brackets(retunes, *times_s):
    assert len(retunes) == len(times_s)
    assert all(
        x.earliest_s < time_s < x.latest_s for x, time_s in zip(retunes, times_s, strict=True)
    )


@pytest.mark.parametrize("quirk", QUIRKS)
def test_a_loop_that_was_not_retuned_gets_no_retune(quirk):
    for seed in range(2):
        assert retunes_in(quirky_loop(seed, days=10, **QUIRKS[quirk])) == ()


@pytest.mark.parametrize("quirk", ["plain", "set-point weight", "stiction", "every 60 s"])
def test_a_retune_is_bracketed_and_its_settings_are_found(quirk):
    def check(seed):
        found = retunes_in(quirky_loop(seed, [(AT_S, 1.0, 600.0)], **QUIRKS[quirk]))
        assert_brackets(found, AT_S)
        settings = [x for pid in (found[0].before, found[0].after) for x in (pid.kp, pid.ti_s)]
        assert settings == pytest.approx([2, 300, 1, 600], rel=0.15)

    assert_pass_rate(check, at_least=3, of=5)


def test_settings_that_are_put_back_give_two_retunes():
    record = quirky_loop(0, [(2 * DAY, 1.0, 600.0), (4 * DAY, 2.0, 300.0)])
    assert_brackets(retunes_in(record), 2 * DAY, 4 * DAY)


def test_a_retune_within_a_gap_has_the_whole_gap_in_its_bracket():
    record = quirky_loop(0, [(AT_S, 1.0, 600.0)])
    record.output[int(2.5 * DAY) // 10 : 4 * DAY // 10] = np.nan
    (retune,) = retunes_in(record)
    assert retune.earliest_s < 2.5 * DAY and retune.latest_s > 4 * DAY


def test_the_units_and_the_direction_of_action_change_only_the_gains():
    record = quirky_loop(0, [(AT_S, 1.0, 600.0)])
    signals = {"output": 1.8 * record.output + 32, "setpoint": 1.8 * record.setpoint + 32}
    (usual,) = retunes_in(record)
    (other,) = retunes_in(replace(record, input_values=1 - record.input_values / 100, **signals))
    assert (other.earliest_s, other.latest_s) == (usual.earliest_s, usual.latest_s)
    assert other.after.kp == pytest.approx(usual.after.kp / 180)


def test_other_settings_for_cooling_than_for_heating_are_no_retune():
    record = quirky_loop(0, days=10)
    split_at = np.quantile(record.input_values, 0.5)
    opening = record.input_values - split_at
    record = replace(record, input_values=split_at + np.where(opening < 0, 2, 1) * opening)
    assert retunes_in(record)
    split = Input("OUT", "actuator", limits=(0, 100), split_at=split_at)
    assert retunes_in(replace(record, inputs=(split,))) == ()


def test_on_a_line_with_backlash_only_the_retuned_zone_gets_one():
    factors = [(1, 1), (1, 1.5), (1, 1)]
    line = simulate_line("second", "backlash", 0, days=2, retune=(DAY, factors))
    records = [line.record(zone) for zone in line.zones]
    found = [retunes_in(record) for record in records]
    assert found[0] == found[2] == ()
    assert_brackets(found[1], DAY)
    assert found[1][0].latest_s - found[1][0].earliest_s < 2 * HOUR
    assert retunes_in(part(records[1], 0, 3)) == ()
