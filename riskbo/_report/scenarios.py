"""The scenarios in which the recommended design does worst, and those in which trials fail."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskbo._report.scale import Scale
from riskbo._report.setup import demand_of, goal_of, limits_of
from riskbo._report.table import Column, Table, column_of
from riskbo._report.trials import scenario_columns
from riskbo._words import counted, estimate, percent
from riskbo.risk import RiskMeasure, tail_shares
from riskbo.study import Recommendation, Study, failing_rows, history_of, sides_judged, spoken

_WORST = 8
_MOST_FAILED = 20
_UNKNOWN = "unknown", "unknown", "every trial failed"


@dataclass(frozen=True)
class View:
    """An objective, or one bound of a limit."""

    prefix: str  # of its columns in `predict`
    purpose: str
    output: str
    risk: RiskMeasure
    sign: float  # what makes higher better
    bound: float | None = None


@dataclass(frozen=True)
class Captioned:
    caption: str
    table: Table


def views_of(study: Study, best: Recommendation) -> Iterator[View]:
    """But for the outputs that are known from the design, which are the same in every scenario."""
    settings = history_of(study).settings
    for name, aim in settings.criteria.items():
        prefix = "" if aim is settings.objective else f"{name}_"
        if aim.output not in settings.of_design:
            yield View(prefix, f"For {goal_of(study, aim)}", aim.output, aim.risk, aim.sign)
    for limit, outcome in sides_judged(limits_of(study), best.limits):
        (output, risk), side = settings.judging(limit), outcome.side
        purpose, sign = (
            f"For the limit that {demand_of(study, limit, side)}",
            1 - 2 * (side == "upper"),
        )
        if output not in settings.of_design:
            yield View(f"{limit.name}_", purpose, output, risk, sign, getattr(limit, side))


def worst_scenarios(
    study: Study, best: Recommendation, features: Mapping[str, Mapping[str, float]]
) -> list[Captioned]:
    """`features` has the features' shares in each column of means."""
    predicted = study.predict(best.design)
    return [
        _worst(study, view, predicted, features[f"{view.prefix}mean"])
        for view in views_of(study, best)
    ]


def _worst(
    study: Study, view: View, predicted: pd.DataFrame, features: Mapping[str, float]
) -> Captioned:
    history = history_of(study)
    conditions, failing = history.settings.conditions, failing_rows(history)
    weights = conditions.environment.weights.double().cpu()
    bands = predicted[[view.prefix + name for name in ("mean", "lower", "upper")]].to_numpy(float)
    # Of scenarios that tie, the one that could be worst comes first, and takes the share.
    goodness = view.sign * bands
    ranked = np.lexsort([goodness.min(1), goodness[:, 0]])
    shares = tail_shares(view.risk, weights.new_tensor(ranked.argsort()), weights).tolist()
    order = [place for place in ranked.tolist() if weights[place] > 0]
    places = order[:_WORST]
    if not any(shares[place] for place in places):  # a quantile is set by one further up
        places[-1] = int(np.argmax(shares))
    scenarios = [conditions.rows[place] for place in places]
    known = {p: bands[p].tolist() for p in places if conditions.rows[p] not in failing}
    scale = Scale.holding(
        v for band in [*known.values(), [view.bound]] for v in band if v is not None
    )
    bound = None if view.bound is None else scale(view.bound)
    texts = {
        place: (percent(shares[place]), *estimate(mean, (low, high)))
        for place, (mean, low, high) in known.items()
    }
    figures = zip(*(texts.get(place, _UNKNOWN) for place in places), strict=True)
    environment = conditions.scenarios
    table = Table(
        *scenario_columns(environment, list(map(environment.scenario, scenarios)), features),
        *(
            column_of(f"{name}_offset", [offsets[place] for place in places], "Scenario")
            for name, offsets in conditions.offsets.items()
        ),
        Column("Chance", [percent(float(weights[place])) for place in places]),
        *map(Column, ["Share", "Estimate", "95% range"], figures),
        Column(
            "", [(*map(scale, known[p]), bound) if p in known else None for p in places], "band"
        ),
    )
    caption = (
        f"{view.purpose}: the {'lowest' if view.sign > 0 else 'highest'} {spoken(view.output)} "
        f"with this design, in {len(places)} of {counted(len(order), 'scenario')}, worst first."
    )
    if not shares[places[0]]:
        caption += " The one with a share sets the figure, which leaves out those that are worse."
    return Captioned(caption + " The dashed line is the limit." * (bound is not None), table)


def failed_scenarios(study: Study) -> Captioned | None:
    if not (failing := failing_rows(history_of(study))):
        return None
    environment, rows = study.environment, list(failing)[:_MOST_FAILED]
    errors = [(failing[row][-1].error or "").partition("\n")[0] for row in rows]
    table = Table(
        *scenario_columns(environment, list(map(environment.scenario, rows))),
        Column("Chance", [percent(float(environment.weights[row])) for row in rows]),
        Column("Failed trials", [f"{len(failing[row]):,}" for row in rows]),
        Column("Last error", errors, "lead"),
    )
    more = f" These are the {len(rows)} most tried." if len(failing) > len(rows) else ""
    caption = f"Every trial has failed in {counted(len(failing), 'scenario')}."
    return Captioned(caption + more, table)
