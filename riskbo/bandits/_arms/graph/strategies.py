"""Strategies on a graph: a plain one, with the graph's rule run beside its own."""

import torch
from torch import Generator, Tensor

from riskbo.bandits._arms.allocation import track, track_and_explore
from riskbo.bandits._arms.engine import Step, Strategy, Tally
from riskbo.bandits._arms.graph.oracle import Oracle
from riskbo.bandits._arms.graph.rule import Verdict, judge
from riskbo.bandits._arms.graph.weights import cutting_planes
from riskbo.bandits._arms.question import Question
from riskbo.bandits._arms.ratio_strategies import standing
from riskbo.bandits._arms.weights import optimal_weights

# The graph's work is cubic in K, so it is done only when the draws have grown by these factors.
_TEST_GROWTH = 1.05
_SOLVE_GROWTH = 1.5

# The graph's evidence comes early and then slows, so it must be this far ahead to be followed.
_LEAD = 3


class EitherRule(Strategy):
    """Draws as `plain` does, and stops as soon as its rule or the graph's is passed.

    The graph's rule pays for all K means at once, and alone it can be far slower than the plain
    one. Each rule may err with probability `question.delta`: pass half of the user's.
    """

    def __init__(
        self, plain: Strategy, oracle: Oracle, question: Question, generator: Generator | None
    ) -> None:
        self.plain, self.oracle, self.question, self.generator = plain, oracle, question, generator
        self.refuted = torch.zeros(1, 1, dtype=torch.bool, device=oracle.laplacian.device)
        self._next_test = 0.0

    def step(self, tally: Tally, size: int) -> Step:
        arm, done, draws = self.plain.step(tally, size)
        time = float(tally.time.max())
        if time >= self._next_test and not self.refuted.all():
            self._next_test = _TEST_GROWTH * time
            verdict = judge(self.oracle, tally, self.question.delta)
            self.refuted = self.refuted | verdict.refuted
            passed = verdict.passed & ~self.refuted
            arm, done = arm.where(done | ~passed, verdict.candidate), done | passed
            self._replan(tally, verdict)
        return Step(arm, done, self._steer(draws, tally, size))

    def keep(self, rows: Tensor) -> None:
        self.plain.keep(rows)
        self.refuted = self.refuted[rows]

    def _replan(self, tally: Tally, verdict: Verdict) -> None:
        """Learn from a test of the graph's rule. The first step always makes one."""

    def _steer(self, draws: Tensor, tally: Tally, size: int) -> Tensor:
        """The draws to make, given the plain strategy's."""
        return draws


class SpectralTrackAndStop(EitherRule):
    """Tracks the graph's best weights for the smoothed means (Kocák and Garivier, 2020)."""

    _next_solve = 0.0

    def _replan(self, tally: Tally, verdict: Verdict) -> None:
        time = float(tally.time.max())
        if time >= self._next_solve:
            self._next_solve = _SOLVE_GROWTH * time
            # The means are rough estimates, so their weights need not be exact.
            solutions = [
                cutting_planes(self.oracle, values, steps=20, tolerance=0.1)
                for values in verdict.responses.projection
            ]
            self._weights = torch.stack([solution.weights for solution in solutions])

    def _steer(self, draws: Tensor, tally: Tally, size: int) -> Tensor:
        tracked = track_and_explore(self._weights, tally.counts, size, self.generator)
        return draws.where(self.refuted, tracked)

    def keep(self, rows: Tensor) -> None:
        super().keep(rows)
        self._weights = self._weights[rows]


class NearerRule(EitherRule):
    """Spends the draws on the graph's rule while that is far nearer its threshold.

    For the graph's rule it does what EB-TC does for the plain one: it takes the closest rivals,
    and draws each arm in proportion to its part in the evidence against them. That reuses the
    test's call of the oracle, and solves for no weights.
    """

    def _replan(self, tally: Tally, verdict: Verdict) -> None:
        costs, alternatives, misfit, projection = verdict.responses
        progress = (costs - misfit) / (verdict.threshold - misfit)
        least = progress.amin(-1, keepdim=True)
        # A plan lasts many draws, so all rivals that are nearly the closest share it.
        urgency = (least / progress) ** 4
        parts = tally.counts.unsqueeze(-2) * (alternatives - projection.unsqueeze(-2)).square()
        parts = (parts / parts.sum(-1, keepdim=True)).nan_to_num(0.0)
        shares = (urgency.unsqueeze(-1) * parts).sum(-2)
        shares = shares / shares.sum(-1, keepdim=True)
        usable = shares.isfinite().all(-1, keepdim=True) & ~self.refuted
        self._graph_leads = usable & (least > _LEAD * self._plain_potential(tally, projection))
        self._shares = shares.where(usable, 1 / shares.shape[-1])
        self._start = tally.counts

    def _plain_potential(self, tally: Tally, means: Tensor) -> Tensor:
        """How far the plain rule would be, had all the draws been spent on it.

        Its actual progress stalls while the graph steers, which would keep the graph in the lead.
        """
        question, leader = self.question, means.argmax(-1, keepdim=True)
        weights = optimal_weights(question.family, means, leader, question.epsilon)
        counts = (tally.time * weights).clamp(min=1)
        ideal = standing(question, Tally(counts, counts * means), self.generator)
        return ideal.progress.amin(-1, keepdim=True)

    def _steer(self, draws: Tensor, tally: Tally, size: int) -> Tensor:
        if not self._graph_leads.any():
            return draws
        steered = track(self._shares, tally.counts - self._start, size, self.generator)
        return steered.where(self._graph_leads, draws)

    def keep(self, rows: Tensor) -> None:
        super().keep(rows)
        self._graph_leads = self._graph_leads[rows]
        self._shares, self._start = self._shares[rows], self._start[rows]
