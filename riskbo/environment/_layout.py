"""An environment's rows: how the model sees them, and finding one by its values."""

import datetime as dt
import functools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riskbo._checks import whole_number
from riskbo._tables import as_float, is_number, plain

TOLERANCE = 1e-12  # relative; spreadsheets change the last digits of a float
MAX_SCENARIOS = 100_000


def check_size(size: int) -> None:
    if size == 0:
        raise ValueError("The environment is empty; give it at least one scenario.")
    if size > MAX_SCENARIOS:
        raise ValueError(
            f"The environment has {size:,} scenarios, over the limit of {MAX_SCENARIOS:,}; "
            "take a sample of them, or merge alike ones and give them weights."
        )


def checked_size(size: Any) -> int:
    check_size(size := whole_number("size", size, minimum=1))
    return size


def is_finite_number(value: Any) -> bool:
    return is_number(value) and math.isfinite(as_float(value))


@dataclass(frozen=True, eq=False)
class Layout:
    """Columns of plain values. Without `features`, each row is its own category."""

    cells: dict[str, list[Any]]
    features: tuple[str, ...]
    categories: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    weight_column: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.cells.values()), [None]))  # with no columns, one empty row

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.cells)

    @property
    def cat_dims(self) -> tuple[int, ...]:
        if not self.features:
            return (0,)
        return tuple(axis for axis, name in enumerate(self.features) if name in self.categories)

    def find(self, partial: Mapping[str, Any]) -> int | None:
        """The first row that agrees with every given column, floats to their last few digits."""
        rows = self._finder.rows(partial)
        return int(rows.min()) if len(rows) else None

    def find_all(self, partial: Mapping[str, Any]) -> list[int]:
        return sorted(self._finder.rows(partial).tolist())

    @functools.cached_property
    def _finder(self) -> "_RowFinder":
        return _RowFinder(self.cells)

    @functools.cached_property
    def _codes(self) -> dict[str, dict[Hashable, int]]:
        return {
            name: {label_key(label): code for code, label in enumerate(labels)}
            for name, labels in self.categories.items()
        }

    def coordinates(self) -> list[list[float]]:
        """The points of all rows, as d lists of m numbers."""
        if not self.features:
            return [[float(row) for row in range(len(self))]]
        return [
            [self._coordinate(name, cell) for cell in self.cells[name]]
            if name in self.categories
            else self.cells[name]
            for name in self.features
        ]

    def encode(self, scenario: Mapping[str, Any]) -> list[float]:
        """The point of any scenario. An unseen category gets the code after the known ones."""
        if not self.features:
            return [float(self._own_category(scenario))]
        point = []
        for name in self.features:
            value = plain(scenario.get(name))
            if value is None:
                raise ValueError(
                    f"The scenario has no value for {name!r}, which the model learns from; "
                    "give it one."
                )
            if name not in self.categories and not is_finite_number(value):
                raise ValueError(f"The scenario's {name!r} must be a finite number, not {value!r}.")
            point.append(self._coordinate(name, value))
        return point

    def _coordinate(self, name: str, value: Any) -> float:
        codes = self._codes.get(name)
        return float(value if codes is None else codes.get(label_key(value), len(codes)))

    def _own_category(self, scenario: Mapping[str, Any]) -> int:
        labels = [name for name in self.cells if name != self.weight_column] or list(self.cells)
        given = {name: scenario[name] for name in self.cells if name in scenario}
        named = {name: given[name] for name in labels if name in given}
        if labels and not named:
            raise ValueError(f"The scenario has none of {labels}; give one to say which it is.")
        # The weight tells equal labels apart, but another weight makes no other scenario.
        row = self.find(given)
        if row is None:
            row = self.find(named)
        return len(self) if row is None else row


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


class _RowFinder:
    """Finds rows without a pass over them all."""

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
