"""A study's settings and trials, changed whole or not at all, in memory or in a file."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from riskbo._checks import suggestion
from riskbo._tables import warn_user
from riskbo._words import call
from riskbo.study._formulas import Definition, FormulaError, on_cells
from riskbo.study._setting_forms import NewerSettingsError
from riskbo.study._settings import (
    Settings,
    setting_from_json,
    setting_to_json,
    settings_from_json,
    settings_to_json,
)
from riskbo.study._storage.file import StorageError, StudyFile
from riskbo.study._storage.records import History, Record, ids_in_words, unrolled, with_formulas
from riskbo.study._storage.schema import VERSION, Revision, Transaction

MOST_TRIALS = 1_000_000


@dataclass
class Change:
    """What a transaction found, and what it is to write."""

    before: History
    earlier: Callable[[str], list[Any]] = lambda _: []  # a setting's values before each update
    records: list[Record] = field(default_factory=list)
    related: list[Record] = field(default_factory=list)
    fits: dict[str, Any] | None = None
    filled: dict[str, Any] | None = None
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
        for doubt in _doubts(change.before, after, change.records):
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
            if (update := transaction.last_update()) != self._update:
                settings = _stored_settings(transaction, settings.formulas)
            known, since, fits = History(settings), 0, transaction.get("fits") or {}
            if transaction.version < VERSION:
                trials, related = transaction.older_records(settings.of_design)
                fits = {} if related else fits  # they know related results by other ids
            else:
                # The file may be another copy, put back from a backup or by a synced folder.
                if update == self._update and self._revision and transaction.has(self._revision):
                    known, since = self._history, self._revision.number
                trials, related = (
                    transaction.records_since(since, t) for t in ("trials", "related")
                )
            known = replace(known, filled=transaction.get("filled") or {}).plus_related(related)
            history = known.plus(with_formulas(settings, trials), fits)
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
    """The history after a change, whose records become those that are to be written."""
    if any(abs(record.id) >= MOST_TRIALS for record in (*change.records, *change.related)):
        raise ValueError(f"A study holds at most {MOST_TRIALS:,} trials; start another.")
    before = change.before.plus_related(change.related)
    if change.filled is not None:
        before = replace(before, filled=change.filled)
    if (settings := change.settings) is None:
        olds = [before.get(record.id) for record in change.records]
        news = map(partial(_without_stale, before.settings), change.records, olds)
        change.records = [
            new.replacing(old) if old else new
            for new, old in zip(with_formulas(before.settings, news), olds, strict=True)
        ]
        return before.plus(change.records, change.fits)
    # Where a new formula takes the name of an output, the measured value is an earlier version.
    taken = settings.computed.keys() - before.settings.formulas.keys()
    restated, ids = before.plus(change.records, None).records, {r.id for r in change.records}
    records = [
        new.replacing(old) if taken & old.results.keys() else new
        for new, old in zip(with_formulas(settings, restated), restated, strict=True)
    ]
    change.records = [r for r in records if r.id in ids or r != before.get(r.id)]
    return replace(before, settings=settings).plus(records, change.fits)


def _without_stale(settings: Settings, new: Record, old: Record | None) -> Record:
    """Take out the values of absent functions, if a correction has changed what they read."""

    def read(record: Record, name: str) -> object:
        if (formula := settings.bound[name]).of_design:
            return record.nominal
        return record.design, record.scenario, [record.results.get(n) for n in formula.outputs]

    stale = {
        name
        for name in new.results.keys() & (settings.formulas.keys() - settings.computed.keys())
        for version in (old.versions if old else ())
        if version.results.get(name) == new.results[name] and read(version, name) != read(new, name)
    }
    results = {name: series for name, series in new.results.items() if name not in stale}
    return new.with_results(results) if stale and results else new


def _write(change: Change, transaction: Transaction) -> Revision | None:
    old, new = change.before.settings, change.settings
    is_news = change.records or change.related or change.replaced or change.filled is not None
    differs = new is not None and (
        change.replaced or settings_to_json(new) != settings_to_json(old)
    )
    if (is_news or differs) and transaction.version < VERSION:
        transaction.upgrade(change.before)
    revision = transaction.put([*change.records, *change.related]) if is_news else None
    for key, value in {"fits": change.fits, "filled": change.filled}.items():
        if is_news and value is not None:
            transaction.set(key, value)
    if new is not None and differs:
        transaction.set("settings", settings_to_json(new))
        for name in change.replaced:
            transaction.keep_replaced(name, setting_to_json(name, getattr(old, name)))
        if "environment" in change.replaced:
            transaction.set("environment", setting_to_json("environment", new.environment))
    return revision


def _doubts(before: History, after: History, changed: Sequence[Record]) -> Iterator[str]:
    """Say which stored results get no number from a formula, or lie outside their range."""
    settings, old = after.settings, before.settings
    if not settings.formulas and not settings.output_ranges:
        return

    def result(record: Record | None) -> object:
        return record and (record.status, record.design, record.scenario, record.results)

    def rule(of: Settings, name: str) -> object:  # a function that was only absent is no news
        return given if isinstance(given := of.formulas.get(name), str) else given is not None

    news = [r for r in changed if r.results and result(before.get(r.id)) != result(r)]
    for name in settings.computed:
        records = news if rule(settings, name) == rule(old, name) else after.records
        if lacking := [r for r in records if r.status == "done" and name not in r.outcomes]:
            yield _no_number(settings, name, lacking)
    for name, (low, high) in settings.output_ranges.items():
        records = news if old.output_ranges.get(name) == (low, high) else after.records
        strays = [
            (record, outside[0])
            for record in records
            if record.status != "dropped"
            for values in [(record.results if record.stand_ins else record.series).get(name, ())]
            if (outside := [v for v in values if v is not None and not low <= v <= high])
        ]
        if strays:
            yield (
                f"The {name!r} of the trials {ids_in_words([r for r, _ in strays])} is outside "
                f"its range of {low:g} to {high:g}: the first is {strays[0][1]!r}. The results "
                f"are kept; correct them with {call('add')}, or {call('update')} the output_ranges."
            )


def _no_number(settings: Settings, name: str, lacking: Sequence[Record]) -> str:
    formula, rows = settings.bound[name], unrolled(settings, lacking[:1])
    first = next((row for row in rows if name not in row.outcomes), rows[0])
    kept = f"The trials {ids_in_words(lacking)} are kept without one."
    if missing := [output for output in formula.outputs if output not in first.outcomes]:
        names = {*first.outcomes, *settings.taken_names, *settings.formulas} - {name}
        return (
            f"The formula for {name!r} reads {missing[0]!r}{suggestion(missing[0], sorted(names))}"
            f", which is no variable or column, and which results lack. {kept}"
        )
    cells = {name: [cell] for name, cell in (first.scenario | first.outcomes).items()}
    try:
        on_cells(formula.steps, [first.design], [first.nominal], cells, strict=True)
        cause = ""
    except FormulaError as error:
        cause = f" {error}" if formula.outputs else ""
    read = {n: first.scenario.get(n) for n in formula.columns}
    read |= {n: first.outcomes[n] for n in formula.outputs}
    at = (first.nominal if formula.of_design else first.design) | read
    return f"The formula for {name!r} gives no number at {at!r}. {kept}{cause}"
