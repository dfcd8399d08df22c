"""Small Gaussian processes for side questions, with a grid of kernels in place of a search."""

from typing import NamedTuple

import torch
from torch import Tensor

from riskbo.models import matern

_STRETCHES = 0.25, 0.5, 1.0, 2.0, 4.0
_NUGGETS = 1e-6, 1e-3, 0.03, 0.3
MOST_POINTS = 300


class Regression(NamedTuple):
    """Of m columns of n values on p regressors, under each of g kernels."""

    evidence: Tensor  # g: its logarithm, with a flat prior on coefficients and on the log of scales
    coefficients: Tensor  # g x p x m
    variances: Tensor  # g x m: the columns' scales, squared
    weights: Tensor  # g x n x m: a prediction's, on its correlations with the points
    factor: Tensor  # g x n x n: the kernels' Cholesky factors


def correlations(distances: Tensor) -> tuple[Tensor, Tensor]:
    """The g kernels at these distances, and each one's noise."""
    grid = torch.cartesian_prod(*map(distances.new_tensor, (_STRETCHES, _NUGGETS)))
    return matern(distances / grid[:, :1, None]), grid[:, 1]


def regress(kernels: Tensor, noise: Tensor, regressors: Tensor, values: Tensor) -> Regression:
    """`noise` is `g x n`, or `g x 1`. It takes more values than regressors."""
    (n, p), m = regressors.shape, values.shape[1]
    factor = torch.linalg.cholesky(kernels + torch.diag_embed(noise.expand(-1, n)))
    basis, targets = (
        torch.linalg.solve_triangular(factor, part, upper=False) for part in (regressors, values)
    )
    normal = basis.mT @ basis
    coefficients = torch.linalg.solve(normal, basis.mT @ targets)
    residuals = targets - basis @ coefficients
    variances = residuals.square().sum(-2) / (n - p)
    volume = factor.diagonal(dim1=-2, dim2=-1).log().sum(-1) + normal.logdet() / 2
    evidence = -m * volume - (n - p) / 2 * variances.clamp_min(1e-12).log().sum(-1)
    weights = torch.linalg.solve_triangular(factor.mT, residuals, upper=True)
    return Regression(evidence, coefficients, variances, weights, factor)


def interpolated(distances: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and sd of m columns of n > 1 values at one more point, the last of `distances`.

    The columns share the likeliest kernel, and each has a mean and a scale of its own.
    """
    centre, spread = values.mean(0), values.std(0)
    varies = spread > 0
    standard = ((values - centre) / spread)[:, varies]
    kernels, noise = correlations(distances)
    ones = torch.ones_like(values[:, :1])
    fit = regress(kernels[:, :-1, :-1], noise[:, None], ones, standard)
    best = int(fit.evidence.argmax())
    near = kernels[best, -1, :-1]
    reach, level = torch.linalg.solve_triangular(
        fit.factor[best], torch.stack([near, ones[:, 0]], 1), upper=False
    ).T
    doubt = 1 + noise[best] - reach @ reach + (1 - reach @ level) ** 2 / (level @ level)
    mean, sd = torch.zeros_like(centre), torch.zeros_like(centre)
    mean[varies] = fit.coefficients[best, 0] + near @ fit.weights[best]
    sd[varies] = (doubt.clamp_min(0) * fit.variances[best]).sqrt()
    return centre + spread * mean, spread * sd
