"""From the bytes of a text file to its characters."""

import codecs
import re

from charset_normalizer import CharsetMatch, from_bytes

from riskbo._tables.cells import Row

ASSUMED = "cp1252"
# Given all encodings to choose from, detectors misread about half of small tables.
_NARROW, _WIDE = ["utf_8", ASSUMED], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# Inside a word, a quotation mark is another code page's letter: K”ln.
_DIFFERS_BY_CODE_PAGE = re.compile(
    "[^\0-\x7f\xa0°±µ§©®™€«»‘’“”„–—…•·]|[a-zA-Z][±§©®™€«»“”„…•][a-z]"
)


def decode(data: bytes, encoding: str | None, origin: str) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    remedy = "save it as UTF-8 CSV or as xlsx, or name its encoding, as in encoding='cp1250'"
    if encoding is None:
        is_wide = b"\0" in data and not data.startswith(codecs.BOM_UTF8)
        # Its own threshold and ranking are made for prose, and fail on cells of numbers and units.
        matches = from_bytes(data, cp_isolation=_WIDE if is_wide else _NARROW, threshold=100)
        best = max(matches, key=_ascii_share, default=None)
        if best is None or _is_garbled(best):
            cause = ": it holds NUL bytes" if is_wide else f" in Unicode or {ASSUMED}"
            raise ValueError(f"{origin} is not a text table{cause}; {remedy}.")
        encoding = best.encoding
    try:
        return data.decode(encoding).lstrip("\ufeff").removesuffix("\x1a"), encoding  # DOS's end
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} of {origin} is not {encoding} text; {remedy}.") from error


def _ascii_share(match: CharsetMatch) -> float:
    """In any language, a table's separators, digits and line ends are ASCII."""
    return len(str(match).encode("ascii", "ignore")) / max(len(str(match)), 1)


def _is_garbled(match: CharsetMatch) -> bool:
    if match.encoding in _WIDE:  # nearly any bytes are valid UTF-16
        return not match.bom and (_ascii_share(match) < 0.3 or "\0" in str(match))
    return str(match).startswith("ï»¿")  # UTF-8's mark, and then something else


def doubt_of_letters(rows: list[Row], origin: str) -> str | None:
    """A file that is not Unicode does not say which letters its bytes stand for."""
    for number, cells in rows:
        for cell in filter(_DIFFERS_BY_CODE_PAGE.search, cells):
            return (
                f"{origin} is not Unicode, so it was read as {ASSUMED} (Western European), which "
                f"gives {cell!r} in row {number}."
            )
    return None
