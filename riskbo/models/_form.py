"""A fitted GP with a product kernel, as plain tensors."""

from dataclasses import dataclass
from functools import cached_property

import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from riskbo.models._bowl import Bowl
from riskbo.models._factor import Factor
from riskbo.models._warp import Warp


@dataclass(frozen=True)
class ProductForm:
    """n trials, with their `targets` and `noise` variances in the GP's own units."""

    designs: Tensor
    scenarios: Tensor
    targets: Tensor
    noise: Tensor
    level: float  # the prior mean, but for the bowl
    design: Factor
    scenario: Factor
    warp: Warp | None
    gain: float = 1.0  # see `Warp.gain`
    bowl: Bowl | None = None

    def prior_mean(self, designs: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`: it is the same in every scenario."""
        if self.bowl is None:
            return designs.new_full((*designs.shape[:-1], 1), self.level)
        return self.bowl(designs) + self.level

    def to_trials(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        return self.design(designs, self.designs) * self.scenario(scenarios, self.scenarios)

    def prior_variance(self, designs: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`: it is the same in every scenario."""
        return self.design.amplitude(designs).square() * (self.design.total * self.scenario.total)

    @cached_property
    def whitener(self) -> Tensor:
        """The transpose of L⁻¹, for the Cholesky factor L of the trials' covariance; float64."""
        covariance = self.to_trials(self.designs, self.scenarios).double()
        covariance.diagonal().add_(self.noise)
        return inverse_factor(covariance).T.contiguous()

    @cached_property
    def residuals(self) -> Tensor:
        return self.targets.double() - self.prior_mean(self.designs.double())[:, 0]

    @cached_property
    def alpha(self) -> Tensor:
        return self.whitener @ (self.residuals @ self.whitener)

    def predicted(self, designs: Tensor, scenarios: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance of other trials' results, noise included."""
        covariance = self.to_trials(designs, scenarios).double()
        explained = (covariance @ self.whitener).square().sum(-1)
        variance = (self.prior_variance(designs).squeeze(-1) - explained).clamp_min(0)
        mean = self.prior_mean(designs)[:, 0] + covariance @ self.alpha
        return mean, variance + self.noise.median()

    def held_out(self) -> tuple[Tensor, Tensor]:
        """The same for each of its own trials, from all the others."""
        precision = self.whitener.square().sum(-1)
        return self.targets - self.alpha / precision, 1 / precision


def inverse_factor(covariance: Tensor) -> Tensor:
    identity = torch.eye(len(covariance), dtype=covariance.dtype, device=covariance.device)
    return torch.linalg.solve_triangular(psd_safe_cholesky(covariance), identity, upper=False)
