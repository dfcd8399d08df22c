"""From the bytes of a text file to its characters."""

import re
from codecs import BOM_UTF8

from charset_normalizer import from_bytes

from riskbo._tables.cells import Row

ASSUMED = "cp1252"
# Given all encodings to choose from, detectors misread about half of small tables.
_NARROW, _WIDE = ["utf_8", ASSUMED], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_LINES = re.compile(r"[^\0\r\n]*[\r\n][^\0]*")
# Inside a word, a quotation mark is another code page's letter: K”ln.
_DIFFERS_BY_CODE_PAGE = re.compile(
    "[^\0-\x7f\xa0°±µ§©®™€«»‘’“”„–—…•·]|[a-zA-Z][±§©®™€«»“”„…•][a-z]"
)


def decode(data: bytes, encoding: str | None, origin: str) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    remedy = "save it as UTF-8 CSV or as xlsx, or name its encoding, as in encoding='cp1250'"
    if encoding is None:
        allowed = ["utf_8"] if data.startswith(BOM_UTF8) else _WIDE if b"\0" in data else _NARROW
        # Its threshold is made for prose, and its ranking can put cp1252 above valid UTF-8.
        matches = from_bytes(data, cp_isolation=allowed, threshold=100)
        best = min(matches, key=lambda match: match.encoding == ASSUMED, default=None)
        # Nearly any bytes are valid UTF-16.
        if best is None or (allowed is _WIDE and not best.bom and not _LINES.fullmatch(str(best))):
            cause = ": it holds NUL bytes" if allowed is _WIDE else f" in Unicode or {ASSUMED}"
            raise ValueError(f"{origin} is not a text table{cause}; {remedy}.")
        encoding = best.encoding
    try:
        return data.decode(encoding).lstrip("\ufeff").removesuffix("\x1a"), encoding  # DOS's end
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} of {origin} is not {encoding} text; {remedy}.") from error


def doubt_of_letters(rows: list[Row], origin: str) -> str | None:
    """A file that is not Unicode does not say which letters its bytes stand for."""
    for number, cells in rows:
        for cell in filter(_DIFFERS_BY_CODE_PAGE.search, cells):
            return (
                f"{origin} is not Unicode, so it was read as {ASSUMED} (Western European), which "
                f"gives {cell!r} in row {number}."
            )
    return None
