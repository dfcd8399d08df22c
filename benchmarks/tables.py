"""Markdown tables of a suite's runs, which come as a DataFrame with a row for each."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

Cell = Callable[[pd.DataFrame], object]  # of the runs of one problem and method

_NO_FIGURES = ("problem", "method", "seed", "cpu_seconds", "commit")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["|".join(["", *["---"] * len(header), ""])]
    lines += ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join(["| " + " | ".join(header) + " |", *lines])


def by_case(runs: pd.DataFrame, columns: Mapping[str, Cell]) -> str:
    """A row for each problem and method. One that all the runs share gets no column."""
    names = [name for name in ("problem", "method") if runs[name].nunique() > 1]
    cases = runs.groupby(names, sort=False) if names else [((), runs)]
    rows = [[*case, *(cell(own) for cell in columns.values())] for case, own in cases]
    return table([*map(str.capitalize, names), *columns], rows)


def by_method(runs: pd.DataFrame, cell: Cell, *, rows: str = "Problem") -> str:
    """A row for each problem, under the heading `rows`, and a column for each method."""
    cells = {case: cell(own) for case, own in runs.groupby(["problem", "method"])}
    problems, methods = runs.problem.unique(), runs.method.unique()
    return table(
        [rows, *methods], [[p, *(cells.get((p, m), "") for m in methods)] for p in problems]
    )


def every_figure(runs: pd.DataFrame) -> str:
    """A column for each figure, with its `summary` over the seeds."""
    figures = [name for name in runs if name not in _NO_FIGURES]
    columns = {name: lambda own, name=name: summary(own[name]) for name in figures}
    return by_case(runs, ({"Seeds": len} if runs.seed.nunique() > 1 else {}) | columns)


def summary(values: pd.Series) -> str:
    """A count of truths, a value that all the runs share, or the mean with its standard error."""
    values = values.dropna().infer_objects()
    if values.empty:
        return ""
    if values.dtype == bool:
        return f"{values.sum()} of {len(values)}"
    if values.nunique() > 1:
        return mean_and_error(values)
    return first if isinstance(first := values.iloc[0], str) else number(first)


def number(value: float) -> str:
    """Three digits, or all of those before the point."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def mean_and_error(values: Iterable[float], spec: str | None = None) -> str:
    """The mean ± its standard error. By default the error has two digits, and sets the mean's."""
    values = pd.Series(list(values), dtype=float)
    mean, error = values.mean(), values.sem()
    if spec is None and not error > 0:
        return number(mean)
    spec = spec or f",.{max(1 - int(np.floor(np.log10(error))), 0)}f"
    return f"{mean:{spec}}" + (f" ± {error:{spec}}" if len(values) > 1 else "")
