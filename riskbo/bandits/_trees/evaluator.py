"""The only caller of the user's function: it maps, batches, checks and counts."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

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
    """Evaluates points of the unit cube.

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
