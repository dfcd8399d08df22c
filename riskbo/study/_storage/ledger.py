"""A study's trials and warm starts, changed whole or not at all, in memory or in a file."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from riskbo.environment import environment_to_json
from riskbo.study._settings import Settings
from riskbo.study._storage.file import StorageError, StudyFile
from riskbo.study._storage.record import Record
from riskbo.study._storage.schema import Revision, Transaction

MOST_TRIALS = 1_000_000


@dataclass(frozen=True)
class History:
    """A snapshot. A record's id is its place in `records`."""

    records: tuple[Record, ...] = ()
    fits: dict[str, Any] = field(default_factory=dict)  # each model's last hyperparameters

    def plus(self, changed: list[Record], fits: dict[str, Any] | None) -> "History":
        records = list(self.records)
        for record in sorted(changed, key=lambda record: record.id):
            records[record.id : record.id + 1] = [record]
        return History(tuple(records), self.fits if fits is None else fits)

    def until(self, trial_id: int) -> "History":
        """Without the later trials, and without the fits that they shaped."""
        return History(self.records[: trial_id + 1])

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


@dataclass
class Change:
    """What a transaction found, and what it is to write."""

    before: History
    records: list[Record] = field(default_factory=list)
    fits: dict[str, Any] | None = None


class Ledger:
    def __init__(self, file: StudyFile | None = None) -> None:
        self.file = file
        self._history = History()
        self._revision: Revision | None = None  # of the file, when `_history` was read
        self._identity: str | None = None
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    def last_seen(self) -> History:
        """The trials as of the last read or change, which costs no transaction."""
        return self._history

    def read(self) -> History:
        if self.file is not None:
            with self._lock, self.file.transaction() as transaction:
                self._catch_up(self.file, transaction)
        return self._history

    @contextmanager
    def change(self) -> Iterator[Change]:
        """Nobody else writes meanwhile. An exception inside writes nothing."""
        with self._lock:
            if self.file is None:
                yield (change := Change(self._history))
                self._history = _applied(change)
                return
            with self.file.transaction(write=True) as transaction:
                self._catch_up(self.file, transaction)
                yield (change := Change(self._history))
                after = _applied(change)
                if not change.records:
                    return
                revision = transaction.put(change.records)
                if change.fits is not None:
                    transaction.set("fits", change.fits)
            self._history, self._revision = after, revision

    def open(self, settings: Settings | None, *, keep_seed: bool = False) -> Settings:
        """Read the file's settings, or store `settings` if the trials there mean the same."""
        file = self.file
        if file is None:
            raise ValueError("This study has no file.")
        # Either may refuse, and must do so before a file is made.
        parts = settings and {
            "settings": settings.to_json(),
            "environment": environment_to_json(settings.environment),
        }
        with file.transaction(write=bool(parts), create=bool(parts)) as transaction:
            if fault := transaction.first_fault():
                raise file.damaged(fault)
            with _decoding(file):
                if (
                    parts
                    and transaction.get("settings") is None
                    and not transaction.latest().number
                ):
                    for key, part in parts.items():
                        transaction.set(key, part)
                stored = Settings.from_json(*map(transaction.get, ("settings", "environment")))
            settings = stored if settings is None else _reopened(settings, stored, keep_seed, file)
            if settings.to_json() != stored.to_json():
                transaction.set("settings", settings.to_json())
            self._identity = settings.identity
            self._catch_up(file, transaction)
        return settings

    def _catch_up(self, file: StudyFile, transaction: Transaction) -> None:
        with _decoding(file):
            if (latest := transaction.latest()) == self._revision:
                return
            identity = transaction.get("settings")["identity"]
            known, since = History(), 0
            # The file may be another copy, put back from a backup or by a synced folder.
            if self._revision is not None and transaction.has(self._revision):
                known, since = self._history, self._revision.number
            history = known.plus(transaction.records_since(since), transaction.get("fits") or {})
            if history.records and history.records[-1].id != len(history.records) - 1:
                raise ValueError("trials are missing")
        if identity != self._identity:
            raise StorageError(f"{file.path} now holds another study; open it with Study.load.")
        self._history, self._revision = history, latest


@contextmanager
def _decoding(file: StudyFile) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise file.damaged(repr(error)) from error


def _applied(change: Change) -> History:
    if any(record.id >= MOST_TRIALS for record in change.records):
        raise ValueError(f"A study holds at most {MOST_TRIALS:,} trials; start another.")
    old = change.before.records
    change.records = [r.replacing(old[r.id]) if r.id < len(old) else r for r in change.records]
    return change.before.plus(change.records, change.fits)


def _reopened(settings: Settings, stored: Settings, keep_seed: bool, file: StudyFile) -> Settings:
    if difference := settings.difference(stored):
        raise StorageError(
            f"{file.path} holds another study: {difference}. Open it with Study.load, or use a "
            "new file and add() the old results."
        )
    seed = stored.seed if keep_seed else settings.seed
    return replace(settings, identity=stored.identity, space=stored.space, seed=seed)
