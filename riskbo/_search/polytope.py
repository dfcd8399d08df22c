"""Linear constraints within the unit cube: sampling inside them, and moving along them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.optimize
import torch
from torch import Tensor

from riskbo._runtime import seeded_generator

_TIGHT = 1e-9  # a constraint with less slack than this is touched
_STOCK = 2048  # points


class NoFeasibleDesign(ValueError):
    """No design meets the constraints; or, if some were `drawn` at random, none of those does."""

    def __init__(self, message: str, drawn: int = 0) -> None:
        super().__init__(message)
        self.drawn = drawn


class Polytope:
    """The points of the unit cube with `lower <= normals @ point <= upper`.

    `varies` marks the coordinates that are not held at 0, and `levels` gives each one's number
    of grid steps, or 0. Linear programmes run once, here; the rest is tensor arithmetic.
    """

    # From points and their slopes, any further coordinates that a step must leave alone.
    held: Callable[[Tensor, Tensor], Tensor] | None = None

    def __init__(
        self, normals: Tensor, lower: Tensor, upper: Tensor, varies: Tensor, levels: Tensor
    ) -> None:
        sizes = normals.norm(dim=-1)
        sizes = sizes.where(sizes > 0, 1.0)
        cube = torch.eye(len(varies), dtype=normals.dtype, device=normals.device)
        self.own, self.levels = len(normals), levels
        self._mixing = 10 + 4 * len(levels)  # steps
        self.normals = torch.cat([normals / sizes.unsqueeze(-1), cube])
        self.lower = torch.cat([lower / sizes, torch.zeros_like(levels)])
        self.upper = torch.cat([upper / sizes, varies.double()])
        # 1e-7 in the user's units, unless that is coarse or is finer than rounding.
        self.slack = (1e-7 / torch.cat([sizes, torch.ones_like(levels)])).clamp(1e-14, _TIGHT)

        self.corners = torch.stack(
            [self._lowest(sign * normal) for normal in self.normals for sign in (1, -1)]
        )
        reach = self.corners @ self.normals.T
        self.equalities = reach.amax(0) - reach.amin(0) < _TIGHT  # implied ones too
        self.corners = self.mend(self.corners, varies)
        self.anchor = self._on_grids(self.corners.new_zeros(1, len(varies)))

    def holds(self, points: Tensor) -> Tensor:
        return (self._shortfall(points).abs() <= self.slack).all(-1)

    def could_hold(self, points: Tensor, given: int) -> Tensor:
        """Whether each constraint could be met, by the coordinates after the first `given`."""
        own = slice(self.own)
        heights = points[:, :given] @ self.normals[own, :given].T
        rest = self.normals[own, given:]
        least, most = heights + rest.clamp_max(0).sum(1), heights + rest.clamp_min(0).sum(1)
        return ((least <= self.upper[own] + _TIGHT) & (most >= self.lower[own] - _TIGHT)).all(1)

    def mend(self, points: Tensor, movable: Tensor) -> Tensor:
        """Move the `movable` coordinates as little as meets the constraints, where that works."""
        normals = self.normals[: self.own]
        movable = movable.expand_as(points)
        binding = self.equalities[: self.own]
        for _ in range(3):
            shortfall = self._shortfall(points)[..., : self.own]
            binding = binding | (shortfall != 0)
            rows = normals * binding.unsqueeze(-1) * movable.unsqueeze(-2)
            moved = points + (torch.linalg.pinv(rows) @ shortfall.unsqueeze(-1)).squeeze(-1)
            points = moved.clamp(0, 1)
            movable = movable & (points == moved)
        return points

    def tangent(self, movable: Tensor) -> Tensor:
        """The projector onto the moves of `movable` coordinates that keep the equalities."""
        rows = self.normals[self.equalities] * movable.unsqueeze(-2)
        return movable.double().diag_embed() - torch.linalg.pinv(rows, rtol=1e-10) @ rows

    def face(self, points: Tensor, slope: Tensor, curvature: Tensor, tangent: Tensor) -> Tensor:
        """Narrow `tangent`, row by row, until a step no longer leaves by a touched constraint."""
        heights = points @ self.normals.T
        at_top, at_bottom = heights > self.upper - _TIGHT, heights < self.lower + _TIGHT
        if self.held is not None:
            movable = tangent.diagonal(dim1=-2, dim2=-1) > _TIGHT
            tangent = self.tangent(movable & ~self.held(points, slope))
        projector = tangent.expand_as(curvature)
        for _ in range(min(points.shape[-1], 10)):
            step = projector @ (curvature @ (projector @ slope.unsqueeze(-1)))
            rates = (self.normals @ step).squeeze(-1)
            push, worst = torch.maximum(rates * at_top, -rates * at_bottom).max(-1)
            normal = projector @ self.normals[worst].unsqueeze(-1)
            length = normal.square().sum(-2, keepdim=True)
            blocks = (push > 0)[..., None, None] & (length > 1e-12)
            if not blocks.any():
                break
            projector = projector - blocks * normal * normal.mT / length.clamp_min(1e-12)
        return projector

    def room(self, points: Tensor, moves: Tensor) -> Tensor:
        """The largest multiple of each move that stays inside: `(..., 1)`."""
        heights, rates = points @ self.normals.T, moves @ self.normals.T
        gaps = torch.where(rates > 0, self.upper - heights, heights - self.lower).clamp_min(0)
        along = rates.abs() <= 1e-12 * moves.norm(dim=-1, keepdim=True)
        multiples = (gaps / rates.abs()).masked_fill(along | self.equalities, 1e6)
        return multiples.amin(-1, keepdim=True)

    def sample(self, count: int, generator: torch.Generator) -> Tensor:
        """Nearly uniform points, by `count` chains of hit-and-run. The grids are ignored."""
        starts = torch.randperm(max(count, _STOCK), generator=generator, device="cpu")[:count]
        points = self._stock[starts.to(self.corners.device) % _STOCK]
        return self.walked(points, generator, 2 if count <= _STOCK else 4)

    @cached_property
    def _stock(self) -> Tensor:
        """Points from chains of hit-and-run that have already mixed."""
        centres = self.corners.mean(0).expand(_STOCK, -1)
        return self.walked(centres, seeded_generator(0), self._mixing)

    @cached_property
    def _directions(self) -> Tensor:
        """Directions for hit-and-run that follow the corners, so that a thin polytope mixes too."""
        tangent = self.tangent(self.upper[self.own :] > 0)
        shape = torch.linalg.qr(self.corners - self.corners.mean(0), mode="r").R
        return torch.cat([(shape / shape.norm().clamp_min(1e-30)) @ tangent, 0.1 * tangent])

    def walked(
        self, points: Tensor, generator: torch.Generator, steps: int, movable: Tensor | None = None
    ) -> Tensor:
        """Take steps of hit-and-run from each point, in all its coordinates or the `movable`."""
        size = len(points), len(self._directions) + 1
        faces = None if movable is None else self.tangent(movable)
        for _ in range(steps):
            draws = torch.randn(size, generator=generator, dtype=torch.float64, device="cpu")
            draws = draws.to(points.device)
            moves, place = draws[:, 1:] @ self._directions, torch.special.ndtr(draws[:, :1])
            if faces is not None:
                moves = (faces @ moves.unsqueeze(-1)).squeeze(-1)
            moves = moves * (moves.norm(dim=-1, keepdim=True) > 1e-9)
            back, forth = self.room(points, -moves), self.room(points, moves)
            points = points + moves * torch.lerp(-back, forth, place)
        return points.clamp(0, 1)

    def grid_corners(self, generator: torch.Generator) -> Tensor:
        """Allowed points on the grids, for when rounding finds few."""
        costs = torch.randn(
            16, len(self.levels), generator=generator, dtype=torch.float64, device="cpu"
        )
        return self._on_grids(costs)

    def _on_grids(self, costs: Tensor) -> Tensor:
        points = torch.stack([self._lowest(cost, on_grids=True) for cost in costs])
        points = self.mend(points, (self.levels == 0) & (self.upper[self.own :] > 0))
        if not (allowed := self.holds(points)).any():
            raise NoFeasibleDesign("No design within the bounds meets the linear constraints.")
        return points[allowed]

    def _shortfall(self, points: Tensor) -> Tensor:
        heights = points @ self.normals.T
        return heights.clamp(self.lower, self.upper) - heights

    def _lowest(self, cost: Tensor, *, on_grids: bool = False) -> Tensor:
        normals, lower, upper, levels = (
            tensor.cpu().numpy() for tensor in (self.normals, self.lower, self.upper, self.levels)
        )
        whole = (levels > 0) & on_grids
        units = np.where(whole, levels, 1.0)
        # The solver's tolerance is absolute and coarse; magnified rows make it fine enough.
        rows = slice(self.own)
        solved = scipy.optimize.milp(
            cost.cpu().numpy() / units,
            integrality=whole,
            bounds=scipy.optimize.Bounds(0, upper[self.own :] * units),
            constraints=(1e4 * normals[rows] / units, 1e4 * lower[rows], 1e4 * upper[rows]),
            options={"node_limit": 100_000, "mip_rel_gap": 0.5},
        )
        if solved.x is None:
            raise NoFeasibleDesign("No design within the bounds meets the linear constraints.")
        return self.normals.new_tensor(np.where(whole, solved.x.round(), solved.x) / units)
