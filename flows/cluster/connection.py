"""The Dask cluster of a run: one started on loopback, or an existing one."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory

import dask.config
from distributed import Client, LocalCluster, Security
from distributed.versions import VersionMismatchWarning

from ...catalog.environment import without_credentials
from ...tasks.errors import InputError
from ..services import startup

_LOCAL = {
    # The profiler samples a hundred times a second, which costs a small machine a tenth of a core.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    # Dask's value has freed arrays returned to the system at once, and new ones paged in again,
    # which makes the numerics take half as long again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # Dask always listens for HTTP, outside TLS. With no routes it has nothing to show there.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Start worker processes of one thread each, and stop them afterwards.

    Whoever can connect to Dask can run code, so it takes only a certificate made for the occasion.
    """
    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="forehearth-dask-"))
        stack.enter_context(dask.config.set(deepcopy(_LOCAL)))  # Dask appends to its lists.
        log_level = stack.enter_context(_quiet_dask())
        with _children_deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                security=Security.temporary(),
                scheduler_kwargs={"dashboard": False},
                preload=[startup.__name__, *dask.config.get("distributed.worker.preload")],
                local_directory=scratch,
                silence_logs=log_level,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _quiet_dask() -> Iterator[int]:
    """Hold back Dask's log, and yield its level. It words an orderly stop as "Lost all workers".

    Dask's `silence_logs` misses the handlers that Prefect has set. Work that fails is reported by
    the run itself.
    """
    logger = logging.getLogger("distributed")
    before = logger.level
    logger.setLevel(logging.INFO if os.environ.get("FOREHEARTH_DEBUG") else logging.CRITICAL)
    try:
        yield logger.level
    finally:
        logger.setLevel(before)


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """Block SIGINT for what is started here. The driver stops its workers, with no tracebacks."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def existing_cluster(address: str) -> Iterator[Client]:
    """Connect with Dask's own security settings. `Admission` says whether it can do the work."""
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            without_credentials(
                f"Cannot connect to the Dask scheduler at {address}: {error}. Check the address, "
                "and for tls:// the `distributed.comm.tls` settings of Dask."
            )
        ) from None
    with client:
        yield client
