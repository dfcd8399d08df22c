"""From the bytes of a text file, such as CSV, to rows of cells, and back."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Collection
from itertools import takewhile
from typing import Any

from riskbo._tables.cells import (
    Row,
    as_text,
    escape_formula,
    fold,
    is_blank,
    is_number,
    unescape_formula,
)
from riskbo._tables.options import (
    check_extent,
)
from riskbo._tables.values import readings, unambiguous
from riskbo._words import keyword

ASSUMED = "cp1252"  # what Excel saves as CSV in Western Europe and the Americas
# Inside a word, a quotation mark is another code page's letter: K”ln.
_DIFFERS_BY_CODE_PAGE = re.compile(
    "[^\0-\x7f\xa0°±µ§©®™€«»‘’“”„–—…•·]|[a-zA-Z][±§©®™€«»“”„…•][a-z]"
)
SEPARATORS = "\t;,|"  # the less likely one is to stand inside a cell, the earlier it comes
_ONE_COLUMN = "\x1f"  # the unit separator, which no table holds
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)
_FENCED = re.compile(r"\s*```\w*(\r?\n.*\n)```\s*", re.DOTALL)
_QUOTED = re.compile(r'(?<![^\t;,| \r\n])"((?:[^"]|"")*+)"(?![^\t;,| \r\n])')
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_LINES = 100
_COMMENT = re.compile(r"\s*(?:#(?!\d)|$)")  # "#12" is a label
_NUMBERS = re.compile(r"(?:[-+.\deE\s()\[\]]|nan|inf)++")
_VECTOR_OR_NUMBER = re.compile(r"[(\[][^)\]]*[)\]]*|\S+")
_BARE = re.compile(r"[^\s()\[\],;]+")
_NEEDS_QUOTES = re.compile(rf'[{SEPARATORS}"\s]')


def decode(data: bytes, encoding: str | None, origin: str) -> tuple[str, str]:
    """The text, and the encoding that it was read in.

    Only Unicode shows in the bytes. Detectors that guess further misread many small tables.
    """
    used = encoding or json.detect_encoding(data)
    remedy = (
        "save it as UTF-8 CSV or as xlsx, or name its encoding, as in "
        f"{keyword('encoding', 'cp1250')}"
    )
    try:
        text = data.decode(used)
    except UnicodeDecodeError as error:
        if encoding is None and used == "utf-8":
            return decode(data, ASSUMED, origin)
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{origin} is not a text table in {used}, from line {line}; {remedy}."
        ) from error
    if "\0" in text and used in ("utf-8", ASSUMED):  # as in an image; a byte-order mark means text
        raise ValueError(f"{origin} is not a text table: it holds NUL bytes; {remedy}.")
    return text.lstrip("\ufeff").removesuffix("\x1a"), used  # the second is DOS's end of file


def doubt_of_letters(rows: list[Row], origin: str) -> str | None:
    """A file that is not Unicode does not say which letters its bytes stand for."""
    for number, cells in rows:
        for cell in filter(_DIFFERS_BY_CODE_PAGE.search, cells):
            return (
                f"{origin} is not Unicode, so it was read as {ASSUMED} (Western European), which "
                f"gives {cell!r} in row {number}."
            )
    return None


def split_rows(
    text: str, sep: str | None, expected: Collection[str], origin: str
) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator between their cells."""
    if fenced := _FENCED.fullmatch(text):  # copied from a chat or a README
        text = fenced[1]
    if declared := _DECLARATION.match(text):  # Excel obeys this line and hides it
        text, sep = text[declared.end() :], sep or declared[1]
    if sep in (None, " ", "\t") and (tabbed := with_tabs(text)):
        text, sep = tabbed, "\t"
    sep = sep or _separator(text, expected)
    if sep == " ":
        text = re.sub(r"(?<! ) +(?=[\r\n]|\Z)", "", text.replace("\t", " "))
    try:
        return _rows(text, sep, origin, strict=True), sep
    except csv.Error:
        # Text after a closing quote is harmless, so long as no quote swallows a line.
        return _rows(text + "\n", sep, origin, strict=False), sep


def _rows(text: str, sep: str, origin: str, *, strict: bool) -> list[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)
    rows: list[Row] = []
    number = size = 0
    try:
        for number, cells in enumerate(reader, start=1):
            if not strict and any("\n" in cell or "\r" in cell for cell in cells):
                raise ValueError(
                    f"A quote in row {number} of {origin} runs past the end of its line and is "
                    "not closed properly; close it or remove it."
                )
            size += len(cells) or 1
            check_extent(origin, len(rows), size)
            if not all(map(is_blank, cells)):
                rows.append(Row(number, [unescape_formula(cell) for cell in cells]))
    except csv.Error as error:
        if strict:
            raise
        raise ValueError(
            f"Cannot read row {number + 1} of {origin} ({error}); "
            "look there for a quote that is never closed."
        ) from error
    return rows


def _separator(text: str, expected: Collection[str]) -> str:
    sample = _QUOTED.sub(_without_separators, text[:_SAMPLE_CHARACTERS])
    lines = [line for line in re.split(r"[\r\n]+", sample) if line.strip(SEPARATORS + " ")]
    lines = lines[:_SAMPLE_LINES]
    wanted = {fold(name) for name in expected}
    names = {
        sep: max((_hits(line, sep, wanted) for line in lines), default=0) for sep in SEPARATORS
    }
    if max(names.values()) > 1:
        return max(names, key=names.__getitem__)
    candidates = [sep for sep in SEPARATORS if _parts_cells(sep, lines)]
    for sep in candidates:
        if len({line.strip(" \t").count(sep) for line in lines}) == 1 and sep in lines[0].strip():
            return sep
    if candidates:
        return max(candidates, key=lambda sep: _regularity(sep, lines))
    return " " if _is_aligned_by_spaces(lines) else _ONE_COLUMN


def _without_separators(quoted: re.Match[str]) -> str:
    return re.sub(r"[\t;,| \r\n]", "_", quoted[1])


def _hits(line: str, sep: str, wanted: set[str]) -> int:
    return len(wanted.intersection(map(fold, line.split(sep)))) if wanted else 0


def _parts_cells(sep: str, lines: list[str]) -> bool:
    """Whether `sep` runs through the table, not only through a title or decimal numbers."""
    holding = [index for index, line in enumerate(lines) if sep in line]
    if len(holding) < min(2, len(lines)) or all(readings(lines[index]) for index in holding):
        return False
    return 2 * len(holding) > len(lines) - holding[0]


def _regularity(sep: str, lines: list[str]) -> int:
    """How many lines `sep` cuts to the commonest width, plus the numbers that this lays bare."""
    rows = [line.split(sep) for line in lines if sep in line]
    [(width, count)] = Counter(map(len, rows)).most_common(1)
    return count + sum(bool(readings(cell)) for row in rows if len(row) == width for cell in row)


def _is_aligned_by_spaces(lines: list[str]) -> bool:
    rows = [line.split() for line in lines]
    return (
        len(rows) > 1
        and len({len(row) for row in rows}) == 1
        and all(sum(bool(readings(cell)) for cell in row) > 1 for row in rows[1:])
        and not any(map(readings, lines))  # 1 200 is one number
    )


def with_tabs(text: str) -> str | None:
    """Rewrite a solver's table with tabs, each row on its old line; None for any other text.

    Such a table has comments behind `#`, of which the last has the names, and then only numbers.
    A vector in brackets becomes several columns if each of its numbers has a name.
    """
    if not text.lstrip().startswith("#"):
        return None
    lines = text.splitlines()
    head = list(takewhile(_COMMENT.match, lines))
    body = ["" if _COMMENT.match(line) else line for line in lines[len(head) :]]
    named = [place for place, line in enumerate(head) if line.strip("# \t")]
    if not body or not named or not all(_NUMBERS.fullmatch(line) for line in body if line):
        return None
    header = head[named[-1]].strip()
    rows = [_cells(line) for line in body]
    spread = [[part for cell in row for part in _parts(cell)] for row in rows]
    words = header.lstrip("#").split()
    namings = [header.split("\t"), [header[: header.index(words[0])] + words[0], *words[1:]]]
    if spread == rows:
        namings.append(header.split())  # "#" names a column of row numbers
    for table in (spread, rows):
        widths = {len(row) for row in table if row}
        for names in namings:
            if widths == {len(names)}:
                head = ["" if ":" in line else line for line in head]  # "# units: SI" is no header
                head[named[-1]] = "\t".join(name.replace("\t", " ") for name in names)
                return "\n".join([*head, *map("\t".join, table)])
    return None


def holds_several_numbers(cell: str) -> bool:
    """Whether a cell is a vector, or a whole row whose separator was not found."""
    parts = _BARE.findall(cell)
    return len(parts) > 1 and all(map(readings, parts))


def _cells(line: str) -> list[str]:
    if "\t" in line or readings(line):  # 1 200 is one number
        return line.split("\t")
    return _VECTOR_OR_NUMBER.findall(line)


def _parts(cell: str) -> list[str]:
    return _BARE.findall(cell) if cell.lstrip().startswith(("(", "[")) else [cell]


def csv_bytes(rows: list[list[Any]]) -> bytes:
    lines = (",".join(map(_csv_cell, row)) + "\r\n" for row in rows)
    return "".join(lines).encode("utf-8-sig")  # without the mark, Excel assumes a local code page


def _csv_cell(value: Any) -> str:
    if is_number(value):
        return unambiguous(value)
    # Quoting every possible separator leaves a reader no doubt about the real one.
    text = escape_formula(as_text(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
