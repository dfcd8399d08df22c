"""A study's trials as a table, and that table as a file for people to fill in."""

import os
from collections.abc import Iterable
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import pandas as pd

from riskbo._tables import warn_user, write_table
from riskbo._words import call, keyword
from riskbo.environment import layout_of
from riskbo.study._settings import Settings
from riskbo.study._sheets.importing import Importer
from riskbo.study._sheets.reading import WEIGHT, Sheet, output_names, with_retired_options
from riskbo.study._sheets.slips import check_edits, check_sheet, typed_over_formulas
from riskbo.study._storage import History, Record, with_formulas
from riskbo.study.space import Choice, Real

_Notes = dict[str, dict[tuple[int, int], Any]]  # by column, then by a trial's id and its row


def trials_frame(settings: Settings, records: Iterable[Record]) -> pd.DataFrame:
    """A table with every row of every trial that has not been dropped."""
    kept, size = [r for r in records if r.status != "dropped"], len(settings.environment)
    sizes = [size if record.is_whole(settings) else 1 for record in kept]

    def column(cells: Iterable[Any]) -> list[Any]:
        """Repeat each trial's cell for all of its rows."""
        return list(chain.from_iterable(map(repeat, cells, sizes)))

    columns = {
        "trial": pd.Series(column(r.id for r in kept), dtype="int64"),
        "status": pd.Series(column(r.status for r in kept), dtype=str),
    }
    for name, variable in settings.space.items():
        cells = column(r.design.get(name) for r in kept)
        # pandas would turn the options [1, 2.5, None] into floats and NaN, and so too [1, None].
        kinds = set(map(type, [*cells, *(variable.values if isinstance(variable, Choice) else ())]))
        is_real, mixed = isinstance(variable, Real), len(kinds) > 1
        columns[name] = pd.Series(cells, dtype=float if is_real else object if mixed else None)
    for name, own in layout_of(settings.environment).cells.items():
        cells = [cell for r in kept for cell in ([r.scenario[name]] if r.scenario else own)]
        # Likewise serial numbers with a gap, which would lose their last digits.
        mixed = {int, type(None)} <= set(map(type, cells))
        columns[name] = pd.Series(cells, dtype=object if mixed else None)
    for name in settings.retired:
        if any(name in r.retired for r in kept):
            columns[name] = pd.Series(column(r.retired.get(name) for r in kept), dtype=object)
    for name in output_names(settings, kept):
        series = (r.series.get(name, [None] * rows) for r, rows in zip(kept, sizes, strict=True))
        columns[name] = pd.Series(list(chain.from_iterable(series)), dtype=float)
    if WEIGHT not in columns and any(record.weight is not None for record in kept):
        columns[WEIGHT] = pd.Series(column(r.weight for r in kept), dtype=float)
    columns["error"] = pd.Series(column(r.error for r in kept), dtype=object)
    return pd.DataFrame(columns)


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
