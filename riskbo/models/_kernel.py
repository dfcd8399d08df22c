"""The kernel, which is a design's `Factor` times a scenario's, and the distances that it reads.

A new part needs a field, its term in `at_distance` and in `FactorPairs`' slopes, and a prior.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

# Two categories lie half a range apart, so that at the longest lengthscale they are nearly alike.
_CATEGORY_WIDTH = 2.0
_DESCRIBED_WIDTH = 3.0
_MOST_DIFFERENCES = 2**25  # held at once

_MOST_TILT = 5.0  # a past result may lie far outside the bounds
_SAME = 1e-12  # lengthscales

Logs = Mapping[str, np.ndarray]  # the logarithms of "lengths", and of the fields that a factor has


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
    parts = (
        torch.linalg.vector_norm(a.unsqueeze(-2) - b.unsqueeze(-3), dim=-1)
        for a, b in zip(A.split(size, -1), B.split(size, -1), strict=True)
    )
    return reduce(lambda a, b: torch.linalg.vector_norm(torch.stack([a, b]), dim=0), parts)


def _spanning_one(table: Tensor) -> Tensor:
    low, high = table.aminmax(dim=0)
    return (table - (low + high) / 2) / (high - low)


def on_host(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()


def matern(distance: Tensor) -> Tensor:
    falling = distance * -math.sqrt(5)
    decay = falling.exp()
    pulled = decay * falling
    return (decay - pulled).addcmul_(pulled, falling, value=1 / 3)


@dataclass(frozen=True)
class Factor:
    """(`smooth` Matérn-5/2 + `constant` + `own` [same point]) times each point's amplitude.

    The amplitude is exp(`tilt` · (point - centre)).
    """

    metric: Metric
    smooth: float = 1.0
    constant: float = 0.0
    own: float = 0.0
    tilt: Tensor | None = None

    @classmethod
    def of(cls, ranges: Metric, logs: Logs, dtype: torch.dtype) -> Self:
        """`ranges` measures in shares of the bounds, as `logs` do."""
        like = ranges.centre
        lengths = like.new_tensor(np.exp(logs["lengths"]).tolist()) if "lengths" in logs else 1.0
        tilt = like.new_tensor(logs["tilt"].tolist()) * ranges.rates if "tilt" in logs else None
        return cls(ranges.stretched(lengths, dtype), *_variances(logs), tilt)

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
            covariance.add_(distance < _SAME, alpha=self.own)
        return covariance

    def pull(self, distance: Tensor) -> Tensor:
        """Minus the derivative of `at_distance` by half the squared distance."""
        falling = distance * -math.sqrt(5)
        decay = falling.exp().mul_(5 / 3 * self.smooth)
        return decay.addcmul_(decay, falling, value=-1)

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


def _variances(logs: Logs) -> tuple[float, float, float]:
    def variance(name: str, otherwise: float = 0.0) -> float:
        return math.exp(logs[name][0]) if name in logs else otherwise

    return variance("smooth", float("lengths" in logs)), variance("constant"), variance("own")


class FactorPairs:
    """A factor between pairs of n points, for the fit. It works on the host, in float64."""

    def __init__(self, ranges: Metric, X: Tensor, rows: np.ndarray, columns: np.ndarray) -> None:
        self._ranges = ranges
        self._gaps = on_host(ranges.squared_gaps(X).flatten(-2)).take(len(X) * rows + columns, -1)
        self._same = (self._gaps.sum(0) < _SAME**2).astype(float)
        shares = on_host((X - ranges.centre) * ranges.rates).T.clip(-1, 1)
        self._shares = shares.take(rows, 1) + shares.take(columns, 1)

    def __call__(self, logs: Logs) -> tuple[np.ndarray, Callable[[np.ndarray], Logs]]:
        """The covariances, and the gradient in `logs` of their sum by given weights."""
        factor = Factor(self._ranges, *_variances(logs))
        rates = np.exp(-2 * logs.get("lengths", np.zeros(len(self._gaps))))
        distance = torch.from_numpy(np.sqrt(rates @ self._gaps))
        level = factor.at_distance(distance).numpy()
        amplitudes = np.exp(logs["tilt"] @ self._shares) if "tilt" in logs else None
        values = level if amplitudes is None else level * amplitudes

        def slopes(weights: np.ndarray) -> Logs:
            scaled = weights if amplitudes is None else weights * amplitudes
            found = {
                "lengths": rates * (self._gaps @ (scaled * factor.pull(distance).numpy())),
                "constant": factor.constant * scaled.sum(),
                "own": factor.own * (scaled @ self._same),
            }
            found["smooth"] = scaled @ level - found["constant"] - found["own"]
            if amplitudes is not None:
                found["tilt"] = self._shares @ (scaled * level)
            return found

        return values, slopes
