"""One column of a table of designs. Its variable carries it, so any dict of them keeps the list."""

from bisect import bisect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class Column:
    table: str  # a digest of the rows, which the columns of one table share
    cells: tuple[Any, ...]  # None where the variable does not apply

    def __repr__(self) -> str:
        return f"a column of {len(self.cells):,} designs ({self.table[:8]})"

    @cached_property
    def has_blanks(self) -> bool:
        return None in self.cells

    @cached_property
    def levels(self) -> list[Any]:
        """Of a column of numbers, from the lowest up."""
        return sorted(set(self.cells) - {None})

    @cached_property
    def level_array(self) -> np.ndarray:
        return np.array(self.levels, dtype=float)

    def around(self, value: float) -> list[Any]:
        """The levels on either side of `value`; past the ends, just one."""
        place = bisect(self.levels, value)
        return self.levels[max(place - 1, 0) : place + 1]
