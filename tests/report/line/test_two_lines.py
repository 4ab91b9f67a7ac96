"""Changeovers, plans and the findings by line, on the simulated plant with two lines."""

import json
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from forehearth.catalog import load_configuration
from forehearth.catalog.lines import lines_of
from forehearth.catalog.plant import parse_plant
from forehearth.catalog.tracking.location import TrackingLocation
from forehearth.catalog.tracking.runs import Experiment
from forehearth.cli.app import app
from forehearth.demo import simulate_two_lines
from forehearth.demo.two_lines.physics import STEP_S, LineDrive, run_line
from forehearth.demo.two_lines.scenario import FH1, SCENARIO
from forehearth.flows.alerts.events import run_events
from forehearth.flows.summary import ConfigurationSummary, RunSummary, ZoneSummary
from forehearth.flows.tracking.changeovers import record_changeovers
from forehearth.flows.tracking.states import record_states
from forehearth.report import plan_changeover, write_report
from forehearth.report.notices import Notices
from forehearth.storage.archive.view import manifest_of
from forehearth.storage.line.changeovers import recent_changeovers
from forehearth.storage.line.history import LineHistory
from forehearth.storage.line.signals import line_tags
from forehearth.tasks import InputError
from forehearth.tasks.line.chain import ZonePaths, simulate_chain
from forehearth.tasks.line.next_job import throughput_ramp

from support.report import identify, ingested

ZONES = ["FH1_REAR", "FH1_MID", "FH1_FRONT_L", "FH1_FRONT_R", "FH1_COND"]


@pytest.fixture(scope="module")
def plant():
    return simulate_two_lines(4.9, scenario=replace(SCENARIO, trim_hours=3))


@pytest.fixture(scope="module")
def workspace(plant, tmp_path_factory):
    """Only the first line is identified, since changeovers need no models."""
    folder = tmp_path_factory.mktemp("two_lines")
    plant.schedule.write_csv(folder / "jobs.csv")
    found = ingested(folder, plant.plant_text, plant.history)
    identify(found, zones=[*ZONES, "FH1_SPOUT"])
    return found


@pytest.fixture(scope="module")
def report(workspace, tmp_path_factory):
    return write_report(workspace, tmp_path_factory.mktemp("page") / "report.html")


def command(workspace, *arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "-w", str(workspace.root)])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def changes(plant):
    pairs = zip(plant.jobs, plant.jobs[1:], strict=False)
    return [(old, new) for old, new in pairs if old.line == new.line]


def exported(workspace, path):
    command(workspace, "export", "changeovers", "-o", path)
    return pl.read_csv(path, try_parse_dates=True)


def test_every_changeover_is_exported_by_article(workspace, plant, tmp_path):
    rows = exported(workspace, tmp_path / "changeovers.csv")
    assert exported(workspace, tmp_path / "changeovers.csv").equals(rows)
    assert rows.select("line", "from_article", "to_article").rows() == [
        (new.line, old.article, new.article) for old, new in changes(plant)
    ]
    assert any(old.throughput == new.throughput for old, new in changes(plant))
    for row, (_, new) in zip(rows.to_dicts(), changes(plant), strict=True):
        assert row["start"].timestamp() == pytest.approx(new.start_s, abs=180)
        # No set point is trimmed in a job's first three hours, so the spout ends them at rest.
        since_s = plant.history["time"].dt.epoch("s").to_numpy() - new.start_s
        spout = plant.history[f"{new.line}_SPOUT_TE.PV"].to_numpy()[abs(since_s - 5400) < 5400]
        off = np.abs(spout - np.median(spout[-360:]))
        earliest_s, latest_s = (10 * np.flatnonzero(off > band).max() for band in (1.25, 0.85))
        assert earliest_s - 180 <= row["spout_settled_s"] <= latest_s + 180
        pulled = new.throughput * row["line_settled_s"] / 86400
        assert row["tonnes"] == pytest.approx(pulled, rel=0.15)


def test_without_a_schedule_the_set_points_show_a_change_at_the_same_pull(plant, tmp_path):
    unscheduled = ingested(
        tmp_path, plant.plant_text.replace('jobs = "jobs.csv"', ""), plant.history
    )
    rows = exported(unscheduled, tmp_path / "changeovers.csv")
    starts_s = [new.start_s for _, new in changes(plant)]
    assert rows["start"].dt.epoch("s").to_list() == pytest.approx(starts_s, abs=180)
    assert rows["to_article"].null_count() == len(rows)


def test_a_pull_from_the_schedule_is_put_back_to_where_the_set_points_moved(plant, tmp_path):
    early = pl.col("Start").str.to_datetime("%Y-%m-%d %H:%M").dt.offset_by("-90m")
    plant.schedule.with_columns(early).write_csv(tmp_path / "jobs.csv")
    found = ingested(tmp_path, plant.plant_text, plant.history.drop("FH1_PULL.PV"))
    line = lines_of(found.plant)[0]
    past = recent_changeovers(found.plant, found.archive, line, found.archive.span[1])
    jobs = [new for _, new in changes(plant) if new.line == "FH1"]
    assert [x.start_s for x in past] == pytest.approx([job.start_s for job in jobs], abs=180)
    assert [x.throughput.after for x in past] == pytest.approx([job.throughput for job in jobs])
    assert throughput_ramp(past, line_tags(found.plant, line))[0] < 1800


def test_a_pull_that_is_far_off_the_schedule_is_named(workspace, report, tmp_path, monkeypatch):
    assert not [event for event in report.events if "where the schedule has" in event]
    archive = workspace.archive
    jobs = manifest_of(archive).jobs
    jobs[:] = [replace(job, throughput=2 * job.throughput) for job in jobs]
    monkeypatch.setattr(type(workspace), "archive", archive)
    start, end = map(archive.grid.time, (archive.span[1] - 1000, archive.span[1] - 500))
    events = write_report(workspace, tmp_path / "report.html", start=start, end=end).events
    assert [event for event in events if "where the schedule has 121 t/d" in event]


def true_error(before, article, rows):
    """Return the loops' integrated error on the first line's true plant, under some rows."""
    times_s = np.arange(-1, 3 * 3600 // STEP_S) * STEP_S
    table = np.vstack([before["setpoints"], rows[:, [1, 2, 3, 5]]])
    settings = np.array([[[pid.kp, pid.ti_s, 0.0]] * 2 for pid in before["controllers"]])
    steady = np.ones((len(times_s), 1))
    drive = LineDrive(
        np.interp(times_s, [0, 900], [before["pull"], article.pull]),
        np.full(len(times_s), FH1.inlet),
        table[np.searchsorted(rows[:, 0], times_s, side="right")],
        0 * steady.repeat(4, 1),
        np.zeros((len(times_s), 4), bool),
        settings[None].repeat(len(times_s), 0),
        0 * steady.repeat(len(FH1.thermocouples), 1),
    )
    controlled = run_line(FH1, drive)[0][1:, [2, 5, 7, 9, 11]]
    return np.abs(controlled - rows[-1, 1:]).sum()


def test_a_plan_follows_the_glass_and_gives_a_shared_set_point_one_value(workspace, plant):
    article = FH1.articles[0]
    targets = dict(
        zip(("FH1_REAR", "FH1_MID", "FH1_FRONT_R", "FH1_COND"), article.setpoints, strict=True)
    )
    found = plan_changeover(workspace, article.pull, targets, inlets=FH1.inlet)
    assert found.plan, found.declined
    frame = found.to_frame()
    assert frame.columns == ["after_s", *ZONES] and len(frame) > 1
    assert frame["FH1_FRONT_L"].to_list() == frame["FH1_FRONT_R"].to_list()
    assert [*found.moves] == ["FH1_PULL.PV", "FH1_ENTRY_TE.PV"] and found.line == "FH1"
    retuned = {item.zone: item.controller for item in plant.scenario.retunes}
    before = {
        "setpoints": [found.start[section.zones[0]] for section in FH1.sections],
        "pull": found.moves["FH1_PULL.PV"].before,
        "controllers": [retuned.get(x.name, x.controller) for x in FH1.sections],
    }
    rows = frame.to_numpy().astype(float)
    without = true_error(before, article, np.array([[0, *rows[-1, 1:]]]))
    assert true_error(before, article, rows) < 0.9 * without
    expected = np.median(found.plan.at_once.integrated_errors)
    assert expected == pytest.approx(without * STEP_S, rel=0.3)


@pytest.mark.parametrize(
    ("setpoints", "words"),
    [
        ({"FH1_FRONT_L": 1170, "FH1_FRONT_R": 1171}, "share FH1_FRONT_TIC.SP"),
        ({"FH1_SPOUT": 1160}, "has no actuator"),
        ({"FH1_REAR": 1200, "FH2_REAR": 1190}, "one line: FH1 or FH2"),
    ],
)
def test_set_points_that_cannot_be_planned_are_named(workspace, setpoints, words):
    with pytest.raises(InputError, match=words):
        plan_changeover(workspace, 70, setpoints)


def test_a_section_with_no_actuator_and_no_model_does_not_block_a_plan(workspace, plant):
    tail = '[zones.TAIL]\noutput = "FH1_EQ_CM.PV"\nthroughput = "FH1_PULL.PV"\n'
    tail += 'inputs = [{ tag = "FH1_COND_TE_C.PV", role = "upstream" }]\n'
    text = plant.plant_text.replace('"FH1_COND"]', '"FH1_COND", "TAIL"]', 1)
    longer = replace(workspace, plant=parse_plant(text.replace("[tags]", tail + "[tags]")))
    assert plan_changeover(longer, 200, {"FH1_REAR": 1210}).declined.keys() == {*ZONES}


def test_a_section_with_no_controller_passes_a_change_on_to_the_next_loop(workspace):
    line = LineHistory(workspace, "default", workspace.timelines(), "FH1_REAR")
    chain = [line.loop("FH1_REAR"), line.section("FH1_MID"), line.loop("FH1_FRONT_L")]
    paths, start = {x.name: ZonePaths(x.model.paths()) for x in chain}, line.last_state
    drives = {"FH1_REAR_TIC.SP": np.full(6000, start["FH1_REAR_TIC.SP"] + 0.1)}
    outputs, demands = simulate_chain(chain, paths, start, drives, 20.0)
    middle, front = (paths[name].inputs for name in ("FH1_MID", "FH1_FRONT_L"))

    def change(path, size):
        return path.static_change(start[path.input], start[path.input] + size, start["FH1_PULL.PV"])

    arriving = change(front["FH1_MID_TE_C.PV"], change(middle["FH1_REAR_TE_C.PV"], 0.1))
    valve = demands[1, 0, -1] - start["FH1_FRONT_TIC_L.OUT"]
    assert len(outputs) == 2 and arriving > 0.03
    assert change(front["FH1_FRONT_TIC_L.OUT"], valve) == pytest.approx(-arriving, rel=0.1)


def test_the_report_has_the_cost_by_month_and_across_the_retune(report, plant):
    page = report.path.read_text(encoding="utf-8")
    months, retunes = (
        re.sub(
            r"<[^>]+>|\s+", " ", page.partition(f"changeovers {name}")[2].partition("</table")[0]
        )
        for name in ("months", "retunes")
    )
    assert re.search(r"May 2026, from 4 May +4 +\d+ +\d+\.\d", months)
    before, after = map(int, re.search(r"1 and 1 +(\d+) to (\d+)", retunes).groups())
    assert after < before
    for item in plant.scenario.retunes:
        (found,) = report.zones[item.zone].retunes
        assert found.time_s == pytest.approx(item.time.timestamp(), abs=7200)
        assert item.zone in retunes


def test_the_findings_go_by_line(workspace, report, tmp_path):
    found = command(workspace, "report", "-o", tmp_path / "report.html", "--json")
    assert found["lines"]["FH1"]["zones"] == [*ZONES, "FH1_SPOUT"]
    assert found["lines"]["FH2"]["headline"] == "All 4 zones need attention"
    assert found["zones"]["FH1_SPOUT"]["state"] == "fine"
    assert {x["line"] for name, x in found["zones"].items() if "FH2" in name} == {"FH2"}
    assert "from Bordeaux 750 to Longneck 330" in report.events[0]
    assert "The spout settled after" in report.events[0]
    zones = [
        ZoneSummary(name, {}, {}, None, x["state"], line=x["line"])
        for name, x in found["zones"].items()
    ]
    summary = RunSummary("", True, "", [ConfigurationSummary("default", None, zones)])
    summary.report_config = "default"
    (event,) = run_events(summary, Notices())[repr(("default", "FH2_REAR"))]
    assert event.headline == "line FH2 needs attention"
    assert event.text.startswith("Line FH2, zone FH2_REAR")


def test_mlflow_has_each_line_and_its_changeovers_once(workspace, plant, report, tmp_path):
    configuration, first = load_configuration("default"), workspace.archive.span[0]
    experiment = Experiment(TrackingLocation.of(tmp_path), workspace.plant, "test")
    parent = experiment.start_parent(configuration)
    experiment.start_child(configuration, parent, "FH1_SPOUT", None)
    for hours in (31, 33, 36, 60, 81.5, 90, 117):
        until = first + int(hours * 360)
        record_changeovers(experiment, configuration, workspace, workspace.timelines(), until)
    record_states(experiment, configuration, report.zones)
    parent, children = experiment.family(configuration)
    assert children["FH1_SPOUT"].data.tags["line"] == "FH1"
    assert parent.data.tags["line.FH2"] == "All 4 zones need attention"
    for line in ("FH1", "FH2"):
        key = f"job_change.spout_settled_s.{line}"
        logged = experiment.client.get_metric_history(parent.info.run_id, key)
        starts_s = [new.start_s for _, new in changes(plant) if new.line == line]
        assert [point.timestamp / 1000 for point in logged] == pytest.approx(starts_s, abs=180)
