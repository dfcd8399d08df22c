"""Slips of the hand in a table of results, which would otherwise be read as something else."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

from riskbo._tables import Table, as_text, fold
from riskbo.environment import layout_of, same_cell
from riskbo.study._settings import RESERVED, Settings
from riskbo.study._sheets.rows import Row
from riskbo.study._sheets.spelling import is_slip
from riskbo.study._storage import History
from riskbo.study.space import Real

_WORD = re.compile(r"[^\W\d_]+|\d+")
_UNIT = re.compile(r"[(\[].*")
_OF_AN_ID = {"id", "no", "nr", "num", "number", "index"}


def check_headers(table: Table, expected: Collection[str], others: Sequence[str]) -> None:
    """Other columns are ignored, so one that is the study's own under a new name would be too."""
    for name in sorted(name for name in expected if table.find(name) is None):
        for header in others:
            if _resembles(header, name):
                raise ValueError(
                    f"{table.origin} has no column {name!r}, but has {header!r}. "
                    + _renaming(table, header, name)
                )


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


def check_ids(table: Table, rows: Sequence[Row], others: Sequence[str], history: History) -> None:
    """Under any name, a plan's ids are known by the designs beside them."""
    if table.find("trial"):
        return
    trials = {str(record.id): record for record in history.records}
    measured = [place for place, row in enumerate(rows) if row.outputs]
    for header in filter(lambda name: table.names.count(name) == 1, others):
        cells = table.column(header).cells
        named = [
            record
            for place in measured
            if (record := trials.get(as_text(cells[place]).strip()))
            and _agree(record.design, rows[place].design)
        ]
        if 2 * len(named) >= len(measured) and any(r.status == "pending" for r in named):
            raise ValueError(
                f"{table.origin} has no column 'trial', but {header!r} has the ids of pending "
                "trials beside their designs. " + _renaming(table, header, "trial")
            )


def _agree(planned: Mapping[str, object], given: Mapping[str, object]) -> bool:
    return all(name in given and same_cell(cell, given[name]) for name, cell in planned.items())


def _renaming(table: Table, header: str, name: str) -> str:
    key = table.rename_key(header)
    return (
        f"If they are the same, pass rename={ {key: name} }; if not, pass rename={ {key: None} }. "
        "Nothing was added."
    )


def check_commas(
    table: Table,
    rows: Sequence[Row],
    others: Sequence[str],
    settings: Settings,
    outputs: Mapping[str, str],
) -> None:
    """Typed into a comma-separated file, 71,5 is two cells, and pushes the rest of its row along.

    It shows as a row that is too long, or as a number among the errors or the notes.
    """
    cells = layout_of(settings.environment).cells
    results = [column for column in outputs.values() if table.find(column)]
    planned = [name for name, variable in settings.space.items() if isinstance(variable, Real)]
    planned += [name for name in cells if any(type(cell) is float for cell in cells[name])]
    planned = [name for name in planned if table.find(name)]
    measured = [place for place, row in enumerate(rows) if row.outputs]
    notes = {name for name in others if not table.has_numbers(name, measured)}
    for place, row in enumerate(rows):
        # Without a result, the error may be a failure's code.
        has_result = any(map(math.isfinite, row.outputs.values()))
        spilled = row.error is not None and has_result and table.has_numbers("error", [place])
        for name in results + planned * (row.trial is not None):
            if (cut := table.cut_number(place, name)) is None:
                continue
            number, next_column = cut
            if spilled or table.is_too_long(place) or (name in results and next_column in notes):
                raise ValueError(
                    f"If {number} in {table.where(place, name)} is one number, write it with a "
                    "decimal point and no comma; if it is two, pass decimal='.'. Nothing was added."
                )
