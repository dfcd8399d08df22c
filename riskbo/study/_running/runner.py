"""The loop behind `optimize` and `validate`: keep trials in flight, and store each result."""

import bisect
import math
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import replace
from typing import Any

from riskbo._checks import positive_number, whole_number
from riskbo._words import call, either
from riskbo.environment import layout_of
from riskbo.study._outcomes import Reply
from riskbo.study._running.evaluators import Stalled, evaluator_for
from riskbo.study._running.watching import Watch
from riskbo.study._running.worker import Job, Simulator
from riskbo.study._settings import Settings
from riskbo.study._storage import Carrier, Ledger, Record
from riskbo.study.command import Command, checked_for

_HOPELESS = 6  # a run stops if this many of its first trials all fail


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
        retries: int = 0,
    ) -> None:
        retries = whole_number("retries", retries, minimum=0)
        if trial_timeout is not None:
            trial_timeout = positive_number("trial_timeout", trial_timeout)
        seconds = math.inf if timeout is None else positive_number("timeout", timeout, or_zero=True)
        if isinstance(simulate, Command):
            columns = () if settings.all_scenarios else layout_of(settings.environment).columns
            simulate = checked_for(simulate, settings.space, columns)
        table = settings.environment.to_frame() if settings.all_scenarios else None
        job = Job(simulate, settings.outputs, settings.taken_names, trial_timeout, table, retries)
        self.ledger, self.deadline = ledger, time.monotonic() + seconds
        self.settings, self.executor = settings, executor
        self.evaluator = evaluator_for(job, executor)
        self.failure_values = settings.failure_values(failure_value)
        self.stored: dict[int, Record] = {}  # by the id that was supplied
        self._first: list[Record] = []  # by when they started: failures come back soonest
        self._failures: list[tuple[Record, Reply]] = []
        self._seen_failures = self._first_failed = 0
        self._any_result = False
        self._told_of_ignored = False
        self._shown = {"best": "", "failed": ""}

    def default_batch_size(self) -> int:
        if not (workers := self.evaluator.workers()):
            warnings.warn(
                "Trials will run one at a time; pass the number of workers as batch_size.",
                stacklevel=3,
            )
        return workers or 1

    def run(
        self,
        supply: Callable[[int], list[Record]],
        batch_size: int,
        bar: Any,
        *,
        all_may_fail: bool = False,
        watch: Watch | None = None,
    ) -> None:
        """Evaluate what `supply(count)` gives, until it gives none. Unfinished trials stay.

        A record that is not in the study yet has a negative id of its own, and the run's owner.
        """
        evaluator, stopping = self.evaluator, False
        try:
            while time.monotonic() < self.deadline:
                while (
                    time.monotonic() < self.deadline
                    and not (stopping or self._is_outdated())
                    and (room := evaluator.room(batch_size)) > 0
                    and (records := supply(room))
                ):
                    self._first += records[: _HOPELESS - len(self._first)]
                    for record in records:
                        evaluator.submit(record)
                if stopping or self._is_outdated():
                    evaluator.withdraw()
                if not len(evaluator):
                    break
                evaluator.wait(self.deadline)
                arrived = len(evaluator.arrived)
                self._store_arrived(bar)
                self._stop_if_hopeless(all_may_fail)
                if watch is not None and arrived:
                    stopping = stopping or any(
                        watch.says_stop(self.ledger.last_seen) for _ in range(arrived)
                    )
                    if best := watch.best(self.ledger.last_seen):
                        self._show(bar, best=best)
        except Stalled:
            warnings.warn(
                "Stopped: no worker has answered for far longer than trial_timeout. Unfinished "
                "trials stay pending; restart the executor, then run again.",
                stacklevel=3,
            )
        except BrokenExecutor as error:
            error.add_note(
                "Unfinished trials stay pending, and optimize reruns them on a new executor. One "
                "that kills its worker three times is marked failed."
            )
            raise
        finally:
            evaluator.close()
            self._store_arrived(bar)
        if self._is_outdated():
            raise RuntimeError(
                "The study was updated during this run, which has stored its results and stopped. "
                f"Check that {either('simulate', 'the program')} suits the new settings, then run "
                "again."
            )
        if self._failures and not self._any_result:
            warnings.warn(f"Every trial of this run failed. {self._last_error()}", stacklevel=3)

    def _is_outdated(self) -> bool:
        return self.ledger.last_seen.settings is not self.settings

    def _show(self, bar: Any, **texts: str) -> None:
        self._shown |= texts
        bar.set_postfix_str(", ".join(filter(None, self._shown.values())), refresh="best" in texts)

    def _store_arrived(self, bar: Any) -> None:
        if not (arrived := list(self.evaluator.arrived.values())):
            return
        try:
            self._store()
        except ValueError as error:
            for lost, result in arrived:
                found = result.outcomes or result.series or result.error
                error.add_note(f"Not stored: {found} for {lost.design} in {lost.scenario}.")
            raise
        self.evaluator.arrived.clear()
        for record, reply in arrived:
            if reply.error is None:
                self._any_result = True
            else:
                self._failures.append((record, reply))
                self._show(bar, failed=f"{len(self._failures):,} failed")
            bar.update()
            if reply.ignored and not self._told_of_ignored:
                self._told_of_ignored = True
                warn_of_ignored(reply, stacklevel=4)

    def _store(self) -> None:
        """All that has arrived, in one transaction. After a Ctrl-C it may be called again."""
        with self.ledger.change() as change:
            before = change.before
            carrier = Carrier(before.settings, {}) if self._is_outdated() else None
            for record, reply in self.evaluator.arrived.values():
                sent = self.stored.get(record.id)
                if sent is not None and before.get(sent.id) == sent:
                    continue
                finished = record.finished(reply).scored(self.failure_values)
                current = before.get(record.id)
                if carrier is not None:
                    finished = carrier.carried(finished, twin=current)
                finished = finished.with_formulas(before.settings)
                last = max(before.size - 1, change.records[-1].id if change.records else -1)
                if current is None or current.owner != record.owner:
                    finished = replace(finished, id=last + 1, earlier=())
                elif current.status == "dropped":
                    finished = replace(finished, status="dropped")
                elif current.ended and current != finished:  # told meanwhile: keep both results
                    source = "add" if record.source == "ask" else record.source
                    finished = replace(finished, id=last + 1, source=source, earlier=())
                bisect.insort(change.records, finished, key=lambda record: record.id)
                self.stored[record.id] = finished

    def _stop_if_hopeless(self, all_may_fail: bool) -> None:
        if self._any_result:
            return
        for record, reply in self._failures[self._seen_failures :]:
            if reply.mistake is not None:
                raise reply.mistake(reply.error)
            self._first_failed += record in self._first
        self._seen_failures = len(self._failures)
        if not all_may_fail and self._first_failed == _HOPELESS:
            ids = [record.id for record in self.stored.values()]
            raise RuntimeError(
                f"The first {_HOPELESS} trials of this run all failed. If "
                f"{either('simulate', 'the program')} was at fault, mend it and {call('drop')} "
                f"the trials {ids}; then run again. {self._last_error()}"
            )

    def _last_error(self) -> str:
        _, last = self._failures[-1]
        is_program = isinstance(self.evaluator.job.simulate, Command)  # its log says more
        return f"The last error:\n{last.error if is_program else last.traceback or last.error}"


def warn_of_ignored(reply: Reply, stacklevel: int) -> None:
    warnings.warn(
        f"The result's {', '.join(reply.ignored)} cannot be kept: a further output must be one "
        "number, under a name that the study does not use.",
        stacklevel=stacklevel + 1,
    )
