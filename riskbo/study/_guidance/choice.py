"""The design to recommend: the model's best, or one that has been validated and is as good."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from riskbo.study._guidance.evidence import usual_range
from riskbo.study._guidance.next_step import next_step
from riskbo.study._guidance.untried import doubts_of_untried
from riskbo.study._guidance.validations import validated_designs, validations_of
from riskbo.study._storage import History
from riskbo.study.results import Assessment, Recommendation, Validation

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

_NEGLIGIBLE = 0.01  # of the results' usual range
_MOST_VALIDATED = 8  # the latest; each costs an assessment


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
    doubts = (*found.doubts, *doubts_of_untried(answers, found.design))
    return replace(found, doubts=doubts, next_step=next_step(answers, history, found, checks))


def advised_design(answers: "Answers", history: History, *, own: bool = True) -> dict[str, Any]:
    """That of the `recommendation`, without the search for its gap."""
    design = answers.best_design()
    kept = _kept(answers, history.settled(), cache(lambda: answers.assess(design))) if own else None
    return design if kept is None else kept.design


def _kept(
    answers: "Answers", history: History, best: Callable[[], Assessment]
) -> Assessment | None:
    """The best of the validated designs that the model's `best` does not clearly beat."""
    objective = answers.settings.criteria[answers.name]
    sign, kept = objective.sign, []
    for design, by_hand in _candidates(history):
        checks = validations_of(history, design, answers.level)
        if not checks or not _is_sound(checks[0]) or not _is_allowed(answers, design):
            continue
        held = answers.assess(design)
        # The last trials may cover every scenario by chance, so they get no benefit of the doubt.
        rival = sign * best().value if by_hand else _ends(best(), sign)[0]
        is_beaten = rival > sign * held.value + _NEGLIGIBLE * usual_range(history, objective)
        if held.feasible and not (is_beaten and best().feasible):
            kept.append(held)
    return max(kept, key=lambda held: sign * held.value, default=None)


def _candidates(history: History) -> Iterator[tuple[dict[str, Any], bool]]:
    """The validated designs, and that of the last trials, which may be a validation by hand."""
    validated = validated_designs(history)
    yield from ((design, False) for design in validated[:_MOST_VALIDATED])
    last = next((r for r in reversed(history.records) if r.ended and r.source != "fresh"), None)
    if last is not None and last.nominal not in validated:
        yield last.nominal, True


def _is_sound(check: Validation) -> bool:
    broken = any(outcome.verdict == "broken" for outcome in check.limits)
    return not broken and not math.isnan(check.value)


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
