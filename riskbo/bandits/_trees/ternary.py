"""What StoSOO, SOO and both DOOs share: one three-way tree, evaluated at cells' centres."""

import heapq
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence

from riskbo._checks import positive_number
from riskbo.bandits._trees.evaluator import Box, Evaluator
from riskbo.bandits._trees.partition import (
    Cell,
    CellTable,
    Partition,
    Search,
    descendants,
    tabulate,
)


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
    """A leaf's score changes only when it is evaluated, so leaves wait in heaps."""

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
