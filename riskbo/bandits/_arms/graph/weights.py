"""The best shares of the draws on a graph: the maximiser of h(w), the oracle's least cost.

h is concave. Each response g gives a vector c = (f − g)² / 2σ² with h(w) <= wᵀc for all w.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from riskbo.bandits._arms.graph.oracle import Oracle

_SPREAD = 1e-6  # this much weight is shared equally, since the oracle divides by each weight


class Solution(NamedTuple):
    weights: Tensor  # K
    rate: float  # h(weights)
    ceiling: float  # no weights have a higher rate


def _probe(oracle: Oracle, values: Tensor, weights: Tensor) -> tuple[float, Tensor]:
    """h(weights), and the vector c of each possible rival, cheapest first."""
    row = values.unsqueeze(0)
    responses = oracle(row, weights.unsqueeze(0), row.argmax(-1, keepdim=True))
    costs, order = responses.costs.squeeze(0).sort()
    alternatives = responses.alternatives.squeeze(0)[order[costs.isfinite()]]
    best, second = values.topk(2).values.tolist()
    tied = best == second and oracle.epsilon == 0  # rounding would leave a cost just above 0
    return 0.0 if tied else float(costs[0]), (values - alternatives).square() / (
        2 * oracle.sigma**2
    )


def _positive(weights: Tensor) -> Tensor:
    return (1 - _SPREAD) * weights / weights.sum() + _SPREAD / len(weights)


def mirror_ascent(oracle: Oracle, values: Tensor, *, steps: int) -> Solution:
    """The mean of `steps` exponentiated-gradient steps (Kocák and Garivier, 2020)."""
    weights = _positive(torch.ones_like(values))
    rate, cuts = _probe(oracle, values, weights)
    if rate in (0, math.inf):  # then it is so for all weights
        return Solution(weights, rate, rate)
    steepest = float(values.max() - values.min() + oracle.epsilon) ** 2 / (2 * oracle.sigma**2)
    scale = math.sqrt(2 * math.log(len(values)) / steps)
    gains, total = torch.zeros_like(values), weights
    for _ in range(steps - 1):
        gains = gains + cuts[0]
        weights = _positive((gains * (scale / steepest)).softmax(-1))
        total = total + weights
        _, cuts = _probe(oracle, values, weights)
    ceiling = float((gains + cuts[0]).max()) / steps
    return Solution(total / steps, _probe(oracle, values, total / steps)[0], ceiling)


def cutting_planes(oracle: Oracle, values: Tensor, *, steps: int, tolerance: float) -> Solution:
    """Kelley's method, until the rate is within `tolerance` of the ceiling or `steps` are spent.

    Each step asks the oracle halfway between the best weights so far and those that are best
    for the vectors c seen so far, which takes fewer steps than asking at the latter.
    """
    best = proposal = _positive(torch.ones_like(values))
    rate, cuts = _probe(oracle, values, best)
    if rate in (0, math.inf):  # then it is so for all weights
        return Solution(best, rate, rate)
    ceiling = math.inf
    for _ in range(steps):
        proposal, bound = _best_for_cuts(cuts / rate)
        ceiling = min(ceiling, bound * rate)
        query = _positive(best + proposal)
        query_rate, fresh = _probe(oracle, values, query)
        if query_rate > rate:
            best, rate = query, query_rate
        if ceiling <= (1 + tolerance) * rate:
            break
        # The programme's time grows with its rows, and cuts that its solution meets add nothing.
        cuts = torch.cat([cuts, fresh[fresh @ proposal < ceiling]])
    return Solution(best, rate, ceiling)


def _best_for_cuts(cuts: Tensor) -> tuple[Tensor, float]:
    """The w in the simplex that maximises the least wᵀc, and that value. Solved on the host."""
    from scipy.optimize import linprog

    # With x = w / value: minimise Σx subject to cᵀx >= 1. The solver refuses huge entries, and
    # the weight that a capped one needs is below the spread.
    matrix = cuts.clamp(max=1e10).cpu().numpy()
    rows, arms = matrix.shape
    solved = linprog(np.ones(arms), A_ub=-matrix, b_ub=-np.ones(rows), options={"presolve": False})
    if not solved.success:
        raise RuntimeError(f"The linear programme for the graph's weights failed: {solved.message}")
    weights = torch.as_tensor(solved.x / solved.fun, device=cuts.device)
    return weights.clamp(min=0), 1 / solved.fun
