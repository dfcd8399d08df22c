"""The published tree searches, which split the cell with the highest optimistic bound.

SOO and DOO are from Munos (2011), StoSOO and stochastic DOO from Valko, Carpentier and Munos
(2013), and HOO-MB, with its parallel search over smoothness, from Musavi et al. (2021).
"""

import heapq
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from riskbo._checks import positive_number, probability, whole_number
from riskbo.bandits._partition import (
    Box,
    Cell,
    CellTable,
    Evaluator,
    Partition,
    Search,
    descendants,
    race,
    require_callable,
    tabulate,
)

# A leaf collects its k evaluations in at most this many sweeps, so batches grow with k.
_MOST_VISITS = 4

# A visit adds this share of a leaf's evaluations so far, so batches grow with the budget.
_VISIT_GROWTH = 1 / 16

_RACE_SHARE = 0.05  # the paper's 4 x 10,000 of 800,000
_PAPER_REPEATS = 100
_FEWEST_DEFAULT_BATCHES = 200  # a tree's, before `repeats` rises above 1 by default
# A round adds this share of a tree's size, so the calls grow only as the log of the budget.
_ROUND_GROWTH = 1 / 32


class Leaves:
    """Leaves by falling score, the oldest first among equals."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Cell]] = []
        self._arrivals = itertools.count()

    def __bool__(self) -> bool:
        return bool(self._heap)

    @property
    def top_score(self) -> float:
        return -self._heap[0][0]

    def push(self, cell: Cell, score: float) -> None:
        heapq.heappush(self._heap, (-score, next(self._arrivals), cell))

    def pop(self) -> Cell:
        return heapq.heappop(self._heap)[-1]


class TernarySearch(Search):
    """Grows one three-way tree, which is evaluated at its cells' centres.

    A leaf's score changes only when it is evaluated, so leaves wait in heaps.
    """

    def __init__(self, box: Box, budget: int, *, noise_sd: float, comparisons: int) -> None:
        self.partition = Partition(box, arity=3)
        self._root = Cell(self.partition.center, 0)
        self._budget = budget
        self._noise_sd = positive_number("noise_sd", noise_sd, or_zero=True)
        # The paper's sqrt(ln(comparisons / δ) / 2), where δ = 1 / sqrt(n) and noise_sd = 1/2.
        confidence = math.log(max(comparisons * math.sqrt(budget), 1))
        self._margin_of_one = self._noise_sd * math.sqrt(2 * confidence)

    def best(self) -> Sequence[float]:
        cells = [cell for cell in descendants(self._root) if cell.count]
        if self._noise_sd == 0:
            return max(cells, key=lambda cell: cell.mean, default=self._root).center
        # The best mean is mostly luck. A deep cell that was split has won many comparisons.
        split = (cell for cell in cells if cell.children)
        return max(split, key=lambda cell: (cell.depth, cell.mean), default=self._root).center

    def tables(self) -> list[CellTable]:
        return [tabulate(self._root)]

    def _margin(self, cell: Cell) -> float:
        """How far the value at the cell's centre may lie above its mean."""
        return self._margin_of_one / math.sqrt(cell.count) if cell.count else math.inf

    def _evaluate(self, evaluator: Evaluator, wanted: list[tuple[Cell, int]]) -> None:
        """Evaluate each leaf so many times, as far as the budget goes, and queue it again."""
        left, leaves, repeats = self._budget - evaluator.spent, [], []
        for leaf, count in wanted:
            if left > 0:
                leaves.append(leaf)
                repeats.append(min(count, left))
                left -= count
        means = evaluator.means([leaf.center for leaf in leaves], repeats).tolist()
        for leaf, mean, count in zip(leaves, means, repeats, strict=True):
            leaf.observe(mean, count)
            self._queue(leaf)

    @abstractmethod
    def _queue(self, leaf: Cell) -> None:
        """Put a leaf in its heap."""


class StoSOO(TernarySearch):
    """Sweeps the depths, and evaluates or splits the most promising leaf of each.

    A leaf is split after k = `repeats` evaluations, by default n / ln³ n, down to depth
    sqrt(n / k).
    """

    def __init__(
        self, box: Box, budget: int, seed: int, *, noise_sd: float = 0.5, repeats: int | None = None
    ) -> None:
        if repeats is None:
            # The floor on the logarithm keeps k at 1 for the smallest budgets.
            self._repeats = math.ceil(max(budget, 1) / math.log(max(budget, 8)) ** 3)
        else:
            self._repeats = whole_number("repeats", repeats, minimum=1)
            if self._repeats > max(budget, 1):
                raise ValueError(
                    f"budget leaves {budget} evaluations for the search, fewer than one cell's "
                    f"repeats={repeats}; raise budget or lower repeats."
                )
        super().__init__(box, budget, noise_sd=noise_sd, comparisons=budget * self._repeats)
        depths = min(math.isqrt(budget // self._repeats) + 1, self.partition.max_depth)
        self._leaves_by_depth = [Leaves() for _ in range(depths)]
        self._queue(self._root)

    def run(self, evaluator: Evaluator) -> None:
        at_once = math.ceil(self._repeats / _MOST_VISITS)
        while evaluator.spent < self._budget and any(self._leaves_by_depth):
            if chosen := self._sweep():
                wanted = [(leaf, min(at_once, self._repeats - leaf.count)) for leaf in chosen]
                self._evaluate(evaluator, wanted)

    def _sweep(self) -> list[Cell]:
        """The leaves to evaluate. No outcome affects its own sweep, so they form one batch."""
        chosen, score_to_beat = [], -math.inf
        for leaves in self._leaves_by_depth:
            if not leaves or (score := leaves.top_score) < score_to_beat:
                continue
            leaf = leaves.pop()
            if leaf.count < self._repeats:
                chosen.append(leaf)
            else:
                score_to_beat = score
                chosen += self._split(leaf)
        return chosen

    def _split(self, leaf: Cell) -> list[Cell]:
        """Split a leaf, and return the children that are not queued yet."""
        for child in self.partition.split(leaf):
            self._queue(child)
        return []

    def _queue(self, leaf: Cell) -> None:
        if leaf.depth < len(self._leaves_by_depth):
            self._leaves_by_depth[leaf.depth].push(leaf, leaf.mean + self._margin(leaf))


class SOO(StoSOO):
    """Sweeps the depths, and splits each one's best leaf unless a shallower one was better."""

    def __init__(self, box: Box, budget: int, seed: int) -> None:
        super().__init__(box, budget, seed, noise_sd=0, repeats=1)

    def _sweep(self) -> list[Cell]:
        children = super()._sweep()
        for child in children:
            if child.count:  # a middle one, which has its parent's value
                self._queue(child)
        return [child for child in children if not child.count]

    def _split(self, leaf: Cell) -> list[Cell]:
        # Children join the heaps after the sweep, when they can be compared with each other.
        return list(self.partition.split(leaf))


class StochasticDOO(TernarySearch):
    """Always takes the leaf of largest mean + margin + diameter(depth).

    It is split if its margin is within its diameter, and otherwise evaluated again.
    """

    def __init__(
        self,
        box: Box,
        budget: int,
        seed: int,
        *,
        diameter: Callable[[int], float],
        noise_sd: float = 0.5,
    ) -> None:
        super().__init__(box, budget, noise_sd=noise_sd, comparisons=budget**2)
        require_callable("diameter", diameter)

        @cache
        def checked_diameter(depth: int) -> float:
            return positive_number(f"diameter({depth})", diameter(depth), or_zero=True)

        self._diameter = checked_diameter
        self._diameter(0)  # a bad one fails before anything is spent
        self._leaves = Leaves()
        self._queue(self._root)

    def run(self, evaluator: Evaluator) -> None:
        while evaluator.spent < self._budget and self._leaves:
            leaf = self._leaves.pop()
            if self._margin(leaf) > self._diameter(leaf.depth):
                self._evaluate(evaluator, [(leaf, 1 + int(_VISIT_GROWTH * leaf.count))])
            elif leaf.depth < self.partition.max_depth:
                lower, middle, upper = self.partition.split(leaf)
                self._queue(middle)
                self._evaluate(evaluator, [(lower, 1), (upper, 1)])

    def _queue(self, leaf: Cell) -> None:
        self._leaves.push(leaf, leaf.mean + self._margin(leaf) + self._diameter(leaf.depth))


class DOO(StochasticDOO):
    def __init__(
        self, box: Box, budget: int, seed: int, *, diameter: Callable[[int], float]
    ) -> None:
        super().__init__(box, budget, seed, diameter=diameter, noise_sd=0)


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
            splits = min(1 + int(_ROUND_GROWTH * done), self._splits - done)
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
