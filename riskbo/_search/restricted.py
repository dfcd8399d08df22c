"""A `Domain` without the designs that a rule excludes."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor

from riskbo._runtime import draw_seed, seeded_generator
from riskbo._search.domain import Domain
from riskbo._search.polytope import NoFeasibleDesign

_MOST_DRAWS = 2**16  # in search of allowed points, unless more than a quarter of that are wanted


class Restricted:
    """The designs of `whole` that `allows` accepts.

    The rule may be of any shape, so points are drawn from `whole` and the excluded ones are
    thrown away. An ascent ignores the rule, and the point that it reaches is kept only if allowed.

    Args:
        whole: The domain before the rule.
        allows: From `(..., d)` designs, which are the model's inputs, to `(...)` booleans.
    """

    def __init__(self, whole: Domain, allows: Callable[[Tensor], Tensor]) -> None:
        self._whole, self._allows = whole, allows
        self.size, self.device, self.polytope = whole.size, whole.device, whole.polytope
        self.ordered, self.continuous = whole.ordered, whole.continuous
        self.has_grid, self.has_continuous = whole.has_grid, whole.has_continuous
        self._witnesses = self._drawn(1, seed=0)  # for a later draw that happens to find none
        if not len(self._witnesses):
            raise NoFeasibleDesign("No design was found that the rule allows.")

    def designs(self, points: Tensor, *, exact: bool = False) -> Tensor:
        return self._whole.designs(points, exact=exact)

    def nearest(self, designs: Tensor) -> Tensor:
        return self._kept(self._whole.nearest(designs))

    def snap(self, points: Tensor) -> tuple[Tensor, Tensor]:
        points, allowed = self._whole.snap(points)
        return points, allowed & self._allowed(points)

    def everything(self, most: int) -> Tensor | None:
        points = self._whole.everything(most)
        return None if points is None else self._kept(points)

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        points = self._drawn(skip + count, draw_seed(generator))
        points = points if len(points) else self._witnesses
        return points[torch.arange(skip, skip + count, device=self.device) % len(points)]

    def near(self, centres: Tensor, count: int, generator: torch.Generator) -> Tensor:
        return self._kept(self._whole.near(centres, count, generator))

    def neighbours(self, points: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        moved, allowed = self._whole.neighbours(points, generator)
        return moved, allowed & self._allowed(moved)

    def inset(self, share: float) -> Self:
        try:
            return type(self)(self._whole.inset(share), self._allows)
        except NoFeasibleDesign:  # all that is allowed lies near the bounds
            return self

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        designs, allowed = self._whole.balanced(designs, follows)
        return designs, allowed & self._allows(designs)

    def tolerance(self) -> Tensor:
        return self._whole.tolerance()

    def _drawn(self, wanted: int, seed: int) -> Tensor:
        """The allowed points of one sequence: at least `wanted`, unless they are very rare."""
        draws = max(2 * wanted, 64)
        while True:
            points = self._kept(self._whole.sample(draws, seeded_generator(seed)))
            if len(points) >= wanted or draws >= max(_MOST_DRAWS, 4 * wanted):
                break
            draws *= 4
        listed = None if len(points) else self.everything(_MOST_DRAWS)
        return points if listed is None else listed

    def _allowed(self, points: Tensor) -> Tensor:
        return self._allows(self._whole.designs(points, exact=True))

    def _kept(self, points: Tensor) -> Tensor:
        return points[self._allowed(points)]
