"""The one way between a posterior's standard units and the user's."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from riskbo.models import Warp, sinh

_SURE = 1e-13  # a share of failures that rounding hides
_LEAK = 1e-6  # the slope past the end of a range: it keeps the order, for a search to climb by


@dataclass(frozen=True)
class Units:
    """An outcome is `offset + scale * unwarped(value)`, with `scale` positive.

    A risk measure commutes with that shift and scale, but not with a warp: it is taken of
    unwarped values, and then warped again.
    """

    offset: float = 0.0
    scale: float = 1.0
    shift: float = 0.0
    stretch: float | None = None  # None if there is no warp
    gain: float = 1.0  # the part of `scale` that turns the noise's median into its mean
    low: float = -math.inf  # the outcome's range
    high: float = math.inf

    @classmethod
    def of_model(cls, model: Any) -> Self:
        """Those of the model's own standardisation, if it has one."""
        transform = getattr(model, "outcome_transform", None)
        if getattr(transform, "stdvs", torch.empty(0, device="cpu")).numel() == 1:
            return cls(float(transform.means), float(transform.stdvs))  # type: ignore[union-attr]
        return cls()

    @classmethod
    def of_warp(cls, warp: Warp, gain: float) -> Self:
        return cls(warp.offset, warp.scale * gain, warp.shift, warp.stretch, gain)

    def within(self, low: float, high: float) -> Self:
        return replace(self, low=low, high=high)

    def times(self, weight: float, plus: float = 0.0) -> Self:
        """For `plus + weight * outcome`. A negative weight also turns the values over."""
        return replace(
            self.within(*sorted(plus + weight * end for end in (self.low, self.high))),
            offset=plus + weight * self.offset,
            scale=abs(weight) * self.scale,
            shift=self.shift if weight > 0 else -self.shift,
        )

    def unwarped(self, values: Tensor) -> Tensor:
        return self._past_ends(self._unbounded(values), _LEAK)

    def warped(self, linear: Tensor) -> Tensor:
        linear = self._past_ends(linear, 1 / _LEAK)
        return linear if self.stretch is None else (linear.asinh() - self.shift) / self.stretch

    def steepness(self, values: Tensor) -> Tensor:
        """In proportion to the derivative of `unwarped`."""
        linear, rates = self._unbounded(values), torch.ones_like(values)
        rates = rates if self.stretch is None else linear.hypot(rates)
        return (
            rates.where(linear == linear.clamp(*ends), _LEAK * rates)
            if (ends := self._ends)
            else rates
        )

    def _unbounded(self, values: Tensor) -> Tensor:
        return values if self.stretch is None else sinh(self.shift + self.stretch * values)

    @property
    def _ends(self) -> tuple[float, float] | None:
        if (self.low, self.high) == (-math.inf, math.inf):
            return None
        return (self.low - self.offset) / self.scale, (self.high - self.offset) / self.scale

    def _past_ends(self, linear: Tensor, slope: float) -> Tensor:
        return linear if (ends := self._ends) is None else linear.clamp(*ends).lerp(linear, slope)

    def to_outcome(self, values: Tensor) -> Tensor:
        if self._ends is None:
            return self.offset + self.scale * self.unwarped(values)
        return (self.offset + self.scale * self._unbounded(values)).clamp(self.low, self.high)

    def of_results(self) -> Self:
        """For one noisy result, where an outcome is the mean over the noise."""
        return replace(self, scale=self.scale / self.gain, gain=1.0)

    def to_result(self, values: Tensor) -> Tensor:
        return self.of_results().to_outcome(values)

    def from_outcome(self, outcomes: Tensor) -> Tensor:
        return self.warped((outcomes - self.offset) / self.scale)


class OddsUnits(Units):
    """A share above `low` as its log odds, so that a search tells 0.9999 from 0.999999."""

    def unwarped(self, values: Tensor) -> Tensor:
        return values.sigmoid()

    def warped(self, linear: Tensor) -> Tensor:
        share = linear.clamp(0, 1)
        return (share + torch.finfo(share.dtype).tiny ** 0.25).log() - (1 - share + _SURE).log()

    def to_outcome(self, values: Tensor) -> Tensor:
        return self.low + values.sigmoid()

    def from_outcome(self, outcomes: Tensor) -> Tensor:
        return self.warped(outcomes - self.low)
