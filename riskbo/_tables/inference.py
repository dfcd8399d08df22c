"""What a column holds when nobody has said: numbers, booleans, dates or labels."""

import datetime as dt
import re
from typing import Any

from riskbo._tables.cells import as_text, fold, in_one_form, is_blank, is_number, plain, trim
from riskbo._tables.numerals import readings
from riskbo._tables.quantities import NumberReader, as_float

_BOOLEANS = {"true": True, "false": False}
_DIGITS = re.compile(r"[0-9]+")
_PADDED = re.compile(r"0[0-9]+")
_GAP = re.compile(r"n/?a|n\.a\.|none|null|[-–—?.]+|#.+[!?]|#n/a")
_WITH_UNIT = re.compile(r"[+\-−]?[0-9][0-9.,]*(?:\s+|(?=°))([^\s0-9]\S{0,7})")


def infer_values(
    cells: list[Any], name: str, kind: str | None, reader: NumberReader, *, is_file: bool
) -> list[Any]:
    """A column's values. `kind` is "text" or "numeric" if the user has said which."""
    if is_file:
        cells = [(trim(cell) or None) if isinstance(cell, str) else cell for cell in cells]
    filled = [cell for cell in cells if not is_blank(cell)]
    if kind == "numeric" or (kind is None and _holds_numbers(filled)):
        if kind is None and not is_file and not any(map(is_number, filled)):
            return _text_from_python(cells, name, reader)
        return _numbers(cells, reader)
    if not is_file:
        return list(cells)
    if kind is None:
        if all(fold(str(cell)) in _BOOLEANS for cell in filled):
            return [None if cell is None else _BOOLEANS[fold(str(cell))] for cell in cells]
        if not any(isinstance(cell, str) for cell in filled):
            return _dates(list(map(plain, cells)))
        _check_no_units(cells, name, reader)
    return in_one_form([as_text(cell) or None for cell in cells])


def _holds_numbers(filled: list[Any]) -> bool:
    words = [cell for cell in filled if not readings(cell)]
    if any(isinstance(cell, str) and _PADDED.fullmatch(cell) for cell in filled):
        numbers = (str(cell) for cell in filled if readings(cell))
        if all(map(_DIGITS.fullmatch, numbers)):
            return False  # 007 among whole numbers is a code
    if len(words) == len(filled):
        return False
    return 2 * len(words) <= len(filled) or all(_GAP.fullmatch(fold(str(w))) for w in words)


def _numbers(cells: list[Any], reader: NumberReader) -> list[Any]:
    numbers = [plain(number) for number in reader.read(cells)]
    if any(isinstance(number, float) for number in numbers):
        return [None if number is None else as_float(number) for number in numbers]
    return numbers


def _text_from_python(cells: list[Any], name: str, reader: NumberReader) -> list[Any]:
    """Strings such as "12" were meant as labels; "25%" or "1,5" were left unread by pandas."""
    for row, cell in enumerate(cells):
        if readings(cell) and not _DIGITS.fullmatch(cell):
            raise ValueError(
                f"{cell!r} in {reader.where(row)} is text that looks like a number; pass "
                f"numeric=[{name!r}] to read the column as numbers, or text=[{name!r}] for labels."
            )
    return list(cells)


def _dates(cells: list[Any]) -> list[Any]:
    """A workbook stores a day as its midnight."""
    if all(
        cell is None or (type(cell) is dt.datetime and cell.time() == dt.time()) for cell in cells
    ):
        return [cell and cell.date() for cell in cells]
    return cells


def _check_no_units(cells: list[Any], name: str, reader: NumberReader) -> None:
    rows = [row for row, cell in enumerate(cells) if cell is not None]
    matches = (_WITH_UNIT.fullmatch(str(cells[row])) for row in rows)
    units = {match and match[1] for match in matches}
    if len(units) == 1 and None not in units:
        raise ValueError(
            f"{cells[rows[0]]!r} in {reader.where(rows[0])} is a number with a unit; move the "
            f"unit to the header, or pass text=[{name!r}] to read the column as labels."
        )
