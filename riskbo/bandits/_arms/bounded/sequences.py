"""Confidence sequences for one arm's VaR and CVaR, from outcomes within known limits.

Both rest on one fact. For independent Z in [0, 1] with mean μ, and a bet λ > −1, the product
Π (1 + λZ) / (1 + λμ) is a martingale of mean 1. By Ville's inequality it ever reaches e^level
with probability at most e^−level. Positive bets bound μ from below, negative ones from above.
"""

import math

import numpy as np
import torch
from torch import Tensor

from riskbo.bandits._arms.families import Bounded

# The best bet is about √(2 level / (n Var Z)). These span n up to 10⁸ and spreads down to 10⁻⁴.
_RISING = 2.0 ** np.arange(-10, 14)
_FALLING = -_RISING / (1 + _RISING)
_PIECES = 4  # of the VaR's interval; what they give away falls as 1 / pieces²
_OUTCOMES_AT_ONCE = 2**14  # times the pieces and the bets: 13 MB


def var_bounds(ordered: Tensor, family: Bounded, tail: float, delta: float) -> Tensor:
    """Two bounds that hold the VaR at every n at once, with probability 1 − delta.

    `ordered` holds the n outcomes in rising order.
    """
    first, last = _ranks(len(ordered), tail, _level(delta / 2))
    padded = _padded(ordered, family)
    return torch.stack([padded[first], padded[last]])


def cvar_bounds(ordered: Tensor, family: Bounded, tail: float, delta: float) -> Tensor:
    """Like `var_bounds`, for the CVaR.

    With outcomes Y measured from `low`, and v their true VaR, the CVaR is v (1 − μ / tail), where
    μ is the mean of Z = max(1 − Y / v, 0). The bets need only hold at that one v. It is unknown,
    so each bound is the widest over the VaR's own interval, which takes half of delta.
    """
    count, level = len(ordered), _level(delta / 4)
    first, last = _ranks(count, tail, level)
    heights = _padded(ordered, family) - family.low
    ranks = np.linspace(first, last, _PIECES + 1).round().astype(int)
    knots = torch.stack([heights[rank] for rank in ranks]).unsqueeze(-1)
    below = heights[1:last]  # every higher outcome has Z = 0
    shortfalls = torch.where(below < knots, 1 - below / knots, 0.0)

    def bound(var: Tensor, shortfalls: Tensor, bets: np.ndarray) -> Tensor:
        """(..., 1) and (..., outcomes) -> (..., bets)."""
        stakes = torch.as_tensor(bets, device=ordered.device)
        parts = shortfalls.unsqueeze(-2).split(_OUTCOMES_AT_ONCE, -1)
        winnings = torch.stack([(stakes[:, None] * part).log1p_().sum(-1) for part in parts]).sum(0)
        return var * (1 - ((winnings - level) / count).expm1() / (stakes * tail))

    # Each bet's lower bound is concave in v, so it is least at an end of the interval.
    lower = bound(knots[::_PIECES], shortfalls[::_PIECES], _FALLING).amin(0).amax()
    # Within a piece, leaving out the outcomes above its start can only raise a bet's upper bound,
    # and makes it convex in v, so that it is greatest at an end of the piece.
    starts = bound(knots[:-1], shortfalls[:-1], _RISING)
    ends = bound(knots[1:], shortfalls[1:] * (below <= knots[:-1]), _RISING)
    upper = starts.maximum(ends).amin(-1).amax().minimum(heights[last])
    return (torch.stack([lower, upper]) + family.low).clamp(family.low, family.high)


def _level(delta: float) -> float:
    """What one side's bets must win, for any of them to do so with probability at most delta."""
    return math.log(len(_RISING) / delta)


def _ranks(count: int, tail: float, level: float) -> tuple[int, int]:
    """The ranks between which the VaR lies: 0 is `low`, and count + 1 is `high`.

    Z says whether an outcome is below the VaR, which has a chance of at most `tail`; or, for
    the negative bets, at or below it, which has at least that chance. So ties do no harm.
    """

    def break_even(bets: np.ndarray) -> np.ndarray:
        return (level + count * np.log1p(bets * tail)) / np.log1p(bets)

    first = math.floor(break_even(_FALLING).max()) + 1
    last = math.ceil(break_even(_RISING).min())
    return max(first, 0), min(last, count + 1)


def _padded(ordered: Tensor, family: Bounded) -> Tensor:
    return torch.cat(
        [ordered.new_full((1,), family.low), ordered, ordered.new_full((1,), family.high)]
    )
