"""Which row of a file holds the names, under any titles and above the data."""

from collections.abc import Collection
from itertools import accumulate
from typing import Any

from riskbo._tables.cells import Row, as_text, fold, is_blank
from riskbo._tables.numerals import readings

HEADER_SEARCH_ROWS = 100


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
            f"header_row={header_row}, but that row of {origin} is empty; "
            "pass the row of the columns' names, counted from 1."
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
            f"if that row does hold the names, pass header_row={widest.number}."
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
