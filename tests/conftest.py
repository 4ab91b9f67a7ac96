"""Services and workspaces that are too dear to make for each test."""

import os
import shutil

import pytest

from forehearth.catalog.environment import set_defaults

set_defaults()
# As in the pipeline's tasks: more threads are slower here, and round differently.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
# A developer's own servers are not for tests to write to.
for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "MLFLOW_TRACKING_URI"):
    os.environ.pop(name, None)
for name in ("FOREHEARTH_PASSWORD", "FOREHEARTH_NOTIFY", "FOREHEARTH_HISTORIAN_PASSWORD"):
    os.environ.pop(name, None)

# A process that runs tests of the pipeline first starts a Prefect server and a Dask cluster. When
# tests run in parallel, only two do: one takes these files, and the other the rest of such tests.
FIRST_LANE = ("test_nothing_lost.py", "test_scale_out.py", "test_growing_history.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Group the tests for pytest-xdist: the two long lanes first, then the others file by file."""
    served = {item.path for item in items if "prefect_api" in item.fixturenames}
    for item in items:
        group = item.nodeid.partition("::")[0]
        if item.path in served:
            group = "first-lane" if item.path.name in FIRST_LANE else "second-lane"
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: item.path not in served)


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect-home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(home))
        yield


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """A real Prefect server, which this process and its children then use."""
    from forehearth.flows.services.servers import prefect_server

    with (
        prefect_server(tmp_path_factory.mktemp("prefect")) as url,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("PREFECT_API_URL", url)
        yield url


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a real Dask cluster of two workers, open to this process and its kin."""
    import dask.config

    from forehearth.flows.cluster.connection import local_cluster

    folder, settings = tmp_path_factory.mktemp("tls"), {}
    with local_cluster(2) as client, pytest.MonkeyPatch.context() as patch:
        for key in ("ca_file", "client.cert", "client.key"):
            (folder / key).write_text(getattr(client.security, f"tls_{key.replace('.', '_')}"))
            setting = f"distributed.comm.tls.{key}"
            settings[setting] = str(folder / key)
            patch.setenv(f"DASK_{setting.upper().replace('.', '__')}", str(folder / key))
        with dask.config.set(settings):
            yield client.scheduler.address


@pytest.fixture(scope="session")
def clean_run(tmp_path_factory, prefect_api, scheduler):
    """The workspace of one clean run of `default` on the small plant. Copy it to change it."""
    from forehearth.flows import run

    from support.pipeline import small_plant, write_export

    folder = tmp_path_factory.mktemp("clean")
    export, plant = write_export(folder / "history.csv"), small_plant(folder)
    summary = run(folder / "workspace", [export], plant=plant, scheduler=scheduler)
    assert not summary.failed
    return folder / "workspace"


@pytest.fixture
def finished(clean_run, tmp_path):
    """A copy of the clean run's workspace."""
    return shutil.copytree(clean_run, tmp_path / "finished")


@pytest.fixture(scope="session")
def demo(tmp_path_factory, prefect_api):
    """The folder in which `forehearth demo --json` was run, and what it printed."""
    from support.pipeline import forehearth

    folder = tmp_path_factory.mktemp("demo")
    return folder, forehearth("demo", "--json", cwd=folder)


@pytest.fixture(scope="session")
def postgres():
    """A real PostgreSQL server."""
    from support.historians.postgres import programs, running_postgres

    if not programs():
        pytest.skip("PostgreSQL is not installed. On Debian: apt-get install postgresql")
    with running_postgres() as server:
        yield server
