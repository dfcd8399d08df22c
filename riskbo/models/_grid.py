"""A model's posterior on the grid of designs x scenarios."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

# The most numbers in one intermediate tensor. Small chunks stay in a CPU's cache; large
# ones keep a GPU busy.
_CHUNK = {"cpu": 2**19}
_DEVICE_CHUNK = 2**25

M = TypeVar("M", bound=torch.nn.Module)


class Grid(ABC):
    """A snapshot of the posterior, for b designs `X` in all m scenarios `points`.

    Means and variances are in standard units: an outcome is `offset + scale * value`, with
    `scale` positive. Searches and tolerances are then the same for outcomes of any size.
    """

    points: Tensor
    offset: float
    scale: float
    noise: float  # the variance of a future observation's noise
    design_size: int | None  # None if the model does not say

    @abstractmethod
    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, each `b x m`."""

    @abstractmethod
    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        """Between `(b or 1) x k x (d + d_w)` trials and each design's scenarios: `b x k x m`."""

    @abstractmethod
    def given(self, trials: Tensor) -> Self:
        """With the variance shrunk by noisy observations of `k x (d + d_w)` trials; same mean."""

    @abstractmethod
    def cost(self) -> float:
        """Roughly the multiplications that `moments` takes for one design."""

    def mean(self, X: Tensor) -> Tensor:
        return self.moments(X)[0]

    def _but(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def join(designs: Tensor, scenarios: Tensor) -> Tensor:
    """Rows of [design, scenario], the input of a model. Leading dimensions broadcast."""
    shape = torch.broadcast_shapes(designs.shape[:-1], scenarios.shape[:-1])
    return torch.cat([designs.expand(*shape, -1), scenarios.expand(*shape, -1)], -1)


def deviation(variance: Tensor) -> Tensor:
    """The square root, with a finite gradient where rounding has left no variance."""
    return variance.clamp_min(1e-20).sqrt()


def chunk_rows(numbers_per_row: float, device: torch.device) -> int:
    return max(1, int(_CHUNK.get(device.type, _DEVICE_CHUNK) / max(numbers_per_row, 1)))


def in_chunks(function: Callable[..., Tensor], *rows: Tensor, numbers_per_row: float) -> Tensor:
    """`function(*rows)`, a few rows at a time, so that memory stays bounded."""
    size = chunk_rows(numbers_per_row, rows[0].device)
    if len(rows[0]) <= size:
        return function(*rows)
    return torch.cat([function(*part) for part in zip(*(r.split(size) for r in rows), strict=True)])


def frozen_copy(module: M) -> M:
    """A copy in evaluation mode, so that the caller's module, its caches and its gradients stay."""
    # GPyTorch's caches hold autograd graphs, which cannot be copied.
    caches = (getattr(part, "_memoize_cache", None) for part in module.modules())
    blank: dict[int, Any] = {id(cache): {} for cache in caches if cache is not None}
    return copy.deepcopy(module, blank).eval().requires_grad_(False)


def outcome_units(model: Any) -> tuple[float, float]:
    """The offset and scale that the model's own standardisation uses, or 0 and 1."""
    transform = getattr(model, "outcome_transform", None)
    if getattr(transform, "stdvs", torch.empty(0, device="cpu")).numel() == 1:
        return float(transform.means), float(transform.stdvs)  # type: ignore[union-attr]
    return 0.0, 1.0


def training_noise(model: Any) -> tuple[Tensor, float]:
    """The noise variance of each trial so far, and of a future one."""
    noise = model.likelihood.noise.detach()
    return noise.expand(model.train_targets.shape), float(noise.mean()) if noise.numel() else 1e-6
