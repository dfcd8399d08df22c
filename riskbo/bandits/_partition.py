"""What every tree search shares: the nested partition of a box, and the function's evaluation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from riskbo.bandits._calls import checked_outcomes

Floats = NDArray[np.float64]
Points = Floats | Sequence[Sequence[float]]


def require_callable(name: str, function: Any) -> None:
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {function!r}.")


class Box:
    """Maps the unit cube, on the host, to the user's bounds. Axes of zero width are left out."""

    def __init__(self, bounds: Tensor) -> None:
        self.bounds = bounds.detach()
        self._lower, self._upper = self.bounds.cpu().double().numpy()
        self._free = self._lower < self._upper
        self.dimensions = int(self._free.sum())

    def place(self, points: Points) -> Tensor:
        """`n x dimensions` -> `n x d`, with the device and dtype of the bounds."""
        share = np.zeros((len(points), len(self._free)))
        share[:, self._free] = points
        # Unlike lower + share * width, this cannot overflow and is exact at both ends.
        placed = ((1 - share) * self._lower + share * self._upper).clip(self._lower, self._upper)
        return torch.as_tensor(placed, dtype=self.bounds.dtype, device=self.bounds.device)


class Evaluator:
    """Calls the user's function at points of the unit cube, in batches that it checks and counts.

    Attributes:
        spent: The rows passed to the function so far, whether or not it returned.
    """

    def __init__(
        self,
        function: Callable[[Tensor], Any],
        box: Box,
        *,
        name: str,
        binary: bool,
        max_batch_size: int,
        report: Callable[[int], object],
    ) -> None:
        require_callable(name, function)
        self._function, self._box, self._name, self._binary = function, box, name, binary
        self.max_batch_size, self._report = max_batch_size, report
        self.spent = 0
        self._all_binary: bool | None = True if binary else None  # None until an outcome is seen

    @property
    def looks_binary(self) -> bool:
        """Whether outcomes must be 0 or 1, or all of them so far have been."""
        return bool(self._all_binary)

    def means(self, points: Points, repeats: int | list[int]) -> Floats:
        """The mean of `repeats` outcomes at each point."""
        totals = np.zeros(len(points))
        for rows, outcomes in self.batches(points, repeats):
            np.add.at(totals, rows, outcomes)
        return totals / repeats

    def batches(
        self, points: Points, repeats: int | list[int]
    ) -> Iterator[tuple[NDArray[np.intp], Floats]]:
        """For each call of the function, the row of `points` behind each outcome, and those."""
        ends = np.full(len(points), repeats).cumsum()
        for start in range(0, ends[-1], self.max_batch_size):
            stop = min(start + self.max_batch_size, ends[-1])
            rows = ends.searchsorted(np.arange(start, stop), side="right")
            # Only distinct points travel to the device.
            X = self._box.place(points[rows[0] : rows[-1] + 1])
            if len(X) < len(rows):
                X = X.index_select(0, torch.as_tensor(rows - rows[0], device=X.device))
            yield rows, self._call(X)

    def _call(self, X: Tensor) -> Floats:
        self.spent += len(X)
        checked = checked_outcomes(self._name, self._function(X), X, binary=self._binary)
        outcomes = checked.to("cpu", torch.float64, copy=True).numpy()  # f may reuse its buffer
        if not self._binary and self._all_binary is not False:
            self._all_binary = bool(((outcomes == 0) | (outcomes == 1)).all())
        self._report(len(outcomes))
        return outcomes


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
            middle_child = children[self.arity // 2]
            middle_child.center, middle_child.count, middle_child.mean = (
                cell.center,
                cell.count,
                cell.mean,
            )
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


def race(evaluator: Evaluator, points: Floats, budget: int) -> Floats:
    """Pick the best of a few points by successive halving (Karnin, Koren and Somekh, 2013).

    List favourites first: they win ties, and only they run if the budget is very small.
    """
    points = points[: max(1, budget // 2)]
    totals = np.zeros(len(points))
    while 1 < len(points) <= budget:
        rounds_left = math.ceil(math.log2(len(points)))
        repeats = max(1, budget // (rounds_left * len(points)))
        budget -= repeats * len(points)
        totals += repeats * evaluator.means(points, repeats)
        better_half = np.argsort(-totals, kind="stable")[: math.ceil(len(points) / 2)]
        points, totals = points[better_half], totals[better_half]
    return points[0]
