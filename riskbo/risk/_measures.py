"""The risk measures, each defined by the share that it gives to each scenario."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from riskbo._checks import finite_number, float_tensor, positive_number

Parts = tuple[tuple[float, "RiskMeasure"], ...]


class RiskMeasure(ABC):
    """The type of `CVaR`, `VaR`, `WorstCase`, `Mean` and their blends. Not meant to be subclassed.

    A blend is a weighted sum, such as `0.5 * Mean() + 0.5 * CVaR(tail=0.1)`. Its weights are
    positive and sum to 1.
    """

    _is_quantile = False

    def __call__(self, values: Any, weights: Any = None) -> Tensor:
        """Score the last dimension, `(..., m) -> (...)`, differentiably.

        Args:
            values: The outcome in each of m scenarios.
            weights: The m probabilities, on any scale; equal by default. A scenario of
                weight 0 never counts. NaN in any other gives NaN.
        """
        _check_total_weight(self)
        values = float_tensor("values", values)
        if values.ndim == 0 or values.shape[-1] == 0:
            raise ValueError(
                f"values has shape {tuple(values.shape)}; put one outcome for each scenario, "
                "at least one, in its last dimension."
            )
        weights = probabilities(weights, values.shape[-1], values.device)
        unknown = (values.isnan() & (weights > 0)).any(-1)
        shares = tail_shares(self, values, weights)
        return (shares * values.where(shares > 0, 0.0)).sum(-1).masked_fill(unknown, torch.nan)

    def __mul__(self, weight: float) -> "RiskMeasure":
        factor = positive_number("The weight of a risk measure", weight)
        return blended((factor * share, part) for share, part in self._parts)

    __rmul__ = __mul__

    def __add__(self, other: "RiskMeasure") -> "RiskMeasure":
        if not isinstance(other, RiskMeasure):
            return NotImplemented
        return blended(self._parts + other._parts)

    def __radd__(self, zero: int) -> "RiskMeasure":
        return self if zero == 0 else NotImplemented  # `sum` starts from 0

    @property
    def _parts(self) -> Parts:
        return ((1.0, self),)

    @abstractmethod
    def _sorted_shares(self, weights: Tensor) -> Tensor:
        """The shares of scenarios that come in rising order of outcome."""

    @property
    @abstractmethod
    def _mass(self) -> float:
        """The probability that counts as bad: 0 for the worst case, 1 for the mean."""


@dataclass(frozen=True, kw_only=True)
class _TailMeasure(RiskMeasure):
    tail: float

    def __post_init__(self) -> None:
        tail = finite_number("tail", self.tail)
        if not 0 < tail <= 1:
            raise ValueError(
                f"tail must be in (0, 1], not {tail:g}; for the worst 10%, pass tail=0.1."
            )
        object.__setattr__(self, "tail", tail)

    @property
    def _mass(self) -> float:
        return self.tail


class CVaR(_TailMeasure):
    """Conditional value at risk: the mean of the lowest `tail` of probability.

    The scenario on the boundary counts in part, so this equals the maximum over t of
    t - E[max(t - Y, 0)] / tail (Rockafellar and Uryasev, 2000).

    Args:
        tail: The share of probability that counts as bad: 0.1 is the worst 10%.
    """

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        room = self.tail - (weights.cumsum(-1) - weights)
        inside = room > self.tail * mass_tolerance(weights)
        masses = torch.minimum(weights, room).where(inside, 0.0)
        return masses / masses.sum(-1, keepdim=True)


class VaR(_TailMeasure):
    """Value at risk: the lowest outcome v with P(Y <= v) >= `tail`.

    Args:
        tail: The share of probability that counts as bad: 0.1 is the worst 10%.
    """

    _is_quantile = True

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        return _first(weights.cumsum(-1) >= self.tail * (1 - mass_tolerance(weights)), weights)


@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The lowest outcome of any scenario that can happen."""

    _is_quantile, _mass = True, 0.0

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        return _first(weights > 0, weights)


@dataclass(frozen=True)
class Mean(RiskMeasure):
    """The expected outcome: no aversion to risk."""

    _mass = 1.0

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        return weights


@dataclass(frozen=True)
class _Blend(RiskMeasure):
    """A weighted sum. Its weights are checked when it is used: half a blend is one too."""

    _terms: Parts

    def __repr__(self) -> str:
        return " + ".join(f"{weight:.12g} * {part!r}" for weight, part in self._parts)

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        shares = torch.stack(
            [weight * part._sorted_shares(weights) for weight, part in self._parts]
        )
        return shares.sum(0) / _total_weight(self)

    @property
    def _parts(self) -> Parts:
        return self._terms

    @property
    def _mass(self) -> float:
        return max(part._mass for _, part in self._parts)


def blended(parts: Iterable[tuple[float, RiskMeasure]]) -> RiskMeasure:
    """Join weighted measures, each once and the widest first, so that equal blends are equal."""
    weights: dict[RiskMeasure, float] = defaultdict(float)
    for weight, part in parts:
        weights[checked_risk(part)] += weight
    order = sorted(weights, key=lambda part: (-part._mass, part._is_quantile, repr(part)))
    if len(order) == 1 and math.isclose(weights[order[0]], 1):
        return order[0]
    return _Blend(tuple((weights[part], part) for part in order))


def _total_weight(risk: RiskMeasure) -> float:
    return math.fsum(weight for weight, _ in risk._parts)


def _check_total_weight(risk: RiskMeasure) -> None:
    total = _total_weight(risk)
    if not math.isclose(total, 1, rel_tol=1e-6 if len(risk._parts) > 1 else 1e-9):
        scaled = blended((weight / total, part) for weight, part in risk._parts)
        raise ValueError(
            f"The weights of {risk!r} sum to {total:.12g}; make them sum to 1, as in {scaled!r}."
        )


# For riskbo's other layers, which have checked their tensors already.


def parts_of(risk: RiskMeasure) -> Parts:
    """A blend's weights and measures, the widest tail first. Any other is its own one part."""
    return risk._parts


def tail_mass(risk: RiskMeasure) -> float:
    """The probability that counts: 0 for the worst case, 1 for the mean, a blend's widest."""
    return risk._mass


def is_quantile(risk: RiskMeasure) -> bool:
    """Whether it is the one outcome at `tail_mass`, as VaR and the worst case are."""
    return risk._is_quantile


def has_worst_case(risk: RiskMeasure) -> bool:
    """Whether any part of it is the worst case, which a population does not have."""
    return any(part._mass == 0 for _, part in risk._parts)


def is_mean(risk: RiskMeasure) -> bool:
    return all(part._mass == 1 and not part._is_quantile for _, part in risk._parts)


def most_in_tail(risk: RiskMeasure, weights: Tensor) -> int:
    """The most scenarios that the tail can span, whatever the outcomes."""
    lightest_first = risk._sorted_shares(weights.sort().values)
    return int(lightest_first.nonzero().max()) + 1


def tail_of(risk: RiskMeasure, values: Tensor, weights: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The `size` lowest scenarios in rising order, and their shares. See `most_in_tail`."""
    order = values.detach().topk(size, largest=False).indices
    return order, risk._sorted_shares(weights.take(order)).to(values.dtype)


def tail_shares(risk: RiskMeasure, values: Tensor, weights: Tensor) -> Tensor:
    """Each scenario's part in the risk, `(..., m)`, summing to 1."""
    order, shares = tail_of(risk, values, weights, values.shape[-1])
    return torch.zeros_like(values).scatter(-1, order, shares)


def weighted_risks(risk: RiskMeasure, values: Tensor, weights: Tensor) -> Tensor:
    """`(..., m) -> (...)`, where each row of values has weights of its own, on any scale."""
    rising, order = values.sort(-1)
    shares = risk._sorted_shares((weights / weights.sum(-1, keepdim=True)).gather(-1, order))
    return (shares * rising.where(shares > 0, 0.0)).sum(-1)


def _first(flags: Tensor, like: Tensor) -> Tensor:
    return (flags & (flags.cumsum(-1) == 1)).to(like.dtype)


def mass_tolerance(weights: Tensor) -> float:
    """Relative slack for sums of weights: in float64, ten times 0.01 is less than 0.1."""
    return 1e-11 if weights.dtype == torch.float64 else 4 * torch.finfo(weights.dtype).eps


def probabilities(weights: Any, size: int, device: torch.device) -> Tensor:
    """`weights`, checked and scaled to sum to 1; equal weights for None."""
    if weights is None:
        return torch.full((size,), 1 / size, dtype=torch.float64, device=device)
    weights = float_tensor("weights", weights).to(device)
    if weights.shape != (size,):
        raise ValueError(
            f"weights has shape {tuple(weights.shape)}; give one for each of the {size} scenarios."
        )
    bad = (~weights.isfinite() | (weights < 0)).nonzero()
    if len(bad):
        raise ValueError(
            f"The weight of scenario {int(bad[0])} is {float(weights[bad[0]]):g}; "
            "weights must be finite and 0 or more."
        )
    if weights.max() == 0:
        raise ValueError("All weights are 0; give at least one scenario a positive weight.")
    if torch.finfo(weights.dtype).bits < 32:
        weights = weights.float()
    weights = weights / weights.max()  # huge weights would overflow their sum
    return weights / weights.sum()


def checked_risk(risk: Any) -> RiskMeasure:
    if not isinstance(risk, RiskMeasure):
        raise TypeError(
            f"risk must be one of riskbo's risk measures, not {risk!r}; "
            "pass, say, riskbo.CVaR(tail=0.1) or riskbo.WorstCase()."
        )
    if type(risk).__call__ is not RiskMeasure.__call__:
        # Bounds, intervals and the choice of scenario need each scenario's share, not a score.
        raise TypeError(
            f"{type(risk).__name__} overrides __call__, which riskbo would not use: it works from "
            "each scenario's share of the tail. Pass one of riskbo's measures, or a blend such as "
            "0.5 * riskbo.Mean() + 0.5 * riskbo.CVaR(tail=0.1)."
        )
    _check_total_weight(risk)
    return risk
