"""Which columns of a table are weights, features, categories and mere labels."""

import copy
from collections.abc import Hashable
from typing import Any

from riskbo._tables import ReadOptions, Table, fold, is_number, listed, read_table, trim
from riskbo.environment._layout import Layout, check_size, is_finite_number
from riskbo.environment._lookup import label_key

# A name or a timestamp that repeats now and then by accident is no category.
_MOST_DISTINCT_SHARE = 0.9


def table_layout(source: Any, weights: str | None, features: Any, options: ReadOptions) -> Layout:
    if not isinstance(weights, str | int | None):
        raise TypeError(
            f"weights must be the name of a column, not {type(weights).__name__}; "
            "put the weights in the table and pass that column's name."
        )
    if isinstance(features, set | frozenset):  # whose order changes from run to run
        features = sorted(features, key=str)
    chosen = [str(name) for name in listed(features)]
    asked = chosen + [str(name) for name in listed(weights)]
    table = read_table(source, expected=asked, **options)
    check_size(len(table))
    table.check_names()
    names = _names(table, asked)
    cells = {name: _own_copy(table.values(header)) for header, name in names.items()}

    weight_header = None if weights is None else table.require(str(weights))
    if weight_header is not None:
        _check_weights(table, weight_header, cells[names[weight_header]])
    if features is None:
        headers = [
            header
            for header, name in names.items()
            if header != weight_header and _is_feature_by_default(table, header, cells[name])
        ]
    else:
        headers = [table.require(name) for name in chosen]
        if len(set(headers)) < len(headers):
            raise ValueError(f"features={chosen} names a column twice; name each once.")

    categories = {}
    for header in headers:
        column = cells[names[header]]
        is_numeric = _is_numeric(table, header, column)
        _check_feature(table, header, column, is_numeric=is_numeric)
        if not is_numeric:
            _check_spelling(table, header, column)
            categories[names[header]] = tuple({label_key(c): c for c in column}.values())
    return Layout(
        cells,
        tuple(names[header] for header in headers),
        categories,
        None if weight_header is None else names[weight_header],
    )


def _names(table: Table, asked: list[str]) -> dict[str, str]:
    """Each header's name in a scenario: for a file, trimmed, and spelled as the caller did."""
    if not table.is_file:
        return {header: header for header in table.names}
    names = {header: trim(header) for header in table.names}
    return names | {table.require(name): trim(name) for name in asked}


def _own_copy(cells: list[Any]) -> list[Any]:
    return [copy.deepcopy(cell) if isinstance(cell, list | dict) else cell for cell in cells]


def _is_numeric(table: Table, header: str, cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell is not None]
    return bool(filled) and all(map(is_number, filled)) and not table.column(header).is_label


def _is_feature_by_default(table: Table, header: str, cells: list[Any]) -> bool:
    if table.column(header).is_index:
        return False
    if _is_numeric(table, header, cells):
        return True
    filled = _gists(table, header, [cell for cell in cells if cell is not None])
    is_notes = 2 * len(filled) <= len(cells)
    return not is_notes and len(set(filled)) <= _MOST_DISTINCT_SHARE * len(filled)


def _gists(table: Table, header: str, cells: list[Any]) -> list[Hashable]:
    """Equal for labels that may be one label, typed carelessly into a file."""
    if table.is_file and not table.column(header).is_label:
        return [fold(str(cell)).rstrip(".") for cell in cells]
    return [label_key(cell) for cell in cells]


def _check_spelling(table: Table, header: str, cells: list[Any]) -> None:
    """Winter beside winter would silently split a category; yet Co is not CO."""
    first: dict[Hashable, Any] = {}
    for row, (cell, gist) in enumerate(zip(cells, _gists(table, header, cells), strict=True)):
        usual = first.setdefault(gist, cell)
        if label_key(usual) != label_key(cell):
            raise ValueError(
                f"{cell!r} in {table.where(row, header)} is nearly the category {usual!r}; spell "
                f"them alike, or pass text=[{trim(header)!r}] to keep them apart."
            )


def _check_feature(table: Table, header: str, cells: list[Any], *, is_numeric: bool) -> None:
    for row, cell in enumerate(cells):
        if cell is None or (is_numeric and not is_finite_number(cell)):
            hint = " If the row is no scenario, pass it in skip_rows=." * table.is_file
            raise ValueError(
                f"The feature in {table.where(row, header)} is {_shown(cell)}; fill it in, or "
                f"pass features= with only the columns that the model should learn from.{hint}"
            )


def _check_weights(table: Table, header: str, cells: list[Any]) -> None:
    for row, cell in enumerate(cells):
        if not is_finite_number(cell) or cell < 0:
            raise ValueError(
                f"The weight in {table.where(row, header)} is {_shown(cell)}; "
                "weights must be finite numbers, 0 or more."
            )


def _shown(cell: Any) -> str:
    return "blank or NaN" if cell is None else repr(cell)
