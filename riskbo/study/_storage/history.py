"""A study at one moment: its settings, its trials and its warm starts."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from riskbo._words import call
from riskbo.study._settings import Settings
from riskbo.study._storage.record import Record

Related = tuple[tuple[Record, ...], ...]  # the results of related studies, by table

_PAGE = 64  # records; a change copies only the pages that it touches


@dataclass(frozen=True)
class History:
    """A record's id is its place in `records`. Add records with `plus`, which keeps the tallies."""

    settings: Settings = field(compare=False)
    pages: tuple[tuple[Record, ...], ...] = ()
    fits: dict[str, Any] = field(default_factory=dict)  # each model's last hyperparameters
    # For each name, the `value` that an update's `fill` gave, and the `trials` that took it.
    filled: dict[str, Any] = field(default_factory=dict, compare=False)
    related: Related = ()
    # Tallies, so that a long run need not walk through all its trials to store one more.
    size: int = 0
    pending: tuple[Record, ...] = ()
    spent: int = 0  # of the budget

    @cached_property
    def records(self) -> tuple[Record, ...]:
        return tuple(itertools.chain.from_iterable(self.pages))

    def get(self, trial_id: int) -> Record | None:
        page, place = divmod(trial_id, _PAGE)
        return self.pages[page][place] if 0 <= trial_id < self.size else None

    def plus(self, changed: Iterable[Record], fits: dict[str, Any] | None) -> Self:
        pages, size, spent = list(self.pages), self.size, self.spent
        pending = list(self.pending)
        for number, record in sorted({record.id: record for record in changed}.items()):
            if not 0 <= number <= size:
                raise ValueError("trials are missing")
            page, place = divmod(number, _PAGE)
            old = pages[page] if page < len(pages) else ()
            pages[page : page + 1] = [(*old[:place], record, *old[place + 1 :])]
            spent += record.is_spent - (number < size and old[place].is_spent)
            at = bisect.bisect_left(pending, number, key=lambda record: record.id)
            was_pending = number < size and old[place].status == "pending"
            pending[at : at + was_pending] = [record] if record.status == "pending" else []
            size = max(size, number + 1)
        return replace(
            self,
            pages=tuple(pages),
            fits=self.fits if fits is None else fits,
            size=size,
            pending=tuple(pending),
            spent=spent,
        )

    def plus_related(self, changed: Sequence[Record]) -> Self:
        """Add or correct related results. Their ids count down from -1, across all tables."""
        if not changed:
            return self
        records = {record.id: record for record in itertools.chain(*self.related, changed)}
        tables: dict[int | None, list[Record]] = {}
        for number in sorted(records, reverse=True):
            tables.setdefault(records[number].related_table, []).append(records[number])
        return replace(self, related=tuple(map(tuple, tables.values())))

    def until(self, trial_id: int) -> "History":
        """Without the later trials, and without the fits that they shaped."""
        return self._only(trial_id + 1, None)

    def settled(self) -> "History":
        """Without a last validation that is still open, so that a restart picks the same design."""
        size = self.size
        while (last := self.get(size - 1)) is not None and last.in_open_validation:
            size -= 1
        if size == self.size or not any(r.status == "done" for r in self.records[:size]):
            return self
        return self._only(size, self.fits)

    def _only(self, size: int, fits: dict[str, Any] | None) -> "History":
        empty = History(self.settings, filled=self.filled, related=self.related)
        return empty.plus(self.records[:size], fits)

    def record(self, trial_id: int, *, or_dropped: bool = False) -> Record:
        if (record := self.get(trial_id)) is None:
            raise ValueError(
                f"This study has no trial {trial_id}; use an id from {call('ask')} or "
                f"{call('to_frame')}."
            )
        if record.status == "dropped" and not or_dropped:
            raise ValueError(
                f"Trial {trial_id} was dropped; to keep its result, {call('add')} it with no "
                "trial id."
            )
        return record
