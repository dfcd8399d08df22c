"""Strategies for unrelated arms, which stop by the likelihood ratio or by confidence bounds."""

from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from riskbo.bandits._families import Evidence, Question, evidence, optimal_weights
from riskbo.bandits._sampling import (
    Step,
    Strategy,
    Tally,
    apportion,
    even_out,
    one_draw,
    random_argmax,
    track_and_explore,
)


class RatioTest(NamedTuple):
    """The state of the likelihood-ratio test."""

    leader: Tensor  # runs x 1
    evidence: Evidence
    progress: Tensor  # runs x K: the evidence against each rival over its threshold


def ratio_test(question: Question, tally: Tally, generator: Generator | None) -> RatioTest:
    means = tally.means
    leader = random_argmax(means, generator)
    against = evidence(question.family, means, tally.counts, leader, question.epsilon)
    threshold = question.pair_threshold(tally.counts, leader, tally.time)
    return RatioTest(leader, against, against.total / threshold)


class RatioStrategy(Strategy):
    """Answers with the leader, once the evidence against every rival passes its threshold."""

    def __init__(self, question: Question, generator: Generator | None) -> None:
        self.question, self.generator = question, generator

    def step(self, tally: Tally, size: int) -> Step:
        now = ratio_test(self.question, tally, self.generator)
        done = now.progress.amin(-1, keepdim=True) > 1
        return Step(now.leader, done, self._plan(tally, now, size))

    @abstractmethod
    def _plan(self, tally: Tally, now: RatioTest, size: int) -> Tensor:
        """The next draws, runs x K."""


class RoundRobin(RatioStrategy):
    def _plan(self, tally: Tally, now: RatioTest, size: int) -> Tensor:
        return even_out(torch.ones_like(tally.counts), tally.counts, size, self.generator)


class TrackAndStop(RatioStrategy):
    """Follows the weights that are best for the means so far (Garivier and Kaufmann, 2016)."""

    def _plan(self, tally: Tally, now: RatioTest, size: int) -> Tensor:
        question = self.question
        weights = optimal_weights(question.family, tally.means, now.leader, question.epsilon)
        return track_and_explore(weights, tally.counts, size, self.generator, self._floor(tally))

    def _floor(self, tally: Tally) -> Tensor | None:
        """The count at which an arm is neglected, or None for the published one."""
        return None


class TopTwo(TrackAndStop):
    """EB-TC: draws the leader or its closest rival (Jourdan, Degenne and Kaufmann, 2023).

    A batch tracks the best weights, to which single steps without new outcomes would converge.
    """

    _credit: Tensor | None = None  # the draws that each arm is owed from its turns as challenger

    def _plan(self, tally: Tally, now: RatioTest, size: int) -> Tensor:
        if size > 1:
            return super()._plan(tally, now, size)
        return one_draw(self._next_arm(tally, now), tally.counts)

    def _next_arm(self, tally: Tally, now: RatioTest) -> Tensor:
        return self._leader_or(random_argmax(-now.evidence.total, self.generator), now)

    def _leader_or(self, challenger: Tensor, now: RatioTest) -> Tensor:
        """Each of the two is drawn in proportion to its part in the evidence between them."""
        parts = now.evidence.from_rival / now.evidence.total
        part = parts.gather(-1, challenger).nan_to_num(0.5)
        credit = torch.zeros_like(parts) if self._credit is None else self._credit
        due = credit.gather(-1, challenger) + part >= 0
        self._credit = credit.scatter_add(-1, challenger, part - due.to(part))
        return challenger.where(due, now.leader)

    def keep(self, rows: Tensor) -> None:
        if self._credit is not None:
            self._credit = self._credit[rows]


class GuardedTopTwo(TopTwo):
    """EB-TC, with two changes that the benchmarks favour.

    The challenger is the rival furthest from its own threshold, since those differ. And no arm
    stays below √(t / K) draws: with a small epsilon, two tied runners-up can otherwise take all
    the draws from a best arm whose first outcome was unlucky.
    """

    def _next_arm(self, tally: Tally, now: RatioTest) -> Tensor:
        arm = self._leader_or(random_argmax(-now.progress, self.generator), now)
        fewest, neglected = tally.counts.min(-1, keepdim=True)
        return neglected.where(fewest <= self._floor(tally), arm)

    def _floor(self, tally: Tally) -> Tensor:
        return tally.counts.mean(-1, keepdim=True).sqrt() - 1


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
        return Step(arm, done, even_out(pair, tally.counts, size, self.generator))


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
        return Step(leader, done, even_out(alive, tally.counts, whole_round, self.generator))

    def keep(self, rows: Tensor) -> None:
        if self._dropped is not None:
            self._dropped = self._dropped[rows]
