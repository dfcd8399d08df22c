"""What a study was asked to find, in words."""

from typing import Any

from riskbo._report.words import counted, exact, listed, measure, percent
from riskbo.environment import layout_of
from riskbo.risk import VaR
from riskbo.study import Choice, Limit, LinearConstraint, Study, Variable

_MOST_OPTIONS = 30


def setup_of(study: Study) -> list[tuple[str, str]]:
    """A heading and a phrase for each setting."""
    columns = layout_of(study.environment).columns
    return [
        ("Goal", f"{study.direction} {goal_of(study)}"),
        *(("Variable", f"{name}: {_range(v)}") for name, v in study.space.items()),
        ("Conditions", f"{counted(len(study.environment), 'scenario')}, of {listed(columns)}"),
        *(_constraint(study, constraint) for constraint in study.constraints),
    ]


def goal_of(study: Study) -> str:
    return measure(study.risk, "result", high_is_bad=study.direction == "minimize")


def limits_of(study: Study) -> list[Limit]:
    return [constraint for constraint in study.constraints if isinstance(constraint, Limit)]


def demand_of(study: Study, limit: Limit, side: str) -> str:
    risk, bound = limit.risk or study.risk, _bounds(limit, side)
    if isinstance(risk, VaR):
        return f"the {limit.name} must be {bound} in {percent(1 - risk.tail)} of conditions"
    return f"{measure(risk, limit.name, high_is_bad=side == 'upper')} must be {bound}"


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
