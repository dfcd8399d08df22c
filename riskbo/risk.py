"""Risk measures: one score for the outcomes of all scenarios. Low outcomes are the bad ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from riskbo._checks import finite_number, float_tensor

__all__ = ["CVaR", "Mean", "RiskMeasure", "VaR", "WorstCase"]


class RiskMeasure(ABC):
    """The type of `CVaR`, `VaR`, `WorstCase` and `Mean`. Not meant to be subclassed."""

    def __call__(self, values: Any, weights: Any = None) -> Tensor:
        """Score the last dimension, `(..., m) -> (...)`, differentiably.

        Args:
            values: The outcome in each of m scenarios.
            weights: The m probabilities, on any scale; equal by default. A scenario of
                weight 0 never counts. NaN in any other gives NaN.
        """
        values = float_tensor("values", values)
        if values.ndim == 0 or values.shape[-1] == 0:
            raise ValueError(
                f"values has shape {tuple(values.shape)}; put one outcome for each scenario, "
                "at least one, in its last dimension."
            )
        weights = probabilities(weights, values.shape[-1], values.device)
        unknown = (values.isnan() & (weights > 0)).any(-1)
        return self._score(values, weights).masked_fill(unknown, torch.nan)

    def _score(self, values: Tensor, weights: Tensor) -> Tensor:
        """The risk, with no checks, so that a GPU never waits for the host."""
        shares = tail_shares(self, values, weights)
        return (shares * values.where(shares > 0, 0.0)).sum(-1)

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

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        return _first(weights.cumsum(-1) >= self.tail * (1 - mass_tolerance(weights)), weights)


@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The lowest outcome of any scenario that can happen."""

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        return _first(weights > 0, weights)

    @property
    def _mass(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Mean(RiskMeasure):
    """The expected outcome: no aversion to risk."""

    def _sorted_shares(self, weights: Tensor) -> Tensor:
        return weights

    @property
    def _mass(self) -> float:
        return 1.0


# For riskbo's other layers, which have checked their tensors already.


def tail_mass(risk: RiskMeasure) -> float:
    """The probability that counts as bad: 0 for the worst case, 1 for the mean."""
    return risk._mass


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
    return risk
