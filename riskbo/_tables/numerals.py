"""Numbers as people write them: either decimal mark, thousands, percent and currency signs."""

import re
from collections.abc import Iterable
from typing import Any

from riskbo._tables.cells import Percentage, is_number, trim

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
