"""Matching cells to the values that a caller knows, after a file has blurred their types."""

import datetime as dt
import math
import re
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from riskbo.tables.cells import as_text, fold, is_blank, is_number, plain, trim
from riskbo.tables.numerals import marks_shown, readings
from riskbo.tables.quantities import NumberReader, as_float

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LOCAL_DATE = re.compile(
    r"(\d\d?)([./-])(\d\d?)\2(\d{4})(?: (\d\d?):(\d\d)(?::(\d\d))?)?", re.ASCII
)


def match_labels(cells: list[Any], known: Iterable[Any], reader: NumberReader) -> list[Any]:
    """Each cell as the known value that it spells; others trimmed, and blanks as None."""
    index: dict[Hashable, dict[Hashable, Any]] = {}
    for value in known:
        for key in _known_keys(plain(value)):
            index.setdefault(key, {}).setdefault(_exact_key(plain(value)), value)
    shown = marks_shown(map(readings, cells))
    days = _local_dates(cells, index)

    def keys(row: int, cell: Any) -> Iterator[Hashable]:
        if not (reader.is_text_file and isinstance(cell, str)):
            yield _exact_key(cell)
        yield from _spellings(cell)
        options = readings(cell)
        if any(_number_key(number) in index for number in options.values()):
            yield _number_key(reader.choose(row, cell, options, shown))
        if moment := _moment(cell):
            yield "moment", moment
        possible = {order[row] for order in days if row in order}
        if len(possible) > 1 and any(("moment", day) in index for day in possible):
            raise ValueError(
                f"The date {cell!r} in {reader.where(row)} could have its day or its month "
                f"first; write it as {' or '.join(sorted(map(as_text, possible)))}."
            )
        yield from (("moment", day) for day in possible)

    def match(row: int, cell: Any) -> Any:
        for key in keys(row, cell):
            matches = list(index.get(key, {}).values())
            if len(matches) == 1:
                return matches[0]
            if matches and not is_blank(cell):
                raise ValueError(
                    f"{cell!r} in {reader.where(row)} could be {matches[0]!r} or {matches[1]!r}; "
                    "spell it exactly, or give these labels names that differ more."
                )
        return (trim(cell) or None) if isinstance(cell, str) else cell

    return [match(row, cell) for row, cell in enumerate(cells)]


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
    if moment := _moment(value):
        yield "moment", moment


def _moment(value: Any) -> dt.datetime | None:
    text = trim(as_text(value))
    try:
        return dt.datetime.fromisoformat(text) if _ISO_DATE.match(text) else None
    except ValueError:  # text that only begins like a date
        return None


def _local_dates(cells: list[Any], index: dict[Hashable, Any]) -> list[dict[int, dt.datetime]]:
    """Dates such as 1/2/2024 by row, for each order of day and month that fits the column."""
    matches = {
        row: match
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and (match := _LOCAL_DATE.fullmatch(trim(cell)))
    }
    orders = []
    dotted = all(match[2] == "." for match in matches.values())  # then the day is always first
    for day, month in [(1, 3)] if dotted else [(1, 3), (3, 1)]:
        try:
            orders.append({row: _date(match, day, month) for row, match in matches.items()})
        except ValueError:  # a thirteenth month rules this order out
            continue
    all_known = [order for order in orders if all(("moment", d) in index for d in order.values())]
    return all_known or orders


def _date(match: re.Match[str], day: int, month: int) -> dt.datetime:
    hour, minute, second = (int(part or 0) for part in match.group(5, 6, 7))
    return dt.datetime(int(match[4]), int(match[month]), int(match[day]), hour, minute, second)
