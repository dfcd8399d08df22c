"""What a study was asked to find, in words."""

import math
from collections.abc import Mapping
from typing import Any

from riskbo._words import counted, exact, figures, listed, percent, span
from riskbo.environment import layout_of
from riskbo.risk import RiskMeasure, is_mean, is_quantile, risk_in_words, tail_mass
from riskbo.study import (
    Choice,
    Limit,
    LinearConstraint,
    Measure,
    Real,
    Study,
    Variable,
    column_of,
    history_of,
    offsets_at,
    spoken,
    tolerances_of,
)

_MOST_OPTIONS = 30


def setup_of(study: Study) -> list[tuple[str, str]]:
    """A heading and a phrase for each setting."""
    columns, settings = layout_of(study.environment).columns, history_of(study).settings
    scenarios = counted(len(study.environment), "scenario")
    return [
        *(("Goal", f"{c.direction} {goal_of(study, c)}") for c in settings.criteria.values()),
        *(("Variable", f"{name}: {_range(v)}{_scope(v)}") for name, v in study.space.items()),
        *(("Tolerance", f"{n}: {_offsets(v)}") for n, v in tolerances_of(study.space).items()),
        *(
            [("Conditions", f"{scenarios}, of {listed(columns, most=_MOST_OPTIONS)}")]
            if columns
            else []
        ),
        *[("Trials", "each is one run in all the scenarios")] * settings.all_scenarios,
        *(("Context", f"{name} is known before a design is chosen") for name in settings.context),
        *(("Formula", _formula(study, name)) for name in settings.formulas),
        *(("Range", _output_range(name, *ends)) for name, ends in settings.output_ranges.items()),
        *(_constraint(study, constraint) for constraint in study.constraints),
    ]


def goal_of(study: Study, objective: Measure | None = None) -> str:
    """By default, of the first objective."""
    settings = history_of(study).settings
    objective = objective or settings.objective
    if objective.output in settings.of_design:
        return f"the {objective.output}"
    return _measure(study, objective.output, objective.risk, high_is_bad=objective.sign < 0)


def limits_of(study: Study) -> list[Limit]:
    return [constraint for constraint in study.constraints if isinstance(constraint, Limit)]


def demand_of(study: Study, limit: Limit, side: str) -> str:
    settings, bound = history_of(study).settings, _bounds(limit, side)
    output, risk = settings.judging(limit)
    if output in settings.of_design:
        return f"the {output} must be {bound}"
    if is_quantile(risk) and (tail := tail_mass(risk)):
        return f"the {spoken(output)} must be {bound} in {percent(1 - tail)} of conditions"
    return f"{_measure(study, output, risk, high_is_bad=side == 'upper')} must be {bound}"


def _formula(study: Study, name: str) -> str:
    settings = history_of(study).settings
    if isinstance(text := settings.formulas[name], str):
        return f"{name} = {text}"
    if name in settings.of_design:
        return f"{name} is known from the design"
    return f"{name} is computed from {listed(settings.bound[name].outputs or ['the scenario'])}"


def _output_range(name: str, low: float, high: float) -> str:
    if math.isinf(low) == math.isinf(high):
        return f"{name} is from {span(low, high)}"
    return (
        f"{name} is at most {exact(high)}"
        if math.isinf(low)
        else f"{name} is at least {exact(low)}"
    )


def _measure(study: Study, output: str, risk: RiskMeasure, *, high_is_bad: bool) -> str:
    """The mean of a formula that is true or false is a yield."""
    formula = history_of(study).settings.bound.get(output)
    if formula is not None and formula.is_truth and is_mean(risk):
        held = "the specs hold" if output == "value" else f"{output} holds"
        return f"the share of conditions in which {held}"
    return risk_in_words(risk, spoken(output), high_is_bad=high_is_bad)


def _offsets(variable: Real) -> str:
    if isinstance(variable.tolerance, int | float):
        return f"built within ± {exact(variable.tolerance)}"
    low, high = figures([offsets_at(variable, level) for level in (0.025, 0.975)], digits=3)
    return f"95% of parts are off by {low} to {high}"


def _constraint(study: Study, constraint: Any) -> tuple[str, str]:
    if isinstance(constraint, str):
        return "Rule", constraint
    sides = [side for side in ("lower", "upper") if getattr(constraint, side, None) is not None]
    if isinstance(constraint, Limit):
        return "Limit", ", and ".join(demand_of(study, constraint, side) for side in sides)
    if isinstance(constraint, LinearConstraint):
        terms = [
            f"{'-' if factor < 0 else '+'} {f'{exact(abs(factor))} × ' * (abs(factor) != 1)}{name}"
            for name, factor in constraint.coefficients.items()
        ]
        bounds = listed(_bounds(constraint, side) for side in sides)
        if constraint.lower == constraint.upper:
            bounds = exact(constraint.lower or 0.0)
        return "Rule", f"{' '.join(terms).removeprefix('+ ')} must be {bounds}"
    return "Rule", f"never {_combination(constraint.combination)}"


def _combination(values: Mapping[str, Any]) -> str:
    return " with ".join(f"{name} {listed(map(str, v), 'or')}" for name, v in values.items())


def _scope(variable: Variable) -> str:
    if column := column_of(variable):
        return f", from a list of {counted(len(column.cells), 'design')}"
    return f", only for {_combination(variable.when)}" if variable.when else ""


def _bounds(constraint: Limit | LinearConstraint, side: str) -> str:
    return f"at {'least' if side == 'lower' else 'most'} {exact(getattr(constraint, side))}"


def _range(variable: Variable) -> str:
    if isinstance(variable, Choice):
        return listed(map(str, variable.values), "or", _MOST_OPTIONS)
    text = span(variable.low, variable.high)
    if step := getattr(variable, "step", None):
        return f"{text}, in steps of {exact(step)}"
    return (
        f"{text}, whole numbers" if type(variable.low) is int and not column_of(variable) else text
    )
