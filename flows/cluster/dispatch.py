"""Running many chains of tasks on a Dask cluster, with few tasks in flight.

The driver holds the dependencies, not the scheduler. Tasks are idempotent and return only small
values, so a worker's death costs the task that it was running and nothing before it.
"""

import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from ...tasks.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

IN_FLIGHT_PER_THREAD = 3
RETRY_PAUSES_S = (0.5, 3.0)
WITHOUT_WORKERS_S = 300.0
# An adaptive cluster retires a worker that has had no work for three seconds.
_LOOK_S = 1.0


class Call:
    """A function and its arguments, for a worker. Dask does not look inside it."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments


Chain = Generator[list[Call], list[Any], None]
"""Yields calls that can run side by side, and is sent each one's result or exception."""
FitWorkers = Callable[[], dict[str, int]]
"""Returns the threads of each worker that may be given work now, by its address."""


@dataclass(eq=False)
class _Round:
    """The calls that a chain is waiting for."""

    number: int
    chain: Chain
    answers: list[Any]
    open: int


@dataclass(eq=False)
class _Task:
    round: _Round
    place: int
    call: Call
    pauses_s: deque[float] = field(default_factory=lambda: deque([0.0, *RETRY_PAUSES_S]))
    workers: list[str] | None = None
    """Those that may run it, unless all may."""


def dispatch(
    client: "Client", chains: Iterable[Chain], fit_workers: FitWorkers | None = None
) -> dict[int, Exception]:
    """Run every chain to its end, and return by position those that raised."""
    dispatcher = _Dispatcher(client, chains, fit_workers)
    try:
        dispatcher.run()
    finally:
        for task in [*dispatcher.flying.values(), *dispatcher.waiting]:
            task.round.chain.close()
    return dispatcher.failures


class _Dispatcher:
    def __init__(
        self, client: "Client", chains: Iterable[Chain], fit_workers: FitWorkers | None
    ) -> None:
        self.client, self.chains, self.fit_workers = client, enumerate(chains), fit_workers
        # Never empty, which to Dask means all. Work for an absent worker waits in Dask's queue.
        self.workers = ["tcp://127.0.0.1:0"] if fit_workers else None
        self.waiting: deque[_Task] = deque()
        self.flying: dict[Future, _Task] = {}
        self.landed: SimpleQueue[Future] = SimpleQueue()
        self.failures: dict[int, Exception] = {}
        self.threads, self.looked_at, self.staffed_at = 0, -_LOOK_S, time.monotonic()

    def run(self) -> None:
        while self._fill():
            try:
                future = self.landed.get(timeout=_LOOK_S)
            except Empty:
                continue
            if future in self.flying:  # Else it was taken back.
                self._land(future, self.flying.pop(future))

    def _fill(self) -> bool:
        """Submit tasks up to the limit, starting chains only as there is room."""
        limit = IN_FLIGHT_PER_THREAD * self._count_threads()
        while len(self.flying) < limit:
            if self.waiting:
                self._submit(self.waiting.popleft())
            elif following := next(self.chains, None):
                self._advance(*following, None)
            else:
                break
        return bool(self.flying)

    def _count_threads(self) -> int:
        now = time.monotonic()
        if now - self.looked_at > _LOOK_S:
            self.looked_at = now
            if self.client.status == "closed":
                raise ConnectionError("The Dask scheduler is gone. Start it, and run again.")
            if self.client.status == "running":
                self._look()
            if self.threads and self.client.status == "running":
                self.staffed_at = now
            elif now - self.staffed_at > WITHOUT_WORKERS_S:
                raise ConnectionError("The Dask cluster has no workers. Start some, and run again.")
        return max(self.threads, 1)

    def _look(self) -> None:
        """Count the threads, and take back the tasks whose workers have all been replaced."""
        threads: Any = self.fit_workers() if self.fit_workers else self.client.nthreads()
        self.threads = sum(threads.values())
        if not (self.fit_workers and threads):
            return
        self.workers = list(threads)
        for future, task in list(self.flying.items()):
            if threads.keys().isdisjoint(task.workers or ()) and not future.done():
                del self.flying[future]
                future.release()
                lost = ConnectionError("Each Dask worker that was given this task has stopped.")
                self._settle(task, lost, may_pass=True)

    def _submit(self, task: _Task) -> None:
        key = f"{task.call.function.__name__}-{uuid.uuid4().hex}"
        pause_s, task.workers = task.pauses_s.popleft(), self.workers
        future = self.client.submit(_perform, task.call, pause_s, key=key, workers=task.workers)
        self.flying[future] = task
        future.add_done_callback(self.landed.put)

    def _land(self, future: "Future", task: _Task) -> None:
        from distributed import KilledWorker

        try:
            answer, may_pass = future.result(timeout=WITHOUT_WORKERS_S), False
        except Exception as error:
            answer, may_pass = error, not isinstance(error, InputError | KilledWorker)
        finally:
            future.release()
        self._settle(task, answer, may_pass=may_pass)

    def _settle(self, task: _Task, answer: Any, *, may_pass: bool) -> None:
        """Try again after a fault that may pass, or else hand the answer to the task's chain."""
        if may_pass and task.pauses_s:
            self.waiting.append(task)
            return
        waiting = task.round
        waiting.answers[task.place] = answer
        waiting.open -= 1
        if not waiting.open:
            self._advance(waiting.number, waiting.chain, waiting.answers)

    def _advance(self, number: int, chain: Chain, answers: list[Any] | None) -> None:
        try:
            calls = next(chain) if answers is None else chain.send(answers)
            while not calls:
                calls = chain.send([])
        except StopIteration:
            return
        except Exception as error:
            self.failures[number] = error
            return
        waiting = _Round(number, chain, [None] * len(calls), len(calls))
        self.waiting.extend(_Task(waiting, place, call) for place, call in enumerate(calls))


def _perform(call: Call, pause_s: float) -> Any:
    time.sleep(pause_s)
    return call.function(*call.arguments)
