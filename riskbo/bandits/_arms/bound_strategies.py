"""Strategies that stop once confidence bounds part one arm from the rest."""

import torch
from torch import Generator, Tensor

from riskbo.bandits._arms.allocation import apportion, level, one_draw, random_argmax
from riskbo.bandits._arms.engine import Step, Strategy, Tally
from riskbo.bandits._arms.question import Question


class BoundStrategy(Strategy):
    def __init__(self, question: Question, generator: Generator | None) -> None:
        self.question, self.generator = question, generator

    def _contest(self, arm: Tensor, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
        """Whether no rival can beat `arm` by epsilon, and one draw of it and of the likeliest."""
        rival = random_argmax(upper.scatter(-1, arm, -torch.inf), self.generator)
        done = upper.gather(-1, rival) - lower.gather(-1, arm) <= self.question.epsilon
        return done, one_draw(arm, upper) + one_draw(rival, upper)


class LUCB(BoundStrategy):
    """Draws the leader and its most hopeful rival (Kaufmann and Kalyanakrishnan, 2013)."""

    def step(self, tally: Tally, size: int) -> Step:
        leader = random_argmax(tally.means, self.generator)
        bounds = self.question.bounds(tally.means, tally.counts, tally.time)
        done, pair = self._contest(leader, *bounds)
        return Step(leader, done, pair if size <= 2 else apportion(pair, size, self.generator))


class UGapE(BoundStrategy):
    """Backs the arm that can fall least short (Gabillon, Ghavamzadeh and Lazaric, 2012)."""

    def step(self, tally: Tally, size: int) -> Step:
        lower, upper = self.question.bounds(tally.means, tally.counts, tally.time)
        highest, second = upper.topk(2).values.split(1, -1)
        best_other = second.where(upper == highest, highest)
        arm = random_argmax(lower - best_other, self.generator)
        done, pair = self._contest(arm, lower, upper)
        return Step(arm, done, level(pair, tally.counts, size, self.generator))


class Racing(BoundStrategy):
    """Draws all survivors in rounds, dropping the beaten (Kaufmann and Kalyanakrishnan, 2013)."""

    _dropped: Tensor | None = None

    def step(self, tally: Tally, size: int) -> Step:
        dropped = tally.counts < 0 if self._dropped is None else self._dropped
        # The heuristic threshold's clock counts rounds here.
        lower, upper = self.question.bounds(tally.means, tally.counts, tally.counts)
        upper = upper.masked_fill(dropped, -torch.inf)
        leader = random_argmax(tally.means.masked_fill(dropped, -torch.inf), self.generator)
        done, _ = self._contest(leader, lower, upper)
        # The published rule drops with epsilon to spare. That could add up over a chain of
        # drops, so under the proven threshold only the final test uses it.
        slack = 0.0 if self.question.proven else self.question.epsilon
        self._dropped = (upper - slack < lower.gather(-1, leader)).scatter(-1, leader, False)
        alive = self._dropped.logical_not().to(upper)
        whole_round = alive.sum(-1, keepdim=True).clamp(min=size)
        return Step(leader, done, level(alive, tally.counts, whole_round, self.generator))

    def keep(self, rows: Tensor) -> None:
        if self._dropped is not None:
            self._dropped = self._dropped[rows]
