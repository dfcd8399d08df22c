"""What `add` and `export` do."""

from typing import Any

from riskbo._tables import ReadOptions
from riskbo.study._sheets.exporting import write_plan
from riskbo.study._sheets.importing import Sheet, warn_of_undone
from riskbo.study._sheets.related import related_results
from riskbo.study._sheets.runs import sheet_for
from riskbo.study._storage import History, Ledger, with_table
from riskbo.study._updating import with_retired_options


def add_table(ledger: Ledger, table: Any, value: str, related: bool, options: ReadOptions) -> None:
    if related:
        results = related_results(ledger.read().settings, table, value, options)
        with ledger.change() as change:
            tables = with_table(change.before.related, results)
            change.related = None if tables is change.before.related else tables
        return

    def read(history: History) -> Sheet:
        settings = with_retired_options(history.settings, history.records)
        return sheet_for(settings)(settings, history, table, value, options)

    sheet = read(seen := ledger.read())
    with ledger.change() as change:
        if change.before.settings is not seen.settings:
            sheet = read(change.before)
        change.records = sheet.changes(change.before)
    warn_of_undone(change.records, change.before, stacklevel=3)


def export_plan(path: Any, history: History, *, overwrite: bool) -> None:
    settings = with_retired_options(history.settings, history.records)
    write_plan(path, settings, history, overwrite=overwrite)
