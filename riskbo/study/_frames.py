"""Trials as a table."""

import math
from collections.abc import Iterable

import pandas as pd

from riskbo.environment import layout_of
from riskbo.study._settings import Settings
from riskbo.study._storage import Record, unrolled
from riskbo.study.space import Choice, Real


def output_names(settings: Settings, records: Iterable[Record]) -> list[str]:
    """The outputs that every result has, then any others that some have."""
    names = dict.fromkeys([*settings.all_outputs, *settings.formulas])
    for record in records:
        names.update(dict.fromkeys(record.series or record.outcomes))
    return list(names)


def trials_frame(settings: Settings, records: Iterable[Record]) -> pd.DataFrame:
    kept = unrolled(settings, (record for record in records if record.status != "dropped"))
    columns = {
        "trial": pd.Series([r.id for r in kept], dtype="int64"),
        "status": pd.Series([r.status for r in kept], dtype=str),
    }
    for name, variable in settings.space.items():
        cells = [r.design.get(name) for r in kept]
        # pandas would turn the options [1, 2.5, None] into floats and NaN, and so too [1, None].
        kinds = set(map(type, [*cells, *(variable.values if isinstance(variable, Choice) else ())]))
        is_real, mixed = isinstance(variable, Real), len(kinds) > 1
        columns[name] = pd.Series(cells, dtype=float if is_real else object if mixed else None)
    for name in layout_of(settings.environment).columns:
        cells = [r.scenario[name] for r in kept]
        # Likewise serial numbers with a gap, which would lose their last digits.
        mixed = {int, type(None)} <= set(map(type, cells))
        columns[name] = pd.Series(cells, dtype=object if mixed else None)
    for name in settings.retired:
        if any(name in r.retired for r in kept):
            columns[name] = pd.Series([r.retired.get(name) for r in kept], dtype=object)
    results = [
        r.outcomes | settings.formula_values(r) if r.status == "failed" else r.outcomes
        for r in kept
    ]
    for name in output_names(settings, kept):
        columns[name] = pd.Series([r.get(name, math.nan) for r in results], dtype=float)
    columns["error"] = pd.Series([r.error for r in kept], dtype=object)
    return pd.DataFrame(columns)
