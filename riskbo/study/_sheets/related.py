"""The results in a related study's table."""

import math
from dataclasses import replace
from typing import Any

from riskbo._tables import ReadOptions, warn_user
from riskbo._words import counted
from riskbo.study._settings import Settings
from riskbo.study._sheets.rows import Row
from riskbo.study._sheets.runs import sheet_for
from riskbo.study._storage import History, Record
from riskbo.study.space import Choice


def related_results(
    settings: Settings, table: Any, value: str, options: ReadOptions
) -> list[Record]:
    """Without its ids and its unfinished rows. It need not have every output."""
    if settings.strategy == "scenario-ucb":
        raise ValueError("strategy='scenario-ucb' cannot take related results; use 'auto'.")
    empty, outputs = History(settings), frozenset(settings.outputs)
    sheet = sheet_for(settings)(settings, empty, table, value, options)
    blank = Row(None, {}, {}, {}, {}, None, None, outputs)
    choices = {n: v.values for n, v in settings.space.items() if isinstance(v, Choice)}
    rows, foreign = [], 0
    for row in sheet.rows:
        results = {name: v for name, v in row.outputs.items() if math.isfinite(v)}
        has_ended = results and row.status not in ("failed", "pending")
        design = settings.space.applying(row.design)
        is_ours = all(design[name] in choices[name] for name in choices.keys() & design.keys())
        foreign += bool(has_ended and not is_ours)
        kept = replace(row, trial=None, outputs=results, unmeasured=outputs - results.keys())
        rows.append(kept if has_ended and is_ours else blank)
    sheet.rows = rows
    found = {record.id: record for record in sheet.records(empty) if record and record.outcomes}
    if not found:
        raise ValueError(
            f"{sheet.table.origin} has no finished result for this study's variables and options; "
            "check its columns. Nothing was added."
        )
    for doubt in sheet.finder.doubts:
        warn_user(doubt)
    if foreign:
        warn_user(f"Left out: {counted(foreign, 'row')} at options that this study does not have.")
    return list(found.values())
