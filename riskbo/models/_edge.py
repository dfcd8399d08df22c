"""Which side of a cliff a trial is on: a GP classifier, fitted by expectation propagation.

Its latent value is a function of the design plus one of the scenario, as capacity less load is.
Each is a plane with a smooth bend, so a straight edge is learnt from few trials and a curved one
from more. See Rasmussen and Williams (2006), section 3.6.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.special import log_ndtr
from torch import Tensor
from torch.nn.functional import pad

from riskbo.models._factor import matern, on_host
from riskbo.models._form import inverse_factor
from riskbo.models._metric import Metric
from riskbo.models._training import Training

# How much the edge bends, and how much the scenario moves it, as variances beside the plane's.
Shape = tuple[float, float]
# An edge that bends more than the plane also bends more tightly, as round a small window.
SHAPES: Sequence[Shape] = ((0.02, 0.02), (0.02, 0.3), (0.5, 0.02), (0.5, 0.3), (6.0, 0.002))
_BLUR = 4e-4  # the variance of the latent value's noise
_SWEEPS, _DAMPING = 14, 0.6


@dataclass(frozen=True)
class _Term:
    metric: Metric  # in shares of each range
    plane: float
    bend: float
    own: float

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        return self.between(A, B, self.metric.scaled(A), self.metric.scaled(B))

    def between(self, A: Tensor, B: Tensor, scaled_A: Tensor, scaled_B: Tensor) -> Tensor:
        metric = self.metric
        distance = metric.between(A, B, scaled_A, scaled_B)
        reach = 0.7 * max(A.shape[-1] / 2, 1) ** 0.5 / max(self.bend, 1)
        covariance = matern(distance / reach).mul_(self.bend)
        covariance.add_(scaled_A @ scaled_B.mT, alpha=4 * self.plane)
        for dim in metric.cat_dims:
            covariance.add_(~metric.differ(A, B, dim), alpha=self.plane)
        return covariance.add_(distance < 1e-12, alpha=self.own) if self.own else covariance

    def variance(self, scaled: Tensor) -> Tensor:
        rest = self.plane * len(self.metric.cat_dims) + self.bend + self.own
        return scaled.square().sum(-1) * (4 * self.plane) + rest


class _ScenarioTerm(NamedTuple):
    """What the scenarios `points` add to the latent value, whatever the design."""

    points: Tensor
    mean: Tensor
    variance: Tensor
    whitened: Tensor


@dataclass(frozen=True)
class Edge:
    """The latent value is positive on the good side."""

    design: _Term
    scenario: _Term
    designs: Tensor
    scenarios: Tensor
    alpha: Tensor
    whitener: Tensor
    log_evidence: float
    held_out: Tensor  # each trial's margin, from all the others
    _last: list[_ScenarioTerm] = field(default_factory=list, init=False, compare=False, repr=False)

    def paired_margins(self, parts: Tensor, points: Tensor) -> Tensor:
        """As `margins`, where each of the m scenarios has its own design: `(..., m, d)`."""
        side, rows = self._scenario_term(points), parts.flatten(end_dim=-2)
        mean, own, whitened = (t.unflatten(0, parts.shape[:-1]) for t in self._design_term(rows))
        variance = own + side.variance - 2 * (whitened * side.whitened.T).sum(-1)
        return _in_sd(mean + side.mean, variance)

    def margins(self, X: Tensor, points: Tensor) -> Tensor:
        """How many sd each of b designs is on the good side, in each of m scenarios."""
        side, (mean, own, whitened) = self._scenario_term(points), self._design_term(X)
        variance = (own.unsqueeze(-1) + side.variance).sub_(whitened @ side.whitened, alpha=2)
        return _in_sd(mean.unsqueeze(-1) + side.mean, variance)

    def _design_term(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        design, scaled = self.design, self.design.metric.scaled(X)
        covariance = design.between(X, self.designs, scaled, self._scaled_designs).add_(1)
        whitened = covariance @ self.whitener
        variance = design.variance(scaled) - whitened.square().sum(-1)
        return covariance @ self.alpha, variance, whitened

    @cached_property
    def _scaled_designs(self) -> Tensor:
        return self.design.metric.scaled(self.designs)

    def _scenario_term(self, points: Tensor) -> _ScenarioTerm:
        """A search asks about the same scenarios at every step."""
        for side in self._last:
            if side.points is points:
                return side
        covariance = self.scenario(points, self.scenarios)
        whitened = covariance @ self.whitener
        prior = 1 + self.scenario.variance(self.scenario.metric.scaled(points))
        variance = prior - whitened.square().sum(-1)
        side = _ScenarioTerm(points, covariance @ self.alpha, variance, whitened.T)
        self._last[:] = [side]
        return side

    def given(self, designs: Tensor, scenarios: Tensor) -> Self:
        """With less doubt at trials under way: a sign takes about half of the variance."""
        whitened = torch.add(*self._covariances(designs, scenarios)) @ self.whitener
        left = 1 + self.design(designs, designs) + self.scenario(scenarios, scenarios)
        left = left - whitened @ whitened.T
        corner = inverse_factor(left + (left.diagonal().clamp_min(0) + _BLUR).diag()).T
        columns = torch.cat([-self.whitener @ (whitened.T @ corner), corner])
        return replace(
            self,
            designs=torch.cat([self.designs, designs]),
            scenarios=torch.cat([self.scenarios, scenarios]),
            alpha=pad(self.alpha, (0, len(designs))),
            whitener=torch.cat([pad(self.whitener, (0, 0, 0, len(designs))), columns], 1),
        )

    def _covariances(self, designs: Tensor, scenarios: Tensor) -> tuple[Tensor, Tensor]:
        return 1 + self.design(designs, self.designs), self.scenario(scenarios, self.scenarios)


def _in_sd(mean: Tensor, variance: Tensor) -> Tensor:
    return mean * (variance.clamp_min(0) + _BLUR / 4).rsqrt()


def fit_edge(training: Training, above: Tensor, shape: Shape) -> Edge:
    (bend, weight), designs, scenarios = shape, training.designs, training.scenarios
    design = _Term(training.design, 1.0, bend, 0.0)
    scenario = _Term(
        training.scenario,
        weight / scenarios.shape[1],
        weight * bend,
        weight * max(0.03, bend / 2),
    )
    covariance = 1 + design(designs, designs) + scenario(scenarios, scenarios)
    alpha, whitener, log_evidence, margins = _propagated(
        on_host(covariance), 2 * on_host(above) - 1
    )
    alpha_, whitener_, margins_ = map(covariance.new_tensor, (alpha, whitener, margins))
    return Edge(design, scenario, designs, scenarios, alpha_, whitener_, log_evidence, margins_)


def _propagated(
    covariance: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """All sites move at once, damped. `tau` are their precisions; `nu` those times the means."""
    n, prior = len(signs), torch.from_numpy(covariance)
    tau, nu, mean, variance = np.zeros(n), np.zeros(n), np.zeros(n), covariance.diagonal()
    for sweep in range(_SWEEPS + 1):
        other_variance = 1 / np.maximum(1 / variance - tau, 1e-9)
        other_mean = other_variance * (mean / variance - nu)
        spread = np.sqrt(other_variance + _BLUR)
        z = signs * other_mean / spread
        if sweep == _SWEEPS:
            break
        hazard = np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        tilted_mean = other_mean + signs * other_variance * hazard / spread
        tilted_variance = other_variance * (1 - other_variance * hazard * (z + hazard) / spread**2)
        tau += _DAMPING * (np.maximum(1 / tilted_variance - 1 / other_variance, 1e-8) - tau)
        nu += _DAMPING * (tilted_mean / tilted_variance - other_mean / other_variance - nu)

        root = np.sqrt(tau)
        inverse = inverse_factor(torch.from_numpy(np.eye(n) + root[:, None] * covariance * root))
        whitener = (inverse.numpy() * root).T
        whitened = (prior @ torch.from_numpy(whitener)).numpy()
        variance = np.maximum(covariance.diagonal() - (whitened**2).sum(1), 1e-12)
        alpha = nu - whitener @ (nu @ whitened)
        mean = covariance @ alpha

    growth = 1 + tau * other_variance
    quadratic = (other_mean**2 * tau - 2 * other_mean * nu - nu**2 * other_variance) / growth
    log_evidence = (log_ndtr(z) + np.log(inverse.numpy().diagonal())).sum()
    log_evidence += (nu @ mean + np.log(growth).sum() + quadratic.sum()) / 2
    return alpha, whitener, float(log_evidence), signs * z
