"""Finding the separator, and cutting lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection

from riskbo._tables.cells import Row, fold, is_blank, unescape_formula
from riskbo._tables.delimited.solver_output import with_tabs
from riskbo._tables.limits import check_extent
from riskbo._tables.numerals import readings

SEPARATORS = "\t;,|"  # the less likely one is to stand inside a cell, the earlier it comes
_ONE_COLUMN = "\x1f"  # the unit separator, which no table holds
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)
_FENCED = re.compile(r"\s*```\w*(\r?\n.*\n)```\s*", re.DOTALL)
_QUOTED = re.compile(r'(?<![^\t;,| \r\n])"((?:[^"]|"")*+)"(?![^\t;,| \r\n])')
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_LINES = 100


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
