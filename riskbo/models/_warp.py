"""The warp of the outcomes: straight near a centre, and a logarithm on either side."""

import math
from dataclasses import astuple, dataclass

import torch
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.posteriors import Posterior, TransformedPosterior
from torch import Tensor

_MOST_EXPONENT = 80.0  # keeps sinh finite in single precision
_MOST_GAIN = 2.0  # a logarithm


def sinh(exponent: Tensor) -> Tensor:
    most = _MOST_EXPONENT * (4 if exponent.dtype == torch.float64 else 1)
    return exponent.clamp(-most, most).sinh()


@dataclass(frozen=True)
class Warp:
    """An outcome is `offset + scale * sinh(shift + stretch * z)`, and the GP models z."""

    offset: float
    scale: float
    shift: float
    stretch: float

    def latent(self, outcomes: Tensor) -> tuple[Tensor, Tensor]:
        """z, and its derivative by the outcome."""
        ratio = (outcomes - self.offset) / self.scale
        rate = 1 / (self.scale * self.stretch * torch.hypot(ratio, torch.ones_like(ratio)))
        return (ratio.asinh() - self.shift) / self.stretch, rate

    def outcomes(self, latent: Tensor) -> Tensor:
        return self.offset + self.scale * sinh(self.shift + self.stretch * latent)

    def targets(
        self, outcomes: Tensor, variances: Tensor | None, least: float
    ) -> tuple[Tensor, Tensor | None]:
        """z, and the known `variances` in its units, which stay above `least`."""
        latent, rate = self.latent(outcomes)
        return latent, None if variances is None else (variances.sqrt() * rate).square() + least

    def gain(self, noise: float) -> float:
        """From the median over the noise to its mean: E sinh(a + e) = sinh(a) exp(var(e) / 2)."""
        return math.exp(min(noise * self.stretch**2 / 2, _MOST_GAIN))


class WarpTransform(OutcomeTransform):
    """A `Warp` for BoTorch. The fit sets it; known variances stay above `least_noise`."""

    def __init__(self, warp: Warp, least_noise: float) -> None:
        super().__init__()
        self.least_noise = least_noise
        self.warp = warp

    def get_extra_state(self) -> Tensor:
        return torch.tensor(astuple(self.warp), dtype=torch.float64, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        self.warp = Warp(*state.tolist())

    def forward(
        self, Y: Tensor, Yvar: Tensor | None = None, X: Tensor | None = None
    ) -> tuple[Tensor, Tensor | None]:
        return self.warp.targets(Y, Yvar, self.least_noise)

    def untransform(
        self, Y: Tensor, Yvar: Tensor | None = None, X: Tensor | None = None
    ) -> tuple[Tensor, Tensor | None]:
        outcomes = self.warp.outcomes(Y)
        if Yvar is None:
            return outcomes, None
        return outcomes, (Yvar - self.least_noise).clamp_min(0) / self.warp.latent(outcomes)[1] ** 2

    def untransform_posterior(self, posterior: Posterior, X: Tensor | None = None) -> Posterior:
        warp = self.warp

        def mean(latent: Tensor, variance: Tensor) -> Tensor:
            growth = (variance * warp.stretch**2 / 2).exp()
            return warp.offset + (warp.outcomes(latent) - warp.offset) * growth

        def variance(latent: Tensor, variance: Tensor) -> Tensor:
            spread = variance * warp.stretch**2
            bend = (2 * (warp.shift + warp.stretch * latent)).cosh()
            return warp.scale**2 * spread.expm1() * (spread.exp() * bend + 1) / 2

        return TransformedPosterior(posterior, warp.outcomes, mean, variance)
