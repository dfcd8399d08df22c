"""Which columns of a table are weights, features, categories and mere labels."""

import copy
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from riskbo._tables import (
    ReadOptions,
    Table,
    as_list,
    as_text,
    composed,
    holds_several_numbers,
    is_number,
    loose_spelling,
    read_table,
    trim,
    warn_user,
)
from riskbo._words import keyword
from riskbo.environment._layout import Layout, check_size, is_finite_number, label_key

# A name or a timestamp that repeats now and then by accident is no category.
_MOST_DISTINCT_SHARE = 0.9
_SAMPLE_ROWS = 200
_MOST_DESIGNS = 100_000


def table_layout(source: Any, weights: str | None, features: Any, options: ReadOptions) -> Layout:
    if not isinstance(weights, str | int | None):
        raise TypeError(
            f"weights must be the name of a column, not {type(weights).__name__}; "
            "put the weights in the table and pass that column's name."
        )
    table, names, chosen = _read(source, weights, features, options)
    check_size(len(table))
    weight_header = None if weights is None else table.require(str(weights))
    columns = {
        header: table.values(header, blank_with=None, numeric=True)
        if header == weight_header
        else _own_copy(_values(table, header, chosen))
        for header in names
    }
    if weight_header is not None:
        _check_weights(table, weight_header, columns[weight_header])
    is_category = _features(table, columns, chosen, weight_header)
    return Layout(
        {name: columns[header] for header, name in names.items()},
        tuple(names[header] for header in is_category),
        {
            names[header]: tuple({label_key(cell): cell for cell in columns[header]}.values())
            for header in is_category
            if is_category[header]
        },
        None if weight_header is None else names[weight_header],
    )


def described_options(
    source: Any, label: str, features: Any, options: ReadOptions
) -> tuple[list[Any], dict[str, list[Any]]]:
    """A `Choice`'s options, and its descriptors: columns of numbers, or of text for categories."""
    if not isinstance(label, str):
        raise TypeError(f"label must be the name of a column, such as 'name', not {label!r}.")
    table, names, chosen = _read(source, label, features, options)
    header = table.require(label)
    cells = table.values(header, blank_with=None)
    labels = list(map(_option, cells))
    first: dict[Any, int] = {}
    for row, cell in enumerate(labels):
        if cell is None:
            raise ValueError(
                f"The name in {table.where(row, header)} is blank; fill it in, or "
                f"{table.leaving_out(_blank_rows(labels))}."
            )
        if first.setdefault(cell, row) != row:
            raise ValueError(
                f"{cell!r} in {table.where(row, header)} is also in {table.where(first[cell])}; "
                "give each option one row, and a name of its own."
            )
    _check_spelling(table, header, labels)
    columns = {one: _values(table, one, chosen) for one in (names if chosen is None else chosen)}
    return labels, {
        names[one]: list(map(_typed, columns[one])) if is_category else columns[one]
        for one, is_category in _features(table, columns, chosen, header).items()
    }


def design_columns(source: Any, columns: Any, options: ReadOptions) -> dict[str, list[Any]]:
    """A table of designs: each column as numbers of one type, or as options. A blank is None."""
    table, names, chosen = _read(source, None, columns, options, called="columns")
    if not len(table):
        raise ValueError(f"{table.origin} has no designs; give each one a row.")
    if len(table) > _MOST_DESIGNS:
        raise ValueError(
            f"{table.origin} has {len(table):,} designs; give at most {_MOST_DESIGNS:,}, or write "
            "them as variables, with rules in constraints=."
        )
    found = {}
    for header in (h for h in names if not table.column(h).is_index) if chosen is None else chosen:
        cells = table.values(header)
        if all(cell is None for cell in cells):
            raise ValueError(
                f"In {table.origin}, {names[header]!r} is blank in every row; leave it out, by "
                "naming the others in columns=."
            )
        if not _is_numeric(table, header, cells):
            _warn_of_vectors(table, header, cells)
            _check_spelling(table, header, cells)
        found[names[header]] = _design_cells(table, header, cells)
    if not found:
        raise ValueError(f"{table.origin} gives no column of a design; name some in columns=.")
    return found


def _design_cells(table: Table, header: str, cells: list[Any]) -> list[Any]:
    filled = {row: cell for row, cell in enumerate(cells) if cell is not None}
    for row, cell in filled.items():
        if is_number(cell) and not is_finite_number(cell):
            raise ValueError(
                f"The cell in {table.where(row, header)} is {cell}; give a finite number."
            )
    kind: Callable[[Any], Any] = _option
    if _is_numeric(table, header, cells):
        # pandas makes floats of whole numbers that have a blank among them.
        has_blanks = len(filled) < len(cells)
        is_whole = (type(c) is int or (has_blanks and c.is_integer()) for c in filled.values())
        kind = int if all(is_whole) else float
    elif table.column(header).is_label:
        kind = _typed
    return [None if cell is None else kind(cell) for cell in cells]


def _option(cell: Any) -> Any:
    return cell if isinstance(cell, int | float | None) else _typed(cell)


def _typed(cell: Any) -> str:
    return composed(as_text(cell))


def _read(
    source: Any, special: str | None, features: Any, options: ReadOptions, called: str = "features"
) -> tuple[Table, dict[str, str], list[str] | None]:
    """The table, each header's name, and the headers of the features if they were chosen."""
    if isinstance(features, set | frozenset):  # whose order changes from run to run
        features = sorted(features, key=str)
    chosen = [str(name) for name in as_list(features)]
    asked = chosen + [str(name) for name in as_list(special)]
    table = read_table(source, expected=asked, **options)
    table.check_names()
    headers = [table.require(name) for name in chosen]
    if len(set(headers)) < len(headers):
        raise ValueError(f"{called}={chosen} names a column twice; name each once.")
    return table, _names(table, asked), None if features is None else headers


def _values(table: Table, header: str, chosen: list[str] | None) -> list[Any]:
    """A feature may have no blank, and a column of numbers is one unless others were chosen."""
    if chosen is None:
        return table.values(header, blank_with=" and a features= that leaves the column out")
    return table.values(header, blank_with=None if header in chosen else "")


def _blank_rows(cells: list[Any]) -> Iterator[int]:
    return (row for row, cell in enumerate(cells) if cell is None)


def _features(
    table: Table, columns: dict[str, list[Any]], chosen: list[str] | None, special: str | None
) -> dict[str, bool]:
    """The features' headers, checked, and whether each is a category."""
    for header in columns if chosen is None else chosen:
        if header != special:
            _warn_of_vectors(table, header, columns[header])
    if chosen is None:
        chosen = [
            header
            for header, cells in columns.items()
            if header != special and _is_feature_by_default(table, header, cells)
        ]
    is_category = {header: not _is_numeric(table, header, columns[header]) for header in chosen}
    _check_filled(table, {header: columns[header] for header in chosen}, is_category)
    for header in chosen:
        if is_category[header]:
            _check_spelling(table, header, columns[header])
    return is_category


def _warn_of_vectors(table: Table, header: str, cells: list[Any]) -> None:
    texts = [row for row, cell in enumerate(cells[:_SAMPLE_ROWS]) if isinstance(cell, str)]
    vectors = [row for row in texts if holds_several_numbers(cells[row])]
    if 4 * len(vectors) > len(texts) and not table.column(header).is_label:
        warn_user(
            f"{cells[vectors[0]]!r} in {table.where(vectors[0], header)} is several numbers, but "
            "is read as text, so the model cannot learn from their sizes. Give each number a "
            f"column and a name of its own, or pass {keyword('text', [trim(header)])} to keep it "
            "as text."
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
    filled = _spellings(table, header, [cell for cell in cells if cell is not None])
    is_notes = 2 * len(filled) <= len(cells)
    return not is_notes and len(set(filled)) <= _MOST_DISTINCT_SHARE * len(filled)


def _spellings(table: Table, header: str, cells: list[Any]) -> list[Hashable]:
    """Equal for labels that may be one label, typed carelessly into a file."""
    if table.is_file and not table.column(header).is_label:
        return [loose_spelling(cell) for cell in cells]
    return [label_key(cell) for cell in cells]


def _check_spelling(table: Table, header: str, cells: list[Any]) -> None:
    """Winter beside winter would silently split a category; yet Co is not CO."""
    first: dict[Hashable, Any] = {}
    for row, (cell, key) in enumerate(zip(cells, _spellings(table, header, cells), strict=True)):
        usual = first.setdefault(key, cell)
        if label_key(usual) != label_key(cell):
            raise ValueError(
                f"{cell!r} in {table.where(row, header)} is nearly the category {usual!r}; spell "
                f"them alike, or pass {keyword('text', [trim(header)])} to keep them apart."
            )


def _check_filled(
    table: Table, features: dict[str, list[Any]], is_category: dict[str, bool]
) -> None:
    gaps = [
        (row, header)
        for header, cells in features.items()
        for row, cell in enumerate(cells)
        if cell is None or not (is_category[header] or is_finite_number(cell))
    ]
    if gaps:
        row, header = gaps[0]
        raise ValueError(
            f"The feature in {table.where(row, header)} is {_shown(features[header][row])}; fill "
            "it in, pass features= with only the columns that the model should learn from, or "
            f"{table.leaving_out(row for row, _ in gaps)}."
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
