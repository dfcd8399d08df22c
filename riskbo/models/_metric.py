"""How far apart two designs, or two scenarios, are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

# Two categories lie half a range apart, so that at the longest lengthscale they are nearly alike.
_CATEGORY_WIDTH = 2.0
_DESCRIBED_WIDTH = 3.0
_MOST_DIFFERENCES = 2**25  # held at once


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

    @classmethod
    def of(
        cls,
        bounds: Tensor,
        cat_dims: Sequence[int],
        descriptors: Mapping[int, Tensor] | None = None,
    ) -> Self:
        """With lengthscales of one range of the `2 x d` bounds.

        `descriptors` holds, for some of `cat_dims`, a row of numbers for each code.
        """
        tables = {dim: _spanning_one(rows.to(bounds)) for dim, rows in (descriptors or {}).items()}
        described = sum(table.shape[1] for table in tables.values())
        numeric = torch.ones_like(bounds[0])
        numeric[list(cat_dims)] = 0
        widths = bounds[1] - bounds[0]
        widths = widths.where(widths > 0, 1.0).where(numeric > 0, _CATEGORY_WIDTH)
        # Descriptors explain part of what sets two options apart, unless they say nothing.
        widths[list(tables)] = _DESCRIBED_WIDTH
        return cls(
            bounds.mean(0),
            pad(1 / widths, (0, described), value=1.0),
            pad(numeric, (0, described), value=1.0),
            tuple(cat_dims),
            bounds.T[list(cat_dims)].round().tolist(),
            tables,
            bounds.dtype,
        )

    def stretched(self, lengths: Tensor | float, dtype: torch.dtype) -> Self:
        return replace(self, inverse_lengths=(self.inverse_lengths / lengths).view(-1), dtype=dtype)

    @property
    def rates(self) -> Tensor:
        """Lengthscales to each unit of the d columns; 0 for a category."""
        return (self.inverse_lengths * self.numeric)[: len(self.centre)]

    def scaled(self, X: Tensor) -> Tensor:
        """The numeric coordinates in lengthscales, with 0 for the categories."""
        scaled = self._coordinates(X) * self.inverse_lengths
        return (scaled * self.numeric if self.cat_dims else scaled).to(self.dtype)

    def distance(self, A: Tensor, B: Tensor) -> Tensor:
        """`(..., a, d)` and `(..., b, d)` to `(..., a, b)`."""
        return self.between(A, B, self.scaled(A), self.scaled(B))

    def between(self, A: Tensor, B: Tensor, scaled_A: Tensor, scaled_B: Tensor) -> Tensor:
        """`distance`, for a caller that has the `scaled` coordinates already."""
        distance = euclidean(scaled_A, scaled_B)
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


def euclidean(A: Tensor, B: Tensor) -> Tensor:
    """The distances between rows, accurate also for close ones.

    The usual matrix product cancels badly for close points, and on a GPU the exact `cdist` spends a
    block of threads on each distance. So there the differences are taken outright.
    """
    if A.device.type == "cpu":
        return torch.cdist(A, B, compute_mode="donot_use_mm_for_euclid_dist")
    size = max(1, _MOST_DIFFERENCES // max(A[..., :1].numel() * B.shape[-2], 1))
    squares = sum(
        (a.unsqueeze(-2) - b.unsqueeze(-3)).square().sum(-1)
        for a, b in zip(A.split(size, -1), B.split(size, -1), strict=True)
    )
    return torch.as_tensor(squares).clamp_min(1e-30).sqrt()  # with a finite gradient at 0


def _spanning_one(table: Tensor) -> Tensor:
    low, high = table.aminmax(dim=0)
    return (table - (low + high) / 2) / (high - low)
