"""The stopping rule that uses a graph's smoothness, and the strategies that run it."""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from riskbo.bandits._families import Gaussian, Question, optimal_weights
from riskbo.bandits._graph import Oracle, Responses, cutting_planes
from riskbo.bandits._sampling import Step, Strategy, Tally, track, track_and_explore
from riskbo.bandits._strategies import ratio_test

# The graph's work is cubic in K, so it is done only when the draws have grown by these factors.
_TEST_GROWTH = 1.05
_SOLVE_GROWTH = 1.5

# The graph's evidence comes early and then slows, so it must be this far ahead to be followed.
_LEAD = 3


class Verdict(NamedTuple):
    """The graph's view of a tally. All but `responses` are runs x 1."""

    candidate: Tensor
    threshold: Tensor
    responses: Responses
    passed: Tensor
    refuted: Tensor


def mixture_threshold(
    tally: Tally, precision: Tensor, sigma: float, delta: float, centre: float | None = None
) -> tuple[Tensor, Tensor]:
    """The threshold β, runs x 1, and the posterior mean θ, runs x K, under N(centre, σ²P⁻¹).

    With D = diag(counts), V = D + P, r = means − centre and A = D V⁻¹ P,
    β = ln(1/δ) + ½ ln(det V / det P) + rᵀAr / 2σ². By Ville's inequality for the likelihood
    ratio averaged over this prior, Σ N (m − μ)² / 2σ² ever reaches β with probability <= δ.

    A fixed centre would make the rule useless for outcomes far from it, so by default it is
    the constant that fits best. That is still valid. The strategies and the oracle's costs are
    unchanged by a common shift of the outcomes, so the inequality applies to the likelihood
    ratio of their differences, and its threshold is this one plus ½ ln(1ᵀA1 / t) <= 0.
    """
    counts = tally.counts.unsqueeze(-1)
    offset = tally.means.mean(-1, keepdim=True).unsqueeze(-1) if centre is None else centre
    residual = tally.means.unsqueeze(-1) - offset
    factor = torch.linalg.cholesky_ex(precision + tally.counts.diag_embed()).L
    shrunk = torch.cholesky_solve(counts * residual, factor)
    if centre is None:
        shrunk_ones = torch.cholesky_solve(counts, factor)
        pull = precision.sum(-1, keepdim=True).mT  # 1ᵀP
        shift = (pull @ shrunk) / (pull @ shrunk_ones)
        offset, residual, shrunk = offset + shift, residual - shift, shrunk - shift * shrunk_ones
    misfit = (counts * residual).mT @ (residual - shrunk)
    prior_factor = torch.linalg.cholesky_ex(precision).L
    volume = (factor.diagonal(dim1=-2, dim2=-1) / prior_factor.diagonal()).log()
    threshold = volume.sum(-1, keepdim=True) + misfit.squeeze(-1) / (2 * sigma**2)
    return threshold - math.log(delta), (shrunk + offset).squeeze(-1)


def judge(oracle: Oracle, tally: Tally, delta: float) -> Verdict:
    """Test the arm of highest posterior mean against all smooth means under which it is wrong.

    The oracle's cost includes the distance from the noisy means to the smooth set, which says
    nothing about any arm. So it must never be compared with a threshold of the plain rule.
    """
    laplacian = oracle.laplacian
    arms = len(laplacian)
    # The prior's mean roughness is at most R, and each component's level is left loose. Any
    # prior is valid; the cap keeps this one positive definite in floating point.
    stiffness = (1e10 / (arms * laplacian.amax())).clamp(
        max=oracle.sigma**2 * (arms - 1) / oracle.smoothness
    )
    identity = torch.eye(arms, dtype=laplacian.dtype, device=laplacian.device)
    threshold, posterior = mixture_threshold(
        tally, stiffness * laplacian + identity / arms, oracle.sigma, delta
    )
    candidate = posterior.argmax(-1, keepdim=True)
    responses = oracle(tally.means, tally.counts, candidate)
    # If R is too small the misfit creeps up on the threshold, and would let any arm pass just
    # before refuting R. So ln(1/δ) of the evidence must concern the candidate itself.
    needed = threshold.maximum(responses.misfit - math.log(delta))
    # A prior that expects smoothness is as surprised by rough means as the claim itself, so
    # the misfit is also held against the threshold for K unrelated arms.
    unrelated = Gaussian(sigma=oracle.sigma)._threshold(delta, tally.counts.mT).unsqueeze(-1)
    surprise = responses.misfit - threshold.minimum(unrelated)
    passed = (responses.costs > needed).all(-1, keepdim=True) & (surprise <= 0)
    # Any surprise holds back this one test. Giving up a true graph for good can cost a hundred
    # times the draws, so that takes odds a thousand times longer.
    refuted = surprise > math.log(1000)
    return Verdict(candidate, threshold, responses, passed, refuted)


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
        ideal = ratio_test(question, Tally(counts, counts * means), self.generator)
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
