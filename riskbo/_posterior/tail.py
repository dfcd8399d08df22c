"""A risk measure over given weights, on values in standard units."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.units import Units
from riskbo.risk import RiskMeasure, most_in_tail, tail_of, tail_shares


@dataclass(frozen=True)
class Tail:
    risk: RiskMeasure
    weights: Tensor
    size: int  # the most scenarios that can count
    # Equally likely scenarios share the tail in the same way, whichever are in it.
    even_shares: Tensor | None = None

    @classmethod
    @torch.inference_mode(False)  # a later call may want gradients
    def of(cls, risk: RiskMeasure, weights: Tensor) -> Self:
        size, is_even = most_in_tail(risk, weights), (weights == weights[0]).all()
        return cls(
            risk, weights, size, tail_of(risk, weights, weights, size)[1] if is_even else None
        )

    def risk_of(self, values: Tensor, units: Units) -> Tensor:
        """`(..., m) -> (...)`."""
        lowest, _, shares = self.lowest(values)
        return units.warped((units.unwarped(lowest) * shares).sum(-1))

    def shares(self, values: Tensor) -> Tensor:
        return tail_shares(self.risk, values, self.weights)

    def edge(self, values: Tensor) -> Tensor:
        """The highest value that counts in the risk: `(..., 1)`."""
        lowest, _, shares = self.lowest(values)
        return lowest.masked_fill(shares == 0, -torch.inf).amax(-1, keepdim=True)

    def lowest(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The lowest values in rising order, their scenarios, and their shares."""
        if self.even_shares is not None:
            lowest, rows = values.topk(self.size, largest=False)
            return lowest, rows, self.even_shares.to(values.dtype)
        rows, shares = tail_of(self.risk, values, self.weights, self.size)
        return values.gather(-1, rows), rows, shares
