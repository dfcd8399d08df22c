"""A column of numbers: one decimal mark for all its cells, and an error where that is open."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

from riskbo._tables.cells import Percentage, as_text, is_blank
from riskbo._tables.numerals import Number, is_ambiguous, marks_shown, readings, unambiguous
from riskbo._tables.options import warn_user


def as_float(number: Number) -> float:
    try:
        return float(number)
    except OverflowError:  # a whole number of over 308 digits; 1e999 is infinite too
        return math.inf if number > 0 else -math.inf


@dataclass(frozen=True, kw_only=True)
class NumberReader:
    """Reads one column's numbers, knowing what the rest of its table says about them."""

    where: Callable[[int], str]
    decimal: str | None
    is_text_file: bool  # then every cell is a string, whatever it stands for
    point_is_usual: bool  # in a comma-separated file, and in Python
    marks_elsewhere: Callable[[], set[str]]
    word_remedy: Callable[[int], str]  # for the row of a cell that is no number

    def read(self, cells: list[Any]) -> list[Number | None]:
        found = [readings(cell) for cell in cells]
        shown = marks_shown(found)
        numbers: list[Number | None] = []
        for row, (cell, options) in enumerate(zip(cells, found, strict=True)):
            if options:
                numbers.append(self.choose(row, cell, options, shown))
            elif is_blank(cell):
                numbers.append(None)
            else:
                shown_as = f"The date {as_text(cell)}" if isinstance(cell, date) else repr(cell)
                raise ValueError(
                    f"{shown_as} in {self.where(row)} is not a number; {self.word_remedy(row)}"
                )
        self._check_percentages(cells, numbers)
        return numbers

    def choose(self, row: int, cell: Any, options: dict[str, Number], shown: set[str]) -> Number:
        """One of a cell's readings, given the marks that its column shows."""
        if self.decimal is not None:
            if self.decimal not in options:
                raise ValueError(
                    f"{cell!r} in {self.where(row)} is not a number with "
                    f"decimal={self.decimal!r}; correct it, or leave decimal= out."
                )
            return options[self.decimal]
        if not is_ambiguous(options):
            return next(iter(options.values()))
        written = "." if "." in cell else ","
        usual = self.point_is_usual and written == "."
        if len(shown) == 1 and not (usual and shown == {","}):
            return options[min(shown)]
        if not shown:
            # Other columns may confirm a decimal mark, but never turn one into thousands:
            # a program may have written them, and a person this one.
            elsewhere = self.marks_elsewhere()
            if elsewhere == {written} or (usual and elsewhere != {","}):
                return options[written]
        # The option holds for the whole table, so it cannot serve against another cell's mark.
        passing = "".join(
            f", or pass decimal={mark!r} for {number}"
            for mark, number in options.items()
            if shown | self.marks_elsewhere() <= {mark}
        )
        raise ValueError(
            f"{cell!r} in {self.where(row)} could be {options['.']} or {options[',']}; write it "
            f"as {' or '.join(map(unambiguous, options.values()))}{passing}."
        )

    def _check_percentages(self, cells: list[Any], numbers: list[Number | None]) -> None:
        """Beside 25%, a bare 0.3 may be a share, but a bare 30 has most likely lost its sign."""
        signed = list(map(_is_percentage, cells))
        if not any(signed):
            return
        bare = {row: abs(n) for row, n in enumerate(numbers) if n and not signed[row]}
        bare = {row: size for row, size in bare.items() if size < math.inf}
        if not bare:
            return
        row = next((row for row, size in bare.items() if size > 1), min(bare))
        other = cells[place := signed.index(True)]
        typed = f"{100 * other:g}%" if isinstance(other, Percentage) else other
        message = (
            f"{cells[row]!r} in {self.where(row)} has no percent sign, but {typed!r} in "
            f"{self.where(place)} has, and so means {numbers[place]:g}; write all with a "
            "percent sign, or none."
        )
        if bare[row] > 1:
            raise ValueError(message)
        warn_user(message)


def _is_percentage(cell: Any) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and ("%" in cell or "％" in cell))
