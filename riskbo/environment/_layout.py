"""An environment's rows, and how the model sees them."""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from riskbo._tables import as_float, is_number, plain
from riskbo.environment._lookup import RowFinder, label_key

MAX_SCENARIOS = 100_000


def check_size(size: int) -> None:
    if size == 0:
        raise ValueError("The environment is empty; give it at least one scenario.")
    if size > MAX_SCENARIOS:
        raise ValueError(
            f"The environment has {size:,} scenarios, over the limit of {MAX_SCENARIOS:,}; "
            "take a sample of them, or merge alike ones and give them weights."
        )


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
    def _finder(self) -> RowFinder:
        return RowFinder(self.cells)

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
        return [[self._coordinate(name, c) for c in self.cells[name]] for name in self.features]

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
