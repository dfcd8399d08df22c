"""Which rows under the header are data, and whether their cells line up with the names."""

import math
import re
from itertools import pairwise
from typing import Any

from riskbo._tables.cells import Row, as_text, column_letter, fold, is_blank
from riskbo._tables.numerals import may_be_one_number, readings

_TOTAL = re.compile(r"(?:grand )?(?:totals?|totale|totaal|sum|summe|gesamt):?")


def without_repeated_header(header: Row, rows: list[Row]) -> list[Row]:
    """Files pasted one under another bring their headers along."""
    if len(header.cells) < 2:
        return rows
    return [
        row
        for row in rows
        if row.cells[1:] != header.cells[1:]
        or fold(as_text(row.cells[0])) != fold(as_text(header.cells[0]))
    ]


def check_widths(header: Row, rows: list[Row], sep: str, decimal: str | None, origin: str) -> None:
    """Refuse a row that a stray separator has pushed out of line. A note beside it may stay."""
    width = len(header.cells)
    long = [row for row in rows if len(row.cells) > width]
    if not long:
        return
    regular = [row.cells for row in rows if len(row.cells) <= width]
    # The 5 of an unquoted 1,5 lands in a column that otherwise has no numbers.
    suspects: list[int] = []
    if sep == "," and decimal != ".":
        suspects = [
            column
            for column in range(1 if regular else max(width - 1, 1), width)
            if not any(readings(cell) for cells in regular for cell in cells[column : column + 1])
        ]
    for number, cells in long:
        problem = f"Row {number} of {origin} has {len(cells)} cells, but the header has {width}"
        nameless = [column for column in range(width, len(cells)) if readings(cells[column])]
        cuts = {
            column: f"{left},{right} in column {header.cells[column - 1]!r}"
            for column, (left, right) in enumerate(pairwise(cells[: width + 1]), 1)
            if may_be_one_number(left, right)
        }
        if cuts.keys() & suspects:
            # The cut may lie further left, and have pushed every later number along.
            raise ValueError(
                f"{problem}. If {' or '.join(list(cuts.values())[-3:])} is one number, write it "
                "with a decimal point and no comma"
                + ("." if nameless else "; if it is two, pass decimal='.'.")
            )
        if nameless:
            raise ValueError(
                f"{problem}: {cells[nameless[0]]!r} in column {column_letter(nameless[0])} has no "
                f"name. Put quotes around cells that hold {sep!r}, or name that column. If the "
                "table was not understood, sep= and header_row= say how it is laid out."
            )


def check_no_totals(rows: list[Row], origin: str) -> None:
    """Refuse a last row that is called a total and is one."""
    if len(rows) < 3:
        return
    number, cells = rows[-1]
    if not any(isinstance(cell, str) and _TOTAL.fullmatch(fold(cell)) for cell in cells):
        return
    if any(_is_sum(cell, rows[:-1], column) for column, cell in enumerate(cells)):
        raise ValueError(
            f"Row {number} of {origin} looks like the total of the rows above it; pass "
            f"skip_rows=[{number}] to leave it out, or skip_rows=[] to keep it."
        )


def _is_sum(cell: Any, rows: list[Row], column: int) -> bool:
    above = [cell for row in rows for cell in row.cells[column : column + 1] if not is_blank(cell)]
    found = [readings(cell) for cell in above]
    return any(
        total != 0 and math.isclose(total, sum(one.get(mark, 0) for one in found), rel_tol=1e-3)
        for mark, total in readings(cell).items()
    )
