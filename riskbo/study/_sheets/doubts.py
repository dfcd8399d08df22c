"""What a table of results may have meant but did not say. Each kind is told once."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

from riskbo._tables import Table
from riskbo.study._settings import Settings
from riskbo.study._sheets.rows import Row
from riskbo.study._storage import History, Record
from riskbo.study.space import Choice

# A row's place in the table, the row, and its trial before and after.
_Edit = tuple[int, Row, Record, Record]


def doubts_of(
    table: Table,
    rows: Sequence[Row],
    records: Sequence[Record | None],
    others: Sequence[str],
    settings: Settings,
    history: History,
) -> list[str]:
    """`records` has each row's trial as the table leaves it, and `others` the ignored columns."""
    edits = [
        (place, row, history.records[new.id], new)
        for place, (row, new) in enumerate(zip(rows, records, strict=True))
        if new is not None and row.trial is not None
    ]
    kinds = (
        _beside_the_value(table, edits, others),
        _under_no_name(table, edits, settings),
        _far_out_of_bounds(table, edits, settings),
        _without_ids(table, rows, records, history),
    )
    return [doubt for kind in kinds for doubt in islice(kind, 1)]


def _beside_the_value(table: Table, edits: list[_Edit], others: Sequence[str]) -> Iterator[str]:
    blank = [(place, row) for place, row, _, new in edits if new.status == "pending"]
    blank = [(place, row) for place, row in blank if not row.outputs and not row.unmeasured]
    for place, row in blank:
        status = str(row.status or "pending")
        stray = table.nameless_number(place)
        for cell, column in (
            (status.casefold() != "pending" and row.status, "'status'"),
            (row.error, "'error'"),
            stray[::-1] if stray else (None, None),
        ):
            if cell:
                yield (
                    f"The trial in {table.where(place)} stays pending, though it has {cell!r} in "
                    f"column {column}; write its result, or 'failed', in the results' column."
                )
    places = [place for place, _ in blank]
    for name in others if blank and len(blank) == len(table) else ():
        if table.has_numbers(name, places):
            yield f"{table.origin} has no results. If they are in {name!r}, pass value={name!r}."


def _under_no_name(table: Table, edits: list[_Edit], settings: Settings) -> Iterator[str]:
    absent = [name for name in settings.space if table.find(name) is None]
    # A table of only ids and results leaves every variable out on purpose.
    for place, _, old, new in edits if 0 < len(absent) < max(len(settings.space), 2) else ():
        if new != old and (stray := table.nameless_number(place)):
            yield (
                f"{table.origin} has no column {absent[0]!r}, and column {stray[0]} has no name, "
                f"so it is ignored. If they are the same, pass rename={ {stray[0]: absent[0]} }."
            )


def _far_out_of_bounds(table: Table, edits: list[_Edit], settings: Settings) -> Iterator[str]:
    for name, variable in settings.space.items():
        if isinstance(variable, Choice) or not (width := variable.high - variable.low):
            continue
        for place, _, old, new in (edit for edit in edits if name in edit[3].design):
            value = new.design[name]
            is_far = not variable.low - width <= value <= variable.high + width
            if is_far and value != old.design.get(name):
                yield (
                    f"{value:g} in {table.where(place, name)} is far outside the bounds, "
                    f"{variable.low:g} to {variable.high:g}. It is stored; if it is a slip, "
                    "correct it and add the table again."
                )


def _without_ids(
    table: Table, rows: Sequence[Row], records: Sequence[Record | None], history: History
) -> Iterator[str]:
    """A plan that has lost its ids is known by its settings, or by the status it was given."""
    named = {row.trial for row in rows}
    left = {_settings_of(r): r for r in history.pending if r.id not in named}
    for place, (row, new) in enumerate(zip(rows, records, strict=True)) if left else ():
        if new is None or new.id < len(history.records):
            continue
        if _settings_of(new) in left or (row.status == "pending" and not table.find("trial")):
            yield (
                f"The result in {table.where(place)} has no id under 'trial', so it is added as a "
                "past result, though it looks like a planned trial's. That one stays pending; "
                "drop() it, or it will be waited for."
            )


def _settings_of(record: Record) -> Hashable:
    cells = record.design | record.scenario
    return frozenset(
        (n, f"{v:.6g}" if type(v) in (int, float) else repr(v)) for n, v in cells.items()
    )
