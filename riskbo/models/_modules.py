"""The kernels, the prior mean and the warp, as the modules that GPyTorch and BoTorch take."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import torch
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.posteriors import Posterior, TransformedPosterior
from gpytorch.kernels import Kernel
from gpytorch.means import ConstantMean
from torch import Tensor

from riskbo.models._kernel import Factor, Metric
from riskbo.models._priors import lengthscale_prior
from riskbo.models._training import Quadratic, Warp


class MixedMatern(Kernel):
    """A `Factor` on inputs in the user's units, with lengthscales as shares of `bounds`.

    Args:
        bounds: `2 x d`.
        cat_dims: The columns that hold codes.
        active_dims: As for any kernel.
        usual_size: Past this many inputs, the lengthscales' prior grows. By default it does not.
    """

    has_lengthscale = True

    def __init__(
        self,
        bounds: Tensor,
        cat_dims: Sequence[int],
        active_dims: Sequence[int] | None = None,
        *,
        usual_size: int | None = None,
    ) -> None:
        size, metric = bounds.shape[1], Metric.of(bounds, cat_dims)
        prior = lengthscale_prior(size, usual_size or size)
        super().__init__(
            ard_num_dims=size,
            active_dims=active_dims,
            lengthscale_prior=prior.prior(),
            lengthscale_constraint=prior.constraint(),
        )
        self.hyperprior, self.cat_dims = prior, tuple(cat_dims)
        self.code_ranges = metric.code_ranges
        self.register_buffer("bounds", bounds.clone())
        self.register_buffer("widths", 1 / metric.inverse_lengths)
        self.register_buffer("numeric", metric.numeric)
        self.register_buffer("parts", None)  # `Factor`'s constant and own, if it has them
        self.register_buffer("tilt", None)
        self.to(bounds)
        self.lengthscale = prior.median

    def metric(self) -> Metric:
        """In ranges, not in lengthscales."""
        columns = self.bounds.mean(0), 1 / self.widths, self.numeric.clone()
        return Metric(*columns, self.cat_dims, self.code_ranges, {}, self.bounds.dtype)

    def factor(self) -> Factor:
        constant, own = (0.0, 0.0) if self.parts is None else self.parts.tolist()
        metric = self.metric().stretched(self.lengthscale, self.bounds.dtype)
        return Factor(metric, 1.0, constant, own, self.tilt)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        if diag:
            return self.factor()(x1.unsqueeze(-2), x2.unsqueeze(-2))[..., 0, 0]
        return self.factor()(x1, x2)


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


class QuadraticMean(ConstantMean):
    """A constant and a `Quadratic` over the design's columns, for GPyTorch. The fit sets both."""

    centre: Tensor
    rates: Tensor
    rise: Tensor

    def __init__(self, flat: Quadratic) -> None:
        super().__init__()
        self.register_buffer("centre", flat.centre)
        self.register_buffer("rates", flat.rates)
        self.register_buffer("rise", flat.centre.new_tensor(flat.rise))

    @property
    def quadratic(self) -> Quadratic:
        return Quadratic(self.centre, self.rates, float(self.rise))

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x) + self.quadratic(x[..., : len(self.centre)]).squeeze(-1)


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
