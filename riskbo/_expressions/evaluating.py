"""A formula's value on tensors. Nothing here waits for the device or raises on a number.

People write decimals, which binary floats hold only nearly. So among numbers that are known
exactly, a sum is put back on the short decimal that it has missed by rounding, and a comparison
takes a rounding error for a tie: 0.1 + 0.2 is 0.3.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, Self

import torch
from torch import Tensor

from riskbo._expressions.parsing import Node, as_number, fault_in, parsed, slip_in
from riskbo._runtime import is_surely_finite

_MOST_QUOTED = 80  # characters
_ROUNDING = 32  # times the dtype's epsilon, relative to the size of the terms
_DIGITS = 10  # of the longest decimal that a sum is put back on
_POWERS_OF_TEN = tuple(float(10**power) for power in range(23))  # all that float64 holds exactly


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
        """Replace each code by the number that is given for its option."""
        codes = self.codes.detach()
        table = _table(tuple(numbers), codes.dtype, codes.device)
        return table.take(codes.round().long())


Value = Tensor | Coded
Soften = Callable[[Tensor], Tensor]

_FUNCTIONS: dict[str, Callable[..., Tensor]] = {
    "negative": torch.neg,
    "positive": torch.positive,
    "*": torch.mul,
    "/": torch.div,
    "//": lambda a, b: decimal(a.detach() / b.detach()).floor(),
    "%": lambda a, b: decimal(a - b * _FUNCTIONS["//"](a, b), a.abs()),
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
class Expression:
    """A formula or a rule. Make one with `parse`, and say what its names are with `given`."""

    tree: Node
    subject: str  # how an error begins
    truths: frozenset[str] = frozenset()
    exact: frozenset[str] = frozenset()
    optional: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, text: str, what: str = "the formula") -> Self:
        subject = _subject(text, what)
        try:
            return cls(parsed(text), subject)
        except ValueError as error:
            raise ValueError(f"{subject} {error}.") from None

    def given(
        self,
        *,
        options: Mapping[str, Sequence[Any]],
        truths: Collection[str] = (),
        exact: Collection[str] = (),
        optional: Collection[str] = (),
    ) -> Self:
        """Check it against what its names are.

        Args:
            options: Those of each categorical name.
            truths: The names whose values are already truths, from 0 to 1.
            exact: The names that are known exactly. A comparison of these alone is never softened.
            optional: The names that are NaN where they do not apply. There, a sum leaves out the
                terms that add them, and `min` and `max` their arguments, if any name is left.
        """
        if fault := fault_in(self.tree, options):
            raise ValueError(f"{self.subject} {fault}.")
        return replace(
            self, truths=frozenset(truths), exact=frozenset(exact), optional=frozenset(optional)
        )

    @property
    def text(self) -> str:
        return self.tree.text

    @property
    def names(self) -> tuple[str, ...]:
        return self.tree.names

    @property
    def equated(self) -> tuple[str, ...]:
        """The names that it tests by ==, != or in."""
        return tuple(n for node in self.tree.walk() if node.kind == "in" for n in node.names)

    @property
    def is_truth(self) -> bool:
        """Whether it is true or false, rather than any number."""
        return self._is_truth(self.tree)

    @property
    def counts(self) -> bool:
        """Whether it adds up truths, as `(a > 0) + (b > 0)` does."""
        sums = (node for node in self.tree.walk() if node.kind == "sum")
        return any(term.is_truth for node in sums for term in node.operands)

    @property
    def parts(self) -> tuple[Self, ...]:
        """The conditions that its outermost `and` joins, or else itself. A number has none."""
        if self.tree.kind != "and":
            return (self,) if self.is_truth else ()
        conditions = [
            node if self._is_truth(node) else Node("and", node.text, (node,))
            for node in self.tree.operands
        ]
        if len(conditions) == 1:
            return (self,)
        return tuple(part for node in conditions for part in replace(self, tree=node).parts)

    def __call__(self, values: Mapping[str, Value], *, soften: Soften | None = None) -> Tensor:
        """Work it out, with the broadcast shape, the device and the dtype of the `values` it reads.

        Outside a function's domain it is NaN, and a slope that is not finite counts as 0.

        Args:
            values: A floating tensor, or `Coded` categories, for each name.
            soften: From the margin by which `<`, `<=`, `>` or `>=` holds, to a value from 0 to 1
                that stands for its truth. Truths then combine as independent probabilities. Its
                margins may hold 0, NaN and infinity, where its answers are not used.
        """
        first = values[self.names[0]] if self.names else next(iter(values.values()), None)
        like = first.codes if isinstance(first, Coded) else first
        if like is None:
            like = torch.empty(0, dtype=torch.float64, device="cpu")
        value = _Evaluation(self, values, like, soften).number(self.tree)
        is_short = self.exact.issuperset(self.names) and not self.is_truth
        return decimal(value) if is_short else value

    def margin(self, moving: Collection[str]) -> Self:
        """The expression for how far a truth holds: positive where it does, negative elsewhere.

        It is smooth in the names that are `moving`, and infinite where none of them matters.
        """
        tree = Node("margin", self.text, (self.tree,), frozenset(moving))
        return replace(self, tree=tree, exact=frozenset())

    def _is_truth(self, node: Node) -> bool:
        if node.kind == "where":
            return all(map(self._is_truth, node.operands[1:]))
        return node.is_truth or (node.kind == "name" and node.detail in self.truths)


@dataclass(frozen=True)
class _Evaluation:
    """A truth is a number from 0 to 1, or NaN if what it compares is NaN."""

    of: Expression
    values: Mapping[str, Value]
    like: Tensor
    soften: Soften | None

    def number(self, node: Node) -> Tensor:
        match node.kind:
            case "name":
                value = self.values[node.detail]
                return value.numbers if isinstance(value, Coded) else value
            case "number" | "truth":
                return self.like.new_full((), node.detail)
            case "sum":
                return self._sum(node)
            case "order":
                tests = zip(node.detail, self._sides(node), pairwise(node.operands), strict=True)
                return reduce(_both, (self._compared(sign, *pair, of) for sign, pair, of in tests))
            case "in":
                return self._among(*node.operands)
            case "and":
                return reduce(_both, map(self._truth, node.operands))
            case "or":
                return 1 - reduce(_both, (1 - self._truth(part) for part in node.operands))
            case "not":
                return 1 - self._truth(node.operands[0])
            case "where":
                return self._chosen(*node.operands)
            case "margin":
                return self._margin(node.operands[0], node.detail)
            case "min" | "max":
                operands = self._filled(node.operands, math.inf * (1 if node.kind == "min" else -1))
            case _:
                operands = list(map(self.number, node.operands))
        return _FUNCTIONS[node.kind](*_guarded(*operands))

    def _margin(self, node: Node, moving: Collection[str]) -> Tensor:
        if node.kind == "not":
            return -self._margin(node.operands[0], moving)
        if node.kind in ("and", "or"):
            margins = (self._margin(part, moving) for part in node.operands)
            return reduce(torch.fmin if node.kind == "and" else torch.maximum, margins)
        if node.kind == "order" and any(name in moving for name in node.names):
            sides = zip(node.detail, self._sides(node), strict=True)
            return reduce(torch.fmin, (a - b if ">" in sign else b - a for sign, (a, b) in sides))
        return (self._truth(node).detach() - 0.5) * math.inf

    def _truth(self, node: Node) -> Tensor:
        value = self.number(node)
        if node.is_truth or (node.kind == "name" and node.detail in self.of.truths):
            return value
        # A flag. A model's draws of one lie only near 0 and 1.
        return self._compared(">=", _guarded(value)[0].abs(), self.like.new_full((), 0.5), [node])

    def _is_exact(self, *nodes: Node) -> bool:
        return all(self.of.exact.issuperset(node.names) for node in nodes)

    def _sum(self, node: Node) -> Tensor:
        signed = list(zip(node.detail, node.operands, strict=True))
        added = iter(self._filled([term for sign, term in signed if sign > 0], 0.0))
        terms = [next(added) if sign > 0 else -self.number(term) for sign, term in signed]
        total = reduce(torch.add, terms)
        if total.requires_grad or not self._is_exact(node):
            return total
        return decimal(total, reduce(torch.add, map(torch.abs, terms)))

    def _filled(self, nodes: Sequence[Node], neutral: float) -> list[Tensor]:
        """Their values, with `neutral` for any that lacks an optional name, unless all do."""
        values = list(map(self.number, nodes))
        optional = [self.of.optional.intersection(node.names) for node in nodes]
        if not any(optional):
            return values
        named = (value for value, node in zip(values, nodes, strict=True) if node.names)
        is_any_left = ~reduce(torch.logical_and, map(torch.isnan, named))
        for place, names in enumerate(optional):
            if names:
                lacks = reduce(torch.logical_or, (_is_blank(self.values[name]) for name in names))
                is_dropped = lacks & is_any_left & values[place].isnan()
                values[place] = torch.where(is_dropped, neutral, values[place])
        return values

    def _sides(self, order: Node) -> list[tuple[Tensor, Tensor]]:
        return list(pairwise(map(self.number, order.operands)))

    def _tied(self, left: Tensor, right: Tensor, of: Sequence[Node]) -> Tensor:
        """`left`, made equal to `right` where they differ only by the rounding of arithmetic."""
        if not (self._is_exact(*of) and any(node.operands for node in of)):
            return left
        slack = _ROUNDING * torch.finfo(right.dtype).eps * right.abs()
        return torch.where((left - right).abs() < slack, right, left)

    def _compared(self, sign: str, left: Tensor, right: Tensor, of: Sequence[Node]) -> Tensor:
        def truth() -> Tensor:
            holds = _ORDERINGS[sign](self._tied(left, right, of), right)
            return self._unless_blank(holds, left, right)

        if self.soften is None or self._is_exact(*of):
            return truth()
        [margin] = _guarded(left - right if ">" in sign else right - left)
        # A tie is no chance: `min(x, 1) >= 1` holds for every x from 1 up.
        if is_surely_finite(margin) and margin.count_nonzero() == margin.numel():
            return self.soften(margin)
        return torch.where(margin.isfinite() & (margin != 0), self.soften(margin), truth())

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

    def _among(self, tested: Node, *listed: Node) -> Tensor:
        value = self._comparable(tested)
        if isinstance(value, Coded) and not any(node.names or node.operands for node in listed):
            options = {node.detail for node in listed}
            return value.looked_up([o if o is math.nan else o in options for o in value.options])
        misses = (1 - self._equal(value, self._comparable(n), (tested, n)) for n in listed)
        return 1 - reduce(_both, misses)

    def _comparable(self, node: Node) -> Value:
        if node.kind == "option":
            return Coded(self.like.new_zeros(()), [node.detail])
        return self.values[node.detail] if node.kind == "name" else self.number(node)

    def _equal(self, left: Value, right: Value, of: Sequence[Node]) -> Tensor:
        if isinstance(left, Coded) and isinstance(right, Coded):
            places = {option: place for place, option in enumerate(right.options)}
            codes = left.looked_up([places.get(option, -1) for option in left.options])
            return self._unless_blank(codes == right.codes.round(), left, right)
        first, second = (v.numbers if isinstance(v, Coded) else v for v in (left, right))
        return self._unless_blank(self._tied(first, second, of) == second, left, right)

    def _unless_blank(self, truth: Tensor, left: Value, right: Value) -> Tensor:
        return truth.to(self.like.dtype).masked_fill(_is_blank(left) | _is_blank(right), math.nan)


def check_typed(text: str, what: str = "the formula") -> None:
    """Refuse a slip in text that a user gives. Stored text must still be read as it always was."""
    if slip := slip_in(text):
        raise ValueError(f"{_subject(text, what)} {slip}.")


def _subject(text: str, what: str) -> str:
    quoted = text if len(text) <= _MOST_QUOTED else f"{text[:_MOST_QUOTED]}..."
    return f"In {what}, {quoted!r},"


def decimal(value: Tensor, size: Tensor | None = None) -> Tensor:
    """Put values back on the short decimals that they have missed by rounding.

    `size` is that of the terms behind each value, if it may be larger than the value itself.
    A value that carries a gradient is on its way between designs, and is left as it is.
    """
    if value.requires_grad:
        return value
    size = value.abs() if size is None else size
    places = (_DIGITS - size.log10().ceil()).nan_to_num().clamp(0, len(_POWERS_OF_TEN) - 1)
    scale = _table(_POWERS_OF_TEN, value.dtype, value.device).take(places.long())
    short = (value * scale).round() / scale + 0.0  # not -0
    slack = _ROUNDING * torch.finfo(value.dtype).eps * size
    return short.where((short - value).abs() < slack, value)


def _is_blank(value: Value) -> Tensor:
    if not isinstance(value, Coded):
        return value.isnan()
    return value.codes.round() == len(value.options) - (value.options[-1] is math.nan)


def _both(first: Tensor, second: Tensor) -> Tensor:
    """Join two truths by `and`. One false side decides, as in `x > 0 and log(x) < 1`."""
    both = torch.mul(*_guarded(first, second))
    return both if is_surely_finite(both) else both.masked_fill((first == 0) | (second == 0), 0.0)


def _guarded(*operands: Tensor) -> Sequence[Tensor]:
    """Broadcast the operands, and make any slope of theirs that is not finite count as 0.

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
    """Make a constant tensor once, since each copy to a device has to wait for it."""
    return torch.tensor(numbers, dtype=dtype, device=device)
