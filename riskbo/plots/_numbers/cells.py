"""A tree search's cells, flattened into the plane."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo._checks import whole_number
from riskbo.bandits import TreeCells
from riskbo.plots._numbers.output import array


@dataclass(frozen=True)
class FlatCells:
    """In the order of drawing. With one axis, a cell's second coordinate is its depth."""

    dims: list[int]
    lower: np.ndarray  # n x 2
    upper: np.ndarray
    depth: np.ndarray
    mean: np.ndarray


def flattened(cells: TreeCells, dims: Any = None) -> FlatCells:
    lower, upper, depth, mean = map(array, (cells.lower, cells.upper, cells.depth, cells.mean))
    if dims is None:
        dims = np.flatnonzero(upper.max(0) > lower.min(0))[:2].tolist() or [0]
    dims = _checked_dims(dims, lower.shape[1])
    lower, upper = lower[:, dims], upper[:, dims]
    if len(dims) == 1:
        lower, upper = np.column_stack([lower, depth - 0.5]), np.column_stack([upper, depth + 0.5])
    # Fine cells go over coarse ones, and of those that a projection stacks, the highest on top.
    order = np.lexsort((np.nan_to_num(mean, nan=-np.inf), depth))
    return FlatCells(dims, lower[order], upper[order], depth[order], mean[order])


def _checked_dims(dims: Any, size: int) -> list[int]:
    if not isinstance(dims, Iterable):
        raise TypeError(f"dims must list one or two axes, such as [0, 1], not {dims!r}.")
    listed = [whole_number("Each of dims", dim) for dim in dims]
    if len(listed) not in (1, 2) or len(set(listed) & set(range(size))) < len(listed):
        raise ValueError(
            f"dims is {listed!r}; list one or two different axes from 0 to {size - 1}."
        )
    return listed
