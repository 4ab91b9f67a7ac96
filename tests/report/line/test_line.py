"""Plans, advice and actions from the history of a simulated line, tried on its true plant."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from forehearth.catalog import load_configuration
from forehearth.catalog.plant import parse_plant
from forehearth.catalog.tracking.location import TrackingLocation
from forehearth.catalog.tracking.runs import Experiment
from forehearth.cli.app import app
from forehearth.flows.tracking.changeovers import record_changeovers
from forehearth.report import Action, State, plan_changeover, tune, write_report
from forehearth.storage.line.history import LineHistory
from forehearth.tasks import InputError, Pid, Reason
from forehearth.tasks.assessment.recommendation import recommend
from forehearth.tasks.line.chain import ZonePaths, simulate_chain
from forehearth.tasks.tuning.closed_loop import setpoint_response
from forehearth.tasks.tuning.process import Process
from forehearth.tasks.tuning.rules import Robustness

from support.lines import simulate_line
from support.lines.changeovers import NextJob
from support.lines.schedule import JOB_S
from support.report import chart_data, identify, ingested

STATED = "controller = { kp = 1.6, ti_s = 450.0 }"


@pytest.fixture(scope="module")
def line():
    """Four jobs of the second plant, whose last zone has gas and air in split range."""
    return simulate_line("second", "busy", 1, days=5)


@pytest.fixture(scope="module")
def workspace(line, tmp_path_factory):
    found = ingested(tmp_path_factory.mktemp("line"), line.plant_text(), line.frame())
    identify(found)
    return found


@pytest.fixture(scope="module")
def next_job(line):
    return NextJob.draw(line, 101)


def described(workspace, line, old, new):
    assert old in line.plant_text()
    return replace(workspace, plant=parse_plant(line.plant_text().replace(old, new)))


def history(workspace):
    return LineHistory(workspace, "default", workspace.timelines(), "REAR")


def command(workspace, *arguments, status=0):
    given = [*map(str, arguments), "-w", str(workspace.root)]
    result = CliRunner().invoke(app, given, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


@pytest.mark.parametrize("pid", [Pid(2.0, 400.0), Pid(3.0, 400.0, 60.0, "error")])
def test_a_small_step_is_simulated_as_the_transfer_functions_have_it(workspace, pid):
    read = history(workspace)
    loop, start = replace(read.loop("REAR"), pid=pid), read.last_state
    paths, times_s = loop.model.paths(), np.arange(2000) * 2.0
    drives = {"REAR_SP": np.full(len(times_s), start["REAR_SP"] + 0.1)}
    outputs, _ = simulate_chain([loop], {"REAR": ZonePaths(paths)}, start, drives, 2.0)
    model = loop.model.at(levels={tag: start[tag] for tag in loop.model.input_names})
    exact = setpoint_response(Process(model.paths_from("REAR_GAS"), 2.5), pid)
    expected = np.interp(times_s, exact.time_s, exact.output)
    assert (outputs[0, 0] - start["REAR_T"]) / 0.1 == pytest.approx(expected, abs=0.015)


def test_a_plan_lessens_the_error_of_a_changeover_never_seen(workspace, next_job, tmp_path):
    targets = [f"{zone}={value}" for zone, value in next_job.setpoints.items()]
    files = ["-o", tmp_path / "plan.csv", "--plot", tmp_path / "plan.png"]
    job = ["--throughput", next_job.job.pull, "--setpoint", *targets]
    found = command(workspace, "plan", *job, *files, "--json")
    rows = pl.read_csv(tmp_path / "plan.csv")
    assert rows.to_dicts() == found["plan"] and rows.columns == ["after_s", *next_job.setpoints]
    assert 1 < len(rows) <= 6 and rows["after_s"][0] == 0 and rows["after_s"].diff().min() >= 120
    assert rows.row(-1)[1:] == next_job.job.setpoints and (tmp_path / "plan.png").exists()
    assert next_job.error_ratio(rows.to_numpy()) < 0.6
    assert found["with_plan"]["settling_s"] < found["at_once"]["settling_s"]
    without = np.abs(next_job.errors()).sum()
    assert found["at_once"]["integrated_error"] == pytest.approx(without, rel=0.3)
    assert 600 <= found["moves"]["PULL"]["ramp_s"] <= 1200


def test_a_plan_keeps_to_the_ranges_and_to_what_it_is_told(workspace, line, next_job):
    free = plan_changeover(workspace, next_job.job.pull, next_job.setpoints).plan
    target = next_job.setpoints["FRONT"]
    assert np.abs(free.setpoints[:, 2] - target).max() > 3
    narrow = f'FRONT_SP = {{ unit = "degC", range = [{target - 2}, {target + 2}] }}'
    bounded = described(workspace, line, 'FRONT_SP = { unit = "degC" }', narrow)
    told = {"inlets": next_job.job.inlet, "ramp_s": 700.0, "inlet_ramp_s": 800.0}
    found = plan_changeover(bounded, next_job.job.pull, next_job.setpoints, **told)
    assert np.abs(found.plan.setpoints[:, 2] - target).max() == pytest.approx(2, abs=0.11)
    pull, inlet = found.moves.values()
    assert (pull.ramp_s, inlet.ramp_s, inlet.after, inlet.spread) == (700, 800, told["inlets"], 0)


def test_a_plan_spares_a_valve_that_a_free_plan_would_drive_to_its_limit(workspace, line):
    state = history(workspace).last_state
    job = state["PULL"], {"REAR": state["REAR_SP"] + 6}
    free = np.median(plan_changeover(workspace, *job).plan.with_plan.demands[:, 0], axis=0)
    limit = float(free[-1] + free.max()) / 2
    tag = 'REAR_GAS = { unit = "%", range = [0.0, 100.0] }'
    # The range is part of the zone's description, so the results are taken as they are.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(workspace.timeline("REAR")), "is_of", lambda *_: True)
        small = described(workspace, line, tag, tag.replace("100.0", f"{limit}"))
        demands = plan_changeover(small, *job).plan.with_plan.demands[:, 0]
    assert free.max() > limit + 1 and np.median(demands.max(axis=1)) < limit


def test_a_plan_warns_of_data_that_is_newer_than_the_results(workspace, monkeypatch):
    first, stop = workspace.archive.span
    archive = workspace.archive
    archive.span = first, stop + 5 * 720
    monkeypatch.setattr(type(workspace), "archive", archive)
    assert "goes on for 5 h" in plan_changeover(workspace, 70, {}).notes[0]


def test_with_nothing_to_gain_the_plan_is_one_row(workspace):
    found = plan_changeover(workspace, history(workspace).last_state["PULL"], {})
    assert found.to_frame().rows() == [(0, *found.start.values())]


def test_a_plan_is_declined_with_each_zones_cause(workspace, line, tmp_path):
    text = command(workspace, "plan", "--throughput", 200, "-o", tmp_path / "p.csv", status=1)
    assert text.count("too far outside") == 3 and not (tmp_path / "p.csv").exists()
    beyond = plan_changeover(workspace, 70, {"REAR": 1300})
    assert "REAR_GAS would have to go above 100" in beyond.declined["REAR"]
    with pytest.raises(InputError, match="There is no plan"):
        beyond.to_frame()
    young = ingested(tmp_path / "young", line.plant_text(), line.frame()[:17280])
    identify(young, zones=["REAR", "MIDDLE"])
    declined = plan_changeover(young, line.jobs[0].pull * 1.1, {}).declined
    assert "no whole changeover" in declined["REAR"] and "no model" in declined["FRONT"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--setpoint", "REER=1180"], "Did you mean 'REAR'"),
        (["--setpoint", "1180"], "as ZONE=VALUE"),
        (["--setpoint", "REAR=1180,5"], "needs a number"),
        (["--setpoint", "REAR=nan"], "cannot be nan"),
        (["--setpoint", "REAR=1", "REAR=2"], "twice"),
        (["--inlet", "REAR_T=1200"], "no inlet of this line"),
        (["--ramp", "0"], "above 0"),
        (["-o", "plan.xlsx"], "plan.csv"),
    ],
)
def test_bad_arguments_to_plan_are_named(workspace, arguments, words):
    with pytest.raises(InputError, match=words):
        command(workspace, "plan", "--throughput", 70, *arguments)


def test_advice_for_a_pull_never_run_holds_on_the_true_plant(workspace, next_job):
    pull = next_job.job.pull
    found = {
        z: command(workspace, "tune", z, "--throughput", pull, "--json") for z in next_job.setpoints
    }
    settings = [(abs(item["kp"]), item["ti_s"]) for item in found.values()]
    for zone, pid in zip(found, settings, strict=True):
        assert 1.3 <= next_job.peak_sensitivity(zone, *pid) <= 1.9
    assert next_job.error_ratio(None, settings) < 0.8
    assert [item["keep"] for item in found.values()] == [False] * 3


def test_the_schedule_spans_the_history_and_the_one_setting_holds_over_it(workspace, line):
    found = tune(workspace, "FRONT")
    rows, pulls = found.schedule.rows, [job.pull for job in line.jobs]
    assert found.schedule.span == pytest.approx((min(pulls), max(pulls)), rel=0.01)
    assert [(row.actuator, row.pid.kp > 0) for row in (rows[0], rows[-1])] == [
        ("FRONT_GAS", True),
        ("FRONT_AIR", False),
    ]
    robust = found.to_dict()["robust"]
    assert abs(found.outcome.proposed.pid.kp) == robust["kp"]
    for job in line.jobs:
        true = NextJob(line, job, 0, 0, 0).peak_sensitivity("FRONT", robust["kp"], robust["ti_s"])
        assert true < 1.7
    text = command(workspace, "tune", "FRONT")
    assert "One setting for" in text and "2/3 pull" not in text


def test_between_a_job_on_gas_and_one_on_air_the_settings_hold_for_both(workspace, line):
    pulls = sorted(job.pull for job in line.jobs)
    on_gas = max((job for job in line.jobs if job.pull <= np.median(pulls)), key=lambda j: j.pull)
    on_air = min(pull for pull in pulls if pull > on_gas.pull)
    found = tune(workspace, "FRONT", throughput=0.2 * on_gas.pull + 0.8 * on_air).outcome
    pid = found.proposed.pid
    assert found.actuator == "FRONT_AIR"
    assert NextJob(line, on_gas, 0, 0, 0).peak_sensitivity("FRONT", pid.kp, pid.ti_s) < 2


def test_outside_the_history_advice_warns_and_then_declines(workspace, line):
    lowest = min(job.pull for job in line.jobs)
    inside, near, far = (tune(workspace, "REAR", throughput=x * lowest) for x in (1, 0.9, 0.5))
    assert ["Warning" in " ".join(x.outcome.notes) for x in (inside, near)] == [False, True]
    assert Reason.THROUGHPUT_NOT_SEEN in far.outcome.reasons
    with pytest.raises(InputError, match="above 0"):
        tune(workspace, "REAR", throughput=-1)


def test_the_present_settings_are_read_from_the_history(workspace, line):
    for zone in line.zones:
        present = tune(described(workspace, line, STATED, ""), zone).outcome.present.pid
        assert (abs(present.kp), present.ti_s) == pytest.approx((1.6, 450), rel=0.03)
    right = tune(workspace, "REAR")
    assert not (right.present.differs or right.warnings)
    wrong = tune(described(workspace, line, "kp = 1.6", "kp = 8"), "REAR")
    assert wrong.present.differs and wrong.present.seen.kp == pytest.approx(1.6, rel=0.03)
    assert any("but the plant file states kp = 8" in note for note in wrong.outcome.notes)


def test_stated_settings_that_the_history_contradicts_are_to_be_checked(workspace, line, tmp_path):
    wrong = described(workspace, line, "kp = 1.6", "kp = 30")
    zone = write_report(wrong, tmp_path / "report.html").zones["REAR"]
    assert (zone.state, zone.action) == (State.FINE, Action.CHECK) and "kp = 1.6" in zone.advice
    assert "unstable or nearly so" in plan_changeover(wrong, 70, {}).declined["REAR"]
    (tmp_path / "wrong.toml").write_text(line.plant_text().replace("kp = 1.6", "kp = 30"))
    arguments = ["tune", "REAR", "-w", str(workspace.root), "--plant", str(tmp_path / "wrong.toml")]
    printed = " ".join(CliRunner().invoke(app, arguments).stdout.partition("\n")[2].split())
    assert printed.startswith(f"Warning: {zone.advice}") and printed.count(zone.advice) == 1


def test_all_advice_is_in_the_controllers_own_form(workspace, line, tmp_path):
    """A band of 25 % over these spans is the line's kp of 1.6, and 7.5 minutes are its 450 s."""
    own = (
        'band = 25, ti_min = 7.5, form = "series", span = [900, 1400], actuator_span = [-100, 100]'
    )
    stated = described(workspace, line, STATED, f"controller = {{ {own} }}")
    found, released = (tune(item, "FRONT").to_dict() for item in (stated, workspace))
    assert not found["warnings"] and found["kp"] == pytest.approx(released["kp"])
    assert found["controller"]["seen_settings"]["band"] == pytest.approx(25, rel=0.03)
    for item in (found, found["robust"], *found["gain_schedule"]):
        expected = 40 / abs(item["kp"]), item["ti_s"] / 60
        assert (item["settings"]["band"], item["settings"]["ti_min"]) == pytest.approx(expected)
    band, minutes = found["settings"]["band"], found["settings"]["ti_min"]
    advice = write_report(stated, tmp_path / "report.html").zones["FRONT"].advice
    assert advice.startswith(f"Set band = {band:.3g}, ti_min = {minutes:.3g}, td_min = 0 (series")
    assert "direct-acting on FRONT_AIR" in advice and "kp" not in advice
    wrong = described(workspace, line, STATED, f"controller = {{ {own.replace('25', '1.5')} }}")
    assert "states band = 1.5, ti_min = 7.5 (series form" in tune(wrong, "REAR").warnings[0]
    assert plan_changeover(wrong, 70, {}).declined["REAR"].startswith("With band = 1.5, ti_min")


@pytest.mark.parametrize(
    ("pull", "words"),
    [(0.0, "was stopped"), (np.linspace(70, 90, 720), "still changing")],
)
def test_a_plan_starts_only_from_a_line_at_rest(workspace, pull, words, monkeypatch):
    last_hour = history(workspace).last_hour
    length = len(last_hour["PULL"])
    changed = last_hour | {"PULL": np.resize(pull, 4 * length)[::4]}
    monkeypatch.setattr(LineHistory, "last_hour", changed)
    assert words in plan_changeover(workspace, 70, {}).declined["REAR"]


def test_only_a_clear_gain_or_a_fragile_loop_is_worth_a_change(workspace, monkeypatch):
    near, found = history(workspace).tuning_case("REAR").line, tune(workspace, "REAR")

    def keeps(present, pid):
        loops = near.loops | {"REAR": replace(near.loops["REAR"], pid=present)}
        trial = "REAR", "REAR_GAS", pid, found.schedule.processes, Robustness.NORMAL
        return recommend(replace(near, loops=loops), *trial).keep

    good = found.schedule.robust.pid
    assert keeps(replace(good, kp=0.95 * good.kp), good)
    assert not keeps(replace(good, kp=0.4 * good.kp), good)
    assert not keeps(replace(good, kp=2 * good.kp), good)

    monkeypatch.setattr("forehearth.tasks.assessment.recommendation.CLEARLY_BETTER", 0.0)
    kept = command(workspace, "tune", "REAR", "--json")
    assert (kept["keep"], kept["kp"], kept["set_aside"]["kp"]) == (True, 1.6, good.kp)
    assert "Keep the present PI: kp = 1.6" in command(workspace, "tune", "REAR")
    assert command(workspace, "tune", "REAR", "--rule", "lambda", "--json")["kp"] != 1.6


def test_the_report_has_the_job_change_as_an_event_and_the_settings_of_tune(
    workspace, line, tmp_path
):
    report = write_report(workspace, tmp_path / "report.html")
    (event,) = report.events
    assert f"to {line.jobs[-1].pull:.1f} t/day" in event and "The models followed it" in event
    assert {zone.state for zone in report.zones.values()} == {State.FINE}
    for name, zone in report.zones.items():
        found = tune(workspace, name)
        keep, advice = found.recommendation.keep, found.outcome
        assert zone.action is (Action.NOTHING if keep else Action.RETUNE)
        settings = f"Set {advice.proposed.pid.describe()}, td_s = 0, {advice.action}-acting"
        assert keep or zone.advice.startswith(settings)
    split = report.zones["FRONT"]
    assert split.action is Action.RETUNE and "in split range" in split.advice
    assert "reverse-acting on FRONT_GAS" in split.advice
    assert "direct-acting on FRONT_AIR" in split.advice
    assert f"To do in FRONT: {split.advice}" in " ".join(command(workspace, "status").split())
    table = report.path.read_text(encoding="utf-8").partition("ranking changeovers")[2]
    assert table.partition("</table>")[0].count('scope="row"') == len(line.jobs) - 1
    curve = chart_data(report.path)[0]["inputs"][0]["byThroughput"]
    by_pull = sorted(zip((job.pull for job in line.jobs), line.job_starts, strict=True))
    lowest, highest = (line.truth("REAR", by_pull[end][1]).settled_gain for end in (0, -1))
    assert curve[0]["gain"][0] / curve[-1]["gain"][0] == pytest.approx(lowest / highest, rel=0.05)
    for (_, low, high), truth in ((curve[0]["gain"], lowest), (curve[-1]["gain"], highest)):
        assert low < truth < high


def test_each_changeover_is_logged_once_however_the_nights_fall(workspace, line, tmp_path):
    configuration, timelines = load_configuration("default"), workspace.timelines()
    experiment = Experiment(TrackingLocation.of(tmp_path), workspace.plant, "test")
    run, first = experiment.start_parent(configuration), workspace.archive.span[0]
    for hours in (20, 30.1, 31, 34, 34, 61, 120, 120):
        record_changeovers(
            experiment, configuration, workspace, timelines, first + int(hours * 720)
        )
    logged = experiment.client.get_metric_history(run.info.run_id, "job_change.to")
    assert [point.value for point in logged] == pytest.approx(
        [j.pull for j in line.jobs[1:]], abs=0.1
    )
    assert [point.step * 5 for point in logged] == pytest.approx(JOB_S * np.arange(1, 4), abs=120)
    folder = experiment.artifacts_of(run).download_artifacts("changeovers", str(tmp_path))
    documents = [json.loads(path.read_text()) for path in sorted(Path(folder).iterdir())]
    for document, item in zip(documents, history(workspace).changeovers, strict=True):
        assert document["settling_s"] == item.settling.time_s
        assert document["held_up_by"] == item.settling.held_up_by
