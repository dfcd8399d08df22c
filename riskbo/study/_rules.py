"""Constraints as rules that a design meets or breaks, whatever the results.

Text, a `Forbid`, a `LinearConstraint`, an `AtMost` and a limit on a formula of the design all
become one expression that is true or false.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from riskbo._checks import suggestion
from riskbo._expressions import Expression, Node, Value
from riskbo._tables import is_number
from riskbo.study.constraints import AtMost, Constraint, Forbid, Limit, LinearConstraint
from riskbo.study.space import Choice, CodedSpace, column_of, may_be_blank, tolerances_of


@dataclass(frozen=True)
class Rule:
    """A test of the model's `(..., d)` codes.

    Args:
        constraint: What the user gave.
        expression: Reads the variables of `space`, or one of the `formulas`.
        absent: What a variable counts as where it does not apply. If that is NaN, and the rule
            cannot be decided without the variable, it holds.
    """

    constraint: Constraint
    expression: Expression
    space: CodedSpace
    absent: float = math.nan
    formulas: Mapping[str, Callable[[Tensor], Tensor]] = field(default_factory=dict)

    def value(self, codes: Tensor) -> Tensor:
        return self.expression(self._values(codes))

    def holds(self, codes: Tensor) -> Tensor:
        truth = self.value(codes.detach())
        holds = truth == 1
        for name, is_active in self.space.activity(codes).items():
            if name in self.expression.names:
                holds |= truth.isnan() & ~is_active
        return holds

    @property
    def walls(self) -> list[Callable[[Tensor], Tensor]]:
        """For each part that reads a continuous variable, the margin by which it holds."""
        moving = self.space.continuous
        parts = (part for part in self.expression.parts if moving.intersection(part.names))
        return [replace(self, expression=part.margin(moving)).value for part in parts]

    def check_clear(self, codes: Tensor) -> None:
        """Refuse a rule that has two readings in some of these designs, which lack a variable."""
        active, values = self.space.activity(codes), self._values(codes)
        for part in self.expression.parts:
            is_open = part(values).isnan()
            for node, names, enough in _unclear_nodes(part.tree):
                applying = [active.get(name, torch.ones_like(is_open)) for name in names]
                count = torch.stack(applying).sum(0)
                unclear = is_open & replace(part, tree=node)(values).isnan()
                if (unclear := unclear & (enough <= count) & (count < len(names))).any():
                    row = int(unclear.nonzero()[0])
                    name = next(n for n, on in zip(names, applying, strict=True) if not on[row])
                    raise ValueError(
                        f"{part.subject} it is not clear what {node.text} means where {name!r} "
                        "does not apply. Write it as a sum, which leaves out such a term, or say "
                        "when the rule binds, as in 'layers < 3 or u1 * u2 * u3 <= 9000'."
                    )

    def _values(self, codes: Tensor) -> dict[str, Value]:
        variables = (name for name in self.expression.names if name in self.space)
        values = self.space.read(variables, codes, self.absent)
        return values | {name: formula(codes) for name, formula in self.formulas.items()}


def _unclear_nodes(tree: Node) -> Iterable[tuple[Node, tuple[str, ...], int]]:
    """The parts that could be meant to go on without a variable, rather than to lapse.

    Each comes with the names that matter to it, and how many of those must still apply.
    """
    for comparison in (node for node in tree.walk() if node.kind in ("order", "in")):
        for node in comparison.walk():
            if node.kind == "sum" and -1 in node.detail and node.names:
                yield node, comparison.names, 1
            elif node.kind in ("*", "/") and node.names:
                yield node, node.names, 2


def rules_of(space: CodedSpace, constraints: Iterable[Constraint]) -> list[Rule]:
    """Make a rule of each constraint, except limits and the sums that a search follows itself."""
    rules = []
    for constraint in constraints:
        if isinstance(constraint, str):
            rules.append(Rule(constraint, _parsed(space, constraint), space))
        elif isinstance(constraint, Forbid):
            tests = (
                _node(
                    "in", _name(name), *(_constant(value, name in space.options) for value in own)
                )
                for name, own in constraint.combination.items()
            )
            rules.append(Rule(constraint, _exact(_node("not", _node("and", *tests))), space))
        elif isinstance(constraint, LinearConstraint) and not is_straight(space, constraint):
            terms = [_node("*", _constant(f), _name(n)) for n, f in constraint.coefficients.items()]
            total = _node("sum", *terms, detail=(1,) * len(terms))
            test = _between(total, constraint.lower, constraint.upper)
            rules.append(Rule(constraint, test, space, absent=0))
        elif isinstance(constraint, AtMost):
            used = [_node("not", _node("in", _name(n), _constant(0))) for n in constraint.of]
            total = _node("sum", *used, detail=(1,) * len(used))
            rules.append(Rule(constraint, _between(total, None, constraint.count), space, absent=0))
    return rules


def limit_rule(space: CodedSpace, limit: Limit, formula: Callable[[Tensor], Tensor]) -> Rule:
    """The rule for a limit on a `formula` of the design alone, which is a function of codes."""
    test = _between(_name(limit.name), limit.lower, limit.upper)
    return Rule(limit, test, space, formulas={limit.name: formula})


def _between(value: Node, lower: float | None, upper: float | None) -> Expression:
    tests = (
        _node("order", value, _constant(bound), detail=(sign,))
        for sign, bound in ((">=", lower), ("<=", upper))
        if bound is not None
    )
    return _exact(_node("and", *tests))


def _exact(tree: Node) -> Expression:
    return Expression(tree, "", exact=frozenset(tree.names))


def _node(kind: str, *operands: Node, detail: Any = None) -> Node:
    return Node(kind, "", operands, detail)


def _name(name: str) -> Node:
    return _node("name", detail=name)


def _constant(value: Any, is_option: bool = False) -> Node:
    return _node("option" if is_option else "number", detail=value)


def _parsed(space: CodedSpace, text: str) -> Expression:
    rule = Expression.parse(text, "the rule")
    for name in rule.names:
        if name not in space:
            raise ValueError(
                f"{rule.subject} {name!r}{suggestion(name, space)} is not a design variable; use "
                f"{list(space)!r}. Put an option in quotes; bound an output or a formula with a "
                "Limit."
            )
    rule = rule.given(options=space.options, exact=space, optional=space.idle_codes)
    if not rule.is_truth or not rule.names:
        raise ValueError(
            f"{rule.subject} no variable is compared with anything; write a rule that is true or "
            "false, such as 'width * height <= 1024'."
        )
    if exact := [name for name in rule.equated if name in space.continuous]:
        raise ValueError(
            f"{rule.subject} the continuous {exact[0]!r} is tested for equality; use < or >, give "
            "it a step=, or write a LinearConstraint with equal bounds."
        )
    return rule


def is_sparse(space: CodedSpace, constraint: Constraint) -> bool:
    """Whether it is an `AtMost` that a search can follow, since no table holds its variables."""
    return isinstance(constraint, AtMost) and not any(column_of(space[n]) for n in constraint.of)


def is_straight(space: CodedSpace, constraint: LinearConstraint) -> bool:
    """Whether a search can follow it: each of its variables has one range in all designs."""
    variables = (space[name] for name in constraint.coefficients)
    return not any(isinstance(v, Choice) or v.when or column_of(v) for v in variables)


def _check_sum(space: CodedSpace, constraint: LinearConstraint) -> None:
    space.check_names(names := constraint.coefficients, "A LinearConstraint")
    for name in names:
        variable = space[name]
        if isinstance(variable, Choice) and not (
            variable.ordered and all(map(is_number, variable.values))
        ):
            raise ValueError(
                f"A LinearConstraint names the Choice {name!r}, whose options cannot be summed; "
                "name only Real and Integer variables, and Choices of numbers with ordered=True."
            )
    exact = [name for name in names if name in space.continuous]
    if exact and constraint.lower == constraint.upper and not is_straight(space, constraint):
        raise ValueError(
            f"A LinearConstraint with equal bounds cannot hold the continuous {exact[0]!r} "
            "together with when=, ordered levels or a table's column; give it a step=, or leave "
            "room between the bounds."
        )


def _check_count(space: CodedSpace, constraint: AtMost) -> None:
    space.check_names(constraint.of, "An AtMost")
    for name in constraint.of:
        if name in tolerances_of(space):
            raise ValueError(
                f"An AtMost names {name!r}, whose tolerance would make it other than 0 as built; "
                "drop the tolerance, or put the dosing error in the environment."
            )
        try:
            space.allowed_value(name, 0, name)
        except ValueError:
            if not may_be_blank(space[name]):
                raise ValueError(
                    f"An AtMost names {name!r}, and {space[name]!r} is never 0; let it start at 0, "
                    "or leave it out and lower the count."
                ) from None


def check_against(space: CodedSpace, constraints: Iterable[Constraint]) -> None:
    for constraint in constraints:
        if isinstance(constraint, str):
            _parsed(space, constraint)
        elif isinstance(constraint, LinearConstraint):
            _check_sum(space, constraint)
        elif isinstance(constraint, AtMost):
            _check_count(space, constraint)
        elif isinstance(constraint, Forbid):
            space.check_names(constraint.combination, "A Forbid")
            for name, values in constraint.combination.items():
                if name in space.continuous:
                    raise ValueError(
                        f"A Forbid names {name!r}, which is continuous, so a trial could lie as "
                        "near to the forbidden value as it liked; give it a step=, or bound it "
                        "with a LinearConstraint."
                    )
                for value in values:
                    space.allowed_value(name, value, f"In a Forbid, {name!r}")
