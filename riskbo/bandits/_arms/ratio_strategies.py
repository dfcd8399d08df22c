"""Strategies that stop by the generalised likelihood-ratio test."""

from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from riskbo.bandits._arms.allocation import level, one_draw, random_argmax, track_and_explore
from riskbo.bandits._arms.engine import Step, Strategy, Tally
from riskbo.bandits._arms.evidence import Evidence, evidence
from riskbo.bandits._arms.question import Question
from riskbo.bandits._arms.weights import optimal_weights


class Standing(NamedTuple):
    """Where the test stands."""

    leader: Tensor  # runs x 1
    evidence: Evidence
    progress: Tensor  # runs x K: the evidence against each rival over its threshold


def standing(question: Question, tally: Tally, generator: Generator | None) -> Standing:
    means = tally.means
    leader = random_argmax(means, generator)
    against = evidence(question.family, means, tally.counts, leader, question.epsilon)
    threshold = question.pair_threshold(tally.counts, leader, tally.time)
    return Standing(leader, against, against.total / threshold)


class RatioStrategy(Strategy):
    """Answers with the leader, once the evidence against every rival passes its threshold."""

    def __init__(self, question: Question, generator: Generator | None) -> None:
        self.question, self.generator = question, generator

    def step(self, tally: Tally, size: int) -> Step:
        now = standing(self.question, tally, self.generator)
        done = now.progress.amin(-1, keepdim=True) > 1
        return Step(now.leader, done, self._plan(tally, now, size))

    @abstractmethod
    def _plan(self, tally: Tally, now: Standing, size: int) -> Tensor:
        """The next draws, runs x K."""


class RoundRobin(RatioStrategy):
    def _plan(self, tally: Tally, now: Standing, size: int) -> Tensor:
        return level(torch.ones_like(tally.counts), tally.counts, size, self.generator)


class TrackAndStop(RatioStrategy):
    """Follows the weights that are best for the means so far (Garivier and Kaufmann, 2016)."""

    def _plan(self, tally: Tally, now: Standing, size: int) -> Tensor:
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

    def _plan(self, tally: Tally, now: Standing, size: int) -> Tensor:
        if size > 1:
            return super()._plan(tally, now, size)
        return one_draw(self._next_arm(tally, now), tally.counts)

    def _next_arm(self, tally: Tally, now: Standing) -> Tensor:
        return self._leader_or(random_argmax(-now.evidence.total, self.generator), now)

    def _leader_or(self, challenger: Tensor, now: Standing) -> Tensor:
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

    def _next_arm(self, tally: Tally, now: Standing) -> Tensor:
        arm = self._leader_or(random_argmax(-now.progress, self.generator), now)
        fewest, neglected = tally.counts.min(-1, keepdim=True)
        return neglected.where(fewest <= self._floor(tally), arm)

    def _floor(self, tally: Tally) -> Tensor:
        return tally.counts.mean(-1, keepdim=True).sqrt() - 1
