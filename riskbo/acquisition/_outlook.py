"""The risk of a posterior's confidence bounds, computing only what the tail needs."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import instance_of
from riskbo.environment import Environment
from riskbo.models._grid import Grid, deviation, in_chunks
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

    def _bound(self, X: Tensor, width: float) -> Tensor:
        grid = self.grid
        if width == 0:
            return self.risk_of(grid.mean(X))
        if not (
            isinstance(grid, ProductGrid)
            and len(X) * grid.cost() > _SMALL_JOB
            and 2 * grid.cost(self.tail_size) < grid.cost()
        ):
            mean, variance = grid.moments(X)
            return self.risk_of(torch.add(mean, deviation(variance), alpha=width))

        kernel = grid.design_kernel(X)
        mean = grid.mean_from(kernel)
        with torch.no_grad():
            # Pruning branches on values, which would stall a GPU.
            if width > 0 and X.device.type == "cpu":
                bounds = self._pruned_upper_bounds(grid, kernel, mean, width)
            else:
                bounds = mean + width * deviation(grid.variance_from(kernel))
        if not kernel.requires_grad:
            return self.risk_of(bounds)
        # Only the tail carries gradient, so only the tail is computed again under autograd.
        rows, shares = self.risk._tail(bounds, self.weights, self.tail_size)
        tail = mean.gather(-1, rows) + width * deviation(grid.variance_from(kernel, rows))
        return (tail * shares).sum(-1)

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
