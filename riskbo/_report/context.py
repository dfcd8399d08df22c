"""The best design for each context, as a table."""

from riskbo._report.answer import awaited
from riskbo._report.table import Column, Table, column_of
from riskbo._report.trials import design_columns
from riskbo._words import estimate
from riskbo.plots import best_by_context
from riskbo.study import Study, history_of

_MOST_ROWS = 9


def context_table(study: Study, level: float = 0.95) -> Table | None:
    """If the study has a context of one column, and results."""
    if len(history_of(study).settings.context) != 1 or awaited(study):
        return None
    found = best_by_context(study, points=_MOST_ROWS, level=level)
    figures = zip(*(estimate(one.value, one.interval) for one in found.answers), strict=True)
    verdicts = ["met" if one.feasible else "not shown" for one in found.answers]
    return Table(
        column_of(found.name, found.values, "Context"),
        *design_columns(study, [one.design for one in found.answers]),
        *map(Column, ["Estimate", f"{100 * level:g}% range"], figures),
        *([Column("Limits", verdicts, "text")] if found.answers[0].limits else []),
    )
