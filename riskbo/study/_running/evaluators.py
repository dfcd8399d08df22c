"""Running trials: in this thread, or through any `concurrent.futures.Executor`."""

import concurrent.futures
import itertools
import math
import queue
import time
import uuid
from collections import deque
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from riskbo.study._outcomes import Reply
from riskbo.study._running.worker import POLL_SECONDS, Job, evaluate, timed_out
from riskbo.study._storage import Record

_REFILLS = 8  # the most asks that fill an idle executor
_GRACE_SECONDS = 120.0  # for a worker to start, and to load the user's function
_RECOUNT_SECONDS = 1.0  # between two counts of Dask's threads
_UNSTAFFED_SECONDS = 10.0

Scenario = dict[str, Any]  # as the simulator gets it, with any level of fidelity
# By the record's id. A reply stays here until it is stored, so that Ctrl-C cannot drop it.
Arrived = dict[int, tuple[Record, Reply]]


class Stalled(Exception):
    """No worker has answered for far longer than a trial may take."""


class InThisThread:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.queue: deque[tuple[Record, Scenario]] = deque()
        self.arrived: Arrived = {}

    def __len__(self) -> int:
        return len(self.queue)

    def workers(self) -> int | None:
        return 1

    def room(self, batch_size: int) -> int:
        return 0 if self.queue else batch_size

    def submit(self, record: Record, scenario: Scenario) -> None:
        self.queue.append((record, scenario))

    def wait(self, deadline: float) -> None:
        record, scenario = self.queue.popleft()
        self.arrived[record.id] = record, self.job.run(record.design, scenario, record.id)

    def withdraw(self) -> None:
        self.queue.clear()

    close = withdraw


@dataclass
class _Flight:
    record: Record
    scenario: Scenario
    retried: bool
    number: int  # in the order of submission


class ThroughExecutor:
    """Never shuts the executor down: it is the caller's. No wait walks through all the flights."""

    def __init__(self, job: Job, executor: Executor) -> None:
        self.job, self.executor = job, executor
        self.flights: dict[Future[Reply], _Flight] = {}
        self.arrived: Arrived = {}
        self.patience = 2 * (job.retries + 1) * (job.timeout or math.inf) + _GRACE_SECONDS
        self._numbers = itertools.count()
        self._ended: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()
        self._broken: deque[Future[Reply]] = deque()
        self._leading: deque[tuple[int, Future[Reply]]] = deque()  # no later one has come back
        self._overtaken: deque[tuple[float, Future[Reply]]] = deque()  # and when one did

    def __len__(self) -> int:
        return len(self.flights)

    def workers(self) -> int | None:
        # `Executor` has no public count of workers, but the standard pools and loky keep this.
        return getattr(self.executor, "_max_workers", None)

    def room(self, batch_size: int) -> int:
        # A few at a time, or free workers would sit idle until the last of their trials is chosen.
        return min(batch_size - len(self), math.ceil(batch_size / _REFILLS))

    def submit(self, record: Record, scenario: Scenario) -> None:
        self._send(record, scenario)

    def _send(self, record: Record, scenario: Scenario, *, retried: bool = False) -> None:
        future = self.executor.submit(
            evaluate, uuid.uuid4().hex, self.job, record.design, scenario, record.id
        )
        flight = self.flights[future] = _Flight(record, scenario, retried, next(self._numbers))
        if self.job.timeout is not None:
            self._leading.append((flight.number, future))
        future.add_done_callback(self._ended.put)

    def wait(self, deadline: float) -> None:
        """Until a trial has arrived, or until `deadline`. An executor's own error is raised."""
        start = time.monotonic()
        while time.monotonic() < deadline:
            for collect in self._results, self._lost, self._frozen:
                collect()
                if self.arrived:
                    return
            if time.monotonic() - start > self.patience + POLL_SECONDS:
                raise Stalled

    def withdraw(self) -> None:
        """Take back what has not started, if the executor says what has."""
        if any(future.running() for future in self.flights):
            self._cancel()

    def close(self) -> None:
        """Cancel what has not started, and collect what has come back."""
        self._cancel()
        self._landed([future for future in self.flights if _has_result(future)])

    def _cancel(self) -> None:
        self.flights = {f: flight for f, flight in self.flights.items() if not f.cancel()}

    def _results(self) -> None:
        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(block=not self._broken, timeout=POLL_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        ended = [future for future in ended if future in self.flights]
        self._broken.extend(future for future in ended if not _has_result(future))
        self._landed([future for future in ended if _has_result(future)])

    def _landed(self, futures: list[Future[Reply]]) -> None:
        futures.sort(key=lambda future: self.flights[future].number)
        while futures and self._leading and self._leading[0][0] < self.flights[futures[-1]].number:
            self._overtaken.append((time.monotonic(), self._leading.popleft()[1]))
        for future in futures:
            self._arrive(future, future.result())

    def _arrive(self, future: Future[Reply], reply: Reply) -> None:
        record = self.flights[future].record
        self.arrived[record.id] = record, reply
        del self.flights[future]  # only now: `close` finds what a Ctrl-C leaves among the flights

    def _lost(self) -> None:
        if not self._broken or (future := self._broken.popleft()) not in self.flights:
            return
        if future.cancelled():
            raise concurrent.futures.BrokenExecutor("The executor cancelled a trial.")
        error = future.exception()
        if error is not None and type(error).__name__ != "KilledWorker":
            raise error
        # Dask also blames healthy trials that shared a worker with the one that killed it.
        if self.flights[future].retried:
            self._arrive(future, Reply(error=f"KilledWorker: {error}"))
        else:
            flight = self.flights.pop(future)
            self._send(flight.record, flight.scenario, retried=True)

    def _frozen(self) -> None:
        """Trials whose worker cannot give them up, since the call never lets go of the GIL.

        Executors do not say when a call starts, but one that has been overtaken has started.
        """
        since = time.monotonic() - self.patience
        while self.job.timeout and self._overtaken and self._overtaken[0][0] < since:
            _, future = self._overtaken.popleft()
            if future in self.flights and not future.done():
                future.cancel()
                self._arrive(future, timed_out(self.job.timeout))


class ThroughDask(ThroughExecutor):
    """Holds trials back until a thread is free for them.

    Dask never says which calls have started, so a queued one could not be withdrawn. It also
    blames every call that is queued on a worker for that worker's death.
    """

    def __init__(self, job: Job, executor: Executor, client: Any) -> None:
        super().__init__(job, executor)
        self._client = client
        self._held: deque[tuple[Record, Scenario]] = deque()
        self._threads, self._counted = 0, -math.inf
        self._last_staffed = time.monotonic()

    def __len__(self) -> int:
        return len(self.flights) + len(self._held)

    def workers(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            if self._client.status == "closed":
                raise concurrent.futures.BrokenExecutor("The Dask client is closed.")
            with suppress(OSError):  # if the scheduler has gone, the trials' futures will say so
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._threads

    def submit(self, record: Record, scenario: Scenario) -> None:
        self._held.append((record, scenario))
        self._release()

    def withdraw(self) -> None:
        self._held.clear()

    def _results(self) -> None:
        self._release()
        super()._results()

    def _release(self) -> None:
        cluster, threads = self._client.cluster, self.workers()
        # An adaptive cluster grows only if it sees the queue.
        adapts = getattr(cluster, "_adaptive", None) is not None
        while self._held and (adapts or len(self.flights) < max(threads, 1)):
            self._send(*self._held.popleft())
        if threads or adapts or getattr(cluster, "workers", True):
            self._last_staffed = time.monotonic()
        elif time.monotonic() - self._last_staffed > _UNSTAFFED_SECONDS:
            raise concurrent.futures.BrokenExecutor(
                "The Dask cluster has no workers, and is starting none; scale it up."
            )


def _has_result(future: Future[Reply]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


Evaluator = InThisThread | ThroughExecutor


def evaluator_for(job: Job, executor: Executor | None) -> Evaluator:
    if not callable(job.simulate):
        raise TypeError(f"simulate must be a function of (design, scenario), not {job.simulate!r}.")
    if executor is None:
        return InThisThread(job)
    if not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}; "
            "for a Dask client, pass client.get_executor()."
        )
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):  # it has no public name
        return ThroughDask(job, executor, client)
    return ThroughExecutor(job, executor)
