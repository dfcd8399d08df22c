"""The options that settle what a table leaves open, and the limits on its size."""

import codecs
import inspect
import traceback
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypedDict, cast

from riskbo._checks import given_options, one_of, whole_number
from riskbo._words import keyword

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_ROWS = 1_000_000  # about as many as a spreadsheet holds
MAX_CELLS = 20_000_000
MAX_CELL_CHARACTERS = 32_767  # Excel's own limit


def check_bytes(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"{what} is {size / 1e6:,.1f} MB, over the limit of {limit / 1e6:,.0f} MB; "
            "save only the rows and columns that you need."
        )


def check_extent(origin: str, rows: int, cells: int) -> None:
    """Called as a table is read, so that a huge one is refused before it fills the memory."""
    for count, limit, unit in (rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells"):
        if count > limit:
            raise ValueError(
                f"There are more than {limit:,} {unit} in {origin}, which is the limit; "
                "keep only the rows and columns that you need."
            )


class ReadOptions(TypedDict, total=False):
    """How to read a table. Rows count from 1, as a spreadsheet shows them.

    Attributes:
        sep: The character between cells; " " stands for any run of spaces.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1250".
        sheet: The sheet of a workbook: its name, or its place counted from 0.
        header_row: The row that holds the columns' names.
        skip_rows: Rows to leave out, such as units or totals.
        rename: New names, as in {"Temp [°C]": "heat"}; None leaves a column out. A key that is
            no header is a column's letter, such as "C"; "C:C" is always the letter.
        text: Columns to read as labels, whatever they look like.
        numeric: Columns to read as numbers, whatever they look like.
        missing: Words that stand for a blank cell, such as "n/a".
    """

    sep: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    header_row: int | None
    skip_rows: int | Collection[int] | None
    rename: Mapping[str, str | None] | None
    text: str | Collection[str] | None
    numeric: str | Collection[str] | None
    missing: str | Collection[str] | None


def as_list(value: Any) -> list[Any]:
    """None as nothing, one item as a list of one, and several as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def warn_user(message: str) -> None:
    """Warn at the line that called riskbo, however deep the doubt arose."""
    packages = (
        frame.f_globals.get("__name__", "")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    ours = ("riskbo.", "contextlib")
    outside = (level for level, name in enumerate(packages, 1) if not name.startswith(ours))
    warnings.warn(message, stacklevel=next(outside, 1))


def checked_options(options: Mapping[str, Any]) -> ReadOptions:
    """The options that were given a value, checked."""
    given = given_options(options, ReadOptions.__annotations__, "reading a table")
    sep = given.get("sep", ",")
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
        raise ValueError(f"sep must be one character, such as ';' or '\\t', not {sep!r}.")
    one_of("decimal", given.get("decimal", "."), (".", ","))
    try:
        codecs.lookup(given.get("encoding", "utf-8"))
    except (LookupError, TypeError) as error:
        raise ValueError(
            f"{keyword('encoding', given['encoding'])} is unknown; pass one such as 'utf-8' or "
            "'cp1250'."
        ) from error
    if not isinstance(given.get("sheet", ""), str):
        given["sheet"] = whole_number("sheet", given["sheet"], minimum=0)
    if "header_row" in given:
        given["header_row"] = whole_number("header_row", given["header_row"], minimum=1)
    if "skip_rows" in given:
        rows = as_list(given["skip_rows"])
        given["skip_rows"] = [whole_number("skip_rows", row, minimum=1) for row in rows]
    rename = given.get("rename", {})
    if not isinstance(rename, Mapping) or not all(
        isinstance(name, str | None) for name in rename.values()
    ):
        raise TypeError(
            f"rename must map headers or letters to names, as in {{'C': 'gust'}}, not {rename!r}."
        )
    return cast(ReadOptions, given)
