"""A table that knows how wide it must be. Where there is less room, its rows are set as lists."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from riskbo._words import figures

# As in the style sheet.
_CHARACTER = 0.66  # em: a digit of the widest common fonts
_EM, _PADDING = 0.85, 1.0  # rem

_BOLD = 1.1
_LONGEST_WORD = 14  # characters; a longer name may break, but no number does
_LEAST = {"lead": 20, "band": 10, "bar": 14}  # characters


@dataclass(frozen=True)
class Column:
    """`kind` is a class of the style sheet. The cells of a "band" or a "bar" are drawn."""

    name: str
    cells: Sequence[Any]
    kind: str = "figure"
    group: str = ""

    @cached_property
    def width(self) -> float:
        """In em."""
        if self.kind in ("band", "bar"):
            return _CHARACTER * _LEAST[self.kind]
        name = min(_longest_word([self.name]), _LONGEST_WORD) * _BOLD
        cells = _longest_word(self.cells)
        if self.kind != "figure":
            cells = min(cells, _LONGEST_WORD)
        return round(_CHARACTER * max(name, cells, _LEAST.get(self.kind, 0)), 1)


class Table:
    def __init__(self, *columns: Column) -> None:
        self.columns = columns
        self.rows = list(zip(*(column.cells for column in columns), strict=True))
        self.width = math.ceil(sum(_EM * column.width + _PADDING for column in columns))  # rem


def column_of(name: str, values: Sequence[Any], group: str = "") -> Column:
    """Its numbers are in one style, with the digits that tell them apart."""
    numbers = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    written = figures(numbers, max(numbers, default=0) - min(numbers, default=0), 5)
    texts = dict(zip(numbers, written, strict=True))
    cells = [
        texts.get(value, "") if isinstance(value, float) else "" if value is None else str(value)
        for value in values
    ]
    is_text = any(isinstance(value, str) for value in values)
    return Column(name, cells, "text" if is_text else "figure", group)


def _longest_word(texts: Sequence[str]) -> int:
    return max(map(len, " ".join(texts).split()), default=0)
