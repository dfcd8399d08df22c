"""Dates as a spreadsheet rewrites them, for matching to dates that the caller knows."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

from riskbo._tables.cells import as_text, fold, trim
from riskbo._tables.numerals import readings

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = r"(?: (?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?: ?(?P<half>[ap])m)?)?"
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LOCAL_DATE = re.compile(
    rf"(?P<first>\d\d?)(?P<gap>[./-])(?P<next>\d\d?)(?P=gap){_YEAR}{_TIME}", re.ASCII
)
_CLEAR_DATES = [
    re.compile(pattern + _TIME, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[./-](?P<month>\d\d?)[./-](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)\.?[ -]{_MONTH}[ -]{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),? {_YEAR}",
    )
]
_DAY_ZERO = dt.datetime(1899, 12, 30)  # a spreadsheet counts days from here
_SERIALS = (10_000, 100_000)  # 1927 to 2173


def iso_moment(value: Any) -> dt.datetime | None:
    text = trim(as_text(value))
    try:
        return dt.datetime.fromisoformat(text) if _ISO_DATE.match(text) else None
    except ValueError:  # text that only begins like a date
        return None


def spelled_moment(cell: Any) -> dt.datetime | None:
    """A date that can be read in one way only: year first, a month's name, or a day's serial."""
    if moment := iso_moment(cell):
        return moment
    for days in readings(cell).values():
        if _SERIALS[0] <= days < _SERIALS[1]:
            return _DAY_ZERO + dt.timedelta(seconds=round(days * 86_400))
    text = fold(as_text(cell))
    for pattern in _CLEAR_DATES:
        if match := pattern.fullmatch(text):
            return _moment(match, "day", "month")
    return None


def local_dates(
    cells: list[Any], is_known: Callable[[dt.datetime], bool]
) -> list[dict[int, dt.datetime]]:
    """Dates such as 1/2/2024 by row, for each order of day and month that fits the column."""
    matches = {
        row: match
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and (match := _LOCAL_DATE.fullmatch(fold(cell)))
    }
    dotted = all(match["gap"] == "." for match in matches.values())  # then the day is first
    orders = []
    for day, month in [("first", "next"), ("next", "first")][: 1 if dotted else 2]:
        dates = {row: date for row, m in matches.items() if (date := _moment(m, day, month))}
        if len(dates) == len(matches):  # a thirteenth month rules an order out
            orders.append(dates)
    return [order for order in orders if all(map(is_known, order.values()))] or orders


def _moment(match: re.Match[str], day: str, month: str) -> dt.datetime | None:
    hour, minute, second = (int(part or 0) for part in match.group("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    year = int(match["year"])
    if len(match["year"]) == 2:
        year += 2000 if year < 69 else 1900
    number = int(match[month]) if match[month].isdigit() else _MONTHS.index(match[month]) + 1
    try:
        return dt.datetime(year, number, int(match[day]), hour, minute, second)
    except ValueError:  # no such day
        return None
