"""A schedule from night to night, and the pull that it gives."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from forehearth.catalog.lines import lines_of
from forehearth.catalog.plant import parse_plant
from forehearth.catalog.zones import zone_signals
from forehearth.flows import Listener
from forehearth.flows.alerts.events import DATA, run_events
from forehearth.flows.intake import take_in
from forehearth.flows.summary import RunSummary
from forehearth.report.notices import read_notices
from forehearth.storage import Workspace, ingest
from forehearth.storage.archive.records import read_record
from forehearth.storage.archive.view import manifest_of
from forehearth.storage.assessment.store import workspace_digest
from forehearth.tasks import InputError

from support.exports import write
from support.historians.tables import Site, history
from support.lines.job_schedule import CSV, JOBS, LINES, two_lines
from support.report import ingested, noise_frame

START, DAY = datetime(2026, 3, 11, 6, tzinfo=UTC), 144
FH1_PULL = [82.5] * 2 * DAY + [64] * 2 * DAY
TOP, FIRST, SECOND, OTHER = CSV.splitlines(True)


def plant(*more, **settings):
    defaults = {"jobs": "jobs.csv", "sample_time_s": 600, "chunk_days": 1}
    return two_lines(*more, **{k: x for k, x in (defaults | settings).items() if x})


def frame():
    times = pl.Series("time", [START + timedelta(minutes=10 * n) for n in range(4 * DAY)])
    return noise_frame(parse_plant(plant()).source_tags, 4 * DAY, 600).with_columns(times)


def started(folder, text=None, data=None):
    write(folder / "jobs.csv", CSV)
    return ingested(folder, text or plant(), frame() if data is None else data)


def night(folder, schedule=None, text=None, **options):
    if schedule is not None:
        write(folder / "jobs.csv", schedule)
    given = text and write(folder / "plant.toml", text)
    return ingest(Workspace.open(folder / "workspace", given), **options)


def jobs(workspace):
    return manifest_of(workspace.archive).jobs


def pull(workspace, zone="FH1_REAR"):
    archive, signals = workspace.archive, zone_signals(workspace.plant, zone)
    return read_record(archive.view(*archive.span), signals, *archive.span).input_values[-1]


@pytest.mark.parametrize("pulls", [(), ("FH1",)])
def test_the_schedule_gives_the_pull_where_no_tag_does(tmp_path, pulls):
    ingesting = started(tmp_path, plant(pulls=pulls))
    (tmp_path / "jobs.csv").unlink()
    for workspace in (ingesting, Workspace.open(ingesting.root)):
        assert pull(workspace).tolist() == pull(workspace, "FH1_SPOUT").tolist() == FH1_PULL
        assert set(pull(workspace, "FH2_REAR")) == {60} and jobs(workspace) == JOBS
        tags = [line.throughput for line in lines_of(workspace.plant)]
        assert tags == ["FH1_Q" if pulls else "FH1_PULL", "FH2_PULL"]
        assert {workspace.plant.tags[tag].unit for tag in tags} == {"t/d"}
        assert not read_notices(workspace).warnings


def test_a_recorded_pull_wins_also_when_it_comes_later(tmp_path):
    workspace = started(tmp_path, plant(pulls=["FH1"]))
    frame().select("time", FH1_Q=70.0).write_csv(tmp_path / "pull.csv")
    assert "An export now has 'FH1_Q'" in ingest(workspace, [tmp_path / "pull.csv"]).warnings[0]
    assert set(pull(workspace)) == {70}


def test_the_pull_does_not_depend_on_the_chunks(tmp_path):
    data = frame().filter(~pl.int_range(pl.len()).is_between(90, 290))
    daily, whole = (started(tmp_path / f"{n}", plant(chunk_days=n), data) for n in (1, 30))
    np.testing.assert_array_equal(pull(daily), pull(whole))
    assert pull(daily)[[0, -1]].tolist() == [82.5, 64]


def test_a_new_row_changes_only_the_days_of_its_job(tmp_path):
    workspace = started(tmp_path)
    span, digest = workspace.archive.span, workspace_digest(workspace)
    future = CSV + "FH1,C,2099-01-01 07:00,96,,\n"
    assert night(tmp_path, future).chunks_written == 0
    assert workspace.archive.span == span and workspace_digest(workspace) != digest
    other = workspace.archive.view(*span).fingerprint(["FH2_PULL"])
    report = night(tmp_path, future + "FH1,D,2026-03-15 01:00,70,,\n")
    assert report.chunks_written == 1 and report.jobs == {"FH1": 4, "FH2": 1}
    assert pull(workspace).tolist() == FH1_PULL[:-36] + [70] * 36
    assert workspace.archive.view(*span).fingerprint(["FH2_PULL"]) == other
    night(tmp_path, CSV)
    assert pull(workspace).tolist() == FH1_PULL and jobs(workspace) == JOBS


def test_rows_deleted_from_the_top_stay_until_they_are_forgotten(tmp_path):
    workspace = started(tmp_path)
    assert night(tmp_path, TOP + SECOND).chunks_written == 0 and jobs(workspace) == JOBS
    night(tmp_path, text=plant(jobs=None))
    assert not jobs(workspace) and not Workspace.open(workspace.root).plant.tags
    night(tmp_path, text=plant(LINES.replace("lines.FH1", "lines.North")), schedule=TOP + OTHER)
    assert [job.line for job in jobs(workspace)] == ["North", "FH2", "North"]
    night(tmp_path, forget=["jobs.csv"])
    assert jobs(workspace) == [JOBS[1]]


def test_a_first_row_that_is_put_off_is_still_one_job(tmp_path):
    workspace = started(tmp_path)
    night(tmp_path, CSV.replace("03-02", "03-06"))
    assert [job.article for job in jobs(workspace)] == ["J 2120", "00123", "B-3302"]


@pytest.mark.parametrize(
    ("schedule", "problem"),
    [
        (None, "There is no job schedule"),
        (CSV.replace("03-13", "13-13"), "is no date"),
        (CSV.replace("Pull t/d", "Speed"), "no longer gives the pull of FH1"),
        (TOP + "FH1,C,2025-03-20 07:00,96,,\n", "lacks 1 of the past jobs"),
    ],
    ids=["gone", "date", "no pull", "year"],
)
def test_a_broken_schedule_leaves_the_stored_one_in_use(tmp_path, schedule, problem):
    workspace = started(tmp_path)
    (tmp_path / "jobs.csv").unlink()
    assert problem in night(tmp_path, schedule).warnings[0]
    assert jobs(workspace) == JOBS and pull(workspace).tolist() == FH1_PULL
    notices = read_notices(workspace)
    (event,) = run_events(RunSummary("", False, ""), notices)[DATA]
    assert problem in event.text and notices.warnings == [event.text]
    assert not night(tmp_path, CSV).warnings and not read_notices(workspace).warnings


def test_a_schedule_that_is_newly_named_must_be_there(tmp_path):
    workspace = started(tmp_path)
    with pytest.raises(InputError, match=r"no job schedule .*plan.csv"):
        night(tmp_path, text=plant(jobs="plan.csv"))
    assert Workspace.open(workspace.root).plant.jobs == "jobs.csv"


def test_a_schedule_in_the_inbox_is_no_export_and_outlasts_the_plant_file(tmp_path):
    inbox = write(tmp_path / "inbox" / "jobs.csv", CSV.replace("SP1", "FH1_REAR_TIC.SP")).parent
    write(inbox / "old" / "jobs.csv", TOP + FIRST)
    frame().write_csv(inbox / "history.csv")
    path = write(tmp_path / "plant.toml", plant(jobs="inbox/jobs.csv"))
    workspace = Workspace.open(tmp_path / "w", path)
    assert take_in(workspace, [inbox], Listener()) == []
    assert [x.name for x in manifest_of(workspace.archive).exports.values()] == ["history.csv"]
    path.unlink()
    write(inbox / "jobs.csv", CSV)
    take_in(Workspace.open(workspace.root), [], Listener())
    assert jobs(workspace) == JOBS


def test_a_pull_from_a_historian_reads_the_schedule_too(tmp_path):
    site = Site(tmp_path)
    site.fill(history(days=1.5))
    write(tmp_path / "jobs.csv", "Article,Start,Pull\nA,2025-10-20 07:00,60\n")
    ingest(workspace := site.open(extra="jobs = 'jobs.csv'"))
    assert set(pull(workspace, "Z1")) == {60}
