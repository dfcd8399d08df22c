"""The posterior of nominal designs, from a model that has learnt on parts as they were built."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.normal import HeldOut, NormalPosterior
from riskbo._posterior.paths import FREQUENCIES, ProductPaths
from riskbo._posterior.product import KERNEL_COST, KnownSlope, ProductPosterior, squared_length
from riskbo._posterior.scenario import OffsetEncoder, Paths, PathUse, ScenarioPosterior, Tail
from riskbo._runtime import in_chunks

_LEAST_ROUGH, _SAMPLED = 16, 8  # points and designs


class BuiltPosterior(NormalPosterior):
    """Each of the m `points` is a scenario and offsets. `plain` has the same m without offsets.

    The design's kernel now differs from one point to the next, so nothing is saved by grouping.
    """

    encoder: OffsetEncoder

    def __init__(self, plain: ProductPosterior, points: Tensor, encoder: OffsetEncoder) -> None:
        self._like(plain)
        self.plain, self.designs, self.points, self.encoder = plain, plain.designs, points, encoder
        self._offsets, self._misfit = encoder.offsets(points), plain._misfit
        self._to_trials = plain.scenario_kernel[:, plain.group]

    def built(self, X: Tensor) -> Tensor:
        """`(..., d) -> (..., m, d)`."""
        return self.encoder.built(X.unsqueeze(-2), self._offsets)

    def kernel(self, built: Tensor) -> Tensor:
        """The prior covariance with the n trials: `(..., m, d) -> (..., m, n)`."""
        to_designs = self.plain.design_kernel(built.flatten(end_dim=-2))
        return to_designs.view(*built.shape[:-1], len(self.plain.group)) * self._to_trials

    def mean(self, X: Tensor) -> Tensor:
        def of(part: Tensor) -> Tensor:
            built = self.built(part)
            return self._mean(built, self.kernel(built))

        return self._in_chunks(of, X)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        def both(part: Tensor) -> Tensor:
            kernel = self.kernel(built := self.built(part))
            explained = squared_length(kernel @ self.plain.whitener)
            variance = self.plain.form.prior_variance(built).squeeze(-1) - explained
            return torch.stack([self._mean(built, kernel), variance.to(X.dtype)], -1)

        mean, variance = self._in_chunks(both, X).unbind(-1)
        return mean, variance

    def _tail_bounds(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        if rough:
            return self._rough_bounds(tail, X, width)
        if not (X.requires_grad and torch.is_grad_enabled()):
            return self.bounds(X, width)
        with torch.no_grad():
            bounds = self.bounds(X, width)

        def slope(upstream: Tensor) -> Tensor:
            rows = upstream.abs().topk(tail.counting).indices
            built = self.encoder.built(X.detach().unsqueeze(-2), self._offsets[rows])
            found = self.plain.to_designs.rows(built.flatten(0, 1))
            shares, lowest = (t.gather(-1, rows).view(-1, 1) for t in (upstream, bounds))
            by_part = self.plain.bound_slope(found, rows.view(-1, 1), shares, lowest, width)
            by_part = by_part.view_as(built)
            return (by_part * self.encoder.rates(X.detach().unsqueeze(-2), built)).sum(-2)

        return KnownSlope.apply(X, bounds, slope)

    def _rough_bounds(self, tail: Tail, X: Tensor, width: float) -> Tensor:
        """In the few points that are most often in the tail, for a sample of the designs."""
        size = max(2 * tail.size, _LEAST_ROUGH)
        if 2 * size > len(self.points) or len(X) < 4 * _SAMPLED:
            return self.bounds(X, width)
        rows = tail.shares(self.bounds(X[:: len(X) // _SAMPLED], width)).sum(0).topk(size).indices
        few = self._but(_offsets=self._offsets[rows], _to_trials=self._to_trials[rows])
        bounds = few.bounds(X, width)
        # The others count as the best of these, which leaves the tail as wide as it was.
        rest = bounds.amax(-1, keepdim=True).expand(-1, len(self.points))
        return rest.index_copy(1, rows, bounds)

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        plain = self.plain
        designs, scenarios = plain.encoder.split(self.encoder.inputs(trials))
        to_trials = plain.design(designs, plain.designs)
        to_trials = to_trials * plain.scenario(scenarios, plain.scenarios)[..., plain.group]
        solved = to_trials @ plain.whitener @ plain.whitener.T

        def part(X: Tensor, designs: Tensor, among: Tensor, solved: Tensor) -> Tensor:
            built = self.built(X)
            prior = plain.design(designs, built) * among
            return (prior - solved @ self.kernel(built).mT).to(X.dtype)

        shared = designs, plain.scenario(scenarios, plain.points), solved
        rows = (tensor.expand(len(X), -1, -1) for tensor in shared)
        return in_chunks(part, X, *rows, numbers_per_row=self._to_trials.numel())

    def given(self, trials: Tensor) -> Self:
        return type(self)(self.plain.given(self.encoder.inputs(trials)), self.points, self.encoder)

    def doubted(self, design: Tensor, most: int) -> list[ScenarioPosterior]:
        return [one.as_built(self.points, self.encoder) for one in self.plain.doubted(design, most)]

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        return _BuiltPaths(self, seeds)

    def trial_covariance(self, X: Tensor, rows: Tensor) -> Tensor:
        return self.plain.trial_covariance(self.encoder.built(X, self._offsets[rows]), rows)

    def separation(self, X: Tensor, others: Tensor | None = None) -> Tensor:
        return self.plain.separation(X, others)

    def held_out(self, design: Tensor) -> HeldOut:
        return self.plain.held_out(design)

    def cost(self) -> float:
        return self._to_trials.numel() * (len(self.plain.group) + KERNEL_COST)

    def _mean(self, built: Tensor, kernel: Tensor) -> Tensor:
        update = (kernel @ self.plain.alpha).to(self.points.dtype)
        return update + self.plain.prior_mean(built).squeeze(-1)

    def _in_chunks(self, function: Paths, X: Tensor) -> Tensor:
        rows = X.flatten(end_dim=-2)
        found = in_chunks(function, rows, numbers_per_row=4 * self._to_trials.numel())
        return found.view(*X.shape[:-1], *found.shape[1:])


class _BuiltPaths(ProductPaths):
    """The plain posterior's paths, with each part in its own scenario."""

    def __init__(self, outcomes: BuiltPosterior, seeds: Sequence[int]) -> None:
        super().__init__(outcomes.plain, seeds)
        with_cos, with_sin = (half.unsqueeze(1) for half in self.scenario_halves)
        self._heights, self._lags = torch.hypot(with_cos, with_sin), torch.atan2(with_sin, with_cos)
        self.parts = outcomes

    def __call__(self, X: Tensor) -> Tensor:
        parts, (p, m) = self.parts, (len(X), len(self.parts.points))

        def some(rows: Tensor) -> Tensor:
            built = parts.built(rows.transpose(0, 1))
            phases = self.waves.phases(built.flatten(1, 2)).unflatten(1, (-1, m))
            waves = (phases - self._lags).cos() * self._heights
            prior = waves.sum(-1) * parts.plain.design.amplitude(built).squeeze(-1)
            update = (parts.kernel(built) * self.alpha.unsqueeze(1)).sum(-1)
            mean = parts.plain.prior_mean(built).squeeze(-1)
            return ((prior + update).to(X.dtype) + mean).transpose(0, 1)

        values = in_chunks(some, X.transpose(0, 1), numbers_per_row=2 * FREQUENCIES * p * m)
        return values.transpose(0, 1)
