"""A `Domain` of bounds, grids and linear constraints."""

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from riskbo._runtime import draw_seed
from riskbo._search.domain import Wall
from riskbo._search.polytope import Polytope

MOST_NEIGHBOURS = 128
_MOST_TRIED = 2**18  # points at once, to list those that the constraints allow


class Box:
    """Points are float64 coordinates in the unit cube; `designs` gives the model's inputs.

    Args:
        bounds: `2 x d`, on the model's device.
        dtype: The model's dtype.
        steps: Each variable's grid step from its lower bound; 0 if it is continuous.
        cat_dims: The variables on a grid whose order means nothing.
        constraints: Rows of (d coefficients, lower, upper), in the units of `bounds`.
        log_dims: The variables that the model sees as their logarithm. The unit cube is
            logarithmic in them too, unless a constraint, which must stay linear, names them.
        spare_dims: Variables with equal bounds, whose coordinates are for a wrapping domain.
    """

    walls: Sequence[Wall] = ()

    def __init__(
        self,
        bounds: Tensor,
        *,
        dtype: torch.dtype,
        steps: Sequence[float] | None = None,
        cat_dims: Sequence[int] = (),
        constraints: Sequence[Sequence[float]] = (),
        log_dims: Sequence[int] = (),
        spare_dims: Sequence[int] = (),
    ) -> None:
        self.dtype, self.device, self.size = dtype, bounds.device, bounds.shape[1]
        self.lower, self.upper = bounds.double()
        self.widths = self.upper - self.lower
        self.steps = self.lower.new_tensor(steps or [0.0] * self.size)
        self.varies = self.widths > 0
        self.on_grid = (self.steps > 0) & self.varies
        self.levels = (self.widths / self.steps).round().where(self.on_grid, 1.0)
        self.categorical, self.logged = self._flags(cat_dims), self._flags(log_dims)
        self.continuous = self.varies & ~self.on_grid
        self.ordered = self.varies & ~self.categorical
        self.has_grid, self.has_continuous = bool(self.on_grid.any()), bool(self.continuous.any())
        self._has_logs = bool(log_dims)
        rows = self.lower.new_tensor(constraints).view(-1, self.size + 2)
        self._stretched = self.logged & self.varies & ~rows[:, :-2].any(0)
        self._log_spans = (self.upper / self.lower).log().where(self._stretched, 1.0)
        self.polytope = None
        self._all: Tensor | None = None
        self._too_few = 0  # to list them all in
        if constraints:
            at_origin = rows[:, :-2] @ self.lower
            self.polytope = Polytope(
                rows[:, :-2] * self.widths,
                rows[:, -2] - at_origin,
                rows[:, -1] - at_origin,
                self.varies | self._flags(spare_dims),
                self.levels * (self.on_grid & ~self._stretched),
            )

    def designs(self, points: Tensor, *, exact: bool = False) -> Tensor:
        shares = self._shares(points)
        values = torch.lerp(self.lower, self.upper, shares)
        if exact:
            on_grid = self.lower + (shares * self.levels).round() * self.steps
            values = on_grid.where(self.on_grid, values).clamp(self.lower, self.upper)
        if self._has_logs:
            values = values.where(self.logged, 1.0).log().where(self.logged, values)
        return values.to(self.dtype)

    def points(self, designs: Tensor) -> Tensor:
        values = designs.double().exp().where(self.logged, designs.double())
        return self._at(((values - self.lower) / self.widths).where(self.varies, 0.0))

    def nearest(self, designs: Tensor) -> Tensor:
        points, allowed = self.snap(self.points(designs).clamp(0, 1))
        return points[allowed]

    def snap(self, points: Tensor) -> tuple[Tensor, Tensor]:
        points = self._rounded(points)
        if self.polytope is None:
            return points, torch.ones_like(points[..., 0], dtype=torch.bool)
        if self.has_continuous:
            points = self.polytope.mend(points, self.continuous)
        return points, self.polytope.holds(points)

    def everything(self, most: int) -> Tensor | None:
        if self._all is None and not self.has_continuous and most > self._too_few:
            self._all, self._too_few = self._listed(most), most
        return self._all if self._all is not None and len(self._all) <= most else None

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        """`count` allowed points, evenly spread. Without constraints, a Sobol sequence's."""
        if self.polytope is not None:
            points = self.polytope.sample(skip + count + 64, generator)
            allowed = self.polytope.holds(points)
            if self.has_grid or not allowed.all():
                points, allowed = self.snap(points)
            points = points[allowed]
            if len(points) < 16:  # hardly any point of the grids meets the constraints
                points = torch.cat([points, self.polytope.grid_corners(generator)])
            return points[torch.arange(skip, skip + count, device=self.device) % len(points)]
        engine = SobolEngine(self.size, scramble=True, seed=draw_seed(generator))
        points = engine.draw(skip + count, dtype=torch.float64)[skip:].to(self.device)
        cells = (points * (self.levels + 1)).floor().minimum(self.levels) / self.levels
        cells = self._rounded(points).where(self._stretched, cells)
        return cells.where(self.on_grid, points) * self.varies

    def near(self, centres: Tensor, count: int, generator: torch.Generator) -> Tensor:
        draws = torch.randn(
            count, self.size, generator=generator, dtype=torch.float64, device="cpu"
        )
        radii = torch.logspace(-2, -0.7, count, dtype=torch.float64, device=self.device)
        centres = centres[torch.arange(count, device=self.device) % len(centres)]
        moves = draws.to(self.device) * radii.unsqueeze(-1) * self.ordered
        points, allowed = self.snap((centres + moves).clamp(0, 1))
        return points[allowed]

    def neighbours(self, points: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        return self.snap(self._stepped(points, generator))

    def _stepped(self, points: Tensor, generator: torch.Generator) -> Tensor:
        identity = torch.eye(self.size, dtype=torch.float64, device=self.device)
        unit = (identity / self.levels)[self.on_grid]
        moves = []
        for step, levels, categorical in zip(
            unit,
            self.levels[self.on_grid].tolist(),
            self.categorical[self.on_grid].tolist(),
            strict=True,
        ):
            sizes = [
                sign * 2**power for power in range(int(levels).bit_length()) for sign in (1, -1)
            ]
            moves += [size * step for size in (range(1, int(levels) + 1) if categorical else sizes)]
        if self.polytope is not None:  # under an equality, one variable cannot move alone
            moves += [a - b for a, b in itertools.permutations(unit, 2)]
        kept = torch.randperm(len(moves), generator=generator, device="cpu")[:MOST_NEIGHBOURS]
        moved = self._shares(points).unsqueeze(-2) + torch.stack([moves[i] for i in kept.tolist()])
        wrapped = (moved * self.levels).round() % (self.levels + 1) / self.levels
        return self._at(wrapped.where(self.categorical, moved.clamp(0, 1)))

    def inset(self, share: float) -> Self:
        """Without `share` of each continuous range at either end. Constraints leave it whole."""
        if self.polytope is not None or not self.has_continuous:
            return self
        inner, margins = copy.copy(self), share * self.widths * self.continuous
        inner.lower, inner.upper = self.lower + margins, self.upper - margins
        inner.widths = inner.upper - inner.lower
        return inner

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        codes = designs.to(self.dtype)
        if self.polytope is None:
            return codes, torch.ones_like(codes[:, 0], dtype=torch.bool)
        follows = follows & self.varies
        points = self.polytope.mend(self.points(designs), follows)
        return self.designs(points).where(follows, codes), self.polytope.holds(points)

    def tolerance(self) -> Tensor:
        low, high = self.designs(torch.stack([self.lower * 0, self.lower * 0 + 1]))
        finest = (self.steps / self.upper).log1p().where(self.logged, self.steps)
        near = 1e-3 * (high - low)
        return near.where(~self.on_grid, near.minimum(finest.to(self.dtype) / 4))

    def _listed(self, most: int) -> Tensor | None:
        """A variable at a time, dropping each start that no end could bring within constraints."""
        counts = (self.levels * self.on_grid + 1).long().tolist()
        if self.polytope is None and math.prod(counts) > most:
            return None
        grid = self.lower.new_zeros(1, self.size)
        for dim, count in enumerate(counts):
            if len(grid) > most or len(grid) * count > _MOST_TRIED:
                return None
            shares = torch.arange(count, device=self.device) / self.levels[dim : dim + 1]
            grid, starts = grid.repeat_interleave(count, 0), len(grid)
            grid[:, dim] = shares.repeat(starts)
            grid = grid[self._could_hold(grid, dim + 1)]
        points, allowed = self.snap(self._at(grid))
        return points[allowed]

    def _could_hold(self, shares: Tensor, given: int) -> Tensor:
        if self.polytope is None:
            return torch.ones_like(shares[:, 0], dtype=torch.bool)
        return self.polytope.could_hold(shares, given)

    def _rounded(self, points: Tensor) -> Tensor:
        shares = (self._shares(points) * self.levels).round() / self.levels
        return self._at(shares).where(self.on_grid, points)

    def _shares(self, points: Tensor) -> Tensor:
        """How far each value is from its lower bound to its upper, on a linear scale."""
        if not self._has_logs:
            return points
        shares = (points * self._log_spans).expm1() / self._log_spans.expm1()
        return shares.where(self._stretched, points)

    def _at(self, shares: Tensor) -> Tensor:
        if not self._has_logs:
            return shares
        points = (shares * self._log_spans.expm1()).log1p() / self._log_spans
        return points.where(self._stretched, shares)

    def _flags(self, dims: Sequence[int]) -> Tensor:
        return self.lower.new_tensor([dim in dims for dim in range(self.size)], dtype=torch.bool)
