"""Single cells: as plain Python values, as text, and kept from being run as formulas."""

import datetime as dt
import decimal
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[Any]


@dataclass(frozen=True)
class Unreadable:
    """A cell without a value, which is an error only if its column is asked for."""

    reason: str


class Percentage(float):
    """A workbook's number that is shown with a percent sign: 68% holds 0.68."""


def plain(value: Any) -> Any:
    """A NumPy, pandas or torch value as Python's own; every kind of missing value as None."""
    if value is None or type(value) in (str, int, bool):
        return value
    kind = type(value).__name__  # by name, so that pandas need not be loaded
    if kind in ("NAType", "NaTType"):
        return None
    if kind in ("datetime64", "timedelta64"):
        return value.astype(f"{kind}[us]").item()
    if kind == "Timestamp":
        return value.to_pydatetime(warn=False)
    if kind == "Timedelta":
        return value.to_pytimedelta()
    if kind in ("Period", "Interval"):
        return str(value)
    if isinstance(value, float | decimal.Decimal) or kind == "longdouble":
        return None if math.isnan(value) else float(value)
    if hasattr(value, "tolist"):
        items = value.tolist()
        return items if isinstance(items, list) else plain(items)
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def trim(text: str) -> str:
    """`text` without the edge spaces and invisible marks that pasting leaves behind."""
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not trim(cell))


def fold(text: str) -> str:
    """What is left of a name when letter case and stray spaces are ignored."""
    return " ".join(unicodedata.normalize("NFKC", trim(text)).casefold().split())


def loose_spelling(label: Any) -> str:
    """Equal for labels that may be one label, typed carelessly."""
    return fold(str(label)).rstrip(".")


def in_one_form(cells: list[Any]) -> list[Any]:
    """An accent may be part of its letter or follow it; both look alike, so keep the first form."""
    first: dict[str, str] = {}
    return [
        first.setdefault(composed(cell), cell) if isinstance(cell, str) else cell for cell in cells
    ]


def composed(text: str) -> str:
    """With accents as a keyboard types them."""
    return unicodedata.normalize("NFC", text)


def as_text(value: Any) -> str:
    """How a value is spelled in a text file."""
    if value is None:
        return ""
    if isinstance(value, dt.datetime) and value.tzinfo is None and value.time() == dt.time():
        value = value.date()
    return str(value)


def looks_like_formula(text: str) -> bool:
    return _FORMULA.match(text) is not None


def escape_formula(text: str) -> str:
    """`text` behind an apostrophe, if a spreadsheet might run it."""
    return "'" + text if looks_like_formula(text) else text


def unescape_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and looks_like_formula(text) else text


def column_letter(index: int) -> str:
    """0 is A, 26 is AA."""
    higher, last = divmod(index, 26)
    return (column_letter(higher - 1) if higher else "") + chr(ord("A") + last)
