"""Checking the members of an existing Dask cluster before they are given any code or work."""

import uuid
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from distributed import Client

from ...catalog.environment import without_credentials
from ...storage import files
from ...storage.workspace import Workspace
from ...tasks.errors import InputError
from ...tasks.windows.loop import ALGORITHM_VERSION
from .dispatch import WITHOUT_WORKERS_S


class Admission:
    """Knows which workers are fit for a workspace's work, and checks each that joins."""

    def __init__(self, client: Client, workspace: Workspace) -> None:
        self._client, self._workspace = client, workspace
        self._wanted = f"{version('forehearth')} (algorithm {ALGORITHM_VERSION})"
        self._faults: dict[str, str | None] = {}
        self._summons = None
        self.refused: list[str] = []
        """What is wrong with each worker that was given no work."""

    def open(self, on_waiting: Callable[[], object] = lambda: None) -> None:
        """Refuse a cluster with a member that cannot do the work. If it has no worker, wait."""
        versions: Any = self._client.get_versions()
        if fault := _mismatch(versions["scheduler"], versions["client"]):
            raise InputError(f"The scheduler {fault}")
        fault = self._client.run_on_scheduler(_inspection(self._wanted, [], ""))
        if not fault and not self._client.nthreads():
            on_waiting()
            self._summon()
        self._inspect(self._client.nthreads())  # pyright: ignore[reportArgumentType]
        if lines := ([f"The scheduler {fault}"] if fault else []) + self.refused:
            raise InputError("\n".join(lines))

    def fit_workers(self) -> dict[str, int]:
        """Return the threads of each worker that is fit. Raise if there are only unfit ones."""
        threads: Any = self._client.nthreads()
        self._inspect(threads)
        if threads and all(map(self._faults.get, threads)):
            raise InputError("\n".join(self.refused))
        return {address: threads[address] for address, fault in self._faults.items() if not fault}

    def _summon(self) -> None:
        """Queue a task that holds no code, since an adaptive cluster grows only for queued work."""
        # While its result is held, the cluster keeps one worker.
        self._summons = self._client.submit(int, pure=False)
        try:
            self._client.wait_for_workers(1, timeout=WITHOUT_WORKERS_S)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler has no workers, and none came in {WITHOUT_WORKERS_S:g} s. "
                "Start some with `dask worker ADDRESS`."
            ) from None

    def _inspect(self, present: dict[str, int]) -> None:
        """Check the workers that are new. One that does not answer is checked the next time."""
        self._faults = {key: fault for key, fault in self._faults.items() if key in present}
        if not (new := present.keys() - self._faults.keys()):
            return
        versions: Any = self._client.get_versions()
        found = {
            address: _mismatch(theirs, versions["client"])
            for address, theirs in versions["workers"].items()
            if address in new
        }
        faults = {address: fault for address, fault in found.items() if fault}
        if alike := sorted(found.keys() - faults.keys()):
            faults |= self._try_out(alike)
        self._faults |= faults
        self.refused += [
            without_credentials(f"The worker {address} {fault}")
            for address, fault in sorted(faults.items())
            if fault
        ]

    def _try_out(self, workers: list[str]) -> dict[str, Any]:
        # A token that the driver has just written tells this storage from a copy at the same path.
        token, workspace = uuid.uuid4().hex, self._workspace
        probes = [files.join(u, "probe") for u in (workspace.archive_url, workspace.results_url)]
        try:
            for probe in probes:
                files.publish(probe, token.encode())
            inspection = _inspection(self._wanted, probes, token)
            return self._client.run(inspection, workers=workers, on_error="ignore")  # pyright: ignore
        finally:
            for probe in probes:
                files.remove(probe)


def _mismatch(theirs: dict[str, Any], ours: dict[str, Any]) -> str | None:
    """Compare two answers of `get_versions`, which sends no code.

    Bytecode from another minor version of Python can crash the process that loads it, and Dask's
    messages may change with any release.
    """
    found, wanted = (
        {
            "Python": ".".join(side["packages"]["python"].split(".")[:2]),
            "dask": side["packages"].get("dask"),
            "distributed": side["packages"].get("distributed"),
        }
        for side in (theirs, ours)
    )
    if not (differing := [name for name in wanted if found[name] != wanted[name]]):
        return None
    there, here = (", ".join(f"{n} {side[n]}" for n in differing) for side in (found, wanted))
    return f"has {there}, but this command has {here}. Install the same on both."


def _inspection(wanted: str, probes: list[str], token: str) -> Callable[[], str | None]:
    """Return a check that is pickled by value, so that it also runs where forehearth is missing."""

    def inspect() -> str | None:
        from importlib import import_module, metadata

        try:
            algorithm = import_module("forehearth.tasks.windows.loop").ALGORITHM_VERSION
            found = f"{metadata.version('forehearth')} (algorithm {algorithm})"
            if found == wanted:
                import_module("forehearth.flows.cluster.dask_tasks")
        except Exception as error:
            return f"cannot import forehearth: {error}. Install version {wanted} there."
        if found != wanted:
            return f"has forehearth {found}. Install version {wanted} there."
        stored = import_module("forehearth.storage.files")
        for probe in probes:
            try:
                if stored.read(probe).decode() != token:
                    raise FileNotFoundError("it holds other data there")
                if probe == probes[-1]:
                    stored.publish(probe, token.encode())
            except Exception as error:
                return (
                    f"cannot reach {probe.rpartition('/')[0]}: {type(error).__name__}: {error}. "
                    "Mount that folder there, or keep the data at a URL (--storage) and give the "
                    "worker its credentials."
                )
        return None

    return inspect
