"""Running trials: in this thread, or through any `concurrent.futures.Executor`."""

import concurrent.futures
import math
import time
import uuid
from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from riskbo.study._outcomes import Reply
from riskbo.study._running.worker import Job, evaluate, timed_out
from riskbo.study._storage import Record

_REFILLS = 8  # the most asks that fill an idle executor
_POLL_SECONDS = 0.1  # a wait with no timeout cannot be interrupted on Windows
_GRACE_SECONDS = 120.0  # for a worker to start, and to load the user's function

Finished = list[tuple[Record, Reply]]


class Stalled(Exception):
    """No worker has answered for far longer than a trial may take."""


class InThisThread:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.queue: deque[Record] = deque()

    def __len__(self) -> int:
        return len(self.queue)

    def room(self, batch_size: int) -> int:
        return 0 if self.queue else batch_size

    def submit(self, record: Record) -> None:
        self.queue.append(record)

    def wait(self, deadline: float) -> Finished:
        record = self.queue.popleft()
        return [(record, self.job.run(record.design, record.scenario))]

    def withdraw(self) -> None:
        self.queue.clear()

    def close(self) -> Finished:
        return []


@dataclass
class _Flight:
    record: Record
    retried: bool
    overtaken: float = math.inf  # when a trial submitted after it came back


class ThroughExecutor:
    """Never shuts the executor down: it is the caller's."""

    def __init__(self, job: Job, executor: Executor) -> None:
        self.job, self.executor = job, executor
        self.flights: dict[Future[Reply], _Flight] = {}
        self.patience = 2 * (job.timeout or math.inf) + _GRACE_SECONDS

    def __len__(self) -> int:
        return len(self.flights)

    def room(self, batch_size: int) -> int:
        # A few at a time, or free workers would sit idle until the last of their trials is chosen.
        return min(batch_size - len(self.flights), math.ceil(batch_size / _REFILLS))

    def submit(self, record: Record, *, retried: bool = False) -> None:
        future = self.executor.submit(
            evaluate, uuid.uuid4().hex, self.job, record.design, record.scenario
        )
        self.flights[future] = _Flight(record, retried)

    def wait(self, deadline: float) -> Finished:
        """The trials that end next, or none by `deadline`. An executor's own error is raised."""
        start = time.monotonic()
        while time.monotonic() < deadline:
            concurrent.futures.wait(self.flights, _POLL_SECONDS, concurrent.futures.FIRST_COMPLETED)
            if finished := self._results() or self._lost() or self._frozen():
                return finished
            if time.monotonic() - start > self.patience + _POLL_SECONDS:
                raise Stalled
        return []

    def withdraw(self) -> None:
        """Take back what has not started."""
        self.flights = {f: flight for f, flight in self.flights.items() if not f.cancel()}

    def close(self) -> Finished:
        """Cancel what has not started, and hand over what has come back."""
        finished = self._results()
        for future in self.flights:
            future.cancel()
        return finished

    def _results(self) -> Finished:
        finished: Finished = []
        for future, flight in reversed(list(self.flights.items())):
            if future.done() and not future.cancelled() and future.exception() is None:
                finished.append((self.flights.pop(future).record, future.result()))
            elif finished:
                flight.overtaken = min(flight.overtaken, time.monotonic())
        return finished[::-1]

    def _lost(self) -> Finished:
        for future in self.flights:
            if future.cancelled():
                raise concurrent.futures.BrokenExecutor("The executor cancelled a trial.")
            if not future.done() or (error := future.exception()) is None:
                continue
            if type(error).__name__ != "KilledWorker":
                raise error
            # Dask also blames healthy trials that shared a worker with the one that killed it.
            flight = self.flights.pop(future)
            if flight.retried:
                return [(flight.record, Reply(error=f"KilledWorker: {error}"))]
            self.submit(flight.record, retried=True)
            break
        return []

    def _frozen(self) -> Finished:
        """Trials whose worker cannot give them up, since the call never lets go of the GIL.

        Executors do not say when a call starts, but one that has been overtaken has started.
        """
        if self.job.timeout is None:
            return []
        since = time.monotonic() - self.patience
        frozen = [f for f, one in self.flights.items() if one.overtaken < since and not f.done()]
        for future in frozen:
            future.cancel()
        return [(self.flights.pop(f).record, timed_out(self.job.timeout)) for f in frozen]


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
