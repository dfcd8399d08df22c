"""Drawing bounded arms until their confidence sequences part one from the rest."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Generator, Tensor

from riskbo.bandits._arms.allocation import level, random_argmax, track
from riskbo.bandits._arms.bounded.outcomes import Outcomes
from riskbo.bandits._arms.engine import Step, Strategy, Tally
from riskbo.bandits._arms.families import Bounded
from riskbo.bandits._arms.sampler import Sampler
from riskbo.bandits._calls import checked_outcomes
from riskbo.risk import RiskMeasure

# A test reads all of an arm's outcomes, so testing after each draw would take quadratic time.
_GROWTH_BETWEEN_TESTS = 0.02


class EqualDraws(Strategy):
    """Answers with the leader, once no rival's upper bound is over epsilon above its lower."""

    def __init__(self, outcomes: Outcomes, epsilon: float, generator: Generator | None) -> None:
        self.outcomes, self.epsilon, self.generator = outcomes, epsilon, generator

    def step(self, tally: Tally, size: int) -> Step:
        values, lower, upper = self.outcomes.estimates(tally.counts.device).unsqueeze(1)
        leader = random_argmax(values, self.generator)
        threat = (upper - lower.gather(-1, leader) - self.epsilon).scatter(-1, leader, -torch.inf)
        # Only the leader's lower bound and its rivals' upper bounds stand in the way.
        widths = (upper - values).scatter(-1, leader, (values - lower).gather(-1, leader))
        draws = self._plan(tally.counts, leader, threat, widths, size)
        return Step(leader, (threat <= 0).all(-1, keepdim=True), draws)

    def _plan(
        self, counts: Tensor, leader: Tensor, threat: Tensor, widths: Tensor, size: int
    ) -> Tensor:
        return level(torch.ones_like(counts), counts, size, self.generator)


class WhereInDoubt(EqualDraws):
    """Draws the leader and its most hopeful rival, or as many rivals as a batch could double."""

    def _plan(
        self, counts: Tensor, leader: Tensor, threat: Tensor, widths: Tensor, size: int
    ) -> Tensor:
        # Early on all upper bounds are `high`, and the least drawn go first.
        order = counts.argsort(dim=-1, stable=True)
        order = order.gather(
            -1, threat.gather(-1, order).argsort(dim=-1, descending=True, stable=True)
        )
        queue = counts.gather(-1, order)
        ahead = counts.scatter(-1, order, queue.cumsum(-1) - queue)
        chosen = ((ahead < size) & (threat > 0)).scatter(-1, leader, True).to(counts)
        # A sum of widths c / √n is least when each n is in proportion to its width. A VaR's
        # width can be 0 by chance, so a fifth of the draws is shared evenly.
        widths = chosen * widths.clamp(min=torch.finfo(widths.dtype).tiny)
        weights = 0.8 * _shares(widths) + 0.2 * _shares(chosen)
        return track(weights, counts * chosen, size, self.generator)


def _shares(amounts: Tensor) -> Tensor:
    return amounts / amounts.sum(-1, keepdim=True)


STRATEGIES = {"auto": WhereInDoubt, "round-robin": EqualDraws}


class BoundedSampler(Sampler):
    """Keeps every outcome, since a tail cannot be read from a sum."""

    def __init__(
        self,
        sample: Callable[[Tensor], Any],
        arms: int,
        family: Bounded,
        risk: RiskMeasure,
        delta: float,
        **options: Any,
    ) -> None:
        super().__init__(sample, arms, **options)
        self._family = family
        self.outcomes = Outcomes(arms, family, risk, delta)

    def _estimates(self) -> Tensor:
        return self.outcomes.estimates(self.tally.counts.device)

    def _draws_before_test(self, drawn: int) -> int:
        return self._batch_size * max(
            1, math.floor(_GROWTH_BETWEEN_TESTS * drawn / self._batch_size)
        )

    def _checked(self, returned: Any, arms: Tensor) -> Tensor:
        outcomes = checked_outcomes("sample", returned, arms)
        outside = (outcomes < self._family.low) | (outcomes > self._family.high)
        if outside.any():
            row = int(outside.nonzero()[0])
            raise ValueError(
                f"sample returned {float(outcomes[row])} for arm {int(arms[row])}, outside "
                f"{self._family}. The guarantee needs limits that no outcome can pass: widen "
                "them, or clamp the outcomes in sample."
            )
        return outcomes

    def _record(self, arms: Tensor, outcomes: Tensor) -> None:
        super()._record(arms, outcomes)
        self.outcomes.add(arms, outcomes)
