"""What a study was asked to find, in words."""

from typing import Any

from riskbo._report.words import measure
from riskbo._words import counted, exact, figure, listed, percent
from riskbo.environment import layout_of
from riskbo.risk import VaR
from riskbo.study import (
    Choice,
    Criterion,
    Limit,
    LinearConstraint,
    Real,
    Study,
    Variable,
    history_of,
    offsets_at,
    tolerances_of,
)

_MOST_OPTIONS = 30


def setup_of(study: Study) -> list[tuple[str, str]]:
    """A heading and a phrase for each setting."""
    columns, settings = layout_of(study.environment).columns, history_of(study).settings
    scenarios = counted(len(study.environment), "scenario")
    return [
        *(("Goal", f"{c.direction} {goal_of(study, c)}") for c in settings.criteria.values()),
        *(("Variable", f"{name}: {_range(v)}") for name, v in study.space.items()),
        *(("Tolerance", f"{n}: {_offsets(v)}") for n, v in tolerances_of(study.space).items()),
        *([("Conditions", f"{scenarios}, of {listed(columns)}")] if columns else []),
        *(("Formula", f"{name} is known from the design") for name in settings.formulas),
        *(_constraint(study, constraint) for constraint in study.constraints),
    ]


def goal_of(study: Study, objective: Criterion | None = None) -> str:
    """By default, of the first objective."""
    settings = history_of(study).settings
    objective = objective or settings.objective
    if objective.output in settings.formulas:
        return f"the {objective.output}"
    return measure(objective.risk, spoken(objective.output), high_is_bad=objective.sign < 0)


def spoken(output: str) -> str:
    return "result" if output == "value" else output


def limits_of(study: Study) -> list[Limit]:
    return [constraint for constraint in study.constraints if isinstance(constraint, Limit)]


def demand_of(study: Study, limit: Limit, side: str) -> str:
    settings, bound = history_of(study).settings, _bounds(limit, side)
    output, risk = settings.judging(limit)
    if output in settings.formulas:
        return f"the {output} must be {bound}"
    if isinstance(risk, VaR):
        return f"the {spoken(output)} must be {bound} in {percent(1 - risk.tail)} of conditions"
    return f"{measure(risk, spoken(output), high_is_bad=side == 'upper')} must be {bound}"


def _offsets(variable: Real) -> str:
    if isinstance(variable.tolerance, int | float):
        return f"built within ± {exact(variable.tolerance)}"
    low, high = (figure(offsets_at(variable, level), digits=3) for level in (0.025, 0.975))
    return f"95% of parts are off by {low} to {high}"


def _constraint(study: Study, constraint: Any) -> tuple[str, str]:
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
    parts = (f"{name} {listed(map(str, v), 'or')}" for name, v in constraint.combination.items())
    return "Rule", f"never {' with '.join(parts)}"


def _bounds(constraint: Limit | LinearConstraint, side: str) -> str:
    return f"at {'least' if side == 'lower' else 'most'} {exact(getattr(constraint, side))}"


def _range(variable: Variable) -> str:
    if isinstance(variable, Choice):
        options = [str(value) for value in variable.values[:_MOST_OPTIONS]]
        if more := len(variable.values) - len(options):
            options.append(f"{more:,} more")
        return listed(options, "or")
    text = f"{exact(variable.low)} to {exact(variable.high)}"
    if step := getattr(variable, "step", None):
        return f"{text}, in steps of {exact(step)}"
    return f"{text}, whole numbers" if isinstance(variable.low, int) else text
