"""A `Domain` without the designs that a rule excludes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from riskbo._runtime import draw_seed, seeded_generator
from riskbo._search.domain import Domain, Wall
from riskbo._search.polytope import NoFeasibleDesign
from riskbo._search.wrapping import Wrapping

_MOST_DRAWS = 2**17  # in search of allowed points, unless more than a quarter of that are wanted
_WITNESSES, _STOCK = 4, 4096  # points
_RARE = 1 / 64  # of all points


class Restricted(Wrapping):
    """The designs of `whole` that `allows` accepts.

    The rule may be of any shape, so points are drawn from `whole` and the excluded ones are
    thrown away. An ascent knows only of the `walls`, and its end is kept only if allowed.

    Args:
        whole: The domain before the rule.
        allows: From `(..., d)` designs, which are the model's inputs, to `(...)` booleans.
        walls: The rule's smooth parts.
    """

    def __init__(
        self,
        whole: Domain,
        allows: Callable[[Tensor], Tensor],
        walls: Sequence[Wall] = (),
    ) -> None:
        super().__init__(whole)
        self._allows, self._walls, self.walls = allows, walls, [*whole.walls, *walls]
        # The witnesses serve a later draw that happens to find none.
        self._witnesses, draws = self._drawn(_WITNESSES, seed=0)
        self._is_rare = len(self._witnesses) < _RARE * draws
        if not len(self._witnesses):
            drawn = _MOST_DRAWS if self.everything(_MOST_DRAWS) is None else 0
            raise NoFeasibleDesign("No design was found that the rule allows.", drawn)

    def snap(self, points: Tensor) -> tuple[Tensor, Tensor]:
        points, allowed = self._whole.snap(points)
        return points, allowed & self._allowed(points)

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        seed = draw_seed(generator)
        if self._is_rare and (len(self._stock) >= skip + count or not self.has_continuous):
            order = torch.randperm(len(self._stock), generator=seeded_generator(seed), device="cpu")
            points = self._stock[order.to(self.device)]
        elif not len(points := self._drawn(skip + count, seed)[0]):
            points = self._witnesses
        return points[torch.arange(skip, skip + count, device=self.device) % len(points)]

    def near(self, centres: Tensor, count: int, generator: torch.Generator) -> Tensor:
        return self._sifted(self._whole.near(centres, count, generator))

    def neighbours(self, points: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        moved, allowed = self._whole.neighbours(points, generator)
        return moved, allowed & self._allowed(moved)

    def inset(self, share: float) -> Self:
        if not self.has_continuous:
            return self
        try:
            return type(self)(self._whole.inset(share), self._allows, self._walls)
        except NoFeasibleDesign:  # all that is allowed lies near the bounds
            return self

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        designs, allowed = self._whole.balanced(designs, follows)
        return designs, allowed & self._allows(designs)

    @cached_property
    def _stock(self) -> Tensor:
        """Where allowed points are rare, they are looked for once, and not at every ask."""
        listed = self.everything(_STOCK)
        return self._drawn(_STOCK, seed=0)[0].unique(dim=0) if listed is None else listed

    def _drawn(self, wanted: int, seed: int) -> tuple[Tensor, int]:
        """At least `wanted` allowed points, unless they are very rare, and the number drawn."""
        draws = max(2 * wanted, 64)
        while True:
            points = self._sifted(self._whole.sample(draws, seeded_generator(seed)))
            if len(points) >= wanted or draws >= max(_MOST_DRAWS, 4 * wanted):
                break
            draws *= 4
        listed = None if len(points) else self.everything(_MOST_DRAWS)
        return points if listed is None else listed, draws

    def _allowed(self, points: Tensor) -> Tensor:
        return self._allows(self._whole.designs(points, exact=True))

    def _sifted(self, points: Tensor) -> Tensor:
        return points[self._allowed(points)]
