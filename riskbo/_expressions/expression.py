"""One text: what it reads, whether that makes sense, and its value."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from riskbo._checks import suggestion
from riskbo._expressions.evaluating import Coded, Evaluation, Soften, Value, as_number
from riskbo._expressions.parsing import Node, parsed

_MOST_QUOTED = 80  # characters
_MOST_LISTED = 20  # options


@dataclass(frozen=True)
class Expression:
    """Make one with `parse`, and tell it of its names with `given`."""

    tree: Node
    subject: str  # how an error begins
    truths: frozenset[str] = frozenset()
    exact: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, text: str, what: str = "the formula") -> Self:
        quoted = text if len(text) <= _MOST_QUOTED else f"{text[:_MOST_QUOTED]}..."
        subject = f"In {what}, {quoted!r},"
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
    ) -> Self:
        """Checked against what its names are.

        Args:
            options: Those of each categorical name.
            truths: The names whose values are already truths, from 0 to 1.
            exact: The names that are known exactly. A comparison of these alone is never softened.
        """
        if fault := _fault(self.tree, options):
            raise ValueError(f"{self.subject} {fault}.")
        return replace(self, truths=frozenset(truths), exact=frozenset(exact))

    @property
    def text(self) -> str:
        return self.tree.text

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those that it reads, in order."""
        return _names(self.tree)

    @property
    def lone_name(self) -> str | None:
        """The name, if it is nothing else."""
        return self.tree.detail if self.tree.kind == "name" else None

    @property
    def equated(self) -> tuple[str, ...]:
        """The names that it tests by ==, != or in."""
        return tuple(n for node in self.tree.walk() if node.kind == "in" for n in _names(node))

    @property
    def is_truth(self) -> bool:
        """Whether it is true or false, rather than any number."""
        return self._is_truth(self.tree)

    @property
    def parts(self) -> tuple[Self, ...]:
        """The conditions that its outermost `and` joins; without one, itself. None for a number."""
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
        """Its value, with the broadcast shape, the device and the dtype of the `values` it reads.

        Outside a function's domain it is NaN, and a slope that is not finite counts as 0.

        Args:
            values: A floating tensor, or `Coded` categories, for each name.
            soften: From the margin by which `<`, `<=`, `>` or `>=` holds, to a value from 0 to 1
                that stands for its truth. Truths then combine as independent probabilities. Its
                margins may hold 0, NaN and infinity, where its answers are not used.
        """
        return self._evaluation(values, soften).number(self.tree)

    def margin(self, values: Mapping[str, Value], moving: Collection[str]) -> Tensor:
        """For a truth: positive where it holds, and smooth in the names that are `moving`."""
        return self._evaluation(values, None).margin(self.tree, moving)

    def _evaluation(self, values: Mapping[str, Value], soften: Soften | None) -> Evaluation:
        first = values[self.names[0]] if self.names else next(iter(values.values()), None)
        like = first.codes if isinstance(first, Coded) else first
        if like is None:
            like = torch.empty(0, dtype=torch.float64, device="cpu")
        return Evaluation(values, like, self.truths, self.exact, soften)

    def _is_truth(self, node: Node) -> bool:
        if node.kind == "where":
            return all(map(self._is_truth, node.operands[1:]))
        return node.is_truth or (node.kind == "name" and node.detail in self.truths)


def _names(tree: Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(node.detail for node in tree.walk() if node.kind == "name"))


def _fault(node: Node, options: Mapping[str, Sequence[Any]]) -> str | None:
    """The first thing that cannot be meant, in a part that must give a number."""
    if node.kind == "option":
        return (
            f"the option {node.text} is used as a number; test a name against it with == or in, "
            "or put a name in `backticks`"
        )
    known = options.get(node.detail) if node.kind == "name" else None
    if known and all(math.isnan(as_number(option)) for option in known):
        return (
            f"{node.detail!r} is used as a number, and its values are not numbers; test it, as "
            f"in {node.text} == {known[0]!r}"
        )
    conditions = {"and": node.operands, "or": node.operands, "not": node.operands}
    for part in conditions.get(node.kind, node.operands[: node.kind == "where"]):
        if not part.is_truth and part.kind not in ("name", "where"):
            return f"{part.text} is used as true or false; compare it with something"
    numbers = node.operands
    if node.kind == "in":
        first, *others = node.operands
        for other in others:
            if fault := _mismatch(first, other, options) or _mismatch(other, first, options):
                return fault
        numbers = tuple(part for part in numbers if part.kind not in ("name", "option"))
    return next(filter(None, (_fault(part, options) for part in numbers)), None)


def _mismatch(tested: Node, against: Node, options: Mapping[str, Sequence[Any]]) -> str | None:
    if tested.kind != "name" or tested.detail not in options:
        if against.kind == "option":
            return (
                f"{tested.text} is tested against the option {against.text}, and is not a "
                f"variable or column that has options{suggestion(tested.text, options)}"
            )
        return None
    known = options[tested.detail]
    if against.kind in ("option", "number", "truth") and against.detail not in known:
        near = suggestion(str(against.detail), map(str, known))
        return (
            f"{tested.detail!r} has no option {against.text}{near}; its options are "
            f"{list(known[:_MOST_LISTED])}"
        )
    if against.kind == "name" and against.detail not in options and against.detail in known:
        return f"the option {against.detail} is taken for a name; put it in quotes"
    return None
