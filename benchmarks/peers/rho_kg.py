"""ρKG-apx (Cakmak et al., 2020): the knowledge gradient of the risk, over the designs tried.

The numbers of fantasies, draws, raw samples and restarts are its authors' defaults.
"""

import math
from functools import partial
from typing import NamedTuple

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.fit import fit_gpytorch_mll
from botorch.generation import gen_candidates_scipy
from botorch.models import SingleTaskGP
from botorch.models.utils.gpytorch_modules import (
    get_gaussian_likelihood_with_gamma_prior,
    get_matern_kernel_with_gamma_prior,
)
from botorch.utils.sampling import draw_sobol_normal_samples, draw_sobol_samples
from botorch.utils.transforms import standardize
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from benchmarks.peers.loop import MOST_STEPS, Trials, run_in_unit_cube

_RAW_SAMPLES = 500
_RESTARTS = 20
_JITTER = 1e-8


class _Belief(NamedTuple):
    """The posterior of each of b designs, jointly over the m scenarios."""

    inputs: Tensor  # b x m x (d + e)
    whitened: Tensor  # b x m x n: covariances with the trials, times the inverse factor
    inverse_root: Tensor  # b x m x m: of the posterior covariance
    draws: Tensor  # b x draws x m
    risks: Tensor  # b: the mean risk of the draws


class RhoKG(AcquisitionFunction):
    """How much a trial at [design, scenario] is expected to raise the best risk.

    A fantasy Z moves a design's mean by qZ and lowers its covariance LLᵀ by qqᵀ. With
    a = L⁻¹q, a root of the new covariance is L - qaᵀ / (1 + √(1 - |a|²)). So each old draw
    only slides along q, and no fantasy model is built.
    """

    def __init__(
        self, model: SingleTaskGP, trials: Trials, *, fantasies: int = 10, draws: int = 10
    ) -> None:
        super().__init__(model.requires_grad_(False))
        self.trials = trials
        count, size = len(trials.inputs), len(trials.points)
        # The CVaR's weights on the lowest outcomes, in rising order.
        worst = trials.tail * size
        self.shares = (worst - torch.arange(math.ceil(worst), dtype=torch.float64)).clamp(
            max=1
        ) / worst
        self.fantasies = draw_sobol_normal_samples(1, fantasies, dtype=torch.float64)
        self.normals = draw_sobol_normal_samples(size, draws, dtype=torch.float64)

        noise = model.likelihood.noise * torch.eye(count)
        self.whitener = _inverse(torch.linalg.cholesky(self._kernel(trials.inputs) + noise))
        self.targets = self.whitener @ (model.train_targets - model.mean_module.constant)
        # The kernel is stationary: every design has this prior covariance over the scenarios.
        self.prior = self._kernel(self._join(trials.designs[:1])[0]) + _JITTER * torch.eye(size)
        self.tried = self._belief(trials.designs)

    def forward(self, X: Tensor) -> Tensor:
        """`b x 1 x (d + e) -> b`."""
        own = self._belief(X[:, 0, : self.trials.dim])
        whitened = self._whiten(X[:, 0])
        variance = self.prior[0, 0] - whitened.square().sum(-1) + self.model.likelihood.noise
        tried = self._kernel(X[:, 0], self.tried.inputs.flatten(0, 1))
        tried = tried - whitened @ self.tried.whitened.flatten(0, 1).T
        new = self._kernel(X, own.inputs) - whitened[:, None] @ own.whitened.mT

        # From here on: candidates x (designs tried, then the candidate's own) x ...
        q = torch.cat([tried.unflatten(1, (-1, len(self.prior))), new], 1)
        q = q / variance.sqrt()[:, None, None]
        a = torch.cat(
            [
                torch.einsum("uij,buj->bui", self.tried.inverse_root, q[:, :-1]),
                q[:, -1:] @ own.inverse_root.mT,
            ],
            1,
        )
        rest = (1 - a.square().sum(-1, keepdim=True)).clamp_min(1e-12).sqrt()
        slides = self.fantasies - (a @ self.normals.T / (1 + rest))[:, :, None]
        draws = torch.cat([self.tried.draws.expand(len(X), -1, -1, -1), own.draws[:, None]], 1)
        risks = torch.cat([self.tried.risks.expand(len(X), -1), own.risks[:, None]], 1)

        # Only each fantasy's best design carries gradient, so find it without autograd.
        best = self._best_designs(draws, risks, q, slides)
        rows, fantasies = torch.arange(len(X))[:, None], torch.arange(len(self.fantasies))
        moves = slides[rows, best, fantasies][..., None] * q[rows, best][:, :, None]
        return self._mean_risk(draws[rows, best] + moves).mean(-1) - self.tried.risks.max()

    @torch.no_grad()
    def _best_designs(self, draws: Tensor, risks: Tensor, q: Tensor, slides: Tensor) -> Tensor:
        """Candidates x fantasies. Most of the work is here, so hopeless designs are left out.

        A risk moves no more than the outcome that moves most, and no less than the least.
        """
        ends = [slides * end[..., None, None] for end in q.aminmax(dim=-1)]
        lowest = risks[..., None] + torch.minimum(*ends).mean(-1)
        highest = risks[..., None] + torch.maximum(*ends).mean(-1)
        hopeful = highest >= lowest.amax(1, keepdim=True)
        row, design, fantasy = hopeful.nonzero().T

        values = draws.float()[row, design]
        values.addcmul_(slides.float()[row, design, fantasy, :, None], q.float()[row, design, None])
        values.numpy().sort()  # NumPy sorts short rows many times faster than torch
        after = torch.full_like(highest, -torch.inf)
        after[hopeful] = (values[..., : len(self.shares)].double() @ self.shares).mean(-1)
        return after.argmax(1)

    def _belief(self, designs: Tensor) -> _Belief:
        inputs = self._join(designs)
        whitened = self._whiten(inputs.flatten(0, 1)).unflatten(0, inputs.shape[:2])
        mean = self.model.mean_module.constant + whitened @ self.targets
        root = torch.linalg.cholesky(self.prior - whitened @ whitened.mT)
        draws = mean[:, None] + self.normals @ root.mT
        return _Belief(inputs, whitened, _inverse(root), draws, self._mean_risk(draws.detach()))

    def _mean_risk(self, draws: Tensor) -> Tensor:
        return (draws.topk(len(self.shares), largest=False).values @ self.shares).mean(-1)

    def _join(self, designs: Tensor) -> Tensor:
        points = self.trials.points
        repeated = designs[:, None].expand(-1, len(points), -1)
        return torch.cat([repeated, points.expand(len(designs), -1, -1)], -1)

    def _whiten(self, inputs: Tensor) -> Tensor:
        return self._kernel(inputs, self.trials.inputs) @ self.whitener.T

    def _kernel(self, left: Tensor, right: Tensor | None = None) -> Tensor:
        return self.model.covar_module.forward(left, left if right is None else right)


def _inverse(lower: Tensor) -> Tensor:
    identity = torch.eye(lower.shape[-1], dtype=lower.dtype)
    return torch.linalg.solve_triangular(lower, identity, upper=False)


def fit(trials: Trials) -> SingleTaskGP:
    """Matérn-5/2 with Gamma priors: BoTorch's default model when the method was published."""
    model = SingleTaskGP(
        trials.inputs,
        standardize(trials.outcomes),
        likelihood=get_gaussian_likelihood_with_gamma_prior(),
        covar_module=get_matern_kernel_with_gamma_prior(trials.inputs.shape[-1]),
        outcome_transform=None,
    )
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def suggest(trials: Trials) -> tuple[Tensor, int]:
    """Screen random pairs, then refine the best pairs' designs, each in its own scenario."""
    acquisition = RhoKG(fit(trials), trials)
    rows = torch.randint(len(trials.points), (_RAW_SAMPLES,))
    designs = draw_sobol_samples(trials.bounds, n=_RAW_SAMPLES, q=1)
    raw = torch.cat([designs, trials.points[rows, None]], -1)
    with torch.no_grad():
        starts = torch.cat([acquisition(part) for part in raw.split(50)]).topk(_RESTARTS).indices
    fixed = dict(enumerate(trials.points[rows[starts]].T, start=trials.dim))
    found, values = gen_candidates_scipy(
        raw[starts], acquisition, 0.0, 1.0, options={"maxiter": MOST_STEPS}, fixed_features=fixed
    )
    best = values.argmax()
    return found[best, 0, : trials.dim].detach(), int(rows[starts[best]])


def recommend(trials: Trials) -> Tensor:
    """The design tried that has the best posterior mean of the risk."""
    return trials.designs[RhoKG(fit(trials), trials, draws=256).tried.risks.argmax()]


run = partial(run_in_unit_cube, suggest=suggest, recommend=recommend)
