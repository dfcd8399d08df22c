"""Matérn-5/2 over numbers and categories, and the kernel that keeps scenarios apart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.nn.functional import pad

from riskbo.models._priors import lengthscale_prior

# Two categories lie half a range apart, so that at the longest lengthscale they are nearly alike.
_CATEGORY_WIDTH = 2.0
_DESCRIBED_WIDTH = 3.0
_MOST_TILT = 5.0  # a past result may lie far outside the bounds


def matern(distance: Tensor) -> Tensor:
    falling = distance * -math.sqrt(5)
    decay = falling.exp()
    pulled = decay * falling
    return (decay - pulled).addcmul_(pulled, falling, value=1 / 3)


@dataclass(frozen=True)
class Metric:
    """Distances in lengthscales. Categories count as corners of a simplex: equally far apart.

    The descriptors of a category's options are further coordinates, after the d columns.
    Inputs are centred before they are narrowed to `dtype`, so that large offsets lose nothing.
    """

    centre: Tensor
    inverse_lengths: Tensor
    numeric: Tensor  # 1 for a number, 0 for a category
    cat_dims: tuple[int, ...]
    code_ranges: list[list[float]]  # the lowest and highest code of each
    descriptors: Mapping[int, Tensor]
    dtype: torch.dtype

    def scaled(self, X: Tensor) -> Tensor:
        """The numeric coordinates in lengthscales, with 0 for the categories."""
        scaled = self._coordinates(X) * self.inverse_lengths
        return (scaled * self.numeric if self.cat_dims else scaled).to(self.dtype)

    def distance(self, A: Tensor, B: Tensor) -> Tensor:
        """`(..., a, d)` and `(..., b, d)` to `(..., a, b)`."""
        return self.between(A, B, self.scaled(A), self.scaled(B))

    def between(self, A: Tensor, B: Tensor, scaled_A: Tensor, scaled_B: Tensor) -> Tensor:
        """`distance`, for a caller that has the `scaled` coordinates already."""
        # The matrix-product shortcut cancels badly for close points in single precision.
        distance = torch.cdist(scaled_A, scaled_B, compute_mode="donot_use_mm_for_euclid_dist")
        if not self.cat_dims:
            return distance
        squared, steps = distance.square(), self.inverse_lengths.square().to(self.dtype)
        for dim in self.cat_dims:
            squared = squared + self.differ(A, B, dim) * steps.select(0, dim)
        return squared.clamp_min(1e-30).sqrt()

    def differ(self, A: Tensor, B: Tensor, dim: int) -> Tensor:
        return A.select(-1, dim).round().unsqueeze(-1) != B.select(-1, dim).round().unsqueeze(-2)

    def squared_gaps(self, X: Tensor) -> Tensor:
        """Each coordinate's part of the squared distances between rows: `(n, d) -> (., n, n)`."""
        columns = self._coordinates(X).T
        gaps = columns.unsqueeze(-1) - columns.unsqueeze(-2)
        for dim in self.cat_dims:
            gaps[dim] = gaps[dim].abs() > 0.5
        return (gaps * self.inverse_lengths.view(-1, 1, 1)).square()

    def _coordinates(self, X: Tensor) -> Tensor:
        if not self.descriptors:
            return X - self.centre
        described = [
            table[X.select(-1, dim).detach().round().long()]
            for dim, table in self.descriptors.items()
        ]
        return torch.cat([X - self.centre, *described], -1)


@dataclass(frozen=True)
class Factor:
    """The design's or the scenario's factor of a product kernel.

    It is (`smooth` Matérn + `constant` + `own` [same point]) times each point's amplitude,
    which is exp(`tilt` · (point - centre)).
    """

    metric: Metric
    smooth: float = 1.0
    constant: float = 0.0
    own: float = 0.0
    tilt: Tensor | None = None

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        covariance = self.at_distance(self.metric.distance(A, B))
        if self.tilt is None:
            return covariance
        return covariance * (self.amplitude(A) * self.amplitude(B).mT)

    def at_distance(self, distance: Tensor) -> Tensor:
        """The covariance where the amplitudes are 1."""
        covariance = matern(distance)
        if self.smooth != 1:
            covariance.mul_(self.smooth)
        if self.constant:
            covariance.add_(self.constant)
        if self.own:
            covariance.add_(distance < 1e-12, alpha=self.own)
        return covariance

    def amplitude(self, X: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`."""
        if self.tilt is None:
            return X.new_ones(*X.shape[:-1], 1, dtype=self.metric.dtype)
        exponent = (X - self.metric.centre) @ self.tilt
        return exponent.clamp(-_MOST_TILT, _MOST_TILT).exp().unsqueeze(-1).to(self.metric.dtype)

    @property
    def total(self) -> float:
        """The variance where the amplitude is 1."""
        return self.smooth + self.constant + self.own


class MixedMatern(Kernel):
    """Matérn-5/2 on inputs in the user's units, with lengthscales as shares of `bounds`.

    Args:
        bounds: `2 x d`.
        cat_dims: The columns that hold codes.
        active_dims: As for any kernel.
        usual_size: Past this many inputs, the lengthscales' prior grows. By default it does not.
        descriptors: For some of `cat_dims`, a row of numbers for each code.
    """

    has_lengthscale = True

    def __init__(
        self,
        bounds: Tensor,
        cat_dims: Sequence[int],
        active_dims: Sequence[int] | None = None,
        *,
        usual_size: int | None = None,
        descriptors: Mapping[int, Tensor] | None = None,
    ) -> None:
        tables = {
            dim: _spanning_one(table.to(bounds)) for dim, table in (descriptors or {}).items()
        }
        described = sum(table.shape[1] for table in tables.values())
        size = bounds.shape[1] + described
        prior = lengthscale_prior(size, usual_size or size)
        super().__init__(
            ard_num_dims=size,
            active_dims=active_dims,
            lengthscale_prior=prior.prior(),
            lengthscale_constraint=prior.constraint(),
        )
        if described:  # GPyTorch would insist on one lengthscale to each column
            self.ard_num_dims = None
        self.hyperprior, self.cat_dims, self.descriptors = prior, tuple(cat_dims), tables
        self.code_ranges = bounds.T[list(cat_dims)].round().tolist()
        numeric = torch.ones_like(bounds[0])
        numeric[list(cat_dims)] = 0
        widths = bounds[1] - bounds[0]
        widths = widths.where(widths > 0, 1.0).where(numeric > 0, _CATEGORY_WIDTH)
        # Descriptors explain part of what sets two options apart, unless they say nothing.
        widths[list(tables)] = _DESCRIBED_WIDTH
        self.register_buffer("bounds", bounds.clone())
        self.register_buffer("widths", pad(widths, (0, described), value=1.0))
        self.register_buffer("numeric", pad(numeric, (0, described), value=1.0))
        self.register_buffer("parts", None)  # `Factor`'s constant and own, if it has them
        self.register_buffer("tilt", None)
        self.to(bounds)
        self.lengthscale = prior.median

    def metric(self, lengthscale: Tensor | float, dtype: torch.dtype | None = None) -> Metric:
        return Metric(
            self.bounds.mean(0),
            (1 / (self.widths * lengthscale)).view(-1),
            self.numeric.clone(),
            self.cat_dims,
            self.code_ranges,
            self.descriptors,
            dtype or self.bounds.dtype,
        )

    def factor(self, dtype: torch.dtype | None = None) -> Factor:
        constant, own = (0.0, 0.0) if self.parts is None else self.parts.tolist()
        return Factor(self.metric(self.lengthscale, dtype), 1.0, constant, own, self.tilt)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        if diag:
            return self.factor()(x1.unsqueeze(-2), x2.unsqueeze(-2))[..., 0, 0]
        return self.factor()(x1, x2)


def _spanning_one(table: Tensor) -> Tensor:
    low, high = table.aminmax(dim=0)
    return (table - (low + high) / 2) / (high - low)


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
