"""What `tell`, `add` and `export` do: results come into a study, and plans go out."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from riskbo._checks import one_of
from riskbo._tables import ReadOptions, warn_user, write_table
from riskbo._words import call, counted, keyword
from riskbo.environment import layout_of
from riskbo.study._outcomes import Reply, read_result, read_run
from riskbo.study._setting_checks import FIDELITY
from riskbo.study._settings import Settings
from riskbo.study._sheets.importing import SAVED_DIGITS, Importer, PastResults
from riskbo.study._sheets.scenarios import ScenarioFinder
from riskbo.study._sheets.sheet import (
    Sheet,
    levels_of,
    output_names,
    trials_frame,
    with_retired_options,
)
from riskbo.study._sheets.slips import check_edits, check_sheet, doubts_of, typed_over_formulas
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
_MOST_CORRECTED = 0.1  # of a related table's results
_Notes = dict[str, dict[tuple[int, int], Any]]  # by column, then by a trial's id and its row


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
    if (
        isinstance(scenario, Mapping)
        and FIDELITY in scenario
        and (levels := levels_of(settings, [record]))
    ):
        record = replace(
            record, fidelity=levels[one_of(FIDELITY, scenario[FIDELITY], list(levels))]
        )
        scenario = {name: cell for name, cell in scenario.items() if name != FIDELITY} or None
    if scenario is not None:
        if record.is_whole(settings):
            raise ValueError(
                "With all_scenarios=True a trial runs in every scenario; leave out scenario=."
            )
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
    new = names.difference(outputs, layout_of(settings.environment).columns, [FIDELITY])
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
    tables = [list(usable_related(history.settings, history.filled, t)) for t in history.related]
    overlaps = [_overlap(table, results) for table in tables]
    number = max(range(len(tables)), key=lambda n: len(overlaps[n]), default=0)
    if not tables or not overlaps[number]:
        number, overlaps = len(tables), [*overlaps, {}]
    if number == MOST_RELATED_TABLES:
        raise ValueError(
            f"The study has {MOST_RELATED_TABLES} tables of related results, the most that it can; "
            "join those that are on one scale, and add them to a new study."
        )
    stored = {record.id: record for table in history.related for record in table}
    ids, changes = count(-1 - len(stored), -1), []
    for place, new in enumerate(results):
        if place not in overlaps[number]:
            changes.append(replace(new, id=next(ids), source="related", related_table=number))
        elif (old := stored[(now := overlaps[number][place]).id]).results != now.results:
            changes.append(old.with_results(now.results).replacing(old))
    return changes


def _overlap(table: Sequence[Record], results: Sequence[Record]) -> dict[int, Record]:
    """For each result's place, the stored one that it repeats or corrects, as it would become.

    It is empty unless they are one table. Related results have no ids, so only the whole table,
    given again, can correct a few of its values; with many others, it is of another study.
    """
    known, found = PastResults(table, SAVED_DIGITS), {}
    for place, new in enumerate(results):
        if match := known.take(new):
            found[place] = match[1].with_results(new.results | match[1].results)
    if 2 * len(found) < min(len(table), len(results)):
        return {}
    old_keys, new_keys = ([r.key_to(SAVED_DIGITS) for r in part] for part in (table, results))
    if not Counter(old_keys) <= Counter(new_keys):
        return found
    if len(table) - len(found) > max(len(table) * _MOST_CORRECTED, 1):
        return {}
    left, repeated = defaultdict(list), {record.id for record in found.values()}
    for key, old in zip(old_keys, table, strict=True):
        if old.id not in repeated:
            left[key].append(old)
    for place, new in enumerate(results):
        if place not in found and (alike := left[new_keys[place]]):
            found[place] = (old := alike.pop()).with_results(old.results | new.results)
    return found


def export_plan(path: str | os.PathLike[str], history: History, *, overwrite: bool) -> None:
    """Write a plan over any earlier one, without losing what people have written in that."""
    settings = with_retired_options(history.settings, history.records)
    frame = trials_frame(settings, history.records)
    if not overwrite and isinstance(path, str | os.PathLike):
        file = Path(path).expanduser()
        if file.is_file() and file.stat().st_size:
            keys = list(zip(frame["trial"], frame.groupby("trial").cumcount(), strict=True))
            for name, cells in _notes(file, settings, history).items():
                frame[name] = pd.Series([cells.get(key) for key in keys], dtype=object)
    write_table(frame, path)


def _notes(file: Path, settings: Settings, history: History) -> _Notes:
    """Read the columns that people have added. Anything else that would be lost is refused."""
    remedy = f"export to another name, or pass {keyword('overwrite', True)}"
    doubts: list[str] = []
    try:
        sheet = Sheet(settings, history, file, "value", {}, on_doubt=doubts.append)
        edits = Importer(check_sheet(sheet, history), history).edits()
        check_edits(sheet, edits)
        columns = {name: sheet.table.labels(name) for name in sheet.other_columns}
    except ValueError as error:
        raise ValueError(
            f"{file} exists, and cannot be read as this study's plan; {remedy}. "
            f"Given this file, {call('add')} would say: {error}"
        ) from error
    if sheet.table.origin != file.name:  # it names the sheet when there are several
        raise ValueError(f"{file} has other sheets, which would be lost; {remedy}.")
    for edit in (edit for edit in edits if edit.new != edit.old):
        if edit.old is None or edit.new not in with_formulas(settings, edit.old.earlier):
            raise ValueError(
                f"{file} holds results or settings that the study lacks; {call('add')} it first, "
                f"{remedy}."
            )
    if doubts and not all(str(cells).isascii() for cells in columns.values()):
        warn_user(f"{doubts[0]} If that is wrong, correct the notes in the new plan.")
    keys = {line.place: (e.new.id, row) for e in edits for row, line in e.rows.items()}
    notes = {
        name: {key: cells[place] for place, key in keys.items()} for name, cells in columns.items()
    }
    moved = {}
    for name, _, line, number in typed_over_formulas(sheet, edits):
        moved[name] = f"{name} (old plan)"
        notes.setdefault(moved[name], {})[keys[line.place]] = number
    if moved:
        warn_user(
            f"{file.name} had numbers under {list(moved)} that their formulas do not give; the new "
            f"plan keeps them under {list(moved.values())}."
        )
    return notes
