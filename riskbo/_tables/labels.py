"""Matching cells to the values that a caller knows, after a file has blurred their types."""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from riskbo._tables.cells import as_text, fold, in_one_form, is_blank, is_number, plain, trim
from riskbo._tables.dates import iso_moment, local_dates, spelled_moment
from riskbo._tables.numerals import marks_shown, readings
from riskbo._tables.quantities import NumberReader, as_float


def match_labels(cells: list[Any], known: Iterable[Any], reader: NumberReader) -> list[Any]:
    """Each cell as the known value that it spells; others trimmed, and blanks as None."""
    index: dict[Hashable, dict[Hashable, Any]] = {}
    for value in known:
        for key in _known_keys(plain(value)):
            index.setdefault(key, {}).setdefault(_exact_key(plain(value)), value)
    shown = marks_shown(map(readings, cells))
    days = local_dates(cells, lambda day: ("moment", day) in index)

    def keys(row: int, cell: Any) -> Iterator[Hashable]:
        if not (reader.is_text_file and isinstance(cell, str)):
            yield _exact_key(cell)
        yield from _spellings(cell)
        options = readings(cell)
        if any(_number_key(number) in index for number in options.values()):
            yield _number_key(reader.choose(row, cell, options, shown))
        if moment := spelled_moment(cell):
            yield "moment", moment
        possible = {order[row] for order in days if row in order}
        if len(possible) > 1 and any(("moment", day) in index for day in possible):
            raise ValueError(
                f"The date {cell!r} in {reader.where(row)} could have its day or its month "
                f"first; write it as {' or '.join(sorted(map(as_text, possible)))}."
            )
        yield from (("moment", day) for day in possible)

    def match(row: int, cell: Any, new: Any) -> Any:
        for key in keys(row, cell):
            matches = list(index.get(key, {}).values())
            if len(matches) == 1:
                return matches[0]
            if matches and not is_blank(cell):
                raise ValueError(
                    f"{cell!r} in {reader.where(row)} could be {matches[0]!r} or {matches[1]!r}; "
                    "spell it exactly, or give these labels names that differ more."
                )
        return new

    new = in_one_form([(trim(c) or None) if isinstance(c, str) else plain(c) for c in cells])
    return [match(row, cell, new[row]) for row, cell in enumerate(cells)]


def _exact_key(value: Any) -> Hashable:
    return "exact", type(value).__name__, repr(value)


def _spellings(value: Any) -> list[Hashable]:
    text = as_text(value)
    return [("written", text), ("trimmed", trim(text)), ("folded", fold(text))]


def _number_key(number: float) -> Hashable:
    # Spreadsheets keep 15 digits. Whole numbers may be long codes, and keep all of theirs.
    value = as_float(number)
    whole = math.isfinite(value) and value.is_integer()
    return "number", (number if whole else float(f"{value:.15g}"))


def _known_keys(value: Any) -> Iterator[Hashable]:
    yield _exact_key(value)
    yield from _spellings(value)
    if value is None:
        yield "folded", "none"
    # A spreadsheet that opens and saves a CSV file turns the text 007 into 7.
    if is_number(value) or isinstance(value, str):
        number = readings(value).get(".")
        if number is not None:
            yield _number_key(number)
    if moment := iso_moment(value):
        yield "moment", moment
