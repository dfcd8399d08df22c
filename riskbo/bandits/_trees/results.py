"""What a tree search returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo._display import Readable
from riskbo.bandits._trees.evaluator import Box
from riskbo.bandits._trees.partition import Search


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TreeCells(Readable):
    """The n cells of a search, in the user's units and on the device of the bounds.

    They come tree by tree, from shallow to deep, so drawing them in order puts fine cells
    on top of coarse ones.

    Attributes:
        lower: Each cell's lower corner, `n x d`.
        upper: Its upper corner, `n x d`.
        depth: The number of cuts that made it; 0 for the whole box.
        tree: The tree it belongs to, from 0. Only "hoo" grows more than one.
        evaluations: The evaluations that the search credits to it. For "hoo" they include
            its descendants'; in a three-way tree a middle child inherits its parent's.
        mean: Their mean, or NaN if there are none. The search chose by these means, so the
            highest are too high.
    """

    lower: Tensor
    upper: Tensor
    depth: Tensor
    tree: Tensor
    evaluations: Tensor
    mean: Tensor

    def __len__(self) -> int:
        return len(self.depth)

    def _summary(self) -> dict[str, Any]:
        trees, depth = int(self.tree.max()) + 1, int(self.depth.max())
        return {"cells": len(self), "trees": trees, "depth": depth}


def cells_of(search: Search, box: Box) -> TreeCells:
    tables = search.tables()
    centers, depths, counts, means = map(np.concatenate, zip(*tables, strict=True))
    trees = np.repeat(np.arange(len(tables)), [len(table.depths) for table in tables])
    reach = search.partition.widths(depths) / 2
    device, dtype = box.bounds.device, box.bounds.dtype
    return TreeCells(
        lower=box.place(centers - reach),
        upper=box.place(centers + reach),
        depth=torch.as_tensor(depths, device=device),
        tree=torch.as_tensor(trees, device=device),
        evaluations=torch.as_tensor(counts, device=device),
        mean=torch.as_tensor(np.where(counts > 0, means, np.nan), dtype=dtype, device=device),
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MaximizeResult(Readable):
    """The answer of `maximize`. The true maximum is at least the mean outcome at `x`.

    Attributes:
        x: The best point found, `d` long, with the device and dtype of the bounds.
        value: The mean of fresh runs at `x`, which played no part in choosing it. NaN in
            the `.partial` of a search that stopped before those runs.
        interval: A confidence interval for the mean outcome at `x`.
        evaluations: All evaluations spent, the fresh runs included.
        fresh_runs: The number of runs behind `value` and `interval`.
        cells: The cells of the search, for plotting.
    """

    x: Tensor
    value: float
    interval: tuple[float, float]
    evaluations: int
    fresh_runs: int
    cells: TreeCells = field(repr=False)

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | {"note": "a lower bound on the maximum"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FindUnsafeResult(Readable):
    """The answer of `find_unsafe`: a lower bound on the worst case, never a proof of safety.

    Attributes:
        x: The most dangerous initial state found, with the device and dtype of the bounds.
        probability: The share of fresh runs from `x` that turned unsafe. NaN in the
            `.partial` of a search that stopped before those runs.
        interval: An exact binomial interval for the probability at `x`. Its upper end says
            nothing about other states.
        evaluations: All runs spent, the fresh ones included.
        fresh_runs: The number of runs behind `probability` and `interval`.
        cells: The cells of the search, for plotting.
    """

    x: Tensor
    probability: float
    interval: tuple[float, float]
    evaluations: int
    fresh_runs: int
    cells: TreeCells = field(repr=False)

    def _summary(self) -> dict[str, Any]:
        note = "a lower bound on the worst case, not a proof of safety"
        return super()._summary() | {"note": note}
