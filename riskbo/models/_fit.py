"""The optimum that `fit_gpytorch_mll` seeks, found faster: analytic gradients and warm starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import torch
from torch import Tensor

from riskbo.models._gp import JointGP, PerScenarioGP
from riskbo.models._kernels import MixedMatern
from riskbo.models._priors import LENGTHSCALE, OUTPUTSCALE, noise_prior

# A few hundred trials pin the hyperparameters down; the posterior still uses them all.
_MOST_TRIALS = 400
_MARGIN = 1e-4  # keeps GPyTorch's raw parameters finite at the ends of their ranges


@dataclass(frozen=True)
class Hyperparameters:
    """The constant mean, and the logarithms of the lengthscales, output scale and noise."""

    mean: float
    logs: tuple[float, ...]


class _Evidence:
    """Minus the log posterior density of the hyperparameters, on the host in float64."""

    def __init__(self, model: JointGP | PerScenarioGP) -> None:
        X, y = model.train_inputs[0], model.train_targets
        if len(X) > _MOST_TRIALS:
            kept = torch.linspace(0, len(X) - 1, _MOST_TRIALS, device=X.device).round().long()
            X, y = X[kept], y[kept]
        self.y = y.cpu().double()
        self.gaps: list[Tensor] = []
        start = 0
        for kernel in _materns(model):
            columns = X[:, start : start + kernel.ard_num_dims]
            self.gaps.append(5 * kernel.metric(1.0).squared_gaps(columns).flatten(1).cpu().double())
            start += kernel.ard_num_dims
        self.linked: Tensor | float = 1.0
        if isinstance(model, PerScenarioGP):
            rows = model.covar_module.scenario_rows(X[:, start:]).cpu()
            self.linked = (rows.unsqueeze(-1) == rows).flatten().double()
        priors = [LENGTHSCALE] * start + [OUTPUTSCALE, noise_prior(X.dtype)]
        self.centre = np.log([prior.median for prior in priors])
        self.spread = np.array([prior.spread for prior in priors])
        self.limits = np.log([[p.low * (1 + _MARGIN), p.high * (1 - _MARGIN)] for p in priors])

    def solve(self, logs: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The value, its gradient, and the best constant mean, which has a closed form."""
        n, scale, noise = len(self.y), math.exp(logs[-2]), math.exp(logs[-1])
        precisions = torch.from_numpy(np.exp(-2 * logs[:-2])).split([len(g) for g in self.gaps])
        distances = [(p @ gaps).sqrt_() for p, gaps in zip(precisions, self.gaps, strict=True)]
        polynomials = [torch.addcmul(1 + r, r, r, value=1 / 3) for r in distances]
        signal = (-torch.stack(distances).sum(0)).exp_().mul_(scale * self.linked)
        for polynomial in polynomials:
            signal *= polynomial
        covariance = signal.view(n, n).clone()
        covariance.diagonal().add_(noise)
        factor = torch.linalg.cholesky(covariance)
        inverse = torch.cholesky_inverse(factor)
        row_sums = inverse.sum(0)
        mean = float(row_sums @ self.y / row_sums.sum())
        alpha = inverse @ (self.y - mean)
        value = float(alpha @ (self.y - mean) / 2 + factor.diagonal().log().sum())

        sensitivity = torch.addr(inverse, alpha, alpha, alpha=-1)
        weighted = sensitivity.flatten() * signal
        slopes = [
            p * (gaps @ (weighted * (1 + r) / polynomial)) / 3
            for p, gaps, r, polynomial in zip(
                precisions, self.gaps, distances, polynomials, strict=True
            )
        ]
        rest = [float(weighted.sum()), noise * float(sensitivity.trace())]
        gradient = np.concatenate([torch.cat(slopes).numpy(), rest]) / 2
        scores = (logs - self.centre) / self.spread
        return value + scores @ scores / 2, gradient + scores / self.spread, mean


def fit_hyperparameters(
    model: JointGP | PerScenarioGP, previous: Sequence[float] | None = None, *, afresh: bool = True
) -> Hyperparameters:
    """Descend from the `previous` logarithms, and if `afresh` from the prior too; keep the best."""
    evidence = _Evidence(model)
    starts = [] if previous is None else [np.array(previous)]
    if afresh or not starts:
        starts.append(evidence.centre)
    ends = [
        scipy.optimize.minimize(
            lambda logs: evidence.solve(logs)[:2],
            np.clip(start, *evidence.limits.T),
            jac=True,
            method="L-BFGS-B",
            bounds=evidence.limits,
            options={"maxiter": 100, "gtol": 0.1, "ftol": 1e-4},
        )
        for start in starts
    ]
    best = min(ends, key=lambda end: end.fun)
    if not np.isfinite(best.fun):
        raise FloatingPointError(f"The marginal likelihood came out as {-best.fun}.")
    return Hyperparameters(evidence.solve(best.x)[2], tuple(best.x.tolist()))


def set_hyperparameters(model: JointGP | PerScenarioGP, fitted: Hyperparameters) -> None:
    values = model.train_targets.new_tensor(fitted.logs).exp()
    kernels = _materns(model)
    for kernel, lengths in zip(
        kernels, values[:-2].split([k.ard_num_dims for k in kernels]), strict=True
    ):
        kernel.lengthscale = lengths
    kernel = model.covar_module
    (kernel.design_kernel if isinstance(model, PerScenarioGP) else kernel).outputscale = values[-2]
    model.likelihood.noise = values[-1]
    model.mean_module.constant = values.new_tensor(fitted.mean)


def _materns(model: JointGP | PerScenarioGP) -> list[MixedMatern]:
    return [module for module in model.covar_module.modules() if isinstance(module, MixedMatern)]
