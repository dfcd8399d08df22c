"""An output that is known from the design, in the shape of a posterior with no doubt in it."""

from collections.abc import Callable, Sequence
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.encoder import Encoder
from riskbo._posterior.normal import NormalPosterior
from riskbo._posterior.scenario import Paths, PathUse
from riskbo._posterior.tail import Tail
from riskbo._posterior.units import Units


class KnownPosterior(NormalPosterior):
    """`function` gives `b x d` designs' b outcomes, differentiably."""

    noise = 1.0  # any would do: there is no variance for a trial to shrink
    is_known = True

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        units: Units,
        designs: Tensor,
        points: Tensor,
        encoder: Encoder,
    ) -> None:
        self.function, self.units, self.points, self.encoder = function, units, points, encoder
        self.designs, self.design_size = designs, designs.shape[1]

    def values(self, X: Tensor) -> Tensor:
        return self.units.from_outcome(self.function(X.flatten(end_dim=-2))).view(X.shape[:-1])

    def risk_bound(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        return self.values(X)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean = self.values(X).unsqueeze(-1).expand(*X.shape[:-1], len(self.points))
        return mean, torch.zeros_like(mean)

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        return X.new_zeros(len(X), trials.shape[1], len(self.points))

    def given(self, trials: Tensor) -> Self:
        return self

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        return self.mean

    def cost(self) -> float:
        return 1e5  # a call into Python
