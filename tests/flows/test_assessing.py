"""A run assesses its zones on Dask and stores that, and everything that names a state shows it."""

import shutil
from pathlib import Path

import dask.config
import pytest

from forehearth.flows import run
from forehearth.flows.cluster import dispatch
from forehearth.flows.cluster.dask_tasks import assess_zone
from forehearth.flows.services.tether import free_port
from forehearth.flows.status import workspace_status
from forehearth.report import State, write_report
from forehearth.storage import Workspace
from forehearth.storage.assessment.zones import Assessor

from support.pipeline import logged_runs, store_of

FIELDS = ("state", "action", "why", "advice")


def stored(root):
    workspace = Workspace.open(root)
    return Assessor(workspace, "default", workspace.timelines()).stored().read()


def tags(root, zone):
    return logged_runs(store_of(root))[1][f"default / {zone}"].data.tags


@pytest.fixture
def unassessed(finished):
    """A workspace as an earlier release leaves it."""
    shutil.rmtree(finished / "results" / "assessments")
    return finished


def test_the_workers_find_what_this_process_would(clean_run):
    workspace = Workspace.open(clean_run)
    here = Assessor(workspace, "default", workspace.timelines())
    assert stored(clean_run) == {zone: here.assess(zone) for zone in workspace.plant.zones}


def test_a_run_makes_it_on_dask_and_all_else_renders_it(
    unassessed, scheduler, tmp_path, monkeypatch
):
    monkeypatch.setattr(Assessor, "assess", lambda *_: pytest.fail("The driver assessed a zone"))
    summary = run(unassessed, scheduler=scheduler)
    assert not (summary.failed or summary.warnings or summary.chunks_computed)
    status = workspace_status(Workspace.open(unassessed))["zones"]
    report = write_report(unassessed, tmp_path / "report.html").zones
    for zone, listed in zip(summary.runs[0].zones, status, strict=True):
        judged, logged = report[zone.zone], tags(unassessed, zone.zone)
        expected = [judged.state, judged.action, judged.sentence, judged.advice]
        for fields in (vars(zone), listed, logged):
            assert [fields[key] for key in FIELDS] == expected
    plant = unassessed / "archive" / "plant.toml"
    plant.write_text(f"settling_band = 2\n{plant.read_text()}")
    assert not stored(unassessed) and not run(unassessed, scheduler=scheduler).failed
    assert list(stored(unassessed)) == ["Z1", "Z3"]
    assert len(list((unassessed / "results" / "assessments").iterdir())) == 3


def test_one_zones_failure_loses_no_report_and_is_made_up(unassessed, scheduler, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "RETRY_PAUSES_S", ())
        patch.setattr(
            "forehearth.flows.stages.assess.assess_zone",
            lambda job, zone: assess_zone(job, zone) if zone == "Z1" else 1 / 0,
        )
        summary = run(unassessed, scheduler=scheduler)
    assert [(item.stage, item.zone) for item in summary.failed] == [("assess", "Z3")]
    assert [zone.state is None for zone in summary.runs[0].zones] == [False, True]
    assert "could not be assessed" in Path(summary.report).read_text(encoding="utf-8")
    assert list(stored(unassessed)) == ["Z1"] and tags(unassessed, "Z3")["state"] == "not assessed"
    assert not run(unassessed, scheduler=scheduler).failed
    assert list(stored(unassessed)) == ["Z1", "Z3"] and tags(unassessed, "Z3")["state"] in [*State]


def test_without_its_cluster_a_run_assesses_in_its_own_process(unassessed, clean_run):
    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        summary = run(unassessed, scheduler=f"tcp://127.0.0.1:{free_port()}")
    (warning,) = summary.warnings
    assert "without Dask" in warning and not summary.failed
    assert stored(unassessed) == stored(clean_run)
