"""The recommendation in sentences: what to use, how sure that is, and what speaks against it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskbo._report.setup import demand_of, goal_of, limits_of
from riskbo._report.words import setting
from riskbo._words import counted, estimate, figure, listed, percent
from riskbo.study import Choice, Criterion, Limit, Recommendation, Study, Validation, history_of

_FEW_RESULTS = 8, 2  # that many, and that many more for each design variable


@dataclass(frozen=True)
class LimitLine:
    name: str
    demand: str
    value: str
    interval: str
    verdict: str


@dataclass(frozen=True)
class Answer:
    best: Recommendation
    headline: str
    certainty: list[str]
    doubts: list[str]
    limits: list[LimitLine]


def modelled(study: Study) -> list[Any]:
    """The results that the answer rests on: not those at a retired option, for one."""
    history = history_of(study)
    return [r for r in history.records if r.status == "done" and history.settings.can_model(r)]


def awaited(study: Study) -> list[str]:
    """The outputs that have no results yet. While there are any, there is no answer."""
    known = {name for record in modelled(study) for name in record.outcomes}
    return [name for name in history_of(study).settings.modelled if name not in known]


def answer_of(
    study: Study, level: float = 0.95, objective: str | None = None, limits: Sequence[Limit] = ()
) -> Answer:
    best = study.recommend(objective=objective, limits=limits, level=level)
    results = [record.nominal for record in modelled(study)]
    others = dict(history_of(study).settings.criteria)
    first = others.pop(objective or next(iter(others)))
    runs = results.count(best.design)
    lead = f"The best design so far{f' for {first.name}' if others else ''} is"
    if not best.feasible:
        lead = "No design is yet shown to meet every limit. The nearest is"
    return Answer(
        best=best,
        headline=f"{lead} {_design(study, best.design)}.",
        certainty=[
            *_standing(study, first, best),
            f"Another design could still be better by up to {figure(best.gap, digits=2)}."
            if best.gap > 1e-12 * abs(best.value)
            else "The search found no design that could be better.",
            *(line for other in others.values() for line in _standing(study, other, best)),
            f"These are estimates from {counted(len(results), 'result')}, "
            f"{runs or 'none'} of them with exactly this design.",
        ],
        doubts=[*best.doubts, *_cautions(study, best, results)],
        limits=[
            _limit_line(study, limit, outcome)
            for limit, outcome in zip([*limits_of(study), *limits], best.limits, strict=True)
        ],
    )


def _standing(study: Study, objective: Criterion, best: Recommendation) -> Iterator[str]:
    found, goal = best.objectives[objective.name], goal_of(study, objective)
    better = "higher" if objective.sign > 0 else "lower"
    if found.interval is None or objective.output in history_of(study).settings.known:
        yield f"With it, {goal} is {figure(found.value)} ({better} is better)."
        return
    value, interval = estimate(found.value, found.interval)
    yield f"With it, {goal} is about {value} ({better} is better)."
    yield f"The model is {percent(best.level)} sure that the true figure is from {interval}."


def measurement_of(study: Study, check: Validation) -> Iterator[str]:
    yield f"Ran {_design(study, check.design)} in {counted(len(check.trials), 'scenario')}."
    if check.failures:
        yield f"{counted(check.failures, 'run')} failed."
    for name, objective in history_of(study).settings.criteria.items():
        found = _measured(**vars(check.objectives[name]))
        yield f"With it, {goal_of(study, objective)} is {found}."
    for limit, outcome in zip(limits_of(study), check.limits, strict=True):
        demand = demand_of(study, limit, outcome.side)
        found = _measured(outcome.value, outcome.interval)
        yield f"Limit {outcome.verdict}: {demand}, and is {found}."
    if check.level is not None and check.share_worse is not None and not math.isnan(check.value):
        yield (
            f"At most {percent(check.share_worse)} of conditions are worse than all of these. "
            f"That, and each range, holds with {percent(check.level)} confidence."
        )


def _measured(value: float, interval: tuple[float, float] | None) -> str:
    if math.isnan(value):
        return "unknown"
    return (
        figure(value, digits=6)
        if interval is None
        else "{} ({})".format(*estimate(value, interval))
    )


def _design(study: Study, design: Mapping[str, Any]) -> str:
    return listed(f"{name} = {setting(study.space[name], v)}" for name, v in design.items())


def _cautions(study: Study, best: Recommendation, results: Sequence[object]) -> Iterator[str]:
    if len(results) < _FEW_RESULTS[0] + _FEW_RESULTS[1] * len(study.space):
        yield "With so few results, the answer is a first guess, and its range may be too narrow."
    for name in best.missed:
        if best.outcomes[name].verdict == "broken":
            yield f"This design breaks the limit on {name}."
        else:
            yield f"This design may break the limit on {name}."
    if best.failures:
        yield f"{counted(best.failures, 'trial')} failed, and a failure may hide a bad result."
    edges = [
        name
        for name, variable in study.space.items()
        if not isinstance(variable, Choice)
        and variable.low < variable.high
        and best.design[name] in (variable.low, variable.high)
    ]
    if edges:
        yield f"It lies at the end of the range of {listed(edges)}; a wider one may do better."


def _limit_line(study: Study, limit: Limit, outcome: Any) -> LimitLine:
    settings = history_of(study).settings
    value, interval = estimate(outcome.value, outcome.interval)
    if settings.judging(limit)[0] in settings.known:
        value, interval = figure(outcome.value, digits=6), "exact"
    demand = demand_of(study, limit, outcome.side)
    return LimitLine(limit.name, demand, value, interval, outcome.verdict)
