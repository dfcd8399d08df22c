"""The best design for each value of a context of one column."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo._checks import whole_number
from riskbo.environment import Environment, groups_of, layout_of
from riskbo.risk import RiskMeasure
from riskbo.study import Assessment, Study, advised_design, answers_of, history_of

_MOST_CATEGORIES = 30


@dataclass(frozen=True)
class ByContext:
    name: str
    values: list[Any]
    is_category: bool
    answers: list[Assessment]


def best_by_context(
    study: Study,
    *,
    points: int,
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
) -> ByContext:
    """At the table's own values or, of more than `points` numbers, at an even spread."""
    points, names = whole_number("points", points, minimum=2), history_of(study).settings.context
    if len(names) != 1:
        raise ValueError(
            f"The study's context is {list(names)}, and only one of a single column can be drawn; "
            "call recommend(context=...) for each that you need."
        )
    [name], layout = names, layout_of(study.environment)
    values = [layout.cells[name][rows[0]] for rows in groups_of(study.environment, names)]
    if is_category := name in layout.categories:
        values = values[:_MOST_CATEGORIES]
    elif len(values) > points:
        values = [values[round(place)] for place in np.linspace(0, len(values) - 1, points)]
    found, own = [], risk is None and environment is None
    for value in values:
        history = history_of(study, {name: value})
        with answers_of(study, level, risk, environment, context={name: value}) as answers:
            found.append(answers.assess(advised_design(answers, history, own=own)))
    return ByContext(name, values, is_category, found)
