"""Slips in a table of results. Those that would be misread are refused, and the rest told."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from riskbo._tables import Table, as_text, fold
from riskbo._words import call, counted, keyword
from riskbo.environment import layout_of, same_cell
from riskbo.study._settings import RESERVED
from riskbo.study._sheets.importing import SAVED_DIGITS, Edit
from riskbo.study._sheets.scenarios import is_slip
from riskbo.study._sheets.sheet import Line, Sheet
from riskbo.study._storage import History, Record, ids_in_words, with_formulas
from riskbo.study.space import Choice, Real

_WORD = re.compile(r"[^\W\d_]+|\d+")
_UNIT = re.compile(r"[(\[].*")
_OF_AN_ID = {"id", "no", "nr", "num", "number", "index"}
_FOREIGN_FROM = 3  # trials whose rows agree with them in neither design nor value


def check_sheet(sheet: Sheet, history: History | None) -> Sheet:
    """Refuse what shows in the table itself. With no `history`, its ids are not the study's."""
    table = sheet.table
    # Other columns are ignored, so one that is the study's own under a new name would be too.
    for name in sorted(name for name in sheet.expected if table.find(name) is None):
        for header in sheet.other_columns:
            if _resembles(header, name):
                raise ValueError(
                    f"{table.origin} has no column {name!r}, but has {header!r}. "
                    + _renaming(table, header, name)
                )
    if history is not None and not table.find("trial"):
        _check_ids(sheet, history)
    _check_commas(sheet)
    return sheet


def check_edits(sheet: Sheet, edits: Sequence[Edit]) -> None:
    """Refuse what shows only once the table's lines have been matched to their trials."""
    _check_numbering(sheet, edits)
    _check_absent_outputs(sheet, edits)
    for name, edit, line, number in typed_over_formulas(sheet, edits):
        lacking = [
            output for output in sheet.settings.bound[name].outputs if not edit.new.has(output)
        ]
        if lacking and edit.new.status == "pending":
            raise ValueError(
                f"{number:g} in {sheet.table.where(line.place, name)} would be lost, since the "
                f"study computes {name!r}; clear it, and fill in {lacking}. To do without that "
                f"column, pass {keyword('rename', {name: None})}. Nothing was added."
            )


def doubts_of(sheet: Sheet, edits: Sequence[Edit], history: History) -> list[str]:
    """What the table may have meant but did not say. Each kind is told once."""
    named = [edit for edit in edits if edit.first.trial is not None]
    kinds = (
        _beside_the_value(sheet, named),
        _under_no_name(sheet, named),
        _far_out_of_bounds(sheet, named),
        _without_ids(sheet, edits, history),
        _with_blanks(sheet, edits),
        (
            f"{number:g} in {sheet.table.where(line.place, name)} is not what the formula for "
            f"{name!r} gives, and is ignored. To change it, correct what the formula reads."
            for name, _, line, number in typed_over_formulas(sheet, edits)
        ),
    )
    return [doubt for kind in kinds for doubt in islice(kind, 1)]


def typed_over_formulas(
    sheet: Sheet, edits: Sequence[Edit]
) -> Iterator[tuple[str, Edit, Line, float]]:
    """Find the numbers under a formula's column that it gives for no version of their trial."""
    settings, table = sheet.settings, sheet.table
    columns = {name: table.readings(name) for name in settings.computed if table.find(name)}

    def gives(record: Record, name: str, row: int, numbers: Sequence[float]) -> bool:
        value = record.series[name][row] if name in record.series else None
        return value is not None and any(math.isclose(value, n, rel_tol=1e-5) for n in numbers)

    for edit in (edit for edit in edits if columns and edit.new.status != "dropped"):
        earlier = None
        for name, cells in columns.items():
            for row, line in edit.rows.items():
                if not (numbers := cells[line.place]) or gives(edit.new, name, row, numbers):
                    continue
                if earlier is None:
                    earlier = with_formulas(settings, edit.old.versions if edit.old else ())
                if not any(gives(version, name, row, numbers) for version in earlier):
                    yield name, edit, line, numbers[0]


def _resembles(header: str, name: str) -> bool:
    words = _WORD.findall(fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", header)))
    bare, own = ("".join(_WORD.findall(_UNIT.sub("", fold(text)))) for text in (header, name))
    if not bare or not own:
        return False
    if name in RESERVED:  # "trial date" and "std error" are columns of their own
        return bare in {own + ending for ending in ("", *_OF_AN_ID)} or (
            len(bare) <= len(own) + 1 and is_slip(bare, own)
        )
    shorter, longer = sorted([bare, own], key=len)
    is_shortened = len(shorter) >= 3 and longer.startswith(shorter)
    is_part = f" {' '.join(_WORD.findall(_UNIT.sub('', fold(name))))} " in f" {' '.join(words)} "
    return bare == own or is_shortened or is_part or is_slip(bare, own)


def _check_ids(sheet: Sheet, history: History) -> None:
    """Under any name, a plan's ids are known by the designs beside them."""
    table, trials = sheet.table, {str(record.id): record for record in history.records}
    measured = [line for line in sheet.lines if line.outputs]
    for header in filter(lambda name: table.names.count(name) == 1, sheet.other_columns):
        cells = table.column(header).cells
        named = [
            record
            for line in measured
            if (record := trials.get(as_text(cells[line.place]).strip()))
            and all(
                n in line.design and same_cell(v, line.design[n]) for n, v in record.design.items()
            )
        ]
        if 2 * len(named) >= len(measured) and any(r.status == "pending" for r in named):
            raise ValueError(
                f"{table.origin} has no column 'trial', but {header!r} has the ids of pending "
                "trials beside their designs. " + _renaming(table, header, "trial")
            )


def _renaming(table: Table, header: str, name: str) -> str:
    key = table.rename_key(header)
    return (
        f"If they are the same, pass {keyword('rename', {key: name})}; if not, pass "
        f"{keyword('rename', {key: None})}. Nothing was added."
    )


def _check_commas(sheet: Sheet) -> None:
    """Typed into a comma-separated file, 71,5 is two cells, and pushes the rest of its row along.

    It shows as a row that is too long, or as a number among the errors or the notes.
    """
    table, cells = sheet.table, layout_of(sheet.settings.environment).cells
    results = list(sheet.outputs.values())
    planned = [
        name for name, variable in sheet.settings.space.items() if isinstance(variable, Real)
    ]
    planned += [name for name in cells if any(type(cell) is float for cell in cells[name])]
    planned = [name for name in planned if table.find(name)]
    notes = set(sheet.other_columns).difference(_of_numbers(sheet))
    for line in sheet.lines:
        # Without a result, the error may be a failure's code.
        has_result = any(map(math.isfinite, line.outputs.values()))
        spilled = line.error is not None and has_result and table.has_numbers("error", [line.place])
        is_shifted = spilled or table.is_too_long(line.place)
        for name in (
            results + planned * (line.trial is not None) if is_shifted else results if notes else ()
        ):
            if (cut := table.cut_number(line.place, name)) and (is_shifted or cut[1] in notes):
                raise ValueError(
                    f"If {cut[0]} in {table.where(line.place, name)} is one number, write it with "
                    f"a decimal point and no comma; if it is two, pass {keyword('decimal', '.')}. "
                    "Nothing was added."
                )


def _of_numbers(sheet: Sheet) -> list[str]:
    """The ignored columns that have a number beside every result."""
    measured = [line.place for line in sheet.lines if line.outputs]
    return [name for name in sheet.other_columns if sheet.table.has_numbers(name, measured)]


def _check_numbering(sheet: Sheet, edits: Sequence[Edit]) -> None:
    """A logbook's own `trial` column, or another study's plan, would overwrite results."""
    first = sheet.settings.outputs[0]
    foreign = [
        e.old.design != e.new.design and e.old.results.get(first) != e.new.results.get(first)
        for e in edits
        if e.old and e.old.status == "done" and e.first.trial is not None
    ]
    if len(foreign) >= _FOREIGN_FROM and all(foreign):
        raise ValueError(
            f"{sheet.table.origin} gives {len(foreign)} finished trials both another design and "
            "another value, so its ids seem not to be this study's. To add its rows as past "
            "results, remove the column 'trial'; to correct the trials, add the settings and "
            "the values separately. Nothing was added."
        )


def _check_absent_outputs(sheet: Sheet, edits: Sequence[Edit]) -> None:
    """A table may bring only some outputs, but a column of numbers may be one of the rest."""
    fresh = [
        e.new for e in edits if e.new.results and e.new != e.old and not (e.old and e.old.ended)
    ]
    for name in (name for name in sheet.settings.outputs if name not in sheet.outputs):
        if any(r.status != "failed" and not r.has(name) for r in fresh):
            for header in _of_numbers(sheet):
                raise ValueError(
                    f"{sheet.table.origin} has no column {name!r}, but has numbers under "
                    f"{header!r}. " + _renaming(sheet.table, header, name)
                )


def _with_blanks(sheet: Sheet, edits: Sequence[Edit]) -> Iterator[str]:
    changed = [edit for edit in edits if edit.new != edit.old]
    if runs := [
        e.new for e in changed if e.new.status == "failed" and len(e.rows) > 1 and not e.says_failed
    ]:
        yield (
            f"The runs {ids_in_words(runs)} have blanks, so they count as failed. Their other "
            "values are kept; fill in the rest, and add the table again."
        )
    past = [edit for edit in changed if edit.old is None and edit.new.status == "done"]
    for name in sheet.settings.outputs:
        if blank := [e.first for e in past if not e.new.has(name) and name not in e.unmeasured]:
            yield (
                f"{name!r} is blank in {len(blank):,} of {counted(len(past), 'new result')}, the "
                f"first in {sheet.table.where(blank[0].place)}. Their other outputs are kept, and "
                f"the model of {name!r} does without them; to fill it in, add the table again."
            )


def _beside_the_value(sheet: Sheet, named: Sequence[Edit]) -> Iterator[str]:
    table = sheet.table
    lines = (line for e in named if e.new.status == "pending" for line in e.rows.values())
    blank = [line for line in lines if not line.outputs and not line.unmeasured]
    for line in blank:
        stray = table.nameless_number(line.place)
        for cell, column in (
            (str(line.status or "pending").casefold() != "pending" and line.status, "'status'"),
            (line.error, "'error'"),
            stray[::-1] if stray else (None, None),
        ):
            if cell:
                yield (
                    f"The trial in {table.where(line.place)} stays pending, though it has {cell!r} "
                    f"in column {column}; write its result, or 'failed', in the results' column."
                )
    for name in sheet.other_columns if blank and len(blank) == len(table) else ():
        if table.has_numbers(name, range(len(table))):
            yield (
                f"{table.origin} has no results. If they are in {name!r}, pass "
                f"{keyword('value', name)}."
            )


def _under_no_name(sheet: Sheet, named: Sequence[Edit]) -> Iterator[str]:
    table, space = sheet.table, sheet.settings.space
    absent = [name for name in space if table.find(name) is None]
    # A table of only ids and results leaves every variable out on purpose.
    for edit in named if 0 < len(absent) < max(len(space), 2) else ():
        if edit.new != edit.old and (stray := table.nameless_number(edit.first.place)):
            yield (
                f"{table.origin} has no column {absent[0]!r}, and column {stray[0]} has no name, "
                f"so it is ignored. If they are the same, pass "
                f"{keyword('rename', {stray[0]: absent[0]})}."
            )


def _far_out_of_bounds(sheet: Sheet, named: Sequence[Edit]) -> Iterator[str]:
    for name, variable in sheet.settings.space.items():
        if isinstance(variable, Choice) or not (width := variable.high - variable.low):
            continue
        for edit in (edit for edit in named if name in edit.new.design):
            value = edit.new.design[name]
            is_far = not variable.low - width <= value <= variable.high + width
            if is_far and edit.old and value != edit.old.design.get(name):
                yield (
                    f"{value:g} in {sheet.table.where(edit.first.place, name)} is far outside the "
                    f"bounds, {variable.low:g} to {variable.high:g}. It is stored; if it is a "
                    "slip, correct it and add the table again."
                )


def _without_ids(sheet: Sheet, edits: Sequence[Edit], history: History) -> Iterator[str]:
    """A plan that has lost its ids is known by its settings, or by the status it was given."""
    named, table = {edit.new.id for edit in edits}, sheet.table
    left = {record.key_to(SAVED_DIGITS) for record in history.pending if record.id not in named}
    for edit in (edit for edit in edits if left and edit.old is None):
        if edit.new.key_to(SAVED_DIGITS) in left or (
            edit.first.status == "pending" and not table.find("trial")
        ):
            yield (
                f"The result in {table.where(edit.first.place)} has no id under 'trial', so it is "
                "added as a past result, though it looks like a planned trial's. That one stays "
                f"pending; {call('drop')} it, or it will be waited for."
            )
