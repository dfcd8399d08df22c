"""Handing trials out, so that processes that share a file never get the same one."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from riskbo.study._outcomes import Reply
from riskbo.study._running.runner import Runner
from riskbo.study._storage import History, Ledger, Record, is_alive, owning

Draft = tuple[list[Record], dict[str, Any] | None]  # new trials, and warm starts to store

_MOST_RERUNS = 2  # one death may be a pre-emption, and two may be another trial's fault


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
        wanted = min(count, _budget_left(history, budget))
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
        orphans = orphans[: max(0, _budget_left(change.before, budget) + len(orphans))]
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


def _budget_left(history: History, budget: int) -> int:
    """Trials that an `optimize` is running will count, so nobody else may spend their share."""
    return budget - history.spent - len(_owned_pending(history))


def _owned_pending(history: History) -> list[Record]:
    return [r for r in history.pending if r.owner is not None and r.source == "ask"]
