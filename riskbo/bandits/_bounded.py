"""Arms of any distribution within known limits, ranked by their mean, CVaR or VaR.

The confidence sequences rest on one fact. For independent Z in [0, 1] with mean μ, and a bet
λ > −1, the product Π (1 + λZ) / (1 + λμ) is a martingale of mean 1. By Ville's inequality it ever
reaches e^level with probability at most e^−level. Positive bets bound μ from below, and negative
ones from above.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor

from riskbo.bandits._calls import checked_outcomes
from riskbo.bandits._families import Bounded
from riskbo.bandits._sampling import Sampler, Step, Strategy, Tally, even_out, random_argmax, track
from riskbo.risk import RiskMeasure, is_quantile, parts_of, tail_mass

# The best bet is about √(2 level / (n Var Z)). These span n up to 10⁸ and spreads down to 10⁻⁴.
_RISING = 2.0 ** np.arange(-10, 14)
_FALLING = -_RISING / (1 + _RISING)
_PIECES = 4  # of the VaR's interval; what they give away falls as 1 / pieces²
_OUTCOMES_AT_ONCE = 2**14  # times the pieces and the bets: 13 MB

# A test reads all of an arm's outcomes, so testing after each draw would take quadratic time.
_GROWTH_BETWEEN_TESTS = 0.02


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


class Outcomes:
    """Holds every outcome. An arm's are sorted and judged only when asked for, if they changed."""

    def __init__(self, arms: int, family: Bounded, risk: RiskMeasure, delta: float) -> None:
        self._family, self._risk, self._delta = family, risk, delta / arms
        self._calls: list[tuple[Tensor, Tensor]] = []
        self._ordered: dict[int, Tensor] = {}
        self._estimates: dict[int, Tensor] = {}
        self._arms = arms

    def add(self, arms: Tensor, outcomes: Tensor) -> None:
        # An outcome at a limit may pass it by the rounding of its own dtype.
        self._calls.append((arms, outcomes.clamp(self._family.low, self._family.high)))

    def estimates(self, device: torch.device) -> Tensor:
        """3 x K: each arm's risk, NaN if undrawn, and bounds that hold for all arms at once."""
        if self._calls:
            self._absorb()
        undrawn = torch.tensor(
            [torch.nan, self._family.low, self._family.high], dtype=torch.float64, device=device
        )
        return torch.stack([self._estimates.get(arm, undrawn) for arm in range(self._arms)], -1)

    def _absorb(self) -> None:
        arms, outcomes = map(torch.cat, zip(*self._calls, strict=True))
        drawn, counts = arms.unique(return_counts=True)
        groups = outcomes[arms.argsort()].split(counts.tolist())
        ordered = {
            arm: torch.cat([self._ordered.get(arm, new[:0]), new]).sort().values
            for arm, new in zip(drawn.tolist(), groups, strict=True)
        }
        estimates = {arm: self._judge(values) for arm, values in ordered.items()}
        # Stored last, so that an interrupt above leaves no outcome to be counted twice.
        self._calls = []
        self._ordered |= ordered
        self._estimates |= estimates

    def _judge(self, ordered: Tensor) -> Tensor:
        parts = parts_of(self._risk)
        delta = self._delta / len(parts)  # so that the bounds of all parts hold at once
        bounds = ordered.new_zeros(2)
        for weight, part in parts:
            bounds_of = var_bounds if is_quantile(part) else cvar_bounds  # the mean is a CVaR
            bounds += weight * bounds_of(ordered, self._family, tail_mass(part), delta)
        return torch.cat([self._risk(ordered)[None], bounds])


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
        return even_out(torch.ones_like(counts), counts, size, self.generator)


class LeaderAndRivals(EqualDraws):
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


BOUNDED_STRATEGIES = {"auto": LeaderAndRivals, "round-robin": EqualDraws}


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
