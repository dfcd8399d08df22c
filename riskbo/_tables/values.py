"""What a column's cells stand for: numbers as people write them, known labels, and dates."""

import datetime as dt
import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

from riskbo._tables.cells import (
    Percentage,
    as_text,
    fold,
    in_one_form,
    is_blank,
    is_number,
    plain,
    trim,
)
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
_BOOLEANS = {"true": True, "false": False}
_DIGITS = re.compile(r"[0-9]+")
_PADDED = re.compile(r"0[0-9]+")
_GAP = re.compile(r"n/?a|n\.a\.|none|null|[-–—?.]+|#.+[!?]|#n/a")
_WITH_UNIT = re.compile(r"[+\-−]?[0-9][0-9.,]*(?:\s+|(?=°))([^\s0-9]\S{0,7})")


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


def match_labels(cells: list[Any], known: Iterable[Any], reader: NumberReader) -> list[Any]:
    """Each cell as the known value that it spells; others trimmed, and blanks as None."""
    index: dict[Hashable, dict[Hashable, Any]] = {}
    for value in known:
        for key in _known_keys(plain(value)):
            index.setdefault(key, {}).setdefault(_exact_key(plain(value)), value)
    shown = marks_shown(map(readings, {cell for cell in cells if isinstance(cell, str)}))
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
    found: dict[Hashable, Any] = {}  # a column of labels mostly repeats itself
    identities = [cell if isinstance(cell, str | None) else row for row, cell in enumerate(cells)]
    for row, identity in enumerate(identities):
        if identity not in found:
            found[identity] = match(row, cells[row], new[row])
    return [found[identity] for identity in identities]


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
                f"{keyword('numeric', [name])} to read the column as numbers, or "
                f"{keyword('text', [name])} for labels."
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
            f"unit to the header, or pass {keyword('text', [name])} to read the column as labels."
        )
