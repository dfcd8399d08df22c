"""A model's posterior over designs x scenarios."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import torch
from botorch.exceptions import UnsupportedError
from torch import Tensor

from riskbo._posterior.encoder import Encoder

# p paths: `p x b x d` designs, each row on its own path, to `p x b x m` values in standard units.
Paths = Callable[[Tensor], Tensor]

V = TypeVar("V")  # a number, an array or a tensor
M = TypeVar("M", bound=torch.nn.Module)


class ScenarioPosterior(ABC):
    """A snapshot of the posterior, for b designs `X` in all m scenarios `points`.

    Means and variances are in standard units, so that searches and tolerances are the same
    for outcomes of any size. `to_outcome` is the one way back to the user's.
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

    def draw_paths(self, seeds: Sequence[int]) -> Paths:
        """One path for each seed, the same whatever the other seeds and the device's generator."""
        raise UnsupportedError("Paths cannot be drawn from a PerScenarioGP; use JointGP.")

    def distance(self, X: Tensor) -> Tensor:
        """From each design to the nearest that has a trial, in lengthscales."""
        raise UnsupportedError("Only JointGP says how far apart two designs are.")

    def to_outcome(self, values: V) -> V:
        return self.offset + self.scale * values  # type: ignore[operator, return-value]

    def from_outcome(self, outcome: float) -> float:
        return (outcome - self.offset) / self.scale

    @property
    def encoder(self) -> Encoder:
        return Encoder(self.points.shape[1])

    def trials(self, designs: Tensor, rows: Tensor | slice) -> Tensor:
        """The model's inputs for designs in the scenarios `rows`."""
        return self.encoder.join(designs, self.points[rows])

    def repeats(self, X: Tensor, trials: Tensor, tolerance: Tensor | float) -> Tensor:
        return self.encoder.repeats(X, trials, self.points, tolerance)

    def _but(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def deviation(variance: Tensor) -> Tensor:
    """The square root, with a finite gradient where rounding has left no variance."""
    return variance.clamp_min(1e-20).sqrt()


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
