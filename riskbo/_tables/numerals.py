"""Numbers as people write them: either decimal mark, thousands, percent and currency signs."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

from riskbo._tables.cells import Percentage, as_text, is_blank, is_number, trim
from riskbo._tables.options import warn_user
from riskbo._words import keyword

Number = int | float

_SAME_SIGNS = str.maketrans(
    "−–\u00a0\u202f\u2009’％＋－．，０１２３４５６７８９", "--   '%+-.,0123456789"
)
_CURRENCY = re.compile(r"^([+-]?)[$€£¥₹] ?| ?[$€£¥₹]$")
_SHORT_WHOLE = re.compile(r"[+-]?[0-9]{1,18}")
_CLEAR_DECIMAL = re.compile(r"[+-]?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")
_NON_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_LONGEST = 400  # int() refuses thousands of digits, and no float needs them


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])(?:\d{{3}}(?P=gap))*\d{{3}}"
    if other == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # as in India
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|(?!.*[eE])(?:{grouped}))"  # 1.125e-05 has no thousands
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[eE](?P<exponent>[+-]?\d{{1,4}}))?(?P<percent> ?%)?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _value(match: re.Match[str]) -> Number:
    whole = match["sign"] + match["whole"].replace(match["gap"] or ",", "")
    if match["fraction"] is None and not match["exponent"] and not match["percent"]:
        return int(whole)
    # Shifting the exponent reads 7.1% as exactly the float 0.071; dividing would not.
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    return float(f"{whole}.{match['fraction'] or 0}e{exponent}")


def readings(cell: Any) -> dict[str, Number]:
    """The number in a cell under each decimal mark that gives one; empty for a word."""
    if not isinstance(cell, str):
        number = float(cell) if isinstance(cell, Percentage) else cell
        return dict.fromkeys(_PATTERNS, number) if is_number(cell) else {}
    text = trim(cell)
    # The two commonest forms come first, for speed.
    if _CLEAR_DECIMAL.fullmatch(text):
        return {".": float(text)}
    if _SHORT_WHOLE.fullmatch(text):
        return dict.fromkeys(_PATTERNS, int(text))
    if len(text) > _LONGEST:
        return {}
    if _NON_FINITE.fullmatch(text):
        return dict.fromkeys(_PATTERNS, float(text))
    if not text.isascii() or "$" in text:
        text = _CURRENCY.sub(r"\1", text.translate(_SAME_SIGNS), count=1)
    matches = {mark: pattern.fullmatch(text) for mark, pattern in _PATTERNS.items()}
    return {mark: _value(match) for mark, match in matches.items() if match}


def may_be_one_number(left: Any, right: Any) -> bool:
    """Whether two neighbouring cells could be a number cut at its comma, as in 71,5 or 1,200.5."""
    return bool(readings(left) and readings(right) and readings(f"{left},{right}"))


def is_ambiguous(found: dict[str, Number]) -> bool:
    """Whether the decimal mark changes the number, as in 1.200."""
    return len(found) == 2 and found["."] is not found[","] and found["."] != found[","]


def marks_shown(column: Iterable[dict[str, Number]]) -> set[str]:
    """The decimal marks proved by cells that can be read in one way only."""
    return {mark for found in column if len(found) == 1 for mark in found}


def unambiguous(number: Number) -> str:
    """The exact text of a number; 1.125 becomes 1.1250, which nobody reads as 1125."""
    text = repr(number)
    return text + "0" if is_ambiguous(readings(text)) else text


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
                    f"{keyword('decimal', self.decimal)}; correct it, or leave "
                    f"{keyword('decimal')} out."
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
            f", or pass {keyword('decimal', mark)} for {number}"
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
