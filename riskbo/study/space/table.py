"""A table of designs as variables."""

import hashlib
import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Any, Self, Unpack

from riskbo._tables import ReadOptions, is_number
from riskbo.environment import design_columns
from riskbo.study.space.column import Column
from riskbo.study.space.variables import Choice, Integer, Real, Variable

_LOGGED_FROM = 8  # the highest level over the lowest


class Space(dict[str, Variable]):
    """A variable for each name. It is a dict, and a plain dict serves wherever it does."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        super().__init__(variables)

    @classmethod
    def from_table(
        cls, table: Any, *, columns: Iterable[str] | None = None, **options: Unpack[ReadOptions]
    ) -> Self:
        """A list of designs, one a row: no other is asked or recommended.

        The model takes a column of numbers by their sizes, and any other as categories. A blank
        cell means that the variable does not apply. Join other variables to it with `|`.

        Args:
            table: A DataFrame, a dict of columns, or the path of a CSV, TSV or xlsx file.
            columns: Those that make up a design. By default, all.
            **options: Those of `Environment.from_table`, for a file that is ambiguous.
        """
        cells = design_columns(table, columns, options)
        names = sorted(cells)
        # In one order, so that a table that has been sorted is still the same space.
        rows = sorted(set(zip(*(cells[name] for name in names), strict=True)), key=repr)
        digest = hashlib.sha256(ascii([names, rows]).encode()).hexdigest()[:16]
        found = dict(zip(names, zip(*rows, strict=True), strict=True))
        return cls({name: _variable(Column(digest, found[name])) for name in cells})


def _variable(column: Column) -> Variable:
    values = [cell for cell in dict.fromkeys(column.cells) if cell is not None]
    if not all(map(is_number, values)):
        return Choice(sorted(values, key=str), _column=column)
    low, high, middle = min(values), max(values), statistics.median(values)
    # As for 1, 2, 4, 8: the levels are spread more evenly by their ratios.
    log = 0 < _LOGGED_FROM * low <= high and (
        abs(math.log(middle / low, high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5)
    )
    kind = Integer if all(type(value) is int for value in values) else Real
    return kind(low, high, log=log, _column=column)
