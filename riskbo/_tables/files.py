"""Reading a `Table` from a file, a DataFrame or a dict, and writing a file that reads back."""

import os
import re
import secrets
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, Unpack

from riskbo._tables.cells import Row, as_text, is_number, plain
from riskbo._tables.layout import (
    check_no_totals,
    check_widths,
    find_header,
    without_repeated_header,
)
from riskbo._tables.options import (
    MAX_CELL_CHARACTERS,
    MAX_CELLS,
    MAX_FILE_BYTES,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
    ReadOptions,
    as_list,
    check_bytes,
    check_extent,
    checked_options,
    warn_user,
)
from riskbo._tables.table import Column, Table
from riskbo._tables.text import ASSUMED, csv_bytes, decode, doubt_of_letters, split_rows
from riskbo._tables.workbook import read_sheet, unpacked_size, xlsx_bytes
from riskbo._words import keyword

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILE_OPTIONS = ("sep", "encoding", "sheet", "header_row", "skip_rows")


def offer_encoding(doubt: str) -> None:
    warn_user(
        f"{doubt} If that is wrong, name its encoding, as in {keyword('encoding', 'cp1250')}; if "
        f"it is right, pass {keyword('encoding', ASSUMED)}."
    )


def read_table(
    source: Any,
    *,
    expected: Collection[str] = (),
    on_doubt: Callable[[str], None] = offer_encoding,
    **options: Unpack[ReadOptions],
) -> Table:
    """Read a table, leaving its columns to be interpreted when they are asked for.

    Args:
        source: A DataFrame, a dict of columns, or the path of a text table or xlsx workbook.
        expected: Names that the caller will look for. They help to find the sheet, the
            separator and the header.
        on_doubt: Is told if the letters of a text file had to be assumed.
        **options: See `ReadOptions`.
    """
    options = checked_options(options)
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source).expanduser(), expected, on_doubt, options)
    for name in _FILE_OPTIONS:
        if name in options:
            raise ValueError(f"{name}= is for files; leave it out for a DataFrame or a dict.")
    if isinstance(source, Mapping):
        origin, columns = "the table", _dict_columns(source)
        rows: Sequence[int] = range(len(columns[0].cells) if columns else 0)
    elif hasattr(source, "columns") and hasattr(source, "iloc"):
        origin, columns = "the DataFrame", _frame_columns(source)
        rows = source.index.tolist() if source.index.dtype.kind in "iu" else range(len(source))
    else:
        raise TypeError(
            "A table must be a pandas DataFrame, a dict of columns or the path of a file, "
            f"not {type(source).__name__}."
        )
    return Table(columns, rows, origin=origin, expected=expected, options=options)


def _from_file(
    path: Path, expected: Collection[str], on_doubt: Callable[[str], None], options: ReadOptions
) -> Table:
    origin = path.name
    data = _contents(path)
    # The headers to be renamed help to find the table too. A letter might be a cell's label.
    renamed = map(str, options.get("rename") or ())
    sought = [*expected, *(key for key in renamed if not re.fullmatch("[A-Z]{1,2}", key))]
    sep = None
    if data.startswith(_ZIP):  # by content: a workbook is often renamed, not converted, to .csv
        rows, origin = read_sheet(data, options.get("sheet"), sought, origin)
    elif "sheet" in options:
        raise ValueError(
            f"{origin} is a text file, which has no sheets; leave {keyword('sheet')} out."
        )
    else:
        text, encoding = decode(data, options.get("encoding"), origin)
        if text.lstrip()[:9].lower().startswith(('{"', "[{", "<!doctype", "<html", "<?xml")):
            raise ValueError(f"{origin} holds JSON, HTML or XML; save the table as CSV or xlsx.")
        rows, sep = split_rows(text, options.get("sep"), sought, origin)
        is_assumed = encoding == ASSUMED and "encoding" not in options
        if is_assumed and (doubt := doubt_of_letters(rows, origin)):
            on_doubt(doubt)
    skipped = set(as_list(options.get("skip_rows")))
    rows = [row for row in rows if row.number not in skipped]
    place = find_header(rows, options.get("header_row"), sought, origin)
    header = rows[place]
    body = without_repeated_header(header, rows[place + 1 :])
    if sep is not None:
        check_widths(header, body, sep, options.get("decimal"), origin)
    if "skip_rows" not in options:
        check_no_totals(body, origin)
    return Table(
        _file_columns(header, body, origin, is_text=sep is not None),
        [row.number for row in body],
        origin=origin,
        expected=expected,
        options=options,
        header_row=header.number,
        sep=sep,
    )


def _contents(path: Path) -> bytes:
    if path.is_dir():
        raise ValueError(f"{path} is a folder; pass the path of a CSV or xlsx file.")
    check_bytes(path.name, path.stat().st_size, MAX_FILE_BYTES)
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    check_bytes(path.name, len(data), MAX_FILE_BYTES)  # a pipe declares no size
    if data.startswith(_OLD_EXCEL):
        raise ValueError(
            f"{path.name} is an old .xls workbook, or has a password; save it as plain xlsx or CSV."
        )
    return data


def _file_columns(header: Row, body: list[Row], origin: str, *, is_text: bool) -> list[Column]:
    width = max(len(row.cells) for row in [header, *body])
    check_extent(origin, len(body), len(body) * width)
    padded = [row.cells + [None] * (width - len(row.cells)) for row in [header, *body]]
    return [
        Column(as_text(name), cells, is_overflow=is_text and place >= len(header.cells))
        for place, (name, *cells) in enumerate(zip(*padded, strict=True))
    ]


def _dict_columns(source: Mapping[Any, Any]) -> list[Column]:
    columns: list[Column] = []
    for name, cells in source.items():
        if (
            isinstance(cells, str | bytes | Mapping | Set)
            or not isinstance(cells, Iterable)
            or getattr(cells, "ndim", 1) == 0
        ):
            raise TypeError(
                f"Column {name!r} must be a list with one value for each row, "
                f"not {type(cells).__name__}; for a single row, put the value in a list."
            )
        column = _column(name, cells if isinstance(cells, Collection) else list(cells), len(source))
        if columns and len(column.cells) != len(columns[0].cells):
            raise ValueError(
                f"Column {name!r} has {len(column.cells)} values, but {columns[0].name!r} has "
                f"{len(columns[0].cells)}; give every column one value for each row."
            )
        columns.append(column)
    return columns


def _frame_columns(frame: Any) -> list[Column]:
    width = len(frame.columns)
    columns = [_column(name, cells, width) for name, cells in frame.items()]
    taken = {column.name for column in columns}
    index = []
    for level, name in enumerate(frame.index.names):
        cells = frame.index.get_level_values(level)
        if name is None and cells.dtype.kind in "iu":  # pandas' own row numbers
            continue
        name = str(name) if name is not None else f"index{level or ''}"
        if name not in taken:
            index.append(_column(name, cells, width, is_index=True))
    return index + columns


def _column(name: Any, cells: Collection[Any], width: int, *, is_index: bool = False) -> Column:
    check_extent("the table", len(cells), len(cells) * width)
    is_label = str(getattr(cells, "dtype", "")) == "category"
    if hasattr(cells, "detach"):
        cells = cells.tolist()  # type: ignore[attr-defined]  # one transfer, not one a cell
    return Column(str(name), [plain(cell) for cell in cells], is_label=is_label, is_index=is_index)


def write_table(frame: Any, path: str | os.PathLike[str]) -> None:
    """Write a DataFrame's columns as .csv or .xlsx, replacing any old file in one step."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, such as 'plan.xlsx', not {path!r}.")
    path = Path(path).expanduser()
    encoder = {".csv": csv_bytes, ".xlsx": xlsx_bytes}.get(path.suffix.lower())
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
    if encoder is xlsx_bytes:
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
