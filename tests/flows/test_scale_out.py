"""A separate Dask cluster, and storage that it reaches only by URL."""

import gc
import sys
from contextlib import ExitStack

import dask.config
import pytest
import s3fs
from distributed import Client, LocalCluster, Security
from moto.server import ThreadedMotoServer

from forehearth.flows import run
from forehearth.flows.cluster.admission import Admission
from forehearth.flows.cluster.connection import existing_cluster
from forehearth.flows.services.tether import free_port
from forehearth.flows.status import find_damage
from forehearth.storage import Workspace
from forehearth.storage.results.pruning import prune
from forehearth.tasks import InputError

from support.pipeline import (
    COMMAND,
    assert_same_results,
    finished_chunks,
    listening,
    small_plant,
    started,
    wait_for,
)

TLS = dask.config.get("distributed.comm.tls")
SECRET = "not-a-real-secret-key"


@pytest.fixture(scope="module")
def bucket():
    port = free_port()
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        patch.setenv("AWS_ACCESS_KEY_ID", "tester")
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        s3fs.S3FileSystem().mkdir("plant")
        yield "s3://plant"
    server.stop()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, bucket):
    """The address of a scheduler, and its two workers, each started as a user would."""
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    dask, address = [sys.executable, "-m", "dask"], f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    with ExitStack() as stack:
        commands = [[*dask, "scheduler", "--port", port, *local], worker, worker]
        processes = [stack.enter_context(started(c, folder / "log", cwd=folder)) for c in commands]
        wait_for(lambda: listening(port), "the scheduler")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]


def test_archive_and_results_on_s3(cluster, bucket, clean_run, tmp_path):
    workspace, export = tmp_path / "thin", clean_run.parent / "history.csv"
    options = {"plant": small_plant(tmp_path), "storage": f"{bucket}/line 1"}
    summary = run(workspace, [export], scheduler=cluster[0], **options)
    assert (summary.chunks_computed, summary.failed) == (6, [])
    assert not (workspace / "archive").exists() and not (workspace / "results").exists()
    assert_same_results(workspace, clean_run)
    opened = Workspace.open(workspace)
    prune(opened)
    assert not list(find_damage(opened))
    files = (path for path in workspace.rglob("*") if path.is_file())
    assert not [path for path in files if SECRET.encode() in path.read_bytes()]
    with pytest.raises(InputError, match="keeps its data in s3://plant/line 1"):
        Workspace.open(workspace, storage=f"{bucket}/elsewhere")


def test_storage_that_cannot_be_used_is_refused(bucket, tmp_path):
    plant = small_plant(tmp_path)
    with pytest.raises(InputError, match="holds credentials") as refusal:
        Workspace.open(tmp_path / "w", plant, storage="s3://me:sesame@plant/x")
    assert "sesame" not in str(refusal.value)
    with pytest.raises(InputError, match="Cannot use the storage at s3://absent/x"):
        Workspace.open(tmp_path / "w", plant, storage="s3://absent/x")
    assert Workspace.open(tmp_path / "w", plant, storage=f"{bucket}/x").archive.span is None


def test_workers_that_cannot_reach_the_archive_are_named(cluster, tmp_path):
    # Each process has a memory:// of its own, like a folder that is not shared.
    workspace = Workspace.open(tmp_path / "w", small_plant(tmp_path), storage="memory://private")
    with pytest.raises(InputError) as refusal, existing_cluster(cluster[0]) as client:
        Admission(client, workspace).open()
    lines = str(refusal.value).splitlines()
    assert len(lines) == 2
    assert all("worker tcp://" in line and "cannot reach memory://" in line for line in lines)


def test_a_cluster_with_another_version_is_named(cluster, clean_run, monkeypatch):
    monkeypatch.setattr("forehearth.flows.cluster.admission.version", lambda _: "9.9")
    with (
        pytest.raises(InputError, match=r"(?s)scheduler has forehearth .*worker .*version 9\.9"),
        existing_cluster(cluster[0]) as client,
    ):
        Admission(client, Workspace.open(clean_run)).open()


def test_dasks_own_tls_settings_are_used():
    security = Security.temporary()
    settings = {"ca-file": security.tls_ca_file}
    settings |= {"client": {"key": security.tls_client_key, "cert": security.tls_client_cert}}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, security=security, protocol="tls", **local) as secured:
        with pytest.raises(InputError, match="Cannot connect to the Dask scheduler at tls://"):
            existing_cluster(secured.scheduler_address).__enter__()
        gc.collect()  # Collected while the next client starts, the failed one would block it.
        with (
            dask.config.set({"distributed.comm.tls": dask.config.merge(TLS, settings)}),
            existing_cluster(secured.scheduler_address) as client,
        ):
            assert client.submit(abs, -1).result() == 1


def test_a_worker_killed_mid_run(cluster, clean_run, tmp_path):
    (address, workers), workspace = cluster, tmp_path / "w"
    command = [*COMMAND, "run", clean_run.parent / "history.csv", "-w", workspace]
    command += ["--plant", small_plant(tmp_path), "--scheduler", address]
    with (
        started(command, tmp_path / "log") as driver,
        Client(address, set_as_default=False) as client,
    ):
        wait_for(lambda: finished_chunks(workspace) and all(client.processing().values()), "work")
        workers[0].kill()
        assert finished_chunks(workspace) < 6
        assert driver.wait(timeout=300) == 0
    assert_same_results(workspace, clean_run)
