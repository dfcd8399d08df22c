"""Several objectives' risks as one score, by a Chebyshev weighting that changes with each trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.scenario import RiskPosterior
from riskbo._runtime import seeded_generator

# A weighting is a ray from a point a little worse than the known frontier's worst in everything.
# The outermost rays pass beyond the frontier's ends, so that it can grow.
_BEHIND, _LEAST_WEIGHT = 0.2, 0.05
_SOFTNESS = 0.01  # a search cannot climb along the ridge of a true minimum
_TIE_BREAK = 0.02
_BLOWN_UP, _LEAST_STRAIGHT = 0.03, 1e-3  # of an objective's span
_LEAST_SPAN = 0.02  # of a typical design's distance from the best; objectives may agree


def risks_of(
    parts: Sequence[RiskPosterior], X: Tensor, width: float, *, rough: bool = False
) -> Tensor:
    """Each objective's risk of mean + `width` sd, in its outcome's units: `b x d -> b x k`."""
    risks = [part.outcomes.to_outcome(part.bound(X, width, rough=rough)) for part in parts]
    return torch.stack(risks, -1)


def undominated(values: Tensor) -> Tensor:
    """Which of `n x k` rows no other is as high as in every column, and higher than in one."""

    def beaten(rows: Tensor) -> Tensor:
        gains = values - rows.unsqueeze(-2)
        return ((gains.amin(-1) >= 0) & (gains.amax(-1) > 0)).any(-1)

    return ~torch.cat([beaten(rows) for rows in values.split(256)])


def weightings(count: int, objectives: int, seed: int, *, skip: int = 0) -> Tensor:
    """Rows that sum to 1. Any run of them is evenly spread (Roberts's sequence)."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / max(objectives, 2))
    like = torch.zeros(count, 1, dtype=torch.float64, device="cpu")
    steps = like.new_tensor([root**-power for power in range(1, objectives)])
    shift = torch.rand(len(steps), generator=seeded_generator(seed), dtype=like.dtype, device="cpu")
    cuts = (shift + like.new_tensor(range(skip, skip + count)).unsqueeze(-1) * steps) % 1
    return cuts.sort().values.diff(prepend=like, append=like + 1)


@dataclass(frozen=True)
class ObjectiveScale:
    """Puts the objectives on one scale, by the range that the known frontier covers in each."""

    best: Tensor
    width: Tensor
    straight: Tensor  # the share of the width, from the best, past which the scale is a logarithm

    @classmethod
    def of(cls, values: Tensor, margins: Sequence[Tensor] = ()) -> Self:
        """Scale by the `n x k` risks of designs that meet the limits, or else of the nearest."""
        misses = sum(((-margin).clamp_min(0) for margin in margins), values[:, 0] * 0)
        misses = misses.nan_to_num(nan=torch.inf)
        fit = values[misses <= (0 if misses.min() == 0 else misses.sort().values[:8].max())]
        worst, best = fit[undominated(fit)].aminmax(dim=0)
        least = _LEAST_SPAN * (best - values).abs().nanmedian(0).values
        width = torch.maximum(best - worst, least)
        width = width.where(width > 0, 1.0)
        # Where the worst is dozens of times the best, it is their ratios that matter.
        ratio = (best.abs() / width).clamp(_LEAST_STRAIGHT, 1)
        return cls(best, width, ratio * (1 + (ratio / _BLOWN_UP) ** 2))

    def scaled(self, values: Tensor) -> Tensor:
        """0 at the frontier's worst, and 1 at its best."""
        behind = (self.best - values) / self.width
        return 1 - (behind / self.straight).asinh() / (1 / self.straight).asinh()

    def score(self, values: Tensor, weights: Tensor) -> Tensor:
        """How far along the ray of `weights` a design reaches: `(..., k) -> (...)`."""
        reach = ((self.scaled(values) + _BEHIND) / (weights + _LEAST_WEIGHT)).asinh()
        return _TIE_BREAK * reach.mean(-1) - _SOFTNESS * (reach / -_SOFTNESS).logsumexp(-1)

    def through(self, values: Tensor) -> Tensor:
        """The weights whose ray passes through these risks."""
        along = (self.scaled(values) + _BEHIND).clamp_min(1e-3)
        return along / along.sum(-1, keepdim=True) - _LEAST_WEIGHT


@dataclass(frozen=True, kw_only=True)
class ParetoPosterior(RiskPosterior):
    """Its bound is the score of the `parts`' bounds, under the weighting for trial `number`.

    The fields of a `RiskPosterior` are those of the part that is dearest to score.
    """

    parts: tuple[RiskPosterior, ...]
    scale: ObjectiveScale
    seed: int
    number: int

    @classmethod
    def joining(
        cls, parts: Sequence[RiskPosterior], scale: ObjectiveScale, seed: int, number: int
    ) -> Self:
        dearest = max(parts, key=lambda part: part.outcomes.cost())
        own = dearest.outcomes, dearest.tail
        return cls(*own, parts=tuple(parts), scale=scale, seed=seed, number=number)

    @property
    def objectives(self) -> Sequence[RiskPosterior]:
        return self.parts

    @property
    def has_slopes(self) -> bool:
        return all(part.has_slopes for part in self.parts)

    def given(self, trials: Tensor) -> Self:
        parts = [part.given(trials) for part in self.parts]
        return self.joining(parts, self.scale, self.seed, self.number + len(trials))

    def later(self, trials: int) -> Self:
        return replace(self, number=self.number + trials)

    def bound(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        return self.scale.score(risks_of(self.parts, X, width, rough=rough), self._weighting)

    def doubts(self, X: Tensor, width: float) -> Tensor:
        """Only the objective whose bounds span most of the frontier counts."""
        upper, lower = (self.scale.scaled(risks_of(self.parts, X, w)) for w in (width, -width))
        own = torch.cat([part.doubts(X, width) for part in self.parts], -1)
        widest = (upper - lower).argmax(-1, keepdim=True)
        return torch.full_like(own, -torch.inf).scatter(-1, widest, own.gather(-1, widest))

    @cached_property
    def _weighting(self) -> Tensor:
        return weightings(1, len(self.parts), self.seed, skip=self.number)[0].to(self.scale.width)
