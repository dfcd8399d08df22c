"""Writing a table that a spreadsheet opens safely, and that reads back as it went."""

import datetime as dt
import io
import math
import os
import re
import secrets
import shutil
from pathlib import Path
from typing import Any

from riskbo._checks import optional_module
from riskbo._tables.cells import as_text, escape_formula, is_number, looks_like_formula, plain
from riskbo._tables.numerals import unambiguous
from riskbo._tables.options import (
    MAX_CELL_CHARACTERS,
    MAX_CELLS,
    MAX_FILE_BYTES,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
)
from riskbo._tables.text import SEPARATORS
from riskbo._tables.workbook import unpacked_size

_NEEDS_QUOTES = re.compile(rf'[{SEPARATORS}"\s]')
# XML cannot hold these characters, or changes them; and text may look like their escape.
_UNSAFE_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_EXCEL_DIGITS = 15


def write_table(frame: Any, path: str | os.PathLike[str]) -> None:
    """Write a DataFrame's columns as .csv or .xlsx, replacing any old file in one step."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, such as 'plan.xlsx', not {path!r}.")
    path = Path(path).expanduser()
    encoder = {".csv": _csv_bytes, ".xlsx": _xlsx_bytes}.get(path.suffix.lower())
    if encoder is None:
        raise ValueError(f"Cannot tell how to write {path.name!r}; end its name in .csv or .xlsx.")
    names = [str(name) for name in frame.columns]
    _check_readable(path, "rows", len(frame), MAX_ROWS)
    _check_readable(path, "cells", (len(frame) + 1) * len(names), MAX_CELLS)
    rows = [names, *([plain(cell) for cell in row] for row in frame.itertuples(False, None))]
    for number, row in enumerate(rows, start=1):
        for name, cell in zip(names, row, strict=True):
            if not is_number(cell) and len(as_text(cell)) > MAX_CELL_CHARACTERS:
                raise ValueError(
                    f"Row {number}, column {name[:80]!r} has more than the "
                    f"{MAX_CELL_CHARACTERS:,} characters that a spreadsheet's cell holds; "
                    "shorten it."
                )
    data = encoder(rows)
    _check_readable(path, "bytes", len(data), MAX_FILE_BYTES)
    if encoder is _xlsx_bytes:
        _check_readable(path, "bytes unpacked", unpacked_size(data), MAX_UNPACKED_BYTES)
    replace_file(path, data)


def _check_readable(path: Path, unit: str, count: int, limit: int) -> None:
    """Refuse to write what `read_table` would refuse to read."""
    if count > limit:
        raise ValueError(
            f"{path.name} would have {count:,} {unit}, and riskbo reads at most {limit:,}, so it "
            f"was not written; in Python, save only the trials that you need from to_frame()."
        )


def replace_file(path: Path, data: bytes) -> None:
    """Write it whole, or leave the old file as it was."""
    target = path.resolve()  # write through a link, not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            if not os.access(target, os.W_OK):
                raise PermissionError("it is read-only")
            shutil.copymode(target, draft)
        draft.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"Cannot write {path} ({error.strerror or error}); "
            "close it if another program has it open, or choose another path."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def _csv_bytes(rows: list[list[Any]]) -> bytes:
    lines = (",".join(map(_csv_cell, row)) + "\r\n" for row in rows)
    return "".join(lines).encode("utf-8-sig")  # without the mark, Excel assumes a local code page


def _csv_cell(value: Any) -> str:
    if is_number(value):
        return unambiguous(value)
    # Quoting every possible separator leaves a reader no doubt about the real one.
    text = escape_formula(as_text(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _xlsx_bytes(rows: list[list[Any]]) -> bytes:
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
