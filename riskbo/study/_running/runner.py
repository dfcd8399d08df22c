"""The loop behind `optimize` and `validate`: hand trials out, run them, and store each result.

A run owns the trials that it has begun, so processes that share a file never get the same one.
"""

import bisect
import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from riskbo._checks import positive_number, whole_number
from riskbo._words import bracketed, call, either, estimate
from riskbo.environment import layout_of
from riskbo.study._outcomes import Reply
from riskbo.study._running.evaluators import Stalled, evaluator_for
from riskbo.study._running.worker import Job, Simulator
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Ledger, Record, is_alive, owning, restated_trial
from riskbo.study.command import Command, checked_for

Draft = tuple[list[Record], dict[str, Any] | None]  # new trials, and warm starts to store

_MOST_RERUNS = 2  # one death may be a pre-emption, and two may be another trial's fault
_ROUNDING = 1e-9  # in a sum of costs
_HOPELESS = 6  # a run stops if this many of its first trials all fail
_SHARE_OF_TIME = 0.1  # that finding the bar's best may take
_FIRST_LOOK_SECONDS = 0.5, 0.005  # until one has been timed: that long, and that much a trial
_GROWTH = 1.5  # the next look may take this much longer than the longest so far


class Watch:
    """`study` is the `Study`, which is built on this package."""

    def __init__(self, study: Any, callback: Callable[[Any], Any] | None, bar: Any) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the study, not {callback!r}.")
        self._study, self._callback, self._bar = study, callback, bar
        self._start = time.monotonic()
        self._looking = self._longest = 0.0

    def says_stop(self, history: History) -> bool:
        """Only True stops, so that a callback may end with a call that returns a plot."""
        try:
            answer = None if self._callback is None else self._callback(self._study)
        except ValueError:
            if _usable_results(history):
                raise
            return False  # every trial so far has failed, so a look had nothing to answer with
        return answer is True or (getattr(answer, "dtype", None) == "bool" and bool(answer))

    def best(self, history: History) -> str | None:
        """The best value so far, if the time that it takes to find can be spared."""
        now = time.monotonic()
        guess = _FIRST_LOOK_SECONDS[0] + _FIRST_LOOK_SECONDS[1] * history.size
        expected = _GROWTH * (self._longest or guess)
        if self._bar.disable or self._looking + expected > _SHARE_OF_TIME * (now - self._start):
            return None
        if not has_a_model(history):
            return None
        try:
            best = self._study.recommend()
        except (ArithmeticError, RuntimeError, ValueError) as error:  # it must not end the run
            warnings.warn(f"The bar cannot show the best so far: {error}", stacklevel=4)
            self._looking = math.inf
            return None
        lead = "best" if best.feasible else "nearest to the limits"
        took = time.monotonic() - now
        self._looking, self._longest = self._looking + took, max(self._longest, took)
        return f"{lead} {bracketed(*estimate(best.value, best.interval))}"


def has_a_model(history: History) -> bool:
    """Whether there are enough results for a model to say more than its prior does."""
    return _usable_results(history) >= len(history.settings.space) + 4


def _usable_results(history: History) -> int:
    """Count the trials that have every output which the model needs."""
    settings = history.settings
    results = [r for r in history.records if r.status == "done" and settings.can_model(r)]
    return sum(all(name in r.outcomes for name in settings.modelled) for r in results)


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
            simulate = checked_for(simulate, settings.space, columns, bool(settings.fidelities))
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
                        evaluator.submit(record, self.settings.scenario_for(record))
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
            if record.source == "ask" and self.settings.fidelities:
                bar.update(shown_as_spent(self.ledger.last_seen, bar.total) - bar.n)
            else:
                bar.update()
            if reply.ignored and not self._told_of_ignored:
                self._told_of_ignored = True
                warn_of_ignored(reply, stacklevel=4)

    def _store(self) -> None:
        """All that has arrived, in one transaction. After a Ctrl-C it may be called again."""
        with self.ledger.change() as change:
            before = change.before
            for record, reply in self.evaluator.arrived.values():
                sent = self.stored.get(record.id)
                if sent is not None and before.get(sent.id) == sent:
                    continue
                finished = record.finished(reply).scored(self.failure_values)
                current = before.get(record.id)
                if before.settings is not self.settings:
                    finished = restated_trial(before.settings, finished, current)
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


def commit_trials(
    ledger: Ledger, seen: History, draft_from: Callable[[History], Draft]
) -> list[Record]:
    """Choosing takes a while, so it holds the file's lock only if someone asked meanwhile."""
    draft = draft_from(seen)
    if not draft[0]:
        return []
    with ledger.change() as change:
        now = change.before
        if now.size != seen.size or now.settings is not seen.settings:
            draft = draft_from(now)
        change.records, change.fits = draft
    return change.records


@contextmanager
def running(ledger: Ledger) -> Iterator[str]:
    """A new owner. If it stops on purpose, its reruns are not held against their trials."""
    with owning(ledger.file) as owner:
        died = False
        try:
            yield owner
        except (SystemExit, BrokenExecutor):
            died = True
            raise
        finally:
            if not died and any(r.reruns for r in ledger.last_seen.pending if r.owner == owner):
                with ledger.change() as change:
                    own = [r for r in change.before.pending if r.owner == owner and r.reruns]
                    change.records = [replace(r, reruns=r.reruns - 1) for r in own]


def rerun(record: Record, owner: str, failure_values: Mapping[str, float]) -> Record:
    """A trial that a run left pending, as `owner` takes it: failed, if it keeps killing runs."""
    if record.reruns < _MOST_RERUNS:
        return replace(record, owner=owner, reruns=record.reruns + 1)
    error = f"The process died {_MOST_RERUNS + 1} times while running it."
    warnings.warn(f"Trial {record.id} is marked failed. {error}", stacklevel=2)
    return record.finished(Reply(error=error)).scored(failure_values)


def supply(
    runner: Runner, owner: str, budget: int, propose: Callable[[History, int], Draft], count: int
) -> list[Record]:
    """Up to `count` trials for an `optimize`: those left over first, then new ones."""
    # Alone, so that a batch cut short is followed by the same next one.
    if (adopted := _adopt_orphans(runner, owner, count, budget)) is not None:
        return adopted

    def draft(history: History) -> Draft:
        # A trial's level is not known yet, so each must have room for a true run.
        wanted = min(count, math.floor(_budget_left(history, budget) + _ROUNDING))
        if wanted <= 0 or history.settings is not runner.settings:
            return [], None
        records, fits = propose(history, wanted)
        return [replace(record, owner=owner) for record in records], fits

    # The run has just read the file, or stored a result in it.
    return commit_trials(runner.ledger, runner.ledger.last_seen, draft)


def _adopt_orphans(runner: Runner, owner: str, count: int, budget: int) -> list[Record] | None:
    """The trials of an `optimize` that has ended or died; None if new ones may be asked.

    A last rerun has the process to itself, so that no trial is failed for another's crash.
    """
    ledger = runner.ledger
    pending = _owned_pending(ledger.last_seen)
    if any(r.owner == owner and r.reruns == _MOST_RERUNS for r in pending):
        return []
    if all(r.owner == owner for r in pending):
        return None
    with ledger.change() as change:
        pending = _owned_pending(change.before)
        owners = {r.owner or "" for r in pending}
        dead = {name for name in owners if not is_alive(ledger.file, name)}
        orphans = [record for record in pending if record.owner in dead]
        costs = list(map(change.before.settings.cost_of, orphans))
        left = _budget_left(change.before, budget) + sum(costs) + _ROUNDING
        orphans = orphans[: bisect.bisect(list(itertools.accumulate(costs)), left)]
        if not orphans:
            return None
        if all(record.reruns < _MOST_RERUNS - 1 for record in orphans):
            taken = orphans[:count]
        else:
            taken = [] if owner in owners else [max(orphans, key=lambda record: record.reruns)]
        if change.before.settings is runner.settings:
            change.records = [rerun(record, owner, runner.failure_values) for record in taken]
    if any(record.ended for record in change.records):
        return _adopt_orphans(runner, owner, count, budget)
    return change.records


def score_failures(ledger: Ledger, failure_values: Mapping[str, float]) -> None:
    """A `failure_value` is often thought of only once some trials have failed."""
    if failure_values:
        with ledger.change() as change:
            records = change.before.records
            change.records = [new for old in records if (new := old.scored(failure_values)) != old]


def shown_as_spent(history: History, budget: int) -> int:
    """Rounded up, so that a bar is full once there is no room for another true run."""
    return min(math.ceil(_cost_spent(history) - _ROUNDING), budget)


def _cost_spent(history: History) -> float:
    """How much of the budget is used, in runs at the true level."""
    if not (settings := history.settings).fidelities:
        return history.spent
    return math.fsum(settings.cost_of(record) for record in history.records if record.is_spent)


def _budget_left(history: History, budget: int) -> float:
    """Trials that an `optimize` is running will count, so nobody else may spend their share."""
    return (
        budget - _cost_spent(history) - sum(map(history.settings.cost_of, _owned_pending(history)))
    )


def _owned_pending(history: History) -> list[Record]:
    return [r for r in history.pending if r.owner is not None and r.source == "ask"]
