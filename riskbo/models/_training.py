"""A GP as plain tensors: its results, its warp and prior mean, and its form once it is fitted."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from riskbo.models._kernel import Factor, Logs, Metric, on_host
from riskbo.models._priors import Hyperprior, Priors, noise_prior

_MOST_EXPONENT = 80.0  # keeps sinh finite in single precision
_MOST_GAIN = 2.0  # a logarithm

_RIM = 1.2  # half-ranges from the centre; a past result may lie far outside the bounds

MOST_FITTED = 400  # results; a few hundred pin the hyperparameters down
_MOST_TIES = 3


def sinh(exponent: Tensor) -> Tensor:
    most = _MOST_EXPONENT * (4 if exponent.dtype == torch.float64 else 1)
    return exponent.clamp(-most, most).sinh()


@dataclass(frozen=True)
class Warp:
    """An outcome is `offset + scale * sinh(shift + stretch * z)`, and the GP models z."""

    offset: float
    scale: float
    shift: float
    stretch: float

    def latent(self, outcomes: Tensor) -> tuple[Tensor, Tensor]:
        """z, and its derivative by the outcome."""
        ratio = (outcomes - self.offset) / self.scale
        rate = 1 / (self.scale * self.stretch * torch.hypot(ratio, torch.ones_like(ratio)))
        return (ratio.asinh() - self.shift) / self.stretch, rate

    def outcomes(self, latent: Tensor) -> Tensor:
        return self.offset + self.scale * sinh(self.shift + self.stretch * latent)

    def targets(
        self, outcomes: Tensor, variances: Tensor | None, least: float
    ) -> tuple[Tensor, Tensor | None]:
        """z, and the known `variances` in its units, which stay above `least`."""
        latent, rate = self.latent(outcomes)
        return latent, None if variances is None else (variances.sqrt() * rate).square() + least

    def gain(self, noise: float) -> float:
        """From the median over the noise to its mean: E sinh(a + e) = sinh(a) exp(var(e) / 2)."""
        return math.exp(min(noise * self.stretch**2 / 2, _MOST_GAIN))


@dataclass(frozen=True)
class Quadratic:
    """The part of a prior mean that expects the design's bounds to be worse than their middle.

    It is `rise` times the squared distance from `centre`, where each bound is 1 away.
    """

    centre: Tensor
    rates: Tensor  # half-ranges to each unit; 0 for a category
    rise: float

    @classmethod
    def of(cls, ranges: Metric, rise: float) -> Self:
        """Divided by the root of the number of variables, so it spreads alike for any number."""
        count = max(len(ranges.centre) - len(ranges.cat_dims), 1)
        return cls(ranges.centre, 2 * ranges.rates, rise / count**0.5)

    def __call__(self, X: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`."""
        return self._shares(X).clamp(-_RIM, _RIM).square().sum(-1, keepdim=True) * self.rise

    def slope(self, X: Tensor) -> Tensor:
        shares = self._shares(X)
        return shares * (shares.abs() <= _RIM) * (2 * self.rise * self.rates)

    def _shares(self, X: Tensor) -> Tensor:
        return (X - self.centre) * self.rates


@dataclass(frozen=True)
class ProductForm:
    """n trials, with their `targets` and `noise` variances in the GP's own units."""

    designs: Tensor
    scenarios: Tensor
    targets: Tensor
    noise: Tensor
    level: float  # the prior mean, but for its quadratic part
    design: Factor
    scenario: Factor
    warp: Warp | None
    gain: float = 1.0  # see `Warp.gain`
    quadratic: Quadratic | None = None

    def prior_mean(self, designs: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`: it is the same in every scenario."""
        if self.quadratic is None:
            return designs.new_full((*designs.shape[:-1], 1), self.level)
        return self.quadratic(designs) + self.level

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


@dataclass(frozen=True)
class Hyperparameters:
    """The constant mean, the logarithms in the order of `Training.priors`, and their warp."""

    mean: float
    logs: tuple[float, ...]
    warp: Warp | None = None


@dataclass(frozen=True)
class Training:
    """n results, and the model that is to explain them: it has the parts that have `priors`."""

    designs: Tensor
    scenarios: Tensor
    outcomes: Tensor  # in the user's units if there is a warp, and else standardised
    variances: Tensor | None  # of the noise, in the same units, where it is known
    design: Metric  # in shares of each range
    scenario: Metric
    priors: Priors
    better: float = 0.0  # the sign of the warp's good side; 0 for no warp
    precision: torch.dtype = torch.float64  # of the large products
    origin: float | None = None  # the warp's centre, where that is not learnt

    def __len__(self) -> int:
        return len(self.outcomes)

    def only(self, rows: Tensor) -> Self:
        rows = rows.to(self.outcomes.device)
        return replace(
            self,
            designs=self.designs[rows],
            scenarios=self.scenarios[rows],
            outcomes=self.outcomes[rows],
            variances=None if self.variances is None else self.variances[rows],
        )

    def sample(self, most: int, *, ties: int) -> Tensor:
        """Up to `most` rows, evenly spaced, with only `ties` from a design whose results are equal.

        An output that ignores the scenario gives many such, and a fit would care for little else.
        """
        designs, outcomes = on_host(self.designs), on_host(self.outcomes)
        _, first, group = np.unique(designs, axis=0, return_index=True, return_inverse=True)
        varies = np.bincount(group, outcomes != outcomes[first][group]) > 0
        order = group.argsort(kind="stable")
        turn = np.empty_like(order)
        turn[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        rows = np.flatnonzero(varies[group] | (turn < ties))
        places = np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)
        return torch.from_numpy(rows[places])

    @cached_property
    def fit_rows(self) -> Tensor:
        """Those that the hyperparameters are fitted to. The posterior uses them all."""
        return self.sample(MOST_FITTED, ties=_MOST_TIES)

    @property
    def least_noise(self) -> float:
        return noise_prior(self.precision).low

    @cached_property
    def places(self) -> dict[str, dict[str, slice]]:
        """Where each of `priors` is in the vector."""
        places: dict[str, dict[str, slice]] = {owner: {} for owner in self.priors}
        start = 0
        for owner, parts in self.priors.items():
            for name, priors in parts.items():
                places[owner][name] = slice(start, start := start + len(priors))
        return places

    @cached_property
    def each_prior(self) -> list[Hyperprior]:
        return [*itertools.chain(*(g for parts in self.priors.values() for g in parts.values()))]

    @cached_property
    def centre(self) -> np.ndarray:
        return np.log([prior.median for prior in self.each_prior])

    def named(self, logs: np.ndarray) -> dict[str, Logs]:
        """Views of a vector, as `priors` are named."""
        return {
            owner: {name: logs[place] for name, place in places.items()}
            for owner, places in self.places.items()
        }

    def quadratic(self, depth: float) -> Quadratic:
        return Quadratic.of(self.design, -self.better * depth)

    def form(self, fitted: Hyperparameters) -> ProductForm:
        """The GP that `fitted` describes."""
        logs = self.named(np.array(fitted.logs))
        targets, noise, gain, results = self.outcomes, self.variances, 1.0, logs["results"]
        if fitted.warp is not None:
            targets, noise = fitted.warp.targets(targets, noise, self.least_noise)
        if noise is None:
            learnt = np.exp(results["noise"]).item()
            noise = torch.full_like(targets, learnt)
            gain = fitted.warp.gain(learnt) if fitted.warp else 1.0
        return ProductForm(
            self.designs,
            self.scenarios,
            targets,
            noise,
            fitted.mean,
            Factor.of(self.design, logs["design"], self.precision),
            Factor.of(self.scenario, logs["scenario"], self.precision),
            fitted.warp,
            gain,
            self.quadratic(results["depth"].item()) if "depth" in results else None,
        )
