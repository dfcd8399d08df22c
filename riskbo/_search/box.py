"""The `Domain` of bounds, grids and linear constraints, and its form for sparse recipes."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from riskbo._runtime import draw_seed, seeded_generator
from riskbo._search.domain import Wall
from riskbo._search.polytope import NoFeasibleDesign, Polytope

_MOST_NEIGHBOURS = 128
_MOST_TRIED = 2**18  # points at once, to list those that the constraints allow
_AT_ZERO = 1e-9  # of a variable's range
_MOST_DRAWS = 2**14  # in search of allowed points
_MIXING = 6  # steps of hit-and-run within a face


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
            self._all, self._too_few = self._enumerated(most), most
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
        kept = torch.randperm(len(moves), generator=generator, device="cpu")[:_MOST_NEIGHBOURS]
        moved = self._shares(points).unsqueeze(-2) + torch.stack([moves[i] for i in kept.tolist()])
        wrapped = (moved * self.levels).round() % (self.levels + 1) / self.levels
        return self._at(wrapped.where(self.categorical, moved.clamp(0, 1)))

    def inset(self, share: float) -> Self:
        """Cut `share` off both ends of each continuous range, unless there are constraints."""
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

    def _enumerated(self, most: int) -> Tensor | None:
        """List the grid a variable at a time, dropping each start that must break a constraint."""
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


class SparseBox(Box):
    """A box in which only a few of some variables may be other than 0.

    Its designs lie on faces of the box: one for each choice of the variables in use. An ascent
    stays on its face, unless a variable falls to 0 and so frees a place for the most promising
    other. Between ascents, a move exchanges one variable's amount for another's.

    Args:
        bounds: As for a `Box`, as are the `options`.
        groups: For each, how many of its variables may be in use, and those variables.
        zeros: The code of 0, for each variable in a group.
    """

    polytope: Polytope

    def __init__(
        self,
        bounds: Tensor,
        groups: Sequence[tuple[int, Sequence[int]]],
        zeros: Mapping[int, float],
        *,
        constraints: Sequence[Sequence[float]] = (),
        **options: Any,
    ) -> None:
        # An ascent is held on a face by the polytope, so there is one even with nothing to bound.
        unbounded = [1.0] * bounds.shape[1] + [-math.inf, math.inf]
        super().__init__(bounds, constraints=constraints or [unbounded], **options)
        self._groups = [(most, self._flags(dims)) for most, dims in groups]
        codes = self.lower.new_tensor([zeros.get(dim, 0.0) for dim in range(self.size)])
        self._zero = self.points(codes).where(self._flags(list(zeros)), 0.0)
        self._has_steps, self.has_grid = self.has_grid, True  # the choice of a face is a grid
        self.polytope.held = self._held
        self._witnesses = self._drawn(1, seeded_generator(0), 0)
        if not len(self._witnesses):
            raise NoFeasibleDesign("No design was found with so few variables.", _MOST_DRAWS)

    def snap(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Keep the largest amounts, and let them make up for the others in any mixture."""
        unused = self._unused((points - self._zero).abs())
        return self._on_face(self._zero.where(unused, points), unused)

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        points = self._drawn(count, generator, skip)
        points = points if len(points) else self._witnesses
        return points[torch.arange(count, device=self.device) % len(points)]

    def neighbours(self, points: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        amounts = ((points - self._zero) * self.widths).unsqueeze(-2)
        places, moves = torch.arange(self.size, device=self.device), []
        for most, members in self._groups:
            sizes = (points - self._zero).abs().where(members, -1.0)
            pairs = torch.cartesian_prod(places[:most], places[members]).view(-1, 2)
            pairs = pairs[torch.randperm(len(pairs), generator=generator, device="cpu")]
            ranks, other = pairs[:_MOST_NEIGHBOURS].T.unsqueeze(-1)
            used = sizes.topk(most).indices[..., ranks]
            order = torch.where(places == used, other, torch.where(places == other, used, places))
            moves.append(amounts.take_along_dim(order, -1))
        shares = (torch.cat(moves, -2) / self.widths + self._zero).clamp(0, 1)
        moved = shares.where(self.varies, points.unsqueeze(-2))
        if self._has_steps:
            moved = torch.cat([moved, self._stepped(points, generator)], -2)
        return self.snap(moved)

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        # One that is 0 follows only if there is a place for it.
        unused = self._unused((self.points(designs) - self._zero).abs())
        designs, allowed = super().balanced(designs, follows & ~unused)
        return designs, allowed & self._is_sparse(self.points(designs))

    def _could_hold(self, shares: Tensor, given: int) -> Tensor:
        is_given = torch.arange(self.size, device=self.device) < given
        starts = shares.where(is_given, self._zero)
        return super()._could_hold(shares, given) & self._is_sparse(starts)

    def _is_sparse(self, points: Tensor) -> Tensor:
        used = (points - self._zero).abs() > _AT_ZERO
        tests = [(used & members).sum(-1) <= most for most, members in self._groups]
        return torch.stack(tests).all(0)

    def _unused(self, claims: Tensor) -> Tensor:
        """Which variables get no place, if the places go to those with the highest claims."""
        unused = torch.zeros_like(claims, dtype=torch.bool)
        for most, members in self._groups:
            kept = claims.where(members & ~unused, -math.inf).topk(most).indices
            unused = unused | members.expand_as(unused).scatter(-1, kept, False)
        return unused

    def _held(self, points: Tensor, slope: Tensor) -> Tensor:
        """Which variables an ascent must leave at 0."""
        used = (points - self._zero).abs() > _AT_ZERO
        gains = torch.where(
            self._zero == 0, slope, torch.where(self._zero == 1, -slope, slope.abs())
        )
        return self._unused(gains.masked_fill(used, math.inf)) & ~used

    def _on_face(self, points: Tensor, unused: Tensor) -> tuple[Tensor, Tensor]:
        points = self.polytope.mend(points, self.ordered & ~unused)
        if self._has_steps:
            points = self.polytope.mend(self._rounded(points), self.continuous & ~unused)
        points = self._zero.where(unused, points)
        return points, self.polytope.holds(points)

    def _drawn(self, wanted: int, generator: torch.Generator, skip: int) -> Tensor:
        """Allowed points on random faces. A Sobol sequence gives each variable its turns."""
        faces = SobolEngine(self.size, scramble=True, seed=draw_seed(generator)).fast_forward(skip)
        generator = seeded_generator(draw_seed(generator), skip)
        found, draws = self.lower.new_zeros(0, self.size), wanted
        while len(found) < wanted and draws <= max(_MOST_DRAWS, 4 * wanted):
            unused = self._unused(faces.draw(draws, dtype=torch.float64).to(self.device))
            points = self._zero.where(unused, self.polytope.sample(draws, generator))
            points = self.polytope.mend(points, self.varies & ~unused)
            points = self.polytope.walked(points, generator, _MIXING, self.varies & ~unused)
            points, allowed = self._on_face(points, unused)
            found, draws = torch.cat([found, points[allowed]]), 2 * draws
        return found
