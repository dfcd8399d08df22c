"""What the trials show without a model: how many there are, how they vary, and where they fail."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from riskbo.environment import layout_of
from riskbo.study._storage import History, Record
from riskbo.study.measure import Measure

_FEW_RESULTS = 8, 2  # that many, and that many more for each design variable
_RANGE_OF_A_YIELD = 0.2  # results of 0 and 1 would make a gain of ten points seem small


def modelled(history: History, status: str = "done") -> list[Record]:
    """The trials that the answer rests on: not those at a retired option, for one."""
    return [r for r in history.records if r.status == status and history.settings.can_model(r)]


def results_needed(history: History) -> int:
    """With fewer, an interval says more about the prior than about the problem."""
    settings = history.settings
    possible: float = int(settings.conditions.environment.weights.count_nonzero())
    possible = 1 if settings.all_scenarios else possible
    possible *= settings.space.count()
    return int(min(_FEW_RESULTS[0] + _FEW_RESULTS[1] * len(settings.space), possible))


def is_too_early(history: History) -> bool:
    return len(modelled(history)) < results_needed(history)


def usual_range(history: History, objective: Measure) -> float:
    """How far the results spread. A difference is small or large by this.

    It is taken from their better half, which a penalty does not stretch. Later trials crowd round
    the best design, so the first ones count alone if they spread further.
    """
    name, formula = objective.output, history.settings.bound.get(objective.output)
    if formula is not None and formula.is_truth:
        return _RANGE_OF_A_YIELD
    values = [objective.sign * r.outcomes[name] for r in modelled(history) if name in r.outcomes]
    if not values:
        return 0.0
    first = values[: 2 * results_needed(history)]
    half = max(np.ptp(np.quantile(some, [0.5, 0.9])) for some in (first, values))
    return float(2 * half or np.ptp(values))


def never_varies(history: History, name: str) -> bool:
    """Whether the results for this objective are all one value, which gives a model no slope."""
    objective = history.settings.criteria[name]
    return objective.output not in history.settings.computed and not usual_range(history, objective)


def unscored(records: Iterable[Record]) -> list[Record]:
    """The failed trials that no value stands in for, so that estimates leave them out."""
    return [record for record in records if record.status == "failed" and not record.imputed]


def failing_rows(history: History) -> dict[int, list[Record]]:
    """The scenarios in which every trial has failed, with those trials; the most tried first."""
    environment, failed = history.settings.environment, modelled(history, "failed")
    if not failed or history.settings.all_scenarios or not layout_of(environment).columns:
        return {}
    worked = {record.row for record in modelled(history)}
    counts = Counter(r.row for r in failed if r.row not in worked)
    rows: dict[int, list[Record]] = {
        row: [] for row, _ in counts.most_common() if row is not None and environment.weights[row]
    }
    for record in failed:
        if record.row in rows:
            rows[record.row].append(record)
    return rows
