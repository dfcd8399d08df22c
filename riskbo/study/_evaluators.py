"""Running trials: in this thread, or through any `concurrent.futures.Executor`."""

import concurrent.futures
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

from riskbo.study._outcomes import Reply
from riskbo.study._record import Record
from riskbo.study._worker import Job, evaluate

_POLL_SECONDS = 0.1  # a wait with no timeout cannot be interrupted on Windows
_PATIENCE = 10  # trial timeouts to wait for a worker, once all are held by trials given up

Finished = list[tuple[Record, Reply]]


class Stalled(Exception):
    """Every worker is held by a trial that was given up."""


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

    def close(self) -> Finished:
        return []


@dataclass
class _Flight:
    record: Record
    submitted: float
    retried: bool
    started: float | None = None


class ThroughExecutor:
    """Never shuts the executor down: it is the caller's."""

    def __init__(self, job: Job, executor: Executor, trial_timeout: float | None) -> None:
        self.job, self.executor = job, executor
        self.trial_timeout = trial_timeout or math.inf
        self.flights: dict[Future[Reply], _Flight] = {}
        self.given_up: list[Future[Reply]] = []
        self.last_progress = time.monotonic()
        self.sees_starts = False  # Dask's futures never say that they are running

    def __len__(self) -> int:
        return len(self.flights)

    def room(self, batch_size: int) -> int:
        # A call cannot be stopped through `Executor`, so one given up still holds its worker.
        self.given_up = [future for future in self.given_up if not future.done()]
        return max(1, batch_size - len(self.given_up)) - len(self.flights)

    def submit(self, record: Record, *, retried: bool = False) -> None:
        future = self.executor.submit(
            evaluate, uuid.uuid4().hex, self.job, record.design, record.scenario
        )
        self.flights[future] = _Flight(record, time.monotonic(), retried)

    def wait(self, deadline: float) -> Finished:
        """The trials that end next, or none by `deadline`. An executor's own error is raised."""
        while time.monotonic() < deadline:
            seconds = min(_POLL_SECONDS, self.trial_timeout / 10)
            concurrent.futures.wait(self.flights, seconds, concurrent.futures.FIRST_COMPLETED)
            if finished := self._results() or self._lost() or self._overdue():
                self.last_progress = time.monotonic()
                return finished
        return []

    def close(self) -> Finished:
        """Cancel what has not started, and hand over what has come back."""
        finished = self._results()
        for future in self.flights:
            future.cancel()
        return finished

    def _results(self) -> Finished:
        arrived = [f for f in self.flights if f.done() and not f.cancelled() and not f.exception()]
        return [(self.flights.pop(future).record, future.result()) for future in arrived]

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

    def _overdue(self) -> Finished:
        now, finished = time.monotonic(), []
        for future, flight in self.flights.items():
            if flight.started is None and future.running():
                flight.started, self.sees_starts, self.last_progress = now, True, now
        for future, flight in list(self.flights.items()):
            start = flight.started if self.sees_starts else flight.submitted
            if start is not None and now - start > self.trial_timeout and not future.done():
                future.cancel()
                self.given_up.append(future)
                error = f"TimeoutError: no result within trial_timeout={self.trial_timeout:g} s"
                finished.append((self.flights.pop(future).record, Reply(error=error)))
        if not finished and now - self.last_progress > _PATIENCE * self.trial_timeout:
            raise Stalled
        return finished


class _DaemonThreads(Executor):
    """A thread for each call, so that a hung one blocks neither the next nor the exit."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def run() -> None:
            try:
                future.set_result(function(*arguments))
            except BaseException as error:  # noqa: BLE001  (raised again by the waiting thread)
                future.set_exception(error)

        future.set_running_or_notify_cancel()
        threading.Thread(target=run, daemon=True).start()
        return future


class _InTurnWithTimeout(InThisThread):
    """One trial at a time, as without an executor, but each on a thread that can be left."""

    def __init__(self, job: Job, trial_timeout: float) -> None:
        super().__init__(job)
        self.runner = ThroughExecutor(job, _DaemonThreads(), trial_timeout)

    def wait(self, deadline: float) -> Finished:
        self.runner.submit(self.queue.popleft())
        return self.runner.wait(deadline)

    def close(self) -> Finished:
        return self.runner.close()


Evaluator = InThisThread | ThroughExecutor


def evaluator_for(job: Job, executor: Executor | None, trial_timeout: float | None) -> Evaluator:
    if not callable(job.simulate):
        raise TypeError(f"simulate must be a function of (design, scenario), not {job.simulate!r}.")
    if executor is None:
        return _InTurnWithTimeout(job, trial_timeout) if trial_timeout else InThisThread(job)
    if not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}; "
            "for a Dask client, pass client.get_executor()."
        )
    return ThroughExecutor(job, executor, trial_timeout)
