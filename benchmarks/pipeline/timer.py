"""Preloaded by Dask workers: notes the processor time of each call of the numerics in a file."""

import os
import time
from collections.abc import Callable
from pathlib import Path


def dask_setup(_: object) -> None:
    from forehearth.flows.cluster import dask_tasks
    from forehearth.storage.results import replays

    for name in ("survey_record", "identify_episode", "run_windows", "replay"):
        setattr(dask_tasks, name, _timed(getattr(dask_tasks, name)))
    replays.replay_timeline = _timed(replays.replay_timeline)


def _timed(function: Callable) -> Callable:
    def call(*arguments: object, **options: object) -> object:
        began = time.thread_time()
        result = function(*arguments, **options)
        with Path(os.environ["NUMERICS_TIMINGS"]).open("a") as timings:
            print(time.thread_time() - began, file=timings)
        return result

    return call
