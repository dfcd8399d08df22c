"""Handing trials out, so that processes that share a file never get the same one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from riskbo.study._storage import History, Ledger, Record, is_alive

Draft = tuple[list[Record], dict[str, Any] | None]  # new trials, and warm starts to store


def commit_trials(
    ledger: Ledger, seen: History, draft_from: Callable[[History], Draft]
) -> list[Record]:
    """Choosing takes a while, so it holds the file's lock only if someone asked meanwhile."""
    draft = draft_from(seen)
    if not draft[0]:
        return []
    with ledger.change() as change:
        now = change.before
        if len(now.records) != len(seen.records) or now.settings is not seen.settings:
            draft = draft_from(now)
        change.records, change.fits = draft
    return change.records


def adopt_orphans(ledger: Ledger, owner: str, count: int, budget: int) -> list[Record]:
    """Take over up to `count` trials that an `optimize` left pending when it ended or died."""
    if not any(r.owner != owner for r in _owned_pending(ledger.last_seen)):
        return []
    with ledger.change() as change:
        pending = _owned_pending(change.before)
        dead = {
            name for name in {r.owner for r in pending} if not is_alive(ledger.file, name or "")
        }
        orphans = [record for record in pending if record.owner in dead]
        room = budget_left(change.before, budget) + len(orphans)
        change.records = [replace(r, owner=owner) for r in orphans[: max(0, min(count, room))]]
    return change.records


def score_failures(ledger: Ledger, failure_values: Mapping[str, float]) -> None:
    """A `failure_value` is often thought of only once some trials have failed."""
    if failure_values:
        with ledger.change() as change:
            records = change.before.records
            change.records = [new for old in records if (new := old.scored(failure_values)) != old]


def budget_left(history: History, budget: int) -> int:
    """Trials that an `optimize` is running will count, so nobody else may spend their share."""
    return budget - history.spent - len(_owned_pending(history))


def _owned_pending(history: History) -> list[Record]:
    return [r for r in history.pending if r.owner is not None]
