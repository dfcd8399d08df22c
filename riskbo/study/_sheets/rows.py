"""A table of results as rows of a study's own values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from riskbo._tables import Table, is_number
from riskbo.environment import layout_of
from riskbo.study._settings import Settings
from riskbo.study.space import Choice, may_be_blank

# The text nan is how a program writes a blank, and in a DataFrame the two are one.
_WORDS = {"failed": math.inf, "fail": math.inf, "nan": None, "true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Row:
    """A table's row, without its blank cells."""

    trial: float | None
    design: dict[str, Any]
    scenario: dict[str, Any]
    retired: dict[str, Any]  # under the names of variables and columns that were removed
    outputs: dict[str, float]
    status: Any
    error: str | None
    unmeasured: frozenset[str]  # the outputs whose cells hold a word from `missing=`

    @property
    def marked_failed(self) -> bool:
        return self.status == "failed"


def read_rows(
    table: Table, settings: Settings, outputs: Mapping[str, str], retired: Mapping[str, list[Any]]
) -> list[Row]:
    """`outputs` gives the column of each output, and `retired` the stored cells of removed ones."""

    def filled(columns: dict[str, list[Any]], row: int) -> dict[str, Any]:
        return {name: cells[row] for name, cells in columns.items() if cells[row] is not None}

    blank: list[Any] = [None] * len(table)
    trials = table.numbers("trial", words={"nan": None}) if table.find("trial") else blank

    def has_id(row: int) -> bool:  # then a blank keeps what was planned
        return trials[row] is not None

    space = {name: variable for name, variable in settings.space.items() if table.find(name)}
    designs = {
        name: table.labels(name, v.values)
        if isinstance(v, Choice)
        else table.numbers(name, words={"nan": None})
        if name in settings.space.idle_codes
        else table.numbers(name, may_be_blank=has_id)
        for name, v in space.items()
    }
    # The option None is written as a blank, so there a blank is a setting.
    unset = {name: None for name, v in space.items() if isinstance(v, Choice) and None in v.values}

    def design(row: int) -> dict[str, Any]:
        """So is a blank in a row of a table of designs, beside any cell that is not."""
        given = filled(designs, row)
        begun = [name for own in settings.space.tables if given.keys() & own for name in own]
        return {n: None for n in begun if n in space and may_be_blank(space[n])} | unset | given

    scenarios = {
        name: _cells_like(table, name, cells, has_id)
        for name, cells in layout_of(settings.environment).cells.items()
        if table.find(name)
    }
    removed = {
        name: _cells_like(table, name, cells, lambda row: True) if cells else table.values(name)
        for name, cells in retired.items()
        if table.find(name)
    }
    results = {
        name: table.numbers(column, words=_WORDS)
        for name, column in outputs.items()
        if table.find(column)
    }
    statuses = table.labels("status", ["failed"]) if table.find("status") else blank
    errors = table.labels("error") if table.find("error") else blank
    return [
        Row(
            trials[row],
            design(row),
            filled(scenarios, row),
            filled(removed, row),
            filled(results, row),
            statuses[row],
            None if errors[row] is None else str(errors[row]),
            frozenset(
                n
                for n, cells in results.items()
                if cells[row] is None and table.is_missing(row, outputs[n])
            ),
        )
        for row in range(len(table))
    ]


def _cells_like(
    table: Table, name: str, known: list[Any], has_id: Callable[[int], bool]
) -> list[Any]:
    """The column in the types of the `known` cells, new values included."""
    filled = [cell for cell in known if cell is not None]
    # A float cannot hold every digit of a long serial number.
    if not filled or not all(is_number(c) and (type(c) is float or abs(c) < 2**53) for c in filled):
        return table.labels(name, known)
    numbers = table.numbers(name, words={"nan": None}, may_be_blank=has_id)
    if any(type(cell) is float for cell in filled):
        return numbers
    return [int(v) if v is not None and v.is_integer() else v for v in numbers]
