"""From an xlsx file to rows of cells."""

import io
import re
import warnings
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from typing import Any
from xml.etree import ElementTree

from riskbo._checks import optional_module
from riskbo._tables.cells import Row, Unreadable, is_blank
from riskbo._tables.header import HEADER_SEARCH_ROWS, names_found
from riskbo._tables.limits import MAX_UNPACKED_BYTES, check_bytes, check_extent
from riskbo._tables.numerals import readings

_UNCOMPUTED = Unreadable(
    "holds a formula that was never computed; open the file in a spreadsheet and save it"
)
_ESCAPED_CHARACTER = re.compile(r"_x([0-9A-Fa-f]{4})_")
_FORMULA_OR_MERGE = re.compile(rb"<(?:\w+:)?(?:f|mergeCell)[ >/]")
# What zipfile, the XML parser and openpyxl raise for a damaged file.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def read_sheet(
    data: bytes, sheet: str | int | None, expected: Collection[str], origin: str
) -> tuple[list[Row], str]:
    """The rows that hold anything, and what to call their sheet in messages."""
    openpyxl = optional_module("openpyxl", extra="excel")
    with _damage_explained(origin), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_bytes(f"Unpacked, {origin}", unpacked, MAX_UNPACKED_BYTES)
    with warnings.catch_warnings():
        # It warns of styles and extensions that it would lose on saving; this only reads.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with _damage_explained(origin):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        with closing(book):
            chosen = _choose(book.worksheets, sheet, expected, origin)
            if len(book.worksheets) > 1:
                origin = f"sheet {chosen.title!r} of {origin}"
            rows = _rows(chosen, origin)
            _mend(chosen, rows, origin)
    return [Row(number, rows[number]) for number in sorted(rows)], origin


@contextmanager
def _damage_explained(origin: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(
            f"{origin} is damaged, or is not an xlsx workbook ({error}); "
            "open it in a spreadsheet and save it as xlsx or CSV."
        ) from error


def _choose(
    sheets: list[Any], wanted: str | int | None, expected: Collection[str], origin: str
) -> Any:
    if not sheets:
        raise ValueError(f"{origin} has no sheet of cells; pass a workbook that holds a table.")
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for place, title in enumerate(titles):
            if wanted == place or (isinstance(wanted, str) and wanted.lower() == title.lower()):
                return sheets[place]
        raise ValueError(f"{origin} has no sheet {wanted!r}; pass one of {titles} as sheet=.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    promise = [_promise(sheet, expected, origin) for sheet in visible]
    best = [sheet for sheet, score in zip(visible, promise, strict=True) if score == max(promise)]
    if len(best) > 1 and any(max(promise)):
        raise ValueError(
            f"{origin} has tables on the sheets {[sheet.title for sheet in best]}; "
            f"choose one, as in sheet={best[0].title!r}."
        )
    return best[0]


def _promise(sheet: Any, expected: Collection[str], origin: str) -> tuple[int, bool]:
    """Ranks a sheet with the expected names above any other, and any other above an empty one."""
    rows = _rows(sheet, origin, most=HEADER_SEARCH_ROWS).values()
    names = max((names_found(cells, expected) for cells in rows), default=0)
    is_table = len(rows) > 1 and any(
        sum(not is_blank(cell) for cell in cells) > 1 or any(map(readings, cells)) for cells in rows
    )
    return 2 * names + is_table, bool(rows)


def _rows(sheet: Any, origin: str, *, most: int | None = None) -> dict[int, list[Any]]:
    rows: dict[int, list[Any]] = {}
    size = 0
    for number, cells in enumerate(_stream(sheet, origin), start=1):
        size += len(cells) or 1
        check_extent(origin, len(rows), size)
        if not all(map(is_blank, cells)):
            rows[number] = [_value(cell) for cell in cells]
            if len(rows) == most:
                break
    return rows


def _stream(sheet: Any, origin: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare one cell, or a million rows
    with _damage_explained(origin):
        yield from sheet.iter_rows(values_only=True)


def _value(cell: Any) -> Any:
    if isinstance(cell, str):
        return _ESCAPED_CHARACTER.sub(lambda match: chr(int(match[1], 16)), cell)
    return cell


def _mend(sheet: Any, rows: dict[int, list[Any]], origin: str) -> None:
    """Fill in what openpyxl gives as blank: cells merged downwards, and uncomputed formulas."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    with sheet._get_source() as source:  # a streamed sheet has no public way to its merges
        xml = source.read()
    if not _FORMULA_OR_MERGE.search(xml):
        return
    numbers = list(rows)
    size = 0

    def put(row: int, column: int, value: Any) -> None:
        nonlocal size
        cells = rows.setdefault(row, [])
        size += max(column - len(cells), 1)
        check_extent(origin, len(rows), size)
        cells.extend([None] * (column - len(cells)))
        cells[column - 1] = value

    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "c" and element.find("{*}f") is not None and "r" in element.attrib:
            # A formula that gave the empty text is marked as text.
            if not element.findtext("{*}v") and element.get("t") != "str":
                row, column = coordinate_to_tuple(element.attrib["r"])
                put(row, column, _UNCOMPUTED)
        elif tag == "mergeCell":
            column, top, _, bottom = range_boundaries(element.attrib["ref"])
            if column <= len(rows.get(top, ())):
                for row in numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]:
                    put(row, column, rows[top][column - 1])
        elif tag == "row":
            element.clear()
