"""The simulated plant with two lines does what its scenario says."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from forehearth.catalog.lines import lines_of
from forehearth.catalog.plant import parse_plant
from forehearth.demo import simulate_two_lines
from forehearth.demo.exports import write_exports, write_two_lines
from forehearth.demo.two_lines.scenario import SCENARIO, NewSettings, on_day
from forehearth.storage import Workspace, ingest
from forehearth.tasks import InputError, Pid


@pytest.fixture(scope="module")
def plant():
    return simulate_two_lines()


def between(plant, day, hour, hours):
    start, end = on_day(day, hour), on_day(day, hour + hours)
    return plant.history.filter(pl.col("time").is_between(start, end, closed="left"))


def test_a_longer_history_begins_with_the_shorter_one_of_its_seed(plant):
    short = simulate_two_lines(1.5)
    assert short.history.equals(plant.history.head(len(short.history)))
    assert not simulate_two_lines(1.5, seed=1).history.equals(short.history)
    assert short.scenario.retunes == short.scenario.replacements == ()


def test_the_plant_file_names_every_tag_and_the_settings_after_the_retune(plant):
    described = parse_plant(plant.plant_text)
    assert set(plant.history.columns[1:]) <= set(described.recorded_tags)
    assert len(lines_of(described)) == 2
    assert sum(not zone.passive for zone in described.zones.values()) == 8
    assert described.zones["FH1_MID"].controller.kp == 2.5


def test_each_job_reaches_its_pull_and_its_set_points(plant):
    described, times_s = parse_plant(plant.plant_text), plant.history["time"].dt.epoch("s")
    for job in plant.jobs:
        row = plant.history.row(times_s.search_sorted(int(job.start_s) + 10000), named=True)
        gobs = row["FH2_GOB_WEIGHT.PV"] * row["FH2_CUTS_MIN.PV"] * 1440 / 1e6
        assert row.get(f"{job.line}_PULL.PV", gobs) == pytest.approx(job.throughput, rel=0.01)
        for zone, setpoint in job.setpoints.items():
            assert row[described.zones[zone].output] == pytest.approx(setpoint, abs=1)
    assert [job.throughput for job in plant.jobs if job.line == "FH2"][1:3] == [69.1, 69.1]
    assert plant.schedule.row(1)[:3] == ("FH1", "Longneck 330", "2026-05-05 07:00")


def test_set_points_ramp_and_the_split_range_is_used_on_both_sides(plant):
    assert plant.history["FH1_MID_TIC.SP"].diff().abs().max() == pytest.approx(0.25, abs=0.051)
    output = plant.history["FH1_MID_TIC.OUT"]
    assert output.quantile(0.1) < 47 < 53 < output.quantile(0.9)


def test_the_retune_halves_the_error_of_like_changeovers(plant):
    def error(day):
        rows = between(plant, day, 7, 2)
        return (rows["FH1_MID_TE_C.PV"] - rows["FH1_MID_TIC.SP"]).abs().mean()

    assert all(error(day + 3) < error(day) / 2 for day in (1, 2, 3))


def test_the_new_thermocouple_reads_more_than_its_neighbours_and_manual_holds_the_output(plant):
    before, after = between(plant, 4, 13, 0.25), between(plant, 4, 13.25, 0.25)
    gaps = [(x["FH2_FRONT_TE_C.PV"] - x["FH2_FRONT_TE_L.PV"]).mean() for x in (before, after)]
    assert np.diff(gaps) == pytest.approx(3, abs=0.1)
    held = pl.concat([before, after]).select("FH2_FRONT_TIC.MODE", "FH2_FRONT_TIC.OUT").unique()
    assert held["FH2_FRONT_TIC.MODE"].to_list() == ["MAN"]


def test_a_scenario_with_an_unknown_zone_is_refused():
    wrong = replace(SCENARIO, retunes=(NewSettings(on_day(0, 1), "FH1_MIDDLE", Pid(1, 100)),))
    with pytest.raises(InputError, match=r"no zone 'FH1_MIDDLE'.*FH1_MID"):
        simulate_two_lines(1, scenario=wrong)


def test_the_exports_are_ingested_and_the_other_demo_stays_out_of_their_workspace(tmp_path):
    plant, exports = write_two_lines(tmp_path, 0.25)
    assert pl.read_csv(plant.with_name("jobs.csv"))["Line"].to_list() == ["FH1", "FH2"]
    workspace = Workspace.open(tmp_path, plant)
    ingest(workspace, [exports])
    first, last = workspace.archive.span
    assert (first * 10, last - first) == (on_day(0, 0).timestamp(), 2160)
    with pytest.raises(InputError, match="Name another with -w"):
        write_exports(tmp_path, 0.01)
