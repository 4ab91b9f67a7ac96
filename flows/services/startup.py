"""A quicker start, and end, for the processes that a run starts."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module


@contextmanager
def uncollected() -> Iterator[None]:
    """Spare the garbage collector, now and later, the lasting objects that large imports make."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def dask_setup(worker: object) -> None:
    """Import the tasks. Dask calls this in a worker that has this module as a preload."""
    with uncollected():
        import_module("..cluster.dask_tasks", __package__)
