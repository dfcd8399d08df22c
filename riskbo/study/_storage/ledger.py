"""A study's settings and trials, changed whole or not at all, in memory or in a file."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from riskbo._tables import warn_user
from riskbo.study._formulas import Definition
from riskbo.study._settings import Settings
from riskbo.study._storage.doubts import doubts_of
from riskbo.study._storage.file import StorageError, StudyFile
from riskbo.study._storage.history import History
from riskbo.study._storage.record import Record
from riskbo.study._storage.related import Related
from riskbo.study._storage.schema import Revision, Transaction
from riskbo.study._storage.stored_settings import (
    NewerSettingsError,
    setting_from_json,
    setting_to_json,
    settings_from_json,
    settings_to_json,
)

MOST_TRIALS = 1_000_000


@dataclass
class Change:
    """What a transaction found, and what it is to write."""

    before: History
    earlier: Callable[[str], list[Any]] = lambda _: []  # a setting's values before each update
    records: list[Record] = field(default_factory=list)
    fits: dict[str, Any] | None = None
    filled: dict[str, Any] | None = None
    related: Related | None = None
    settings: Settings | None = None
    replaced: tuple[str, ...] = ()  # the settings that an update changes, for every process
    doubts: list[str] = field(default_factory=list)  # for the user, once it is written


class Ledger:
    _history: History

    def __init__(self, settings: Settings | None, file: StudyFile | None = None) -> None:
        """With a file, `open` must come next."""
        self.file = file
        if settings is not None:
            self._history = History(settings)
        self._revision: Revision | None = None  # of the file, when `_history` was read
        self._update: Revision | None = None  # the last that its settings have followed
        self._related: tuple[str | None, Related] = None, ()  # as last read, and since when
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    def last_seen(self) -> History:
        """The study as of the last read or change, which costs no transaction."""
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
            with self._writing() as change:
                yield change
            after = self._history
        for doubt in doubts_of(change.before, after, change.records):
            warn_user(doubt)

    @contextmanager
    def _writing(self) -> Iterator[Change]:
        if (file := self.file) is None:
            yield (change := Change(self._history))
            self._history = _applied(change)
            return
        with file.transaction(write=True) as transaction:
            self._catch_up(file, transaction)

            def earlier(name: str) -> list[Any]:
                with _decoding(file):
                    return [setting_from_json(name, old) for old in transaction.replaced(name)]

            yield (change := Change(self._history, earlier))
            after = _applied(change)
            revision = _write(change, transaction) or self._revision
        update = revision if change.replaced else self._update
        self._history, self._revision, self._update = after, revision, update

    def open(
        self, settings: Settings | None, formulas: Mapping[str, Definition] | None = None
    ) -> Path:
        """Read the file. If it is new, store `settings` in it first. It holds no functions."""
        file = self.file
        if file is None:
            raise ValueError("This study has no file.")
        # Either may refuse, and must do so before a file is made.
        parts = settings and {
            "settings": settings_to_json(settings),
            "environment": setting_to_json("environment", settings.environment),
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
                self._history = History(_stored_settings(transaction, formulas or {}))
                self._update = transaction.last_update()
            self._catch_up(file, transaction)
        return file.path

    def _catch_up(self, file: StudyFile, transaction: Transaction) -> None:
        settings = self._history.settings
        with _decoding(file):
            if (latest := transaction.latest()) == self._revision:
                return
            is_ours = transaction.get("settings")["identity"] == settings.identity
            known, since = History(settings), 0
            # The file may be another copy, put back from a backup or by a synced folder.
            if self._revision is not None and transaction.has(self._revision):
                known, since = self._history, self._revision.number
            if (update := transaction.last_update()) != self._update:
                known = replace(known, settings=_stored_settings(transaction, settings.formulas))
            records = transaction.records_since(since)
            if any(
                not isinstance(known.settings.formulas[n], str) for n in known.settings.computed
            ):
                # Whoever wrote them may have lacked the functions.
                records = [record.with_formulas(known.settings) for record in records]
            if (token := transaction.get("related_since")) != self._related[0]:
                self._related = token, transaction.related()
            known = replace(known, filled=transaction.get("filled") or {}, related=self._related[1])
            history = known.plus(records, transaction.get("fits") or {})
        if not is_ours:
            raise StorageError(f"{file.path} now holds another study; open it with Study.load.")
        self._history, self._revision, self._update = history, latest, update


def _stored_settings(transaction: Transaction, formulas: Mapping[str, Definition]) -> Settings:
    stored = settings_from_json(*map(transaction.get, ("settings", "environment")))
    return stored.with_functions(formulas)


@contextmanager
def _decoding(file: StudyFile) -> Iterator[None]:
    try:
        yield
    except NewerSettingsError as error:
        raise StorageError(
            f"{file.path} has a setting from a newer riskbo ({error}); upgrade riskbo."
        ) from error
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise file.damaged(repr(error)) from error


def _applied(change: Change) -> History:
    if any(record.id >= MOST_TRIALS for record in change.records):
        raise ValueError(f"A study holds at most {MOST_TRIALS:,} trials; start another.")
    before = change.before
    if change.filled is not None:
        before = replace(before, filled=change.filled)
    if change.related is not None:
        before = replace(before, related=change.related)
    if change.settings is not None:  # it restates trials, which corrects none of them
        return replace(before, settings=change.settings).plus(change.records, change.fits)
    change.records = [
        r.without_stale(before.settings, old.versions).replacing(old)
        if (old := before.get(r.id))
        else r
        for r in change.records
    ]
    return before.plus(change.records, change.fits)


def _write(change: Change, transaction: Transaction) -> Revision | None:
    old, new = change.before.settings, change.settings
    is_news = change.records or change.replaced or change.related
    revision = transaction.put(change.records) if is_news else None
    if change.related:
        transaction.set_related(change.related)
    if revision is not None and change.fits is not None:
        transaction.set("fits", change.fits)
    if revision is not None and change.filled is not None:
        transaction.set("filled", change.filled)
    if new is not None and (change.replaced or settings_to_json(new) != settings_to_json(old)):
        transaction.set("settings", settings_to_json(new))
        for name in change.replaced:
            transaction.keep_replaced(name, setting_to_json(name, getattr(old, name)))
        if "environment" in change.replaced:
            transaction.set("environment", setting_to_json("environment", new.environment))
    return revision
