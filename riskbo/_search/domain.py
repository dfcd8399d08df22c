"""Which designs exist: all that a search, a strategy or a plot may ask about that."""

from collections.abc import Callable, Sequence
from typing import Protocol, Self

import torch
from torch import Tensor

from riskbo._search.polytope import Polytope

Wall = Callable[[Tensor], Tensor]  # designs' room under a rule: about 1 in size, negative past it


class Domain(Protocol):
    """Points are float64 coordinates in the unit cube; designs are the model's inputs."""

    size: int
    device: torch.device
    ordered: Tensor  # the variables that an ascent may move, as if their grids were continuous
    continuous: Tensor  # and those that have no grid
    has_grid: bool
    has_continuous: bool
    polytope: Polytope | None  # the linear constraints, which an ascent follows
    walls: Sequence[Wall]  # other rules, which an ascent keeps off

    def designs(self, points: Tensor, *, exact: bool = False) -> Tensor:
        """Differentiable, unless `exact` removes the rounding error from grid values."""

    def points(self, designs: Tensor) -> Tensor:
        """The reverse of `designs`. They need not be allowed."""

    def nearest(self, designs: Tensor) -> Tensor:
        """Allowed points near `k x d` designs; those with none near are left out."""

    def snap(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Move onto the grids and mend what that breaks; say which points are then allowed."""

    def everything(self, most: int) -> Tensor | None:
        """All allowed points, if there are no more than `most`."""

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        """`count` allowed points, evenly spread: those after the first `skip` of a sequence."""

    def near(self, centres: Tensor, count: int, generator: torch.Generator) -> Tensor:
        """Up to `count` allowed points scattered round `centres`, some near and some far."""

    def neighbours(self, points: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """`(..., d)` points to `(..., k, d)` moves along the grids, and which are allowed."""

    def inset(self, share: float) -> Self:
        """Without `share` of each continuous range at either end."""

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        """Float64 designs once the variables `follows` have met the constraints; which then do."""

    def tolerance(self) -> Tensor:
        """How near two designs must be, in the model's units, to count as the same."""
