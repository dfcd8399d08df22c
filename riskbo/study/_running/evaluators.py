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

from riskbo.study._outcomes import Reply
from riskbo.study._running.worker import POLL_SECONDS, Job, evaluate, timed_out
from riskbo.study._storage import Record

_REFILLS = 8  # the most asks that fill an idle executor
_GRACE_SECONDS = 120.0  # for a worker to start, and to load the user's function

# By the record's id. A reply stays here until it is stored, so that Ctrl-C cannot drop it.
Arrived = dict[int, tuple[Record, Reply]]


class Stalled(Exception):
    """No worker has answered for far longer than a trial may take."""


class InThisThread:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.queue: deque[Record] = deque()
        self.arrived: Arrived = {}

    def __len__(self) -> int:
        return len(self.queue)

    def room(self, batch_size: int) -> int:
        return 0 if self.queue else batch_size

    def submit(self, record: Record) -> None:
        self.queue.append(record)

    def wait(self, deadline: float) -> None:
        record = self.queue.popleft()
        self.arrived[record.id] = record, self.job.run(record.design, record.scenario)

    def withdraw(self) -> None:
        self.queue.clear()

    close = withdraw


@dataclass
class _Flight:
    record: Record
    retried: bool
    number: int  # in the order of submission


class ThroughExecutor:
    """Never shuts the executor down: it is the caller's. No wait walks through all the flights."""

    def __init__(self, job: Job, executor: Executor) -> None:
        self.job, self.executor = job, executor
        self.flights: dict[Future[Reply], _Flight] = {}
        self.arrived: Arrived = {}
        self.patience = 2 * (job.timeout or math.inf) + _GRACE_SECONDS
        self._numbers = itertools.count()
        self._ended: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()
        self._broken: deque[Future[Reply]] = deque()
        self._leading: deque[tuple[int, Future[Reply]]] = deque()  # no later one has come back
        self._overtaken: deque[tuple[float, Future[Reply]]] = deque()  # and when one did

    def __len__(self) -> int:
        return len(self.flights)

    def room(self, batch_size: int) -> int:
        # A few at a time, or free workers would sit idle until the last of their trials is chosen.
        return min(batch_size - len(self.flights), math.ceil(batch_size / _REFILLS))

    def submit(self, record: Record, *, retried: bool = False) -> None:
        future = self.executor.submit(
            evaluate, uuid.uuid4().hex, self.job, record.design, record.scenario
        )
        flight = self.flights[future] = _Flight(record, retried, next(self._numbers))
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
        """Take back what has not started. Dask never says what has, and would cancel that too."""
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
            self.submit(self.flights.pop(future).record, retried=True)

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
    return ThroughExecutor(job, executor)
