"""The risk of a posterior's confidence bounds, computing only what the tail needs."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import instance_of
from riskbo.environment import Environment
from riskbo.models._grid import Grid, deviation, in_chunks
from riskbo.models._kernels import matern
from riskbo.models._product_grid import ProductGrid
from riskbo.models._routes import grid_posterior
from riskbo.risk import RiskMeasure, checked_risk

_SMALL_JOB = 2e7  # multiplications; below this, the overhead of extra passes outweighs pruning


@dataclass(frozen=True)
class Outlook:
    """One output's posterior with the risk measure that judges it. Values are in grid units."""

    grid: Grid
    risk: RiskMeasure
    weights: Tensor
    tail_size: int

    @classmethod
    def of(
        cls,
        model: Model,
        environment: Environment,
        risk: RiskMeasure,
        transform: PosteriorTransform | None = None,
    ) -> Self:
        instance_of("environment", environment, Environment)
        checked_risk(risk)
        grid = grid_posterior(model, environment.points, transform)
        weights = environment.weights.detach().to(grid.points.device)
        return cls(grid, risk, weights, risk._tail_size(weights))

    def given(self, trials: Tensor) -> Self:
        return replace(self, grid=self.grid.given(trials)) if len(trials) else self

    def risk_of(self, values: Tensor) -> Tensor:
        order, shares = self.risk._tail(values, self.weights, self.tail_size)
        return (values.gather(-1, order) * shares).sum(-1)

    def bound(self, X: Tensor, width: float) -> Tensor:
        """The risk of mean + `width` sd, for `b x d` designs."""
        numbers = len(self.weights) / 4
        return in_chunks(lambda part: self._bound(part, width), X, numbers_per_row=numbers)

    def optimistic_bound(self, X: Tensor, width: float) -> Tensor:
        """A quick stand-in for `bound` that looks only at the scenarios of lowest mean."""
        grid = self.grid
        if not isinstance(grid, ProductGrid) or not self._tail_is_cheap(grid):
            return self.bound(X, width)

        def part(X: Tensor) -> Tensor:
            kernel = grid.design_kernel(X)
            mean = grid.mean_from(kernel)
            rows, shares = self.risk._tail(mean, self.weights, self.tail_size)
            sd = deviation(grid.variance_from(kernel, rows))
            return ((mean.gather(-1, rows) + width * sd) * shares).sum(-1)

        return in_chunks(part, X, numbers_per_row=len(self.weights) / 4)

    def _tail_is_cheap(self, grid: ProductGrid) -> bool:
        return 2 * grid.cost(self.tail_size) < grid.cost()

    def _bound(self, X: Tensor, width: float) -> Tensor:
        grid = self.grid
        # A wide tail is cheaper under autograd, which keeps the savings of grouping.
        if isinstance(grid, ProductGrid) and self.tail_size * len(grid.group) ** 2 <= grid.cost():
            with torch.no_grad():
                value, slope = self._tuned_bound(grid, X, width, X.requires_grad)
            return value if slope is None else _KnownSlope.apply(X, value, slope)
        if width == 0:
            return self.risk_of(grid.mean(X))
        mean, variance = grid.moments(X)
        return self.risk_of(torch.add(mean, deviation(variance), alpha=width))

    def _tuned_bound(
        self, grid: ProductGrid, X: Tensor, width: float, with_slope: bool
    ) -> tuple[Tensor, Tensor | None]:
        """Only the tail carries gradient: find it first, then differentiate it alone, by hand."""
        distance = grid.design_metric.distance(X, grid.designs)
        kernel = grid.signal * matern(distance)
        bounds = grid.mean_from(kernel)
        # Pruning branches on values, which would stall a GPU.
        prunes = X.device.type == "cpu" and len(X) * grid.cost() > _SMALL_JOB
        if width > 0 and prunes and self._tail_is_cheap(grid):
            bounds = self._pruned_upper_bounds(grid, kernel, bounds, width)
        elif width:
            bounds = torch.add(bounds, deviation(grid.variance_from(kernel)), alpha=width)
        rows, shares = self.risk._tail(bounds, self.weights, self.tail_size)
        slope = grid.bound_slope(X, distance, kernel, rows, shares, width) if with_slope else None
        return (bounds.gather(-1, rows) * shares).sum(-1), slope

    def _pruned_upper_bounds(
        self, grid: ProductGrid, kernel: Tensor, mean: Tensor, width: float
    ) -> Tensor:
        """Upper bounds, with infinity for scenarios whose mean alone puts them past the tail."""
        means, order = mean.sort(-1)
        bounds = torch.full_like(mean, torch.inf)
        designs = torch.arange(len(mean), device=mean.device)
        start, stop = 0, self.tail_size
        while len(designs):
            rows = order[designs, start:stop]
            spread = width * deviation(grid.variance_from(kernel[designs], rows))
            bounds[designs.unsqueeze(-1), rows] = means[designs, start:stop] + spread
            if stop >= mean.shape[1]:
                break
            known = bounds[designs]
            tail, shares = self.risk._tail(known, self.weights, self.tail_size)
            edge = known.gather(-1, tail).masked_fill(shares == 0, -torch.inf).amax(-1)
            designs = designs[means[designs, stop] < edge]
            start, stop = stop, stop + max(4, stop // 3)
        return bounds


class _KnownSlope(torch.autograd.Function):
    """Hands autograd a gradient that was worked out by hand."""

    @staticmethod
    def forward(context: Any, X: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        context.save_for_backward(slope)
        return value.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        return upstream.unsqueeze(-1) * context.saved_tensors[0], None, None


@dataclass(frozen=True)
class Requirement:
    """The risk of another output must reach `threshold`, in its grid's units."""

    outlook: Outlook
    threshold: float
    learnable: bool = True  # False judges by the mean alone, and never spends a trial on it

    def margin(self, X: Tensor, width: float) -> Tensor:
        """By how much the risk of mean + `width` sd meets the requirement."""
        return self.outlook.bound(X, width * self.learnable) - self.threshold

    def given(self, trials: Tensor) -> Self:
        return replace(self, outlook=self.outlook.given(trials)) if self.learnable else self
