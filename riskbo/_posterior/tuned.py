"""The risk of a `ProductPosterior`'s bounds, computing only what the tail needs."""

from collections.abc import Sequence

import torch
from torch import Tensor

from riskbo._posterior.anchored import KernelRows, KnownSlope
from riskbo._posterior.derived.built import BuiltPosterior
from riskbo._posterior.encoder import OffsetEncoder
from riskbo._posterior.paths import ProductPaths
from riskbo._posterior.product import KERNEL_COST, ProductPosterior
from riskbo._posterior.scenario import Paths, PathUse, deviation
from riskbo._posterior.tail import Tail

_SMALL_JOB = 2e7  # multiplications; a smaller saving is lost in the overhead of pruning


class TunedPosterior(ProductPosterior):
    """Only the tail carries gradient: find it first, then differentiate it alone, by hand."""

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        return ProductPaths(self, seeds, use)

    def as_built(self, points: Tensor, encoder: OffsetEncoder) -> BuiltPosterior:
        return BuiltPosterior(self, points, encoder)

    def tail_bounds(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        if rough and width and 2 * self._floor_cost() <= self.cost():
            mean = self.mean_from(found := self.to_designs.rows(X))
            return mean + width * deviation(self.variance_floor(found, mean))
        if not (X.requires_grad and torch.is_grad_enabled()) or self._is_wide(tail):
            return self.bounds(X, width)
        with torch.no_grad():
            bounds = self._bounds_from(found := self.to_designs.rows(X), width)

        def slope(upstream: Tensor) -> Tensor:
            rows = upstream.abs().topk(tail.size).indices
            shares, lowest = upstream.gather(-1, rows), bounds.gather(-1, rows)
            return self.bound_slope(found, rows, shares, lowest, width)

        return KnownSlope.apply(X, bounds, slope)

    def risk_bound(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        if rough or self._is_wide(tail):
            return super().risk_bound(tail, X, width, rough=rough)
        units, with_slope = self.units, X.requires_grad and torch.is_grad_enabled()
        with torch.no_grad():
            found = self.to_designs.rows(X)
            lowest, rows, shares = tail.lowest(self._bounds_from(found, width, tail))
            linear = units.unwarped(lowest)
            risk = (linear * shares).sum(-1, keepdim=True)
            value = units.warped(risk)
            if not with_slope:
                return value.squeeze(-1)
            shares = units.steepness(lowest).mul_(shares).div_(units.steepness(value))
            slope = self.bound_slope(found, rows, shares, lowest, width)
        return KnownSlope.apply(X, value.squeeze(-1), lambda up: up.unsqueeze(-1) * slope)

    def variance_floor(self, found: KernelRows, mean: Tensor) -> Tensor:
        """A close lower bound on the variance, for a few scenarios' work.

        It is the part that a design's outcomes in a few anchor scenarios would explain.
        """
        places = torch.linspace(0.1, 0.95, self._anchors(), dtype=mean.dtype, device=mean.device)
        ranks = (places.square() * len(self.points)).long()  # densest among the low means
        rows = mean.argsort(-1).index_select(-1, ranks)
        covariance = self.covariance_from(found, rows)
        among = covariance.take_along_dim(rows.unsqueeze(-2), -1)
        among.diagonal(dim1=-2, dim2=-1).add_(
            self.prior_variance(found) * torch.finfo(self.alpha.dtype).eps ** 0.5
        )
        factor, failed = torch.linalg.cholesky_ex(among)
        floor = torch.linalg.solve_triangular(factor, covariance, upper=False).square().sum(-2)
        return floor.where(failed.unsqueeze(-1) == 0, 0.0)

    def _floor_cost(self) -> float:
        n, u, m = self.sizes
        return self._anchors() * (2 * n * n + m * (u + KERNEL_COST))

    def _anchors(self) -> int:
        return min(max(self.sizes[2] // 32, 3), 32)

    def _is_wide(self, tail: Tail) -> bool:
        """A wide tail is cheaper under autograd, which keeps the savings of grouping."""
        return tail.size * self.sizes[0] ** 2 > self.cost()

    def _bounds_from(self, found: KernelRows, width: float, tail: Tail | None = None) -> Tensor:
        """Mean + `width` sd; given the `tail`, exact only where it could be in that."""
        mean = self.mean_from(found)
        if not width:
            return mean
        if tail and width > 0 and mean.is_cpu:  # pruning branches on values, which stalls a GPU
            saving = self.cost() - 2 * (self._floor_cost() + self.cost(tail.size))
            if mean.shape[0] * saving > _SMALL_JOB:
                return self._pruned_upper_bounds(tail, found, mean, width)
        return mean.add_(deviation(self.variance_from(found)), alpha=width)

    def _pruned_upper_bounds(
        self, tail: Tail, found: KernelRows, mean: Tensor, width: float
    ) -> Tensor:
        """Upper bounds, with infinity for scenarios whose floor puts them past the tail."""
        floors = mean + width * deviation(self.variance_floor(found, mean))
        bounds, order = torch.full_like(mean, torch.inf), floors.argsort(-1)

        def visit(rows: Tensor) -> None:
            sd = deviation(self.variance_from(found, rows))
            bounds.scatter_(-1, rows, mean.gather(-1, rows) + width * sd)

        visit(order[:, : tail.size])
        # Visiting more scenarios can only lower the tail's edge, so a second pass is the last.
        doubtful = int((floors < tail.edge(bounds)).sum(-1).max())
        if doubtful > tail.size:
            visit(order[:, tail.size : doubtful])
        return bounds
