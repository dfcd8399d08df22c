"""The best shares of the draws when the arms are unrelated."""

import torch
from torch import Tensor

from riskbo.bandits._arms.evidence import evidence
from riskbo.bandits._arms.families import Bernoulli, Family

_EDGE = 1e-7  # at a Bernoulli mean of 0 or 1 a best weight can be 0, which no ratio survives


def optimal_weights(
    family: Family, means: Tensor, leader: Tensor, epsilon: float, *, refinements: int = 3
) -> Tensor:
    """The weights that maximise the least evidence against a rival: runs x K -> runs x K.

    With x a rival's weight over the leader's, Gaussian evidence is exactly D x / (c + x), and
    the best x then solve one scalar equation. Bernoulli evidence is matched to that form, in
    value and slope, at the last solution, and solved `refinements` more times. This replaces
    the nested bisections of Garivier and Kaufmann (2016), which are too slow to run at each draw.
    Three refinements come within a few per cent of the best evidence, and a hundred reach it.
    A tie for the lead with epsilon = 0 gives equal weights.
    """
    if isinstance(family, Bernoulli):
        means = means.clamp(_EDGE, 1 - _EDGE)
    else:
        refinements = 0
    ratios = torch.ones_like(means)
    for _ in range(1 + refinements):
        from_leader, from_rival, total = evidence(family, means, ratios, leader, epsilon)
        ceiling = total.square() / from_leader
        # Near a mean of 1 the slope can round to 0; the floor keeps that rival in the equation.
        knee = (ratios * from_rival / from_leader).clamp(min=1e-20)
        solved = _equalise(ceiling, knee, leader)
        ratios = solved.where((solved.isfinite() & (solved > 0)).all(-1, keepdim=True), ratios)
    return ratios / ratios.sum(-1, keepdim=True)


def _equalise(ceiling: Tensor, knee: Tensor, leader: Tensor) -> Tensor:
    """The x at which every D x / (c + x) is the same 1 / u, and Σ x² / c = 1."""
    ceiling = ceiling.scatter(-1, leader, 0.0)
    ceiling = ceiling.scatter(-1, leader, ceiling.amax(-1, keepdim=True))
    knee = knee.scatter(-1, leader, 0.0)
    # F(u) = Σ c / (D u − 1)² must be 1. F^(−1/2) is concave and nearly straight, so Newton's
    # method climbs to the root in a few steps from the u at which the largest term alone is 1.
    u = ((1 + knee.sqrt()) / ceiling).amax(-1, keepdim=True)
    for _ in range(5):
        excess = ceiling * u - 1
        terms = knee / excess.square()
        total = terms.sum(-1, keepdim=True)
        u = u + total * (total.sqrt() - 1) / (terms * ceiling / excess).sum(-1, keepdim=True)
    return (knee / (ceiling * u - 1)).scatter(-1, leader, 1.0)
