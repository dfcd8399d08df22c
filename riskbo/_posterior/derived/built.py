"""The posterior of nominal designs, from a model that has learnt on parts as they were built."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.cliff import CliffPosterior
from riskbo._posterior.encoder import OffsetEncoder
from riskbo._posterior.paths import FREQUENCIES, ProductPaths
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.risk import RiskPosterior
from riskbo._posterior.scenario import HeldOut, Paths, ScenarioPosterior
from riskbo._posterior.units import Units
from riskbo.risk import tail_of, tail_shares

_KERNEL_COST = 100  # multiplications
_LEAST_ROUGH, _SAMPLED = 16, 32  # points and designs
_LEAST_DOUBT = 1e-4  # of the side of an edge, as in `Edge.margins`


class BuiltPosterior(ScenarioPosterior):
    """Each of the m `points` is a scenario and offsets. `plain` has the same m without offsets.

    The design's kernel now differs from one point to the next, so nothing is saved by grouping.
    """

    def __init__(self, plain: ProductPosterior, points: Tensor, encoder: OffsetEncoder) -> None:
        self.plain, self.points, self._encoder = plain, points, encoder
        self.units, self.noise, self.design_size = plain.units, plain.noise, plain.design_size
        self._offsets = encoder.offsets(points)
        self._to_trials = plain.scenario_kernel[:, plain.group]
        if (cliff := plain.cliff) is not None and isinstance(cliff.below, ProductPosterior):
            edge, scenarios = cliff.edge, plain.points
            own = edge.scenario(scenarios.unsqueeze(-2), scenarios.unsqueeze(-2))[:, 0]
            sides = 1 + torch.cat([own, edge.scenario(scenarios, edge.scenarios)], -1)
            self.cliff = _BuiltCliff(
                edge, type(self)(cliff.below, points, encoder), cliff.fall, sides
            )

    @property
    def encoder(self) -> OffsetEncoder:
        return self._encoder

    @property
    def result_units(self) -> Units:
        return self.plain.result_units

    def among(self, rows: Tensor) -> Self:
        """For bounds in only k `rows` of the points; or each of b designs in its own `b x k`."""
        cliff = self.cliff
        if isinstance(cliff, _BuiltCliff):
            cliff = replace(
                cliff, below=cliff.below.among(rows), by_scenario=cliff.by_scenario[rows]
            )
        return self._but(
            _offsets=self._offsets[rows], _to_trials=self._to_trials[rows], cliff=cliff
        )

    def built(self, X: Tensor) -> Tensor:
        """`(..., d) -> (..., m, d)`."""
        return self._encoder.built(X.unsqueeze(-2), self._offsets)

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
            explained = torch.linalg.vector_norm(kernel @ self.plain.whitener, dim=-1).square()
            variance = self.plain.form.prior_variance(built).squeeze(-1) - explained
            return torch.stack([self._mean(built, kernel), variance.to(X.dtype)], -1)

        mean, variance = self._in_chunks(both, X).unbind(-1)
        return mean, variance

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        plain = self.plain
        designs, scenarios = plain.encoder.split(self._encoder.inputs(trials))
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
        shrunk = self.plain.given(self._encoder.inputs(trials))
        return type(self)(shrunk, self.points, self._encoder)

    def draw_paths(self, seeds: Sequence[int]) -> Paths:
        return _BuiltPaths(self, seeds)

    def distance(self, X: Tensor) -> Tensor:
        return self.plain.distance(X)

    def held_out(self, design: Tensor) -> HeldOut:
        return self.plain.held_out(design)

    def lone_fall(self) -> HeldOut | None:
        return self.plain.lone_fall()

    def cost(self) -> float:
        return self._to_trials.numel() * (len(self.plain.group) + _KERNEL_COST)

    def _mean(self, built: Tensor, kernel: Tensor) -> Tensor:
        update = (kernel @ self.plain.alpha).to(self.points.dtype)
        return update + self.plain.prior_mean(built).squeeze(-1)

    def _in_chunks(self, function: Paths, X: Tensor) -> Tensor:
        if self._offsets.ndim > 2:  # each design has its own rows, and so few
            return function(X)
        rows = X.flatten(end_dim=-2)
        found = in_chunks(function, rows, numbers_per_row=4 * self._to_trials.numel())
        return found.view(*X.shape[:-1], *found.shape[1:])


@dataclass(frozen=True)
class BuiltRisk(RiskPosterior):
    """Only the tail carries gradient: find it first, then differentiate it alone."""

    outcomes: BuiltPosterior

    def rough_bound(self, X: Tensor, width: float) -> Tensor:
        """Over the few points that are most often in the tail, for a sample of the designs."""
        outcomes, size = self.outcomes, max(2 * self.tail_size, _LEAST_ROUGH)
        if 2 * size > len(self.weights) or len(X) < 4 * _SAMPLED:
            return self.bound(X, width)
        sample = outcomes.bounds(X[:: len(X) // _SAMPLED], width)
        rows = tail_shares(self.risk, sample, self.weights).sum(0).topk(size).indices
        bounds = outcomes.among(rows).bounds(X, width)
        # The others count as the best of these, which leaves the tail as wide as it was.
        rest = bounds.amax(-1, keepdim=True).expand(-1, len(self.weights))
        return self.risk_of(rest.index_copy(1, rows, bounds))

    def bound(self, X: Tensor, width: float) -> Tensor:
        outcomes, units = self.outcomes, self.outcomes.units
        if not (2 * self.tail_size < len(self.weights) and X.requires_grad):
            size = 4 * len(self.weights) * len(outcomes.plain.group)
            return in_chunks(
                lambda part: self.risk_of(outcomes.bounds(part, width)), X, numbers_per_row=size
            )
        with torch.no_grad():
            bounds = outcomes.bounds(X, width)
            rows, shares = tail_of(self.risk, bounds, self.weights, self.tail_size)
            shares, places = shares.topk(int((shares > 0).sum(-1).max()))  # a VaR needs just one
        tail = outcomes.among(rows.gather(-1, places)).bounds(X, width)
        return units.bent((units.straightened(tail) * shares).sum(-1))


@dataclass(frozen=True)
class _BuiltCliff(CliffPosterior):
    below: BuiltPosterior
    by_scenario: Tensor  # each one's part in the edge's variance, then in its covariances

    def margins(self, X: Tensor) -> Tensor:
        """`Edge.margins` pairs every design with every scenario; here each part has its own."""
        edge, built = self.edge, self.below.built(X)
        rows = built.flatten(end_dim=-2)
        covariance = edge.design(rows, edge.designs).view(*built.shape[:-1], -1)
        covariance = covariance + self.by_scenario[..., 1:]
        prior = edge.design.variance(edge.design.metric.scaled(built)) + self.by_scenario[..., 0]
        variance = prior - torch.linalg.vector_norm(covariance @ edge.whitener, dim=-1).square()
        return covariance @ edge.alpha * (variance.clamp_min(0) + _LEAST_DOUBT).rsqrt()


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
        values = values.transpose(0, 1)
        if parts.cliff is None or self.edge_moves is None:
            return values
        return parts.cliff.at(X, values, self.edge_moves, parts.units)
