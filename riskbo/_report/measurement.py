"""What a validation measured, in sentences."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from riskbo._report.setup import demand_of, goal_of, limits_of
from riskbo._words import counted, estimate, figure, percent
from riskbo.study import (
    Recommendation,
    Study,
    Validation,
    design_in_words,
    history_of,
    sides_judged,
    validated_designs,
    validations_of,
)


def measurement_of(study: Study, check: Validation) -> Iterator[str]:
    """For the command that has just made it."""
    design, runs = design_in_words(study.space, check.design), len(check.trials)
    if check.reused:
        yield (
            f"Measured {design} in {counted(runs, 'scenario')}: {runs - check.reused:,} run now, "
            f"and {check.reused:,} reused from an earlier validation. If the program has changed, "
            "pass --rerun."
        )
    else:
        yield f"Ran {design} in {counted(runs, 'scenario')}."
    yield from _findings(study, check)


def validation_lines(
    study: Study, best: Recommendation, context: Mapping[str, Any] | None = None
) -> list[list[str]]:
    """The validations of the answer, and those of the design last validated, if it is another."""
    history, found = history_of(study, context).settled(), []
    others = [design for design in validated_designs(history)[:1] if design != best.design]
    for design in [best.design, *others]:
        for check in validations_of(history, design, best.level):
            where = counted(len(check.trials), "fresh scenario")
            if check.level is None:
                where = f"the study's {counted(len(check.trials), 'scenario')}"
            lead = f"This design has been validated in {where}."
            if design != best.design:
                lead = (
                    f"Another design, which is not the answer, has been validated in {where}: "
                    f"{design_in_words(study.space, design)}."
                )
            found.append([lead, *_findings(study, check)])
    return found


def _findings(study: Study, check: Validation) -> Iterator[str]:
    if check.failures:
        yield f"{counted(check.failures, 'run')} failed."
    settings = history_of(study).settings
    for name, objective in settings.criteria.items():
        own, is_exact = check.objectives[name], objective.output in settings.known
        found = _measured(own.value, None if is_exact else own.interval)
        yield f"With it, {goal_of(study, objective)} is {found}."
    for limit, outcome in sides_judged(limits_of(study), check.limits):
        demand = demand_of(study, limit, outcome.side)
        found = _measured(outcome.value, outcome.interval)
        yield f"Limit {outcome.verdict}: {demand}, and is {found}."
    if (joint := check.share_meeting_all) is not None and not math.isnan(joint.value):
        ends = " ({} to {})".format(*map(percent, joint.interval)) if joint.interval else ""
        yield f"The limits on shares all hold in {percent(joint.value)} of conditions{ends}."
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
