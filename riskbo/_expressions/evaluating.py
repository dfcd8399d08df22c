"""A tree's value on tensors. Nothing here waits for the device or raises on a number."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from riskbo._expressions.parsing import Node


@dataclass(frozen=True)
class Coded:
    """Categories: each code, of a floating dtype, is a place in `options`.

    A last option of `math.nan` stands for no value.
    """

    codes: Tensor
    options: Sequence[Any]

    @property
    def numbers(self) -> Tensor:
        return self.looked_up([as_number(option) for option in self.options])

    def looked_up(self, numbers: Sequence[float]) -> Tensor:
        """With a number for each option."""
        codes = self.codes.detach()
        table = _table(tuple(numbers), codes.dtype, codes.device)
        return table.take(codes.round().long())


Value = Tensor | Coded
Soften = Callable[[Tensor], Tensor]

_LINEAR: dict[str, Callable[..., Tensor]] = {
    "+": torch.add,
    "-": torch.sub,
    "negative": torch.neg,
    "positive": torch.positive,
}
_CURVED: dict[str, Callable[..., Tensor]] = {
    "*": torch.mul,
    "/": torch.div,
    "//": lambda a, b: torch.floor_divide(a.detach(), b.detach()),
    "%": torch.remainder,
    "**": torch.pow,
    "min": lambda *values: reduce(torch.minimum, values),
    "max": lambda *values: reduce(torch.maximum, values),
    "abs": torch.abs,
    "sqrt": torch.sqrt,
    "exp": torch.exp,
    "log": torch.log,
    "log10": torch.log10,
    "sin": torch.sin,
    "cos": torch.cos,
    "tanh": torch.tanh,
    "normal_cdf": lambda x: torch.special.erfc(-x / math.sqrt(2)) / 2,  # exact in the low tail
}
_ORDERINGS = {"<": torch.lt, "<=": torch.le, ">": torch.gt, ">=": torch.ge}


@dataclass(frozen=True)
class Evaluation:
    """A truth is a number from 0 to 1, or NaN if what it compares is NaN."""

    values: Mapping[str, Value]
    like: Tensor
    truths: Collection[str]
    exact: Collection[str]
    soften: Soften | None

    def number(self, node: Node) -> Tensor:
        match node.kind:
            case "name":
                value = self.values[node.detail]
                return value.numbers if isinstance(value, Coded) else value
            case "number" | "truth":
                return self.like.new_full((), node.detail)
            case "order":
                return self._ordered(node)
            case "in":
                first, *others = map(self._comparable, node.operands)
                return 1 - reduce(_both, (1 - self._equal(first, other) for other in others))
            case "and":
                return reduce(_both, map(self._truth, node.operands))
            case "or":
                return 1 - reduce(_both, (1 - self._truth(part) for part in node.operands))
            case "not":
                return 1 - self._truth(node.operands[0])
            case "where":
                return self._chosen(*node.operands)
        operands = [self.number(operand) for operand in node.operands]
        if node.kind in _LINEAR:
            return _LINEAR[node.kind](*operands)
        return _CURVED[node.kind](*_guarded(*operands))

    def margin(self, node: Node, moving: Collection[str]) -> Tensor:
        """By how much a truth holds. It is infinite where no `moving` name can change it."""
        if node.kind == "not":
            return -self.margin(node.operands[0], moving)
        if node.kind in ("and", "or"):
            margins = (self.margin(part, moving) for part in node.operands)
            return reduce(torch.fmin if node.kind == "and" else torch.maximum, margins)
        if node.kind == "order" and any(
            p.kind == "name" and p.detail in moving for p in node.walk()
        ):
            sides = zip(node.detail, pairwise(map(self.number, node.operands)), strict=True)
            return reduce(torch.fmin, (a - b if ">" in sign else b - a for sign, (a, b) in sides))
        return (self._truth(node).detach() - 0.5) * math.inf

    def _truth(self, node: Node) -> Tensor:
        value = self.number(node)
        if node.is_truth or (node.kind == "name" and node.detail in self.truths):
            return value
        # A flag. A model's draws of one lie only near 0 and 1.
        return self._compared(">=", _guarded(value)[0].abs(), self.like.new_full((), 0.5), [node])

    def _ordered(self, node: Node) -> Tensor:
        sides = zip(pairwise(map(self.number, node.operands)), pairwise(node.operands), strict=True)
        tests = zip(node.detail, sides, strict=True)
        return reduce(_both, (self._compared(sign, *pair, of) for sign, (pair, of) in tests))

    def _compared(self, sign: str, left: Tensor, right: Tensor, of: Sequence[Node]) -> Tensor:
        truth = self._unless_nan(_ORDERINGS[sign](left, right), left, right)
        read = (part.detail for node in of for part in node.walk() if part.kind == "name")
        if self.soften is None or all(name in self.exact for name in read):
            return truth
        [margin] = _guarded(left - right if ">" in sign else right - left)
        # A tie is no chance: `min(x, 1) >= 1` holds for every x from 1 up.
        return torch.where(margin.isfinite() & (margin != 0), self.soften(margin), truth)

    def _chosen(self, condition: Node, if_true: Node, if_false: Node) -> Tensor:
        share, first, second = self._truth(condition), self.number(if_true), self.number(if_false)
        certain = torch.where(share == 1, first, torch.where(share == 0, second, math.nan))
        if self.soften is None:
            return certain
        # Until the condition is certain, a branch that has no value leaves all to the other.
        share, one, other = _guarded(
            share,
            torch.where(first.isfinite(), first, second),
            torch.where(second.isfinite(), second, first),
        )
        return torch.where((share > 0) & (share < 1), share * one + (1 - share) * other, certain)

    def _comparable(self, node: Node) -> Value:
        if node.kind == "option":
            return Coded(self.like.new_zeros(()), [node.detail])
        return self.values[node.detail] if node.kind == "name" else self.number(node)

    def _equal(self, left: Value, right: Value) -> Tensor:
        if not isinstance(left, Coded):
            if isinstance(right, Coded):
                return self._equal(right, left)
            return self._unless_nan(left == right, left, right)
        if not isinstance(right, Coded):
            return _unless_blank(self._unless_nan(left.numbers == right, right, right), left)
        places = {option: place for place, option in enumerate(right.options)}
        codes = left.looked_up([places.get(option, -1) for option in left.options])
        return _unless_blank((codes == right.codes.round()).to(self.like.dtype), left, right)

    def _unless_nan(self, truth: Tensor, left: Tensor, right: Tensor) -> Tensor:
        return truth.to(self.like.dtype).masked_fill(left.isnan() | right.isnan(), math.nan)


def as_number(option: Any) -> float:
    return float(option) if isinstance(option, int | float) else math.nan


def _unless_blank(truth: Tensor, *read: Coded) -> Tensor:
    for coded in read:
        if coded.options[-1] is math.nan:
            truth = truth.masked_fill(coded.codes.round() == len(coded.options) - 1, math.nan)
    return truth


def _both(first: Tensor, second: Tensor) -> Tensor:
    """False if either is, even if the other has no value: `x > 0 and log(x) < 1`."""
    return torch.mul(*_guarded(first, second)).masked_fill((first == 0) | (second == 0), 0.0)


def _guarded(*operands: Tensor) -> Sequence[Tensor]:
    """Broadcast, and such that a slope that is not finite counts as 0.

    Autograd multiplies the NaN of an element that is left out by 0, and sums it with the rest.
    """
    if not (torch.is_grad_enabled() and any(operand.requires_grad for operand in operands)):
        return operands
    views = [view.view_as(view) for view in torch.broadcast_tensors(*operands)]
    for view in views:
        if view.requires_grad:
            view.register_hook(_finite)
    return views


def _finite(slope: Tensor | None) -> Tensor | None:
    return None if slope is None else slope.nan_to_num(0.0, 0.0, 0.0)


@lru_cache(256)
def _table(numbers: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Kept, since a copy to the device waits for it."""
    return torch.tensor(numbers, dtype=dtype, device=device)
