"""Who may use the local Dask cluster, and which members of another are given code and work."""

import logging
import os
import time
from contextlib import contextmanager

import httpx
import pytest
from distributed import Client, LocalCluster, Security, get_worker
from distributed.versions import get_versions

from forehearth.flows.cluster import admission as module
from forehearth.flows.cluster.admission import Admission
from forehearth.flows.cluster.connection import existing_cluster, local_cluster
from forehearth.flows.cluster.dispatch import Call, dispatch
from forehearth.storage import Workspace
from forehearth.tasks import InputError

from support.pipeline import small_plant, wait_for


@pytest.fixture
def workspace(tmp_path):
    return Workspace.open(tmp_path / "w", small_plant(tmp_path))


@contextmanager
def cluster_of(workers):
    """Yield a cluster whose members are in this process, and a client that reaches it by TCP."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **options) as made,
        existing_cluster(made.scheduler_address) as client,
    ):
        yield made, client


def pose(member, **packages):
    """Have a scheduler or a worker report other versions. Return the code that it is then sent."""
    sent, reported = [], get_versions()
    reported["packages"] |= packages
    member.handlers["versions"] = lambda packages=None: reported
    member.handlers["run"] = member.handlers["run_function"] = lambda **code: sent.append(code)
    return sent


def where(pause_s=0.0):
    time.sleep(pause_s)
    return get_worker().address


def asking(answers, *calls):
    answers += yield list(calls)


def test_the_local_cluster_admits_no_stranger_shows_nothing_and_ends_quietly(caplog, monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    caplog.set_level(logging.INFO, "distributed")
    logging.getLogger("distributed").addHandler(handler := logging.Handler())
    handler.emit = (told := []).append
    try:
        with local_cluster(1) as client:
            address, info = client.scheduler.address, client.scheduler_info()
            assert address.startswith("tls://")
            assert client.submit(os.getenv, "MALLOC_TRIM_THRESHOLD_").result() is None
            with pytest.raises(OSError, match=r"(?i)certificate|tls"):
                Client(address, security=Security.temporary(), set_as_default=False, timeout=5)
            for member in (info, *info["workers"].values()):
                pages = f"http://127.0.0.1:{member['services']['dashboard']}"
                assert httpx.get(f"{pages}/sitemap.json").json()["paths"] == ["/sitemap.json"]
    finally:
        logging.getLogger("distributed").removeHandler(handler)
    assert [record.getMessage() for record in told] == []


@pytest.mark.parametrize("who", ["scheduler", "worker"])
@pytest.mark.parametrize(
    ("other", "words"),
    [({"python": "3.9.1.final.0"}, "Python 3.9"), ({"distributed": "1.0"}, "distributed 1.0")],
)
def test_a_member_with_other_versions_is_named_and_sent_no_code(workspace, who, other, words):
    with cluster_of(1) as (cluster, client):
        sent = pose(cluster.scheduler if who == "scheduler" else cluster.workers[0], **other)
        with pytest.raises(InputError, match=f"The {who} .*has {words}, but this command has"):
            Admission(client, workspace).open()
    assert sent == []


def test_another_patch_release_of_python_will_do(workspace):
    reported = get_versions()
    major, minor, *_ = reported["packages"]["python"].split(".")
    reported["packages"]["python"] = f"{major}.{minor}.99.final.0"
    with cluster_of(1) as (cluster, client):
        cluster.workers[0].handlers["versions"] = lambda packages=None: reported
        (admission := Admission(client, workspace)).open()
        assert admission.fit_workers() == {cluster.workers[0].address: 1}


def test_an_adaptive_cluster_at_zero_workers_is_woken(workspace):
    with cluster_of(0) as (cluster, client):
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        (admission := Admission(client, workspace)).open()
        answers = []
        assert dispatch(client, [asking(answers, Call(abs, -1))], admission.fit_workers) == {}
    assert answers == [1]


def test_a_cluster_that_stays_empty_is_refused(workspace, monkeypatch):
    monkeypatch.setattr(module, "WITHOUT_WORKERS_S", 0.2)
    with cluster_of(0) as (_, client), pytest.raises(InputError, match="has no workers"):
        Admission(client, workspace).open()


def test_of_workers_that_join_later_only_the_fit_get_work(workspace):
    with cluster_of(1) as (cluster, client):
        (admission := Admission(client, workspace)).open()
        cluster.scale(3)
        client.wait_for_workers(3)
        first, fit, unfit = cluster.workers.values()
        sent, answers = pose(unfit, python="3.9.1.final.0"), []
        dispatch(client, [asking(answers, *[Call(where, 0.02)] * 20)], admission.fit_workers)
        assert set(answers) == {first.address, fit.address} and sent == []
        assert [unfit.address in line for line in admission.refused] == [True]
        client.retire_workers([first.address, fit.address])
        with pytest.raises(InputError, match=r"has Python 3\.9"):
            admission.fit_workers()


def test_work_goes_on_when_every_worker_is_replaced(workspace):
    with cluster_of(1) as (cluster, client):
        (admission := Admission(client, workspace)).open()
        first, answers = cluster.workers[0].address, []

        def chain():
            # The next call is meant for the first worker, which is gone by then.
            cluster.scale(2)
            client.wait_for_workers(2)
            client.retire_workers([first])
            wait_for(lambda: first not in client.nthreads(), "the worker to go")
            yield from asking(answers, Call(where))

        assert dispatch(client, [chain()], admission.fit_workers) == {}
        assert answers == list(client.nthreads())
