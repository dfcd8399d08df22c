"""The constraints that only rule designs out, as tests of the model's codes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from riskbo._expressions import Coded, Expression
from riskbo.study._formulas.values import design_values
from riskbo.study.constraints import (
    Constraint,
    Forbid,
    LinearConstraint,
    is_straight,
    parsed_rule,
    sides_of,
)
from riskbo.study.space import CodedSpace

_SLACK = 1e-9  # of a sum's terms, for rounding


@dataclass(frozen=True)
class _Text:
    """One that cannot be decided without a variable binds only the designs that have it."""

    space: CodedSpace
    expression: Expression

    def holds(self, codes: Tensor) -> Tensor:
        names = self.expression.names
        truth = self.expression(design_values(self.space, names, codes, absent=math.nan))
        holds = truth == 1
        for name, is_active in self.space.activity(codes).items():
            if name in names:
                holds |= truth.isnan() & ~is_active
        return holds

    def room(self, codes: Tensor) -> list[Tensor]:
        moving = self.space.continuous
        parts = [part for part in self.expression.parts if moving.intersection(part.names)]
        names = [name for part in parts for name in part.names]
        values = design_values(self.space, names, codes, absent=math.nan)
        return [part.margin(values, moving) for part in parts]


@dataclass(frozen=True)
class _Sum:
    """A variable that does not apply adds nothing."""

    space: CodedSpace
    constraint: LinearConstraint

    def holds(self, codes: Tensor) -> Tensor:
        slack = _SLACK * self._terms(codes).abs().sum(0)
        return torch.stack(self._margins(codes)).amin(0) >= -slack

    def room(self, codes: Tensor) -> list[Tensor]:
        is_moved = self.space.continuous.intersection(self.constraint.coefficients)
        return self._margins(codes) if is_moved else []

    def _margins(self, codes: Tensor) -> list[Tensor]:
        total = self._terms(codes).sum(0)
        return [sign * (total - bound) for _, sign, bound in sides_of(self.constraint)]

    def _terms(self, codes: Tensor) -> Tensor:
        factors = self.constraint.coefficients
        values = design_values(self.space, factors, codes).items()
        return torch.stack(
            [factors[n] * (v.numbers if isinstance(v, Coded) else v) for n, v in values]
        )


@dataclass(frozen=True)
class _Combination:
    space: CodedSpace
    forbid: Forbid

    def holds(self, codes: Tensor) -> Tensor:
        return ~self.space.matches(self.forbid.combination, codes, self.space.activity(codes))

    def room(self, codes: Tensor) -> list[Tensor]:
        return []


DesignRule = _Text | _Sum | _Combination


def rules_of(space: CodedSpace, constraints: Iterable[Constraint]) -> list[DesignRule]:
    """Each says where `(..., d)` codes meet it, and the `room` left to continuous variables."""
    rules: list[DesignRule] = []
    for constraint in constraints:
        if isinstance(constraint, str):
            rules.append(_Text(space, parsed_rule(space, constraint)))
        elif isinstance(constraint, Forbid):
            rules.append(_Combination(space, constraint))
        elif isinstance(constraint, LinearConstraint) and not is_straight(space, constraint):
            rules.append(_Sum(space, constraint))
    return rules
