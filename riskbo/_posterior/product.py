"""The tuned path: `JointGP`'s posterior, without the covariances that nobody reads."""

import itertools
from collections.abc import Sequence
from typing import Self

import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from riskbo._posterior.chunks import chunk_rows, in_chunks
from riskbo._posterior.paths import ProductPaths
from riskbo._posterior.scenario import (
    Paths,
    ScenarioPosterior,
    deviation,
    outcome_units,
    training_noise,
)
from riskbo.models import JointGP

_SEGMENT_COST = 12  # a segment sum's multiplication costs about this many of a matrix product's
_KERNEL_COST = 100  # and one value of the kernel this many
_TRIANGULAR_FROM = 256  # trials; with fewer, one full product is quicker than four thin ones


class ProductPosterior(ScenarioPosterior):
    """For a kernel s² k(x, x') k(w, w'), n trials and the u distinct scenarios among them.

    With L the Cholesky factor of the trials' covariance, `whitener` is the transpose of L⁻¹,
    `group` gives each trial's scenario among the u, and `scenario_kernel` is `m x u`.
    """

    @torch.no_grad()
    def __init__(self, model: JointGP, points: Tensor, sign: float) -> None:
        trials = model.train_inputs[0].detach()
        design, scenario = model.covar_module.base_kernel.kernels
        self.points = points.to(trials)
        self.design_size = design.ard_num_dims
        self.offset, self.scale = outcome_units(model)
        self.design_metric = design.metric(design.lengthscale)
        self.scenario_metric = scenario.metric(scenario.lengthscale)
        self.design_bounds = design.bounds.clone()
        self.signal = float(model.covar_module.outputscale)
        self.trial_noise, self.noise = training_noise(model)
        self.designs, scenarios = self.encoder.split(trials.clone())
        self.designs = self.designs.contiguous()
        self.scenarios, self.group = scenarios.unique(dim=0, return_inverse=True)
        self.scenario_kernel = self._to_points(self.scenarios)

        covariance = self._to_trials(trials).double()
        covariance.diagonal().add_(self.trial_noise)
        whitener = _inverse_factor(covariance).T.contiguous()
        self.level = sign * float(model.mean_module.constant)
        residuals = sign * model.train_targets.double() - self.level
        self.alpha = (whitener @ (residuals @ whitener)).to(trials)
        self.whitener = whitener.to(trials)

    def design_kernel(self, X: Tensor) -> Tensor:
        """s² k(x, x') to each trial's design: `(..., d) -> (..., n)`."""
        return self.signal * self.design_metric.correlation(X, self.designs)

    def spread(self, per_trial: Tensor) -> Tensor:
        """Sum over trials, each times its scenario's kernel: `(..., n) -> (..., m)`."""
        sums = per_trial.new_zeros(*per_trial.shape[:-1], len(self.scenarios))
        return sums.index_add(-1, self.group, per_trial) @ self.scenario_kernel.T

    def mean_from(self, kernel: Tensor) -> Tensor:
        return self.level + self.spread(kernel * self.alpha)

    def variance_from(self, kernel: Tensor, rows: Tensor | None = None) -> Tensor:
        """The variance in all scenarios, or in each design's own `b x k` rows of them."""
        n, u = len(self.group), len(self.scenarios)
        k = len(self.points) if rows is None else rows.shape[1]
        grouped = self._grouped_cost(k) < k * n * n
        explain = self._explained_by_groups if grouped else self._explained
        size = (n + k) * u if grouped else n * k
        if rows is None:
            explained = in_chunks(
                lambda part: explain(part, self.scenario_kernel), kernel, numbers_per_row=size
            )
        else:
            explained = in_chunks(
                lambda part, own: explain(part, self.scenario_kernel[own]),
                kernel,
                rows,
                numbers_per_row=size,
            )
        return self.signal - explained

    def variance_floor(self, X: Tensor, mean: Tensor) -> Tensor:
        """A close lower bound on the variance, for a few scenarios' work.

        It is the part that a design's outcomes in a few anchor scenarios would explain.
        """
        places = torch.linspace(0.1, 0.95, self._anchors(), dtype=X.dtype, device=X.device)
        ranks = (places.square() * len(self.points)).long()  # densest among the low means
        rows = mean.argsort(-1).index_select(-1, ranks)
        covariance = self.covariance(X, self.trials(X.unsqueeze(-2), rows))
        among = covariance.take_along_dim(rows.unsqueeze(-2), -1)
        among.diagonal(dim1=-2, dim2=-1).add_(self.signal * torch.finfo(X.dtype).eps ** 0.5)
        factor, failed = torch.linalg.cholesky_ex(among)
        floor = torch.linalg.solve_triangular(factor, covariance, upper=False).square().sum(-2)
        return floor.where(failed.unsqueeze(-1) == 0, 0.0)

    def floor_cost(self) -> float:
        n, m = len(self.group), len(self.points)
        return self._anchors() * (2 * n * n + m * (len(self.scenarios) + _KERNEL_COST))

    def _anchors(self) -> int:
        return min(max(len(self.points) // 32, 3), 32)

    def bound_slope(
        self,
        X: Tensor,
        distance: Tensor,
        kernel: Tensor,
        rows: Tensor,
        shares: Tensor,
        width: float,
    ) -> Tensor:
        """The gradient in X of share x (mean + width sd), summed over `b x k` `rows`."""

        def by_trial(kernel: Tensor, rows: Tensor, shares: Tensor) -> Tensor:
            per_trial = self._per_trial(self.scenario_kernel[rows])
            pulls = self.alpha
            if width:
                whitened = self._whitened(kernel.unsqueeze(-2) * per_trial)
                variance = self.signal - whitened.square().sum(-1, keepdim=True)
                rates = (width / deviation(variance)).where(variance > 0, 0.0)
                pulls = pulls - self._whitened(whitened * rates, back=True)
            return (shares.unsqueeze(-2) @ (per_trial * pulls)).squeeze(-2)

        size = rows.shape[1] * len(self.group)
        weights = in_chunks(by_trial, kernel, rows, shares, numbers_per_row=size)
        return self.signal * self.design_metric.slope(X, self.designs, distance, weights)

    def mean(self, X: Tensor) -> Tensor:
        return self.mean_from(self.design_kernel(X))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        kernel = self.design_kernel(X)
        return self.mean_from(kernel), self.variance_from(kernel)

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        designs, scenarios = self.encoder.split(trials)
        solved = self._whitened(self._whitened(self._to_trials(trials)), back=True)
        prior = self.design_metric.correlation(designs, X.unsqueeze(-2)) * (
            self.signal * self.scenario_metric.correlation(scenarios, self.points)
        )
        return prior - self.spread(solved * self.design_kernel(X).unsqueeze(-2))

    @torch.no_grad()
    def given(self, trials: Tensor) -> Self:
        k, n = len(trials), len(self.group)
        designs, scenarios = self.encoder.split(trials)
        own = torch.arange(k, device=trials.device) + len(self.scenarios)
        outcomes = self._but(
            designs=torch.cat([self.designs, designs]),
            scenarios=torch.cat([self.scenarios, scenarios]),
            group=torch.cat([self.group, own]),
            scenario_kernel=torch.cat([self.scenario_kernel, self._to_points(scenarios)], 1),
            alpha=pad(self.alpha, (0, k)),
        )
        to_old, to_new = outcomes._to_trials(trials).split([n, k], dim=1)
        whitened = to_old @ self.whitener
        remainder = to_new - whitened @ whitened.T
        remainder.diagonal().add_(self.noise)
        corner = _inverse_factor(remainder).T
        new_columns = torch.cat([-self.whitener @ (whitened.T @ corner), corner])
        outcomes.whitener = torch.cat([pad(self.whitener, (0, 0, 0, k)), new_columns], 1)
        return outcomes

    def draw_paths(self, seeds: Sequence[int]) -> Paths:
        return ProductPaths(self, seeds)

    def distance(self, X: Tensor) -> Tensor:
        return self.design_metric.distance(X, self.designs).amin(-1)

    def cost(self, scenarios: int | None = None) -> float:
        k = scenarios or len(self.points)
        return min(self._grouped_cost(k), k * len(self.group) ** 2)

    def _grouped_cost(self, k: int) -> float:
        n, u = len(self.group), len(self.scenarios)
        return _SEGMENT_COST * n * n + (n * u * u + k * u * u if self._by_gram(k) else k * n * u)

    def _by_gram(self, k: int) -> bool:
        # The Gram matrix squares the rounding error, which single precision cannot afford.
        n, u = len(self.group), len(self.scenarios)
        return self.alpha.dtype == torch.float64 and u * (n + k) < k * n

    def _whitened(self, rows: Tensor, *, back: bool = False) -> Tensor:
        """`rows @ whitener`, or its transpose, skipping most of the triangle's zeros."""
        n, matrix = len(self.group), self.whitener.T if back else self.whitener
        if n < _TRIANGULAR_FROM:
            return rows @ matrix
        flat, parts = rows.reshape(-1, n), []
        for start, stop in itertools.pairwise(n * quarter // 4 for quarter in range(5)):
            filled = slice(start, n) if back else slice(stop)
            parts.append(flat[:, filled] @ matrix[filled, start:stop])
        return torch.cat(parts, -1).view(rows.shape)

    def _per_trial(self, by_group: Tensor) -> Tensor:
        return by_group.gather(-1, self.group.expand(*by_group.shape[:-1], -1))

    def _explained(self, kernel: Tensor, scenario_kernel: Tensor) -> Tensor:
        def block(part: Tensor) -> Tensor:
            return self._whitened(kernel.unsqueeze(-2) * self._per_trial(part)).square().sum(-1)

        size = max(1024, chunk_rows(kernel.numel(), kernel.device))
        return torch.cat([block(part) for part in scenario_kernel.split(size, dim=-2)], -1)

    def _explained_by_groups(self, kernel: Tensor, scenario_kernel: Tensor) -> Tensor:
        """Sum the whitener's rows within each group first: n² for a design, not for a scenario."""
        (b, n), u = kernel.shape, len(self.scenarios)
        groups, order = self.group.sort(stable=True)
        firsts = torch.searchsorted(groups, torch.arange(u, device=kernel.device))
        offsets = n * torch.arange(b, device=kernel.device).unsqueeze(-1) + firsts
        sums = embedding_bag(
            order.repeat(b),
            self.whitener,
            offsets.flatten(),
            mode="sum",
            per_sample_weights=kernel.index_select(1, order).flatten(),
        ).view(b, u, n)
        if self._by_gram(scenario_kernel.shape[-2]):
            return ((scenario_kernel @ (sums @ sums.mT)) * scenario_kernel).sum(-1)
        return (scenario_kernel @ sums).square().sum(-1)

    def _to_points(self, scenarios: Tensor) -> Tensor:
        return in_chunks(
            lambda points: self.scenario_metric.correlation(points, scenarios),
            self.points,
            numbers_per_row=len(scenarios),
        )

    def _to_trials(self, trials: Tensor) -> Tensor:
        """The prior covariance with the trials so far: `(..., d + d_w) -> (..., n)`."""
        designs, scenarios = self.encoder.split(trials)
        by_group = self.scenario_metric.correlation(scenarios, self.scenarios)
        return self.design_kernel(designs) * self._per_trial(by_group)


def _inverse_factor(covariance: Tensor) -> Tensor:
    identity = torch.eye(len(covariance), dtype=covariance.dtype, device=covariance.device)
    return torch.linalg.solve_triangular(psd_safe_cholesky(covariance), identity, upper=False)
