"""Finding a row by its values, without a pass over all rows."""

import datetime as dt
import math
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from riskbo._tables import is_number, plain

TOLERANCE = 1e-12  # relative; spreadsheets change the last digits of a float


def label_key(value: Any) -> Hashable:
    """Equal for cells that mean the same, and hashable whatever the cell is."""
    value = plain(value)
    if isinstance(value, list | tuple):
        return tuple(map(label_key, value))
    if isinstance(value, dict):
        return frozenset((key, label_key(item)) for key, item in value.items())
    if isinstance(value, dt.datetime):
        if value.tzinfo is not None:
            return value.astimezone(dt.UTC)
        if value.time() == dt.time():
            return value.date()
    return value if isinstance(value, Hashable) else ("object", id(value))


def same_cell(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=TOLERANCE)
    return label_key(first) == label_key(second)


class _ColumnIndex:
    """Codes a column so that the cells which agree with any value have consecutive codes."""

    def __init__(self, cells: Sequence[Any]) -> None:
        keys = [label_key(cell) for cell in cells]
        self._floats = sorted({key for key in keys if isinstance(key, float)})
        self._code_of = {key: code for code, key in enumerate(dict.fromkeys(self._floats + keys))}
        self.codes = np.array([self._code_of[key] for key in keys])
        self._rows = np.argsort(self.codes, kind="stable")
        self._starts = np.searchsorted(self.codes[self._rows], range(len(self._code_of) + 1))

    def agreeing_codes(self, value: Any) -> range:
        key: Any = label_key(value)
        if is_number(key) and abs(key) < 1e308:
            slack = abs(key) * TOLERANCE
            low = bisect_left(self._floats, key - slack)
            if near := range(low, bisect_right(self._floats, key + slack)):
                return near
        code = self._code_of.get(key)
        return range(0) if code is None else range(code, code + 1)

    def rows(self, codes: range) -> np.ndarray:
        return self._rows[self._starts[codes.start] : self._starts[codes.stop]]


class RowFinder:
    def __init__(self, cells: Mapping[str, Sequence[Any]]) -> None:
        self._cells = cells
        self._indexes: dict[str, _ColumnIndex] = {}

    def rows(self, partial: Mapping[str, Any]) -> np.ndarray:
        """The rows that agree with every given column; given none, just the first."""
        wanted = [
            (index := self._index(name), index.agreeing_codes(value))
            for name, value in partial.items()
        ]
        if not wanted:
            return np.array([0])
        rows = min((index.rows(codes) for index, codes in wanted), key=len)
        for index, codes in wanted:
            found = index.codes[rows]
            rows = rows[(found >= codes.start) & (found < codes.stop)]
        return rows

    def _index(self, name: str) -> _ColumnIndex:
        if name not in self._cells:
            raise ValueError(
                f"The environment has no column {name!r}; use one of {list(self._cells)}."
            )
        if name not in self._indexes:
            self._indexes[name] = _ColumnIndex(self._cells[name])
        return self._indexes[name]
