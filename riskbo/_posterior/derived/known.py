"""An output that is known from the design, in the shape of a posterior with no doubt in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.encoder import Encoder
from riskbo._posterior.risk import RiskPosterior
from riskbo._posterior.scenario import Paths, ScenarioPosterior
from riskbo._posterior.units import Units


class KnownPosterior(ScenarioPosterior):
    """`function` gives `b x d` designs' b outcomes, differentiably."""

    noise = 1.0  # any would do: there is no variance for a trial to shrink

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        units: Units,
        design_size: int,
        points: Tensor,
        encoder: Encoder,
    ) -> None:
        self.function, self.units, self.design_size = function, units, design_size
        self.points, self._encoder = points, encoder

    @property
    def encoder(self) -> Encoder:
        return self._encoder

    def values(self, X: Tensor) -> Tensor:
        return self.units.from_outcome(self.function(X.flatten(end_dim=-2))).view(X.shape[:-1])

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean = self.values(X).unsqueeze(-1).expand(*X.shape[:-1], len(self.points))
        return mean, torch.zeros_like(mean)

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        return X.new_zeros(len(X), trials.shape[1], len(self.points))

    def given(self, trials: Tensor) -> Self:
        return self

    def draw_paths(self, seeds: Sequence[int]) -> Paths:
        return self.mean

    def cost(self) -> float:
        return 1e5  # a call into Python


@dataclass(frozen=True)
class KnownRisk(RiskPosterior):
    """Every risk of a known value is that value."""

    outcomes: KnownPosterior

    def bound(self, X: Tensor, width: float) -> Tensor:
        return self.outcomes.values(X)
