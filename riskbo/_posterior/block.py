"""`PerScenarioGP`'s posterior: m small GPs, padded to one size and solved together."""

import math
from typing import Any, Self

import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor
from torch.nn.functional import pad

from riskbo._posterior.normal import HeldOut, NormalPosterior
from riskbo._posterior.scenario import Encoder
from riskbo._posterior.terms import frozen_copy
from riskbo._posterior.units import Units
from riskbo._runtime import in_chunks


class BlockPosterior(NormalPosterior):
    """Blocks follow the model's own scenarios; `rows` picks the posterior's among them."""

    @torch.no_grad()
    def __init__(self, model: Any, points: Tensor, weight: float, shift: float = 0.0) -> None:
        trials, sign = model.train_inputs[0].detach(), math.copysign(1.0, weight)
        self.kernel = frozen_copy(model.covar_module)
        self.points, self.encoder = points.to(trials), Encoder(points.shape[1])
        self.rows = self.kernel.scenario_rows(self.points)
        self.design_size = trials.shape[1] - points.shape[1]
        self.units = Units.of_model(model).times(weight, shift)
        self.level = sign * float(getattr(model.mean_module, "constant", 0.0))
        noise = model.likelihood.noise.detach()
        self.noise = float(noise.mean()) if noise.numel() else 1e-6
        noise = noise.expand(model.train_targets.shape)
        self.results = sign * model.train_targets
        residuals = self._factorise(trials.clone(), noise, self.results - self.level)
        self.alpha = torch.cholesky_solve(residuals.unsqueeze(-1), self.factor)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        def both(part: Tensor) -> Tensor:
            to_trials, whitened = self._whiten(part)
            mean = self.level + (to_trials * self.alpha).sum(-2)
            variance = self._paired(part, part) - whitened.square().sum(-2)
            return torch.stack([mean, variance], -1).transpose(0, 1)

        blocks = in_chunks(both, X, numbers_per_row=self.filled.numel())
        mean, variance = blocks.index_select(1, self.rows).unbind(-1)
        return mean, variance

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        (b, d), k = X.shape, trials.shape[1]
        designs, scenarios = self.encoder.split(trials)
        designs = designs.expand(b, k, d).reshape(b * k, d)
        repeated = X.repeat_interleave(k, dim=0)
        explained = (self._whiten(designs)[1] * self._whiten(repeated)[1]).sum(-2)
        within = (self._paired(designs, repeated) - explained).T.view(b, k, -1)
        same = self.kernel.scenario_rows(scenarios).unsqueeze(-1) == self.rows
        return within.index_select(-1, self.rows) * same

    @torch.no_grad()
    def given(self, trials: Tensor) -> Self:
        outcomes = self._but()
        noise = pad(self.trial_noise, (0, len(trials)), value=self.noise)
        outcomes._factorise(torch.cat([self.inputs, trials]), noise, torch.zeros_like(noise))
        # Earlier trials keep their places in the blocks, so the mean's weights still apply.
        outcomes.alpha = pad(self.alpha, (0, 0, 0, outcomes.filled.shape[1] - self.filled.shape[1]))
        return outcomes

    def held_out(self, design: Tensor) -> HeldOut:
        precision = torch.cholesky_inverse(self.factor).diagonal(dim1=-2, dim2=-1)[self.places]
        mean = self.results - self.alpha[..., 0][self.places] / precision
        tried = self.designs
        nearness = (self._paired(tried, design.expand_as(tried)) / self._paired(tried, tried))[0]
        return HeldOut(self.results, mean, precision.rsqrt(), nearness)

    def cost(self) -> float:
        return self.filled.numel() * (self.filled.shape[1] + 100)

    def _factorise(self, trials: Tensor, noise: Tensor, residuals: Tensor) -> Tensor:
        """Deal the trials into blocks and factorise each; return the residuals dealt alike."""
        designs, scenarios = self.encoder.split(trials)
        block = self.kernel.scenario_rows(scenarios)
        place = (block.unsqueeze(-1) == block).tril(-1).sum(-1)
        shape = len(self.kernel.points), int(place.max()) + 1 if len(place) else 1

        def dealt(values: Tensor) -> Tensor:
            return values.new_zeros(*shape, *values.shape[1:]).index_put((block, place), values)

        self.inputs, self.trial_noise, self.places = trials, noise, (block, place)
        self.designs = designs
        self.filled = dealt(torch.ones_like(noise))
        # Padding repeats a real design, since a kernel may centre its inputs on their mean.
        padding = designs[0] if len(trials) else 0.0
        self.blocks = dealt(designs).where(self.filled.unsqueeze(-1) > 0, padding)
        covariance = self.kernel.design_kernel(self.blocks).to_dense()
        covariance = covariance * self.filled.unsqueeze(-1) * self.filled.unsqueeze(-2)
        self.factor = psd_safe_cholesky(covariance + (dealt(noise) + 1 - self.filled).diag_embed())
        return dealt(residuals)

    def _whiten(self, X: Tensor) -> tuple[Tensor, Tensor]:
        to_trials = self.kernel.design_kernel(self.blocks, X.expand(len(self.blocks), -1, -1))
        to_trials = to_trials.to_dense() * self.filled.unsqueeze(-1)
        return to_trials, torch.linalg.solve_triangular(self.factor, to_trials, upper=False)

    def _paired(self, A: Tensor, B: Tensor) -> Tensor:
        return self.kernel.design_kernel(A.unsqueeze(0), B.unsqueeze(0), diag=True).to_dense()
