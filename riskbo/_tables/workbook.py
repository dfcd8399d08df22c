"""From an xlsx file to rows of cells, and back."""

import datetime as dt
import io
import math
import posixpath
import re
import warnings
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from itertools import product
from typing import Any
from xml.etree import ElementTree

from riskbo._checks import optional_module
from riskbo._tables.cells import (
    Percentage,
    Row,
    Unreadable,
    as_text,
    is_blank,
    is_number,
    looks_like_formula,
)
from riskbo._tables.layout import HEADER_SEARCH_ROWS, names_found
from riskbo._tables.options import (
    MAX_UNPACKED_BYTES,
    check_bytes,
    check_extent,
)
from riskbo._tables.values import readings
from riskbo._words import keyword

_UNCOMPUTED = Unreadable(
    "holds a formula that was never computed; open the file in a spreadsheet, recalculate and "
    "save it, or put the value in the formula's place"
)
# Those that programs escape. openpyxl and pandas write text such as mesh_x1000_y2 as it is.
_ESCAPED_CHARACTER = re.compile(r"_x((?i:00[01][0-9A-F]|0020|005F|FFF[EF]))_")
_FORMULA_OR_MERGE = re.compile(rb"<(?:\w+:)?(?:f|mergeCell)[ >/]")
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')  # a % in these multiplies nothing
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
# XML cannot hold these characters, or changes them; and text may look like their escape.
_UNSAFE_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_EXCEL_DIGITS = 15


def read_sheet(
    data: bytes, sheet: str | int | None, expected: Collection[str], origin: str
) -> tuple[list[Row], str]:
    """The rows that hold anything, and what to call their sheet in messages."""
    optional_module("openpyxl", extra="excel")
    with _damage_explained(origin):
        unpacked = unpacked_size(data)
    check_bytes(f"Unpacked, {origin}", unpacked, MAX_UNPACKED_BYTES)
    with warnings.catch_warnings():
        # It warns of styles and extensions that it would lose on saving; this only reads.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with _damage_explained(origin):
            book = _open_book(data)
        with closing(book):
            chosen = _choose(book.worksheets, sheet, expected, origin)
            if len(book.worksheets) > 1:
                origin = f"sheet {chosen.title!r} of {origin}"
            rows = _rows(chosen, origin)
    with _damage_explained(origin):
        xml, awaits_calculation = _source(data, chosen.title)
    if _FORMULA_OR_MERGE.search(xml):
        _mend(rows, xml, awaits_calculation, origin)
    return [Row(number, rows[number]) for number in sorted(rows)], origin


def unpacked_size(data: bytes) -> int:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return sum(member.file_size for member in archive.infolist())


def _open_book(data: bytes) -> Any:
    """With all text as stored. openpyxl half unescapes shared text, and leaves the rest."""
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS

    class Reader(ExcelReader):
        def read_strings(self) -> None:
            if (part := self.package.find(SHARED_STRINGS)) is None:
                return
            with self.archive.open(part.PartName[1:]) as file:
                for _, node in ElementTree.iterparse(file):
                    if node.tag.endswith("}si"):
                        self.shared_strings.append(Text.from_tree(node).content)
                        node.clear()

    reader = Reader(io.BytesIO(data), read_only=True, data_only=True)
    reader.read()
    return reader.wb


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
        raise ValueError(
            f"{origin} has no sheet {wanted!r}; pass one of {titles} as {keyword('sheet')}."
        )
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    promise = [_promise(sheet, expected, origin) for sheet in visible]
    best = [sheet for sheet, score in zip(visible, promise, strict=True) if score == max(promise)]
    if len(best) > 1 and any(max(promise)):
        raise ValueError(
            f"{origin} has tables on the sheets {[sheet.title for sheet in best]}; choose one, as "
            f"in {keyword('sheet', best[0].title)}."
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
        if not all(is_blank(cell.value) for cell in cells):
            with _damage_explained(origin):
                rows[number] = [_value(cell) for cell in cells]
            if len(rows) == most:
                break
    return rows


def _stream(sheet: Any, origin: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare one cell, or a million rows
    with _damage_explained(origin):
        yield from sheet.iter_rows()


def _value(cell: Any) -> Any:
    if isinstance(cell.value, str):
        return _ESCAPED_CHARACTER.sub(lambda match: chr(int(match[1], 16)), cell.value)
    if is_number(cell.value) and "%" in _LITERAL_IN_FORMAT.sub("", cell.number_format):
        return Percentage(cell.value)
    return cell.value


def _source(data: bytes, title: str) -> tuple[bytes, bool]:
    """A sheet's XML, and whether the program that wrote it left its formulas to a spreadsheet.

    openpyxl tells neither: it streams no merges, and reads an absent `fullCalcOnLoad` as true.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:

        def linked(part: str, is_wanted: Callable[[Any], bool]) -> str:
            folder, name = posixpath.split(part)
            links = ElementTree.fromstring(
                archive.read(posixpath.join(folder, f"_rels/{name}.rels"))
            )
            [link] = filter(is_wanted, links)
            target = link.attrib["Target"]
            return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")

        part = linked("", lambda link: link.attrib["Type"].endswith("/officeDocument"))
        book = ElementTree.fromstring(archive.read(part))
        [sheet] = [one for one in book.iterfind("{*}sheets/*") if one.get("name") == title]
        [sheet_id] = [value for key, value in sheet.items() if key.endswith("}id")]
        flags = next((one.attrib for one in book.iterfind("{*}calcPr")), {})
        awaits = flags.get("fullCalcOnLoad") in ("1", "true") or flags.get("calcOnSave") == "0"
        return archive.read(linked(part, lambda link: link.get("Id") == sheet_id)), awaits


def _mend(rows: dict[int, list[Any]], xml: bytes, awaits_calculation: bool, origin: str) -> None:
    """Fill in cells that are merged downwards, and mark the formulas that were never computed."""
    from openpyxl.utils.cell import range_boundaries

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
        if tag == "c" and (formula := element.find("{*}f")) is not None and "r" in element.attrib:
            saved = element.findtext("{*}v")
            # A formula that gave the empty text is marked as text. XlsxWriter saves 0 for all.
            if (not saved and element.get("t") != "str") or (awaits_calculation and saved == "0"):
                filled = formula.get("ref") if formula.get("t") == "array" else None
                left, top, right, bottom = range_boundaries(filled or element.attrib["r"])
                for row, column in product(range(top, bottom + 1), range(left, right + 1)):
                    put(row, column, _UNCOMPUTED)
        elif tag == "mergeCell":
            column, top, _, bottom = range_boundaries(element.attrib["ref"])
            if column <= len(rows.get(top, ())):
                for row in numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]:
                    put(row, column, rows[top][column - 1])
        elif tag == "row":
            element.clear()


def xlsx_bytes(rows: list[list[Any]]) -> bytes:
    openpyxl = optional_module("openpyxl", extra="excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")
    sheet.freeze_panes = "A2"
    for place, column in enumerate(zip(*rows[:100], strict=True), start=1):
        longest = max(len(as_text(cell)) for cell in column if not is_number(cell))
        letter = openpyxl.utils.get_column_letter(place)
        sheet.column_dimensions[letter].width = min(max(longest + 2, 12), 40)  # or dates show ###
    for row in rows:
        sheet.append([_xlsx_cell(openpyxl.cell.WriteOnlyCell(sheet), value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _xlsx_cell(cell: Any, value: Any) -> Any:
    if value is None:
        return None
    if isinstance(value, float) and math.isfinite(value):
        cell.value = repr(value)  # openpyxl would round a float to 16 digits
        cell.data_type = "n"
    elif _excel_holds(value):
        cell.value = value
    else:
        text = as_text(value)
        cell.value = _UNSAFE_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
        cell.data_type = "s"  # or =1+1 would be a formula, and #N/A an error
        if looks_like_formula(text):
            cell.quotePrefix = True  # so that it stays text when someone edits the cell
    return cell


def _excel_holds(value: Any) -> bool:
    if isinstance(value, dt.datetime) and (value.tzinfo is not None or value.microsecond):
        return False
    if isinstance(value, dt.date):
        return value.year > 1900
    return isinstance(value, int) and abs(value) < 10**_EXCEL_DIGITS
