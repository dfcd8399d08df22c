"""A model's posterior over designs x scenarios."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import torch
from botorch.exceptions import UnsupportedError
from torch import Tensor

from riskbo._posterior.encoder import Encoder
from riskbo._posterior.units import Units

if TYPE_CHECKING:
    from riskbo._posterior.cliff import CliffPosterior

# p paths: `p x b x d` designs, each row on its own path, to `p x b x m` values in standard units.
Paths = Callable[[Tensor], Tensor]

V = TypeVar("V", float, Tensor)
M = TypeVar("M", bound=torch.nn.Module)


class HeldOut(NamedTuple):
    """n results and their predictions, in standard units. The sd includes the noise."""

    results: Tensor
    mean: Tensor
    sd: Tensor
    nearness: Tensor  # the correlation of each one's design with another


class ScenarioPosterior(ABC):
    """A snapshot of the posterior, for b designs `X` in all m scenarios `points`.

    Means and variances are in standard units, so that searches and tolerances are the same
    for outcomes of any size. `to_outcome` is the one way back to the user's.
    """

    points: Tensor
    units: Units
    cliff: "CliffPosterior | None" = None  # `moments` and `covariance` are of the side above it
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

    def held_out(self, design: Tensor) -> HeldOut:
        """Each result as the others predict it, and how near it is to a `1 x d` design."""
        raise UnsupportedError("Only riskbo's own models say how they predict their results.")

    def lone_fall(self) -> HeldOut | None:
        """The same for a result that is alone below a cliff: without it, there would be none."""
        return None

    def bounds(self, X: Tensor, width: float) -> Tensor:
        """Mean + `width` sd, `b x m`, or the value below a cliff where that bound is over it."""
        if width == 0:
            return self.with_cliff(X, self.mean(X), 0.0)
        mean, variance = self.moments(X)
        return self.with_cliff(X, torch.add(mean, deviation(variance), alpha=width), width)

    def quantiles(self, X: Tensor, widths: Sequence[float]) -> Tensor:
        """As `bounds`, for each width; but a cliff's edge moves by the same number of sd."""
        mean, variance = self.moments(X)
        found = [mean + width * deviation(variance) for width in widths]
        if (cliff := self.cliff) is not None:
            pairs = zip(found, widths, strict=True)
            found = [cliff.at(X, values, -cliff.fall * w, self.units) for values, w in pairs]
        return torch.stack(found)

    def with_cliff(self, X: Tensor, bounds: Tensor, width: float) -> Tensor:
        return bounds if self.cliff is None else self.cliff.bounds(X, bounds, width, self.units)

    def to_outcome(self, values: V) -> V:
        if isinstance(values, Tensor):
            return self.units.to_outcome(values)
        return self.units.to_outcome(_exactly(values)).item()

    def from_outcome(self, outcome: float) -> float:
        return self.units.from_outcome(_exactly(outcome)).item()

    @property
    def result_units(self) -> Units:
        """Those of one noisy result, where `units` are of the mean over the noise."""
        return self.units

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


def _exactly(number: float) -> Tensor:
    return torch.tensor(number, dtype=torch.float64, device="cpu")


def deviation(variance: Tensor) -> Tensor:
    """The square root, with a finite gradient where rounding has left no variance."""
    return variance.clamp_min(1e-20).sqrt()


def frozen_copy(module: M) -> M:
    """A copy in evaluation mode, so that the caller's module, its caches and its gradients stay."""
    # GPyTorch's caches hold autograd graphs, which cannot be copied.
    caches = (getattr(part, "_memoize_cache", None) for part in module.modules())
    blank: dict[int, Any] = {id(cache): {} for cache in caches if cache is not None}
    return copy.deepcopy(module, blank).eval().requires_grad_(False)


def training_noise(model: Any) -> tuple[Tensor, float]:
    """The noise variance of each trial so far, and of a future one."""
    noise = model.likelihood.noise.detach()
    return noise.expand(model.train_targets.shape), float(noise.mean()) if noise.numel() else 1e-6
