"""Which designs exist: the `Domain` that a search asks about that, and those that wrap another."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol, Self

import torch
from torch import Tensor

from riskbo._runtime import draw_seed, seeded_generator
from riskbo._search.polytope import NoFeasibleDesign, Polytope

_SIFTED = 4, 2**17  # a list may come from this many times its length, up to this many points
_MOST_DRAWS = 2**17  # in search of allowed points, unless more than a quarter of that are wanted
_WITNESSES, _STOCK = 4, 4096  # points
_RARE = 1 / 64  # of all points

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
        """Turn points into designs, differentiably unless `exact` puts them on their grids."""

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
        """Move `(..., d)` points along the grids to `(..., k, d)`, and say which are allowed."""

    def inset(self, share: float) -> Self:
        """Cut `share` off both ends of each continuous range."""

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        """Move the variables `follows` to meet the constraints, and say which designs then do."""

    def tolerance(self) -> Tensor:
        """How near two designs must be, in the model's units, to count as the same."""


class Wrapping:
    """The base of a `Domain` that changes a few things about another, its `whole`."""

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
        """Keep its own among the points of `whole`."""
        return points


class Branched(Wrapping):
    """A domain in which some variables apply only in some designs.

    A point keeps a coordinate for every variable, ready for a move to another branch.

    Args:
        whole: The domain in which every variable always applies.
        settled: From `(..., d)` designs to the same, with one code for all that does not apply.
    """

    def __init__(self, whole: Domain, settled: Callable[[Tensor], Tensor]) -> None:
        super().__init__(whole)
        self._settled = settled

    def designs(self, points: Tensor, *, exact: bool = False) -> Tensor:
        return self._settled(self._whole.designs(points, exact=exact))

    def _sifted(self, points: Tensor) -> Tensor:
        designs, twins = self.designs(points, exact=True).unique(dim=0, return_inverse=True)
        places = torch.arange(len(points), device=self.device)
        first = twins.new_zeros(len(designs))
        return points[first.scatter_reduce(0, twins, places, "amin", include_self=False)]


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
