"""The design to recommend, which may be one that was validated, and what holds it back."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from torch import Tensor

from riskbo._words import counted, figure, listed
from riskbo.environment import Population
from riskbo.study._guidance.evidence import (
    is_fresh,
    is_too_early,
    usual_range,
    validated_designs,
)
from riskbo.study._guidance.next_step import contradictions, next_step
from riskbo.study._guidance.phrases import (
    design_in_words,
    population_in_words,
    scenarios_in_words,
    spoken,
)
from riskbo.study._running import validations_of
from riskbo.study._settings import Settings
from riskbo.study._storage import History
from riskbo.study.constraints import AtMost
from riskbo.study.results import (
    Assessment,
    Doubt,
    LimitOutcome,
    Recommendation,
    Validation,
    tightest,
)
from riskbo.study.space import Choice, Real, codes_of, column_of, decode, encode

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

Found = TypeVar("Found", bound=Assessment)

_NEGLIGIBLE, _MATTERS = 0.01, 0.25  # of the results' usual range
_MOST_VALIDATED = 8  # the latest; each costs an assessment
_MOST_OTHERS = 64
_NUDGE = 0.03  # of a variable's range


def recommendation(answers: "Answers", history: History, *, own: bool = True) -> Recommendation:
    """A validation speaks only of the study's `own` risk measure and environment."""
    history, best = history.settled(), answers.recommend()
    found = best
    if own and (kept := _kept(answers, history, lambda: best)) is not None:
        sign = answers.settings.criteria[answers.name].sign
        ceiling = best.gap + _ends(best, sign)[0]
        pessimistic, optimistic = _ends(kept, sign)
        found = replace(best, **vars(kept), gap=max(ceiling, optimistic) - pessimistic)
    checks = validations_of(history, found.design, answers.level) if own else []
    doubts = (*found.doubts, *_untried(answers, found.design), *_only_rows(history.settings))
    doubts += tuple(_refuted_elsewhere(answers, history, found.design) if own else ())
    found = replace(found, doubts=doubts, over=population_in_words(answers))
    step = next_step(answers, history, found, checks)
    return replace(_as_measured(answers, found, checks, "broken"), next_step=step)


def chosen_trade_off(
    answers: "Answers", history: History, best: Recommendation, frontier: Sequence[Assessment]
) -> Recommendation | None:
    """The design that was validated last, unless one of the `frontier` is clearly better in all."""
    design = next(iter(validated_designs(history)), None)
    if design is None or not _is_allowed(answers, design):
        return None
    checks = validations_of(history, design, answers.level)
    chosen = replace(best, **vars(_assessed(answers, design, checks)))

    def beats(other: Assessment, name: str) -> bool:
        objective, ends = history.settings.criteria[name], other.objectives[name].interval or ()
        lead = min(objective.sign * (end - chosen.objectives[name].value) for end in ends)
        return lead > _NEGLIGIBLE * usual_range(history, objective)

    is_beaten = any(all(beats(other, name) for name in other.objectives) for other in frontier)
    if not checks or not chosen.feasible or is_beaten:
        return None
    step = next_step(answers, history, chosen, checks, is_chosen=True)
    return replace(_as_measured(answers, chosen, checks, "broken"), next_step=step)


def _assessed(
    answers: "Answers", design: Mapping[str, Any], checks: Sequence[Validation]
) -> Assessment:
    """Fresh draws from the study's population can show a limit to be met, if the model cannot."""
    fresh = [check for check in checks if check.level and answers.integrator]
    return _as_measured(answers, answers.assess(design), fresh, "met")


def _as_measured(
    answers: "Answers", best: Found, checks: Sequence[Validation], verdict: str
) -> Found:
    """With the outcomes to which a validation gave this verdict, in place of the model's."""
    limits, outcomes = list(best.limits), dict[str, LimitOutcome]()
    for check in checks:
        for place, outcome in enumerate(check.limits):
            if outcome.verdict == verdict != limits[place].verdict:
                limits[place] = outcome
    if limits == list(best.limits):
        return best
    for limit, outcome in zip(answers.limits, limits, strict=True):
        both = outcomes.get(limit.name, outcome), outcome
        outcomes[limit.name] = tightest((0.0, one) for one in both)[1]
    return replace(best, limits=tuple(limits), outcomes=outcomes)


def _refuted_elsewhere(answers: "Answers", history: History, design: Any) -> Iterator[Doubt]:
    """The last validation was of another design, and showed the model to be wrong about that."""
    other = next(iter(validated_designs(history)), design)
    if other == design or not _is_allowed(answers, other):
        return
    for check in validations_of(history, other, answers.level):
        expected = answers.assess(other) if is_fresh(history, check) else None
        if expected and expected.feasible and (found := contradictions(history, expected, check)):
            yield Doubt(
                f"The model was wrong about {design_in_words(answers.space, other)}, which in "
                f"fresh scenarios {listed(found)}. It may be wrong about this design too.",
                kind="refuted",
            )


def _only_rows(settings: Settings) -> Iterator[Doubt]:
    if settings.population.is_list and not Population.of(settings.environment, {}).is_list:
        yield Doubt(
            f"With {'whole runs' if settings.all_scenarios else 'this strategy'}, the figures are "
            f"of the environment's {counted(len(settings.environment), 'row')}, and not of the "
            "population that those were drawn from. Its tail may be worse.",
            kind="only rows",
        )


def _untried(answers: "Answers", design: Mapping[str, Any]) -> Iterator[Doubt]:
    history, objective = answers.history, answers.settings.criteria[answers.name]
    if is_too_early(history):
        return
    rows, loss = answers.untried(design)
    if rows and loss > _MATTERS * usual_range(history, objective) > 0:
        yield Doubt(
            "No design like this one has been run in "
            f"{scenarios_in_words(answers.settings.environment, rows)}, which could make its "
            f"{spoken(objective.name)} worse by {figure(loss, digits=2)}. Run it there, or "
            "validate it.",
            kind="untried",
        )


def advised_design(answers: "Answers", history: History, *, own: bool = True) -> dict[str, Any]:
    """That of the `recommendation`, without the search for its gap."""
    design = answers.best_design()
    kept = _kept(answers, history.settled(), cache(lambda: answers.assess(design))) if own else None
    return design if kept is None else kept.design


def _kept(
    answers: "Answers", history: History, best: Callable[[], Assessment]
) -> Assessment | None:
    """The best of the validated designs that the model's `best` does not clearly beat.

    Fresh runs do not inform the model. So a design that failed in them is kept too, if none has
    passed: the model's own best, just beside it, would look sound and be no better.
    """
    objective = answers.settings.criteria[answers.name]
    sign, kept = objective.sign, []
    for design, by_hand in _candidates(history):
        checks = validations_of(history, design, answers.level)
        if not checks or math.isnan(checks[0].value) or not _is_allowed(answers, design):
            continue
        if _breaks_a_limit(checks[0]) and not is_fresh(history, checks[0]):
            continue
        held = _assessed(answers, design, checks)
        # The last trials may cover every scenario by chance, so they get no benefit of the doubt.
        rival = sign * best().value if by_hand else _ends(best(), sign)[0]
        is_beaten = rival > sign * held.value + _NEGLIGIBLE * usual_range(history, objective)
        if held.feasible and not (is_beaten and best().feasible):
            kept.append((not any(map(_breaks_a_limit, checks)), sign * held.value, held))
    return max(kept, key=lambda one: one[:2])[2] if kept else None


def _candidates(history: History) -> Iterator[tuple[dict[str, Any], bool]]:
    """The validated designs, and that of the last trials, which may be a validation by hand."""
    validated = validated_designs(history)
    yield from ((design, False) for design in validated[:_MOST_VALIDATED])
    last = next((r for r in reversed(history.records) if r.ended and r.source != "fresh"), None)
    if last is not None and last.nominal not in validated:
        yield last.nominal, True


def _breaks_a_limit(check: Validation) -> bool:
    return any(outcome.verdict == "broken" for outcome in check.limits)


def _is_allowed(answers: "Answers", design: Mapping[str, Any]) -> bool:
    """Any design can be validated, and an update may have ruled one out since."""
    try:
        for name, value in design.items():
            answers.space.allowed_value(name, value, name)
    except ValueError:
        return False
    return bool(answers.balanced([design], ())[1][0])


def _ends(assessment: Assessment, sign: float) -> list[float]:
    """The pessimistic and the optimistic risk, where higher is better."""
    return sorted(sign * end for end in assessment.interval)


@dataclass(frozen=True)
class Obstacles:
    """What keeps a design from being better: limits, and the ends of variables' ranges."""

    limits: Sequence[str] = ()
    ends: Mapping[str, str] = field(default_factory=dict)  # "lower" or "upper", by variable


def obstacles_to(answers: "Answers", history: History, best: Assessment) -> Obstacles:
    """A limit is in the way if a small change of one variable is better, and misses it."""
    settings, design = history.settings, best.design
    ends = {name: end for name in design if (end := _end_reached(settings, name, design[name]))}
    nearby = list(_neighbours(answers, design))
    if not best.feasible or not best.limits or not nearby:
        return Obstacles(ends=ends)
    tied = {n for c in settings.linear_constraints if c.lower == c.upper for n in c.coefficients}
    partners = [name for name in tied if isinstance(answers.space[name], Real)]
    codes = answers.balanced([design, *nearby], partners)[0]
    objective = settings.criteria[answers.name]
    risks = objective.sign * answers.rough_risks(codes)
    is_better = risks - risks[0] > _NUDGE * _NUDGE * usual_range(history, objective)
    sides = zip(answers.limit_bounds, limits_met(answers, codes, sure=True), strict=True)
    in_the_way = (side.name for side, is_met in sides if (is_better & ~is_met).any())
    return Obstacles(list(dict.fromkeys(in_the_way)), ends)


def limits_met(answers: "Answers", codes: Tensor, *, sure: bool) -> list[np.ndarray]:
    """For each bound, which designs meet it by the model's mean or, if `sure`, its worse bound."""
    from riskbo._posterior import width_of

    width = -width_of(answers.level) * sure
    margins = (side.constraint.margin(codes, width) for side in answers.limit_bounds)
    return [(margin >= 0).cpu().numpy() for margin in margins]


def _neighbours(answers: "Answers", design: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """With another option, with a number moved a little or a step, or from a list of designs."""
    if any(map(column_of, answers.space.values())):
        yield from answers.spread(_MOST_OTHERS)
    for name, value in design.items():
        if column_of(variable := answers.space[name]):
            continue
        if isinstance(variable, Choice):
            yield from ({**design, name: other} for other in variable.values[:_MOST_OTHERS])
            continue
        (low, high, _), code = codes_of(variable), encode(variable, value)
        for way in (-1, 1):
            codes = (code + way * share * (high - low) for share in (_NUDGE, 0.1, 0.3, 1))
            values = (decode(variable, min(max(moved, low), high)) for moved in codes)
            if (other := next((v for v in values if v != value), None)) is not None:
                yield {**design, name: other}


def _end_reached(settings: Settings, name: str, value: Any) -> str | None:
    """A share of a mixture or a recipe has no end to ease: it is from none to all."""
    variable = settings.space[name]
    if isinstance(variable, Choice) or column_of(variable) or variable.low == variable.high:
        return None
    recipes = (rule for rule in settings.constraints if isinstance(rule, AtMost))
    if value == 0 and any(name in rule.of for rule in recipes):
        return None
    if any(
        value == 0 or math.isclose(rule.coefficients[name] * value, rule.upper or math.inf)
        for rule in settings.linear_constraints
        if name in rule.coefficients
    ):
        return None
    return {variable.low: "lower", variable.high: "upper"}.get(value)
