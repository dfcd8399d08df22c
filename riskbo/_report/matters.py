"""What matters: the variables' and the features' shares, as tables."""

import math
from collections.abc import Mapping
from functools import partial

from riskbo._report.scenarios import views_of
from riskbo._report.setup import goal_of
from riskbo._report.table import Column, Table
from riskbo._words import share_in_words
from riskbo.study import (
    Recommendation,
    Study,
    answers_of,
    feature_shares,
    history_of,
    never_varies,
    spoken,
    variable_shares,
)

_MOST_NAMES = 10


def features_of(study: Study, best: Recommendation) -> dict[str, dict[str, float]]:
    """The features' shares in each column of means that `predict` has, from "mean" on."""
    columns = dict.fromkeys(["mean", *(f"{view.prefix}mean" for view in views_of(study, best))])
    settings = history_of(study).settings
    return feature_shares(partial(answers_of, study), settings, best.design, list(columns))


def what_matters(study: Study, features: Mapping[str, float]) -> list[tuple[str, Table]]:
    """A caption and a table for each kind that has several names, to the first objective."""
    if never_varies(history_of(study), study.objectives[0].name):
        return []
    with answers_of(study) as answers:
        variables, output = variable_shares(answers), spoken(answers.settings.objective.output)
    kinds = [
        ("Variable", variables, f"From one design to another, in {goal_of(study)}"),
        ("Feature", features, f"From one scenario to another, in the {output} with this design"),
    ]
    return [
        (_caption(words, len(shares)), _table(kind, dict(list(shares.items())[:_MOST_NAMES])))
        for kind, shares, words in kinds
        if len(shares) > 1 and any(share > 0 for share in shares.values())
    ]


def _caption(words: str, count: int) -> str:
    return (
        f"{words}: the {_MOST_NAMES} largest of {count:,}." if count > _MOST_NAMES else f"{words}."
    )


def _table(kind: str, shares: Mapping[str, float]) -> Table:
    return Table(
        Column(kind, list(shares), "label"),
        Column("Share", list(map(share_in_words, shares.values()))),
        Column("", [0 if math.isnan(s) else round(100 * s, 1) for s in shares.values()], "bar"),
    )
