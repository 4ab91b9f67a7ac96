"""A run with nothing new skips its stages, and whatever has changed makes it an ordinary one."""

import shutil
import subprocess
import sys

import pytest

from forehearth.catalog.tracking.location import TrackingLocation
from forehearth.catalog.tracking.stamp import tracking_stamp
from forehearth.flows import Listener, run
from forehearth.flows.status import workspace_status
from forehearth.storage import Workspace
from forehearth.storage.archive.view import manifest_of

from support.pipeline import logged_runs, store_of


class Stages(Listener):
    ran = False

    def stage(self, description, chunks=None):
        self.ran |= description.startswith("Choosing the chunks")


def night(workspace, *paths, **options):
    stages = Stages()
    return run(workspace, paths, listener=stages, **options), stages.ran


def test_a_repeat_gives_what_the_stages_would_and_starts_no_service(
    finished, tmp_path, monkeypatch
):
    (inbox := tmp_path / "inbox").mkdir()
    (inbox / "bad.csv").write_text("time,Z1_T\n2026-03-05T00:00Z,1\nsoon,2\n2026-03-05T00:01Z,1\n")
    night(finished, inbox)
    (finished / "results" / "journal.json").unlink()
    repeat, ran = night(finished, inbox)
    assert not ran and len(repeat.failed) == 1
    assert workspace_status(Workspace.open(finished))["last_run"]["chunks_reused"] == 6
    (finished / "last-run.json").write_text("damaged")
    assert night(finished, inbox) == (repeat, True)
    monkeypatch.delenv("PREFECT_API_URL")
    script = (
        "import sys, forehearth; summary = forehearth.run(sys.argv[1], sys.argv[2:]);"
        "dear = {'prefect', 'mlflow', 'distributed', 'sqlalchemy', 'scipy.signal'};"
        "print(summary.chunks_reused, dear & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, finished, inbox], capture_output=True)
    assert done.stdout.split() == [b"6", b"set()"], done.stderr


def test_what_was_changed_behind_its_back_is_made_up(finished, scheduler):
    summary, _ = night(finished)
    client, runs = logged_runs(store_of(finished))
    name = summary.champions[0].uri.removeprefix("models:/").rpartition("@")[0]
    client.delete_run(runs["default / Z3"].info.run_id)
    client.delete_registered_model_alias(name, "champion")
    assert night(finished)[0].champions[0].moved
    assert "default / Z3" in logged_runs(store_of(finished))[1]
    repeat, ran = night(finished)
    assert not ran and not repeat.champions[0].moved
    shutil.rmtree(finished / "results" / "timelines")
    assert night(finished)[1] and len(Workspace.open(finished).timelines()) == 2
    one_zone, _ = night(finished, zones=["Z3"], scheduler=scheduler)
    assert [zone.zone for zone in one_zone.runs[0].zones] == ["Z3"]


@pytest.mark.parametrize("change", ["delete_run", "delete_registered_model_alias"])
def test_a_servers_stamp_follows_runs_and_aliases(finished, monkeypatch, change):
    client, runs = logged_runs(store_of(finished))
    name = next(model.name for model in client.search_registered_models() if model.aliases)
    # The same client's calls as for a server, without the time that one takes to start.
    monkeypatch.setattr(TrackingLocation, "connect", lambda _: client)
    location = TrackingLocation(finished / "mlflow", "http://127.0.0.1")
    asked = (location, [runs["default"].info.run_id], [f"models:/{name}@champion"])
    before = tracking_stamp(*asked)
    assert tracking_stamp(*asked) == before
    arguments = [runs["default / Z1"].info.run_id] if change == "delete_run" else [name, "champion"]
    getattr(client, change)(*arguments)
    assert tracking_stamp(*asked) != before


def test_a_scheduled_run_follows_the_job_schedule_and_goes_on_without_it(finished, scheduler):
    from forehearth.flows.pipeline import process_history

    def scheduled(**options):
        summary = process_history(str(finished), scheduler=scheduler, **options)
        return summary, [job.article for job in manifest_of(Workspace.open(finished).archive).jobs]

    plant, schedule = finished.parent / "plant.toml", finished.parent / "jobs.csv"
    plant.write_text('jobs = "jobs.csv"\n' + (finished / "archive" / "plant.toml").read_text())
    schedule.write_text("Article,Start\nA,2026-03-01 07:00\n")
    assert scheduled(plant=str(plant))[1] == ["A"]
    record = (finished / "last-run.json").read_bytes()
    schedule.write_text("Article,Start\nB,2026-03-03 07:00\n")
    summary, articles = scheduled()
    assert articles == ["A", "B"] and summary.chunks_computed == 0
    assert (finished / "last-run.json").read_bytes() != record
    schedule.unlink()
    summary, articles = scheduled()
    assert articles == ["A", "B"] and not summary.failed
    assert any("There is no job schedule" in warning for warning in summary.warnings)
