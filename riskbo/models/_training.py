"""What a model is fitted to, and what a vector of its hyperparameters means."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from riskbo.models._bowl import Bowl
from riskbo.models._factor import Factor, Logs, on_host
from riskbo.models._form import ProductForm
from riskbo.models._metric import Metric
from riskbo.models._priors import Hyperprior, Priors, noise_prior
from riskbo.models._warp import Warp

MOST_FITTED = 400  # results; a few hundred pin the hyperparameters down
_MOST_TIES = 3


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

    def bowl(self, depth: float) -> Bowl:
        return Bowl.of(self.design, -self.better * depth)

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
            self.bowl(results["depth"].item()) if "depth" in results else None,
        )
