"""DOO (Munos, 2011) and stochastic DOO (Valko, Carpentier and Munos, 2013)."""

from collections.abc import Callable
from functools import cache

from riskbo._checks import positive_number
from riskbo.bandits._trees.evaluator import Box, Evaluator, require_callable
from riskbo.bandits._trees.partition import Cell
from riskbo.bandits._trees.ternary import Leaves, TernarySearch

# A visit adds this share of a leaf's evaluations so far, so batches grow with the budget.
_GROWTH = 1 / 16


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
                self._evaluate(evaluator, [(leaf, 1 + int(_GROWTH * leaf.count))])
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
