"""A `Box` in which only a few of some variables may be other than 0."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from riskbo._runtime import draw_seed, seeded_generator
from riskbo._search.box import MOST_NEIGHBOURS, Box
from riskbo._search.polytope import NoFeasibleDesign, Polytope

_AT_ZERO = 1e-9  # of a variable's range
_MOST_DRAWS = 2**14  # in search of allowed points
_MIXING = 6  # steps of hit-and-run within a face


class SparseBox(Box):
    """Its designs lie on faces of the box: one for each choice of the variables that are in use.

    An ascent stays on its face, unless a variable falls to 0 and so frees a place for the most
    promising other. Between ascents, a move exchanges one variable's amount for another's.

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
        """The largest amounts stay, and make up for the others."""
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
            ranks, other = pairs[:MOST_NEIGHBOURS].T.unsqueeze(-1)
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
