"""The nested partition of the unit cube that every strategy searches."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from riskbo.bandits._trees.evaluator import Box, Evaluator, Floats


@dataclass(slots=True, eq=False)
class Cell:
    """A node of a tree, with the count and mean of the evaluations credited to it."""

    center: tuple[float, ...]
    depth: int
    count: int = 0
    mean: float = 0.0
    children: Sequence["Cell"] = ()
    # HOO alone uses these: its B-value, and the batches sent here, whether back yet or not.
    bound: float = math.inf
    visits: int = 0

    def observe(self, mean: float, count: int) -> None:
        self.count += count
        self.mean += (mean - self.mean) * (count / self.count)


class CellTable(NamedTuple):
    """Many cells of one tree, as arrays."""

    centers: Floats
    depths: NDArray[np.int64]
    counts: NDArray[np.int64]
    means: Floats


class Partition:
    """Cuts a cell's widest side into `arity` equal parts.

    In the unit cube that takes the axes in turn, so a cell's shape depends on its depth alone.
    """

    def __init__(self, box: Box, *, arity: int) -> None:
        self.dimensions, self.arity = box.dimensions, arity
        # Any deeper, and the user's dtype could not tell neighbouring centres apart.
        cuts_per_axis = int(-math.log(torch.finfo(box.bounds.dtype).eps, arity)) - 1
        self.max_depth = cuts_per_axis * self.dimensions
        self.center = (0.5,) * self.dimensions

    def cut(self, depth: int) -> tuple[int, float]:
        """The axis along which a cell of this depth is cut, and its children's width there."""
        laps, axis = divmod(depth, self.dimensions)
        return axis, self.arity ** -(laps + 1.0)

    def widths(self, depths: int | NDArray[np.int64]) -> Floats:
        """The sides of cells, `(...) -> (..., dimensions)`."""
        cuts = np.ceil((np.expand_dims(depths, -1) - np.arange(self.dimensions)) / self.dimensions)
        return self.arity**-cuts

    def split(self, cell: Cell) -> Sequence[Cell]:
        """Give `cell` its children. A middle child shares its centre, and so its evaluations."""
        axis, width = self.cut(cell.depth)
        before, middle, after = cell.center[:axis], cell.center[axis], cell.center[axis + 1 :]
        first = middle - width * (self.arity - 1) / 2
        children = [
            Cell((*before, first + part * width, *after), cell.depth + 1)
            for part in range(self.arity)
        ]
        if self.arity % 2:
            heir = children[self.arity // 2]
            heir.center, heir.count, heir.mean = cell.center, cell.count, cell.mean
        cell.children = children
        return children


def descendants(root: Cell) -> list[Cell]:
    """The whole tree, from shallow to deep."""
    cells = [root]
    for cell in cells:
        cells.extend(cell.children)
    return cells


def tabulate(root: Cell) -> CellTable:
    cells = descendants(root)
    return CellTable(
        centers=np.array([cell.center for cell in cells]),
        depths=np.array([cell.depth for cell in cells]),
        counts=np.array([cell.count for cell in cells]),
        means=np.array([cell.mean for cell in cells]),
    )


class Search(ABC):
    """A strategy. `best` and `tables` work at any moment, even after an interrupt.

    Subclasses are built as `(box, budget, seed, **options)`, with keyword-only options.
    """

    partition: Partition

    @abstractmethod
    def run(self, evaluator: Evaluator) -> None:
        """Search, within the budget."""

    @abstractmethod
    def best(self) -> Sequence[float]:
        """The recommended point of the unit cube."""

    @abstractmethod
    def tables(self) -> list[CellTable]:
        """The cells of each tree, from shallow to deep."""
