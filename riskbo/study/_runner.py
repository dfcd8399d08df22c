"""The loop behind `optimize` and `validate`: keep trials in flight, and store each result."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from riskbo._checks import finite_number, positive_number
from riskbo.study._evaluators import Finished, Stalled, evaluator_for
from riskbo.study._ledger import Ledger
from riskbo.study._outcomes import Reply
from riskbo.study._record import Record
from riskbo.study._settings import Settings
from riskbo.study._worker import Job, Simulator

_HOPELESS = 6  # failures in a row, with no result yet, that stop a run


class Runner:
    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        simulate: Simulator,
        *,
        executor: Executor | None,
        failure_value: float | Mapping[str, float] | None,
        timeout: float | None = None,
        trial_timeout: float | None = None,
    ) -> None:
        if trial_timeout is not None:
            trial_timeout = positive_number("trial_timeout", trial_timeout)
        seconds = math.inf if timeout is None else positive_number("timeout", timeout, or_zero=True)
        job = Job(simulate, settings.outputs, settings.taken_names)
        self.ledger, self.deadline = ledger, time.monotonic() + seconds
        self.executor = executor
        self.evaluator = evaluator_for(job, executor, trial_timeout)
        self.failure_values = _failure_values(failure_value, settings)
        self.stored: list[Record] = []
        self._failures: list[Reply] = []
        self._arrived: Finished = []
        self._told_of_ignored = False

    def default_batch_size(self) -> int:
        # `Executor` has no public count of workers, but the standard pools and loky keep this.
        workers = 1 if self.executor is None else getattr(self.executor, "_max_workers", None)
        if workers is None:
            warnings.warn(
                "Trials will run one at a time; pass the number of workers as batch_size.",
                stacklevel=3,
            )
        return workers or 1

    def run(self, supply: Callable[[int], list[Record]], batch_size: int, bar: Any) -> None:
        """Evaluate what `supply(count)` gives, until it gives none. Unfinished trials stay."""
        evaluator = self.evaluator
        try:
            while time.monotonic() < self.deadline:
                if (room := evaluator.room(batch_size)) > 0:
                    for record in supply(room):
                        evaluator.submit(record)
                if not len(evaluator):
                    break
                self._arrived += evaluator.wait(self.deadline)
                self._store_arrived(bar)
                self._stop_if_hopeless()
        except Stalled:
            warnings.warn(
                "Stopped: no worker is free, since the trials given up are still running. "
                "Restart the executor, then run again.",
                stacklevel=3,
            )
        finally:
            self._arrived += evaluator.close()
            self._store_arrived(bar)
        if self._failures and not self._any_result():
            warnings.warn(f"Every trial failed. {self._last_error()}", stacklevel=3)

    def _store_arrived(self, bar: Any) -> None:
        while self._arrived:
            record, reply = self._arrived[0]
            try:
                self._store(record, reply)
            except ValueError as error:
                error.add_note(
                    f"Not stored: {reply.outcomes} for {record.design} in {record.scenario}."
                )
                raise
            del self._arrived[0]
            if reply.error is not None:
                self._failures.append(reply)
                bar.set_postfix(failed=len(self._failures), refresh=False)
            bar.update()
            if reply.ignored and not self._told_of_ignored:
                self._told_of_ignored = True
                warn_of_ignored(reply, stacklevel=4)

    def _store(self, record: Record, reply: Reply) -> None:
        finished = record.finished(reply, self.failure_values)
        with self.ledger.change() as change:
            records = change.before.records
            current = records[record.id] if record.source == "ask" else None
            if current is None:
                finished = replace(finished, id=len(records))
            elif current.status == "dropped" or current == finished:
                return
            elif current.ended:  # told meanwhile by someone else: keep both results
                finished = replace(finished, id=len(records), source="add")
            change.records.append(finished)
        self.stored.append(finished)

    def _stop_if_hopeless(self) -> None:
        if not self._failures or self._any_result():
            return
        for reply in self._failures:
            if reply.mistake is not None:
                raise reply.mistake(reply.error)
        if len(self._failures) >= _HOPELESS:
            raise RuntimeError(
                f"The first {len(self._failures)} trials all failed; mend simulate, then run "
                f"again. {self._last_error()}"
            )

    def _any_result(self) -> bool:
        return any(record.status == "done" for record in self.ledger.read().records)

    def _last_error(self) -> str:
        last = self._failures[-1]
        return f"The last error:\n{last.traceback or last.error}"


def warn_of_ignored(reply: Reply, stacklevel: int) -> None:
    warnings.warn(
        f"The result's {', '.join(reply.ignored)} cannot be kept: a further output must be one "
        "number, under a name that the study does not use.",
        stacklevel=stacklevel + 1,
    )


def _failure_values(given: Any, settings: Settings) -> dict[str, float]:
    if given is None:
        return {}
    named = given if isinstance(given, Mapping) else {"value": given}
    for name in named:
        if name not in settings.outputs:
            raise ValueError(f"failure_value names {name!r}; use {list(settings.outputs)!r}.")
    return {name: finite_number("failure_value", value) for name, value in named.items()}
