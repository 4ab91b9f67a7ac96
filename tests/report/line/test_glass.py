"""What the report reads of a line's glass, and which marks go into which charts."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from forehearth.catalog.description.events import PlantEvent
from forehearth.catalog.lines import lines_of
from forehearth.report.clock import PlantClock
from forehearth.report.morning.glass import read_glass
from forehearth.report.morning.history import Period
from forehearth.report.morning.marks import chart_marks
from forehearth.tasks import Pid
from forehearth.tasks.assessment.retunes.retune import Retune

from support.report import HOSTILE, unpacked


@pytest.fixture
def period(two_lines):
    archive = two_lines.archive
    return Period(*archive.span, 25, 400, 100, PlantClock(archive.grid, "UTC"))


def test_the_spout_the_spreads_and_a_side_thermocouple_follow_the_truth(two_lines, period):
    plant = two_lines.plant
    first, second = (read_glass(plant, two_lines.archive, x, period, None) for x in lines_of(plant))
    for packed, before, after in [
        (first.charts["signals"]["spout"], 1150, 1160),
        (first.charts["signals"]["vertical"], 6, 6),
        (first.charts["signals"]["lateral"], 0, -4),
        (first.across["A_COND"]["left"], 0, -3),
        (second.charts["signals"]["vertical"], 6, 6),  # A corner fails on the second day.
        (second.charts["signals"]["lateral"], 0, 0),
    ]:
        times, values = unpacked(packed)
        assert len(values) <= period.points
        for part, truth in [(times < 85_000, before), (times > 88_000, after)]:
            np.testing.assert_allclose(values[part], truth, atol=0.2)
    assert first.spread == pytest.approx({"vertical": 6, "lateral": -4}, abs=0.05)
    assert second.present["B_LB"] is None


def test_the_present_values_are_those_at_the_end_of_the_period(two_lines, period):
    line, early = lines_of(two_lines.plant)[0], replace(period, stop=period.start + 1000)
    glass = read_glass(two_lines.plant, two_lines.archive, line, early, None)
    assert glass.present["A_GOB"] == pytest.approx(1150, abs=0.05)
    assert glass.spread["lateral"] == pytest.approx(0, abs=0.05)


def test_a_grid_of_one_column_has_only_a_spread_from_top_to_bottom(two_lines, period):
    line = replace(lines_of(two_lines.plant)[0], spout=None, grid=(("A_CT",), ("A_CB",)))
    glass = read_glass(two_lines.plant, two_lines.archive, line, period, None)
    assert glass.spread == pytest.approx({"vertical": 6}, abs=0.05)
    assert list(glass.charts["signals"]) == ["vertical"]


def test_an_event_is_marked_only_where_it_belongs(two_lines, two_lines_report, period):
    def marked(line, zone=None):
        shown = chart_marks(two_lines.plant, line, two_lines_report.zones, period, zone).shown
        return [(period.seconds(mark.index) / 3600, mark.label) for mark in shown]

    (first, second), everywhere = lines_of(two_lines.plant), (18, "Maintenance: gas supply")
    assert marked(first, "A_REAR") == [everywhere]
    assert marked(first, "A_MID") == [everywhere, (30, HOSTILE)]
    replaced = (39, "A_LT thermocouple replaced")
    assert marked(first) == [everywhere, (30, f"A_MID: {HOSTILE}"), replaced]
    assert marked(second) == marked(second, "B_REAR") == [everywhere, (36, "new orifice ring")]


def test_of_very_many_retunes_the_latest_are_marked_and_the_others_counted(
    two_lines, two_lines_report, period
):
    times = [datetime(2026, 3, 1) + timedelta(minutes=k) for k in range(100)]
    events = [PlantEvent(time=x, kind="retuned", zone="A_MID", text="kp 3") for x in times]
    plant = two_lines.plant.model_copy(update={"events": events})
    marks = chart_marks(plant, lines_of(plant)[0], two_lines_report.zones, period, "A_MID")
    assert [mark.index - period.start for mark in marks.shown] == list(range(60, 100))
    assert marks.left_out == 60 and marks.shown[0].label == "Retuned: kp 3"


def test_a_found_retune_is_marked_amid_the_times_between_which_it_was_made(
    two_lines, two_lines_report, period
):
    noon_s, judged = 60 * period.start + 12 * 3600, dict(two_lines_report.zones)
    found = Retune(noon_s, noon_s - 7200, noon_s + 7200, Pid(2.0, 400), Pid(3.0, 300))
    judged["B_REAR"] = replace(judged["B_REAR"], retunes=(found,))
    marks = (two_lines.plant, lines_of(two_lines.plant)[1], judged, period)
    mark = chart_marks(*marks).shown[0]
    assert 60 * mark.index == noon_s
    assert mark.label.startswith("B_REAR retuned (between Sun 1 Mar, 10:00 and Sun 1 Mar, 14:00)")
    assert noon_s not in [60 * item.index for item in chart_marks(*marks, "B_FRONT").shown]
