"""The noise models of arms, and the likelihood-ratio evidence that their means give."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from riskbo._checks import finite_number, one_of, positive_number, probability

_EDGE = 1e-7  # at a Bernoulli mean of 0 or 1 a best weight can be 0, which no ratio survives


class Family(ABC):
    """The type of `Gaussian` and `Bernoulli`. Not meant to be subclassed."""

    @abstractmethod
    def _divergence(self, p: Tensor, q: Tensor) -> Tensor:
        """d(p, q), the Kullback-Leibler divergence from the arm of mean p to that of mean q."""

    @abstractmethod
    def _closest_alternative(
        self, leader: Tensor, rival: Tensor, share: Tensor, epsilon: float
    ) -> Tensor:
        """The leader's likeliest mean, were the rival's higher by epsilon.

        The λ that minimises (1 − share) d(leader, λ) + share d(rival, λ + ε), where `share` is
        the rival's part of the pair's draws and rival <= leader.
        """

    @abstractmethod
    def _bounds(self, means: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest and the highest q with d(mean, q) <= level."""

    @abstractmethod
    def _threshold(self, delta: float, counts: Tensor) -> Tensor:
        """A level that Σ N d(mean, true mean) ever passes with probability at most delta.

        The sum is over the arms in the first dimension of `counts`, however they are drawn:
        Ville's inequality for the likelihood ratio averaged over a prior.
        """


@dataclass(frozen=True, kw_only=True)
class Gaussian(Family):
    """Outcomes with normal noise: d(p, q) = (p − q)² / 2σ².

    Args:
        sigma: The noise's standard deviation, or an upper bound on it. Too small a value voids
            the guarantee. Without a graph any sub-Gaussian noise is covered: for outcomes
            within [low, high], pass (high − low) / 2.
    """

    sigma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", positive_number("sigma", self.sigma))

    def _divergence(self, p: Tensor, q: Tensor) -> Tensor:
        return (p - q).square() / (2 * self.sigma**2)

    def _closest_alternative(
        self, leader: Tensor, rival: Tensor, share: Tensor, epsilon: float
    ) -> Tensor:
        return leader.lerp(rival - epsilon, share)

    def _bounds(self, means: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
        radius = self.sigma * (2 * level).sqrt()
        return means - radius, means + radius

    def _threshold(self, delta: float, counts: Tensor) -> Tensor:
        # The prior is N(true mean, σ²).
        return (1 + 1 / counts.amin(0)) * (counts.log1p().sum(0) / 2 - math.log(delta))


@dataclass(frozen=True)
class Bernoulli(Family):
    """Outcomes that are 0 or 1: d(p, q) = p ln(p / q) + (1 − p) ln((1 − p) / (1 − q))."""

    def _divergence(self, p: Tensor, q: Tensor) -> Tensor:
        # 0 ln 0 is 0, and rounding must not take the sum below 0.
        ones = torch.where(p > 0, p * (p / q).log(), 0.0)
        zeros = torch.where(p < 1, (1 - p) * ((1 - p) / (1 - q)).log(), 0.0)
        return (ones + zeros).clamp(min=0)

    def _closest_alternative(
        self, leader: Tensor, rival: Tensor, share: Tensor, epsilon: float
    ) -> Tensor:
        pooled = leader.lerp(rival, share)
        if epsilon == 0:
            return pooled
        # The slope vanishes where λ³ + 3bλ² + cλ + d = 0. There is one root in each of [−ε, 0],
        # [0, 1 − ε] and [1 − ε, 1], and Viète's formula gives the middle one without a search.
        lead = (1 - share) * epsilon
        b = (lead + (epsilon - 1) - pooled) / 3
        c = pooled - epsilon + lead * (epsilon - 2 * leader)
        d = lead * leader * (1 - epsilon)
        radius = (b * b - c / 3).sqrt()
        sine = (b * (b * b - c / 2) + d / 2) / radius**3
        root = 2 * radius * (sine.clamp(-1, 1).asin() / 3).sin() - b
        # Rounding to 0 or to 1 − ε would make finite evidence infinite.
        return root.clamp(1e-15, 1 - epsilon - 1e-15)

    def _bounds(self, means: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
        mirrored, upper = _bernoulli_upper(torch.stack([1 - means, means]), level).unbind()
        return 1 - mirrored, upper

    def _threshold(self, delta: float, counts: Tensor) -> Tensor:
        # The prior is Beta(1/2, 1/2), which loses at most ln(2√N) (Krichevsky and Trofimov).
        return (4 * counts).log().sum(0) / 2 - math.log(delta)


def _bernoulli_upper(p: Tensor, level: Tensor) -> Tensor:
    """The highest q with d(p, q) <= level, by Newton's method in u = −ln(1 − q).

    d is convex in u and the start is above the root, so every iterate is a valid bound.
    """
    rest = 1 - p
    target = level + torch.special.entr(p) + torch.special.entr(rest)
    # Two starts from d >= (q − p)² / 2 min(q, 1 − p), and one from dropping −p ln q.
    reach = torch.minimum(level + (level * (level + 2 * p)).sqrt(), (2 * rest * level).sqrt())
    u = torch.minimum(-(rest - reach).clamp(min=0).log(), target / rest)
    for _ in range(5):
        q = -(-u).expm1()
        u = u - (rest * u - p * q.log() - target) / (1 - p / q)
    return torch.where(p < 1, -(-u).expm1(), 1.0)


@dataclass(frozen=True)
class Bounded:
    """Outcomes of any distribution within [low, high]. Such arms can be ranked by their tails.

    Args:
        low: No outcome can be lower. The closer it is to the real worst, the fewer the draws.
        high: No outcome can be higher. For a tail risk, a loose value costs little.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = finite_number("low", self.low), finite_number("high", self.high)
        if low >= high:
            raise ValueError(
                f"low={low:g} must be below high={high:g}; for negated costs of 0 to 100, "
                "pass Bounded(-100, 0)."
            )
        finite_number("high - low", high - low)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)


def checked_family(family: Any) -> Family:
    if isinstance(family, Bounded):
        raise ValueError(
            f"{family} works only with best_arm. For the mean of such outcomes, pass "
            f"bandits.Gaussian(sigma={(family.high - family.low) / 2:g}), which covers them."
        )
    if not isinstance(family, Family):
        raise TypeError(
            "family must be bandits.Bernoulli(), bandits.Gaussian(sigma=...) or, for best_arm, "
            f"bandits.Bounded(low, high), not {family!r}."
        )
    return family


def checked_epsilon(epsilon: Any, family: Family) -> float:
    number = positive_number("epsilon", epsilon, or_zero=True)
    if isinstance(family, Bernoulli) and number >= 1:
        raise ValueError(
            f"epsilon must be below 1 for Bernoulli arms, not {epsilon!r}; "
            "for five percentage points, pass epsilon=0.05."
        )
    return number


@dataclass(frozen=True, kw_only=True)
class Question:
    """Which arm is within `epsilon` of the best, wrongly with probability at most `delta`?"""

    family: Family
    epsilon: float
    delta: float
    proven: bool = True

    @classmethod
    def checked(cls, family: Any, epsilon: Any, delta: Any, threshold: Any) -> "Question":
        return cls(
            family=checked_family(family),
            epsilon=checked_epsilon(epsilon, family),
            delta=probability("delta", delta, example=0.05),
            proven=one_of("threshold", threshold, ("proven", "heuristic")) == "proven",
        )

    def pair_threshold(self, counts: Tensor, leader: Tensor, time: Tensor) -> Tensor:
        """What the evidence against each rival must pass; `leader` and `time` are runs x 1."""
        if not self.proven:
            return self._heuristic(time)
        # A wrong answer has outshone the best arm, so only the K − 1 pairs that hold it can err.
        pairs = torch.stack([counts, counts.gather(-1, leader).expand_as(counts)])
        return self.family._threshold(self.delta / (counts.shape[-1] - 1), pairs)

    def bounds(self, means: Tensor, counts: Tensor, time: Tensor) -> tuple[Tensor, Tensor]:
        """Confidence bounds. Proven ones hold for all arms and all times at once."""
        if self.proven:
            threshold = self.family._threshold(self.delta / counts.shape[-1], counts.unsqueeze(0))
        else:
            threshold = self._heuristic(time)
        return self.family._bounds(means, threshold / counts)

    def _heuristic(self, time: Tensor) -> Tensor:
        return time.log().log1p() - math.log(self.delta)


class Evidence(NamedTuple):
    """Z = N_a d(m_a, λ) + N_b d(m_b, λ + ε) at its least, term by term. Each is runs x K."""

    from_leader: Tensor
    from_rival: Tensor
    total: Tensor  # infinite in the leader's own column, which no minimum should pick


def evidence(
    family: Family, means: Tensor, counts: Tensor, leader: Tensor, epsilon: float
) -> Evidence:
    """The log likelihood ratio against "this rival beats the leader by more than epsilon".

    Args:
        family: The noise model.
        means: runs x K.
        counts: runs x K, positive; draws, or weights.
        leader: runs x 1, an arm of highest mean.
        epsilon: The shortfall that does not matter.
    """
    top, top_count = means.gather(-1, leader), counts.gather(-1, leader)
    alternative = family._closest_alternative(top, means, counts / (counts + top_count), epsilon)
    from_leader = top_count * family._divergence(top, alternative)
    from_rival = counts * family._divergence(means, alternative + epsilon)
    total = (from_leader + from_rival).scatter(-1, leader, torch.inf)
    return Evidence(from_leader, from_rival, total)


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
