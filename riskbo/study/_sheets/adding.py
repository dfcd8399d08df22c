"""Taking results into a study: one trial's by `tell`, and a table of them by `add`."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from riskbo._tables import ReadOptions, warn_user
from riskbo._words import call, counted
from riskbo.environment import layout_of
from riskbo.study._outcomes import Reply, read_result, read_run
from riskbo.study._sheets.importing import SAVED_DIGITS, Importer, PastResults, saved_key
from riskbo.study._sheets.reading import Sheet, output_names, with_retired_options
from riskbo.study._sheets.scenarios import ScenarioFinder
from riskbo.study._sheets.slips import check_edits, check_sheet, doubts_of
from riskbo.study._storage import (
    Change,
    History,
    Ledger,
    Record,
    ids_in_words,
    usable_related,
    with_formulas,
)

MOST_RELATED_TABLES = 8


def tell_result(change: Change, trial: int, value: Any, design: Any, scenario: Any) -> Reply:
    """Put a trial's result in `change`. It may add to what is stored, but corrects nothing."""
    settings = change.before.settings
    record = before = change.before.record(trial)
    needed = _needed_now(change.before, before, value)
    if before.is_whole(settings):
        reply = read_run(value, needed, settings.taken_names, settings.environment.to_frame())
    else:
        reply = read_result(value, needed, settings.taken_names)
    if reply.mistake is not None:
        raise reply.mistake(reply.error)
    if design is not None:
        merged = record.design | dict(design) if isinstance(design, Mapping) else design
        record = replace(
            record, design=with_retired_options(settings, [record]).space.checked(merged)
        )
    if scenario is not None:
        cells, row = ScenarioFinder(settings.environment).edited(record, scenario)
        record = replace(record, scenario=cells, row=row)
    is_rerun = before.status == "failed" and len(needed) == len(settings.outputs)
    kept = {name: v for name, v in before.results.items() if name not in needed and not is_rerun}
    told = record.finished(reply).with_results(kept | reply.results)
    if reply.error is None and not all(map(told.has, settings.outputs)):  # the rest is to come
        told = record.with_results(told.results)
    told = told.with_formulas(settings)
    if before.status == "done" and (
        told.status != "done" or told.replacing(before).earlier != before.earlier
    ):
        raise ValueError(_already_told(before, told))
    if told != before:
        change.records.append(told)
    return reply


def _needed_now(history: History, record: Record, value: Any) -> Sequence[str]:
    """The outputs that a result must give. One that names only some of them is a part.

    Beside a name that the study has never met it is not, since that may be a mistyped output.
    """
    settings, outputs = history.settings, history.settings.outputs
    names = set(value) if isinstance(value, Mapping) or hasattr(value, "columns") else set()
    if names.isdisjoint(outputs) or names.issuperset(outputs):
        return outputs
    new = names.difference(outputs, layout_of(settings.environment).columns)
    if new and new.difference(output_names(settings, history.records)):
        return [name for name in outputs if name in names or not record.has(name)]
    return [name for name in outputs if name in names]


def _already_told(before: Record, told: Record) -> str:
    changed = (n for n, series in before.results.items() if told.results.get(n) != series)
    name = next(changed, next(iter(before.results)))
    if len(before.results[name]) > 1:
        return (
            f"Trial {before.id} already has other results; to correct them, edit its rows of "
            f"{call('to_frame')} and {call('add')} those."
        )
    return (
        f"Trial {before.id} already has the {name} {before.results[name][0]!r}; to correct it, "
        f"call add({{'trial': [{before.id}], {name!r}: [...]}})."
    )


def add_table(ledger: Ledger, table: Any, value: str, related: bool, options: ReadOptions) -> None:
    """Apply a table of results, whole or not at all."""

    def read(history: History) -> Sheet:
        if related:
            return check_sheet(
                Sheet(history.settings, History(history.settings), table, value, options), None
            )
        settings = with_retired_options(history.settings, history.records)
        return check_sheet(Sheet(settings, history, table, value, options), history)

    sheet = read(seen := ledger.read())  # a long table is read before the file is locked
    with ledger.change() as change:
        history = change.before
        if history.settings is not seen.settings:
            sheet = read(history)
        if related:
            change.related = _related_changes(history, _related_results(sheet))
            return
        importer = Importer(sheet, history)
        edits = importer.edits()
        check_edits(sheet, edits)
        for doubt in (*importer.doubts.values(), *doubts_of(sheet, edits, history)):
            warn_user(doubt)
        change.records = list({e.new.id: e.new for e in edits if e.new != e.old}.values())
    # An old copy of a sheet, with the typo still in it, looks just like a correction.
    if undone := [
        new
        for new in change.records
        if (old := history.get(new.id))
        and any(v.ended and v == new for v in with_formulas(history.settings, old.earlier))
    ]:
        warn_user(
            f"This table undid a correction of the trials {ids_in_words(undone)}. If it is an old "
            "copy, correct them in it and add it again."
        )


def _related_results(sheet: Sheet) -> list[Record]:
    if sheet.settings.strategy == "scenario-ucb":
        raise ValueError("strategy='scenario-ucb' cannot take related results; use 'auto'.")
    importer = Importer(sheet, History(sheet.settings))
    results, foreign = importer.related_results()
    if not results:
        raise ValueError(
            f"{sheet.table.origin} has no finished result for this study's variables and options; "
            "check its columns. Nothing was added."
        )
    for doubt in importer.doubts.values():
        warn_user(doubt)
    if foreign:
        warn_user(f"Left out: {counted(foreign, 'row')} at options that this study does not have.")
    return results


def _related_changes(history: History, results: Sequence[Record]) -> list[Record]:
    """Join the results to the stored table that they mostly repeat, or make a new one of them."""
    ids = count(-1 - sum(map(len, history.related)), -1)
    for number, table in enumerate(history.related):
        present = list(usable_related(history.settings, history.filled, table))
        known = PastResults(present, SAVED_DIGITS)
        matches = [known.take(new) for new in results]
        if 2 * sum(map(bool, matches)) >= max(min(len(table), len(results)), 1):
            stored = {record.id: record for record in table}
            return [
                replace(new, id=next(ids), source="related", related_table=number)
                if old is None
                else stored[old.id]
                .with_results(old.results | new.results)
                .replacing(stored[old.id])
                for old, new in _news(present, results, matches)
            ]
    if len(history.related) == MOST_RELATED_TABLES:
        raise ValueError(
            f"The study has {MOST_RELATED_TABLES} tables of related results, the most that it can; "
            "join those that are on one scale, and add them to a new study."
        )
    number = len(history.related)
    return [replace(new, id=next(ids), source="related", related_table=number) for new in results]


def _news(
    table: Sequence[Record],
    results: Sequence[Record],
    matches: Sequence[tuple[Record, Record] | None],
) -> Iterator[tuple[Record | None, Record]]:
    """Pair each result that is news with the stored one that it completes or corrects, if any.

    Related results have no ids, so only the whole table, given again, can correct a value.
    """
    repeated = {match[1].id for match in matches if match}
    changed: dict[Hashable, list[Record]] = defaultdict(list)
    if Counter(map(saved_key, table)) <= Counter(map(saved_key, results)):
        for old in table:
            if old.id not in repeated:
                changed[saved_key(old)].append(old)
    for new, match in zip(results, matches, strict=True):
        if match is None:
            alike = changed[saved_key(new)]
            yield alike.pop() if alike else None, new
        elif new.results.keys() - match[1].results.keys():
            yield match[1], new.with_results(new.results | match[1].results)
