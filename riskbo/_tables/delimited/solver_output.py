"""A solver's table: comments behind `#`, of which the last has the names, and then only numbers."""

import re
from itertools import takewhile

from riskbo._tables.numerals import readings

_COMMENT = re.compile(r"\s*(?:#(?!\d)|$)")  # "#12" is a label
_NUMBERS = re.compile(r"(?:[-+.\deE\s()\[\]]|nan|inf)++")
_VECTOR_OR_NUMBER = re.compile(r"[(\[][^)\]]*[)\]]*|\S+")
_BARE = re.compile(r"[^\s()\[\],;]+")


def with_tabs(text: str) -> str | None:
    """It as an ordinary table, each row on its old line; None if `text` is not such a table.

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
    """As a vector does, or a row whose separator was not found."""
    parts = _BARE.findall(cell)
    return len(parts) > 1 and all(map(readings, parts))


def _cells(line: str) -> list[str]:
    if "\t" in line or readings(line):  # 1 200 is one number
        return line.split("\t")
    return _VECTOR_OR_NUMBER.findall(line)


def _parts(cell: str) -> list[str]:
    return _BARE.findall(cell) if cell.lstrip().startswith(("(", "[")) else [cell]
