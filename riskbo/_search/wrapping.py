"""The base of a `Domain` that changes a few things about another."""

import copy
from typing import Self

import torch
from torch import Tensor

from riskbo._search.domain import Domain

_SIFTED = 4, 2**17  # a list may come from this many times its length, up to this many points


class Wrapping:
    """It is the same as `whole`, in all that a subclass leaves alone."""

    def __init__(self, whole: Domain) -> None:
        self._whole = whole
        self.size, self.device, self.polytope = whole.size, whole.device, whole.polytope
        self.ordered, self.continuous, self.walls = whole.ordered, whole.continuous, whole.walls
        self.has_grid, self.has_continuous = whole.has_grid, whole.has_continuous
        self._all: Tensor | None = None

    def designs(self, points: Tensor, *, exact: bool = False) -> Tensor:
        return self._whole.designs(points, exact=exact)

    def points(self, designs: Tensor) -> Tensor:
        return self._whole.points(designs)

    def nearest(self, designs: Tensor) -> Tensor:
        points, allowed = self.snap(self.points(designs).clamp(0, 1))
        return points[allowed]

    def snap(self, points: Tensor) -> tuple[Tensor, Tensor]:
        return self._whole.snap(points)

    def everything(self, most: int) -> Tensor | None:
        if self._all is None:
            points = self._whole.everything(max(most, min(_SIFTED[0] * most, _SIFTED[1])))
            self._all = None if points is None else self._sifted(points)
        return self._all if self._all is not None and len(self._all) <= most else None

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        return self._whole.sample(count, generator, skip=skip)

    def near(self, centres: Tensor, count: int, generator: torch.Generator) -> Tensor:
        return self._whole.near(centres, count, generator)

    def neighbours(self, points: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        return self._whole.neighbours(points, generator)

    def inset(self, share: float) -> Self:
        if not self.has_continuous:
            return self
        inner = copy.copy(self)
        inner._whole = self._whole.inset(share)
        return inner

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        return self._whole.balanced(designs, follows)

    def tolerance(self) -> Tensor:
        return self._whole.tolerance()

    def _sifted(self, points: Tensor) -> Tensor:
        """Its own among all the points of `whole`."""
        return points
