"""The stopping rule that uses smoothness."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from riskbo.bandits._arms.engine import Tally
from riskbo.bandits._arms.families import Gaussian
from riskbo.bandits._arms.graph.oracle import Oracle, Responses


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
