"""A study at one moment: its settings, its trials and its warm starts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from riskbo.study._settings import Settings
from riskbo.study._storage.record import Record


@dataclass(frozen=True)
class History:
    """A record's id is its place in `records`. Add records with `plus`, which keeps the tallies."""

    settings: Settings = field(compare=False)
    records: tuple[Record, ...] = ()
    fits: dict[str, Any] = field(default_factory=dict)  # each model's last hyperparameters
    # Tallies, so that a long run need not walk through all its trials to ask for one more.
    pending: tuple[Record, ...] = ()
    spent: int = 0  # of the budget

    def plus(self, changed: Iterable[Record], fits: dict[str, Any] | None) -> Self:
        records, spent = list(self.records), self.spent
        pending = {record.id: record for record in self.pending}
        for record in sorted(changed, key=lambda record: record.id):
            place = slice(record.id, record.id + 1)
            spent += record.is_spent - sum(old.is_spent for old in records[place])
            records[place] = [record]
            pending[record.id] = record
        return replace(
            self,
            records=tuple(records),
            fits=self.fits if fits is None else fits,
            pending=tuple(r for _, r in sorted(pending.items()) if r.status == "pending"),
            spent=spent,
        )

    def until(self, trial_id: int) -> "History":
        """Without the later trials, and without the fits that they shaped."""
        return History(self.settings).plus(self.records[: trial_id + 1], None)

    def record(self, trial_id: int, *, or_dropped: bool = False) -> Record:
        if not 0 <= trial_id < len(self.records):
            raise ValueError(
                f"This study has no trial {trial_id}; use an id from ask() or to_frame()."
            )
        if self.records[trial_id].status == "dropped" and not or_dropped:
            raise ValueError(
                f"Trial {trial_id} was dropped; to keep its result, add() it with no trial id."
            )
        return self.records[trial_id]
