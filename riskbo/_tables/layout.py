"""Which row of a file holds the names, and which rows under it are data."""

import math
import re
from collections.abc import Collection
from itertools import accumulate, pairwise
from typing import Any

from riskbo._tables.cells import Row, as_text, column_letter, fold, is_blank
from riskbo._tables.values import may_be_one_number, readings
from riskbo._words import keyword

HEADER_SEARCH_ROWS = 100
_TOTAL = re.compile(r"(?:grand )?(?:totals?|totale|totaal|sum|summe|gesamt):?")


def names_found(cells: list[Any], expected: Collection[str]) -> int:
    return len({fold(name) for name in expected} & {fold(as_text(cell)) for cell in cells})


def find_header(
    rows: list[Row], header_row: int | None, expected: Collection[str], origin: str
) -> int:
    """The header's place in `rows`."""
    if not rows:
        raise ValueError(f"There is nothing in {origin}; it needs a row of names, then the data.")
    if header_row is not None:
        for place, row in enumerate(rows):
            if row.number == header_row:
                return place
        raise ValueError(
            f"{keyword('header_row', header_row)}, but that row of {origin} is empty; pass the "
            "row of the columns' names, counted from 1."
        )
    top = rows[:HEADER_SEARCH_ROWS]
    by_shape = _header_by_shape(top)
    found = [names_found(row.cells, expected) for row in top]
    if max(found) > (0 if by_shape is None else found[by_shape]):
        return found.index(max(found))
    if by_shape is None:
        widest = max(top, key=_filled)
        raise ValueError(
            f"Found no row of names in {origin}: row {widest.number} looks like data. Add one, or "
            f"if that row does hold the names, pass {keyword('header_row', widest.number)}."
        )
    return by_shape


def _header_by_shape(rows: list[Row]) -> int | None:
    width = max(map(_filled, rows))
    wide = [place for place, row in enumerate(rows) if 2 * _filled(row) > width]
    first_data = next((place for place in wide if _is_data(rows, place)), None)
    if first_data is None:  # a table of words, or of names alone
        return next(place for place in wide if not _is_title(rows, place, width))
    # Of the rows above the data, the one with most words; between equals, the one after a gap.
    above = rows[:first_data]
    gaps = list(accumulate(_follows_gap(rows, place) for place in range(first_data)))
    best = max(
        range(first_data),
        key=lambda place: (
            min(_words(above[place]), _filled(rows[first_data])),
            _filled(above[place]) == _words(above[place]),
            not _is_comment(above[place]),
            gaps[place],
        ),
        default=None,
    )
    return (
        best if best is not None and 2 * _filled(rows[best]) >= _filled(rows[first_data]) else None
    )


def _is_title(rows: list[Row], place: int, width: int) -> bool:
    set_apart = place + 1 < len(rows) and _follows_gap(rows, place + 1)
    return _filled(rows[place]) < width and (set_apart or _is_comment(rows[place]))


def _follows_gap(rows: list[Row], place: int) -> bool:
    return place > 0 and rows[place].number > rows[place - 1].number + 1


def _is_comment(row: Row) -> bool:
    return as_text(row.cells[0]).startswith("#") and len(as_text(row.cells[0])) > 1


def _filled(row: Row) -> int:
    return sum(not is_blank(cell) for cell in row.cells)


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not is_blank(cell) and not readings(cell)


def _words(row: Row) -> int:
    return sum(map(_is_word, row.cells))


def _is_data(rows: list[Row], place: int) -> bool:
    """Whether a row has numbers, is like the next, and has no word that heads numbers."""
    cells = rows[place].cells
    if not any(map(readings, cells)) or _is_comment(rows[place]):
        return False
    if place + 1 == len(rows):
        return True
    pairs = list(zip(cells, rows[place + 1].cells, strict=False))
    if any(_is_word(cell) and readings(below) for cell, below in pairs):
        return False
    # "Year, 2024" above the names has its number over a word.
    return any(readings(cell) and not _is_word(below) for cell, below in pairs)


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
                + ("." if nameless else f"; if it is two, pass {keyword('decimal', '.')}.")
            )
        if nameless:
            raise ValueError(
                f"{problem}: {cells[nameless[0]]!r} in column {column_letter(nameless[0])} has no "
                f"name. Put quotes around cells that hold {sep!r}, or name that column. If the "
                f"table was not understood, {keyword('sep')} and {keyword('header_row')} say how "
                "it is laid out."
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
            f"{keyword('skip_rows', [number])} to leave it out, or {keyword('skip_rows', [])} to "
            "keep it."
        )


def _is_sum(cell: Any, rows: list[Row], column: int) -> bool:
    above = [cell for row in rows for cell in row.cells[column : column + 1] if not is_blank(cell)]
    found = [readings(cell) for cell in above]
    return any(
        total != 0 and math.isclose(total, sum(one.get(mark, 0) for one in found), rel_tol=1e-3)
        for mark, total in readings(cell).items()
    )
