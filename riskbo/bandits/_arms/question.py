"""What is asked, and the thresholds that evidence must pass to answer it."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from riskbo._checks import one_of, probability
from riskbo.bandits._arms.families import Family, checked_epsilon, checked_family


@dataclass(frozen=True, kw_only=True)
class Question:
    """Which arm is within `epsilon` of the best, wrongly with probability at most `delta`?"""

    family: Family
    epsilon: float
    delta: float
    proven: bool = True

    @classmethod
    def checked(cls, family: Any, epsilon: Any, delta: Any, threshold: Any) -> "Question":
        return cls(
            family=checked_family(family),
            epsilon=checked_epsilon(epsilon, family),
            delta=probability("delta", delta, example=0.05),
            proven=one_of("threshold", threshold, ("proven", "heuristic")) == "proven",
        )

    def pair_threshold(self, counts: Tensor, leader: Tensor, time: Tensor) -> Tensor:
        """What the evidence against each rival must pass; `leader` and `time` are runs x 1."""
        if not self.proven:
            return self._heuristic(time)
        # A wrong answer has outshone the best arm, so only the K − 1 pairs that hold it can err.
        pairs = torch.stack([counts, counts.gather(-1, leader).expand_as(counts)])
        return self.family._threshold(self.delta / (counts.shape[-1] - 1), pairs)

    def bounds(self, means: Tensor, counts: Tensor, time: Tensor) -> tuple[Tensor, Tensor]:
        """Confidence bounds. Proven ones hold for all arms and all times at once."""
        if self.proven:
            threshold = self.family._threshold(self.delta / counts.shape[-1], counts.unsqueeze(0))
        else:
            threshold = self._heuristic(time)
        return self.family._bounds(means, threshold / counts)

    def _heuristic(self, time: Tensor) -> Tensor:
        return time.log().log1p() - math.log(self.delta)
