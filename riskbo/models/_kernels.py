"""Matérn-5/2 over numbers and categories, and the kernel that keeps scenarios apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from riskbo.models._priors import LENGTHSCALE

# Two categories lie half a range apart, so that at the longest lengthscale they are nearly alike.
_CATEGORY_WIDTH = 2.0


def matern(distance: Tensor) -> Tensor:
    scaled = math.sqrt(5) * distance
    return torch.addcmul(1 + scaled, scaled, scaled, value=1 / 3) * torch.exp(-scaled)


@dataclass(frozen=True)
class Metric:
    """Distances in lengthscales. Categories count as corners of a simplex: equally far apart."""

    centre: Tensor
    inverse_lengths: Tensor
    numeric: Tensor  # 1 for a number, 0 for a category
    cat_dims: tuple[int, ...]

    def scaled(self, X: Tensor) -> Tensor:
        """The numeric coordinates in lengthscales, with 0 for the categories."""
        scaled = (X - self.centre) * self.inverse_lengths
        return scaled * self.numeric if self.cat_dims else scaled

    def correlation(self, A: Tensor, B: Tensor) -> Tensor:
        """`(..., a, d)` and `(..., b, d)` to `(..., a, b)`."""
        return matern(self.distance(A, B))

    def distance(self, A: Tensor, B: Tensor) -> Tensor:
        # The matrix-product shortcut cancels badly for close points in single precision.
        distance = torch.cdist(
            self.scaled(A), self.scaled(B), compute_mode="donot_use_mm_for_euclid_dist"
        )
        if not self.cat_dims:
            return distance
        squared = distance.square()
        for dim in self.cat_dims:
            differ = A.select(-1, dim).round().unsqueeze(-1) != B.select(-1, dim).round().unsqueeze(
                -2
            )
            squared = squared + differ * self.inverse_lengths.select(0, dim).square()
        return squared.clamp_min(1e-30).sqrt()

    def slope(self, A: Tensor, B: Tensor, distance: Tensor, weights: Tensor) -> Tensor:
        """The gradient in each row of `A` of its correlations with `B`, summed by `weights`."""
        scaled = math.sqrt(5) * distance
        pulls = weights * (1 + scaled) * torch.exp(-scaled)
        towards = pulls @ self.scaled(B) - pulls.sum(-1, keepdim=True) * self.scaled(A)
        return towards * (5 / 3 * self.inverse_lengths)

    def squared_gaps(self, X: Tensor) -> Tensor:
        """Each dimension's part of the squared distances between rows: `(n, d) -> (d, n, n)`."""
        gaps = X.T.unsqueeze(-1) - X.T.unsqueeze(-2)
        for dim in self.cat_dims:
            gaps[dim] = gaps[dim].abs() > 0.5
        return (gaps * self.inverse_lengths.view(-1, 1, 1)).square()


class MixedMatern(Kernel):
    """Matérn-5/2 on inputs in the user's units, with lengthscales as shares of `bounds`."""

    has_lengthscale = True

    def __init__(
        self, bounds: Tensor, cat_dims: Sequence[int], active_dims: Sequence[int] | None = None
    ) -> None:
        super().__init__(
            ard_num_dims=bounds.shape[1],
            active_dims=active_dims,
            lengthscale_prior=LENGTHSCALE.prior(),
            lengthscale_constraint=LENGTHSCALE.constraint(),
        )
        self.cat_dims = tuple(cat_dims)
        numeric = torch.ones_like(bounds[0])
        numeric[list(cat_dims)] = 0
        widths = bounds[1] - bounds[0]
        widths = widths.where(widths > 0, 1.0).where(numeric > 0, _CATEGORY_WIDTH)
        self.register_buffer("bounds", bounds.clone())
        self.register_buffer("widths", widths)
        self.register_buffer("numeric", numeric)
        self.to(bounds)
        self.lengthscale = LENGTHSCALE.median

    def metric(self, lengthscale: Tensor | float) -> Metric:
        inverse_lengths = (1 / (self.widths * lengthscale)).view(-1)
        return Metric(self.bounds.mean(0), inverse_lengths, self.numeric.clone(), self.cat_dims)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        metric = self.metric(self.lengthscale)
        if diag:
            return metric.correlation(x1.unsqueeze(-2), x2.unsqueeze(-2))[..., 0, 0]
        return metric.correlation(x1, x2)


class PerScenarioKernel(Kernel):
    """`design_kernel` within a scenario, and 0 between scenarios.

    A `design_kernel` of batch shape `(m,)` gives each of the m `points` its own kernel.
    """

    def __init__(self, design_kernel: Kernel, points: Tensor) -> None:
        super().__init__()
        self.design_kernel = design_kernel
        self.register_buffer("points", points.clone())

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def scenario_rows(self, W: Tensor) -> Tensor:
        """The row of `points` that each row of `W` is."""
        rows, found = match_rows(W, self.points)
        if not found.all():
            raise ValueError(
                f"The scenario {W[~found][0].tolist()} is not in the model's environment; "
                "PerScenarioGP knows only those scenarios. Use JointGP to predict between them."
            )
        return rows

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        d = x1.shape[-1] - self.points.shape[-1]
        rows1, rows2 = self.scenario_rows(x1[..., d:]), self.scenario_rows(x2[..., d:])
        each = self.design_kernel(x1[..., None, :, :d], x2[..., None, :, :d], diag=diag).to_dense()
        if diag:
            each, same = each.unsqueeze(-1), (rows1 == rows2).unsqueeze(-1)
        else:
            same = rows1.unsqueeze(-1) == rows2.unsqueeze(-2)
        own = rows1.clamp_max(each.shape[-3] - 1)[..., None, :, None]
        own = own.expand(*each.shape[:-3], 1, *each.shape[-2:])
        covariance = each.gather(-3, own).squeeze(-3) * same
        return covariance.squeeze(-1) if diag else covariance


def match_rows(W: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
    """The nearest of `points` to each row of `W`, and whether it is equal up to rounding."""
    sizes = points.abs().amax(0)
    sizes = sizes.where(sizes > 0, 1.0)
    gaps, rows = torch.cdist(W.detach() / sizes, points / sizes, p=math.inf).min(-1)
    return rows, gaps <= 1e-6
