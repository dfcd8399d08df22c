"""What runs on a worker. It loads nothing heavy, and sends back only numbers and text."""

import contextvars
import copy
import threading
import time
import traceback
from collections.abc import Callable, Collection
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cloudpickle

from riskbo.study._outcomes import Reply, read_result, read_run
from riskbo.study.command import Command, PartialResult, for_trial

Simulator = Callable[[dict[str, Any], Any], Any]  # of a design, and a scenario or a table of them

_MOST_CHARACTERS = 4000
POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait for a thread or a lock


@dataclass(frozen=True)
class Job:
    """The user's function, with what is needed to run it and read its result."""

    simulate: Simulator | bytes
    needed: Collection[str]
    taken: Collection[str]
    timeout: float | None
    table: Any = None  # for whole runs: the DataFrame of all their scenarios
    retries: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        # Process pools use plain pickle, which refuses lambdas and a notebook's functions.
        packed = self.simulate if isinstance(self.simulate, bytes) else _pack(self.simulate)
        return Job, (packed, self.needed, self.taken, self.timeout, self.table, self.retries)

    def run(self, design: dict[str, Any], scenario: dict[str, Any], trial: int) -> Reply:
        """Run one trial. A failure is tried again, unless the result had the wrong form."""
        packed, timeout = self.simulate, self.timeout
        simulate = cloudpickle.loads(packed) if isinstance(packed, bytes) else packed
        if isinstance(simulate, Command):  # which, unlike a function, can be ended
            simulate, timeout = for_trial(simulate, trial if trial >= 0 else None, timeout), None
        call = partial(self._attempt, simulate, design, scenario)
        for _ in range(self.retries + 1):
            # Only the worker knows when a trial starts: a wait in a queue must not count.
            reply = call() if timeout is None else _within(timeout, call)
            if reply.error is None or reply.mistake is not None:
                break
        return reply

    def _attempt(self, simulate: Simulator, design: dict[str, Any], scenario: Any) -> Reply:
        try:
            if self.table is None:
                result = simulate(dict(design), copy.deepcopy(scenario))
                reply = read_result(result, self.needed, self.taken)
            else:
                result = simulate(dict(design), self.table.assign(**scenario))
                reply = read_run(result, self.needed, self.taken, self.table)
        except Exception as error:  # noqa: BLE001  (the trial keeps its text)
            return _failure(error)
        if isinstance(result, PartialResult) and reply.error and reply.mistake is None:
            return replace(reply, error=_failure(result.error).error)
        return reply


def evaluate(
    token: str, job: Job, design: dict[str, Any], scenario: dict[str, Any], trial: int
) -> Reply:
    """`token` is new for each call: Dask would run equal calls once, and repeat their noise."""
    try:
        return job.run(design, scenario, trial)
    except SystemExit as error:  # it would take the worker with it
        return _failure(error)


def timed_out(seconds: float) -> Reply:
    return Reply(error=f"TimeoutError: no result within trial_timeout={seconds:g} s")


def _within(seconds: float, call: Callable[[], Reply]) -> Reply:
    """On a daemon thread, so that a hung call blocks neither the next trial nor the exit."""
    future: Future[Reply] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:  # noqa: BLE001  (raised again by the waiting thread)
            future.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    thread.start()
    deadline = time.monotonic() + seconds
    while thread.is_alive() and (left := deadline - time.monotonic()) > 0:
        thread.join(min(left, POLL_SECONDS))
    return future.result() if future.done() else timed_out(seconds)


def _pack(simulate: Simulator) -> bytes:
    try:
        return cloudpickle.dumps(simulate)
    except Exception as error:
        raise TypeError(
            f"simulate cannot be sent to another process ({error}); open files, locks and "
            "connections inside it, or use a ThreadPoolExecutor."
        ) from error


def _failure(error: BaseException) -> Reply:
    text = "".join(traceback.format_exception_only(error)).strip()
    if len(text) > _MOST_CHARACTERS:  # a solver's log has its verdict at the end
        text = f"{text[: _MOST_CHARACTERS // 2]} [...] {text[-_MOST_CHARACTERS // 2 :]}"
    return Reply(error=text, traceback="".join(traceback.format_exception(error)))
