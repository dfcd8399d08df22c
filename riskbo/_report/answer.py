"""The recommendation in sentences: what to use, how sure that is, and what speaks against it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskbo._report.measurement import validation_lines
from riskbo._report.setup import demand_of, goal_of, limits_of
from riskbo._words import counted, estimate, figure, listed, percent, share_in_words
from riskbo.study import (
    Choice,
    Limit,
    LimitOutcome,
    Measure,
    NextStep,
    Recommendation,
    Study,
    column_of,
    design_in_words,
    failing_rows,
    gap_in_words,
    history_of,
    is_too_early,
    miss_in_words,
    modelled,
    scenarios_in_words,
    sides_judged,
)

_MOST_SPECS = 8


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
    is_early: bool
    headline: str
    certainty: list[str]
    validations: list[list[str]]  # the sentences about each
    specs: list[str]
    doubts: list[str]
    limits: list[LimitLine]  # one for each bound


def awaited(study: Study) -> list[str]:
    """The outputs that have no results yet. While there are any, there is no answer."""
    history = history_of(study)
    known = {name for record in modelled(history) for name in record.outcomes}
    return [name for name in history.settings.modelled if name not in known]


def no_answer(study: Study) -> tuple[str, NextStep]:
    """The headline and the next step, while results are `awaited`."""
    history, lacking = history_of(study), awaited(study)
    if (failed := modelled(history, "failed")) and not modelled(history):
        errors = Counter((record.error or "").partition("\n")[0] for record in failed)
        [(error, count)] = errors.most_common(1)
        reason = f"Look into the failures. {count:,} of {len(failed):,} ended with: {error}"
        return (
            "Every trial so far has failed, so there is no answer.",
            NextStep(action="investigate", reason=reason),
        )
    what = "to go on" if "value" in lacking else f"for {listed(lacking)}"
    trials = "the pending trials, and enter their results" if history.pending else "some trials"
    return (
        f"There are no results {what} yet, so there is no answer.",
        NextStep(action="run", reason=f"Run {trials}."),
    )


def answer_of(
    study: Study,
    level: float = 0.95,
    objective: str | None = None,
    limits: Sequence[Limit] = (),
    context: Mapping[str, Any] | None = None,
) -> Answer:
    best, history = (
        study.recommend(objective=objective, limits=limits, level=level, context=context),
        history_of(study),
    )
    results = [record.nominal for record in modelled(history)]
    others = dict(history.settings.criteria)
    first = others.pop(objective or next(iter(others)))
    runs, design = results.count(best.design), design_in_words(study.space, best.design)
    sides = list(sides_judged([*limits_of(study), *limits], best.limits))
    aim, guess = f" for {first.name}" if others else "", []
    if context:
        aim += f" at {listed(f'{name} = {value}' for name, value in context.items())}"
    if is_early := is_too_early(history):
        headline = f"It is too early to name a best design, from {counted(len(results), 'result')}."
        guess = [f"The first guess{aim} is {design}, and its ranges may be too narrow."]
    elif best.feasible and best.gap == math.inf:
        headline = f"No design is yet shown to be best{aim}."
        guess = [f"One that is as good as any so far is {design}."]
    elif best.feasible:
        headline = f"The best design so far{aim} is {design}."
    else:
        headline = f"No design is yet shown to meet every limit. The nearest is {design}."
    return Answer(
        best=best,
        is_early=is_early,
        headline=headline,
        certainty=[
            *guess,
            *_standing(study, first, best),
            *([_gap(best)] if best.feasible and not is_early else []),
            *(line for other in others.values() for line in _standing(study, other, best)),
            *(f"It {miss_in_words(*side)}." for side in sides if not side[1].met),
            f"These are estimates from {counted(len(results), 'result')}, "
            f"{runs or 'none'} of them with exactly this design.",
        ],
        validations=validation_lines(study, best, context),
        specs=[
            f"{spec} fails in {'about ' * (share >= 0.005)}{share_in_words(share)} of conditions."
            for spec, share in best.failing_specs.items()
            if share > 0
        ][:_MOST_SPECS],
        doubts=[*best.doubts, *_cautions(study, best)],
        limits=[_limit_line(study, *side, is_early=is_early) for side in sides],
    )


def lines_of(answer: Answer) -> list[str]:
    """All that follows the headline, as plain text."""
    return [
        *answer.certainty,
        *(
            f"Limit {limit.verdict}: {limit.demand}, and is about {limit.value} ({limit.interval})."
            for limit in answer.limits
        ),
        *(f"Spec: {spec}" for spec in answer.specs),
        *map(" ".join, answer.validations),
        *(f"Doubt: {doubt}" for doubt in answer.doubts),
        f"Next: {answer.best.next_step.reason}",
    ]


def _standing(study: Study, objective: Measure, best: Recommendation) -> Iterator[str]:
    found, goal = best.objectives[objective.name], goal_of(study, objective)
    better = "higher" if objective.sign > 0 else "lower"
    if found.interval is None or objective.output in history_of(study).settings.known:
        yield f"With it, {goal} is {figure(found.value)} ({better} is better)."
        return
    value, interval = estimate(found.value, found.interval)
    yield f"With it, {goal} is about {value} ({better} is better)."
    sure = f"The model is {percent(best.level)} sure"
    if interval == f"{value} to {value}":
        yield f"{sure} of that very figure, in the study's own scenarios."
    else:
        yield f"{sure} that the true figure is from {interval}."


def _gap(best: Recommendation) -> str:
    if best.gap > 1e-12 * abs(best.value):
        return f"{gap_in_words(best.gap).capitalize()}."
    return "The search found no design that could be better."


def _cautions(study: Study, best: Recommendation) -> Iterator[str]:
    if best.failures:
        yield f"{counted(best.failures, 'trial')} failed, and a failure may hide a bad result."
    if rows := list(failing_rows(history_of(study))):
        yield f"Every trial in {scenarios_in_words(study.environment, rows)} has failed."
    if edges := [name for name in best.design if _could_go_further(study, name, best.design)]:
        yield f"It lies at the end of the range of {listed(edges)}; a wider one may do better."


def _could_go_further(study: Study, name: str, design: Mapping[str, Any]) -> bool:
    """A share of a mixture can be neither less than none nor more than all."""
    variable, value = study.space[name], design[name]
    if isinstance(variable, Choice) or column_of(variable) or variable.low == variable.high:
        return False
    return value in (variable.low, variable.high) and not any(
        value == 0 or math.isclose(rule.coefficients[name] * value, rule.upper or math.inf)
        for rule in history_of(study).settings.linear_constraints
        if name in rule.coefficients
    )


def _limit_line(study: Study, limit: Limit, outcome: LimitOutcome, *, is_early: bool) -> LimitLine:
    settings, demand = history_of(study).settings, demand_of(study, limit, outcome.side)
    if outcome.interval is None or settings.judging(limit)[0] in settings.known:
        value = figure(outcome.value, digits=6)
        return LimitLine(limit.name, demand, value, "exact", outcome.verdict)
    verdict = "unsure" if is_early else outcome.verdict
    return LimitLine(limit.name, demand, *estimate(outcome.value, outcome.interval), verdict)
