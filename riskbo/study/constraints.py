"""Constraints on the design, and limits on other outputs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from typing import Any

from riskbo._checks import finite_number, whole_number
from riskbo._expressions import check_typed
from riskbo.risk import RiskMeasure, checked_risk
from riskbo.study.space import checked_combination


@dataclass(frozen=True)
class LinearConstraint:
    """`lower <= sum(coefficient * variable) <= upper`, in the user's units.

    Args:
        coefficients: A number for each variable that takes part: a `Real`, an `Integer`, or an
            ordered `Choice` of numbers. One that does not apply in a design adds nothing.
        lower: The least that the sum may be. Either bound may be left out.
        upper: The most. Equal bounds make an equality, as for a mixture that sums to 1.
    """

    coefficients: Mapping[str, float]
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.coefficients, Mapping):
            raise TypeError(
                f"coefficients must be a dict, such as {{'a': 1, 'b': 1}}, "
                f"not {self.coefficients!r}."
            )
        coefficients = {
            name: finite_number(f"The coefficient of {name!r}", value)
            for name, value in self.coefficients.items()
        }
        if not any(coefficients.values()):
            raise ValueError(f"coefficients is {coefficients!r}; give at least one that is not 0.")
        object.__setattr__(self, "coefficients", coefficients)
        _check_bounds(self)


@dataclass(frozen=True)
class Forbid:
    """A combination of settings that no trial and no recommendation may have.

    `Forbid({"ligand": ["L3", "L7"], "base": "KOH"})` rules out L3 with KOH, and L7 with KOH.

    Args:
        combination: A value, or a list of values, for each variable that takes part: a `Choice`,
            an `Integer`, or a `Real` with a step. A design is forbidden if it matches them all.
    """

    combination: Mapping[str, Any]

    def __post_init__(self) -> None:
        example = "such as {'ligand': ['L3', 'L7'], 'base': 'KOH'}"
        combination = checked_combination("Forbid", self.combination)
        if not combination or not all(combination.values()):
            raise ValueError(
                f"Forbid({self.combination!r}) forbids nothing; give each variable at least one "
                f"value, {example}."
            )
        object.__setattr__(self, "combination", combination)


@dataclass(frozen=True)
class AtMost:
    """At most `count` of some variables are other than 0, as in a recipe of few ingredients.

    Args:
        count: How many may be in use in one design.
        of: The variables. Each must be able to be 0, and one that does not apply counts as 0.
    """

    count: int
    _: KW_ONLY
    of: Sequence[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole_number("count", self.count, minimum=1))
        is_list = isinstance(self.of, Iterable) and not isinstance(self.of, str)
        names = tuple(self.of) if is_list else ()
        if not names or not all(isinstance(name, str) for name in names):
            raise TypeError(f"of must list design variables, as ['a', 'b', 'c'], not {self.of!r}.")
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise ValueError(f"An AtMost names {twice[0]!r} twice; list each variable once.")
        # A set's order changes from run to run.
        object.__setattr__(self, "of", tuple(sorted(names)) if isinstance(self.of, Set) else names)


@dataclass(frozen=True)
class Limit:
    """A bound on the risk of an output. An output may have several, and be an objective too.

    The risk looks at the limit's own bad side, whatever the study's direction: the high
    tail for `upper` and the low tail for `lower`.

    Args:
        name: The output's key in the dict that `simulate` returns, or in `formulas`; or the name
            of an `Objective`.
        lower: The least that the risk of the low tail may be. Either bound may be left out.
        upper: The most that the risk of the high tail may be.
        risk: `VaR(tail=0.05)` asks that the bound hold in 95% of conditions. Defaults to
            the risk measure of the objective of that name, or else the study's.
        safe: Whether trials must keep to the limit too. They then stay near results that kept it,
            where a cautious bound holds in all conditions. This rests on the model, and is no
            interlock.
    """

    name: str
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    risk: RiskMeasure | None = None
    safe: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise TypeError(f"A Limit's name must be text, such as 'stress', not {self.name!r}.")
        if self.risk is not None:
            checked_risk(self.risk)
        if not isinstance(self.safe, bool):
            raise TypeError(f"safe must be True or False, not {self.safe!r}.")
        _check_bounds(self)
        if self.lower == self.upper:
            raise ValueError(
                f"The limit on {self.name!r} has lower = upper = {self.lower:g}, which no "
                "estimate can be sure to meet; leave some room between them."
            )


Constraint = Limit | LinearConstraint | Forbid | AtMost | str  # text is a rule


def checked_constraints(constraints: Any) -> tuple[Constraint, ...]:
    is_several = isinstance(constraints, Iterable) and not isinstance(constraints, str | Mapping)
    given = tuple(constraints) if is_several else (constraints,)
    for constraint in given:
        if isinstance(constraint, str):
            check_typed(constraint, "the rule")
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints holds {constraint!r}; list only riskbo.Limit, "
                "riskbo.LinearConstraint, riskbo.Forbid, riskbo.AtMost, and rules as text, such as "
                "'a * b <= 9'."
            )
    return given


def checked_limits(limits: Any) -> tuple[Limit, ...]:
    given = tuple(limits) if isinstance(limits, Iterable) else (limits,)
    if limits is not None and not all(isinstance(limit, Limit) for limit in given):
        raise TypeError(
            f"limits must be a list such as [riskbo.Limit('cost', upper=10)], not {limits!r}."
        )
    return () if limits is None else given


def _check_bounds(constraint: LinearConstraint | Limit) -> None:
    for side in ("lower", "upper"):
        if (bound := getattr(constraint, side)) is not None:
            object.__setattr__(constraint, side, finite_number(side, bound))
    lower, upper = constraint.lower, constraint.upper
    if lower is None and upper is None:
        raise ValueError(f"{constraint!r} has no bound; give lower=, upper= or both.")
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(f"lower={lower:g} is above upper={upper:g}; swap them.")
