"""The one way between a posterior's standard units and the user's."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from riskbo.models import Warp, sinh


@dataclass(frozen=True)
class Units:
    """An outcome is `offset + scale * straightened(value)`, with `scale` positive.

    A risk measure commutes with that shift and scale, but not with a warp: it is taken of
    straightened values, and then bent again.
    """

    offset: float = 0.0
    scale: float = 1.0
    shift: float = 0.0
    stretch: float | None = None  # None if there is no warp

    @classmethod
    def of_model(cls, model: Any) -> Self:
        """Those of the model's own standardisation, if it has one."""
        transform = getattr(model, "outcome_transform", None)
        if getattr(transform, "stdvs", torch.empty(0, device="cpu")).numel() == 1:
            return cls(float(transform.means), float(transform.stdvs))  # type: ignore[union-attr]
        return cls()

    @classmethod
    def of_warp(cls, warp: Warp, gain: float) -> Self:
        return cls(warp.offset, warp.scale * gain, warp.shift, warp.stretch)

    def times(self, weight: float, plus: float = 0.0) -> Self:
        """For `plus + weight * outcome`. A negative weight also turns the values over."""
        return replace(
            self,
            offset=plus + weight * self.offset,
            scale=abs(weight) * self.scale,
            shift=self.shift if weight > 0 else -self.shift,
        )

    def straightened(self, values: Tensor) -> Tensor:
        return values if self.stretch is None else sinh(self.shift + self.stretch * values)

    def bent(self, straight: Tensor) -> Tensor:
        return straight if self.stretch is None else (straight.asinh() - self.shift) / self.stretch

    def steepness(self, straight: Tensor) -> Tensor:
        """In proportion to the derivative of `straightened`, where it gave `straight`."""
        ones = torch.ones_like(straight)
        return ones if self.stretch is None else torch.hypot(straight, ones)

    def to_outcome(self, values: Tensor) -> Tensor:
        return self.offset + self.scale * self.straightened(values)

    def from_outcome(self, outcomes: Tensor) -> Tensor:
        return self.bent((outcomes - self.offset) / self.scale)
