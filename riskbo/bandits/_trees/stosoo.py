"""StoSOO (Valko, Carpentier and Munos, 2013) and its noise-free forerunner, SOO (Munos, 2011)."""

import math

from riskbo._checks import whole_number
from riskbo.bandits._trees.evaluator import Box, Evaluator
from riskbo.bandits._trees.partition import Cell
from riskbo.bandits._trees.ternary import Leaves, TernarySearch

# A leaf collects its k evaluations in at most this many sweeps, so batches grow with k.
_MOST_VISITS = 4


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
