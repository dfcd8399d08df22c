"""HOO-MB with its parallel search over smoothness (Musavi et al., 2021)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbo._checks import positive_number, probability, whole_number
from riskbo.bandits._trees.evaluator import Box, Evaluator
from riskbo.bandits._trees.partition import Cell, CellTable, Partition, Search, tabulate
from riskbo.bandits._trees.race import race

_RACE_SHARE = 0.05  # the paper's 4 x 10,000 of 800,000
_PAPER_REPEATS = 100
_FEWEST_DEFAULT_BATCHES = 200  # a tree's, before `repeats` rises above 1 by default
# A round adds this share of a tree's size, so the calls grow only as the log of the budget.
_GROWTH = 1 / 32


class _Descent(NamedTuple):
    ancestors: list[Cell]
    leaves: Sequence[Cell]


class _Tree:
    """Keeps B = min(U, the children's larger B), with U = mean + margin / √visits + ν ρ^depth.

    The margin uses the planned number of batches, not the number so far. A batch then changes
    only its own path, which is what keeps the work linear in the budget.
    """

    def __init__(self, partition: Partition, *, margin: float, nu: float, rho: float) -> None:
        self.root = Cell(partition.center, 0)
        self._partition, self._margin = partition, margin
        self._slack = [nu * rho**depth for depth in range(partition.max_depth + 1)]

    def descend(self) -> _Descent:
        """Follow the larger B to a leaf, and split it. Both halves await a batch.

        Awaited batches count as visits, which steers the round's later descents elsewhere.
        """
        margin, slack, sqrt = self._margin, self._slack, math.sqrt
        cell, ancestors = self.root, []
        while True:
            ancestors.append(cell)
            cell.visits += 2
            upper = cell.mean + margin / sqrt(cell.visits) + slack[cell.depth]
            if upper < cell.bound:
                cell.bound = upper
            if not cell.children:
                break
            left, right = cell.children
            cell = left if left.bound >= right.bound else right
        if cell.depth == self._partition.max_depth:
            return _Descent(ancestors[:-1], [cell, cell])
        for child in self._partition.split(cell):
            child.mean, child.visits = cell.mean, 1  # a stand-in until its batch is back
            child.bound = cell.mean + margin + slack[child.depth]
        return _Descent(ancestors, cell.children)

    def absorb(self, descents: list[_Descent], means: list[list[float]], repeats: int) -> None:
        touched: dict[Cell, None] = {}  # an ordered set, parents before their children
        for (ancestors, leaves), pair in zip(descents, means, strict=True):
            mean = (pair[0] + pair[1]) / 2
            for cell in ancestors:
                cell.observe(mean, 2 * repeats)
                touched[cell] = None
            for leaf, mean in zip(leaves, pair, strict=True):
                leaf.observe(mean, repeats)
                touched[leaf] = None
        for cell in reversed(touched):
            cell.bound = cell.mean + self._margin / math.sqrt(cell.visits) + self._slack[cell.depth]
            if cell.children:
                left, right = cell.children
                cell.bound = min(cell.bound, max(left.bound, right.bound))

    def favourite(self) -> Cell:
        """The end of the most travelled path."""
        cell = self.root
        while evaluated := [child for child in cell.children if child.count]:
            cell = max(evaluated, key=lambda child: (child.count, child.mean))
        return cell


class HOO(Search):
    """Grows `trees` binary trees side by side, then races their favourites.

    Tree i of K assumes smoothness `nu` and `rho` ** (K / (K − i)), for i from 0.
    """

    def __init__(
        self,
        box: Box,
        budget: int,
        seed: int,
        *,
        noise_sd: float = 0.5,
        repeats: int | None = None,
        trees: int | None = None,
        nu: float = 1.0,
        rho: float = 0.6,
    ) -> None:
        noise_sd = positive_number("noise_sd", noise_sd, or_zero=True)
        nu, rho = positive_number("nu", nu), probability("rho", rho, example=0.6)
        chosen_by_user = repeats is not None or trees is not None
        if trees is None:
            trees = 4 if _RACE_SHARE * budget >= 8 else 1  # if there is enough to race them
        trees = whole_number("trees", trees, minimum=1)
        race_budget = max(int(_RACE_SHARE * budget), 2 * trees) if trees > 1 else 0
        per_tree = (budget - race_budget) // trees
        if repeats is None:
            repeats = min(max(per_tree // _FEWEST_DEFAULT_BATCHES, 1), _PAPER_REPEATS)
        self._repeats = whole_number("repeats", repeats, minimum=1)
        self._splits = per_tree // (2 * self._repeats)
        if self._splits < 1 and chosen_by_user:
            raise ValueError(
                f"budget leaves {budget} evaluations for the search, too few for trees={trees} "
                f"to split once with repeats={repeats}; raise budget, or lower trees or repeats."
            )
        margin = noise_sd * math.sqrt(2 * math.log(2 * self._splits + 1) / self._repeats)
        self.partition = Partition(box, arity=2)
        self._trees = [
            _Tree(self.partition, margin=margin, nu=nu, rho=rho ** (trees / (trees - index)))
            for index in range(trees)
        ]
        self._race_budget = race_budget
        self._winner: Sequence[float] | None = None

    def run(self, evaluator: Evaluator) -> None:
        done = 0
        while done < self._splits:
            splits = min(1 + int(_GROWTH * done), self._splits - done)
            self._grow(evaluator, splits)
            done += splits
        self._winner = race(evaluator, np.array(self._favourites()), self._race_budget).tolist()

    def best(self) -> Sequence[float]:
        return self._favourites()[0] if self._winner is None else self._winner

    def tables(self) -> list[CellTable]:
        return [tabulate(tree.root) for tree in self._trees]

    def _grow(self, evaluator: Evaluator, splits: int) -> None:
        """Split leaves in every tree, and evaluate all the new cells as one batch."""
        plans = [[tree.descend() for _ in range(splits)] for tree in self._trees]
        centers = [leaf.center for plan in plans for descent in plan for leaf in descent.leaves]
        means = evaluator.means(centers, self._repeats).reshape(len(plans), splits, 2).tolist()
        for tree, plan, tree_means in zip(self._trees, plans, means, strict=True):
            tree.absorb(plan, tree_means, self._repeats)

    def _favourites(self) -> list[tuple[float, ...]]:
        ranked = sorted(self._trees, key=lambda tree: -tree.root.mean)
        return [tree.favourite().center for tree in ranked]
